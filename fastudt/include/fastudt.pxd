# fastudt for Cython: put fastudt.get_include() on the include paths of both Cython and the C
# compiler, and `cimport fastudt`. fastudt.h documents layout, statuses and threads.

from cpython.object cimport PyObject


cdef extern from "fastudt.h" nogil:
    enum:
        REAL "FASTUDT_REAL"
        COMPLEX "FASTUDT_COMPLEX"
        CHARGE "FASTUDT_CHARGE"
        SPIN "FASTUDT_SPIN"
        EXPONENTIAL "FASTUDT_EXPONENTIAL"
        DIAGONAL "FASTUDT_DIAGONAL"
        VERTICES "FASTUDT_VERTICES"
        COUPLINGS "FASTUDT_COUPLINGS"
        OK "FASTUDT_OK"
        INACCURATE "FASTUDT_INACCURATE"
        SINGULAR "FASTUDT_SINGULAR"
        NOT_FINITE "FASTUDT_NOT_FINITE"
        OVERFLOW "FASTUDT_OVERFLOW"
        BAD_ARGUMENT "FASTUDT_BAD_ARGUMENT"
        NO_MEMORY "FASTUDT_NO_MEMORY"
        LAPACK_FAILED "FASTUDT_LAPACK_FAILED"
        PYTHON_FAILED "FASTUDT_PYTHON_FAILED"
        PROGRESS_SIZE "FASTUDT_PROGRESS_SIZE"

    ctypedef struct Matrix "fastudt_matrix"
    ctypedef struct Sweeper "fastudt_sweeper"
    ctypedef struct Stack "fastudt_stack"

    ctypedef struct Info "fastudt_info":
        double error
        char message[320]

    ctypedef struct Layer "fastudt_layer":
        int kind
        int type
        const double *values
        double coupling[2]
        int count
        int size
        const int *sites

    int BY_COLUMNS "FASTUDT_BY_COLUMNS" (int type, int ld)
    const char *status_message "fastudt_status_message" (int status)
    int create "fastudt_create" (
        int nx, int nt, const double *kappa, int kappa_type, double beta, double mu, int basis,
        double tol, int interval, int threads, Matrix **matrix, Info *info)
    int from_slices "fastudt_from_slices" (
        int nx, int nt, const double *slices, int slices_type, int basis, double tol,
        int interval, int threads, Matrix **matrix, Info *info)
    int from_layers "fastudt_from_layers" (
        int nx, int nt, const Layer *layers, int count, double tol, int interval, int threads,
        Matrix **matrix, Info *info)
    int with_trial "fastudt_with_trial" (
        const Matrix *matrix, int particles, const double *trial, int trial_type,
        Matrix **projector, Info *info)
    int from_python "fastudt_from_python" (PyObject *object, Matrix **matrix, Info *info)
    void destroy "fastudt_destroy" (Matrix *matrix)
    int nt "fastudt_nt" (const Matrix *matrix)
    int nx "fastudt_nx" (const Matrix *matrix)
    int nf "fastudt_nf" (const Matrix *matrix)
    int logdet "fastudt_logdet" (
        const Matrix *matrix, const double *phi, int phi_type, double *logdet, Info *info)
    int logdet_and_forces "fastudt_logdet_and_forces" (
        const Matrix *matrix, const double *phi, int phi_type, double *logdet, double *forces,
        int out_type, Info *info)
    int forces "fastudt_forces" (
        const Matrix *matrix, const double *phi, int phi_type, double *forces, int out_type,
        Info *info)
    int equal_time_greens "fastudt_equal_time_greens" (
        const Matrix *matrix, const double *phi, int phi_type, double *equal_time, int out_type,
        Info *info)
    int greens "fastudt_greens" (
        const Matrix *matrix, const double *phi, int phi_type, int source, double *equal_time,
        double *column, double *row, int out_type, Info *info)

    int sweeper_create "fastudt_sweeper_create" (
        const Matrix *matrix, const double *phi, int phi_type, const double *progress,
        Sweeper **sweeper, Info *info)
    int sweeper_from_python "fastudt_sweeper_from_python" (
        PyObject *object, Sweeper **sweeper, Info *info)
    int sweeper_copy "fastudt_sweeper_copy" (const Sweeper *sweeper, Sweeper **copy, Info *info)
    void sweeper_destroy "fastudt_sweeper_destroy" (Sweeper *sweeper)
    int sweeper_time "fastudt_sweeper_time" (const Sweeper *sweeper)
    int sweeper_logdet "fastudt_sweeper_logdet" (Sweeper *sweeper, double *logdet, Info *info)
    int sweeper_greens "fastudt_sweeper_greens" (
        Sweeper *sweeper, double *greens, int out_type, Info *info)
    int sweeper_greens_after "fastudt_sweeper_greens_after" (
        Sweeper *sweeper, double *greens, int out_type, Info *info)
    int sweeper_displaced "fastudt_sweeper_displaced" (
        Sweeper *sweeper, int source, double *equal_time, double *column, double *row,
        int out_type, Info *info)
    int sweeper_save "fastudt_sweeper_save" (
        Sweeper *sweeper, double *phi, double *progress, Info *info)
    int sweeper_ratio "fastudt_sweeper_ratio" (
        Sweeper *sweeper, int count, const int *sites, const double *values, int type,
        double *ratio, Info *info)
    int sweeper_accept "fastudt_sweeper_accept" (
        Sweeper *sweeper, int count, const int *sites, const double *values, int type, Info *info)
    int sweeper_advance "fastudt_sweeper_advance" (Sweeper *sweeper, Info *info)
    int metropolis "fastudt_metropolis" (
        int count, Sweeper **sweepers, const double **proposals, int type,
        const double *thresholds, int steps, unsigned char *accepted, Info *info)
    int metropolis_in_order "fastudt_metropolis_in_order" (
        int count, Sweeper **sweepers, const double **proposals, int type,
        const double *thresholds, const int *order, int steps, unsigned char *accepted, Info *info)

    int stack_create "fastudt_stack_create" (
        int nx, int count, const double *matrices, int type, double tol, int threads,
        Stack **stack, Info *info)
    int stack_from_python "fastudt_stack_from_python" (PyObject *object, Stack **stack, Info *info)
    void stack_destroy "fastudt_stack_destroy" (Stack *stack)
    int stack_set "fastudt_stack_set" (
        Stack *stack, int i, const double *matrix, int type, Info *info)
    int stack_greens "fastudt_stack_greens" (
        Stack *stack, int i, double *greens, int out_type, Info *info)
    int stack_displaced "fastudt_stack_displaced" (
        Stack *stack, int i, double *column, double *row, int out_type, Info *info)
    int stack_logdet "fastudt_stack_logdet" (Stack *stack, double *logdet, Info *info)

# fastudt for Cython: put fastudt.get_include() on the include paths of both Cython and the C
# compiler, and `cimport fastudt`. fastudt.h documents layout, statuses and threads.

from cpython.object cimport PyObject


cdef extern from "fastudt.h" nogil:
    enum:
        REAL "FASTUDT_REAL"
        COMPLEX "FASTUDT_COMPLEX"
        CHARGE "FASTUDT_CHARGE"
        SPIN "FASTUDT_SPIN"
        OK "FASTUDT_OK"
        INACCURATE "FASTUDT_INACCURATE"
        SINGULAR "FASTUDT_SINGULAR"
        NOT_FINITE "FASTUDT_NOT_FINITE"
        OVERFLOW "FASTUDT_OVERFLOW"
        BAD_ARGUMENT "FASTUDT_BAD_ARGUMENT"
        NO_MEMORY "FASTUDT_NO_MEMORY"
        LAPACK_FAILED "FASTUDT_LAPACK_FAILED"
        PYTHON_FAILED "FASTUDT_PYTHON_FAILED"

    ctypedef struct Matrix "fastudt_matrix"

    ctypedef struct Info "fastudt_info":
        double error
        char message[320]

    const char *status_message "fastudt_status_message" (int status)
    int create "fastudt_create" (
        int nx, int nt, const double *kappa, int kappa_type, double beta, double mu, int basis,
        double tol, int interval, int threads, Matrix **matrix, Info *info)
    int from_slices "fastudt_from_slices" (
        int nx, int nt, const double *slices, int slices_type, int basis, double tol,
        int interval, int threads, Matrix **matrix, Info *info)
    int from_python "fastudt_from_python" (PyObject *object, Matrix **matrix, Info *info)
    void destroy "fastudt_destroy" (Matrix *matrix)
    int nt "fastudt_nt" (const Matrix *matrix)
    int nx "fastudt_nx" (const Matrix *matrix)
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

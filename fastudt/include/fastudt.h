/* fastudt for C, C++ and Fortran. Find this file with fastudt.get_include(), and link to Python.
 *
 * Layout. Arrays are contiguous doubles in C order: phi[nt][nx], forces[nt][nx], kappa[nx][nx],
 * and [nt][nx][nx] for slices and Green's functions. Each comes with a type, FASTUDT_REAL or
 * FASTUDT_COMPLEX; a complex entry is two doubles, as in double _Complex and std::complex<double>.
 * A complex output always fits. A real one fits when every slice is real, except for forces in
 * the charge basis. A phi of NULL means zero. A matrix from layers has fastudt_nf fields in the
 * place of nx, and complex forces if any coupling is complex.
 *
 * Threads. Making and destroying a handle takes the GIL. The other calls never touch Python, and
 * any number of threads may make them on one handle.
 *
 * Errors. Calls return a status and, if info is not NULL, put the details there. Outputs are
 * valid after FASTUDT_OK and FASTUDT_INACCURATE.
 *
 * The host. No call changes its signal handlers or its floating-point mode, or sets off its traps.
 *
 * Linkage. The functions are static. For Fortran, compile one C file that defines FASTUDT_EXPORT
 * and includes this one. */
#ifndef FASTUDT_H
#define FASTUDT_H

#include <Python.h>
#include <signal.h>
#include <stdio.h>

#ifdef FASTUDT_EXPORT
#define FASTUDT_FUNCTION
#else
#define FASTUDT_FUNCTION static inline
#endif

#ifdef __cplusplus
extern "C" {
#endif

enum { FASTUDT_REAL = 1, FASTUDT_COMPLEX = 2 };
enum { FASTUDT_CHARGE = 0, FASTUDT_SPIN = 1 };
enum {
    FASTUDT_OK = 0,
    FASTUDT_INACCURATE = 1,
    FASTUDT_SINGULAR = 2,
    FASTUDT_NOT_FINITE = 3,
    FASTUDT_OVERFLOW = 4,
    FASTUDT_BAD_ARGUMENT = 5,
    FASTUDT_NO_MEMORY = 6,
    FASTUDT_LAPACK_FAILED = 7,
    FASTUDT_PYTHON_FAILED = 9
};

typedef struct fastudt_matrix fastudt_matrix;
typedef struct fastudt_sweeper fastudt_sweeper;

enum { FASTUDT_PROGRESS_SIZE = 16 };

typedef struct {
    double error;      /* the estimated relative error of the outputs */
    char message[320]; /* empty after FASTUDT_OK */
} fastudt_info;

/* One factor of a slice, as in fastudt.layers. `values` has the type `type`.
 *
 *   FASTUDT_EXPONENTIAL   expm(values[nx][nx]). Nothing else is read.
 *   FASTUDT_DIAGONAL      has the couplings coupling * values[nx]; NULL stands for ones.
 *   FASTUDT_VERTICES      has sites[count][size], the operators values[count][size][size], and
 *                         one coupling.
 */
enum { FASTUDT_EXPONENTIAL = 0, FASTUDT_DIAGONAL = 1, FASTUDT_VERTICES = 2 };
typedef struct {
    int kind, type;
    const double *values;
    double coupling[2]; /* the real and the imaginary part */
    int count, size;
    const int *sites;
} fastudt_layer;

/* Private. Later releases only add to the end of the table; a handle starts with its address. */
typedef struct {
    int (*create)(int, int, const double *, int, int, double, double, int, double, int, int,
                  fastudt_matrix **, fastudt_info *);
    int (*from_python)(PyObject *, fastudt_matrix **, fastudt_info *);
    void (*destroy)(fastudt_matrix *);
    int (*size)(const fastudt_matrix *, int);
    int (*evaluate)(const fastudt_matrix *, const double *, int, int, double *, double *, double *,
                    double *, double *, int, fastudt_info *);
    int (*new_sweeper)(const fastudt_matrix *, const double *, int, const double *,
                       fastudt_sweeper **, fastudt_info *);
    int (*wrap_sweeper)(PyObject *, const fastudt_sweeper *, fastudt_sweeper **, fastudt_info *);
    int (*read)(fastudt_sweeper *, double *, double *, double *, int, double *, fastudt_info *);
    int (*move)(fastudt_sweeper *, int, const int *, const double *, int, int, double *,
                fastudt_info *);
    int (*advance)(fastudt_sweeper *, fastudt_info *);
    int (*metropolis)(int, fastudt_sweeper *const *, const double *const *, int, const double *,
                      int, unsigned char *, fastudt_info *);
    int (*time)(const fastudt_sweeper *);
    int (*with_trial)(const fastudt_matrix *, int, const double *, int, fastudt_matrix **,
                      fastudt_info *);
    int (*from_layers)(int, int, const fastudt_layer *, int, double, int, int, fastudt_matrix **,
                       fastudt_info *);
} fastudt_table_;

#define FASTUDT_TABLE_(matrix) (*(const fastudt_table_ *const *)(matrix))

static inline int fastudt_fail_(int status, const char *message, fastudt_info *info) {
    if (info) {
        info->error = 0;
        snprintf(info->message, sizeof info->message, "%s", message);
    }
    return status;
}

/* Python and NumPy compute with infinities as they start. <fenv.h> would need the math library. */
typedef struct {
    unsigned x87[7], sse;
    unsigned long long control, flags;
} fastudt_floats_;

static inline void fastudt_mask_traps_(fastudt_floats_ *host) {
#if defined(__GNUC__) && defined(__x86_64__)
    const unsigned plain = 0x1f80;
    __asm__ volatile("fnstenv %0; fninit; stmxcsr %1; ldmxcsr %2"
                     : "=m"(host->x87), "=m"(host->sse) : "m"(plain) : "memory");
#elif defined(__GNUC__) && defined(__aarch64__)
    __asm__ volatile("mrs %0, fpcr\n mrs %1, fpsr\n msr fpcr, xzr"
                     : "=r"(host->control), "=r"(host->flags) : : "memory");
#else
    host->sse = 0;
#endif
}

static inline void fastudt_restore_traps_(const fastudt_floats_ *host) {
#if defined(__GNUC__) && defined(__x86_64__)
    __asm__ volatile("fldenv %0; ldmxcsr %1" : : "m"(host->x87), "m"(host->sse) : "memory");
#elif defined(__GNUC__) && defined(__aarch64__)
    __asm__ volatile("msr fpcr, %0\n msr fpsr, %1"
                     : : "r"(host->control), "r"(host->flags) : "memory");
#else
    (void)host;
#endif
}

/* With the GIL. Python's signal module takes SIGINT when it is first imported, as NumPy does. */
static inline void fastudt_keep_sigint_(void) {
    PyOS_sighandler_t before = PyOS_getsig(SIGINT);
    PyObject *module = PyImport_ImportModule("signal");
    if (!module) PyErr_Clear();
    Py_XDECREF(module);
    if (PyOS_getsig(SIGINT) != before) PyOS_setsig(SIGINT, before);
}

static inline const fastudt_table_ *fastudt_import_(fastudt_matrix **matrix, fastudt_info *info) {
    const fastudt_table_ *table = NULL;
    PyObject *module, *capsule;
    PyGILState_STATE state;
    fastudt_floats_ host;
    if (matrix) *matrix = NULL;
    if (!Py_IsInitialized()) {
        fastudt_fail_(0, "Python is not running: call fastudt_start_python first", info);
        return NULL;
    }
    fastudt_mask_traps_(&host);
    state = PyGILState_Ensure();
    fastudt_keep_sigint_();
    module = PyImport_ImportModule("fastudt.interop._capi");
    capsule = module ? PyObject_GetAttrString(module, "table") : NULL;
    if (capsule) table = (const fastudt_table_ *)PyCapsule_GetPointer(capsule, "fastudt.table");
    if (!table) {
        PyErr_Print();
        fastudt_fail_(0, "the embedded Python could not import fastudt: check PYTHONPATH", info);
    }
    Py_XDECREF(capsule);
    Py_XDECREF(module);
    PyGILState_Release(state);
    fastudt_restore_traps_(&host);
    return table;
}

FASTUDT_FUNCTION const char *fastudt_status_message(int status) {
    switch (status) {
    case FASTUDT_OK: return "success";
    case FASTUDT_INACCURATE: return "the result is less accurate than tol";
    case FASTUDT_SINGULAR: return "the matrix is exactly singular";
    case FASTUDT_NOT_FINITE: return "the field holds a NaN or an infinity";
    case FASTUDT_OVERFLOW: return "a slice or a result overflows";
    case FASTUDT_BAD_ARGUMENT: return "an argument is not valid";
    case FASTUDT_NO_MEMORY: return "out of memory";
    case FASTUDT_LAPACK_FAILED: return "LAPACK failed";
    case FASTUDT_PYTHON_FAILED: return "Python is not running, or failed";
    default: return "unknown status";
    }
}

/* Start Python, unless it is running, and leave the GIL free. */
FASTUDT_FUNCTION void fastudt_start_python(void) {
    PyOS_sighandler_t before = PyOS_getsig(SIGINT);
    fastudt_floats_ host;
    if (Py_IsInitialized()) return;
    fastudt_mask_traps_(&host);
    Py_InitializeEx(0);
    fastudt_keep_sigint_();
    /* A .pth file may have imported it already. */
    if (PyOS_getsig(SIGINT) != before) PyOS_setsig(SIGINT, before);
    PyEval_SaveThread();
    fastudt_restore_traps_(&host);
}

/* As FermionMatrix. An interval or thread count of 0 asks for the default. Arrays are copied. */
FASTUDT_FUNCTION int fastudt_create(int nx, int nt, const double *kappa, int kappa_type,
                                    double beta, double mu, int basis, double tol, int interval,
                                    int threads, fastudt_matrix **matrix, fastudt_info *info) {
    const fastudt_table_ *table = fastudt_import_(matrix, info);
    if (!table) return FASTUDT_PYTHON_FAILED;
    return table->create(nx, nt, kappa, kappa_type, 0, beta, mu, basis, tol, interval, threads,
                         matrix, info);
}

FASTUDT_FUNCTION int fastudt_from_slices(int nx, int nt, const double *slices, int slices_type,
                                         int basis, double tol, int interval, int threads,
                                         fastudt_matrix **matrix, fastudt_info *info) {
    const fastudt_table_ *table = fastudt_import_(matrix, info);
    if (!table) return FASTUDT_PYTHON_FAILED;
    return table->create(nx, nt, slices, slices_type, 1, 0, 0, basis, tol, interval, threads,
                         matrix, info);
}

/* The layers come in the order in which they act. */
FASTUDT_FUNCTION int fastudt_from_layers(int nx, int nt, const fastudt_layer *layers, int count,
                                         double tol, int interval, int threads,
                                         fastudt_matrix **matrix, fastudt_info *info) {
    const fastudt_table_ *table = fastudt_import_(matrix, info);
    if (!table) return FASTUDT_PYTHON_FAILED;
    return table->from_layers(nx, nt, layers, count, tol, interval, threads, matrix, info);
}

/* A new matrix with the same slices and options, and the trial state trial[nx][particles]. */
FASTUDT_FUNCTION int fastudt_with_trial(const fastudt_matrix *matrix, int particles,
                                        const double *trial, int trial_type,
                                        fastudt_matrix **projector, fastudt_info *info) {
    if (projector) *projector = NULL;
    if (!matrix) return fastudt_fail_(FASTUDT_BAD_ARGUMENT, "matrix is NULL", info);
    return FASTUDT_TABLE_(matrix)->with_trial(matrix, particles, trial, trial_type, projector, info);
}

/* A handle that keeps a Python FermionMatrix alive. */
FASTUDT_FUNCTION int fastudt_from_python(PyObject *object, fastudt_matrix **matrix,
                                         fastudt_info *info) {
    const fastudt_table_ *table = fastudt_import_(matrix, info);
    return table ? table->from_python(object, matrix, info) : FASTUDT_PYTHON_FAILED;
}

/* Call it before Python is finalised. NULL is ignored. */
FASTUDT_FUNCTION void fastudt_destroy(fastudt_matrix *matrix) {
    if (matrix && Py_IsInitialized()) FASTUDT_TABLE_(matrix)->destroy(matrix);
}

FASTUDT_FUNCTION int fastudt_nt(const fastudt_matrix *matrix) {
    return matrix ? FASTUDT_TABLE_(matrix)->size(matrix, 0) : 0;
}

FASTUDT_FUNCTION int fastudt_nx(const fastudt_matrix *matrix) {
    return matrix ? FASTUDT_TABLE_(matrix)->size(matrix, 1) : 0;
}

/* The number of fields in one slice. */
FASTUDT_FUNCTION int fastudt_nf(const fastudt_matrix *matrix) {
    return matrix ? FASTUDT_TABLE_(matrix)->size(matrix, 2) : 0;
}

/* logdet receives the real and the imaginary part; -infinity if the matrix is singular. */
FASTUDT_FUNCTION int fastudt_logdet(const fastudt_matrix *matrix, const double *phi, int phi_type,
                                    double *logdet, fastudt_info *info) {
    if (!matrix || !logdet)
        return fastudt_fail_(FASTUDT_BAD_ARGUMENT, "matrix or logdet is NULL", info);
    return FASTUDT_TABLE_(matrix)->evaluate(matrix, phi, phi_type, 0, logdet, NULL, NULL, NULL,
                                            NULL, FASTUDT_COMPLEX, info);
}

/* logdet may be NULL. */
FASTUDT_FUNCTION int fastudt_logdet_and_forces(const fastudt_matrix *matrix, const double *phi,
                                               int phi_type, double *logdet, double *forces,
                                               int out_type, fastudt_info *info) {
    if (!matrix || !forces)
        return fastudt_fail_(FASTUDT_BAD_ARGUMENT, "matrix or forces is NULL", info);
    return FASTUDT_TABLE_(matrix)->evaluate(matrix, phi, phi_type, 0, logdet, forces, NULL, NULL,
                                            NULL, out_type, info);
}

FASTUDT_FUNCTION int fastudt_forces(const fastudt_matrix *matrix, const double *phi, int phi_type,
                                    double *forces, int out_type, fastudt_info *info) {
    return fastudt_logdet_and_forces(matrix, phi, phi_type, NULL, forces, out_type, info);
}

FASTUDT_FUNCTION int fastudt_equal_time_greens(const fastudt_matrix *matrix, const double *phi,
                                               int phi_type, double *equal_time, int out_type,
                                               fastudt_info *info) {
    if (!matrix || !equal_time)
        return fastudt_fail_(FASTUDT_BAD_ARGUMENT, "matrix or equal_time is NULL", info);
    return FASTUDT_TABLE_(matrix)->evaluate(matrix, phi, phi_type, 0, NULL, NULL, equal_time, NULL,
                                            NULL, out_type, info);
}

/* G(t, t), G(t, source) and G(source, t) for every t, in three separate arrays. */
FASTUDT_FUNCTION int fastudt_greens(const fastudt_matrix *matrix, const double *phi, int phi_type,
                                    int source, double *equal_time, double *column, double *row,
                                    int out_type, fastudt_info *info) {
    if (!matrix || !equal_time || !column || !row)
        return fastudt_fail_(FASTUDT_BAD_ARGUMENT, "matrix or an output is NULL", info);
    return FASTUDT_TABLE_(matrix)->evaluate(matrix, phi, phi_type, source, NULL, NULL, equal_time,
                                            column, row, out_type, info);
}

/* Sweepers, as fastudt.Sweeper. One thread at a time may use each. Its values and proposals have
 * the type of its phi. Making, copying and destroying one takes the GIL. */

#define FASTUDT_REQUIRE_(condition) \
    if (!(condition)) return fastudt_fail_(FASTUDT_BAD_ARGUMENT, "NULL in " #condition, info)

/* progress is NULL, or else it and phi are from fastudt_sweeper_save. */
FASTUDT_FUNCTION int fastudt_sweeper_create(const fastudt_matrix *matrix, const double *phi,
                                            int phi_type, const double *progress,
                                            fastudt_sweeper **sweeper, fastudt_info *info) {
    if (sweeper) *sweeper = NULL;
    FASTUDT_REQUIRE_(matrix && sweeper);
    return FASTUDT_TABLE_(matrix)->new_sweeper(matrix, phi, phi_type, progress, sweeper, info);
}

/* A handle on a Python Sweeper itself. */
FASTUDT_FUNCTION int fastudt_sweeper_from_python(PyObject *object, fastudt_sweeper **sweeper,
                                                 fastudt_info *info) {
    const fastudt_table_ *table;
    if (sweeper) *sweeper = NULL;
    FASTUDT_REQUIRE_(object && sweeper);
    table = fastudt_import_(NULL, info);
    return table ? table->wrap_sweeper(object, NULL, sweeper, info) : FASTUDT_PYTHON_FAILED;
}

FASTUDT_FUNCTION int fastudt_sweeper_copy(const fastudt_sweeper *sweeper, fastudt_sweeper **copy,
                                          fastudt_info *info) {
    if (copy) *copy = NULL;
    FASTUDT_REQUIRE_(sweeper && copy);
    return FASTUDT_TABLE_(sweeper)->wrap_sweeper(NULL, sweeper, copy, info);
}

FASTUDT_FUNCTION void fastudt_sweeper_destroy(fastudt_sweeper *sweeper) {
    fastudt_destroy((fastudt_matrix *)sweeper);
}

/* -1 for NULL. */
FASTUDT_FUNCTION int fastudt_sweeper_time(const fastudt_sweeper *sweeper) {
    return sweeper ? FASTUDT_TABLE_(sweeper)->time(sweeper) : -1;
}

/* info->error receives the largest drift so far. */
FASTUDT_FUNCTION int fastudt_sweeper_logdet(fastudt_sweeper *sweeper, double *logdet,
                                            fastudt_info *info) {
    FASTUDT_REQUIRE_(sweeper && logdet);
    return FASTUDT_TABLE_(sweeper)->read(sweeper, logdet, NULL, NULL, FASTUDT_COMPLEX, NULL, info);
}

FASTUDT_FUNCTION int fastudt_sweeper_greens(fastudt_sweeper *sweeper, double *greens, int out_type,
                                            fastudt_info *info) {
    FASTUDT_REQUIRE_(sweeper && greens);
    return FASTUDT_TABLE_(sweeper)->read(sweeper, NULL, NULL, greens, out_type, NULL, info);
}

/* The field, and FASTUDT_PROGRESS_SIZE doubles unless progress is NULL. */
FASTUDT_FUNCTION int fastudt_sweeper_save(fastudt_sweeper *sweeper, double *phi, double *progress,
                                          fastudt_info *info) {
    FASTUDT_REQUIRE_(sweeper && phi);
    return FASTUDT_TABLE_(sweeper)->read(sweeper, NULL, phi, NULL, FASTUDT_COMPLEX, progress, info);
}

/* ratio receives the real and the imaginary part. Sites count from 0. */
FASTUDT_FUNCTION int fastudt_sweeper_ratio(fastudt_sweeper *sweeper, int count, const int *sites,
                                           const double *values, int type, double *ratio,
                                           fastudt_info *info) {
    FASTUDT_REQUIRE_(sweeper && sites && values && ratio);
    return FASTUDT_TABLE_(sweeper)->move(sweeper, count, sites, values, type, 0, ratio, info);
}

FASTUDT_FUNCTION int fastudt_sweeper_accept(fastudt_sweeper *sweeper, int count, const int *sites,
                                            const double *values, int type, fastudt_info *info) {
    double ratio[2];
    FASTUDT_REQUIRE_(sweeper && sites && values);
    return FASTUDT_TABLE_(sweeper)->move(sweeper, count, sites, values, type, 1, ratio, info);
}

FASTUDT_FUNCTION int fastudt_sweeper_advance(fastudt_sweeper *sweeper, fastudt_info *info) {
    FASTUDT_REQUIRE_(sweeper);
    return FASTUDT_TABLE_(sweeper)->advance(sweeper, info);
}

/* As fastudt.metropolis, with one array of proposals for each sweeper. accepted is [nt][nx]. */
FASTUDT_FUNCTION int fastudt_metropolis(int count, fastudt_sweeper *const *sweepers,
                                        const double *const *proposals, int type,
                                        const double *thresholds, int steps,
                                        unsigned char *accepted, fastudt_info *info) {
    if (count < 1) return fastudt_fail_(FASTUDT_BAD_ARGUMENT, "count must be at least 1", info);
    FASTUDT_REQUIRE_(sweepers && sweepers[0] && proposals && thresholds && accepted);
    return FASTUDT_TABLE_(sweepers[0])->metropolis(count, sweepers, proposals, type, thresholds,
                                                   steps, accepted, info);
}

#ifdef __cplusplus
}
#endif
#endif

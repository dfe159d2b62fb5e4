/* fastudt for C and C++. `fastudt config` prints the flags to build with.
 *
 * Layout. Arrays are contiguous doubles in C order: phi[nt][nx], forces[nt][nx], kappa[nx][nx],
 * and [nt][nx][nx] for slices and Green's functions. Each comes with a type, FASTUDT_REAL or
 * FASTUDT_COMPLEX; a complex entry is two doubles, as in double _Complex and std::complex<double>.
 * A complex output always fits. A real one fits when every slice is real, except for forces in
 * the charge basis. A phi of NULL means zero. A matrix from layers has fastudt_nf fields in the
 * place of nx, and complex forces if any coupling is complex.
 *
 * By columns. For any matrix, or array of matrices, the type may be FASTUDT_BY_COLUMNS(type, ld).
 * Entry [x][y] of matrix t is then number x + ld * (y + columns * t), as in BLAS. What lies between
 * the columns is neither read nor written. An ld below the number of rows is refused.
 *
 * Threads. Making and destroying a handle takes the GIL. The other calls never touch Python, and
 * any number of threads may make them on one handle.
 *
 * Errors. Calls return a status and, if info is not NULL, put the details there. Outputs are
 * valid after FASTUDT_OK and FASTUDT_INACCURATE.
 *
 * The host. No call changes its signal handlers or its floating-point mode, or sets off its traps.
 *
 * Linkage. With FASTUDT_LINKED, which those flags define, the functions are in libfastudt, and it
 * starts Python when it first needs it. Otherwise they are static functions of this header, or with
 * FASTUDT_EXPORT external ones; the program then links to Python, and starts it. */
#ifndef FASTUDT_H
#define FASTUDT_H

#ifndef FASTUDT_LINKED
#include <Python.h>
#endif
#include <signal.h>
#include <stdio.h>
#include <string.h>

#if defined(FASTUDT_LINKED) || defined(FASTUDT_EXPORT)
#define FASTUDT_FUNCTION
#else
#define FASTUDT_FUNCTION static inline
#endif

#ifdef __cplusplus
extern "C" {
#endif

enum { FASTUDT_REAL = 1, FASTUDT_COMPLEX = 2 };
#define FASTUDT_BY_COLUMNS(type, ld) ((type) + 4 * ((ld) > 0 ? (ld) + 1 : 1))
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

struct _object; /* a PyObject */
typedef struct fastudt_matrix fastudt_matrix;
typedef struct fastudt_sweeper fastudt_sweeper;
typedef struct fastudt_stack fastudt_stack;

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
 *   FASTUDT_COUPLINGS     is no layer of its own. It follows one of vertices, whose coupling it
 *                         multiplies by values[v] for vertex v. Nothing else is read.
 */
enum { FASTUDT_EXPONENTIAL = 0, FASTUDT_DIAGONAL = 1, FASTUDT_VERTICES = 2, FASTUDT_COUPLINGS = 3 };
typedef struct {
    int kind, type;
    const double *values;
    double coupling[2]; /* the real and the imaginary part */
    int count, size;
    const int *sites;
} fastudt_layer;

FASTUDT_FUNCTION const char *fastudt_status_message(int status);

/* Start Python, unless it is running, and leave the GIL free. libfastudt needs no such call. */
FASTUDT_FUNCTION void fastudt_start_python(void);

/* As FermionMatrix. An interval or thread count of 0 asks for the default. Arrays are copied. */
FASTUDT_FUNCTION int fastudt_create(int nx, int nt, const double *kappa, int kappa_type,
                                    double beta, double mu, int basis, double tol, int interval,
                                    int threads, fastudt_matrix **matrix, fastudt_info *info);

FASTUDT_FUNCTION int fastudt_from_slices(int nx, int nt, const double *slices, int slices_type,
                                         int basis, double tol, int interval, int threads,
                                         fastudt_matrix **matrix, fastudt_info *info);

/* The layers come in the order in which they act. */
FASTUDT_FUNCTION int fastudt_from_layers(int nx, int nt, const fastudt_layer *layers, int count,
                                         double tol, int interval, int threads,
                                         fastudt_matrix **matrix, fastudt_info *info);

/* A new matrix with the same slices and options, and the trial state trial[nx][particles]. */
FASTUDT_FUNCTION int fastudt_with_trial(const fastudt_matrix *matrix, int particles,
                                        const double *trial, int trial_type,
                                        fastudt_matrix **projector, fastudt_info *info);

/* A handle that keeps a Python FermionMatrix alive. */
FASTUDT_FUNCTION int fastudt_from_python(struct _object *object, fastudt_matrix **matrix,
                                         fastudt_info *info);

/* Call it before Python is finalised. NULL is ignored. */
FASTUDT_FUNCTION void fastudt_destroy(fastudt_matrix *matrix);

FASTUDT_FUNCTION int fastudt_nt(const fastudt_matrix *matrix);

FASTUDT_FUNCTION int fastudt_nx(const fastudt_matrix *matrix);

/* The number of fields in one slice. */
FASTUDT_FUNCTION int fastudt_nf(const fastudt_matrix *matrix);

/* logdet receives the real and the imaginary part; -infinity if the matrix is singular. */
FASTUDT_FUNCTION int fastudt_logdet(const fastudt_matrix *matrix, const double *phi, int phi_type,
                                    double *logdet, fastudt_info *info);

/* logdet may be NULL. */
FASTUDT_FUNCTION int fastudt_logdet_and_forces(const fastudt_matrix *matrix, const double *phi,
                                               int phi_type, double *logdet, double *forces,
                                               int out_type, fastudt_info *info);

FASTUDT_FUNCTION int fastudt_forces(const fastudt_matrix *matrix, const double *phi, int phi_type,
                                    double *forces, int out_type, fastudt_info *info);

FASTUDT_FUNCTION int fastudt_equal_time_greens(const fastudt_matrix *matrix, const double *phi,
                                               int phi_type, double *equal_time, int out_type,
                                               fastudt_info *info);

/* G(t, t), G(t, source) and G(source, t) for every t, in three separate arrays. */
FASTUDT_FUNCTION int fastudt_greens(const fastudt_matrix *matrix, const double *phi, int phi_type,
                                    int source, double *equal_time, double *column, double *row,
                                    int out_type, fastudt_info *info);

/* Sweepers, as fastudt.Sweeper. One thread at a time may use each. Its values and proposals have
 * the type of its phi. Making, copying and destroying one takes the GIL. */

/* progress is NULL, or else it and phi are from fastudt_sweeper_save. */
FASTUDT_FUNCTION int fastudt_sweeper_create(const fastudt_matrix *matrix, const double *phi,
                                            int phi_type, const double *progress,
                                            fastudt_sweeper **sweeper, fastudt_info *info);

/* A handle on a Python Sweeper itself. */
FASTUDT_FUNCTION int fastudt_sweeper_from_python(struct _object *object, fastudt_sweeper **sweeper,
                                                 fastudt_info *info);

FASTUDT_FUNCTION int fastudt_sweeper_copy(const fastudt_sweeper *sweeper, fastudt_sweeper **copy,
                                          fastudt_info *info);

FASTUDT_FUNCTION void fastudt_sweeper_destroy(fastudt_sweeper *sweeper);

/* -1 for NULL. */
FASTUDT_FUNCTION int fastudt_sweeper_time(const fastudt_sweeper *sweeper);

/* info->error receives the largest drift so far. */
FASTUDT_FUNCTION int fastudt_sweeper_logdet(fastudt_sweeper *sweeper, double *logdet,
                                            fastudt_info *info);

FASTUDT_FUNCTION int fastudt_sweeper_greens(fastudt_sweeper *sweeper, double *greens, int out_type,
                                            fastudt_info *info);

/* G just after the present slice, also at the last one. */
FASTUDT_FUNCTION int fastudt_sweeper_greens_after(fastudt_sweeper *sweeper, double *greens,
                                                  int out_type, fastudt_info *info);

/* As fastudt_greens, for the present field. */
FASTUDT_FUNCTION int fastudt_sweeper_displaced(fastudt_sweeper *sweeper, int source,
                                               double *equal_time, double *column, double *row,
                                               int out_type, fastudt_info *info);

/* The field, and FASTUDT_PROGRESS_SIZE doubles unless progress is NULL. */
FASTUDT_FUNCTION int fastudt_sweeper_save(fastudt_sweeper *sweeper, double *phi, double *progress,
                                          fastudt_info *info);

/* ratio receives the real and the imaginary part. Sites count from 0. */
FASTUDT_FUNCTION int fastudt_sweeper_ratio(fastudt_sweeper *sweeper, int count, const int *sites,
                                           const double *values, int type, double *ratio,
                                           fastudt_info *info);

FASTUDT_FUNCTION int fastudt_sweeper_accept(fastudt_sweeper *sweeper, int count, const int *sites,
                                            const double *values, int type, fastudt_info *info);

FASTUDT_FUNCTION int fastudt_sweeper_advance(fastudt_sweeper *sweeper, fastudt_info *info);

/* As fastudt.metropolis, with one array of proposals for each sweeper. accepted is [nt][nf]. */
FASTUDT_FUNCTION int fastudt_metropolis(int count, fastudt_sweeper *const *sweepers,
                                        const double *const *proposals, int type,
                                        const double *thresholds, int steps,
                                        unsigned char *accepted, fastudt_info *info);

/* The same. Each row of order[nt][nf] is a permutation, in whose order the sites are visited. */
FASTUDT_FUNCTION int fastudt_metropolis_in_order(int count, fastudt_sweeper *const *sweepers,
                                                 const double *const *proposals, int type,
                                                 const double *thresholds, const int *order,
                                                 int steps, unsigned char *accepted,
                                                 fastudt_info *info);

/* Stacks, as fastudt.linalg.Stack. One thread at a time may use each, and i counts from 0. Making
 * and destroying one takes the GIL. */

/* matrices[count][nx][nx] come in the order in which they act, and are copied. */
FASTUDT_FUNCTION int fastudt_stack_create(int nx, int count, const double *matrices, int type,
                                          double tol, int threads, fastudt_stack **stack,
                                          fastudt_info *info);

/* A handle on a Python Stack itself. */
FASTUDT_FUNCTION int fastudt_stack_from_python(struct _object *object, fastudt_stack **stack,
                                               fastudt_info *info);

FASTUDT_FUNCTION void fastudt_stack_destroy(fastudt_stack *stack);

/* After a failure the stack is as it was. A real stack takes only real matrices. */
FASTUDT_FUNCTION int fastudt_stack_set(fastudt_stack *stack, int i, const double *matrix, int type,
                                       fastudt_info *info);

/* G(i, i), just before factor i acts. i may also be count, which is the same time as 0. */
FASTUDT_FUNCTION int fastudt_stack_greens(fastudt_stack *stack, int i, double *greens, int out_type,
                                          fastudt_info *info);

/* G(i, 0) and G(0, i), for i below count. For i = 0 both are G(0, 0). */
FASTUDT_FUNCTION int fastudt_stack_displaced(fastudt_stack *stack, int i, double *column,
                                             double *row, int out_type, fastudt_info *info);

FASTUDT_FUNCTION int fastudt_stack_logdet(fastudt_stack *stack, double *logdet,
                                          fastudt_info *info);

#ifndef FASTUDT_LINKED
#include "fastudt_definitions.h"
#endif

#ifdef __cplusplus
}
#endif
#endif

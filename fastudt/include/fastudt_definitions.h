/* The functions of fastudt.h, which includes this file. All names that end in _ are private. */

/* libfastudt loads Python at run time, and so has its own ways to start it and to call it. */
#ifndef FASTUDT_LIBRARY_
#define FASTUDT_PYTHON_(function) function

static inline const char *fastudt_initialise_(void) {
    Py_InitializeEx(0);
    return NULL;
}

static inline PyObject *fastudt_load_(const char *name) {
    return PyImport_ImportModule(name);
}

static inline const char *fastudt_absence_(void) {
    return Py_IsInitialized() ? NULL : "Python is not running: call fastudt_start_python first";
}
#endif

/* Later releases only add to the end of the table; a handle starts with its address. */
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
    int (*new_stack)(int, int, const double *, int, double, int, fastudt_stack **, fastudt_info *);
    int (*wrap_stack)(PyObject *, fastudt_stack **, fastudt_info *);
    int (*replace)(fastudt_stack *, int, const double *, int, fastudt_info *);
    int (*read_stack)(fastudt_stack *, int, double *, double *, double *, int, fastudt_info *);
    long long (*serial)(const void *);
    int (*read_after)(fastudt_sweeper *, double *, int, fastudt_info *);
    int (*read_displaced)(fastudt_sweeper *, int, double *, double *, double *, int,
                          fastudt_info *);
    int (*metropolis_in_order)(int, fastudt_sweeper *const *, const double *const *, int,
                               const double *, const int *, int, unsigned char *, fastudt_info *);
} fastudt_table_;

#define FASTUDT_TABLE_(matrix) (*(const fastudt_table_ *const *)(matrix))

#define FASTUDT_REQUIRE_(pointer) \
    if (!(pointer)) return fastudt_fail_(FASTUDT_BAD_ARGUMENT, #pointer " is NULL", info)

static inline int fastudt_fail_(int status, const char *message, fastudt_info *info) {
    if (info) {
        info->error = 0;
        info->message[0] = 0; /* most often that is all, and formatting is slow */
        if (*message) snprintf(info->message, sizeof info->message, "%s", message);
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
static inline void fastudt_import_signal_(PyOS_sighandler_t before) {
    PyObject *module = FASTUDT_PYTHON_(PyImport_ImportModule)("signal");
    if (!module) FASTUDT_PYTHON_(PyErr_Clear)();
    FASTUDT_PYTHON_(Py_DecRef)(module);
    if (FASTUDT_PYTHON_(PyOS_getsig)(SIGINT) != before)
        FASTUDT_PYTHON_(PyOS_setsig)(SIGINT, before);
}

/* Start Python, and leave the GIL free. Return NULL, or why that has failed. */
static inline const char *fastudt_start_(void) {
    PyOS_sighandler_t before = FASTUDT_PYTHON_(PyOS_getsig)(SIGINT);
    const char *failure;
    fastudt_floats_ host;
    if (FASTUDT_PYTHON_(Py_IsInitialized)()) return NULL;
    fastudt_mask_traps_(&host);
    failure = fastudt_initialise_();
    if (!failure) {
        fastudt_import_signal_(before);
        FASTUDT_PYTHON_(PyEval_SaveThread)();
    }
    fastudt_restore_traps_(&host);
    return failure;
}

/* Copy the last line of str(object) that is not empty, or nothing if Python fails at that too. */
static inline void fastudt_last_line_(PyObject *object, char *line, size_t size) {
    PyObject *text = object ? FASTUDT_PYTHON_(PyObject_Str)(object) : NULL;
    PyObject *bytes =
        text ? FASTUDT_PYTHON_(PyUnicode_AsEncodedString)(text, "utf-8", "replace") : NULL;
    const char *rest = bytes ? FASTUDT_PYTHON_(PyBytes_AsString)(bytes) : "";
    *line = 0;
    while (*(rest += strspn(rest, " \r\n"))) {
        size_t length = strcspn(rest, "\r\n");
        snprintf(line, size, "%.*s", (int)length, rest);
        rest += length;
    }
    FASTUDT_PYTHON_(Py_DecRef)(bytes);
    FASTUDT_PYTHON_(Py_DecRef)(text);
    FASTUDT_PYTHON_(PyErr_Clear)();
}

/* NumPy and SciPy wrap the true error in advice. It is the first cause, or else the last line. */
static inline void fastudt_explain_import_(PyObject *error, fastudt_info *info) {
    char name[40], text[232];
    PyObject *cause, *type_name;
    int depth;
    for (depth = 0; depth < 16 && (cause = FASTUDT_PYTHON_(PyException_GetCause)(error)); depth++) {
        error = cause;
        FASTUDT_PYTHON_(Py_DecRef)(cause); /* its effect keeps it alive */
    }
    type_name = FASTUDT_PYTHON_(PyObject_GetAttrString)((PyObject *)error->ob_type, "__name__");
    fastudt_last_line_(type_name, name, sizeof name);
    FASTUDT_PYTHON_(Py_DecRef)(type_name);
    fastudt_last_line_(error, text, sizeof text);
    snprintf(info->message, sizeof info->message, "could not import fastudt: %s%s%s%s", name,
             *text ? ": " : "", text,
             strcmp(name, "ModuleNotFoundError") ? "" : "; check PYTHONPATH");
}

/* PyErr_Print would end the host on a SystemExit. */
static inline void fastudt_report_import_(fastudt_info *info) {
    PyObject *type, *error, *traceback;
    FASTUDT_PYTHON_(PyErr_Fetch)(&type, &error, &traceback);
    FASTUDT_PYTHON_(PyErr_NormalizeException)(&type, &error, &traceback);
    fastudt_fail_(0, "could not import fastudt", info);
    if (error && info) fastudt_explain_import_(error, info);
    if (error) FASTUDT_PYTHON_(PyErr_Display)(type, error, traceback);
    FASTUDT_PYTHON_(Py_DecRef)(type);
    FASTUDT_PYTHON_(Py_DecRef)(error);
    FASTUDT_PYTHON_(Py_DecRef)(traceback);
}

static inline const fastudt_table_ *fastudt_import_(fastudt_matrix **matrix, fastudt_info *info) {
    const fastudt_table_ *table = NULL;
    const char *absence = fastudt_absence_();
    PyObject *module, *capsule;
    PyGILState_STATE state;
    fastudt_floats_ host;
    if (matrix) *matrix = NULL;
    if (absence) {
        fastudt_fail_(0, absence, info);
        return NULL;
    }
    fastudt_mask_traps_(&host);
    state = FASTUDT_PYTHON_(PyGILState_Ensure)();
    fastudt_import_signal_(FASTUDT_PYTHON_(PyOS_getsig)(SIGINT));
    module = fastudt_load_("fastudt.interop._capi");
    /* A package that is older than this header has only shorter tables, under other names. */
    capsule = module ? FASTUDT_PYTHON_(PyObject_GetAttrString)(module, "table_with_orders") : NULL;
    if (capsule)
        table = (const fastudt_table_ *)FASTUDT_PYTHON_(PyCapsule_GetPointer)(capsule,
                                                                              "fastudt.table");
    if (!table) {
        fastudt_report_import_(info);
        if (module)
            fastudt_fail_(0, "the fastudt that Python has imported is older than fastudt.h", info);
    }
    FASTUDT_PYTHON_(Py_DecRef)(capsule);
    FASTUDT_PYTHON_(Py_DecRef)(module);
    FASTUDT_PYTHON_(PyGILState_Release)(state);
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

#ifndef FASTUDT_LIBRARY_
FASTUDT_FUNCTION void fastudt_start_python(void) {
    fastudt_start_();
}
#endif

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

FASTUDT_FUNCTION int fastudt_from_layers(int nx, int nt, const fastudt_layer *layers, int count,
                                         double tol, int interval, int threads,
                                         fastudt_matrix **matrix, fastudt_info *info) {
    const fastudt_table_ *table = fastudt_import_(matrix, info);
    if (!table) return FASTUDT_PYTHON_FAILED;
    return table->from_layers(nx, nt, layers, count, tol, interval, threads, matrix, info);
}

FASTUDT_FUNCTION int fastudt_with_trial(const fastudt_matrix *matrix, int particles,
                                        const double *trial, int trial_type,
                                        fastudt_matrix **projector, fastudt_info *info) {
    if (projector) *projector = NULL;
    if (!matrix) return fastudt_fail_(FASTUDT_BAD_ARGUMENT, "matrix is NULL", info);
    return FASTUDT_TABLE_(matrix)->with_trial(matrix, particles, trial, trial_type, projector, info);
}

FASTUDT_FUNCTION int fastudt_from_python(PyObject *object, fastudt_matrix **matrix,
                                         fastudt_info *info) {
    const fastudt_table_ *table = fastudt_import_(matrix, info);
    return table ? table->from_python(object, matrix, info) : FASTUDT_PYTHON_FAILED;
}

FASTUDT_FUNCTION void fastudt_destroy(fastudt_matrix *matrix) {
    if (matrix && FASTUDT_PYTHON_(Py_IsInitialized)()) FASTUDT_TABLE_(matrix)->destroy(matrix);
}

/* For the Fortran module: a number that no other handle has ever had, or 0 once it is destroyed. */
FASTUDT_FUNCTION long long fastudt_serial_(const void *handle) {
    return handle ? FASTUDT_TABLE_(handle)->serial(handle) : 0;
}

FASTUDT_FUNCTION int fastudt_nt(const fastudt_matrix *matrix) {
    return matrix ? FASTUDT_TABLE_(matrix)->size(matrix, 0) : 0;
}

FASTUDT_FUNCTION int fastudt_nx(const fastudt_matrix *matrix) {
    return matrix ? FASTUDT_TABLE_(matrix)->size(matrix, 1) : 0;
}

FASTUDT_FUNCTION int fastudt_nf(const fastudt_matrix *matrix) {
    return matrix ? FASTUDT_TABLE_(matrix)->size(matrix, 2) : 0;
}

FASTUDT_FUNCTION int fastudt_logdet(const fastudt_matrix *matrix, const double *phi, int phi_type,
                                    double *logdet, fastudt_info *info) {
    if (!matrix || !logdet)
        return fastudt_fail_(FASTUDT_BAD_ARGUMENT, "matrix or logdet is NULL", info);
    return FASTUDT_TABLE_(matrix)->evaluate(matrix, phi, phi_type, 0, logdet, NULL, NULL, NULL,
                                            NULL, FASTUDT_COMPLEX, info);
}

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

FASTUDT_FUNCTION int fastudt_greens(const fastudt_matrix *matrix, const double *phi, int phi_type,
                                    int source, double *equal_time, double *column, double *row,
                                    int out_type, fastudt_info *info) {
    if (!matrix || !equal_time || !column || !row)
        return fastudt_fail_(FASTUDT_BAD_ARGUMENT, "matrix or an output is NULL", info);
    return FASTUDT_TABLE_(matrix)->evaluate(matrix, phi, phi_type, source, NULL, NULL, equal_time,
                                            column, row, out_type, info);
}

FASTUDT_FUNCTION int fastudt_sweeper_create(const fastudt_matrix *matrix, const double *phi,
                                            int phi_type, const double *progress,
                                            fastudt_sweeper **sweeper, fastudt_info *info) {
    if (sweeper) *sweeper = NULL;
    FASTUDT_REQUIRE_(matrix);
    FASTUDT_REQUIRE_(sweeper);
    return FASTUDT_TABLE_(matrix)->new_sweeper(matrix, phi, phi_type, progress, sweeper, info);
}

FASTUDT_FUNCTION int fastudt_sweeper_from_python(PyObject *object, fastudt_sweeper **sweeper,
                                                 fastudt_info *info) {
    const fastudt_table_ *table;
    if (sweeper) *sweeper = NULL;
    FASTUDT_REQUIRE_(object);
    FASTUDT_REQUIRE_(sweeper);
    table = fastudt_import_(NULL, info);
    return table ? table->wrap_sweeper(object, NULL, sweeper, info) : FASTUDT_PYTHON_FAILED;
}

FASTUDT_FUNCTION int fastudt_sweeper_copy(const fastudt_sweeper *sweeper, fastudt_sweeper **copy,
                                          fastudt_info *info) {
    if (copy) *copy = NULL;
    FASTUDT_REQUIRE_(sweeper);
    FASTUDT_REQUIRE_(copy);
    return FASTUDT_TABLE_(sweeper)->wrap_sweeper(NULL, sweeper, copy, info);
}

FASTUDT_FUNCTION void fastudt_sweeper_destroy(fastudt_sweeper *sweeper) {
    fastudt_destroy((fastudt_matrix *)sweeper);
}

FASTUDT_FUNCTION int fastudt_sweeper_time(const fastudt_sweeper *sweeper) {
    return sweeper ? FASTUDT_TABLE_(sweeper)->time(sweeper) : -1;
}

FASTUDT_FUNCTION int fastudt_sweeper_logdet(fastudt_sweeper *sweeper, double *logdet,
                                            fastudt_info *info) {
    FASTUDT_REQUIRE_(sweeper);
    FASTUDT_REQUIRE_(logdet);
    return FASTUDT_TABLE_(sweeper)->read(sweeper, logdet, NULL, NULL, FASTUDT_COMPLEX, NULL, info);
}

FASTUDT_FUNCTION int fastudt_sweeper_greens(fastudt_sweeper *sweeper, double *greens, int out_type,
                                            fastudt_info *info) {
    FASTUDT_REQUIRE_(sweeper);
    FASTUDT_REQUIRE_(greens);
    return FASTUDT_TABLE_(sweeper)->read(sweeper, NULL, NULL, greens, out_type, NULL, info);
}

FASTUDT_FUNCTION int fastudt_sweeper_greens_after(fastudt_sweeper *sweeper, double *greens,
                                                  int out_type, fastudt_info *info) {
    FASTUDT_REQUIRE_(sweeper);
    FASTUDT_REQUIRE_(greens);
    return FASTUDT_TABLE_(sweeper)->read_after(sweeper, greens, out_type, info);
}

FASTUDT_FUNCTION int fastudt_sweeper_displaced(fastudt_sweeper *sweeper, int source,
                                               double *equal_time, double *column, double *row,
                                               int out_type, fastudt_info *info) {
    FASTUDT_REQUIRE_(sweeper);
    FASTUDT_REQUIRE_(equal_time);
    FASTUDT_REQUIRE_(column);
    FASTUDT_REQUIRE_(row);
    return FASTUDT_TABLE_(sweeper)->read_displaced(sweeper, source, equal_time, column, row,
                                                   out_type, info);
}

FASTUDT_FUNCTION int fastudt_sweeper_save(fastudt_sweeper *sweeper, double *phi, double *progress,
                                          fastudt_info *info) {
    FASTUDT_REQUIRE_(sweeper);
    FASTUDT_REQUIRE_(phi);
    return FASTUDT_TABLE_(sweeper)->read(sweeper, NULL, phi, NULL, FASTUDT_COMPLEX, progress, info);
}

FASTUDT_FUNCTION int fastudt_sweeper_ratio(fastudt_sweeper *sweeper, int count, const int *sites,
                                           const double *values, int type, double *ratio,
                                           fastudt_info *info) {
    FASTUDT_REQUIRE_(sweeper);
    FASTUDT_REQUIRE_(sites);
    FASTUDT_REQUIRE_(values);
    FASTUDT_REQUIRE_(ratio);
    return FASTUDT_TABLE_(sweeper)->move(sweeper, count, sites, values, type, 0, ratio, info);
}

FASTUDT_FUNCTION int fastudt_sweeper_accept(fastudt_sweeper *sweeper, int count, const int *sites,
                                            const double *values, int type, fastudt_info *info) {
    double ratio[2];
    FASTUDT_REQUIRE_(sweeper);
    FASTUDT_REQUIRE_(sites);
    FASTUDT_REQUIRE_(values);
    return FASTUDT_TABLE_(sweeper)->move(sweeper, count, sites, values, type, 1, ratio, info);
}

FASTUDT_FUNCTION int fastudt_sweeper_advance(fastudt_sweeper *sweeper, fastudt_info *info) {
    FASTUDT_REQUIRE_(sweeper);
    return FASTUDT_TABLE_(sweeper)->advance(sweeper, info);
}

FASTUDT_FUNCTION int fastudt_metropolis(int count, fastudt_sweeper *const *sweepers,
                                        const double *const *proposals, int type,
                                        const double *thresholds, int steps,
                                        unsigned char *accepted, fastudt_info *info) {
    return fastudt_metropolis_in_order(count, sweepers, proposals, type, thresholds, NULL, steps,
                                       accepted, info);
}

FASTUDT_FUNCTION int fastudt_metropolis_in_order(int count, fastudt_sweeper *const *sweepers,
                                                 const double *const *proposals, int type,
                                                 const double *thresholds, const int *order,
                                                 int steps, unsigned char *accepted,
                                                 fastudt_info *info) {
    if (count < 1) return fastudt_fail_(FASTUDT_BAD_ARGUMENT, "count must be at least 1", info);
    FASTUDT_REQUIRE_(sweepers);
    FASTUDT_REQUIRE_(sweepers[0]);
    FASTUDT_REQUIRE_(proposals);
    FASTUDT_REQUIRE_(thresholds);
    FASTUDT_REQUIRE_(accepted);
    return FASTUDT_TABLE_(sweepers[0])->metropolis_in_order(count, sweepers, proposals, type,
                                                            thresholds, order, steps, accepted,
                                                            info);
}

FASTUDT_FUNCTION int fastudt_stack_create(int nx, int count, const double *matrices, int type,
                                          double tol, int threads, fastudt_stack **stack,
                                          fastudt_info *info) {
    const fastudt_table_ *table;
    if (stack) *stack = NULL;
    FASTUDT_REQUIRE_(matrices);
    FASTUDT_REQUIRE_(stack);
    table = fastudt_import_(NULL, info);
    if (!table) return FASTUDT_PYTHON_FAILED;
    return table->new_stack(nx, count, matrices, type, tol, threads, stack, info);
}

FASTUDT_FUNCTION int fastudt_stack_from_python(PyObject *object, fastudt_stack **stack,
                                               fastudt_info *info) {
    const fastudt_table_ *table;
    if (stack) *stack = NULL;
    FASTUDT_REQUIRE_(object);
    FASTUDT_REQUIRE_(stack);
    table = fastudt_import_(NULL, info);
    return table ? table->wrap_stack(object, stack, info) : FASTUDT_PYTHON_FAILED;
}

FASTUDT_FUNCTION void fastudt_stack_destroy(fastudt_stack *stack) {
    fastudt_destroy((fastudt_matrix *)stack);
}

FASTUDT_FUNCTION int fastudt_stack_set(fastudt_stack *stack, int i, const double *matrix, int type,
                                       fastudt_info *info) {
    FASTUDT_REQUIRE_(stack);
    FASTUDT_REQUIRE_(matrix);
    return FASTUDT_TABLE_(stack)->replace(stack, i, matrix, type, info);
}

FASTUDT_FUNCTION int fastudt_stack_greens(fastudt_stack *stack, int i, double *greens, int out_type,
                                          fastudt_info *info) {
    FASTUDT_REQUIRE_(stack);
    FASTUDT_REQUIRE_(greens);
    return FASTUDT_TABLE_(stack)->read_stack(stack, i, NULL, greens, NULL, out_type, info);
}

FASTUDT_FUNCTION int fastudt_stack_displaced(fastudt_stack *stack, int i, double *column,
                                             double *row, int out_type, fastudt_info *info) {
    FASTUDT_REQUIRE_(stack);
    FASTUDT_REQUIRE_(column);
    FASTUDT_REQUIRE_(row);
    return FASTUDT_TABLE_(stack)->read_stack(stack, i, NULL, column, row, out_type, info);
}

FASTUDT_FUNCTION int fastudt_stack_logdet(fastudt_stack *stack, double *logdet,
                                          fastudt_info *info) {
    FASTUDT_REQUIRE_(stack);
    FASTUDT_REQUIRE_(logdet);
    return FASTUDT_TABLE_(stack)->read_stack(stack, 0, logdet, NULL, NULL, FASTUDT_COMPLEX, info);
}

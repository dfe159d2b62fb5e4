# What passes between the entry points and an engine. Arrays are C-ordered doubles, with complex
# numbers interleaved; a `parts` of 1 means real and 2 complex.

# The values are public: fastudt.h repeats them.
cdef enum Status:
    OK = 0
    INACCURATE = 1
    SINGULAR = 2
    NOT_FINITE = 3
    OVERFLOW = 4
    BAD_ARGUMENT = 5
    NO_MEMORY = 6
    LAPACK_FAILED = 7
    INTERRUPTED = 8

cdef enum:
    MESSAGE_SIZE = 320
    MOST_SWEEPERS = 64

cdef struct Report:
    double logdet[2]
    double error
    int clusters
    int attempts
    char message[MESSAGE_SIZE]

# Logarithms of singular values of one slice without its field.
cdef struct Levels:
    double top
    double bottom
    double fermi  # of the last particle of a trial state, and otherwise zero
    double gap    # how far below that the next one lies

# The five structs from here to Model are filled in by binding.pyx from the planner's named tuples,
# which have the same entries in the same order. So each entry takes eight bytes.

# How a layer depends on the field: it is the product of exp(phi[first + v] generators[v]), where
# each generator acts on sites of its own. All numbers here are complex.
cdef struct Couplings:
    Py_ssize_t first
    Py_ssize_t count            # 0 for a constant layer
    Py_ssize_t size             # the sites of each generator
    const int *sites            # (count, size)
    const int *rows             # the same, as places in the slice's order; NULL for 0, 1, 2, ...
    const double *generators    # (count, size, size)
    const double *eigenvalues   # (count, size)
    const double *projectors    # (count, size, size, size): on each eigenvector; NULL if size is 1

cdef struct Layer:
    const void *apply           # the kind's function: see layers/interface.pxi
    const void *form            # the kind's own struct
    const double *numbers       # NULL if they come from the field
    Py_ssize_t parts
    Py_ssize_t time_stride      # doubles from the numbers of one slice to those of the next
    Py_ssize_t rounded          # how many of them carry a rounding of their own
    Py_ssize_t is_fused         # a diagonal that the next layer applies in passing
    Py_ssize_t ordinal          # among the layers that have a field
    Couplings couplings

# One way to apply the slices. M_t is layers[count - 1] ... layers[0].
cdef struct Slice:
    Py_ssize_t count
    const Layer *layers
    Py_ssize_t field_layer_count
    const int *field_layers     # and a zero after them
    const int *order            # (nx,): the site at each place; NULL for the sites' own order
    Py_ssize_t by_panels        # or else on whole matrices
    Py_ssize_t scratch_rows
    Py_ssize_t mixes_rows       # it spreads the rounding of any row over all the others
    double cost                 # multiplications, or their equal in time, for each double
    double error                # beyond rounding

cdef struct Trial:
    Py_ssize_t particles        # 0 if there is none
    Py_ssize_t columns
    const double *basis         # (nx, columns): orthonormal, and the trial's space comes first
    double log_norm             # log det(P^H P)
    double error                # of that space

cdef struct Model:
    Py_ssize_t nx
    Py_ssize_t nt
    Py_ssize_t nf
    Py_ssize_t parts            # of the layers and the trial state
    Py_ssize_t trial_parts
    Py_ssize_t slice_count
    const Slice *slices         # the quickest first; only the last takes no shortcut
    Py_ssize_t is_given         # a diagonal and a matrix, which is exact as it stands
    Py_ssize_t is_uniform       # one Levels stands for all nt
    const Levels *levels
    double real_reach           # the most that a unit of phi adds to the exponents of a slice
    double imaginary_reach
    Trial trial
    const double *sublattices   # (nx,): signs, or NULL; see greens/sublattices.pxi
    const Model *fewer_holes    # the holes, where they need fewer columns, or NULL
    const double *traces        # (nf,), complex: of each field's generator
    double log_volume           # log det of the product of all slices without their field
    double tol
    Py_ssize_t interval         # 0 chooses from tol
    Py_ssize_t threads
    double memory_limit
    const Engine *engine

# See greens/gradients.pxi.
cdef enum GradientForm:
    SUM_OF_DENSITIES
    SUM_BY_LAST_LAYER
    EACH_BY_LAST_LAYER

# Outputs that are NULL are not computed.
cdef struct Request:
    const double *phi
    int phi_parts
    int result_parts
    bint interruptible
    int source
    double *forces              # always complex if a coupling is
    double *equal_time
    double *column
    double *row
    double *block
    int block_time
    double *inverse
    double *gradient
    GradientForm gradient_form
    const double *right_sides
    double *solution
    int right_side_count
    Py_ssize_t leading          # of blocks that are wanted by columns; 0 for C's order

# The head of a sweeper, with all that a pickle holds.
cdef struct SweepState:
    const Model *model
    const Model *holes          # whose slices are the inverse transposes; NULL if there are none
    double *phi
    int phi_parts
    int parts
    int time
    int step                    # 1 or -1
    int clusters
    int busy
    double offset               # see sweeps/recompute.pxi
    double scatter
    double margin               # bits by which the floor of the truncation has been lowered
    double error
    double logdet[2]            # when G was last recomputed

cdef struct Offer:
    SweepState *sweeper
    const double *values        # of the type of its phi

# What decides on the offers. All are (nt, nf).
cdef struct Rules:
    const double *thresholds
    const int *order            # each row is a permutation; NULL for 0, 1, 2, ...
    unsigned char *accepted

# The head of a host's stack.
cdef struct StackState:
    const Model *model
    Py_ssize_t meeting          # the boundary whose prefix and suffix give logdet and G(0, 0)
    int busy

# u @ diag(exp(log_d)) @ t, as users hold it.
cdef struct PlainUDT:
    double *u
    double *log_d
    double *t

cdef struct Algebra:
    int n
    int parts
    int threads
    double memory_limit

cdef enum Kernel:
    FIELD_KERNEL
    SLICE_KERNEL
    UPDATE_KERNEL
    INVERSION_KERNEL
    SOLVE_KERNEL
    DIAGONAL_KERNEL
    PRODUCT_KERNEL

cdef struct Engine:
    Status (*evaluate)(const Model *, const Request *, Report *) noexcept nogil
    Status (*naive)(const Model *, const Request *, Report *) noexcept nogil
    Status (*repeat_kernel)(const Model *, const Request *, Kernel, int, Report *) noexcept nogil
    Status (*product)(const Algebra *, const double *, Py_ssize_t, const PlainUDT *, PlainUDT *,
                      Report *) noexcept nogil
    Status (*merge)(const Algebra *, const PlainUDT *, const PlainUDT *, PlainUDT *,
                    Report *) noexcept nogil
    Status (*divide)(const Algebra *, const double *, const double *, const double *,
                     const double *, double *, Report *) noexcept nogil
    Status (*orthogonalise)(const Algebra *, double *, double *, Report *) noexcept nogil
    Status (*create_sweeper)(const SweepState *, SweepState **, Report *) noexcept nogil
    Status (*copy_sweeper)(SweepState *, SweepState **, Report *) noexcept nogil
    void (*destroy_sweeper)(SweepState *) noexcept nogil
    Status (*read_sweeper)(SweepState *, double *, const Request *, Report *) noexcept nogil
    Status (*move_sweeper)(SweepState *, Py_ssize_t, const Py_ssize_t *, const double *, bint,
                           double *, Report *) noexcept nogil
    Status (*advance_sweeper)(SweepState *, Report *) noexcept nogil
    Status (*metropolis)(Py_ssize_t, const Offer *, const Rules *, Py_ssize_t, bint,
                         Report *) noexcept nogil
    Status (*create_stack)(const Model *, Py_ssize_t, StackState **, Report *) noexcept nogil
    void (*destroy_stack)(StackState *) noexcept nogil
    Status (*replace_factor)(StackState *, Py_ssize_t, const double *, Py_ssize_t, Py_ssize_t,
                             Report *) noexcept nogil
    Status (*read_stack)(StackState *, const Request *, Report *) noexcept nogil


cdef inline Py_ssize_t line_of_result(const Request *request, Py_ssize_t nx) noexcept nogil:
    """The doubles from one row or column of a caller's block to the next."""
    return (request.leading or nx) * request.result_parts


cdef inline bint any_nonzero(const double *values, Py_ssize_t count,
                             Py_ssize_t stride) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        if values[i * stride] != 0:
            return True
    return False


cdef inline bint gives_exponent(const Model *model, const double *phi, int phi_parts,
                                int part) noexcept nogil:
    """Whether this field gives any exponent a real part, for 0, or an imaginary one, for 1."""
    cdef int i
    for i in range(phi_parts if phi != NULL else 0):
        if (model.real_reach if i == part else model.imaginary_reach) > 0 and any_nonzero(
                phi + i, model.nt * model.nf, phi_parts):
            return True
    return False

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

# The exponential as scale * prod_k (B^2 + linear_k B + constant_k), for a sparse Hermitian B
# whose sites are renumbered to keep neighbours close in memory.
cdef struct Polynomial:
    int degree
    const double *coefficients  # pairs of linear and constant; an odd degree ends in B + linear
    double scale
    const int *sites            # (nx,): the site at each position
    int width                   # entries kept in every row
    int bandwidth
    int batch                   # rows done at a time
    const int *neighbours       # (nx, width); nx where there is none
    const int *ring_neighbours  # the same modulo 2 * bandwidth + batch; -1 where there is none
    bint unit_weights
    const double *weights
    const int *extra_starts     # (nx + 1,): the rest of longer rows, in compressed row form
    const int *extra_neighbours
    const int *extra_ring_neighbours
    const double *extra_weights

# The exponential as a Kronecker product. The last factor's index runs fastest.
cdef struct Kronecker:
    int count                   # 0 if it is none
    int sizes[3]
    const double *factors       # one square after the other

# A dense exponential, as a block for the sums of swapped sites and one for their differences.
cdef struct Mirror:
    int pairs                   # 0 if there is none
    const int *sites            # (nx,): one of each pair, those that stay, the other of each pair
    const double *blocks        # one square after the other

# An exponential on two axes that are folded in half: see quarters.pxi.
cdef struct Quarters:
    int count                   # 0 if it is none
    int sizes[2]
    int strides[2]
    const int *corners          # (count, 8): four sites, and four folded rows, nx if there is none
    const double *factors       # the even and the odd block of each stage; real
    int width                   # of W; 0 if there is none
    const int *partners         # (nx, width)
    const double *weights
    double cost                 # see slice_cost

cdef struct Trial:
    int particles               # 0 if there is none
    int columns
    int parts
    const double *basis         # (nx, columns): orthonormal, and the trial's space comes first
    double log_norm             # log det(P^H P)
    double error                # of that space

cdef struct Model:
    int nx
    int nt
    int parts
    bint charge_basis
    bint given_slices           # exact as they stand, unlike an exponential
    bint uniform                # one slice and one Levels stand for all nt
    const double *slices        # NULL where another form serves, on panels
    Mirror mirror
    Kronecker kronecker
    Quarters quarters
    Polynomial polynomial
    const Levels *levels
    Trial trial
    const double *sublattices   # (nx,): signs, or NULL; see sublattices.pxi
    double slice_error          # beyond rounding
    const Model *rough          # with cheaper slices for a first attempt, or NULL
    const Model *quartered      # with Quarters, cheaper still where the field allows, or NULL
    const Model *fewer_holes    # the holes, where they leave fewer columns alive, or NULL
    double log_volume           # log det of the product of all slices without their field
    double tol
    int interval                # 0 chooses from tol
    int threads
    double memory_limit
    const Engine *engine

# Outputs that are NULL are not computed.
cdef struct Request:
    const double *phi
    int phi_parts
    int result_parts
    bint interruptible
    int source
    double *forces              # always complex in the charge basis
    double *equal_time
    double *column
    double *row
    double *block
    int block_time
    double *inverse
    double *gradient            # see gradients.pxi
    const double *right_sides
    double *solution
    int right_side_count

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
    double offset               # see rejoin.pxi
    double scatter
    double margin               # bits by which the cut has been lowered
    double error
    double logdet[2]            # at the last join

cdef struct Offer:
    SweepState *sweeper
    const double *values        # of the type of its phi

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
    JOIN_KERNEL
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
    Status (*read_sweeper)(SweepState *, double *, double *, int, Report *) noexcept nogil
    Status (*move_sweeper)(SweepState *, Py_ssize_t, const Py_ssize_t *, const double *, bint,
                           double *, Report *) noexcept nogil
    Status (*advance_sweeper)(SweepState *, Report *) noexcept nogil
    Status (*metropolis)(Py_ssize_t, const Offer *, const double *, Py_ssize_t, bint,
                         unsigned char *, Report *) noexcept nogil


cdef inline bint any_nonzero(const double *values, Py_ssize_t count,
                             Py_ssize_t stride) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(count):
        if values[i * stride] != 0:
            return True
    return False

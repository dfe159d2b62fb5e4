cdef extern from "vector.h" nogil:
    # Cython takes vec for a double, which gives it + - *; the C compiler knows better.
    ctypedef double vec

    enum:
        LANES
        TILE_SUMS
        PANEL_VECTORS
        PANEL

    vec load(const double *source)
    void store(double *target, vec value)
    void stream(double *target, vec value)
    void end_streams()
    vec splat(double value)
    vec magnitude(vec x)
    const double *panel_row(const double *panel, int row)
    void prefetch_panel_row(const double *row)
    vec larger(vec a, vec b)
    vec swap_parts(vec z)
    void transpose_square(vec *rows, int parts)
    vec times_imaginary(vec z, double factor)
    vec nearest_integer(vec x)
    vec power_of_two(vec exponent)
    double largest_lane(vec x)
    double sum_lanes(vec x)
    void add_pair_sum(double *total, vec x)
    void add_complex_sum(double *total, vec straight, vec crossed)
    double binary_exponent(double x)
    vec approximate_log2(vec x)
    double first_lane(vec x)
    double two_to(double exponent)

# Copies that change the layout: transposes, and between padded matrices and users' arrays.

cdef inline void convert_entries(Index rows, Index columns, double factor, const double *source,
                                 Index source_row, Index source_column, Index source_parts,
                                 double *target, Index target_row,
                                 Index target_parts) noexcept nogil:
    cdef Index i, j
    cdef double real, imaginary
    for i in range(rows):
        for j in range(columns):
            real = source[i * source_row + j * source_column]
            imaginary = source[i * source_row + j * source_column + 1] if source_parts == 2 else 0
            target[i * target_row + j * target_parts] = factor * real
            if target_parts == 2:
                target[i * target_row + j * 2 + 1] = factor * imaginary if source_parts == 2 else 0


cdef inline void transpose_entries(Index rows, Index columns, const Index parts, double factor,
                                   const double *source, Index source_ld, double *target,
                                   Index target_ld) noexcept nogil:
    """In squares of whole vectors, and the two edges singly. The sizes are the target's."""
    cdef vec square[LANES]
    cdef Index i, j, k, side = LANES // parts
    cdef Index bottom = rows // side * side, right = columns // side * side
    for i from 0 <= i < bottom by side:
        for j from 0 <= j < right by side:
            for k in range(side):
                square[k] = splat(factor) * load(source + (j + k) * source_ld + i * parts)
            transpose_square(square, parts)
            for k in range(side):
                store(target + (i + k) * target_ld + j * parts, square[k])
        convert_entries(side, columns - right, factor, source + right * source_ld + i * parts,
                        parts, source_ld, parts, target + i * target_ld + right * parts, target_ld,
                        parts)
    convert_entries(rows - bottom, columns, factor, source + bottom * parts, parts, source_ld,
                    parts, target + bottom * target_ld, target_ld, parts)


cdef void transpose_rows(const Work *work, Index rows, double factor, const double *source,
                         Index source_ld, double *target, Index target_ld) noexcept nogil:
    if work.parts == 2:
        transpose_entries(rows, work.columns, 2, factor, source, source_ld, target, target_ld)
    else:
        transpose_entries(rows, work.columns, 1, factor, source, source_ld, target, target_ld)


cdef void convert(const Work *work, const double *source, Index source_ld, double factor,
                  bint transposed, double *target, Index target_ld,
                  Index target_parts) noexcept nogil:
    """target = factor * source or its transpose, between any row lengths, widened if asked."""
    cdef Index n = work.n, parts = work.parts
    if parts != target_parts:
        convert_entries(n, n, factor, source, 1 if transposed else source_ld,
                        source_ld if transposed else 1, 1, target, target_ld, 2)
    elif not transposed:
        convert_entries(n, n * parts, factor, source, source_ld, 1, 1, target, target_ld, 1)
    else:
        transpose_rows(work, n, factor, source, source_ld, target, target_ld)


cdef inline void stream_row(const double *source, Index width, double factor,
                            double *target) noexcept nogil:
    """Only whole cache lines are streamed."""
    cdef Index j, first = min(<Index>(-<size_t>target % 64) // 8, width)
    cdef Index last = first + (width - first) // 8 * 8
    for j in range(first):
        target[j] = factor * source[j]
    for j from first <= j < last by LANES:
        stream(target + j, splat(factor) * load(source + j))
    for j in range(last, width):
        target[j] = factor * source[j]


cdef void stream_matrix(const Work *work, const double *padded, double factor, bint transposed,
                        double *plain, Index plain_ld) noexcept nogil:
    """Export without first reading the target, which halves the time where no cache holds it."""
    cdef Index i, first, rows, width = work.n * work.parts
    cdef const double *strip
    for first from 0 <= first < work.n by STRIP_ROWS:
        rows, strip = min(<Index>STRIP_ROWS, work.n - first), padded + first * work.ld
        if transposed:
            strip = work.strip
            transpose_rows(work, rows, 1, padded + first * work.parts, work.ld, work.strip, work.ld)
        for i in range(rows):
            stream_row(strip + i * work.ld, width, factor, plain + (first + i) * plain_ld)


cdef void transpose(const Work *work, const double *source, double *target) noexcept nogil:
    convert(work, source, work.ld, 1, True, target, work.ld, work.parts)


cdef void transpose_part(const Work *work, Index rows, Index columns, const double *source,
                         double *target) noexcept nogil:
    """The sizes are the target's."""
    cdef Work narrow = narrowed(work, columns)
    transpose_rows(&narrow, rows, 1, source, work.ld, target, work.ld)


cdef void export_block(const Work *work, const double *padded, double factor, bint transposed,
                       const Request *request, double *block) noexcept nogil:
    """As the caller wants it. To go by columns is one more transposition, in the same copy."""
    convert(work, padded, work.ld, factor, transposed != (request.leading > 0), block,
            line_of_result(request, work.n), request.result_parts)


cdef void import_matrix(const Work *work, const double *plain, double *padded) noexcept nogil:
    convert(work, plain, work.n * work.parts, 1, False, padded, work.ld, work.parts)


cdef void export_matrix(const Work *work, const double *padded, double *plain) noexcept nogil:
    convert(work, padded, work.ld, 1, False, plain, work.n * work.parts, work.parts)

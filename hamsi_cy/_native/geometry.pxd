# The preconditioner and the bounds, applied to one chunk of a vector while it is in cache.
#
# The vector is seen as rows of `width` numbers, and consecutive rows form segments. With Q a
# segment's basis, the preconditioner P takes its row number a from r to
#
#     Q diag(gains / (row_scales[a] + shifts)) Q' r.

from cython cimport floating
from libc.stdint cimport int64_t

from .blas cimport dot, gemm


cdef struct Metric:
    int64_t n_segments  # 0 for the identity
    int64_t width
    int64_t lanes  # how many of a row's leading lanes the bases cover
    const int64_t *segment_starts
    const void *bases  # (n_segments, width, width), or NULL for identities
    const void *shifts  # (n_segments, width)
    const void *gains  # as shifts, or NULL for ones
    const void *row_scales  # one for each row


cdef struct Box:
    const void *lower  # NULL without bounds
    const void *upper
    bint periodic  # whether every chunk has the same bounds


cdef inline void divide(
    int64_t n_rows, int64_t width, const floating *row_scales, const floating *shifts,
    const floating *gains, const floating *source, floating *out,
) noexcept nogil:
    """The diagonal part of P: out = gains source / (row_scales + shifts)."""
    cdef int64_t row, k
    cdef floating scale
    if gains != NULL:
        for row in range(n_rows):
            scale = row_scales[row]
            for k in range(width):
                out[row * width + k] = gains[k] * source[row * width + k] / (scale + shifts[k])
        return
    if width == 1:
        scale = shifts[0]
        for row in range(n_rows):
            out[row] = source[row] / (row_scales[row] + scale)
        return
    for row in range(n_rows):
        scale = row_scales[row]
        for k in range(width):
            out[row * width + k] = source[row * width + k] / (scale + shifts[k])


cdef inline void rotate(
    const Metric *metric, int64_t segment, bint back, int64_t n_rows, const floating *source,
    floating *out,
) noexcept nogil:
    """Take rows into a segment's basis, or back. Lanes that it does not cover become zero."""
    cdef int width = metric.width
    cdef const floating *basis = <const floating *>metric.bases + segment * width * width
    gemm(False, back, n_rows, width, metric.lanes, <floating>1, source, width, basis, width,
         <floating>0, out, width)


cdef inline double precondition(
    const Metric *metric, int64_t start, int64_t length, const floating *source, floating *work,
    floating *out, bint only_norm,
) noexcept nogil:
    """out = P source on the chunk at ``start``. out may be source.

    With ``only_norm`` it returns source' P source, at half the cost, and uses out as work space.
    """
    cdef int64_t width = metric.width, segment, first, n_rows, offset
    cdef const floating *scales
    cdef const floating *shifts
    cdef const floating *gains = NULL
    cdef const floating *turned
    cdef floating *divided
    cdef double norm = 0
    for segment in range(metric.n_segments):
        first = max(start // width, metric.segment_starts[segment])
        n_rows = min((start + length) // width, metric.segment_starts[segment + 1]) - first
        if n_rows <= 0:
            continue
        offset = first * width - start
        scales = <const floating *>metric.row_scales + first
        shifts = <const floating *>metric.shifts + segment * width
        if metric.gains != NULL:
            gains = <const floating *>metric.gains + segment * width
        turned, divided = source + offset, out + offset
        if metric.bases != NULL:
            rotate(metric, segment, False, n_rows, turned, work)
            turned, divided = work, divided if only_norm else work
        divide(n_rows, width, scales, shifts, gains, turned, divided)
        if only_norm:
            norm += dot(n_rows * width, turned, <const floating *>divided)
        elif metric.bases != NULL:
            rotate(metric, segment, True, n_rows, <const floating *>divided, out + offset)
    return norm


cdef inline void keep_free(
    const Box *box, int64_t start, int64_t length, const floating *x, const floating *g,
    const floating *source, floating *out,
) noexcept nogil:
    """Copy source, with zero for each variable that its gradient presses against a bound.

    Midway through a step in place, x may lie beyond a bound. Such a variable is still free.
    """
    cdef const floating *lower = <const floating *>box.lower + (0 if box.periodic else start)
    cdef const floating *upper = <const floating *>box.upper + (0 if box.periodic else start)
    cdef int64_t i
    cdef floating value, zero = 0
    for i in range(length):
        value = source[i]
        value = zero if (x[i] == lower[i]) & (g[i] > zero) else value
        out[i] = zero if (x[i] == upper[i]) & (g[i] < zero) else value


cdef inline void project(const Box *box, int64_t start, int64_t length, floating *x) noexcept nogil:
    """Clip the chunk at ``start`` to its bounds."""
    cdef const floating *lower = <const floating *>box.lower + (0 if box.periodic else start)
    cdef const floating *upper = <const floating *>box.upper + (0 if box.periodic else start)
    cdef int64_t i
    cdef floating value
    for i in range(length):
        value = lower[i] if x[i] < lower[i] else x[i]
        x[i] = upper[i] if value > upper[i] else value

"""Threaded kernels for a matrix whose absent cells are zeros. No result depends on the threads.

For X = U V' under the squared loss, each row of U minimises u'Gu / 2 - b'u, where G = V'V and b is
its row of X V. Here are the products that give b, and the coordinate descent that follows (HALS:
Cichocki and Phan, 2009). Factors are C-contiguous rows, padded to whole vectors.
"""

import numpy as np

from cython cimport floating
from cython.parallel cimport prange, threadid
from libc.stdint cimport int32_t, int64_t, uintptr_t
from libc.string cimport memset

from .._runtime import aligned_zeros
from .._runtime._isa import choose_path, padded_width

cdef extern from "_native/simd/complete.h" nogil:
    enum:
        HAMSI_TILE_BYTES

    ctypedef struct hamsi_rows:
        int64_t n_rows
        const int64_t *starts
        const int64_t *ends
        const int32_t *cols
        const void *values

    ctypedef struct hamsi_dense:
        int64_t n_rows
        int64_t n_cols
        int64_t row_stride
        int64_t col_stride
        const void *values

    ctypedef struct hamsi_quadratic:
        int64_t lanes
        int64_t width
        int64_t n_sweeps
        const void *coupling
        const void *diagonal
        const void *l1
        const void *lower

    void hamsi_add_product(
        int path, int is_double, const hamsi_rows *rows, int64_t width, const void *factors,
        void *out,
    )
    void hamsi_add_dense_product(
        int path, int is_double, const hamsi_dense *rows, int64_t width, const void *factors,
        void *out,
    )
    void hamsi_sweep_rows(
        int path, int is_double, const hamsi_quadratic *quadratic, int64_t n_rows, const void *b,
        const void *start, void *z, void *work,
    )

cdef enum:
    # Threads take pieces of a fixed size, and the pieces' sums are added in order.
    PIECE_ROWS = 128
    PIECE_LENGTH = 8192
    THREADED_WORK = 1 << 19  # multiplications below which a second thread costs more than it gains


cdef inline int _team(double work, int n_threads) noexcept:
    return n_threads if work > THREADED_WORK else 1


cdef inline int64_t _pieces(int64_t n_rows, int64_t piece_rows) noexcept nogil:
    return (n_rows + piece_rows - 1) // piece_rows


def padded_zeros(int64_t n_rows, int64_t lanes, dtype):
    """Rows for the kernels, with room for ``lanes`` numbers each, aligned to cache lines."""
    dtype = np.dtype(dtype)
    return aligned_zeros(n_rows, padded_width(lanes, dtype.itemsize), dtype)


def sparse_product(
    const int64_t[:, ::1] edges, const int32_t[::1] cols, const floating[::1] values,
    const floating[:, ::1] factors, floating[:, ::1] out, int n_threads,
):
    """out = X factors, where ``cols`` is known to lie within ``factors``.

    The columns come in panels, each small enough for its factors to stay in cache. Row i's
    entries in panel p are those from ``edges[p, i]`` up to ``edges[p + 1, i]``.
    """
    cdef int64_t n_rows = out.shape[0], width = out.shape[1], panel, piece, first
    _check_product(edges.shape[1], factors, out)
    cdef int path = choose_path(), threads = _team(<double>cols.shape[0] * width, n_threads)
    cdef hamsi_rows rows
    for panel in range(edges.shape[0] - 1):
        for piece in prange(_pieces(n_rows, PIECE_ROWS), nogil=True, num_threads=threads,
                            schedule="dynamic"):
            first = piece * PIECE_ROWS
            rows = hamsi_rows(min(<int64_t>PIECE_ROWS, n_rows - first), &edges[panel, first],
                              &edges[panel + 1, first], &cols[0], &values[0])
            if panel == 0:
                memset(&out[first, 0], 0, rows.n_rows * width * sizeof(floating))
            hamsi_add_product(path, floating is double, &rows, width, &factors[0, 0],
                              &out[first, 0])


def dense_product(
    const floating[:, ::1] matrix, bint transpose, const floating[:, ::1] factors,
    floating[:, ::1] out, int n_threads, bint add=False,
):
    """Set ``out`` to the matrix or its transpose times ``factors``, or add that.

    A row of the product has the same bits whichever other rows are computed with it.
    """
    cdef int64_t n_rows = matrix.shape[transpose], n_cols = matrix.shape[not transpose]
    cdef int64_t row_stride = 1 if transpose else n_cols, col_stride = n_rows if transpose else 1
    cdef int64_t width = out.shape[1], piece, first
    _check_product(n_rows, factors, out)
    if factors.shape[0] != n_cols:
        raise ValueError("the factors must match the matrix")
    cdef int path = choose_path(), threads = _team(<double>n_rows * n_cols * width, n_threads)
    # The kernel takes 6 rows at a time. Each thread gets two pieces or more, to even out the work.
    cdef int64_t piece_rows = 6 * min(_pieces(n_rows, 12 * threads) or 1, 48)
    cdef hamsi_dense rows
    for piece in prange(_pieces(n_rows, piece_rows), nogil=True, num_threads=threads,
                        schedule="dynamic"):
        first = piece * piece_rows
        rows = hamsi_dense(
            min(piece_rows, n_rows - first), n_cols, row_stride, col_stride,
            &matrix[0, 0] + first * row_stride,
        )
        if not add:
            memset(&out[first, 0], 0, rows.n_rows * width * sizeof(floating))
        hamsi_add_dense_product(path, floating is double, &rows, width, &factors[0, 0],
                                &out[first, 0])


cdef int _check_product(
    int64_t n_rows, const floating[:, ::1] factors, floating[:, ::1] out
) except -1:
    width = padded_width(factors.shape[1], sizeof(floating))
    if (factors.shape[1], out.shape[1], out.shape[0]) != (width, width, n_rows):
        raise ValueError("the factors and the product must be padded, and match the matrix")
    return 0


def sweep_rows(
    const floating[:, ::1] coupling, const floating[::1] diagonal, const floating[::1] l1,
    const floating[::1] lower, const floating[:, ::1] b, const floating[:, ::1] start,
    floating[:, ::1] z, int n_sweeps, int n_threads,
):
    """Coordinate descent on z'Gz / 2 - (b - l1)'z with z >= lower, for each row, from ``start``.

    G is ``coupling`` plus ``diagonal``, and a lane whose diagonal is 0 stays as it is.
    """
    cdef int64_t n_rows = z.shape[0], width = z.shape[1], lanes = coupling.shape[0], piece, first
    if {coupling.shape[1], len(diagonal), len(l1), len(lower)} != {lanes} or lanes > width or (
        {(b.shape[0], b.shape[1]), (start.shape[0], start.shape[1])} != {(n_rows, width)}
    ):
        raise ValueError("the terms of the quadratic must match the rows")
    cdef hamsi_quadratic quadratic = hamsi_quadratic(
        lanes, width, n_sweeps, &coupling[0, 0], &diagonal[0], &l1[0], &lower[0]
    )
    cdef int path = choose_path()
    cdef int threads = _team(<double>n_rows * lanes * (lanes * n_sweeps + 32), n_threads)
    cdef char[:, ::1] work = np.empty((threads, 2 * lanes * HAMSI_TILE_BYTES + 64), np.byte)
    cdef int64_t n_pieces = _pieces(n_rows, PIECE_ROWS)
    for piece in prange(n_pieces, nogil=True, num_threads=threads, schedule="static"):
        first = piece * PIECE_ROWS
        hamsi_sweep_rows(
            path, floating is double, &quadratic, min(<int64_t>PIECE_ROWS, n_rows - first),
            &b[first, 0], &start[first, 0], &z[first, 0],
            <void *>(<uintptr_t>&work[threadid(), 63] & ~<uintptr_t>63),
        )


def extrapolate(
    const floating[:, ::1] z, floating[:, ::1] last, floating momentum, const floating[::1] lower,
    floating[:, ::1] out, int n_threads,
):
    """out = max(z + momentum (z - last), lower), and then last = z. ``out`` may be ``z``."""
    cdef int64_t n_rows = z.shape[0], width = z.shape[1], row
    if {(last.shape[0], last.shape[1]), (out.shape[0], out.shape[1]), (n_rows, len(lower))} != {
        (n_rows, width)
    }:
        raise ValueError("the rows and their bounds must have one shape")
    cdef int threads = _team(<double>n_rows * width * 16, n_threads)
    for row in prange(n_rows, nogil=True, num_threads=threads, schedule="static"):
        _extrapolate(width, &z[row, 0], &last[row, 0], momentum, &lower[0], &out[row, 0])


cdef inline void _extrapolate(
    int64_t width, const floating *z, floating *last, floating momentum, const floating *lower,
    floating *out,
) noexcept nogil:
    cdef int64_t k
    cdef floating now, ahead
    for k in range(width):
        now = z[k]
        ahead = now + momentum * (now - last[k])
        last[k] = now
        out[k] = ahead if ahead > lower[k] else lower[k]


def inner_product(const floating[::1] a, const floating[::1] b, int n_threads):
    """The dot product, with every product and sum in float64."""
    cdef int64_t size = a.shape[0], piece, first
    if b.shape[0] != size:
        raise ValueError("the vectors must have one length")
    cdef double[::1] sums = np.empty(_pieces(size, PIECE_LENGTH))
    cdef int threads = _team(16.0 * size, n_threads)
    for piece in prange(sums.shape[0], nogil=True, num_threads=threads, schedule="static"):
        first = piece * PIECE_LENGTH
        sums[piece] = _inner(min(<int64_t>PIECE_LENGTH, size - first), &a[first], &b[first])
    return float(np.sum(sums))


cdef inline double _inner(int64_t size, const floating *a, const floating *b) noexcept nogil:
    cdef double sums[8]  # independent sums, which the compiler can keep in vectors
    cdef double total = 0
    cdef int64_t group, k
    memset(sums, 0, sizeof(sums))
    for group in range(size // 8):
        for k in range(8):
            sums[k] += <double>a[8 * group + k] * b[8 * group + k]
    for k in range(size - size % 8, size):
        total += <double>a[k] * b[k]
    for k in range(8):
        total += sums[k]
    return total

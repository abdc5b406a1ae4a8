"""Threaded passes over the rows of a factor matrix. No result depends on the threads."""

import numpy as np

from cython cimport floating
from cython.parallel cimport prange, threadid
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy, memset

from .blas cimport gemm

cdef enum:
    PIECE_ROWS = 128  # a piece and its weighted copy stay in cache for the product
    MAX_GROUPS = 128  # enough for many threads, and few enough partial results to add up


cdef struct Split:
    int64_t n_groups
    int64_t group_rows
    int n_threads


cdef Split _split(int64_t n_rows, int64_t least_rows, int n_threads) noexcept:
    """Cut rows into groups of at least ``least_rows``, each to have its own partial result.

    The groups depend only on the number of rows, so the order of a sum is the same on any threads.
    """
    cdef int64_t group_rows = max(least_rows, (n_rows + MAX_GROUPS - 1) // MAX_GROUPS)
    cdef int64_t n_groups = (n_rows + group_rows - 1) // group_rows
    return Split(n_groups, group_rows, n_threads if n_groups > 2 else 1)


def weighted_gram(const floating[:, ::1] x, const floating[::1] weights, int lanes, int n_threads):
    """The sum over rows of weight * row' row for the first ``lanes`` columns, in float64."""
    cdef int64_t n_rows = x.shape[0], width = x.shape[1], group, first
    cdef Split split = _split(n_rows, max(2 * PIECE_ROWS, 4 * width), n_threads)
    dtype = np.float32 if floating is float else np.float64
    cdef floating[:, :, ::1] grams = np.empty((split.n_groups, lanes, width), dtype)
    cdef floating[:, ::1] work = np.empty((split.n_threads, PIECE_ROWS * width), dtype)
    for group in prange(split.n_groups, nogil=True, num_threads=split.n_threads, schedule="static"):
        first = group * split.group_rows
        _gram(min(split.group_rows, n_rows - first), width, lanes, &x[first, 0], &weights[first],
              &work[threadid(), 0], &grams[group, 0, 0])
    return np.sum(grams, axis=0, dtype=np.float64)[:, :lanes]


cdef void _gram(
    int64_t n_rows, int64_t width, int lanes, const floating *x, const floating *weights,
    floating *work, floating *gram,
) noexcept nogil:
    cdef int64_t first = 0, n
    memset(gram, 0, lanes * width * sizeof(floating))
    while first < n_rows:
        n = min(<int64_t>PIECE_ROWS, n_rows - first)
        _weigh_rows(n, width, x + first * width, weights + first, work)
        gemm(True, False, lanes, width, n, <floating>1, x + first * width, width,
             <const floating *>work, width, <floating>1, gram, width)
        first += n


def transform_rows(floating[:, ::1] x, const floating[:, ::1] matrix, int n_threads):
    """Multiply the first columns of x by a square matrix, in place."""
    cdef int64_t n_rows = x.shape[0], piece, first, n, row
    cdef int lanes = matrix.shape[0], threads = _split(n_rows, PIECE_ROWS, n_threads).n_threads
    dtype = np.float32 if floating is float else np.float64
    cdef floating[:, :, ::1] work = np.empty((threads, PIECE_ROWS, lanes), dtype)
    for piece in prange((n_rows + PIECE_ROWS - 1) // PIECE_ROWS, nogil=True, num_threads=threads,
                        schedule="static"):
        first = piece * PIECE_ROWS
        n = min(<int64_t>PIECE_ROWS, n_rows - first)
        gemm(False, False, n, lanes, lanes, <floating>1, <const floating *>&x[first, 0], x.shape[1],
             &matrix[0, 0], lanes, <floating>0, &work[threadid(), 0, 0], lanes)
        for row in range(n):
            memcpy(&x[first + row, 0], &work[threadid(), row, 0], lanes * sizeof(floating))


def add_weighted_products(
    const floating[:, ::1] x, const floating[::1] weights, const floating[:, ::1] matrix,
    floating[:, ::1] out, int n_threads,
):
    """out[:, :q] += weights[:, None] * x[:, :p] @ matrix, where the matrix is p x q."""
    cdef int64_t n_rows = x.shape[0], width = x.shape[1], piece, first, n
    cdef int threads = _split(n_rows, PIECE_ROWS, n_threads).n_threads
    dtype = np.float32 if floating is float else np.float64
    cdef floating[:, ::1] work = np.empty((threads, PIECE_ROWS * width), dtype)
    for piece in prange((n_rows + PIECE_ROWS - 1) // PIECE_ROWS, nogil=True, num_threads=threads,
                        schedule="static"):
        first = piece * PIECE_ROWS
        n = min(<int64_t>PIECE_ROWS, n_rows - first)
        _weigh_rows(n, width, &x[first, 0], &weights[first], &work[threadid(), 0])
        gemm(False, False, n, matrix.shape[1], matrix.shape[0], <floating>1,
             <const floating *>&work[threadid(), 0], width, &matrix[0, 0], matrix.shape[1],
             <floating>1, &out[first, 0], out.shape[1])


cdef inline void _weigh_rows(
    int64_t n_rows, int64_t width, const floating *x, const floating *weights, floating *out
) noexcept nogil:
    cdef int64_t row, k
    cdef floating weight
    for row in range(n_rows):
        weight = weights[row]
        for k in range(width):
            out[row * width + k] = weight * x[row * width + k]


def clear_lanes(floating[:, ::1] x, const Py_ssize_t[::1] lanes, int n_threads):
    """Set the listed columns to zero."""
    cdef int64_t row, k
    cdef int threads = _split(x.shape[0], 8 * PIECE_ROWS, n_threads).n_threads
    for row in prange(x.shape[0], nogil=True, num_threads=threads, schedule="static"):
        for k in range(lanes.shape[0]):
            x[row, lanes[k]] = 0


def fill_random(
    floating[:, ::1] x, const floating[::1] low, const floating[::1] span, uint64_t seed,
    int n_threads,
):
    """Make column k uniform between low[k] and low[k] + span[k].

    Each number is a hash of the seed, its row and its column, and so needs no order. That makes
    this several times faster than NumPy's generators, which would dominate a short wide fit.
    """
    cdef int64_t n_rows = x.shape[0], row
    cdef int threads = _split(n_rows, PIECE_ROWS, n_threads).n_threads
    for row in prange(n_rows, nogil=True, num_threads=threads, schedule="static"):
        _fill_row(x.shape[1], &x[row, 0], &low[0], &span[0], seed + (<uint64_t>row << 16))


cdef inline void _fill_row(
    int64_t width, floating *x, const floating *low, const floating *span, uint64_t counter
) noexcept nogil:
    cdef int64_t group, k
    cdef uint64_t bits
    cdef floating unit = 1 / 65537.0
    for group in range((width + 3) // 4):
        # The SplitMix64 generator's output for this position, cut into four numbers.
        bits = (counter + group) * 0x9E3779B97F4A7C15ULL
        bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9ULL
        bits = (bits ^ bits >> 27) * 0x94D049BB133111EBULL
        bits ^= bits >> 31
        for k in range(4 * group, min(4 * group + 4, width)):
            x[k] = low[k] + span[k] * unit * <floating>(<int>(bits & 0xFFFF) + 1)
            bits >>= 16


def take_scaled(
    const floating[:, ::1] x, const int64_t[::1] places, floating scale, floating[:, :] out,
    int n_threads,
):
    """out[places[i]] = scale * the first columns of x[i]. Each row of out is contiguous."""
    cdef int64_t row, k, lanes = out.shape[1]
    cdef int threads = _split(x.shape[0], 8 * PIECE_ROWS, n_threads).n_threads
    for row in prange(x.shape[0], nogil=True, num_threads=threads, schedule="static"):
        for k in range(lanes):
            (&out[places[row], 0])[k] = scale * (&x[row, 0])[k]


def lane_sums(const floating[:, ::1] x, int n_threads):
    """Each column's sum, in float64."""
    cdef int64_t n_rows = x.shape[0], width = x.shape[1], group, first
    cdef Split split = _split(n_rows, 8 * PIECE_ROWS, n_threads)
    # The spare numbers keep two threads out of one cache line.
    cdef double[:, ::1] sums = np.zeros((split.n_groups, width + 16))
    for group in prange(split.n_groups, nogil=True, num_threads=split.n_threads, schedule="static"):
        first = group * split.group_rows
        _lane_sums(min(split.group_rows, n_rows - first), width, &x[first, 0], &sums[group, 0])
    return np.sum(sums, axis=0)[:width]


cdef void _lane_sums(int64_t n_rows, int64_t width, const floating *x, double *sums) noexcept nogil:
    cdef int64_t row = 0, k
    while row + 4 <= n_rows:
        for k in range(width):
            sums[k] += (x[k] + x[width + k]) + (x[2 * width + k] + x[3 * width + k])
        row, x = row + 4, x + 4 * width
    for k in range((n_rows - row) * width):
        sums[k % width] += x[k]


def add_to_rows(floating[:, ::1] x, const floating[::1] addend, int n_threads):
    cdef int64_t row, k, width = x.shape[1]
    cdef int threads = _split(x.shape[0], 8 * PIECE_ROWS, n_threads).n_threads
    for row in prange(x.shape[0], nogil=True, num_threads=threads, schedule="static"):
        for k in range(width):
            (&x[row, 0])[k] += (&addend[0])[k]


def scale_product(
    double scale, const floating[::1] a, const floating[::1] b, floating[::1] out, int n_threads
):
    """out = scale a b, with 0 for a product whose square would underflow. out may be a or b."""
    cdef int64_t size = out.shape[0], piece, first, length = 64 * PIECE_ROWS
    cdef int threads = _split(size, 4 * length, n_threads).n_threads
    for piece in prange((size + length - 1) // length, nogil=True, num_threads=threads,
                        schedule="static"):
        first = piece * length
        _scale_product(
            min(length, size - first), <floating>scale, &a[first], &b[first], &out[first]
        )


cdef inline void _scale_product(
    int64_t size, floating scale, const floating *a, const floating *b, floating *out
) noexcept nogil:
    # Many processors are a hundred times slower on subnormal numbers.
    cdef floating product, zero = 0, tiny = 1e-18 if floating is float else 1e-150
    cdef int64_t i
    for i in range(size):
        product = scale * a[i] * b[i]
        out[i] = zero if (product < tiny) & (product > -tiny) else product

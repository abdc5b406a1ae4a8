"""The best columns for each of many rows.

A float32 matrix product gives rough scores for a tile of rows and columns. They only rule columns
out: any column that could be among a row's best, given a bound on the product's error, is scored
again exactly. So the result does not depend on BLAS, on the batch or on the threads.
"""

import numpy as np

from cython cimport floating
from cython.parallel cimport prange, threadid
from libc.float cimport DBL_EPSILON, FLT_EPSILON, FLT_MAX, FLT_MIN
from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memset

from .._native.blas cimport gemm
from ._dot cimport dot

from .._runtime._isa import choose_path

cdef extern from "_native/simd/scores.h" nogil:
    ctypedef struct hamsi_columns:
        int64_t n_cols
        int64_t rank
        int64_t stride
        const void *factors
        const double *biases

    double hamsi_score_columns(
        int path, int is_double, const void *u, const hamsi_columns *cols, float *scores
    )

cdef enum:
    TILE_ROWS = 96
    TILE_COLS = 1024  # with TILE_ROWS, a tile stays in the L2 cache
    LANES = 32  # lane c of a tile's row is its columns c, c + LANES, ...
    MAX_PICKS = 24  # after taking the highest score so many times, one pass over all is cheaper


cdef struct Ranking:
    # One row's best columns so far: a heap with the worst on top. Free places score -infinity.
    double *scores
    int32_t *cols
    Py_ssize_t size


cdef struct Query:
    Py_ssize_t row
    double row_bias
    double offset
    const double *col_bias
    double headroom  # no exact score exceeds its rough score by more than this


cdef inline bint is_worse(double a, int32_t a_col, double b, int32_t b_col) noexcept nogil:
    return a < b or (a == b and a_col > b_col)


cdef inline void replace_worst(Ranking *best, double score, int32_t col) noexcept nogil:
    cdef Py_ssize_t place = 0, child = 1
    while child < best.size:
        if child + 1 < best.size and is_worse(
            best.scores[child + 1], best.cols[child + 1], best.scores[child], best.cols[child]
        ):
            child += 1
        if not is_worse(best.scores[child], best.cols[child], score, col):
            break
        best.scores[place], best.cols[place] = best.scores[child], best.cols[child]
        place, child = child, 2 * child + 1
    best.scores[place], best.cols[place] = score, col


cdef void sort_best_first(Ranking best) noexcept nogil:
    cdef double score
    cdef int32_t col
    while best.size > 1:
        best.size -= 1
        score, col = best.scores[best.size], best.cols[best.size]
        best.scores[best.size], best.cols[best.size] = best.scores[0], best.cols[0]
        replace_worst(&best, score, col)


cdef inline void offer(
    const floating[:, :] u, const floating[:, :] v, const Query *query, Py_ssize_t col,
    Ranking *best,
) noexcept nogil:
    cdef double score = dot(u, v, query.row, col) + query.row_bias + query.col_bias[col]
    score += query.offset
    if is_worse(best.scores[0], best.cols[0], score, <int32_t>col):
        replace_worst(best, score, <int32_t>col)


cdef inline void find_peaks(const float *rough, int width, float *peaks) noexcept nogil:
    # A maximum for each lane, because compilers vectorise that and not a single running maximum.
    cdef int line, lane
    cdef const float *values
    for lane in range(LANES):
        peaks[lane] = -INFINITY
    for line in range(width // LANES):
        values = rough + line * LANES
        for lane in range(LANES):
            peaks[lane] = peaks[lane] if peaks[lane] > values[lane] else values[lane]


cdef inline int highest(const float *values, int count, int step) noexcept nogil:
    cdef int i, found = 0
    cdef float top = values[0]
    for i in range(1, count):
        found = i * step if values[i * step] > top else found
        top = values[i * step] if values[i * step] > top else top
    return found


cdef void sift(
    const floating[:, :] u, const floating[:, :] v, const Query *query, float *rough,
    Py_ssize_t first_col, int width, Ranking *best,
) noexcept nogil:
    """Score exactly each column that could enter the heap. A rough -infinity marks a seen one.

    The highest rough scores go first, since they rule out the most of the others.
    """
    cdef float peaks[LANES]
    cdef int lane, col, _pick
    if query.headroom < INFINITY:
        find_peaks(rough, width, peaks)
        for _pick in range(MAX_PICKS):
            lane = highest(peaks, LANES, 1)
            if peaks[lane] == -INFINITY or peaks[lane] + query.headroom < best.scores[0]:
                return
            col = lane + highest(rough + lane, width // LANES, LANES)
            offer(u, v, query, first_col + col, best)
            rough[col] = -INFINITY
            peaks[lane] = rough[lane + highest(rough + lane, width // LANES, LANES)]
    for col in range(width):
        if rough[col] != -INFINITY and not rough[col] + query.headroom < best.scores[0]:
            offer(u, v, query, first_col + col, best)


cdef struct Batch:
    Py_ssize_t n_rows
    Py_ssize_t n_best
    int depth
    const float *rough_u
    const float *rough_v
    const double *row_bias
    const double *col_bias
    double offset
    const double *sizes  # for each row, a bound on the sum of a rough score's absolute terms
    const int64_t *seen_starts
    const int64_t *seen_stops
    const int32_t *seen_cols
    int32_t *best_cols
    double *best_scores


cdef inline double find_headroom(
    double size, Py_ssize_t rank, double row_bias, double offset
) noexcept nogil:
    """The most by which a row's exact scores can exceed its rough ones."""
    if not size < FLT_MAX / 2:
        return INFINITY
    # In any order of summation, a dot product of length k is off by at most k * eps / 2 times
    # the sum of its absolute terms. That leaves a factor of two for the rounding of the factors.
    cdef double error = (rank + 3) * (FLT_EPSILON * size + FLT_MIN)
    return row_bias + offset + error + 4 * DBL_EPSILON * (fabs(row_bias) + fabs(offset))


cdef inline Ranking ranking_of(const Batch *batch, Py_ssize_t row) noexcept nogil:
    cdef Ranking best
    best.scores = batch.best_scores + row * batch.n_best
    best.cols = batch.best_cols + row * batch.n_best
    best.size = batch.n_best
    return best


cdef void rank_row_in_tile(
    const floating[:, :] u, const floating[:, :] v, const Batch *batch, Py_ssize_t row,
    float *rough, Py_ssize_t first_col, int n_cols,
) noexcept nogil:
    cdef Ranking best = ranking_of(batch, row)
    cdef Query query
    cdef int64_t entry
    cdef size_t place
    cdef int col, width = (n_cols + LANES - 1) // LANES * LANES
    query.row, query.row_bias, query.offset = row, batch.row_bias[row], batch.offset
    query.col_bias = batch.col_bias
    query.headroom = find_headroom(batch.sizes[row], u.shape[1], query.row_bias, query.offset)
    if not query.headroom < INFINITY:
        memset(rough, 0, n_cols * sizeof(float))
    for col in range(n_cols, width):
        rough[col] = -INFINITY
    for entry in range(batch.seen_starts[row], batch.seen_stops[row]):
        place = <size_t>(batch.seen_cols[entry] - first_col)
        if place < <size_t>n_cols:
            rough[place] = -INFINITY
    sift(u, v, &query, rough, first_col, width, &best)


cdef void rank_rows(
    const floating[:, :] u, const floating[:, :] v, const Batch *batch, Py_ssize_t first_row,
    float *tile,
) noexcept nogil:
    cdef int i, n_cols, n_rows = <int>min(<Py_ssize_t>TILE_ROWS, batch.n_rows - first_row)
    cdef Py_ssize_t first_col = 0
    while first_col < v.shape[0]:
        n_cols = <int>min(<Py_ssize_t>TILE_COLS, v.shape[0] - first_col)
        gemm[float](
            False, True, n_rows, n_cols, batch.depth,
            1, batch.rough_u + first_row * batch.depth, batch.depth,
            batch.rough_v + first_col * batch.depth, batch.depth,
            0, tile, TILE_COLS,
        )
        for i in range(n_rows):
            rank_row_in_tile(u, v, batch, first_row + i, tile + i * TILE_COLS, first_col, n_cols)
        first_col += n_cols
    for i in range(n_rows):
        sort_best_first(ranking_of(batch, first_row + i))


def rank_batch(
    const floating[:, :] u,
    const floating[:, :] v,
    const double[::1] row_bias,
    const double[::1] col_bias,
    double offset,
    const float[:, ::1] rough_u,
    const float[:, ::1] rough_v,
    const double[::1] sizes,
    const int64_t[::1] seen_starts,
    const int64_t[::1] seen_stops,
    const int32_t[::1] seen_cols,
    int32_t[:, ::1] best_cols,
    double[:, ::1] best_scores,
    int n_threads,
):
    """Rank the columns by u . v + row_bias + col_bias + offset, the lower position first in a tie.

    ``best_cols`` and ``best_scores`` must start as -1 and -infinity, which stay where a row runs
    out of columns. Row i skips ``seen_cols[seen_starts[i]:seen_stops[i]]``. The absolute terms of
    ``rough_u[i] . rough_v`` must add up to no more than ``sizes[i]``.
    """
    cdef Py_ssize_t row, block, n_rows = u.shape[0]
    row_counts = {
        row_bias.shape[0], rough_u.shape[0], sizes.shape[0], seen_starts.shape[0],
        seen_stops.shape[0], best_cols.shape[0], best_scores.shape[0],
    }
    if (
        row_counts != {n_rows}
        or {col_bias.shape[0], rough_v.shape[0]} != {v.shape[0]}
        or u.shape[1] != v.shape[1]
        or rough_u.shape[1] != rough_v.shape[1]
        or best_cols.shape[1] != best_scores.shape[1]
        or best_cols.shape[1] < 1
    ):
        raise ValueError("the shapes of the factors, biases and results do not agree")
    for row in range(n_rows):
        if not 0 <= seen_starts[row] <= seen_stops[row] <= seen_cols.shape[0]:
            raise ValueError("a row's range of seen columns lies outside their list")

    cdef Batch batch = Batch(
        n_rows, best_cols.shape[1], <int>rough_u.shape[1], &rough_u[0, 0], &rough_v[0, 0],
        &row_bias[0], &col_bias[0], offset, &sizes[0], &seen_starts[0], &seen_stops[0],
        &seen_cols[0], &best_cols[0, 0], &best_scores[0, 0],
    )
    cdef Py_ssize_t n_blocks = (n_rows + TILE_ROWS - 1) // TILE_ROWS
    n_threads = <int>max(1, min(n_threads, n_blocks))
    cdef float[:, ::1] tiles = np.empty((n_threads, TILE_ROWS * TILE_COLS), np.float32)
    for block in prange(n_blocks, nogil=True, schedule="dynamic", num_threads=n_threads):
        rank_rows(u, v, &batch, block * TILE_ROWS, &tiles[threadid(), 0])


def rank_row(
    const floating[:, :] u, const floating[:, :] v, double row_bias, const double[::1] col_bias,
    double offset, const int32_t[::1] seen_cols, Py_ssize_t n_best,
):
    """As ``rank_batch`` for the one row of ``u``, without float32 copies. Returns the two lists.

    The factors of each row must lie next to each other.
    """
    cdef Py_ssize_t first = 0, rank = u.shape[1], item = sizeof(floating)
    if (u.shape[0], v.shape[1], col_bias.shape[0]) != (1, rank, v.shape[0]) or n_best < 1:
        raise ValueError("the shapes of the factors and biases do not agree")
    if v.strides[0] % item or (rank > 1 and (u.strides[1] != item or v.strides[1] != item)):
        raise ValueError("the factors of a row must be contiguous")
    cols, scores = np.empty(n_best, np.int32), np.empty(n_best)
    cdef int32_t[::1] best_cols = cols
    cdef double[::1] best_scores = scores
    best_cols[:], best_scores[:] = -1, -INFINITY

    cdef int64_t no_entry = 0, n_seen = seen_cols.shape[0]
    cdef double size, squares, u_norm = sqrt(dot(u, u, 0, 0))
    cdef Batch batch = Batch(
        1, n_best, 0, NULL, NULL, &row_bias, &col_bias[0], offset, &size, &no_entry, &n_seen,
        &seen_cols[0], &best_cols[0], &best_scores[0],
    )
    cdef float tile[TILE_COLS]
    cdef hamsi_columns part = hamsi_columns(0, rank, v.strides[0] // item, NULL, NULL)
    cdef int path = choose_path()
    with nogil:
        while first < v.shape[0]:
            part.n_cols = min(<Py_ssize_t>TILE_COLS, v.shape[0] - first)
            part.factors, part.biases = &v[first, 0], &col_bias[first]
            squares = hamsi_score_columns(path, floating is double, &u[0, 0], &part, tile)
            # The second term stands for squares that were too small for float32.
            size = (u_norm + 1) * sqrt(squares + <double>TILE_COLS * rank * FLT_MIN)
            rank_row_in_tile(u, v, &batch, 0, tile, first, <int>part.n_cols)
            first += part.n_cols
        sort_best_first(ranking_of(&batch, 0))
    return cols, scores

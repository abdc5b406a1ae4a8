"""Moves entries into the order of their blocks, and finds the runs in each."""

import numpy as np

from cython.parallel cimport prange
from libc.stdint cimport int32_t, int64_t, uint8_t

ctypedef fused source:
    float
    double

ctypedef fused target:
    float
    double

cdef enum:
    BATCH = 1024
    PIECE = 252
    MAX_ORDER = 64


cdef struct Labels:
    const int32_t *given  # each entry's block, or NULL to look it up in a matrix's grid
    const int32_t *rows
    const int32_t *cols
    const int32_t *row_cell
    const int32_t *col_cell
    const int32_t *cell_block


cdef inline int64_t _label(const Labels *labels, int64_t i) noexcept nogil:
    if labels.given:
        return labels.given[i]
    return labels.cell_block[labels.row_cell[labels.rows[i]] + labels.col_cell[labels.cols[i]]]


cdef const int32_t *_data(const int32_t[::1] array) except NULL:
    return &array[0]


cdef class Bucketer:
    """A stable counting sort by block. Being stable, it gives one result on any threads.

    ``labels`` is each entry's block, or for a matrix a tuple of three tables such that
    ``cell_block[row_cell[row] + col_cell[col]]`` is. The tables save a label array's memory.
    """

    cdef Labels labels
    cdef object arrays
    cdef int64_t n_entries
    cdef int n_parts
    cdef int64_t[:, ::1] cursors
    cdef readonly object block_starts

    def __init__(self, indices, labels, int64_t n_blocks, int n_threads):
        self.arrays, self.n_entries = (indices, labels), len(indices[0])
        self.n_parts = n_threads if self.n_entries > max(8 * n_blocks, 8 * BATCH) else 1
        if isinstance(labels, tuple):
            self.labels = Labels(
                NULL, _data(indices[0]), _data(indices[1]),
                _data(labels[0]), _data(labels[1]), _data(labels[2]),
            )
        else:
            self.labels.given = _data(labels)
        # The spare columns keep two threads' counters out of one cache line.
        self.cursors = counts = np.zeros((self.n_parts, n_blocks + 16), np.int64)
        cdef int part
        for part in prange(self.n_parts, nogil=True, num_threads=self.n_parts):
            self.count(self.labels, part)
        self.block_starts = np.concatenate(([0], np.cumsum(counts.sum(axis=0)[:n_blocks])))
        counts[:] = np.cumsum(counts, axis=0) - counts
        counts[:, :n_blocks] += self.block_starts[:n_blocks]

    cdef inline int64_t edge(self, int part) noexcept nogil:
        return self.n_entries * part // self.n_parts

    cdef void count(self, Labels labels, int part) noexcept nogil:
        cdef int64_t *counts = &self.cursors[part, 0]
        cdef int64_t i
        for i in range(self.edge(part), self.edge(part + 1)):
            counts[_label(&labels, i)] += 1

    def scatter(
        self, indices, positions, out_indices, const source[::1] values, double shift,
        double scale, target[::1] out_values, const double[::1] weights, double weight_scale,
        target[::1] out_weights,
    ):
        """Write ``positions[index]``, ``(value - shift) * scale`` and scaled weights. Call once."""
        cdef Columns columns
        cdef int axis, part
        columns.order = len(indices)
        if columns.order > MAX_ORDER:
            raise ValueError(f"data may have at most {MAX_ORDER} dimensions")
        for axis in range(columns.order):
            columns.index[axis] = _data(indices[axis])
            columns.position[axis] = _data(positions[axis])
            columns.out[axis] = <int32_t *>_data(out_indices[axis])
        columns.shift, columns.scale, columns.weight_scale = shift, scale, weight_scale
        columns.weights = NULL if weights is None else <double *>&weights[0]
        cdef target *moved_weights = NULL if weights is None else &out_weights[0]
        for part in prange(self.n_parts, nogil=True, num_threads=self.n_parts):
            _scatter(self.labels, &self.cursors[part, 0], self.edge(part), self.edge(part + 1),
                     &columns, &values[0], &out_values[0], moved_weights)


cdef struct Columns:
    int order
    const int32_t *index[MAX_ORDER]
    const int32_t *position[MAX_ORDER]
    int32_t *out[MAX_ORDER]
    const double *weights
    double shift, scale, weight_scale


cdef void _scatter(
    Labels labels, int64_t *cursors, int64_t first, int64_t last, const Columns *columns,
    const source *values, target *out_values, target *out_weights,
) noexcept nogil:
    cdef int64_t places[BATCH]
    cdef int64_t i, n, block
    cdef int axis
    cdef double shift = columns.shift, scale = columns.scale
    while first < last:
        n = min(<int64_t>BATCH, last - first)
        for i in range(n):
            block = _label(&labels, first + i)
            places[i] = cursors[block]
            cursors[block] += 1
            out_values[places[i]] = <target>((values[first + i] - shift) * scale)
        for axis in range(columns.order):
            _move_index(n, places, columns.index[axis] + first, columns.position[axis],
                        columns.out[axis])
        if out_weights:
            for i in range(n):
                out_weights[places[i]] = <target>(columns.weights[first + i] * columns.weight_scale)
        first += n


cdef inline void _move_index(
    int64_t n, const int64_t *places, const int32_t *index, const int32_t *position, int32_t *out
) noexcept nogil:
    cdef int64_t i
    for i in range(n):
        out[places[i]] = position[index[i]]


def find_runs(const int32_t[::1] rows, const int64_t[::1] block_starts, int n_threads):
    """Each block's first run, and the row and length of each run of equal rows in a block.

    Runs are also cut after every ``PIECE`` entries of a block, so that a length fits in a byte.
    """
    cdef int64_t n_blocks = block_starts.shape[0] - 1, block
    starts = np.zeros(n_blocks + 1, np.int64)
    cdef int64_t[::1] runs = starts
    for block in prange(n_blocks, nogil=True, num_threads=n_threads, schedule="guided"):
        runs[block + 1] = _block_runs(
            &rows[0], block_starts[block], block_starts[block + 1], NULL, NULL
        )
    np.cumsum(starts, out=starts)
    found = np.empty(runs[n_blocks], np.int32), np.empty(runs[n_blocks], np.uint8)
    cdef int32_t[::1] run_rows = found[0]
    cdef uint8_t[::1] lengths = found[1]
    for block in prange(n_blocks, nogil=True, num_threads=n_threads, schedule="guided"):
        _block_runs(&rows[0], block_starts[block], block_starts[block + 1],
                    &run_rows[0] + runs[block], &lengths[0] + runs[block])
    return starts, *found


cdef int64_t _block_runs(
    const int32_t *rows, int64_t first, int64_t last, int32_t *run_rows, uint8_t *lengths
) noexcept nogil:
    """Count the runs, and list them unless ``run_rows`` is NULL."""
    cdef int64_t count = 0, n
    while first < last:
        n = min(<int64_t>PIECE, last - first)
        if run_rows:
            count += _list_runs(rows + first, n, run_rows + count, lengths + count)
        else:
            count += _count_runs(rows + first, n)
        first += n
    return count


cdef inline int64_t _count_runs(const int32_t *rows, int64_t n) noexcept nogil:
    cdef int64_t i
    cdef int32_t count = 1
    for i in range(1, n):
        count += rows[i] != rows[i - 1]
    return count


cdef inline int64_t _list_runs(
    const int32_t *rows, int64_t n, int32_t *run_rows, uint8_t *lengths
) noexcept nogil:
    cdef int64_t i, run = 0
    # Without a branch, which short runs would mispredict: first each run's end, then its length.
    lengths[0] = 1
    for i in range(1, n):
        run += rows[i] != rows[i - 1]
        lengths[run] = <uint8_t>(i + 1)
    for i in range(run, -1, -1):
        run_rows[i] = rows[lengths[i] - 1]
        lengths[i] -= lengths[i - 1] if i else 0
    return run + 1


def add_weights(const int32_t[::1] index, const target[::1] weights, double[::1] totals):
    """Add each entry's weight, or 1, to the total at its index."""
    cdef int64_t i
    cdef bint weighted = weights is not None
    with nogil:
        for i in range(index.shape[0]):
            totals[index[i]] += weights[i] if weighted else 1


def value_sums(const target[::1] values, const target[::1] weights, double centre, int n_threads):
    """The weighted sums of 1, of value - centre, and of its square."""
    cdef int64_t n = values.shape[0], piece = 64 * BATCH, part
    cdef double[:, ::1] sums = np.empty(((n + piece - 1) // piece, 3))
    cdef const target *all_weights = NULL if weights is None else <target *>&weights[0]
    for part in prange(sums.shape[0], nogil=True, num_threads=n_threads, schedule="static"):
        _sum_values(part * piece, min(n, (part + 1) * piece), &values[0], all_weights, centre,
                    &sums[part, 0])
    return np.sum(sums, axis=0)


cdef void _sum_values(
    int64_t first, int64_t last, const target *values, const target *weights, double centre,
    double *sums,
) noexcept nogil:
    cdef double total = 0, plain = 0, squares = 0, weight, value
    cdef int64_t i
    for i in range(first, last):
        weight, value = weights[i] if weights else 1, values[i] - centre
        total += weight
        plain += weight * value
        squares += weight * value * value
    sums[0], sums[1], sums[2] = total, plain, squares


def rescale_values(target[::1] values, double shift, double scale, int n_threads):
    cdef int64_t i
    for i in prange(values.shape[0], nogil=True, num_threads=n_threads, schedule="static"):
        values[i] = <target>((values[i] - shift) * scale)

"""Loops over all entries or all indices: counting, cutting, labelling and sorting."""

from cython.parallel cimport prange
from libc.stdint cimport int32_t, int64_t

import numpy as np

# Fewer entries than this are counted sooner than a thread is woken.
cdef int64_t THREAD_ENTRIES = 1 << 16


def count_indices(const int32_t[::1] index, int64_t size, int n_threads):
    """How often each of 0 to ``size`` - 1 occurs. Any other value is an error."""
    cdef int64_t n = index.shape[0], strays = 0
    cdef int part
    # Each thread has a tally of its own, which pays only if the entries outnumber its cells.
    n_threads = max(1, min(<int64_t>n_threads, n // max(THREAD_ENTRIES, 4 * size)))
    tallies = np.zeros((n_threads, size), np.int64)
    cdef int64_t[:, ::1] tally = tallies
    for part in prange(n_threads, nogil=True, num_threads=n_threads):
        strays += add_counts(
            &index[0], n * part // n_threads, n * (part + 1) // n_threads, &tally[part, 0], size
        )
    if strays:
        raise ValueError(f"an index lies outside 0 to {size - 1}")
    return tallies[0] if n_threads == 1 else tallies.sum(axis=0)


cdef int add_counts(
    const int32_t *index, int64_t start, int64_t stop, int64_t *tally, int64_t size
) noexcept nogil:
    """Add the indices from ``start`` to ``stop`` to a tally. Return 1 if one is out of range."""
    cdef int64_t end
    cdef int32_t value
    while start < stop:
        value = index[start]
        if value < 0 or value >= size:
            return 1
        # Equal neighbours are counted together, or each increment would wait for the one before.
        end = start + 1
        while end < stop and index[end] == value:
            end += 1
        tally[value] += end - start
        start = end
    return 0


def balanced_intervals(const int64_t[::1] counts, int n_intervals):
    """The interval of each index, such that the intervals hold about equally many entries.

    An interval closes once it holds its share of the entries. The index that would take it past
    that share opens the next interval instead, if this one is then strictly nearer its share and
    not empty.
    """
    cdef int64_t i, share, held = 0
    cdef int32_t current = 0, last = n_intervals - 1
    if n_intervals < 1:
        raise ValueError(f"there must be at least one interval, not {n_intervals}")
    intervals = np.empty(counts.shape[0], np.int32)
    cdef int32_t[::1] interval = intervals
    share = (np.sum(counts) + last) // n_intervals
    with nogil:
        for i in range(counts.shape[0]):
            if current < last and held > 0 and share - held < held + counts[i] - share:
                current += 1
                held = 0
            interval[i] = current
            held += counts[i]
    return intervals


def label_cells(indices, intervals, cell_block, int n_threads):
    """``cell_block[intervals[0][indices[0]], intervals[1][indices[1]], ...]``, in one array."""
    cdef const int32_t[::1] index, interval, block = cell_block.ravel()
    cdef int64_t i, n = len(indices[0]), strays = 0
    cdef int32_t side
    labels = np.zeros(n, np.int32)
    cdef int32_t[::1] label = labels
    n_threads = max(1, min(<int64_t>n_threads, n // THREAD_ENTRIES))
    for index, interval, side in zip(indices, intervals, cell_block.shape, strict=True):
        if index.shape[0] != n:
            raise ValueError("the arrays of indices differ in length")
        for i in prange(n, nogil=True, schedule="static", num_threads=n_threads):
            if 0 <= index[i] < interval.shape[0]:
                label[i] = label[i] * side + interval[index[i]]
            else:
                strays += 1
    if strays:
        raise ValueError("an index lies outside the shape")
    for i in prange(n, nogil=True, schedule="static", num_threads=n_threads):
        label[i] = block[label[i]]
    return labels


def spread_over_blocks(
    const int32_t[::1] phase, const int64_t[::1] sizes, const int64_t[::1] phase_starts
):
    """The block of each term, given its phase. A phase's terms are cut in order into equal blocks.

    ``sizes`` has the number of terms in each phase.
    """
    cdef int64_t i, p, n_blocks
    cdef int64_t[::1] seen = np.zeros(sizes.shape[0], np.int64)
    labels = np.empty(phase.shape[0], np.int32)
    cdef int32_t[::1] label = labels
    with nogil:
        for i in range(phase.shape[0]):
            p = phase[i]
            n_blocks = phase_starts[p + 1] - phase_starts[p]
            label[i] = <int32_t>(phase_starts[p] + seen[p] * n_blocks // sizes[p])
            seen[p] += 1
    return labels


def order_by_block(const int32_t[::1] labels, int64_t n_blocks):
    """The stable order that sorts the terms by block, and where each block starts in it."""
    cdef int64_t i
    block_starts = np.zeros(n_blocks + 1, np.int64)
    np.cumsum(count_indices(labels, n_blocks, 1), out=block_starts[1:])
    order = np.empty(labels.shape[0], np.int64)
    cdef int64_t[::1] slot = block_starts.copy(), term = order
    with nogil:
        for i in range(labels.shape[0]):
            term[slot[labels[i]]] = i
            slot[labels[i]] += 1
    return order, block_starts

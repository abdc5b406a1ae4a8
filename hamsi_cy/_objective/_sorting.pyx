"""Sorts each block by index and then by value, so that the input's order leaves no trace."""

from cython cimport floating
from cython.parallel cimport prange
from libc.stdint cimport int32_t, int64_t
from libc.stdlib cimport free, malloc, qsort
from libc.string cimport memcpy, memset

cdef enum:
    DIGIT_BITS = 11
    MAX_ORDER = 64

ctypedef fused item:
    int32_t
    float
    double


cdef struct Keys:
    int order
    int64_t n
    int32_t *index[MAX_ORDER]


def sort_blocks(
    indices, floating[::1] values, floating[::1] weights, const int64_t[::1] block_starts,
    int n_threads,
):
    """Sort in place, and return how many entries repeat the cell of an earlier one."""
    cdef Keys keys
    cdef int32_t[::1] index
    cdef int64_t block, repeats = 0, failures = 0, found
    cdef floating *all_weights = NULL if weights is None else &weights[0]
    keys.order = min(len(indices), MAX_ORDER)
    for axis in range(keys.order):
        index = indices[axis]
        keys.index[axis] = &index[0]
    for block in prange(
        block_starts.shape[0] - 1, nogil=True, num_threads=n_threads, schedule="guided"
    ):
        found = _sort_block(keys, block_starts[block], block_starts[block + 1], &values[0],
                            all_weights)
        repeats += found
        failures += found < 0
    if failures:
        raise MemoryError("not enough memory to sort the entries")
    return repeats


cdef int64_t _sort_block(
    Keys keys, int64_t first, int64_t last, floating *values, floating *weights
) noexcept nogil:
    cdef int axis, unsorted = 0
    cdef int64_t repeats = 0
    keys.n = last - first
    for axis in range(keys.order):
        keys.index[axis] += first
    values += first
    weights = weights + first if weights else NULL

    # Most input is in order already, or would be but for the leading axis.
    while unsorted < keys.order and not _in_order(&keys, unsorted, &repeats):
        unsorted += 1
    if unsorted:
        if not _radix_sort(&keys, unsorted, values, weights):
            return -1
        _in_order(&keys, 0, &repeats)
    if repeats and not _sort_repeats(&keys, values, weights):
        return -1
    return repeats


cdef bint _in_order(const Keys *keys, int first_axis, int64_t *ties) noexcept nogil:
    """Whether the axes from ``first_axis`` on are sorted, and if so how many entries tie."""
    cdef char signs[1024]  # of each entry against the one before: 1, 0 or 2 for out of order
    cdef int64_t start = 1, n, i
    cdef const int32_t *index
    cdef int axis, zeros, falls
    ties[0] = 0
    while start < keys.n:
        n = min(<int64_t>1024, keys.n - start)
        memset(signs, 0, n)
        for axis in range(keys.order - 1, first_axis - 1, -1):
            index = keys.index[axis] + start
            for i in range(n):
                signs[i] = (
                    (index[i] > index[i - 1]) | (index[i] < index[i - 1]) << 1
                    | signs[i] & -(index[i] == index[i - 1])
                )
        zeros = falls = 0
        for i in range(n):
            zeros += signs[i] == 0
            falls += signs[i] == 2
        if falls:
            return False
        ties[0] += zeros
        start += n
    return True


cdef bint _radix_sort(
    const Keys *keys, int n_axes, floating *values, floating *weights
) noexcept nogil:
    """Sort stably by the first ``n_axes`` axes. False if memory is short."""
    cdef int64_t n = keys.n, i
    cdef int64_t *room = <int64_t *>malloc(2 * n * sizeof(int64_t))
    cdef int64_t *orders[2]
    cdef int axis
    if room == NULL:
        return False
    orders[0], orders[1] = room, room + n
    for i in range(n):
        room[i] = i
    for axis in range(n_axes - 1, -1, -1):
        _sort_axis(keys.index[axis], n, orders)
    for axis in range(keys.order):
        _permute(keys.index[axis], n, orders[0], <int32_t *>orders[1])
    _permute(values, n, orders[0], <floating *>orders[1])
    if weights:
        _permute(weights, n, orders[0], <floating *>orders[1])
    free(room)
    return True


cdef void _sort_axis(const int32_t *index, int64_t n, int64_t **orders) noexcept nogil:
    """Refine the permutation in orders[0], with orders[1] as room, a digit at a time."""
    cdef int64_t cursors[1 << DIGIT_BITS]
    cdef int32_t low = index[0], high = index[0], mask = (1 << DIGIT_BITS) - 1, digit
    cdef int64_t i, total, entry
    cdef int shift = 0, n_digits
    for i in range(n):
        low, high = min(low, index[i]), max(high, index[i])
    while shift < 32 and (high - low) >> shift:
        n_digits = min(mask, (high - low) >> shift) + 1
        memset(cursors, 0, n_digits * sizeof(int64_t))
        for i in range(n):
            cursors[(index[i] - low) >> shift & mask] += 1
        total = 0
        for digit in range(n_digits):
            cursors[digit], total = total, total + cursors[digit]
        for i in range(n):
            entry = orders[0][i]
            digit = (index[entry] - low) >> shift & mask
            orders[1][cursors[digit]] = entry
            cursors[digit] += 1
        orders[0], orders[1] = orders[1], orders[0]
        shift += DIGIT_BITS


cdef void _permute(item *items, int64_t n, const int64_t *order, item *room) noexcept nogil:
    cdef int64_t i
    for i in range(n):
        room[i] = items[order[i]]
    memcpy(items, room, n * sizeof(item))


cdef bint _sort_repeats(const Keys *keys, floating *values, floating *weights) noexcept nogil:
    """Order the entries of each repeated cell by value and weight. False if memory is short."""
    cdef double *pairs = <double *>malloc(2 * keys.n * sizeof(double))
    cdef int64_t first = 0, last, i
    if pairs == NULL:
        return False
    while first < keys.n:
        last = first + 1
        while last < keys.n and _same_cell(keys, first, last):
            last += 1
        if last - first > 1:
            for i in range(first, last):
                pairs[2 * i], pairs[2 * i + 1] = values[i], weights[i] if weights else 1
            qsort(pairs + 2 * first, last - first, 2 * sizeof(double), _compare_pairs)
            for i in range(first, last):
                values[i] = <floating>pairs[2 * i]
                if weights:
                    weights[i] = <floating>pairs[2 * i + 1]
        first = last
    free(pairs)
    return True


cdef inline bint _same_cell(const Keys *keys, int64_t a, int64_t b) noexcept nogil:
    cdef int axis
    for axis in range(keys.order):
        if keys.index[axis][a] != keys.index[axis][b]:
            return False
    return True


cdef int _compare_pairs(const void *first, const void *second) noexcept nogil:
    cdef const double *a = <const double *>first
    cdef const double *b = <const double *>second
    cdef int part = a[0] == b[0]
    return (a[part] > b[part]) - (a[part] < b[part])

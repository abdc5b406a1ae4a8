"""A checksum of cells. It is a sum, so their order and who holds which leave no trace."""

from cython cimport floating
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.string cimport memcpy


cdef inline uint64_t _mix(uint64_t bits) noexcept nogil:
    """The output function of SplitMix64. Checkpoints hold these sums, so it must never change."""
    bits += 0x9E3779B97F4A7C15ULL
    bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9ULL
    bits = (bits ^ bits >> 27) * 0x94D049BB133111EBULL
    return bits ^ bits >> 31


cdef inline uint64_t _bits(double number) noexcept nogil:
    cdef uint64_t bits = 0
    if number != 0:
        memcpy(&bits, &number, 8)
    return bits


def digest_cells(
    const int32_t[::1] rows, const int32_t[::1] cols, const floating[::1] values,
    const double[::1] weights, int64_t first_row, bint zeros_count,
):
    """``first_row`` is added to each row. None stands for weights of 1."""
    cdef int64_t n = values.shape[0], i
    cdef bint weighted = weights is not None
    cdef uint64_t total = 0, cell
    if rows.shape[0] != n or cols.shape[0] != n or (weighted and weights.shape[0] != n):
        raise ValueError("the cells' arrays differ in length")
    with nogil:
        for i in range(n):
            if zeros_count or values[i] != 0:
                cell = _mix(<uint64_t>(first_row + rows[i]) << 32 | <uint64_t>cols[i])
                total += _mix(_mix(cell ^ _bits(values[i])) ^ _bits(weights[i] if weighted else 1))
    return total

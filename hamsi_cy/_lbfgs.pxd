from libc.stdint cimport int64_t

from ._native.geometry cimport Box, Metric


cdef struct Ring:
    int64_t size
    int64_t chunk  # the length of the pieces that threads take
    int64_t n_chunks
    int capacity
    int count  # pairs held
    int filled  # slots that hold finite numbers: the pairs, and at most one zeroed slot
    int next_slot
    int n_threads
    bint is_double
    void *s  # (capacity, size)
    void *y
    double *products  # s_i . y_j by slot, wherever pair i is no newer than pair j
    double *partial  # each chunk's share of some dot products
    double *totals  # the last pass's dot products
    double *small  # room for three vectors of a number a slot
    void (*share)(void *owner) noexcept nogil  # adds other processes' ``totals``, unless NULL
    void *owner
    char *scratch
    void *allocation
    Metric metric
    Box box


cdef struct Curvature:
    double sy
    double ypy


# ``size`` must be below 2**31. ``storage`` has room for 2 * capacity * size numbers, or is NULL.
cdef Ring *ring_new(
    int64_t size, int64_t width, int capacity, bint is_double, int n_threads, void *storage
) noexcept nogil
cdef void ring_free(Ring *ring) noexcept nogil
cdef Curvature ring_pair(
    Ring *ring, const void *x, const void *x_old, const void *g, const void *g_old, bint store
) noexcept nogil
cdef double ring_step(
    Ring *ring, const void *x, const void *g, double length, double sigma, bint use_pairs, void *out
) noexcept nogil

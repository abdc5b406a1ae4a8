"""The public Cython API. cython_api.pxd describes it, and this file checks its arguments."""

from libc.math cimport isfinite
from libc.stdint cimport INT32_MAX, int32_t
from libc.stdlib cimport free, malloc

from ._kernels cimport Triples, add_gradient_of_triples
from ._lbfgs cimport Curvature, Ring, ring_free, ring_new, ring_pair, ring_step

from ._runtime._isa import choose_path

cdef enum:
    MAX_MEMORY = 256

cdef int path = choose_path()


cdef struct Estimate:
    Ring *ring
    double sigma


cdef int lbfgs_create(Py_ssize_t size, int memory, lbfgs **out) noexcept nogil:
    if out == NULL:
        return HAMSI_BAD_ARGUMENT
    out[0] = NULL
    if not (0 < size <= INT32_MAX and 0 < memory <= MAX_MEMORY):
        return HAMSI_BAD_ARGUMENT
    cdef Estimate *estimate = <Estimate *>malloc(sizeof(Estimate))
    if estimate == NULL:
        return HAMSI_NO_MEMORY
    estimate.ring, estimate.sigma = ring_new(size, 1, memory, True, 1, NULL), 1
    if estimate.ring == NULL:
        free(estimate)
        return HAMSI_NO_MEMORY
    out[0] = <lbfgs *>estimate
    return HAMSI_OK


cdef int lbfgs_push(lbfgs *estimate, const double *s, const double *y) noexcept nogil:
    if estimate == NULL or s == NULL or y == NULL:
        return HAMSI_BAD_ARGUMENT
    cdef Estimate *held = <Estimate *>estimate
    # Measured before it is stored, because storing overwrites the oldest pair.
    cdef Curvature found = ring_pair(held.ring, s, NULL, y, NULL, False)
    cdef double sigma = found.sy / found.ypy
    if not (sigma > 0 and isfinite(sigma + found.sy + found.ypy)):
        return HAMSI_BAD_CURVATURE
    ring_pair(held.ring, s, NULL, y, NULL, True)
    held.sigma = sigma
    return HAMSI_OK


cdef int lbfgs_apply(lbfgs *estimate, const double *g, double *out) noexcept nogil:
    if estimate == NULL or g == NULL or out == NULL:
        return HAMSI_BAD_ARGUMENT
    cdef Estimate *held = <Estimate *>estimate
    ring_step(held.ring, NULL, g, -1, held.sigma, True, out)
    return HAMSI_OK


cdef void lbfgs_free(lbfgs *estimate) noexcept nogil:
    if estimate != NULL:
        ring_free((<Estimate *>estimate).ring)
        free(estimate)


cdef bint _within(const int32_t *index, Py_ssize_t n, Py_ssize_t size) noexcept nogil:
    cdef int32_t low = 0, high = -1
    cdef Py_ssize_t i
    for i in range(n):
        low, high = min(low, index[i]), max(high, index[i])
    return low == 0 and high < size


cdef int _matrix_gradient(
    Triples entries, Py_ssize_t n_rows, Py_ssize_t n_cols, Py_ssize_t rank, const void *u,
    const void *v, void *grad_u, void *grad_v, double *value,
) noexcept nogil:
    if entries.size < 0 or n_rows < 1 or n_cols < 1 or rank < 1:
        return HAMSI_BAD_ARGUMENT
    if u == NULL or v == NULL or grad_u == NULL or grad_v == NULL or value == NULL:
        return HAMSI_BAD_ARGUMENT
    if entries.size and (entries.rows == NULL or entries.cols == NULL or entries.values == NULL):
        return HAMSI_BAD_ARGUMENT
    if not _within(entries.rows, entries.size, n_rows):
        return HAMSI_BAD_INDEX
    if not _within(entries.cols, entries.size, n_cols):
        return HAMSI_BAD_INDEX
    value[0] = add_gradient_of_triples(path, entries, rank, u, v, grad_u, grad_v) / 2
    return HAMSI_OK


cdef int matrix_gradient_f32(
    Py_ssize_t n_entries, const int *rows, const int *cols, const float *values,
    const float *weights, Py_ssize_t n_rows, Py_ssize_t n_cols, Py_ssize_t rank, const float *u,
    const float *v, float *grad_u, float *grad_v, double *value,
) noexcept nogil:
    cdef Triples entries = Triples(
        n_entries, <const int32_t *>rows, <const int32_t *>cols, values, weights, False
    )
    return _matrix_gradient(entries, n_rows, n_cols, rank, u, v, grad_u, grad_v, value)


cdef int matrix_gradient_f64(
    Py_ssize_t n_entries, const int *rows, const int *cols, const double *values,
    const double *weights, Py_ssize_t n_rows, Py_ssize_t n_cols, Py_ssize_t rank, const double *u,
    const double *v, double *grad_u, double *grad_v, double *value,
) noexcept nogil:
    cdef Triples entries = Triples(
        n_entries, <const int32_t *>rows, <const int32_t *>cols, values, weights, True
    )
    return _matrix_gradient(entries, n_rows, n_cols, rank, u, v, grad_u, grad_v, value)

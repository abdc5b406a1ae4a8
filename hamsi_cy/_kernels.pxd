from libc.stdint cimport int32_t, int64_t

cdef extern from "_native/simd/loss.h" nogil:
    enum:
        HAMSI_SQUARED

    ctypedef struct hamsi_loss:
        int kind
        double parameter, offset, gain

    ctypedef struct hamsi_misfit:
        double deviance, squared_error, scatter, outliers


cdef inline hamsi_loss formula_of(loss):
    return hamsi_loss(loss.case, loss.parameter, loss.offset, loss.gain)


ctypedef double (*block_task)(void *context, int64_t block) noexcept nogil

cdef double run_phases(
    block_task task, void *context, const int64_t[::1] phases, const int64_t[::1] phase_starts,
    const int64_t[::1] block_starts, int n_threads,
) except? -1

cdef object run_misfits(
    block_task task, void *context, hamsi_misfit **misfits, int kind, phases, blocks, int n_threads
)

cdef const void *address(array, dtype, int64_t size) except? NULL


cdef struct Triples:
    int64_t size
    const int32_t *rows
    const int32_t *cols
    const void *values
    const void *weights  # or NULL
    bint is_double


cdef double add_gradient_of_triples(
    int path, Triples entries, int64_t width, const void *u, const void *v, void *grad_u,
    void *grad_v,
) noexcept nogil

# BLAS for row-major arrays in either precision. Callers keep every size below 2**31.

from cython cimport floating


cdef double dot(int n, const floating *x, const floating *y) noexcept nogil

# y = alpha op(A) x + beta y, where A has the shape (rows, cols).
cdef void gemv(
    bint transpose, int rows, int cols, floating alpha, const floating *a, int stride,
    const floating *x, floating beta, floating *y,
) noexcept nogil

# C = alpha op(A) op(B) + beta C, where C has the shape (rows, cols).
cdef void gemm(
    bint transpose_a, bint transpose_b, int rows, int cols, int inner, floating alpha,
    const floating *a, int a_stride, const floating *b, int b_stride,
    floating beta, floating *c, int c_stride,
) noexcept nogil

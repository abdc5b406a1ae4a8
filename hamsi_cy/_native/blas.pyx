"""Calls ``scipy.linalg.cython_blas``. Layout and integer type are handled here alone.

From SciPy 1.18 its integers have 32 or 64 bits, depending on how SciPy was built. A cimport would
tie our build to one of the two, and pip builds against another SciPy than the one installed. So
the functions are looked up at import, and their signatures give the width.

BLAS is column-major, so it sees each of our row-major arrays as its transpose. Hence gemv flips
the transposition, and gemm computes C' = op(B)' op(A)'.

Every call but the dot product borrows one of OpenBLAS's buffers, of which there are only so many.
It therefore takes a seat first: see ``_runtime/_seats.pyx``.
"""

import re

from scipy.linalg import cython_blas

from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer
from cython cimport floating
from libc.stdint cimport int32_t, int64_t

from .._runtime._seats cimport leave_seat, take_seat


cdef union Integer:
    int32_t narrow
    int64_t wide

ctypedef float (*Sdot)(Integer *, const void *, Integer *, const void *, Integer *) noexcept nogil
ctypedef double (*Ddot)(Integer *, const void *, Integer *, const void *, Integer *) noexcept nogil
ctypedef void (*Gemv)(
    char *, Integer *, Integer *, void *, const void *, Integer *, const void *, Integer *,
    void *, void *, Integer *,
) noexcept nogil
ctypedef void (*Gemm)(
    char *, char *, Integer *, Integer *, Integer *, void *, const void *, Integer *,
    const void *, Integer *, void *, void *, Integer *,
) noexcept nogil

# i is an integer, and r a real number.
SIGNATURES = {
    "dot": "{r} ({i} *, {r} *, {i} *, {r} *, {i} *)",
    "gemv": "void (char *, {i} *, {i} *, {r} *, {r} *, {i} *, {r} *, {i} *, {r} *, {r} *, {i} *)",
    "gemm": (
        "void (char *, char *, {i} *, {i} *, {i} *, {r} *, {r} *, {i} *, {r} *, {i} *, {r} *, "
        "{r} *, {i} *)"
    ),
}


cdef str signature(str name):
    """With SciPy's own names for the real types, s and d, in place of the mangled ones."""
    cdef bytes mangled = PyCapsule_GetName(cython_blas.__pyx_capi__[name])
    return re.sub(r"\w+cython_blas_", "", mangled.decode())


cdef bint is_wide = "int64_t" in signature("ddot")


cdef void *find(str name) except NULL:
    expected = SIGNATURES[name[1:]].format(r=name[0], i="int64_t" if is_wide else "int")
    if signature(name) != expected:
        raise ImportError(
            f"this SciPy declares the BLAS function {name} as {signature(name)!r}, which hamsi_cy "
            "cannot call; install a newer hamsi_cy, or an older SciPy"
        )
    capsule = cython_blas.__pyx_capi__[name]
    return PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule))


cdef Sdot sdot = <Sdot>find("sdot")
cdef Ddot ddot = <Ddot>find("ddot")
cdef Gemv sgemv = <Gemv>find("sgemv"), dgemv = <Gemv>find("dgemv")
cdef Gemm sgemm = <Gemm>find("sgemm"), dgemm = <Gemm>find("dgemm")


cdef inline Integer integer(int value) noexcept nogil:
    cdef Integer result
    if is_wide:
        result.wide = value
    else:
        result.narrow = value
    return result


cdef double dot(int n, const floating *x, const floating *y) noexcept nogil:
    cdef Integer size = integer(n), one = integer(1)
    if floating is float:
        return sdot(&size, x, &one, y, &one)
    else:
        return ddot(&size, x, &one, y, &one)


cdef void gemv(
    bint transpose, int rows, int cols, floating alpha, const floating *a, int stride,
    const floating *x, floating beta, floating *y,
) noexcept nogil:
    cdef Gemv product = sgemv if floating is float else dgemv
    cdef Integer m = integer(cols), n = integer(rows), lda = integer(stride), one = integer(1)
    cdef char op = b"N" if transpose else b"T"
    cdef int seat = take_seat()
    product(&op, &m, &n, &alpha, a, &lda, x, &one, &beta, y, &one)
    leave_seat(seat)


cdef void gemm(
    bint transpose_a, bint transpose_b, int rows, int cols, int inner, floating alpha,
    const floating *a, int a_stride, const floating *b, int b_stride,
    floating beta, floating *c, int c_stride,
) noexcept nogil:
    cdef Gemm product = sgemm if floating is float else dgemm
    cdef Integer m = integer(cols), n = integer(rows), k = integer(inner)
    cdef Integer lda = integer(a_stride), ldb = integer(b_stride), ldc = integer(c_stride)
    cdef char op_a = b"T" if transpose_a else b"N"
    cdef char op_b = b"T" if transpose_b else b"N"
    cdef int seat = take_seat()
    product(&op_b, &op_a, &m, &n, &k, &alpha, b, &ldb, a, &lda, &beta, c, &ldc)
    leave_seat(seat)

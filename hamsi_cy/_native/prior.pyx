"""The sums and the gradient of a Gaussian prior on one side's factors.

The rows are padded to whole vectors. ``counts`` has the weight of each row's entries. ``basis`` has
a row of covariates for each row, on which the prior's mean may depend. ``simd/prior.h`` has the
penalty. No result depends on the threads.
"""

import numpy as np

from cython.parallel cimport prange
from libc.stdint cimport int64_t

from .._kernels cimport address

from .._runtime._isa import padded_width, path_for_rows

cdef extern from "_native/simd/prior.h" nogil:
    ctypedef struct hamsi_prior_rows:
        int64_t width
        int64_t basis_size
        const void *factors
        const void *counts
        const void *basis
        const void *weights

    ctypedef struct hamsi_prior_costs:
        const void *per_entry
        const void *flat
        const void *forces
        int add

    enum:
        HAMSI_SQUARE_SUMS

    void hamsi_prior_sums(
        int path, int is_double, const hamsi_prior_rows *rows, int64_t first, int64_t last,
        const void *centre, double *sums,
    )
    void hamsi_prior_pull(
        int path, int is_double, const hamsi_prior_rows *rows, int64_t first, int64_t last,
        const hamsi_prior_costs *costs, void *out,
    )

cdef enum:
    PIECE_ROWS = 128  # summed in the factors' precision, and the pieces in float64
    GROUP_ROWS = 512  # the least that is worth a thread
    MAX_GROUPS = 128  # each group has sums of its own, which are added in order


cdef hamsi_prior_rows _rows(x, counts, weights, basis) except *:
    n_rows, width = x.shape
    if x.dtype.char not in "fd" or padded_width(width, x.itemsize, True) != width:
        raise ValueError("expected rows of whole vectors")
    size = 0 if basis is None else basis.shape[1]
    return hamsi_prior_rows(
        width, size, address(x, x.dtype, x.size), address(counts, x.dtype, n_rows),
        address(basis, x.dtype, n_rows * size), address(weights, x.dtype, n_rows),
    )


def square_sums(x, counts, int n_threads):
    """For each column, the sum of count * x**2 and the sum of x**2, in float64."""
    return prior_sums(x, counts, None, None, None, n_threads)[:2]


def prior_sums(x, counts, weights, centre, basis, int n_threads):
    """Sums over the rows, in float64, with y = x - centre.

    The result's rows are the sums of count * x**2, x**2, weight * x**2 and y**2, and then basis' y.
    None stands for weights of 1, a centre of 0 and a basis without columns.
    """
    cdef hamsi_prior_rows rows = _rows(x, counts, weights, basis)
    cdef const void *middle = address(centre, x.dtype, rows.width)
    cdef int64_t n_rows = len(x), group, piece, first, last
    cdef int64_t length = max(<int64_t>GROUP_ROWS, (n_rows + MAX_GROUPS - 1) // MAX_GROUPS)
    cdef int64_t n_groups = (n_rows + length - 1) // length
    cdef int path = path_for_rows(rows.width * x.itemsize), is_double = x.itemsize == 8
    # The spare row keeps two threads out of one cache line.
    cdef double[:, :, ::1] sums = np.zeros(
        (n_groups, HAMSI_SQUARE_SUMS + rows.basis_size + 1, rows.width)
    )
    for group in prange(n_groups, nogil=True, num_threads=n_threads if n_groups > 1 else 1,
                        schedule="static"):
        last = min((group + 1) * length, n_rows)
        for piece in range((last - group * length + PIECE_ROWS - 1) // PIECE_ROWS):
            first = group * length + piece * PIECE_ROWS
            hamsi_prior_sums(path, is_double, &rows, first, min(first + PIECE_ROWS, last), middle,
                             &sums[group, 0, 0])
    return np.add.reduce(sums.base)[:HAMSI_SQUARE_SUMS + rows.basis_size]


def prior_gradient(x, counts, shares, per_entry, flat, basis, forces, out, bint add, int n_threads):
    """Set ``out`` to share * ((count * per_entry + flat) * x - basis @ forces), or add that.

    None stands for shares of 1, and for a basis without columns.
    """
    cdef hamsi_prior_rows rows = _rows(x, counts, shares, basis)
    cdef hamsi_prior_costs costs = hamsi_prior_costs(
        address(per_entry, x.dtype, rows.width), address(flat, x.dtype, rows.width),
        address(None if basis is None else np.asarray(forces), x.dtype,
                rows.basis_size * rows.width),
        add,
    )
    cdef void *slopes = <void *>address(out, x.dtype, x.size)
    cdef int64_t n_rows = len(x), piece
    cdef int path = path_for_rows(rows.width * x.itemsize), is_double = x.itemsize == 8
    for piece in prange((n_rows + PIECE_ROWS - 1) // PIECE_ROWS, nogil=True,
                        num_threads=n_threads if n_rows > GROUP_ROWS else 1, schedule="static"):
        hamsi_prior_pull(path, is_double, &rows, piece * PIECE_ROWS,
                         min((piece + 1) * PIECE_ROWS, n_rows), &costs, slopes)

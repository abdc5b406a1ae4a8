"""Alternating least squares on clicks: improves one side's factors while the other's are fixed.

The model is that of Hu, Koren and Volinsky (2008). Each row takes a few conjugate-gradient steps
on its own least-squares problem, as in Takács, Pilászy and Tikk (2011). No result depends on the
threads.
"""

import numpy as np

from cython cimport floating
from cython.parallel cimport prange, threadid
from libc.stdint cimport int32_t, int64_t

from .._runtime._isa import choose_path
from .passes import transform_rows

cdef extern from "_native/simd/clicks.h" nogil:
    enum:
        HAMSI_CLICK_WORK

    ctypedef struct hamsi_click_row:
        int64_t n_clicks
        int64_t n_readable
        const int32_t *cols
        const void *confidences
        double weight
        double ridge

    ctypedef struct hamsi_click_side:
        int64_t width
        int64_t n_steps
        const void *factors
        const void *spectrum
        const void *usual

    double hamsi_improve_row(
        int path, int is_double, const hamsi_click_row *row, const hamsi_click_side *side, void *u,
        void *work,
    )

cdef enum:
    PIECE_ROWS = 32  # a thread takes so few at a time because rows differ greatly in their clicks


def improve_rows(
    const int64_t[::1] starts, const int32_t[::1] cols, const floating[::1] confidences,
    const double[::1] weights, const double[::1] ridges, const floating[:, ::1] factors,
    const floating[::1] spectrum, const floating[::1] usual, floating[:, ::1] x, int n_steps,
    int n_threads,
):
    """Take ``n_steps`` steps on each row of x. ``simd/clicks.h`` has the objective and its names.

    ``starts``, ``cols`` and ``confidences`` are the clicks as a CSR matrix, and ``factors`` is the
    other side. Returns the sum of the rows' objectives after the steps.
    """
    cdef int64_t n_rows = x.shape[0], width = x.shape[1], row
    cdef int path = choose_path(), threads = n_threads if n_rows > 2 * PIECE_ROWS else 1
    cdef hamsi_click_side side = hamsi_click_side(
        width, n_steps, &factors[0, 0], &spectrum[0], &usual[0]
    )
    dtype = np.float32 if floating is float else np.float64
    # The spare numbers keep two threads out of one cache line.
    cdef floating[:, ::1] work = np.empty((threads, HAMSI_CLICK_WORK * width + 32), dtype)
    cdef double[::1] values = np.empty(n_rows)
    for row in prange(n_rows, nogil=True, num_threads=threads, schedule="dynamic",
                      chunksize=PIECE_ROWS):
        values[row] = _improve(
            path, &starts[row], starts[n_rows], &cols[0], &confidences[0], weights[row],
            ridges[row], &side, &x[row, 0], &work[threadid(), 0],
        )
    return float(np.sum(values))


cdef inline double _improve(
    int path, const int64_t *edges, int64_t end, const int32_t *cols, const floating *confidences,
    double weight, double ridge, const hamsi_click_side *side, floating *u, floating *work,
) noexcept nogil:
    cdef hamsi_click_row row = hamsi_click_row(
        edges[1] - edges[0], end - edges[0], cols + edges[0], confidences + edges[0], weight, ridge
    )
    return hamsi_improve_row(path, floating is double, &row, side, u, work)


def change_basis(sides, matrices, int n_threads):
    """Multiply each side by its matrix.

    This is compiled so that Ctrl-C cannot leave one side in the new basis and one in the old.
    """
    for rows, matrix in zip(sides, matrices):
        transform_rows(rows, matrix, n_threads)

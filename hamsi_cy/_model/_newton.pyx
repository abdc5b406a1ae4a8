"""Newton's method for many rows against fixed columns, under any loss but the squared one.

With s = baseline + D z the scores of its entries, a row minimises their loss plus

    sum_k ridge[k] z_k^2 / 2 + (l1[k] - pulls[k]) z_k - shape[k] log(z_k),

with z_k >= 0 where bounded[k]. Each step minimises the quadratic model under those bounds, and
then backtracks until the objective falls enough (Armijo, 1966).
"""

import numpy as np

from cython.parallel cimport prange, threadid
from libc.math cimport INFINITY, fabs, log
from libc.stdint cimport int32_t, int64_t, uint8_t
from libc.string cimport memcpy, memset

from .._kernels cimport address, formula_of, hamsi_loss
from .._native.blas cimport gemm, gemv
from ._quadratics cimport (
    Work, check_entries, lay_out, prepare_smooth, solve_active_set, solve_smooth, work_size
)

from .._runtime import aligned_empty
from .._runtime._isa import choose_path

cdef extern from "_native/simd/judge.h" nogil:
    double hamsi_judge(
        int path, const hamsi_loss *loss, int64_t n, double *scores, const double *values,
        const double *weights, double *curvatures,
    )

cdef enum:
    PANEL = 128  # entries added to a Hessian at a time
    MAX_STEPS = 200  # without a penalty the minimum may lie at infinity
    MAX_TRIALS = 40  # of a step's length, which by then is below the rounding of z
    WARM_STEPS = 12  # multiplicative updates, which cost far less than Newton steps

# The last step is the one whose predicted gain is below this share of the largest. Convergence is
# quadratic, so the gain that is left after it is about the square of that.
cdef double SETTLED = 1e-9
cdef double SUFFICIENT_FALL = 1e-4  # the customary share of the predicted gain in Armijo's rule
cdef double DAMPING = 1e-9  # of the Hessian's diagonal, for rows with fewer entries than factors


cdef struct Shared:
    int path, size
    hamsi_loss loss
    bint any_bounded, all_bounded
    bint is_linear  # False if the sum of the means is in l1, and not in the entries' losses
    const double *design
    const double *baseline
    const double *per_entry
    const double *flat
    const double *l1
    const double *shape
    const double *zeros
    const uint8_t *bounded


cdef struct Row:
    int n
    double count
    const double *pulls
    const int32_t *cols
    const double *values
    const double *weights  # or NULL
    double *design  # size x n: the factors of the entries' columns, transposed
    double *slopes
    double *curvatures
    double *panel
    double *hessian
    double *gradient
    double *target
    double *aim  # the minimum of the quadratic model
    double *trial


cdef Row place_row(Py_ssize_t size, Py_ssize_t n, double *numbers) noexcept nogil:
    cdef Row row
    row.n, row.gradient = n, numbers
    row.target, row.aim, row.trial = numbers + size, numbers + 2 * size, numbers + 3 * size
    row.hessian = numbers + 4 * size
    row.panel = row.hessian + size * size
    row.slopes = row.panel + size * PANEL
    row.curvatures, row.design = row.slopes + n, row.slopes + 2 * n
    return row


cdef void find_scores(const Shared *shared, Row *row, const double *z) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(row.n):
        row.slopes[j] = shared.baseline[row.cols[j]]
    gemv[double](True, shared.size, row.n, 1, row.design, max(row.n, 1), z, 1, row.slopes)


cdef void add_slopes(const Shared *shared, Row *row) noexcept nogil:
    gemv[double](
        False, shared.size, row.n, 1, row.design, max(row.n, 1), row.slopes, 1, row.gradient
    )


cdef inline double ridge(const Shared *shared, const Row *row, Py_ssize_t k) noexcept nogil:
    return row.count * shared.per_entry[k] + shared.flat[k]


cdef double evaluate(const Shared *shared, Row *row, const double *z) noexcept nogil:
    """The objective. It leaves the entries' slopes and curvatures in the row."""
    cdef Py_ssize_t k
    find_scores(shared, row, z)
    cdef double value = hamsi_judge(
        shared.path, &shared.loss, row.n, row.slopes, row.values, row.weights, row.curvatures
    ) / 2
    for k in range(shared.size):
        value += z[k] * (ridge(shared, row, k) * z[k] / 2 + shared.l1[k] - row.pulls[k])
        if shared.shape[k]:
            value = value - shared.shape[k] * log(z[k]) if z[k] > 0 else INFINITY
    return value


cdef void form_quadratic(const Shared *shared, Row *row, const double *z) noexcept nogil:
    """The gradient and Hessian at the point last evaluated, and target = Hessian z - gradient."""
    cdef Py_ssize_t size = shared.size, first = 0, j, k, n
    cdef const double *line
    memset(row.hessian, 0, size * size * sizeof(double))
    while first < row.n:
        n = min(<Py_ssize_t>PANEL, row.n - first)
        for k in range(size):
            line = row.design + k * row.n + first
            for j in range(n):
                row.panel[k * PANEL + j] = row.curvatures[first + j] * line[j]
        gemm[double](
            False, True, size, size, n, 1, row.panel, PANEL, row.design + first, row.n, 1,
            row.hessian, size,
        )
        first += n
    for k in range(size):
        row.gradient[k] = ridge(shared, row, k) * z[k] + shared.l1[k] - row.pulls[k]
        row.hessian[k * (size + 1)] += DAMPING * row.hessian[k * (size + 1)] + ridge(shared, row, k)
        if shared.shape[k]:
            row.gradient[k] -= shared.shape[k] / z[k]
            row.hessian[k * (size + 1)] += shared.shape[k] / z[k] / z[k]
    add_slopes(shared, row)
    memcpy(row.target, row.gradient, size * sizeof(double))
    gemv[double](False, size, size, 1, row.hessian, size, z, -1, row.target)


cdef void start_positive(const Shared *shared, Row *row, double *z) noexcept nogil:
    """Start from multiplicative updates for the Poisson loss (Lee and Seung, 2001).

    From too low a mean, a Newton step would no more than double it.
    """
    cdef Py_ssize_t j, k, _step
    for k in range(shared.size):
        z[k], row.aim[k] = 1, shared.l1[k]
        for j in range(row.n if shared.is_linear else 0):
            row.aim[k] += row.design[k * row.n + j] * (row.weights[j] if row.weights else 1)
    for _step in range(WARM_STEPS):
        find_scores(shared, row, z)
        for j in range(row.n):
            row.slopes[j] = row.values[j] / max(row.slopes[j], 1e-150)
        for j in range(row.n if row.weights else 0):
            row.slopes[j] *= row.weights[j]
        memset(row.gradient, 0, shared.size * sizeof(double))
        add_slopes(shared, row)
        for k in range(shared.size):
            z[k] = (z[k] * row.gradient[k] + shared.shape[k]) / row.aim[k] if row.aim[k] else 0


cdef void solve_row(const Shared *shared, Row *row, Work *work, double *z) noexcept nogil:
    cdef Py_ssize_t size = shared.size, k, _step, attempt
    cdef double value = evaluate(shared, row, z), reached, promised, first = 0, length
    for _step in range(MAX_STEPS):
        form_quadratic(shared, row, z)
        memcpy(row.aim, z, size * sizeof(double))
        if shared.any_bounded:
            solve_active_set(work, row.target, row.aim, shared.all_bounded)
        else:
            solve_smooth(work, prepare_smooth(work), row.target, row.aim)
        promised, length = 0, 1
        for k in range(size):
            promised += row.gradient[k] * (z[k] - row.aim[k])
        first = max(first, min(promised, fabs(value)))
        if not promised > SETTLED * first:
            # Near the minimum the step is right, though its gain may be lost in rounding.
            if evaluate(shared, row, row.aim) <= value + SETTLED * (first + fabs(value)):
                memcpy(z, row.aim, size * sizeof(double))
            return
        for attempt in range(MAX_TRIALS):
            for k in range(size):
                row.trial[k] = (1 - length) * z[k] + length * row.aim[k]
            reached = evaluate(shared, row, row.trial)
            if value - reached >= SUFFICIENT_FALL * length * promised:
                break
            length *= 0.7 if attempt == 0 else 0.3
        else:
            return
        value = reached
        memcpy(z, row.trial, size * sizeof(double))


def solve_by_newton(
    loss, const double[:, ::1] design, baseline, const int64_t[::1] starts,
    const int32_t[::1] cols, values, weights, const double[::1] counts, pulls,
    const double[:, ::1] costs, const uint8_t[::1] bounded, double[:, ::1] z, int n_threads,
):
    """``costs`` has the rows per_entry, flat, l1 and shape. ``counts`` multiply the first.

    ``pulls`` has a vector for each row, or is None.
    """
    cdef Py_ssize_t size = design.shape[1], n_rows = z.shape[0], number, first
    check_entries(starts, cols, n_rows, design.shape[0])
    if {z.shape[1], costs.shape[1], len(bounded)} != {size} or costs.shape[0] != 4:
        raise ValueError("the penalties must be as wide as the design")
    longest = int(np.diff(starts).max(initial=0))
    if len(counts) != n_rows or longest >= 2**31:
        raise ValueError("each row needs a count, and fewer than 2**31 entries")
    cdef const double *all_values = <const double *>address(values, np.float64, len(cols))
    cdef const double *all_weights = <const double *>address(weights, np.float64, len(cols))
    cdef const double *all_pulls = <const double *>address(pulls, np.float64, n_rows * size)
    cdef const double[::1] zeros = np.zeros(size)
    cdef Shared shared = Shared(
        choose_path(), size, formula_of(loss), np.any(bounded), np.all(bounded),
        not (loss.positive and loss.omits_means), &design[0, 0],
        <const double *>address(baseline, np.float64, design.shape[0]), &costs[0, 0],
        &costs[1, 0], &costs[2, 0], &costs[3, 0], &zeros[0], &bounded[0],
    )
    cdef bint positive = loss.positive
    n_threads = <int>max(1, min(n_threads, n_rows // 8))
    # Whole cache lines, since the last bits of BLAS's sums can depend on an array's alignment.
    room = (work_size(size) + size * (size + 4 + PANEL) + (size + 2) * longest + 15) // 8 * 8
    cdef double[:, ::1] numbers = aligned_empty(n_threads, room, np.dtype(np.float64))
    cdef Py_ssize_t[:, ::1] chosen = np.empty((n_threads, size + 8), np.intp)
    cdef Row row
    cdef Work work
    for number in prange(
        n_rows, nogil=True, schedule="dynamic", chunksize=8, num_threads=n_threads
    ):
        first = starts[number]
        row = place_row(size, starts[number + 1] - first, &numbers[threadid(), work_size(size)])
        work = lay_out(
            size, row.hessian, shared.zeros, shared.bounded, &numbers[threadid(), 0],
            &chosen[threadid(), 0],
        )
        fold_row(&shared, &row, &work, counts[number], &cols[first], all_values + first,
                 all_weights + first if all_weights else all_weights,
                 all_pulls + number * size if all_pulls else shared.zeros, positive, &z[number, 0])


cdef void fold_row(
    const Shared *shared, Row *row, Work *work, double count, const int32_t *cols,
    const double *values, const double *weights, const double *pulls, bint positive, double *z,
) noexcept nogil:
    cdef Py_ssize_t j, k
    row.count, row.cols, row.values, row.weights = count, cols, values, weights
    row.pulls = pulls
    for j in range(row.n):
        for k in range(shared.size):
            row.design[k * row.n + j] = shared.design[<Py_ssize_t>cols[j] * shared.size + k]
    memset(z, 0, shared.size * sizeof(double))
    if positive:
        start_positive(shared, row, z)
    solve_row(shared, row, work, z)

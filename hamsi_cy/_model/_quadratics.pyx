"""Exact solutions of many small quadratic problems, one for each row.

Each is: minimise 1/2 z'Gz - b'z + sum_k l1[k] |z_k|, with z_k >= 0 where bounded[k].
"""

import numpy as np

from cython.parallel cimport prange, threadid
from libc.math cimport fabs, sqrt
from libc.stdint cimport int32_t, int64_t, uint8_t
from libc.string cimport memcpy, memset

from .._native.blas cimport gemm
from ._dot cimport strided_dot

cdef enum:
    PANEL = 128  # entries added to a Gram matrix at a time
    ROWS_PER_TASK = 16  # fewer would not repay waking a thread
    REFINEMENTS = 3  # steps that remove the bias of the damping, for a singular G
    CHANGES_PER_VARIABLE = 30  # far above what occurs; it only stops a cycle caused by rounding

cdef double SINGULAR = 1e-10  # a pivot this small, relative to its diagonal, is taken for zero
cdef double LEAST_PIVOT = 1e-13  # relative to its diagonal; it keeps the Cholesky factor finite
cdef double OPTIMAL = 1e-13  # a slope this small, relative to its terms, is rounding


cdef Py_ssize_t work_size(Py_ssize_t size) noexcept nogil:
    return size * (size + 4)


cdef Work lay_out(
    Py_ssize_t size, const double *gram, const double *l1, const uint8_t *bounded,
    double *numbers, Py_ssize_t *chosen,
) noexcept nogil:
    cdef Work work
    work.size, work.gram, work.l1, work.bounded = size, gram, l1, bounded
    work.n_chosen, work.chosen, work.lower = 0, chosen, numbers
    work.trial = numbers + size * size
    work.sign = work.trial + size
    work.slope = work.sign + size
    work.root = work.slope + size
    return work


cdef inline double inner(const double *x, const double *y, Py_ssize_t n) noexcept nogil:
    return strided_dot(x, 1, y, 1, n)


cdef inline void add_scaled(double *y, double a, const double *x, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        y[i] += a * x[i]


cdef bint choose(Work *work, Py_ssize_t k, double damping) noexcept nogil:
    """Add a variable, and its row of the Cholesky factor. False if it depends on the others."""
    cdef Py_ssize_t i, n = work.n_chosen
    cdef double *line = work.lower + n * work.size
    cdef const double *above
    cdef const double *products = work.gram + k * work.size
    for i in range(n):
        above = work.lower + i * work.size
        line[i] = (products[work.chosen[i]] - inner(line, above, i)) / above[i]
    cdef double pivot = products[k] + damping - inner(line, line, n)
    line[n] = sqrt(max(pivot, LEAST_PIVOT * products[k]))
    work.chosen[n] = k
    work.n_chosen += 1
    return pivot > SINGULAR * products[k]


cdef void substitute(Work *work) noexcept nogil:
    """Solve L L' x = trial in place."""
    cdef Py_ssize_t i
    cdef const double *line
    for i in range(work.n_chosen):
        line = work.lower + i * work.size
        work.trial[i] = (work.trial[i] - inner(line, work.trial, i)) / line[i]
    for i in range(work.n_chosen - 1, -1, -1):
        line = work.lower + i * work.size
        work.trial[i] /= line[i]
        add_scaled(work.trial, -work.trial[i], line, i)


cdef void find_slope(Work *work, const double *b, const double *z) noexcept nogil:
    """slope = b - Gz."""
    cdef Py_ssize_t i, k
    memcpy(work.slope, b, work.size * sizeof(double))
    for i in range(work.n_chosen):
        k = work.chosen[i]
        add_scaled(work.slope, -z[k], work.gram + k * work.size, work.size)


cdef bint factor_all(Work *work, double damping) noexcept nogil:
    cdef Py_ssize_t k
    work.n_chosen = 0
    for k in range(work.size):
        if work.gram[k * work.size + k] > 0 and not choose(work, k, damping) and damping == 0:
            return False
    return True


cdef int prepare_smooth(Work *work) noexcept nogil:
    """Factor G, and return how many Newton steps a solution takes with that factor.

    A singular G is damped. Steps from zero then tend to the solution of least norm.
    """
    cdef Py_ssize_t k
    cdef double largest = 0
    if factor_all(work, 0):
        return 1
    for k in range(work.size):
        largest = max(largest, work.gram[k * work.size + k])
    factor_all(work, SINGULAR * largest)
    return REFINEMENTS


cdef void solve_smooth(Work *work, int n_steps, const double *b, double *z) noexcept nogil:
    cdef Py_ssize_t i
    cdef int step
    memset(z, 0, work.size * sizeof(double))
    for step in range(n_steps):
        if step:
            find_slope(work, b, z)
        for i in range(work.n_chosen):
            work.trial[i] = work.slope[work.chosen[i]] if step else b[work.chosen[i]]
        substitute(work)
        for i in range(work.n_chosen):
            z[work.chosen[i]] += work.trial[i]


cdef Py_ssize_t steepest(Work *work, const double *b, const double *z) noexcept nogil:
    """The variable at zero that gains most from leaving it, or -1 if z is optimal."""
    cdef Py_ssize_t i, k, found = -1
    cdef double gain, most = 0
    find_slope(work, b, z)
    for i in range(work.n_chosen):
        k = work.chosen[i]
        most += OPTIMAL * work.root[k] * fabs(z[k])
        work.slope[k] = 0
    for k in range(work.size):
        gain = (work.slope[k] if work.bounded[k] else fabs(work.slope[k])) - work.l1[k]
        if work.root[k] > 0 and gain > most * work.root[k]:
            most, found = gain / work.root[k], k
    return found


cdef bint advance(Work *work, const double *b, double *z) noexcept nogil:
    """Move toward the chosen variables' minimum. False if one hit zero first and was dropped."""
    cdef Py_ssize_t i, k, blocker = -1, n = work.n_chosen
    cdef double reach, step = 1
    for i in range(n):
        k = work.chosen[i]
        work.trial[i] = b[k] - work.sign[k] * work.l1[k]
    substitute(work)
    for i in range(n):
        k = work.chosen[i]
        if work.sign[k] * work.trial[i] < 0:
            reach = z[k] / (z[k] - work.trial[i])
            if reach <= step:
                step, blocker = reach, i
    for i in range(n):
        k = work.chosen[i]
        z[k] += step * (work.trial[i] - z[k])
        if i == blocker or work.sign[k] * z[k] < 0:
            z[k] = 0
    if blocker < 0:
        return True
    work.n_chosen = blocker
    for i in range(blocker + 1, n):
        choose(work, work.chosen[i], 0)
    return False


cdef void adopt_guess(Work *work, const double *b, double *z) noexcept nogil:
    """Choose the variables that are positive in z, and go to the minimum among them."""
    cdef Py_ssize_t k
    for k in range(work.size):
        work.sign[k] = 1
        if not (z[k] > 0 and work.root[k] > 0):
            z[k] = 0
        elif not choose(work, k, 0):
            work.n_chosen -= 1
            z[k] = 0
    while not advance(work, b, z):
        pass


cdef void solve_active_set(Work *work, const double *b, double *z, bint guessed) noexcept nogil:
    """Lawson and Hanson's active set method (1974), with signs so that it covers the L1 term.

    A variable that depends on the chosen ones gets a tiny pivot. Its step is then long, and ends
    where another variable reaches zero and makes room for it.
    """
    cdef Py_ssize_t k, _change
    work.n_chosen = 0
    for k in range(work.size):
        work.root[k] = sqrt(work.gram[k * work.size + k])
    if guessed:
        adopt_guess(work, b, z)
    else:
        memset(z, 0, work.size * sizeof(double))
    for _change in range(CHANGES_PER_VARIABLE * work.size):
        k = steepest(work, b, z)
        if k < 0:
            return
        work.sign[k] = 0
        if work.bounded[k] or work.l1[k] > 0:
            work.sign[k] = 1 if work.slope[k] > 0 else -1
        choose(work, k, 0)
        while not advance(work, b, z):
            pass
        if z[k] == 0:  # its slope was rounding, and the others' are smaller still
            return


cdef bint is_smooth(const double[::1] l1, const uint8_t[::1] bounded, Py_ssize_t size) except -1:
    if l1.shape[0] != size or bounded.shape[0] != size or not (np.asarray(l1) >= 0).all():
        raise ValueError("each variable needs one bound and one L1 weight of at least 0")
    return not (np.any(l1) or np.any(bounded))


def solve_with_gram(
    const double[:, ::1] gram,
    const double[:, ::1] b,
    const double[::1] l1,
    const uint8_t[::1] bounded,
    double[:, ::1] z,
    int n_threads,
):
    """Solve for each row of ``b``, with one G for all.

    If every variable is bounded, ``z`` must come with a finite guess, such as zeros.
    """
    cdef Py_ssize_t row, size = gram.shape[0], n_rows = b.shape[0]
    if {gram.shape[1], b.shape[1], z.shape[1]} != {size} or z.shape[0] != n_rows:
        raise ValueError("the Gram matrix must be square, and as wide as the right-hand sides")
    cdef bint smooth = is_smooth(l1, bounded, size)
    cdef bint guessed = np.all(bounded)
    n_threads = <int>max(1, min(n_threads, n_rows // ROWS_PER_TASK))
    cdef double[:, ::1] numbers = np.empty((n_threads, work_size(size)))
    cdef Py_ssize_t[:, ::1] chosen = np.empty((n_threads, size + 8), np.intp)
    cdef Work work
    cdef int share, n_steps
    for share in prange(n_threads, nogil=True, num_threads=n_threads):
        work = lay_out(
            size, &gram[0, 0], &l1[0], &bounded[0], &numbers[share, 0], &chosen[share, 0]
        )
        n_steps = prepare_smooth(&work) if smooth else 0
        for row in range(n_rows * share // n_threads, n_rows * (share + 1) // n_threads):
            if smooth:
                solve_smooth(&work, n_steps, &b[row, 0], &z[row, 0])
            else:
                solve_active_set(&work, &b[row, 0], &z[row, 0], guessed)


cdef double gather(
    const double *design, int size, const int32_t *cols, const double *values,
    const double *weights, int64_t n_entries, double *panel, double *gram, double *b,
) noexcept nogil:
    """Set G = sum w d d' and b = sum w y d over a row's entries, and return the sum of w."""
    cdef int64_t entry
    cdef int k, filled = 0
    cdef double weight, root, total = 0
    cdef const double *line
    memset(gram, 0, <size_t>size * size * sizeof(double))
    memset(b, 0, size * sizeof(double))
    for entry in range(n_entries):
        weight = weights[entry] if weights else 1
        root, line = sqrt(weight), design + <Py_ssize_t>cols[entry] * size
        total += weight
        add_scaled(b, weight * values[entry], line, size)
        for k in range(size):
            panel[filled * size + k] = root * line[k]
        filled += 1
        if filled == PANEL or entry == n_entries - 1:
            gemm[double](
                True, False, size, size, filled, 1, panel, size, panel, size, 1, gram, size
            )
            filled = 0
    return total


def solve_with_entries(
    const double[:, ::1] design,
    const int64_t[::1] starts,
    const int32_t[::1] cols,
    const double[::1] values,
    const double[::1] weights,
    const double[::1] per_entry,
    const double[::1] flat,
    const double[::1] l1,
    const uint8_t[::1] bounded,
    const double[:, ::1] shared,
    const double[:, ::1] loads,
    const double[:, ::1] pulls,
    double[:, ::1] z,
    int n_threads,
):
    """Solve for each row, with G and b formed from its entries. ``weights`` may be None.

    Unless ``shared`` is None, loads[i, 0] * shared + loads[i, 1] * I is added to row i's G.
    Unless ``pulls`` is None, pulls[i] is added to its b.
    """
    cdef Py_ssize_t k, row, size = design.shape[1], n_rows = z.shape[0]
    check_entries(starts, cols, n_rows, design.shape[0])
    if {z.shape[1], per_entry.shape[0], flat.shape[0]} != {size} or size > 1 << 15:
        raise ValueError("the penalties must be as wide as the design")
    if values.shape[0] != cols.shape[0] or (weights is not None and len(weights) != len(cols)):
        raise ValueError("each entry needs one value, and one weight if any has")
    cdef bint smooth = is_smooth(l1, bounded, size), loaded = shared is not None
    if loaded and (np.shape(shared), np.shape(loads)) != ((size, size), (n_rows, 2)):
        raise ValueError("the shared matrix must be as wide as the design, with two loads a row")
    cdef bint pulled = pulls is not None
    if pulled and np.shape(pulls) != (n_rows, size):
        raise ValueError("each row needs a pull for each variable")
    cdef const double *all_weights = NULL
    if weights is not None:
        all_weights = &weights[0]
    n_threads = <int>max(1, min(n_threads, n_rows // ROWS_PER_TASK))
    cdef double[:, ::1] numbers = np.empty((n_threads, size * (size + 1 + PANEL) + work_size(size)))
    cdef Py_ssize_t[:, ::1] chosen = np.empty((n_threads, size + 8), np.intp)
    cdef double *gram
    cdef double *b
    cdef double total
    cdef int64_t first
    cdef Work work
    for row in prange(
        n_rows, nogil=True, schedule="dynamic", chunksize=ROWS_PER_TASK, num_threads=n_threads
    ):
        gram = &numbers[threadid(), 0]
        b = gram + size * size
        first = starts[row]
        total = gather(
            &design[0, 0], <int>size, &cols[first], &values[first],
            all_weights + first if all_weights else all_weights, starts[row + 1] - first,
            b + size, gram, b,
        )
        for k in range(size):
            gram[k * size + k] += total * per_entry[k] + flat[k] + (loads[row, 1] if loaded else 0)
        if loaded:
            add_scaled(gram, loads[row, 0], &shared[0, 0], size * size)
        if pulled:
            add_scaled(b, 1, &pulls[row, 0], size)
        work = lay_out(
            size, gram, &l1[0], &bounded[0], b + size * (1 + PANEL), &chosen[threadid(), 0]
        )
        if smooth:
            solve_smooth(&work, prepare_smooth(&work), b, &z[row, 0])
        else:
            solve_active_set(&work, b, &z[row, 0], False)


cdef int check_entries(
    const int64_t[::1] starts, const int32_t[::1] cols, Py_ssize_t n_rows, Py_ssize_t n_cols
) except -1:
    cdef Py_ssize_t i
    if starts.shape[0] != n_rows + 1:
        raise ValueError("there must be one start for each row, and one for the end")
    for i in range(n_rows):
        if not 0 <= starts[i] <= starts[i + 1] <= cols.shape[0]:
            raise ValueError("a row's range of entries lies outside their list")
    for i in range(starts[0], starts[n_rows]):
        if not 0 <= cols[i] < n_cols:
            raise ValueError(f"an entry is in column {cols[i]}, but there are {n_cols} columns")
    return 0

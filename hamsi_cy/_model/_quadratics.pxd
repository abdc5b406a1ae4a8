from libc.stdint cimport int32_t, int64_t, uint8_t


cdef struct Work:
    Py_ssize_t size
    const double *gram  # size x size
    const double *l1
    const uint8_t *bounded
    # The chosen variables (those not held at zero), in order, and their part of G as L L'.
    Py_ssize_t n_chosen
    Py_ssize_t *chosen
    double *lower  # L, size x size
    double *trial  # a solution in the making, in the order of ``chosen``
    double *sign  # by variable: +1 or -1 if it may not cross zero, else 0
    double *slope  # by variable
    double *root  # by variable: the square root of G's diagonal


cdef Py_ssize_t work_size(Py_ssize_t size) noexcept nogil
cdef Work lay_out(
    Py_ssize_t size, const double *gram, const double *l1, const uint8_t *bounded,
    double *numbers, Py_ssize_t *chosen,
) noexcept nogil
cdef int prepare_smooth(Work *work) noexcept nogil
cdef void solve_smooth(Work *work, int n_steps, const double *b, double *z) noexcept nogil
cdef void solve_active_set(Work *work, const double *b, double *z, bint guessed) noexcept nogil
cdef int check_entries(
    const int64_t[::1] starts, const int32_t[::1] cols, Py_ssize_t n_rows, Py_ssize_t n_cols
) except -1

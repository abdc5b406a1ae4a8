"""Compact L-BFGS (Byrd, Nocedal and Schnabel, 1994): the product of an inverse Hessian H with g.

A pair is a step s and the change y of the gradient over it. The newest pairs are kept in the slots
of a ring buffer. Let the columns of S and Y be the pairs, oldest first, R the upper triangle of
S'Y, and D its diagonal. The initial matrix is sigma P, a number times a preconditioner. Then

    H g = sigma P g + W N W' g,    W = [S, sigma P Y],

    N = [ inv(R)' (D + sigma Y'P Y) inv(R)    -inv(R)' ]
        [ -inv(R)                              0       ].

Multiplied out so that P Y is never stored, it is three passes over the vectors:

    a = inv(R) S' g;    z = sigma P (g - Y a);    b = inv(R)' (D a - Y' z);    H g = z + S b.

With bounds, a variable that its gradient presses against a bound is held, and the others are free.
The product is then taken on the free variables, and the step is projected onto the bounds.

Threads take chunks of a fixed length, and the chunks' dot products are added in order, so no
result depends on the number of threads.
"""

import numpy as np

from cython cimport floating
from cython.parallel cimport prange, threadid
from libc.math cimport isfinite
from libc.stdint cimport int64_t, uintptr_t
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memcpy, memset

from ._kernels cimport address
from ._native.blas cimport dot, gemv
from ._native.geometry cimport keep_free, precondition, project

cdef enum:
    CHUNK = 8192  # with five pairs, what a pass touches twice fits a small L2 cache
    MIN_CHUNK_ROWS = 32  # fewer would starve the preconditioner's matrix products
    WORK_VECTORS = 4  # each thread's room: two chunks for the preconditioner, and one each for s, y

MAX_SIZE = 2**31 - 1  # the size is a stride in calls to BLAS


cdef Ring *ring_new(
    int64_t size, int64_t width, int capacity, bint is_double, int n_threads, void *storage
) noexcept nogil:
    """An empty ring whose chunks hold whole rows of ``width``, or NULL if memory is short."""
    cdef Ring *ring = <Ring *>calloc(1, sizeof(Ring))
    if ring == NULL:
        return NULL
    ring.size, ring.capacity, ring.is_double = size, capacity, is_double
    ring.chunk = min(size, width * max(CHUNK // width, MIN_CHUNK_ROWS))
    ring.n_chunks = (size + ring.chunk - 1) // ring.chunk
    ring.n_threads = min(n_threads, (ring.n_chunks + 1) // 2)
    ring.metric.width = width

    cdef size_t vectors = <size_t>capacity * size * (8 if is_double else 4)
    cdef size_t scratch = ring.n_threads * _thread_bytes(ring)
    cdef size_t numbers = (capacity + 2) * (ring.n_chunks + capacity + 4)
    ring.allocation = malloc(64 + scratch + 8 * numbers + (2 * vectors if storage == NULL else 0))
    if ring.allocation == NULL:
        free(ring)
        return NULL
    ring.scratch = <char *>((<uintptr_t>ring.allocation + 63) & ~<uintptr_t>63)
    ring.products = <double *>(ring.scratch + scratch)
    ring.small = ring.products + capacity * (capacity + 2)
    ring.totals = ring.small + 3 * (capacity + 2)
    ring.partial = ring.totals + capacity + 2
    memset(ring.products, 0, 8 * numbers)
    ring.s = <void *>(ring.products + numbers) if storage == NULL else storage
    ring.y = <char *>ring.s + vectors
    return ring


cdef void ring_free(Ring *ring) noexcept nogil:
    if ring != NULL:
        free(ring.allocation)
        free(ring)


cdef inline size_t _thread_bytes(const Ring *ring) noexcept nogil:
    return (8 * (WORK_VECTORS * ring.chunk + ring.capacity) + 63) // 64 * 64


cdef inline void *_work(const Ring *ring, int thread) noexcept nogil:
    """A thread's WORK_VECTORS chunks, and after them a number for each slot."""
    return ring.scratch + thread * _thread_bytes(ring)


cdef inline int _slot(const Ring *ring, int age) noexcept nogil:
    """The slot of a pair, counting from the oldest."""
    return (ring.next_slot - ring.count + age + ring.capacity) % ring.capacity


cdef inline double *_partial(const Ring *ring, int64_t chunk) noexcept nogil:
    """A chunk's results: a dot product for each slot, and two more (s'y and y'Py, or g'z)."""
    return ring.partial + chunk * (ring.capacity + 2)


cdef void _add_up(const Ring *ring) noexcept nogil:
    """Sum the chunks' results into ``totals``, in order."""
    cdef int64_t chunk, which
    memset(ring.totals, 0, (ring.capacity + 2) * sizeof(double))
    for chunk in range(ring.n_chunks):
        for which in range(ring.capacity + 2):
            ring.totals[which] += _partial(ring, chunk)[which]
    if ring.share != NULL:
        ring.share(ring.owner)


cdef inline void _slot_dots(
    const Ring *ring, int64_t chunk, int length, const floating *slots, const floating *vector,
    floating *work,
) noexcept nogil:
    """One chunk's part of S' vector or Y' vector, as ``slots`` is S or Y."""
    cdef floating *dots = work + WORK_VECTORS * ring.chunk
    cdef int slot
    memset(dots, 0, ring.filled * sizeof(floating))
    gemv(False, ring.filled, length, <floating>1, slots + chunk * ring.chunk, ring.size, vector,
         <floating>1, dots)
    for slot in range(ring.filled):
        _partial(ring, chunk)[slot] = dots[slot]


cdef inline void _add_slots(
    const Ring *ring, int64_t chunk, int length, const floating *slots, const double *weights,
    double scale, floating *out, floating *work,
) noexcept nogil:
    """out += scale S weights on one chunk, or the same with Y."""
    cdef floating *scaled = work + WORK_VECTORS * ring.chunk
    cdef int slot
    for slot in range(ring.filled):
        scaled[slot] = <floating>(scale * weights[slot])
    gemv(True, ring.filled, length, <floating>1, slots + chunk * ring.chunk, ring.size,
         <const floating *>scaled, <floating>1, out)


cdef inline void _subtract(
    int64_t start, int length, const floating *a, const floating *b, floating *out
) noexcept nogil:
    cdef int64_t i
    if b == NULL:
        memcpy(out, a + start, length * sizeof(floating))
        return
    for i in range(length):
        out[i] = a[start + i] - b[start + i]


cdef void _pair_chunk(
    const Ring *ring, int64_t chunk, const floating *x, const floating *x_old, const floating *g,
    const floating *g_old, bint store, floating *work,
) noexcept nogil:
    """Form one chunk of s and y, with its part of s'y and y'Py, and with ``store`` of S'y."""
    cdef int64_t start = chunk * ring.chunk, i
    cdef int length = min(ring.chunk, ring.size - start)
    cdef int64_t offset = ring.next_slot * ring.size + start
    cdef floating *s = <floating *>ring.s + offset if store else work + 2 * ring.chunk
    cdef floating *y = <floating *>ring.y + offset if store else work + 3 * ring.chunk
    cdef floating zero = 0
    _subtract(start, length, x, x_old, s)
    _subtract(start, length, g, g_old, y)
    if ring.box.lower != NULL:
        # A variable held at a bound says nothing about the curvature among the free ones.
        for i in range(length):
            y[i] = zero if s[i] == zero else y[i]
    _partial(ring, chunk)[ring.capacity] = dot(length, s, y)
    _partial(ring, chunk)[ring.capacity + 1] = (
        precondition(&ring.metric, start, length, <const floating *>y, work + ring.chunk, work, 1)
        if ring.metric.n_segments else dot(length, y, y)
    )
    if store:
        _slot_dots(ring, chunk, length, <const floating *>ring.s, <const floating *>y, work)


cdef Curvature ring_pair(
    Ring *ring, const void *x, const void *x_old, const void *g, const void *g_old, bint store
) noexcept nogil:
    """Measure the pair (x - x_old, g - g_old), where an old vector that is NULL counts as zero.

    With ``store`` it overwrites the oldest pair on the way, which saves a pass. If its curvature
    then proves not to be positive, both are lost.
    """
    cdef int64_t chunk
    cdef Curvature found
    store = store and ring.capacity > 0
    if store:
        ring.filled = max(ring.filled, ring.next_slot + 1)
    for chunk in prange(ring.n_chunks, num_threads=ring.n_threads, schedule="static"):
        if ring.is_double:
            _pair_chunk[double](ring, chunk, <double *>x, <double *>x_old, <double *>g,
                                <double *>g_old, store, <double *>_work(ring, threadid()))
        else:
            _pair_chunk[float](ring, chunk, <float *>x, <float *>x_old, <float *>g,
                               <float *>g_old, store, <float *>_work(ring, threadid()))
    _add_up(ring)
    found.sy, found.ypy = ring.totals[ring.capacity], ring.totals[ring.capacity + 1]
    if store and found.sy > 0 and found.ypy > 0 and isfinite(found.sy + found.ypy):
        _admit(ring, found.sy)
    elif store:
        _discard(ring)
    return found


cdef void _admit(Ring *ring, double sy) noexcept nogil:
    """Keep the pair just written. Its S'y is the new column of R."""
    cdef int slot
    for slot in range(ring.filled):
        ring.products[slot * ring.capacity + ring.next_slot] = ring.totals[slot]
    ring.products[ring.next_slot * (ring.capacity + 1)] = sy
    ring.next_slot = (ring.next_slot + 1) % ring.capacity
    ring.count = min(ring.count + 1, ring.capacity)


cdef void _discard(Ring *ring) noexcept nogil:
    """Zero the slot just written: the products still read it, with a weight of zero."""
    cdef size_t length = ring.size * (8 if ring.is_double else 4)
    memset(<char *>ring.s + ring.next_slot * length, 0, length)
    memset(<char *>ring.y + ring.next_slot * length, 0, length)
    ring.count = min(ring.count, ring.capacity - 1)


cdef struct Step:
    const void *x
    const void *g
    void *out
    double length
    double sigma
    const double *weights  # a in the second pass and b in the third; NULL without pairs


cdef inline const floating *_free_gradient(
    const Ring *ring, const Step *step, int64_t start, int length, floating *room
) noexcept nogil:
    """One chunk of g, with zeros for the variables that are held at a bound."""
    cdef const floating *g = <const floating *>step.g + start
    if ring.box.lower == NULL:
        return g
    keep_free(&ring.box, start, length, <const floating *>step.x + start, g, g, room)
    return room


cdef void _middle_pass(
    const Ring *ring, const Step *step, int64_t chunk, int length, floating *work
) noexcept nogil:
    """With z = P (g - Y a), still without sigma: Y'z, g'z, and out = x - length sigma z."""
    cdef int64_t start = chunk * ring.chunk, i
    cdef const floating *g = _free_gradient(ring, step, start, length, work + 2 * ring.chunk)
    cdef const floating *x = <const floating *>step.x + start if step.x else NULL
    cdef floating *out = <floating *>step.out + start
    cdef floating *z = work
    cdef floating scale = <floating>(-step.length * step.sigma)
    memcpy(z, g, length * sizeof(floating))
    if step.weights:
        _add_slots(ring, chunk, length, <const floating *>ring.y, step.weights, -1, z, work)
    precondition(&ring.metric, start, length, <const floating *>z, work + ring.chunk, z, False)
    if step.weights:
        _slot_dots(ring, chunk, length, <const floating *>ring.y, <const floating *>z, work)
    _partial(ring, chunk)[ring.capacity] = dot(length, g, <const floating *>z)
    if ring.box.lower != NULL:
        keep_free(&ring.box, start, length, x, <const floating *>step.g + start,
                  <const floating *>z, z)
    if x == NULL:
        for i in range(length):
            out[i] = scale * z[i]
    else:
        for i in range(length):
            out[i] = x[i] + scale * z[i]


cdef void _last_pass(
    const Ring *ring, const Step *step, int64_t chunk, int length, floating *work
) noexcept nogil:
    """out -= length S b, and then the projection onto the bounds."""
    cdef int64_t start = chunk * ring.chunk, i
    cdef floating *out = <floating *>step.out + start
    cdef const floating *s = <const floating *>ring.s
    if ring.box.lower == NULL:
        _add_slots(ring, chunk, length, s, step.weights, -step.length, out, work)
        return
    if step.weights:
        memset(work, 0, length * sizeof(floating))
        _add_slots(ring, chunk, length, s, step.weights, -step.length, work, work)
        keep_free(&ring.box, start, length, <const floating *>step.x + start,
                  <const floating *>step.g + start, <const floating *>work, work)
        for i in range(length):
            out[i] += work[i]
    project(&ring.box, start, length, out)


cdef void _step_chunk(
    const Ring *ring, const Step *step, int which, int64_t chunk, floating *work
) noexcept nogil:
    """Do one chunk of pass 0, 1 or 2. Pass 0 forms S'g."""
    cdef int64_t start = chunk * ring.chunk
    cdef int length = min(ring.chunk, ring.size - start)
    if which == 0:
        _slot_dots(ring, chunk, length, <const floating *>ring.s,
                   _free_gradient(ring, step, start, length, work), work)
    elif which == 1:
        _middle_pass(ring, step, chunk, length, work)
    else:
        _last_pass(ring, step, chunk, length, work)


cdef void _run_pass(const Ring *ring, const Step *step, int which) noexcept nogil:
    cdef int64_t chunk
    for chunk in prange(ring.n_chunks, num_threads=ring.n_threads, schedule="static"):
        if ring.is_double:
            _step_chunk(ring, step, which, chunk, <double *>_work(ring, threadid()))
        else:
            _step_chunk(ring, step, which, chunk, <float *>_work(ring, threadid()))
    if which < 2:
        _add_up(ring)


cdef void _solve(const Ring *ring, bint transposed, double *vector) noexcept nogil:
    """Overwrite a vector, indexed by slot, with inv(R) or inv(R)' times it."""
    cdef int n = ring.count, i, j, row, col
    for i in range(n):
        row = _slot(ring, i if transposed else n - 1 - i)
        for j in range(i):
            col = _slot(ring, j if transposed else n - 1 - j)
            vector[row] -= vector[col] * ring.products[
                col * ring.capacity + row if transposed else row * ring.capacity + col
            ]
        vector[row] /= ring.products[row * (ring.capacity + 1)]


cdef double ring_step(
    Ring *ring, const void *x, const void *g, double length, double sigma, bint use_pairs, void *out
) noexcept nogil:
    """out = x - length H g, projected, and return g' H g. out may be x.

    Without bounds x may be NULL, which counts as zero.
    """
    cdef Step step = Step(x, g, out, length, sigma, NULL)
    cdef double *sg = ring.small
    cdef double *a = sg + ring.capacity
    cdef double *b = a + ring.capacity
    cdef int n = ring.count if use_pairs else 0, age, slot
    memset(ring.small, 0, 3 * ring.capacity * sizeof(double))
    if n:
        _run_pass(ring, &step, 0)
        for age in range(n):
            slot = _slot(ring, age)
            sg[slot] = a[slot] = ring.totals[slot]
        _solve(ring, False, a)
        step.weights = a
    _run_pass(ring, &step, 1)
    # g'H g = g'z + (S'g)'b
    cdef double ghg = sigma * ring.totals[ring.capacity]
    if n:
        for age in range(n):
            slot = _slot(ring, age)
            b[slot] = ring.products[slot * (ring.capacity + 1)] * a[slot]
            b[slot] -= sigma * ring.totals[slot]
        _solve(ring, True, b)
        step.weights = b
        for slot in range(ring.filled):
            ghg += sg[slot] * b[slot]
    if n or ring.box.lower != NULL:
        _run_pass(ring, &step, 2)
    return ghg


cdef class Lbfgs:
    """A ring for Python callers. ``storage`` is a (2 * capacity, size) array for its pairs.

    If other processes hold the rest of the vectors, ``share`` adds an array up over all of them.
    """

    cdef Ring *ring
    cdef object dtype, storage, metric_arrays, box_arrays, share, failure

    def __cinit__(self, storage, *, int64_t width=1, int n_threads=1, share=None):
        slots, size = storage.shape
        if not 0 < size <= MAX_SIZE or size % width:
            raise ValueError(f"the solver takes 1 to {MAX_SIZE:,} variables, not {size:,}")
        self.dtype, self.storage = storage.dtype, storage
        cdef void *pairs = self.pointer(storage, storage.size) if slots else NULL
        self.ring = ring_new(size, width, slots // 2, self.dtype == np.float64, n_threads, pairs)
        if self.ring == NULL:
            raise MemoryError
        if share is not None:
            self.share, self.ring.share, self.ring.owner = share, _share, <void *>self

    def __dealloc__(self):
        ring_free(self.ring)

    def __len__(self):
        return self.ring.count

    cdef void *pointer(self, array, int64_t size) except NULL:
        return <void *>address(np.asarray(array), self.dtype, size)

    cdef checked(self, result):
        """Return ``result``, or raise the error that ``share`` raised while it was computed."""
        failure, self.failure = self.failure, None
        if failure is not None:
            raise failure
        return result

    def clear(self):
        self.ring.count = self.ring.filled = self.ring.next_slot = 0

    def held(self):
        """Each pair's s and y as views, the oldest first."""
        slots = [_slot(self.ring, age) for age in range(self.ring.count)]
        return [(self.storage[slot], self.storage[self.ring.capacity + slot]) for slot in slots]

    def set_preconditioner(self, preconditioner):
        cdef Metric metric = self.ring.metric
        cdef const int64_t[::1] starts = preconditioner.segment_starts
        cdef int64_t n = starts.shape[0] - 1, width = metric.width
        bases, gains = preconditioner.bases, preconditioner.gains
        if starts[0] != 0 or starts[n] * width != self.ring.size:
            raise ValueError("the preconditioner's segments must cover the vector")
        metric.n_segments, metric.segment_starts = n, &starts[0]
        metric.lanes = min(preconditioner.lanes, width)
        metric.row_scales = self.pointer(preconditioner.row_scales, starts[n])
        metric.shifts = self.pointer(preconditioner.shifts, n * width)
        metric.gains = NULL if gains is None else self.pointer(gains, n * width)
        metric.bases = NULL if bases is None else self.pointer(bases, n * width * width)
        self.ring.metric, self.metric_arrays = metric, preconditioner

    def set_bounds(self, bounds):
        """The bounds are those of every variable, or those of one row, which all rows repeat."""
        cdef bint periodic = len(bounds.lower) != self.ring.size
        cdef int64_t size = self.ring.chunk if periodic else self.ring.size
        repeats = size // self.ring.metric.width if periodic else 1
        lower, upper = np.tile(bounds.lower, repeats), np.tile(bounds.upper, repeats)
        self.ring.box = Box(self.pointer(lower, size), self.pointer(upper, size), periodic)
        self.box_arrays = lower, upper

    def pair(self, x, x_old, g, g_old, *, bint store=True):
        """Return (s'y, y'Py) of a pair, and with ``store`` keep it if s'y is positive."""
        cdef int64_t size = self.ring.size
        cdef void *at = self.pointer(x, size)
        cdef void *at_old = self.pointer(x_old, size)
        cdef void *slope = self.pointer(g, size)
        cdef void *slope_old = self.pointer(g_old, size)
        cdef Curvature found
        with nogil:
            found = ring_pair(self.ring, at, at_old, slope, slope_old, store)
        return self.checked((found.sy, found.ypy))

    def step(self, x, g, out, *, double length, double sigma, bint use_pairs=True):
        """Set ``out``, which may be ``x``, to x - length H g within the bounds. Return g'Hg."""
        cdef void *at = self.pointer(x, self.ring.size)
        cdef void *slope = self.pointer(g, self.ring.size)
        cdef void *to = self.pointer(out, self.ring.size)
        cdef double ghg
        with nogil:
            ghg = ring_step(self.ring, at, slope, length, sigma, use_pairs, to)
        return self.checked(ghg)


cdef void _share(void *owner) noexcept with gil:
    """Call the Python ``share``. The C code cannot pass an error on, so it is kept for later."""
    cdef Lbfgs pairs = <Lbfgs>owner
    if pairs.failure is not None:
        return
    try:
        totals = np.asarray(<double[:pairs.ring.capacity + 2]>pairs.ring.totals)
        totals[:] = pairs.share(totals)
    except BaseException as error:
        pairs.failure = error

"""Calls a C function of the user's on each block of terms, in parallel and without the GIL.

Where the blocks of a phase may share variables, each thread adds into a gradient of its own. After
a block, the variables that it touches are moved from there to the block's slots, and at the end
the slots are added up in the order of the blocks. So no sum depends on which thread ran what, and
the extra work follows the edges of the factor graph, not blocks x variables.
"""

import numpy as np

from cpython.pycapsule cimport PyCapsule_GetContext, PyCapsule_GetName, PyCapsule_GetPointer
from cython.parallel cimport prange, threadid
from libc.stdint cimport int32_t, int64_t

from .._kernels cimport address, run_phases
from ..cython_api cimport block_gradient

cdef enum:
    GAP = 16  # numbers between two threads' gradients, so that they share no cache line
    THREAD_SLOTS = 1 << 16  # with fewer slots, waking the threads costs more than it saves


cdef struct Slots:
    const int64_t *starts  # of each block
    const int32_t *variables  # rising within a block
    double *values


cdef struct Job:
    block_gradient fun
    void *user_data
    const Py_ssize_t *terms
    const int64_t *block_starts
    int *codes
    const double *x
    double *gradients
    int64_t stride  # from one thread's gradient to the next; 0 if they share one
    Slots slots


cdef double _run_block(void *context, int64_t block) noexcept nogil:
    cdef const Job *job = <const Job *>context
    cdef int64_t first = job.block_starts[block], size = job.block_starts[block + 1] - first, slot
    cdef double *gradient = job.gradients + threadid() * job.stride
    cdef double value = 0
    if size:
        job.codes[block] = job.fun(job.terms + first, size, job.x, gradient, &value, job.user_data)
    if job.stride:
        for slot in range(job.slots.starts[block], job.slots.starts[block + 1]):
            job.slots.values[slot] = gradient[job.slots.variables[slot]]
            gradient[job.slots.variables[slot]] = 0
    return value


cdef int64_t _find_slot(const Slots *slots, int64_t block, int64_t variable) noexcept nogil:
    """The block's first slot whose variable is at least this one."""
    cdef int64_t low = slots.starts[block], high = slots.starts[block + 1], middle
    while low < high:
        middle = (low + high) // 2
        if slots.variables[middle] < variable:
            low = middle + 1
        else:
            high = middle
    return low


cdef void _add_slots(
    const Slots *slots, int64_t first_block, int64_t end_block, int64_t low, int64_t high,
    double *out,
) noexcept nogil:
    cdef int64_t block, slot, end
    for block in range(first_block, end_block):
        end = _find_slot(slots, block, high)
        for slot in range(_find_slot(slots, block, low), end):
            out[slots.variables[slot]] += slots.values[slot]


cdef class BlockRunner:
    """A ``scipy.LowLevelCallable``, whose signature has been checked, on the blocks of a partition.

    ``touched`` is None if the blocks of a phase may add into one gradient, and otherwise the
    result of ``touched_variables``.

    Attributes:
        codes: What the function last returned for each block.
        private: Each thread's gradient, which is zero between runs unless ``touched`` lacks
            a variable.
    """

    cdef Job job
    cdef int64_t size
    cdef int n_threads
    cdef object fun, terms, block_starts, phase_starts, touched, slot_values
    cdef readonly object codes, private

    def __init__(self, fun, terms, block_starts, phase_starts, touched, size, n_threads):
        self.fun, self.terms, self.touched, self.size = fun, terms, touched, size
        self.block_starts, self.phase_starts = block_starts, phase_starts
        self.n_threads = min(n_threads, np.diff(phase_starts).max())
        n_blocks = len(block_starts) - 1
        self.codes = np.zeros(n_blocks, np.intc)

        # Whatever it was made from, the callable holds one capsule, as SciPy's C header expects.
        capsule = tuple.__getitem__(fun, 0)
        cdef Job *job = &self.job
        job.fun = <block_gradient>PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule))
        job.user_data = PyCapsule_GetContext(capsule)
        job.terms = <const Py_ssize_t *>address(terms, np.intp, block_starts[n_blocks])
        job.block_starts = <const int64_t *>address(block_starts, np.int64, n_blocks + 1)
        job.codes = <int *>address(self.codes, np.intc, n_blocks)
        if touched is not None:
            starts, variables = touched
            self.slot_values = np.empty(starts[n_blocks])
            job.slots.starts = <const int64_t *>address(starts, np.int64, n_blocks + 1)
            job.slots.variables = <const int32_t *>address(variables, np.int32, starts[n_blocks])
            job.slots.values = <double *>address(self.slot_values, np.float64, starts[n_blocks])
            job.stride = size + GAP
            self.private = np.zeros((self.n_threads, job.stride))
            job.gradients = <double *>address(self.private, np.float64, self.private.size)

    def run(self, int64_t first_phase, int64_t end_phase, x, gradient):
        """Add the gradient of a run of phases, and return their sum."""
        cdef double *out = <double *>address(gradient, np.float64, self.size)
        self.job.x = <const double *>address(x, np.float64, self.size)
        if not self.job.stride:
            self.job.gradients = out
        total = run_phases(
            _run_block, &self.job, np.arange(first_phase, end_phase, dtype=np.int64),
            self.phase_starts, self.block_starts, self.n_threads,
        )
        if self.job.stride:
            self.merge(self.phase_starts[first_phase], self.phase_starts[end_phase], out)
        return total

    cdef void merge(self, int64_t first, int64_t end, double *out) noexcept:
        cdef const Slots *slots = &self.job.slots
        cdef int64_t size = self.size, n_slots = slots.starts[end] - slots.starts[first]
        cdef int part, n_threads = self.n_threads if n_slots > THREAD_SLOTS else 1
        for part in prange(n_threads, nogil=True, num_threads=n_threads):
            _add_slots(
                slots, first, end, size * part // n_threads, size * (part + 1) // n_threads, out
            )


def touched_variables(
    const int64_t[::1] edge_starts,
    const int32_t[::1] edges,
    int64_t n_variables,
    const Py_ssize_t[::1] terms,
    const int64_t[::1] block_starts,
):
    """Each block's variables in a checked CSR pattern, as (starts, rising variables)."""
    # Each (block, variable) is packed into one key, so one sort orders the variables of all blocks.
    cdef int64_t n_blocks = block_starts.shape[0] - 1, found = 0, block, i, edge
    keys = np.empty(min(edges.shape[0], n_blocks * n_variables) + 1, np.int64)
    starts = np.zeros(n_blocks + 1, np.int64)
    cdef int64_t[::1] key = keys, start = starts
    cdef int32_t[::1] last_block = np.full(n_variables, -1, np.int32)
    cdef int32_t variable
    with nogil:
        for block in range(n_blocks):
            for i in range(block_starts[block], block_starts[block + 1]):
                for edge in range(edge_starts[terms[i]], edge_starts[terms[i] + 1]):
                    # Always written and only sometimes kept: a branch would be mispredicted.
                    variable = edges[edge]
                    key[found] = block << 32 | variable
                    found += last_block[variable] != block
                    last_block[variable] = <int32_t>block
            start[block + 1] = found
    keys = keys[:found]
    keys.sort()
    return starts, keys.astype(np.int32)

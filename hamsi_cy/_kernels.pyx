"""Runs the blocks of a partition in parallel, and the matrix kernels on each.

An entry (i, j) has the score u_i . v_j. With e its weighted slope, it adds e v_j to the gradient of
u_i, and e u_i to that of v_j. The blocks of a phase share no row or column (except under Hogwild),
so threads add to one gradient without locks. ``_native/__init__.py`` explains the terms.
"""

import numpy as np

from cpython.buffer cimport PyBUF_SIMPLE, PyBuffer_Release, PyObject_GetBuffer
from cpython.exc cimport PyErr_CheckSignals
from cython.parallel cimport prange
from libc.stdint cimport int32_t, int64_t, uint8_t

from ._runtime._isa import padded_width, path_for_rows

cdef extern from "_native/simd/matrix.h" nogil:
    ctypedef struct hamsi_block:
        int64_t n_runs
        int64_t n_entries
        const int32_t *run_rows
        const uint8_t *run_lengths
        const int32_t *cols
        const void *values
        const void *weights
        const hamsi_loss *loss
        hamsi_misfit *misfit

    ctypedef struct hamsi_side:
        void *factors
        void *gradient
        const void *rates
        const void *gains
        const void *lower

    enum:
        HAMSI_VALUE
        HAMSI_GRADIENT
        HAMSI_DESCENT
        HAMSI_ERRORS

    double hamsi_run_block(
        int path, int is_double, int job, const hamsi_block *block, int64_t width,
        const hamsi_side *rows, const hamsi_side *cols,
    )

cdef enum:
    TERMS_BETWEEN_SIGNALS = 1 << 20  # some milliseconds of work, so that Ctrl-C is prompt
    TRIPLES_AT_ONCE = 252  # a run's length must fit in a byte


cdef double run_phases(
    block_task task, void *context, const int64_t[::1] phases, const int64_t[::1] phase_starts,
    const int64_t[::1] block_starts, int n_threads,
) except? -1:
    """Run the listed phases in turn, and return the sum of their blocks' results.

    The sum is taken in the blocks' order, so its bits do not depend on which thread ran each.
    Ctrl-C is checked between phases.
    """
    cdef double[::1] results = np.empty(block_starts.shape[0] - 1)
    cdef double total = 0
    cdef int64_t done = 0, terms, first, last, block
    cdef int threads
    while done < phases.shape[0]:
        with nogil:
            terms = 0
            while done < phases.shape[0] and terms < TERMS_BETWEEN_SIGNALS:
                first, last = phase_starts[phases[done]], phase_starts[phases[done] + 1]
                # All the threads or one: for any other size of team, libgomp would end threads and
                # later start them again.
                threads = n_threads if last - first > 1 else 1
                for block in prange(first, last, num_threads=threads, schedule="dynamic"):
                    results[block] = task(context, block)
                for block in range(first, last):
                    total += results[block]
                terms += block_starts[last] - block_starts[first]
                done += 1
        PyErr_CheckSignals()
    return total


cdef object run_misfits(
    block_task task, void *context, hamsi_misfit **misfits, int kind, phases, blocks, int n_threads
):
    """Run the phases, and return the four sums of ``hamsi_misfit`` over their entries.

    Under the squared loss the task returns a block's squared error, which gives them all. Under
    another loss this points ``misfits`` at an array, in which the task stores each block's sums.
    """
    cdef double[:, ::1] sums
    misfits[0] = NULL
    if kind != HAMSI_SQUARED:
        sums = np.zeros((blocks.partition.n_blocks, 4))
        misfits[0] = <hamsi_misfit *>&sums[0, 0]
    squares = run_phases(
        task, context, phases, blocks.partition.phase_starts, blocks.block_starts, n_threads
    )
    if kind == HAMSI_SQUARED:
        return np.array([squares, squares, squares, 0])
    with np.errstate(all="ignore"):
        return np.sum(sums, axis=0)


cdef const void *address(array, dtype, int64_t size) except? NULL:
    """Where an array's data is, after a check of its type and size. NULL for None."""
    if array is None:
        return NULL
    if array.dtype != dtype or array.size != size or not array.flags.c_contiguous:
        raise ValueError(f"expected {size} contiguous numbers of {np.dtype(dtype)}")
    cdef Py_buffer view  # several times quicker than ``array.ctypes``
    PyObject_GetBuffer(array, &view, PyBUF_SIMPLE)
    cdef const void *data = view.buf
    PyBuffer_Release(&view)
    return data


cdef inline void *_shifted(const void *pointer, int64_t n_bytes) noexcept nogil:
    return <void *>(<char *>pointer + n_bytes) if pointer else NULL


cdef double add_gradient_of_triples(
    int path, Triples entries, int64_t width, const void *u, const void *v, void *grad_u,
    void *grad_v,
) noexcept nogil:
    """Add the squared loss's gradient for (row, column, value) triples in any order.

    They are grouped into runs on the way. Returns the weighted sum of their squared errors.
    """
    cdef int32_t run_rows[TRIPLES_AT_ONCE]
    cdef uint8_t run_lengths[TRIPLES_AT_ONCE]
    cdef hamsi_side rows = hamsi_side(<void *>u, grad_u, NULL, NULL, NULL)
    cdef hamsi_side cols = hamsi_side(<void *>v, grad_v, NULL, NULL, NULL)
    cdef hamsi_block block
    cdef int64_t first = 0, item = 8 if entries.is_double else 4, i
    cdef double total = 0
    while first < entries.size:
        block = hamsi_block(
            0, min(entries.size - first, <int64_t>TRIPLES_AT_ONCE), &run_rows[0], &run_lengths[0],
            entries.cols + first, _shifted(entries.values, first * item),
            _shifted(entries.weights, first * item), NULL, NULL,
        )
        for i in range(first, first + block.n_entries):
            if i == first or entries.rows[i] != entries.rows[i - 1]:
                run_rows[block.n_runs], run_lengths[block.n_runs] = entries.rows[i], 0
                block.n_runs += 1
            run_lengths[block.n_runs - 1] += 1
        total += hamsi_run_block(
            path, entries.is_double, HAMSI_GRADIENT, &block, width, &rows, &cols
        )
        first += block.n_entries
    return total


cdef struct Job:
    int path, is_double, kind
    int64_t width
    const int64_t *block_runs
    const int64_t *block_starts
    hamsi_block entries  # of all the blocks
    hamsi_side rows, cols
    hamsi_loss loss
    hamsi_misfit *misfits


cdef double _run_block(void *context, int64_t number) noexcept nogil:
    cdef const Job *job = <const Job *>context
    cdef int64_t run = job.block_runs[number], entry = job.block_starts[number]
    cdef hamsi_misfit misfit = hamsi_misfit(0, 0, 0, 0)
    cdef int64_t offset = entry * (8 if job.is_double else 4)
    cdef hamsi_block block = hamsi_block(
        job.block_runs[number + 1] - run,
        job.block_starts[number + 1] - entry,
        job.entries.run_rows + run,
        job.entries.run_lengths + run,
        job.entries.cols + entry,
        _shifted(job.entries.values, offset),
        _shifted(job.entries.weights, offset),
        &job.loss,
        &misfit,
    )
    cdef double squares = hamsi_run_block(
        job.path, job.is_double, job.kind, &block, job.width, &job.rows, &job.cols
    )
    if job.misfits:
        job.misfits[number] = misfit
    return squares


cdef class MatrixKernel:
    """The loss of a matrix's ``Blocks``, for factors of ``width`` numbers a row.

    The factors, and likewise their gradient, are one flat array with those of the matrix's rows
    first and those of its columns after them, or a tuple of the two parts.
    """

    cdef Job job
    cdef object blocks, dtype
    cdef int64_t shape[2]
    cdef int lead, n_threads  # lead is the axis that the runs follow: the kernel's "rows"

    def __init__(self, blocks, int64_t width, loss, int n_threads):
        self.blocks, self.dtype, self.n_threads = blocks, blocks.values.dtype, n_threads
        self.lead, self.shape = blocks.axes[0], blocks.shape
        n_runs, n_entries = len(blocks.run_rows), len(blocks.values)
        n_starts = blocks.partition.n_blocks + 1

        cdef Job *job = &self.job
        job.path = path_for_rows(width * self.dtype.itemsize)
        job.is_double, job.width = self.dtype == np.float64, width
        job.block_runs = <const int64_t *>address(blocks.block_runs, np.int64, n_starts)
        job.block_starts = <const int64_t *>address(blocks.block_starts, np.int64, n_starts)
        job.entries.run_rows = <const int32_t *>address(blocks.run_rows, np.int32, n_runs)
        job.entries.run_lengths = <const uint8_t *>address(blocks.run_lengths, np.uint8, n_runs)
        job.entries.cols = <const int32_t *>address(blocks.others, np.int32, n_entries)
        job.entries.values = address(blocks.values, self.dtype, n_entries)
        job.entries.weights = address(blocks.weights, self.dtype, n_entries)
        job.loss = formula_of(loss)

    def misfit(self, phases, x, gradient=None, values=None):
        """The four sums of ``hamsi_misfit`` over the entries of these phases, at the factors ``x``.

        ``values``, if given, replace the entries' own. The gradient of the loss, which is half the
        deviance, is added to ``gradient`` if that is given.
        """
        kind = HAMSI_VALUE if gradient is None else HAMSI_GRADIENT
        return self.run(kind, phases, x, gradient, values, None, None, None)

    def descend(self, phases, x, rates, gains, lower=None):
        """Take one pass of stochastic gradient descent on ``x``, a few entries at a time.

        An entry with the slope e does u -= gains (step e v + decay u), and the same for v.
        ``rates`` has the step and the decay of each row, ``gains`` a multiplier for each lane of
        each side, and ``lower`` a bound for each lane. Returns the sums of ``misfit``, with each
        entry measured just before its update.
        """
        if padded_width(self.job.width, self.dtype.itemsize) != self.job.width:
            raise ValueError("a descent needs rows of whole vectors")
        return self.run(HAMSI_DESCENT, phases, x, None, None, rates, gains, lower)

    def squared_errors(self, phases, x):
        """Each row's weighted sum of squared errors, as Huber's loss clips them. Not for logits."""
        cdef Job job = self.job
        cdef double[::1] sums = np.zeros(self.shape[0] + self.shape[1])
        job.kind = HAMSI_ERRORS
        job.rows = self.side(self.lead, x, None, None, None, None)
        job.cols = self.side(1 - self.lead, x, None, None, None, None)
        job.rows.gradient = &sums[self.shape[0] * self.lead]
        job.cols.gradient = &sums[self.shape[0] * (1 - self.lead)]
        threads = 1 if self.blocks.partition.scheme == "hogwild" else self.n_threads
        run_misfits(_run_block, &job, &job.misfits, HAMSI_SQUARED, phases, self.blocks, threads)
        return sums.base

    cdef run(self, int kind, phases, x, gradient, values, rates, gains, lower):
        cdef Job job = self.job
        if values is not None:
            job.entries.values = address(values, self.dtype, len(self.blocks.values))
        job.kind = kind
        job.rows = self.side(self.lead, x, gradient, rates, gains, lower)
        job.cols = self.side(1 - self.lead, x, gradient, rates, gains, lower)
        return run_misfits(
            _run_block, &job, &job.misfits, job.loss.kind, phases, self.blocks, self.n_threads
        )

    cdef hamsi_side side(self, int axis, x, gradient, rates, gains, lower) except *:
        cdef int64_t width = self.job.width
        return hamsi_side(
            self.part(x, axis, width),
            self.part(gradient, axis, width),
            self.part(rates, axis, 2),
            _shifted(address(gains, self.dtype, 2 * width), axis * width * self.dtype.itemsize),
            address(lower, self.dtype, width),
        )

    cdef void *part(self, lines, int axis, int64_t width) except? NULL:
        """The address of one side's part of an array that has ``width`` numbers for each index."""
        if isinstance(lines, tuple):
            return <void *>address(lines[axis], self.dtype, self.shape[axis] * width)
        return _shifted(
            address(lines, self.dtype, (self.shape[0] + self.shape[1]) * width),
            axis * self.shape[0] * width * self.dtype.itemsize,
        )

"""Runs the tensor kernel on the blocks of a partition.

In the CP model an entry's score is the sum over the components of the product of its rows, one from
each dimension. A fibre is a sequence of entries that differ only in their last index, and so share
the product of their other rows. A strip is the part of a fibre that falls within one SIMD vector's
span of last indices. Strips serve nearly full tensors on AVX-512: see ``simd/tensor_strips.h``.
"""

import numpy as np

from libc.stdint cimport INT32_MAX, int32_t, int64_t, uint8_t, uint32_t

from .._kernels cimport HAMSI_SQUARED, address, formula_of, hamsi_loss, hamsi_misfit, run_misfits

from .._runtime._isa import PATHS, choose_path, padded_width

cdef extern from "_native/simd/tensor.h" nogil:
    enum:
        HAMSI_MAX_ORDER

    ctypedef struct hamsi_strip:
        int64_t entry
        int32_t row
        uint32_t mask

    ctypedef struct hamsi_tensor:
        int order
        hamsi_loss loss
        int64_t rank
        int64_t width
        const int32_t *indices[HAMSI_MAX_ORDER]
        const uint8_t *fibre_rests
        const hamsi_strip *strips
        const void *values
        const void *weights
        const void *factors[HAMSI_MAX_ORDER]
        void *gradients[HAMSI_MAX_ORDER]
        void *errors
        int values_are_errors

    double hamsi_run_tensor(
        int path, int is_double, const hamsi_tensor *tensor, int64_t first, int64_t end,
        hamsi_misfit *misfit,
    )

MAX_ORDER = HAMSI_MAX_ORDER
# The end of a fibre is a branch that the CPU cannot predict, so short fibres are not used.
MIN_FIBRE_LENGTH = 6
# A strip costs the same however few entries it has, so strips are used only if they are this full.
MIN_STRIP_LENGTH = 6
STRIP = np.dtype([("entry", np.int64), ("row", np.int32), ("mask", np.uint32)])


cdef struct Job:
    int path, is_double
    const int64_t *block_starts
    hamsi_tensor tensor
    hamsi_misfit *misfits


cdef double _run_block(void *context, int64_t block) noexcept nogil:
    cdef const Job *job = <const Job *>context
    cdef hamsi_misfit misfit = hamsi_misfit(0, 0, 0, 0)
    cdef double squares = hamsi_run_tensor(
        job.path, job.is_double, &job.tensor, job.block_starts[block], job.block_starts[block + 1],
        &misfit,
    )
    if job.misfits:
        job.misfits[block] = misfit
    return squares


cdef class Strips:
    """The fibres cut into pieces that span at most ``lanes`` rows of the last dimension.

    Attributes:
        table: The strips, block by block, and within a block by their first row.
        block_starts: Each block's first strip, and then the number of strips.
        indices: Each strip's index in every dimension but the last.
    """

    cdef readonly object table, block_starts, indices
    cdef readonly int lanes

    def __init__(self, indices, fibre_rests, block_starts, int lanes):
        last, self.lanes = indices[len(indices) - 1], lanes
        table = np.empty(len(last), STRIP)  # the pages that stay unused take no memory
        self.block_starts = np.zeros_like(block_starts)
        _cut_strips(last, fibre_rests, block_starts, lanes, table, self.block_starts)
        sizes = np.diff(self.block_starts)
        table, blocks = table[:sizes.sum()], np.repeat(np.arange(len(sizes)), sizes)
        self.table = table.take(np.argsort(blocks << 32 | table["row"], kind="stable"))
        self.indices = [index[self.table["entry"]] for index in indices[:len(indices) - 1]]

    cdef int lend(self, Job *job) except -1:
        """Make a job run over these strips instead of the entries."""
        cdef int64_t size = len(self.table)
        job.path = choose_path()
        job.block_starts = <const int64_t *>address(
            self.block_starts, np.int64, len(self.block_starts)
        )
        job.tensor.strips = <const hamsi_strip *>address(self.table, STRIP, size)
        for d, index in enumerate(self.indices):
            job.tensor.indices[d] = <const int32_t *>address(index, np.int32, size)
        return 0


cdef void _cut_strips(
    const int32_t[::1] last, const uint8_t[::1] fibre_rests, const int64_t[::1] block_starts,
    int lanes, hamsi_strip[::1] table, int64_t[::1] strip_starts,
) noexcept:
    """Fill ``table`` and ``strip_starts``. A block's strips begin at multiples of ``lanes`` rows
    from its lowest row, so that many of them span the same rows.
    """
    cdef int64_t block, entry, end, n = 0
    cdef int32_t lowest, row
    cdef uint32_t mask
    for block in range(block_starts.shape[0] - 1):
        end, lowest = block_starts[block + 1], INT32_MAX
        for entry in range(block_starts[block], end):
            lowest = min(lowest, last[entry])
        entry = block_starts[block]
        while entry < end:
            row = lowest + ((last[entry] - lowest) & -lanes)
            table[n].entry, table[n].row, mask = entry, row, 0
            while True:
                mask |= 1u << (last[entry] - row)
                entry += 1
                if entry == end or not fibre_rests[entry - 1]:
                    break
                # A cell that is repeated begins another strip.
                if last[entry] <= last[entry - 1] or last[entry] - row >= lanes:
                    break
            table[n].mask = mask
            n += 1
        strip_starts[block + 1] = n


cdef class TensorKernel:
    """The loss of a tensor's ``Blocks``, for factors of ``width`` numbers a row.

    Factors and gradients are flat, one dimension's rows after another's. A row's numbers beyond
    ``rank`` must be zeros.
    """

    cdef Job job
    cdef object blocks, dtype
    cdef readonly object indices  # of each entry, in the order of blocks.axes
    cdef readonly object fibre_rests
    cdef readonly Strips strips  # or None
    cdef int64_t first_rows[HAMSI_MAX_ORDER]
    cdef int n_threads

    def __init__(self, blocks, int64_t width, loss, int n_threads, *, int64_t rank):
        self.blocks, self.dtype, self.n_threads = blocks, blocks.values.dtype, n_threads
        if not 3 <= len(blocks.shape) <= MAX_ORDER:
            raise ValueError(f"the kernel takes 3 to {MAX_ORDER} dimensions")
        self.indices = [np.repeat(blocks.run_rows, blocks.run_lengths), *blocks.others]
        self.fibre_rests = _fibre_rests(self.indices)
        if loss.case == HAMSI_SQUARED and blocks.weights is None:
            self.strips = _strips_if_full(blocks, self.indices, self.fibre_rests)
        n_entries, n_starts = len(blocks.values), blocks.partition.n_blocks + 1

        self.job.is_double = self.dtype == np.float64
        self.job.block_starts = <const int64_t *>address(blocks.block_starts, np.int64, n_starts)
        cdef hamsi_tensor *tensor = &self.job.tensor
        tensor.order, tensor.loss = len(blocks.shape), formula_of(loss)
        tensor.rank, tensor.width = rank, width
        tensor.fibre_rests = <const uint8_t *>address(self.fibre_rests, np.uint8, n_entries)
        tensor.values = address(blocks.values, self.dtype, n_entries)
        tensor.weights = address(blocks.weights, self.dtype, n_entries)
        for d, axis in enumerate(blocks.axes):
            tensor.indices[d] = <const int32_t *>address(self.indices[d], np.int32, n_entries)
            self.first_rows[d] = sum(blocks.shape[:axis])

    def misfit(self, phases, x, gradient=None, values=None):
        """The four sums of ``hamsi_misfit`` over the entries of these phases, at the factors ``x``.

        ``values``, if given, replace the entries' own. The gradient of the loss, which is half the
        deviance, is added to ``gradient`` if that is given.
        """
        cdef Job job = self.job
        if values is not None:
            job.tensor.values = address(values, self.dtype, len(self.blocks.values))
        return self.run(job, phases, x, gradient)

    def residuals(self, phases, x):
        """Each entry's weighted slope of the loss, negated, or 0 outside the phases."""
        cdef Job job = self.job
        out = np.zeros_like(self.blocks.values)
        job.tensor.errors = <void *>address(out, self.dtype, len(out))
        self.run(job, phases, x, None)
        return np.negative(out, out=out)

    def contract(self, phases, values, rows, sums):
        """Add to each row of ``sums``, for each of its entries, a value times the other rows.

        This is the MTTKRP of every dimension at once. ``values`` has a number for each entry, and
        ``rows`` is two-dimensional, of any width.
        """
        cdef Job job = self.job
        job.tensor.values = address(values, self.dtype, len(self.blocks.values))
        job.tensor.values_are_errors = True
        job.tensor.rank = job.tensor.width = rows.shape[1]
        self.run(job, phases, rows, sums)

    cdef run(self, Job job, phases, x, gradient):
        cdef int64_t rank = job.tensor.rank, width = job.tensor.width, offset
        if rank < 1 or width < padded_width(rank, self.dtype.itemsize):
            raise ValueError("the kernel needs rows of whole vectors")
        job.path = _narrowest_path(rank * self.dtype.itemsize)
        if self.strips is not None and rank <= self.strips.lanes and _has_masks():
            self.strips.lend(&job)
        cdef int64_t size = sum(self.blocks.shape) * width
        cdef const char *factors = <const char *>address(x, self.dtype, size)
        cdef char *gradients = <char *>address(gradient, self.dtype, size)
        cdef int d
        for d in range(job.tensor.order):
            offset = self.first_rows[d] * width * self.dtype.itemsize
            job.tensor.factors[d] = factors + offset
            job.tensor.gradients[d] = gradients + offset if gradients else NULL
        return run_misfits(
            _run_block, &job, &job.misfits, job.tensor.loss.kind, phases, self.blocks,
            self.n_threads,
        )


def _fibre_rests(indices):
    """How many entries follow each in its fibre, up to 255. None if the fibres are short."""
    opens = np.zeros(len(indices[0]), bool)
    for index in indices[:len(indices) - 1]:
        opens[1:] |= index[1:] != index[:len(index) - 1]
    if MIN_FIBRE_LENGTH * np.count_nonzero(opens) >= len(opens):
        return None
    rests = np.zeros(len(opens), np.uint8)
    cdef const uint8_t[::1] flags = opens.view(np.uint8)
    cdef uint8_t[::1] out = rests
    cdef int64_t entry
    cdef int rest = 0
    for entry in range(out.shape[0] - 1, -1, -1):
        out[entry] = rest
        rest = 0 if flags[entry] else min(rest + 1, 255)
    return rests


def _strips_if_full(blocks, indices, fibre_rests):
    if fibre_rests is None or not _has_masks():
        return None
    lanes = padded_width(1, blocks.values.itemsize)
    # In a thin tensor even long fibres would make a strip of nearly every entry.
    if lanes * len(fibre_rests) < MIN_STRIP_LENGTH * np.prod(blocks.shape, dtype=float):
        return None
    strips = Strips(indices, fibre_rests, blocks.block_starts, lanes)
    return strips if MIN_STRIP_LENGTH * len(strips.table) <= len(fibre_rests) else None


def _has_masks():
    return choose_path() == PATHS.index("avx512")


def _narrowest_path(row_bytes):
    """AVX-512 would spend half its work on padding where a row fits in one AVX2 vector."""
    return min(choose_path(), PATHS.index("avx2")) if row_bytes <= 32 else choose_path()

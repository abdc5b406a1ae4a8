"""Products with a matrix's pattern: its weights, or a 1 for each entry."""

import numpy as np

from cython cimport floating
from libc.stdint cimport int32_t, int64_t, uint8_t

from .._kernels cimport address, run_phases


cdef struct Job:
    bint is_double, to_runs
    int64_t width
    const int64_t *block_runs
    const int64_t *block_starts
    const int32_t *run_rows
    const uint8_t *run_lengths
    const int32_t *cols
    const void *weights
    const void *factors
    void *out


def pattern_product(blocks, int axis, factors, int n_threads):
    """For each index on ``axis``, the weighted sum of the other side's factors at its entries."""
    dtype, width, partition = blocks.values.dtype, factors.shape[1], blocks.partition
    n_runs, n_entries, n_starts = len(blocks.run_rows), len(blocks.values), partition.n_blocks + 1
    out = np.zeros((blocks.shape[axis], width), dtype)
    cdef Job job = Job(
        dtype == np.float64, axis == blocks.axes[0], width,
        <const int64_t *>address(blocks.block_runs, np.int64, n_starts),
        <const int64_t *>address(blocks.block_starts, np.int64, n_starts),
        <const int32_t *>address(blocks.run_rows, np.int32, n_runs),
        <const uint8_t *>address(blocks.run_lengths, np.uint8, n_runs),
        <const int32_t *>address(blocks.others, np.int32, n_entries),
        address(blocks.weights, dtype, n_entries),
        address(factors, dtype, blocks.shape[1 - axis] * width),
        <void *>address(out, dtype, out.size),
    )
    phases = np.arange(partition.subset_starts[len(partition.subset_starts) - 1])
    threads = 1 if partition.scheme == "hogwild" else n_threads  # its blocks share rows
    run_phases(_run_block, &job, phases, partition.phase_starts, blocks.block_starts, threads)
    return out


cdef double _run_block(void *context, int64_t block) noexcept nogil:
    cdef const Job *job = <const Job *>context
    if job.is_double:
        _add_block(job, block, <const double *>job.factors, <double *>job.out)
    else:
        _add_block(job, block, <const float *>job.factors, <float *>job.out)
    return 0


cdef void _add_block(
    const Job *job, int64_t block, const floating *factors, floating *out
) noexcept nogil:
    cdef const floating *weights = <const floating *>job.weights
    cdef int64_t first = job.block_starts[block], width = job.width, run, entry, row, col
    cdef floating weight
    for run in range(job.block_runs[block], job.block_runs[block + 1]):
        row = job.run_rows[run] * width
        for entry in range(first, first + job.run_lengths[run]):
            col, weight = job.cols[entry] * width, weights[entry] if weights else 1
            if job.to_runs:
                _add_row(width, weight, factors + col, out + row)
            else:
                _add_row(width, weight, factors + row, out + col)
        first += job.run_lengths[run]


cdef inline void _add_row(
    int64_t width, floating weight, const floating *row, floating *out
) noexcept nogil:
    cdef int64_t k
    for k in range(width):
        out[k] += weight * row[k]

"""Products with a matrix's pattern: the matrix with each entry replaced by its weight, or by 1."""

import numpy as np

from libc.stdint cimport int32_t, int64_t, uint8_t

from .._kernels cimport address, run_phases

from .._runtime import aligned_zeros
from .._runtime._isa import path_for_rows

cdef extern from "_native/simd/pattern.h" nogil:
    ctypedef struct hamsi_pattern:
        int64_t n_runs
        const int32_t *run_rows
        const uint8_t *run_lengths
        const int32_t *cols
        const void *weights

    void hamsi_add_pattern(
        int path, int is_double, hamsi_pattern block, int to_runs, int64_t width,
        const void *factors, void *out,
    )


cdef struct Job:
    int path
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
    out = aligned_zeros(blocks.shape[axis], width, dtype)
    cdef Job job = Job(
        path_for_rows(width * dtype.itemsize), dtype == np.float64, axis == blocks.axes[0], width,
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


cdef double _run_block(void *context, int64_t number) noexcept nogil:
    cdef const Job *job = <const Job *>context
    cdef int64_t run = job.block_runs[number], entry = job.block_starts[number]
    cdef const char *weights = <const char *>job.weights
    if weights:
        weights += entry * (8 if job.is_double else 4)
    cdef hamsi_pattern block = hamsi_pattern(
        job.block_runs[number + 1] - run, job.run_rows + run, job.run_lengths + run,
        job.cols + entry, <const void *>weights,
    )
    hamsi_add_pattern(job.path, job.is_double, block, job.to_runs, job.width, job.factors, job.out)
    return 0

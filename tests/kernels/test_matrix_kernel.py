"""The matrix kernel, against NumPy."""

import numpy as np
import pytest
from fit_samples import (
    TALL,
    WIDE,
    assert_close,
    each_dtype,
    entries_of,
    error_gradients,
    low_rank,
    problem_of,
    scattered,
)

import hamsi_cy as hamsi
from hamsi_cy._kernels import MatrixKernel
from hamsi_cy._objective import Squared

pytestmark = pytest.mark.filterwarnings("ignore:.*repeat a cell")


def check_kernel(kernel, blocks, width):
    dtype, phases = blocks.values.dtype, np.arange(blocks.partition.subset_starts[-1])
    x, before = np.random.default_rng(1).normal(size=(2, sum(blocks.shape), width)).astype(dtype)
    u, v = np.split(x.astype(float), blocks.shape[:1])
    value, *gradients = error_gradients(u, v, *entries_of(blocks))

    found = before.copy()
    assert_close(kernel.misfit(phases, x.ravel(), found.ravel())[0], value, dtype)
    assert_close(found, before + np.vstack(gradients), dtype)
    assert_close(kernel.misfit(phases, x.ravel())[0], value, dtype)


@each_dtype
@pytest.mark.parametrize("rank", [1, 7, 16, 32, 50, 300])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("shape", [TALL, WIDE])
def test_value_and_gradient_match_numpy(instruction_set, dtype, rank, weighted, shape):
    problem = problem_of(scattered(shape, weighted), rank, bias=False, dtype=dtype)
    check_kernel(problem.term.kernel, problem.term.blocks, problem.width)


@each_dtype
@pytest.mark.parametrize("width", [2, 4, 6, 8, 10, 12, 14, *range(16, 65, 4), 80, 96, 112, 128])
@pytest.mark.parametrize("weighted", [False, True])
def test_long_runs_of_every_width(instruction_set, dtype, width, weighted):
    rng = np.random.default_rng(0)
    rows = np.repeat(np.arange(40), [*range(1, 39), 700, 2])
    weights = rng.random(len(rows)) + 0.5 if weighted else None
    values = rng.normal(size=len(rows))
    entries = hamsi.Entries(rows, rng.integers(30, size=len(rows)), values, weights=weights)
    blocks = problem_of(entries, 1, dtype=dtype).term.blocks
    assert blocks.run_lengths.mean() > 8 and blocks.run_lengths.max() > 250
    check_kernel(MatrixKernel(blocks, width, Squared(), 2), blocks, width)


@each_dtype
@pytest.mark.parametrize(("shape", "weighted"), [(TALL, False), (WIDE, True)])
@pytest.mark.parametrize(
    "options", [{}, {"loss": "huber", "bias": False}, {"loss": "poisson"}], ids=str
)
def test_each_rows_squared_errors(instruction_set, dtype, shape, weighted, options):
    data = scattered(shape, weighted)
    data.values[:] = abs(data.values)
    term = problem_of(data, 20, dtype=dtype, **options).term
    x = np.random.default_rng(1).normal(0, 0.5, (sum(shape), term.lanes.width)).astype(dtype)
    rows, cols, values, weights = entries_of(term.blocks)
    scores = np.sum(x[rows].astype(float) * x[cols + shape[0]], axis=1) + term.loss.offset
    limit = term.loss.parameter or np.inf
    squares = weights * (term.loss.mean(scores) - values).clip(-limit, limit) ** 2
    expected = np.append(np.bincount(rows, squares), np.bincount(cols, squares))
    assert_close(term.kernel.squared_errors(term.phases, x.ravel()), expected, dtype)


@each_dtype
@pytest.mark.parametrize("width", [1, 7, 50])
def test_rows_need_no_padding(instruction_set, dtype, width):
    blocks = problem_of(scattered(TALL, True), 1, dtype=dtype).term.blocks
    check_kernel(MatrixKernel(blocks, width, Squared(), 2), blocks, width)


def groups_of(blocks, phases, most):
    """Slices of the entries as a descent takes them: ``most`` of a run at a time, then up to 4."""
    ends = np.cumsum(blocks.run_lengths, dtype=int)
    phase_runs = blocks.block_runs[blocks.partition.phase_starts]
    for run in (run for phase in phases for run in range(*phase_runs[phase : phase + 2])):
        start, end = ends[run] - blocks.run_lengths[run], ends[run]
        while start < end:
            size = most if start + most <= end else min(4, end - start)
            yield slice(start, start := start + size)


def numpy_descent(blocks, phases, x, rates, gains, lower):
    rows, cols, values, weights = entries_of(blocks)
    x, met, (lead, other) = x.astype(float), 0, blocks.axes
    stacked = rows, cols + blocks.shape[0]
    for group in groups_of(blocks, phases, 4 if np.isfinite(lower).any() else 8):
        a, others = stacked[lead][group.start], stacked[other][group]
        errors = x[others] @ x[a] - values[group]
        met += weights[group] @ errors**2
        change = 0
        for b, slope in zip(others, weights[group] * errors, strict=True):
            change += rates[a] @ [slope * x[b], x[a]]
            x[b] = np.maximum(x[b] - gains[other] * (rates[b] @ [slope * x[a], x[b]]), lower)
        x[a] = np.maximum(x[a] - gains[lead] * change, lower)
    return x, met


@each_dtype
@pytest.mark.parametrize("rank", [1, 16, 32, 50, 300])
@pytest.mark.parametrize(("shape", "weighted"), [(TALL, False), (WIDE, True), ((13, 11), True)])
@pytest.mark.parametrize("bounded", [False, True])
def test_a_descent_matches_numpy(instruction_set, dtype, rank, shape, weighted, bounded):
    problem = problem_of(scattered(shape, weighted), rank, bias=False, dtype=dtype, n_threads=2)
    rng, phases, size = np.random.default_rng(1), problem.term.phases[::-1].copy(), sum(shape)
    x = rng.normal(0, problem.width**-0.5, (size, problem.width)).astype(dtype)
    rates = rng.uniform(0, 0.03, (size, 2)).astype(dtype)
    gains = rng.random((2, problem.width)).astype(dtype)
    lower = np.where(bounded & (np.arange(problem.width) % 3 < 2), 0, -np.inf).astype(dtype)
    expected, met = numpy_descent(problem.term.blocks, phases, x, rates, gains, lower)
    assert np.abs(expected - x).max() > 0.1 * np.abs(x).max()

    assert_close(
        problem.term.kernel.descend(phases, x.ravel(), rates, gains, lower if bounded else None)[0],
        met,
        dtype,
    )
    assert_close(x, expected, dtype)


def test_an_unknown_instruction_set_is_refused(monkeypatch):
    monkeypatch.setenv("HAMSI_ISA", "mmx")
    with pytest.raises(ValueError, match=r"HAMSI_ISA.*portable"):
        hamsi.factorize(low_rank().triples, 2)


def test_the_kernel_refuses_a_vector_it_would_overrun():
    problem = problem_of(low_rank().triples, 2)
    for x in (np.zeros(problem.size - 1, "float32"), np.zeros(problem.size, "float16")):
        with pytest.raises(ValueError, match="contiguous numbers"):
            problem.term.kernel.misfit(problem.term.phases, x)
    with pytest.raises(ValueError, match="whole vectors"):
        MatrixKernel(problem.term.blocks, 3, Squared(), 1).descend(problem.term.phases, x, x, x)

"""Entries sorted into blocks and runs, against NumPy."""

import numpy as np
import pytest
from fit_samples import (
    SCHEMES,
    TALL,
    WIDE,
    each_dtype,
    entries_of,
    problem_of,
    scattered,
)
from numpy.testing import assert_allclose, assert_array_equal

import hamsi_cy as hamsi
from hamsi_cy._objective import _bucketing
from hamsi_cy._objective._sorting import sort_blocks

pytestmark = pytest.mark.filterwarnings("ignore:.*repeat a cell")


def test_a_run_too_long_for_a_byte_is_cut():
    rows = np.repeat(np.int32([3, 5, 8]), [700, 1, 256])
    _, run_rows, lengths = _bucketing.find_runs(rows, np.array([0, 701, 957]), 1)
    assert np.repeat(run_rows, lengths).tolist() == rows.tolist()


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("shape", [TALL, WIDE])
def test_the_layout_holds_each_entry_once(scheme, shape):
    given = scattered(shape, True)
    solver = hamsi.Hamsi(scheme=scheme, n_subsets=3)
    blocks = problem_of(given, 2, solver=solver, dtype="float64").term.blocks
    rows, cols, values, weights = entries_of(blocks)
    units = blocks.units
    held = np.array([units.offset + units.scale * values, units.weight * weights, rows, cols])
    expected = np.array([given.values, given.weights, given.rows, given.cols])
    assert_allclose(held[:, held[0].argsort()], expected[:, expected[0].argsort()], atol=1e-12)

    moments = [np.average(values**power, weights=weights) for power in (1, 2)]
    assert_allclose([*moments, weights.mean()], [0, 1, 1], atol=1e-12)
    assert_allclose(blocks.counts, [*np.bincount(rows, weights), *np.bincount(cols, weights)])


@each_dtype
@pytest.mark.parametrize("n_threads", [1, 3])
@pytest.mark.parametrize("by_tables", [False, True])
def test_bucketing_is_a_stable_sort(dtype, n_threads, by_tables):
    rng, n = np.random.default_rng(0), 10_001
    indices = list(rng.integers(50, size=(2, n), dtype=np.int32))
    positions = [rng.permutation(50).astype(np.int32) for _ in indices]
    values, weights = rng.random((2, n))
    row_cell, col_cell = rng.integers(3, size=(2, 50), dtype=np.int32)
    cell_block = rng.permutation(12)[:9].astype(np.int32)  # so three blocks stay empty
    labels = cell_block[3 * row_cell[indices[0]] + col_cell[indices[1]]]

    given = (3 * row_cell, col_cell, cell_block) if by_tables else labels
    bucketer = _bucketing.Bucketer(indices, given, 12, n_threads)
    moved, numbers = np.empty((2, n), np.int32), np.empty((2, n), dtype)
    bucketer.scatter(indices, positions, moved, values, 0.25, 2, numbers[0], weights, 4, numbers[1])

    order = np.argsort(labels, kind="stable")
    assert_array_equal(bucketer.block_starts, np.searchsorted(labels[order], np.arange(13)))
    assert_array_equal(moved, [positions[axis][indices[axis][order]] for axis in (0, 1)])
    assert_array_equal(numbers, np.array([2 * (values - 0.25), 4 * weights], dtype)[:, order])


@each_dtype
@pytest.mark.parametrize("sizes", [(9, 7), (2**31 - 1, 5000), (3, 3000, 2)])
@pytest.mark.parametrize("presorted", ["no", "fully", "by the last axis"])
def test_sorting_matches_lexsort(dtype, sizes, presorted):
    rng, starts = np.random.default_rng(0), np.array([0, 0, 1, 3, 2500, 2500, 3000])
    block = np.repeat(np.arange(6), np.diff(starts))
    indices = np.array([rng.integers(size, size=3000) for size in sizes], np.int32)
    keys = {"no": [], "fully": indices[::-1], "by the last axis": indices[-1:]}[presorted]
    indices = np.ascontiguousarray(indices[:, np.lexsort([*keys, block])])
    values, weights = rng.integers(5, size=(2, 3000)).astype(dtype)
    table = np.vstack([block, indices, values, weights])

    n_repeats = sort_blocks(list(indices), values, weights, starts, 2)
    expected = table[:, np.lexsort(table[::-1])]
    assert_array_equal(np.vstack([block, indices, values, weights]), expected)
    assert n_repeats == 3000 - np.unique(table[:-2], axis=1).shape[1]


def test_runs_end_with_their_block():
    rows = np.array([4, 4, 4, 7, 7, 7, 2, 9, 9], np.int32)
    block_runs, run_rows, lengths = _bucketing.find_runs(rows, np.array([0, 0, 4, 6, 6, 9, 9]), 2)
    assert block_runs.tolist() == [0, 0, 2, 3, 3, 5, 5]
    assert run_rows.tolist() == [4, 7, 7, 2, 9]
    assert lengths.tolist() == [3, 1, 2, 1, 2]


@each_dtype
def test_sums_over_entries(dtype):
    rng = np.random.default_rng(0)
    values, weights = rng.random((2, 150_000)).astype(dtype)
    offsets = values.astype(float) - 0.3
    sums = _bucketing.value_sums(values, weights, 0.3, 1)
    assert_allclose(sums, [weights @ offsets**power for power in (0, 1, 2)], rtol=1e-10)
    assert_array_equal(_bucketing.value_sums(values, weights, 0.3, 3), sums)

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hamsi_cy._synthetic import make_ratings


def assert_well_formed(n_rows, n_cols, n_entries, seed):
    rows, cols, values = make_ratings(n_rows, n_cols, n_entries, seed=seed)
    assert (rows.dtype, cols.dtype, values.dtype) == (np.int32, np.int32, np.float32)
    assert len(rows) == len(cols) == len(values) == n_entries
    np.testing.assert_array_equal(np.unique(rows), np.arange(n_rows))
    np.testing.assert_array_equal(np.unique(cols), np.arange(n_cols))
    assert (np.diff(rows.astype(np.int64) * n_cols + cols) > 0).all()
    assert np.isin(values, [1, 2, 3, 4, 5]).all()


@settings(derandomize=True, deadline=None, database=None)
@given(st.integers(1, 60), st.integers(1, 60), st.floats(0, 1), st.integers(0, 2**32))
def test_any_shape_and_density_is_met_exactly(n_rows, n_cols, fill, seed):
    fewest = max(n_rows, n_cols)
    assert_well_formed(n_rows, n_cols, round(fewest + fill * (n_rows * n_cols - fewest)), seed)


@pytest.mark.parametrize("shape", [(3, 90_000, 200_000), (70_000, 70_000, 70_000)])
def test_long_rows_and_very_sparse_shapes(shape):
    assert_well_formed(*shape, seed=0)


def test_counts_are_heavy_tailed():
    for index in make_ratings(3000, 2000, 150_000, seed=0)[:2]:
        counts = np.bincount(index)
        assert counts.max() > 10 * np.median(counts)


def test_values_are_biases_and_a_few_components_above_noise():
    values = make_ratings(400, 400, 160_000, seed=0)[2].reshape(400, 400)
    assert min(values.mean(axis=0).std(), values.mean(axis=1).std()) > 0.3
    centred = values - values.mean(axis=0) - values.mean(axis=1)[:, None] + values.mean()
    spectrum = np.linalg.svd(centred, compute_uv=False)
    assert spectrum[5] > 1.5 * spectrum[15] > 0
    assert spectrum[15] < 1.2 * spectrum[30]


def test_the_seed_decides_everything():
    first, again, other = (make_ratings(50, 40, 500, seed=seed) for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize("n_entries", [9, 51])
def test_an_impossible_count_is_refused(n_entries):
    with pytest.raises(ValueError, match="from 10 to 50"):
        make_ratings(10, 5, n_entries, seed=0)

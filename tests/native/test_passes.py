"""The passes over the rows of factors, against NumPy."""

import numpy as np
import pytest
from fit_samples import (
    assert_close,
    each_dtype,
)
from numpy.testing import assert_allclose, assert_array_equal

from hamsi_cy._native import passes


@each_dtype
@pytest.mark.parametrize("n_rows", [1, 129, 17_000])
def test_sums_over_rows(dtype, n_rows):
    rng = np.random.default_rng(0)
    x, counts = rng.normal(size=(n_rows, 8)).astype(dtype), rng.random(n_rows).astype(dtype)
    exact = x.astype(float)
    gram = passes.weighted_gram(x, counts, 5, 1)
    assert_close(gram, (exact.T * counts @ exact)[:5, :5], dtype)
    assert_array_equal(passes.weighted_gram(x, counts, 5, 3), gram)


@each_dtype
def test_random_rows_are_uniform_independent_and_seeded(dtype):
    low, span = np.array([[0, -1, 5, 2, 0, 1], [1, 2, 3, 1, 9, 0]], dtype)

    def draw(seed, n_threads):
        x = np.empty((20_000, 6), dtype)
        passes.fill_random(x, low, span, seed, n_threads)
        return x

    x = draw(7, 1)
    assert_array_equal(draw(7, 3), x)
    assert (x[:, 5] == 1).all()
    unit, other = ((some - low)[:, :5] / span[:5] for some in (x, draw(2**40, 1)))
    assert unit.min() > 0 and unit.max() < 1
    assert np.abs(np.sort(unit, axis=0).T - np.linspace(0, 1, len(x))).max() < 0.02
    neighbours = np.hstack([unit, np.roll(unit, 1, axis=0), other])
    assert_allclose(np.corrcoef(neighbours.T), np.eye(15), atol=0.04)


@each_dtype
@pytest.mark.parametrize("n_threads", [1, 3])
def test_transform_rows_changes_only_the_leading_lanes(dtype, n_threads):
    rng = np.random.default_rng(0)
    x, matrix = rng.normal(size=(17_001, 8)).astype(dtype), rng.normal(size=(5, 5)).astype(dtype)
    expected = np.hstack([x[:, :5].astype(float) @ matrix, x[:, 5:]])
    passes.transform_rows(x, matrix, n_threads)
    assert_close(x, expected, dtype)


@each_dtype
def test_take_scaled(dtype):
    rng = np.random.default_rng(0)
    x, places = rng.normal(size=(4000, 8)).astype(dtype), rng.permutation(5000)[:4000]
    out, expected = np.zeros((2, 5000, 3), dtype)
    expected[places] = 0.5 * x[:, :3]
    passes.take_scaled(x, places, 0.5, out, 2)
    assert_array_equal(out, expected)


@each_dtype
@pytest.mark.parametrize("n_rows", [1, 129, 17_000])
def test_lane_sums_and_add_to_rows(dtype, n_rows):
    x = np.random.default_rng(0).random((n_rows, 7)).astype(dtype)
    assert_close(passes.lane_sums(x, 1), x.sum(axis=0, dtype=float), dtype)
    assert_array_equal(passes.lane_sums(x, 3), passes.lane_sums(x, 1))
    expected = x + x[0]
    passes.add_to_rows(x, x[0].copy(), 2)
    assert_array_equal(x, expected)


@each_dtype
@pytest.mark.parametrize("size", [3, 100_001])
def test_scale_product(dtype, size):
    a, b = np.random.default_rng(0).normal(size=(2, size)).astype(dtype)
    a[0] = b[0] = np.finfo(dtype).tiny ** 0.4
    expected = 2 * a * b
    passes.scale_product(2.0, a, b, b, 2)
    assert_close(b, expected, dtype)
    assert b[0] == 0


@each_dtype
@pytest.mark.parametrize("n_rows", [1, 700])
def test_weighted_products_are_added_to_the_first_columns(dtype, n_rows):
    rng = np.random.default_rng(0)
    x, out = rng.normal(size=(2, n_rows, 8)).astype(dtype)
    weights, matrix = rng.random(n_rows).astype(dtype), rng.normal(size=(5, 5)).astype(dtype)
    expected = out.astype(float)
    expected[:, :5] += weights[:, None] * x[:, :5] @ matrix
    passes.add_weighted_products(x, weights, matrix, out, 2)
    assert_close(out, expected, dtype)

"""The prior's passes, against NumPy."""

import numpy as np
import pytest
from fit_samples import assert_close, each_dtype
from numpy.testing import assert_array_equal

from hamsi_cy._native.prior import prior_gradient, prior_sums, square_sums

each_shape = pytest.mark.parametrize(
    ("n_rows", "width", "size"), [(1, 8, 0), (131, 16, 3), (700, 24, 8), (3001, 48, 21)]
)


def draw(dtype, *shapes):
    rng = np.random.default_rng(0)
    return [rng.normal(size=shape).astype(dtype) for shape in shapes]


@each_dtype
@each_shape
def test_sums(instruction_set, dtype, n_rows, width, size):
    x, counts, weights, centre, basis = draw(
        dtype, (n_rows, width), n_rows, n_rows, width, (n_rows, size)
    )
    squares, y = x.astype(float) ** 2, x.astype(float) - centre
    lines = [counts @ squares, squares.sum(axis=0), weights @ squares, np.sum(y**2, axis=0)]
    sums = prior_sums(x, counts, weights, centre, basis, 1)
    assert_close(sums, np.vstack([*lines, basis.T @ y]), dtype)
    assert_array_equal(prior_sums(x, counts, weights, centre, basis, 3), sums)
    assert_close(prior_sums(x, counts, None, None, None, 2), [lines[0], *lines[1:2] * 3], dtype)
    assert_array_equal(square_sums(x, counts, 2), sums[:2])


@each_dtype
@each_shape
@pytest.mark.parametrize(("add", "shared"), [(False, False), (True, False), (True, True)])
def test_gradient(instruction_set, dtype, n_rows, width, size, add, shared):
    (x, out), (counts, shares), (per_entry, flat), basis, forces = draw(
        dtype, (2, n_rows, width), (2, n_rows), (2, width), (n_rows, size), (size, width)
    )
    slopes = (counts[:, None] * per_entry + flat) * x - basis @ forces
    expected = add * out + (shares[:, None] if shared else 1) * slopes
    mean = (basis, forces) if size else (None, None)
    prior_gradient(x, counts, shares if shared else None, per_entry, flat, *mean, out, add, 2)
    assert_close(out, expected, dtype)


def test_arrays_that_would_be_overrun_are_refused():
    x, counts, basis, lanes = draw("float32", (9, 16), 9, (9, 2), 16)
    with pytest.raises(ValueError, match="whole vectors"):
        square_sums(x[:, :5].copy(), counts, 1)
    with pytest.raises(ValueError, match="expected 9 "):
        square_sums(x, counts[1:], 1)
    with pytest.raises(ValueError, match="expected 32 "):
        prior_gradient(x, counts, None, lanes, lanes, basis, None, x.copy(), False, 1)

"""The conjugate-gradient steps on each row's clicks, against NumPy."""

import numpy as np
import pytest
from fit_samples import assert_close, each_dtype
from numpy.testing import assert_array_equal
from scipy.sparse import csr_array

from hamsi_cy._native.clicks import improve_rows


def plain_steps(hessian, target, gains, u, n_steps):
    slope, direction, earlier = hessian @ u - target, 0, np.inf
    for _ in range(n_steps):
        size = slope @ (gains * slope)
        direction, earlier = gains * slope + size / earlier * direction, size
        u = u - size / (direction @ hessian @ direction) * direction
        slope = hessian @ u - target
    return u


@each_dtype
@pytest.mark.parametrize("width", [16, 32, 64, 80])
@pytest.mark.parametrize("n_steps", [0, 1, 3])
def test_rows_take_the_plain_steps(instruction_set, dtype, width, n_steps):
    rng = np.random.default_rng(0)
    # The rows have from no clicks to all of them, so every remainder of four comes up.
    table = (rng.random((90, 30)) < np.linspace(0, 1, 90)[:, None]) * rng.uniform(1, 2, (90, 30))
    clicks, (weights, ridges) = csr_array(table.astype(dtype)), rng.uniform(1, 2, (2, 90))
    v, start = (rng.normal(0, 0.3, (size, width)).astype(dtype) for size in (30, 90))
    spectrum, usual = rng.uniform(0.1, 1, (2, width)).astype(dtype)

    def run(n_threads):
        x, matrix = start.copy(), (clicks.indptr.astype(np.int64), clicks.indices, clicks.data)
        value = improve_rows(*matrix, weights, ridges, v, spectrum, usual, x, n_steps, n_threads)
        return x, value

    expected, total = [], 0
    for c, weight, ridge, u in zip(table, weights, ridges, start, strict=True):
        diagonal = weight * spectrum + ridge
        gains = 1 / (diagonal + np.count_nonzero(c) * usual)
        expected.append(u := plain_steps(v.T * c @ v + np.diag(diagonal), c @ v, gains, u, n_steps))
        total += c @ (v @ u - 1) ** 2 + diagonal @ u**2
    found, value = run(1)
    assert_close(found, np.array(expected), dtype)
    assert value == pytest.approx(total, rel=1e-5)
    assert_array_equal(run(3)[0], found)
    assert run(3)[1] == value

"""The kernels for a whole matrix, against plain NumPy, on each instruction set."""

import numpy as np
import pytest
import scipy.sparse

from hamsi_cy._native import complete as kernels
from hamsi_cy._objective.cells import panel_edges
from hamsi_cy._runtime._isa import SUPPORTED

LANES = (1, 7, 24, 40, 50, 130)


@pytest.fixture(params=SUPPORTED, autouse=True)
def path(request, monkeypatch):
    monkeypatch.setenv("HAMSI_ISA", request.param)


@pytest.fixture(params=["float32", "float64"])
def dtype(request):
    return np.dtype(request.param)


def padded(array, dtype):
    rows = kernels.padded_zeros(*array.shape, dtype)
    rows[:, : array.shape[1]] = array
    return rows


def assert_close(actual, expected):
    tolerance = 200 * np.finfo(actual.dtype).eps * np.abs(expected).max()
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance)


@pytest.mark.parametrize("transpose", [False, True])
@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (9, 1), (53, 1100)])
def test_dense_product(shape, transpose, dtype):
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=shape).astype(dtype)
    plain = (matrix.T if transpose else matrix).astype(float)
    for lanes in LANES:
        factors = padded(rng.normal(size=(plain.shape[1], lanes)), dtype)
        out = padded(np.full((len(plain), lanes), np.nan), dtype)
        kernels.dense_product(matrix, transpose, factors, out, 2)
        assert_close(out, plain @ factors)


@pytest.mark.parametrize("n_panels", [1, 3])
def test_sparse_product(n_panels, dtype):
    rng = np.random.default_rng(1)
    dense = rng.normal(size=(300, 70)) * (rng.random((300, 70)) < rng.random((300, 1)) ** 4)
    matrix = scipy.sparse.csr_array(dense.astype(dtype))
    entries = panel_edges(matrix, n_panels), matrix.indices.astype(np.int32), matrix.data
    for lanes in LANES:
        factors = padded(rng.normal(size=(70, lanes)), dtype)
        out = padded(np.full((300, lanes), np.nan), dtype)
        kernels.sparse_product(*entries, factors, out, 2)
        assert_close(out, dense @ factors)


@pytest.mark.parametrize("lanes", [3, 8, 50])
def test_sweeps(lanes, dtype):
    rng = np.random.default_rng(2)
    design = rng.normal(size=(4 * lanes, lanes))
    gram, l1 = design.T @ design, rng.random(lanes)
    b, z = 10 * rng.normal(size=(201, lanes)), np.maximum(rng.normal(size=(201, lanes)), 0)
    lower, diagonal = np.zeros(lanes), gram.diagonal().copy()
    lower[0], diagonal[1] = -np.inf, 0
    terms = [term.astype(dtype) for term in (gram - np.diag(gram.diagonal()), diagonal, l1, lower)]
    out = padded(np.full_like(z, np.nan), dtype)
    kernels.sweep_rows(*terms, padded(b, dtype), padded(z, dtype), out, 2, 2)

    for _ in range(2):
        for k in np.flatnonzero(diagonal):
            slope = z @ gram[k] - b[:, k] + l1[k]
            z[:, k] = np.maximum(z[:, k] - slope / gram[k, k], lower[k])
    assert_close(out, padded(z, dtype))


def test_extrapolate_and_inner_product(dtype):
    z, last = np.random.default_rng(3).normal(size=(2, 3001, 15)).astype(dtype)
    exact = z.ravel().astype(float) @ last.ravel()
    assert kernels.inner_product(z.ravel(), last.ravel(), 2) == pytest.approx(exact, rel=1e-11)
    expected, out = np.maximum(z + 0.5 * (z - last), 0), np.empty_like(z)
    kernels.extrapolate(z, last, 0.5, np.zeros(15, dtype), out, 2)
    assert_close(out, expected)
    np.testing.assert_array_equal(last, z)


def test_shapes_that_do_not_match_are_refused(dtype):
    matrix, rows = np.ones((5, 5), dtype), kernels.padded_zeros(5, 3, dtype)
    with pytest.raises(ValueError, match="padded"):
        kernels.dense_product(matrix, False, matrix, matrix.copy(), 1)
    with pytest.raises(ValueError, match="match"):
        kernels.dense_product(matrix, False, rows[:4], rows.copy(), 1)
    with pytest.raises(ValueError, match="match"):
        kernels.sweep_rows(matrix, *matrix[:3], matrix[:4], matrix, matrix.copy(), 1, 1)

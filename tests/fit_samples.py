"""Small matrices for the tests that fit, and plain NumPy versions of what a fit computes."""

from dataclasses import dataclass
from unittest import mock

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

import hamsi_cy as hamsi

SCHEMES = ("strata-b", "strata", "color-b", "color", "hogwild")
SOLVERS = (hamsi.Hamsi, hamsi.ClassicHamsi, hamsi.MiniBatchGD)
TALL, WIDE = (37, 11), (11, 37)

each_dtype = pytest.mark.parametrize("dtype", ["float32", "float64"])


@dataclass
class Sample:
    """Cells of a low-rank matrix, sorted by row and then by column."""

    rows: np.ndarray
    cols: np.ndarray
    values: np.ndarray
    truth: np.ndarray

    @property
    def cells(self):
        return self.rows, self.cols

    @property
    def triples(self):
        return self.rows, self.cols, self.values

    def coo(self):
        return scipy.sparse.coo_array((self.values, self.cells), self.truth.shape)

    def dense(self, gap=np.nan):
        array = np.full(self.truth.shape, gap, float)
        array[self.cells] = self.values
        return array


def error(model, sample):
    """The RMSE against the truth, in the cells that the sample lacks."""
    unseen = np.nonzero(np.isnan(sample.dense()))
    return np.sqrt(np.mean((model.predict(*unseen) - sample.truth[unseen]) ** 2))


def low_rank(shape=(40, 30), rank=2, density=0.5, noise=0.1, mean=0.0, seed=0):
    """Every row and column has an entry. The low-rank part has a variance of about 1."""
    rng = np.random.default_rng(seed)
    u, v = (rng.normal(size=(size, rank)) for size in shape)
    truth = mean + u @ v.T / np.sqrt(rank)
    seen = rng.random(shape) < density
    steps = np.arange(max(shape))
    seen[steps % shape[0], steps % shape[1]] = True
    rows, cols = np.nonzero(seen)
    return Sample(rows, cols, truth[seen] + noise * rng.normal(size=len(rows)), truth)


def fit(data, rank=2, epochs=10, **options):
    """A fixed number of epochs."""
    return hamsi.factorize(data, rank, max_epochs=epochs, tol=0, **options)


def parameters(model):
    parts = model.row_factors, model.col_factors, model.row_bias, model.col_bias, model.offset
    return np.concatenate([np.ravel(part) for part in parts])


def assert_same_bits(model, other):
    assert parameters(model).tobytes() == parameters(other).tobytes()


def assert_close(found, expected, dtype):
    assert_allclose(found, expected, atol=200 * np.finfo(dtype).eps * np.abs(expected).max())


def rmse(model, rows, cols, values):
    return np.sqrt(np.mean((model.predict(rows, cols) - values) ** 2))


def error_gradients(u, v, rows, cols, values, weights=1.0):
    """The weighted sum of squared errors, and half its gradient in u and in v."""
    errors = np.einsum("ij,ij->i", u[rows], v[cols]) - values
    slopes = scipy.sparse.csr_array((weights * errors, (rows, cols)), (len(u), len(v)))
    return np.sum(weights * errors**2), slopes @ v, slopes.T @ u


def problem_of(data, rank, factorize=hamsi.factorize, **options):
    """The problem that ``factorize`` would hand to the solver."""
    stop = mock.patch("hamsi_cy._fit.running.solve", side_effect=InterruptedError)
    with stop as solve, pytest.raises(InterruptedError):
        factorize(data, rank, **options)
    problem = solve.call_args.args[0].problem
    problem.prior.prepare()
    return problem


def entries_of(blocks, subset=None):
    """The rows, columns, values and weights that a problem holds, in running order."""
    indices = [np.repeat(blocks.run_rows, blocks.run_lengths), blocks.others[0]]
    rows, cols = (indices[blocks.axes.index(axis)] for axis in (0, 1))
    weights = np.ones(len(rows)) if blocks.weights is None else blocks.weights
    partition = blocks.partition
    starts = blocks.block_starts[partition.phase_starts[partition.subset_starts]]
    some = slice(None) if subset is None else slice(*starts[subset : subset + 2])
    return rows[some], cols[some], blocks.values[some].astype(float), weights[some].astype(float)


def scattered(shape, weighted, n=400):
    """Entries in no order. Many cells repeat, so a group of four can meet a column twice."""
    rng = np.random.default_rng(0)
    rows, cols = (rng.permutation(np.arange(n) % size) for size in shape)
    weights = rng.uniform(0.1, 3, n) if weighted else None
    return hamsi.Entries(rows, cols, rng.normal(3, 2, n), weights)


def random_point(problem, seed=1):
    lanes = problem.lanes
    x = np.random.default_rng(seed).normal(size=problem.size).astype(problem.dtype)
    for rows, free, ones in zip(lanes.split(x), lanes.free, lanes.ones, strict=True):
        rows[:] = np.where(free, rows, ones)
    return x

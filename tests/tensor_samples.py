"""Low-rank tensors for the tests, and plain NumPy versions of what a fit computes."""

import math
from dataclasses import dataclass

import numpy as np

import hamsi_cy as hamsi

DRAWS = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "shifted": lambda rng, shape: rng.normal(0.5, size=shape),
    "fading": lambda rng, shape: rng.normal(size=shape) * 0.8 ** np.arange(shape[1]),
    "uniform": lambda rng, shape: rng.random(shape),
    "with zeros": lambda rng, shape: rng.random(shape) * (rng.random(shape) < 0.5),
}


@dataclass
class Sample:
    """Distinct cells in no order, and up to 2,000 others to test on."""

    factors: list
    cells: list
    values: np.ndarray
    unseen: list

    @property
    def data(self):
        return self.cells, self.values

    def dense(self, gap=np.nan):
        array = np.full([len(factor) for factor in self.factors], gap, float)
        array[tuple(self.cells)] = self.values
        return array

    def error(self, model):
        """The RMSE against the noise-free values of unseen cells, over their deviation."""
        truth = products(self.factors, self.unseen)
        return np.sqrt(np.mean((model.predict(*self.unseen) - truth) ** 2)) / truth.std()


def low_rank(shape=(20, 15, 10), rank=2, n=1500, draw="normal", noise=0.1, seed=0):
    """``noise`` is relative to the deviation of the values."""
    rng, size = np.random.default_rng(seed), math.prod(shape)
    factors = [DRAWS[draw](rng, (side, rank)) for side in shape]
    chosen = np.unravel_index(rng.choice(size, min(n + 2000, size), replace=False), shape)
    cells, unseen = [index[:n] for index in chosen], [index[n:] for index in chosen]
    values = products(factors, cells)
    return Sample(factors, cells, values + noise * values.std() * rng.normal(size=n), unseen)


def rows_at(factors, cells):
    return np.array([factor[index] for factor, index in zip(factors, cells, strict=True)], float)


def products(factors, cells):
    return rows_at(factors, cells).prod(axis=0).sum(axis=1)


def contractions(factors, cells, values):
    """For each dimension's rows, the sum of their entries' values times the other rows."""
    rows, sums = rows_at(factors, cells), [np.zeros(factor.shape) for factor in factors]
    for axis, index in enumerate(cells):
        np.add.at(sums[axis], index, values[:, None] * np.delete(rows, axis, 0).prod(axis=0))
    return sums


def fit(data, rank=2, epochs=10, **options):
    """A fixed number of epochs."""
    return hamsi.factorize_tensor(data, rank, max_epochs=epochs, tol=0, **options)


def n_live(model):
    """How many components are in use."""
    strengths = np.prod([np.linalg.norm(factor, axis=0) for factor in model.factors], axis=0)
    return np.count_nonzero(strengths > 1e-3 * strengths.max())


def bits(model):
    return b"".join(factor.tobytes() for factor in model.factors)

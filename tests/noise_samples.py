"""Matrices of low rank under each loss, with noise that is even, uneven or heavy-tailed."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, kl_div

import hamsi_cy as hamsi

OPTIONS = {
    "squared": {},
    "skewed": {},
    "nonnegative": {"nonnegative": True},
    "huber": {"loss": "huber"},
    "logistic": {"loss": "logistic"},
    "poisson": {"loss": "poisson"},
    "rates": {"loss": "poisson", "nonnegative": True},
}
NOISES = "even", "columns", "rows", "heavy-tailed"


class Sample(NamedTuple):
    """``later`` has many fresh draws of the unseen cells. ``noisy`` marks a fifth of those."""

    kind: str
    data: np.ndarray
    cells: tuple
    later: np.ndarray
    noisy: np.ndarray

    def fit(self, rank, **options):
        return hamsi.factorize(self.data, rank, **OPTIONS[self.kind] | {"n_threads": 1} | options)

    def error_of(self, means):
        if self.kind == "logistic":
            return -np.log(np.where(self.later, means, 1 - means)).mean()
        if self.kind in ("poisson", "rates"):
            return 2 * kl_div(self.later, means).mean()
        return np.sqrt(np.square(self.later - means).mean())

    def error(self, model):
        """As a share of the mean's."""
        return self.error_of(model.predict(*self.cells)) / self.error_of(np.nanmean(self.data))

    def coverage(self, model):
        """Of the 90% intervals, in the noisy cells and in the others."""
        means, deviations = model.predict(*self.cells, return_std=True)
        covered = (abs(self.later - means) < 1.645 * deviations).mean(axis=0)
        return np.array([covered[self.noisy].mean(), covered[~self.noisy].mean()])


def draw(kind="squared", noise="columns", shape=(300, 40), rank=3, seen=0.5, size=0.3, seed=0):
    """The signal has a variance of 1. Noisy rows or columns have 10 / 3 times the ``size``."""
    rng = np.random.default_rng([seed, *shape])
    factors = {"nonnegative": rng.exponential, "rates": rng.exponential, "skewed": rng.lognormal}
    left, right = (factors.get(kind, rng.normal)(size=(length, rank)) for length in shape)
    truth = left @ right.T / (left @ right.T).std()
    noisy = np.indices(shape)[int(noise != "rows")] % 5 == 0
    draws = (2 + 40_000 // truth.size, *shape)
    errors = rng.standard_t(3, draws) / 3**0.5 if noise == NOISES[3] else rng.normal(size=draws)
    errors *= size * np.where(noisy & (noise in NOISES[1:3]), 10 / 3, 1)
    spread = np.exp(errors.clip(-3, 3) / 2 * (noise != "even"))
    if kind == "logistic":
        values = rng.random(draws) < expit(0.6 * truth / size + errors)
    elif kind in ("poisson", "rates"):
        rates = truth if kind == "rates" else np.exp(0.7 * truth.clip(-4, 4))
        values = rng.poisson(rates * spread / (2 * size**2))
    else:
        values = (truth + errors + 2 * size).clip(0) if kind == "nonnegative" else truth + errors
    known = rng.random(shape) < seen
    cells = np.nonzero(~known)
    return Sample(kind, np.where(known, values[0], np.nan), cells, values[1:, ~known], noisy[cells])

"""Matrices whose factors follow their features, or which cells they have."""

from dataclasses import dataclass

import numpy as np


@dataclass
class Described:
    """``features`` has each side's table, and ``seen`` marks the training cells."""

    features: list
    truth: np.ndarray
    values: np.ndarray
    seen: np.ndarray

    def dense(self, values=None):
        return np.where(self.seen, self.values if values is None else values, np.nan)

    def error(self, model, cells):
        cells = np.nonzero(cells)
        return np.sqrt(np.mean((model.predict(*cells) - self.truth[cells]) ** 2))

    @property
    def cold(self):
        """The cells of the columns without entries."""
        return np.broadcast_to(~self.seen.any(axis=0), self.seen.shape)


def described(shape=(300, 200), density=0.15, mean=3.0, seed=0):
    """Features explain most of two components. Every fifth column has no entries."""
    rng = np.random.default_rng(seed)
    features = [rng.normal(size=(size, 4)) for size in shape]
    u, v = (table[:, :2] + 0.3 * rng.normal(size=(len(table), 2)) for table in features)
    truth = mean + u @ v.T / 1.5
    seen = rng.random(shape) < density
    seen[:, 1] = True
    seen[:, ::5] = False
    return Described(features, truth, truth + 0.3 * rng.normal(size=shape), seen)


def liked(shape=(600, 300), seed=0):
    """Clicks, of which features explain four fifths of the taste. And each side's features."""
    rng = np.random.default_rng(seed)
    features = [rng.normal(size=(size, 6)) for size in shape]
    u, v = (table[:, :4] + 0.5 * rng.normal(size=(len(table), 4)) for table in features)
    scores = 0.7 * u @ v.T + rng.gumbel(size=shape)
    return scores > np.quantile(scores, 0.9), features


def choosy(shape=(500, 300), seed=0):
    """Rows mostly have entries in the columns that they score highly, and the noise is large."""
    rng = np.random.default_rng(seed)
    u, v = (rng.normal(size=(size, 2)) for size in shape)
    truth = u @ v.T / 1.5
    chance = np.exp(1.5 * truth.clip(max=2))
    seen = rng.random(shape) < 0.06 * chance / chance.mean()
    held = ~seen & (rng.random(shape) < 0.1 * chance / chance.mean())
    return Described([], truth, truth + 1.2 * rng.normal(size=shape), seen), held

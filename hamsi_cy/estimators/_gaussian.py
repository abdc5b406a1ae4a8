"""The mean and covariance of a narrow table with gaps, by expectation-maximisation.

A row of a few cells pins its factors down poorly. A factorization treats them as known all the
same, and so misjudges how the columns go together. Here the gaps keep their uncertainty.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

# What may be added to the diagonal of the sum of squares, where each row adds about 1. A ridge
# widens the gaps' spread, which calls for a larger ridge in turn, so there is a limit.
RIDGES = np.geomspace(1e-5, 1.5, 24)
BATCH_NUMBERS = 1 << 20


@dataclass(frozen=True, eq=False)
class Gaussian:
    """Its covariance is ``components.T @ components`` plus ``noise`` on the diagonal."""

    mean: np.ndarray
    components: np.ndarray
    noise: float | np.ndarray

    def covariance(self) -> np.ndarray:
        return self.components.T @ self.components + self.noise * np.eye(len(self.mean))


def refine(
    table: np.ndarray, model: Gaussian, rank: int, max_iter: int, tol: float, trust: float = 0
) -> tuple[Gaussian, int, bool]:
    """The model, the number of steps, and whether they converged.

    They have once a step moves the gaps by less than ``tol`` times their own uncertainty. Further
    steps would mostly fit the few outliers of nearly constant columns. The covariance of the
    given model counts as ``trust`` more rows.
    """
    gaps = np.isnan(table)
    batches, filled = list(_batches(gaps)), np.nan_to_num(table)
    prior, n_rows = trust * model.covariance(), len(table) + trust
    for step in range(1, max_iter + 1):
        before = filled[gaps]
        spread = _fill(filled, batches, model)
        mean = filled.mean(axis=0)
        centred = filled - mean
        model = _reduce(mean, (centred.T @ centred + spread + prior) / n_rows, rank, n_rows)
        settled = np.square(filled[gaps] - before).sum() <= tol**2 * np.trace(spread)
        # The first step only shows how far the given model is from the columns' means.
        if settled and (step > 1 or not batches):
            return model, step, True
    return model, max_iter, False


def _batches(gaps: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Rows that have equally many gaps, and for each the columns of those."""
    counts = gaps.sum(axis=1)
    for count in np.unique(counts[counts > 0]):
        rows = np.flatnonzero(counts == count)
        step = max(BATCH_NUMBERS // (count * gaps.shape[1]), 1)
        for first in range(0, len(rows), step):
            part = rows[first : first + step]
            yield part[:, None], np.nonzero(gaps[part])[1].reshape(-1, count)


def _fill(
    table: np.ndarray, batches: list[tuple[np.ndarray, np.ndarray]], model: Gaussian
) -> np.ndarray:
    """Set the gaps to their expected values, and return the sum of their covariances."""
    precision, size = np.linalg.inv(model.covariance()), table.shape[1]
    slopes, spread = (table - model.mean) @ precision, np.zeros(size * size)
    for rows, cols in batches:
        pairs = cols[:, :, None] * size + cols[:, None, :]
        covariances = np.linalg.inv(precision.take(pairs))
        table[rows, cols] -= np.einsum("nij,nj->ni", covariances, slopes[rows, cols])
        spread += np.bincount(pairs.ravel(), covariances.ravel(), size * size)
    return spread.reshape(size, size)


def _reduce(mean: np.ndarray, covariance: np.ndarray, rank: int, n_rows: float) -> Gaussian:
    """Keep the leading axes, and take the others' mean variance and a ridge as noise."""
    variances, axes = np.linalg.eigh(covariance)
    variances, axes = np.maximum(variances[::-1], 0), axes[:, ::-1]
    rest = variances[min(rank, len(mean) - 1) :].mean()
    variances[rank:] = rest
    components = (axes * np.sqrt(np.maximum(variances - rest, 0))).T[:rank]
    return Gaussian(mean, components, rest + _best_ridge(variances, axes, n_rows))


def _best_ridge(variances: np.ndarray, axes: np.ndarray, n_rows: float) -> float:
    """The ridge under which each column is best predicted from the others.

    That is judged by generalised cross-validation, which the eigenvalues give in closed form.
    """
    ridges = np.maximum(RIDGES / n_rows, 1e-9)
    inverse, shares = 1 / (variances + ridges[:, None]), np.square(axes).T
    residuals = (variances * inverse**2) @ shares / np.square(inverse @ shares)
    spare = np.maximum(1 - (variances * inverse).sum(axis=1) / n_rows, 1e-6)
    return float(ridges[np.argmin(np.sqrt(residuals).sum(axis=1) / spare)])

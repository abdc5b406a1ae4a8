"""Factor analysis of a standardised table with gaps, by variational Bayes, which finds the rank.

A cell is its column's mean, plus its row's factors times its column's loadings, plus noise of the
column's own variance. Factors and loadings both keep their uncertainty, and each component's
loadings have a learnt prior, so a component that only fits noise fades away.
"""

from dataclasses import dataclass

import numpy as np

from ._gaussian import Gaussian

SPARE_RANK = 4
LEAST_GAIN = 0.05  # the share of the predictions' variance that a higher rank must remove
FAINT = 0.05  # a component is dropped once less than this share of it is more than uncertainty
CAUTION = 5  # a fading component moves the fit little in a step, but keeps on for many
FIRST_NOISE = 0.1
LEAST_NOISE = 1e-8
POOLED_CELLS = 20  # a column's noise is estimated as if it had this many more, of average noise
MEAN_VARIANCE = 10.0  # a wide prior, since the mean of a few cells can be far off


@dataclass(frozen=True, eq=False)
class Posterior:
    """A Gaussian for the factors of each row, or the loadings of each column."""

    means: np.ndarray
    covariances: np.ndarray

    @classmethod
    def solve(cls, precisions: np.ndarray, pulls: np.ndarray) -> "Posterior":
        covariances = np.linalg.inv(precisions)
        return cls(np.einsum("nij,nj->ni", covariances, pulls), covariances)

    def moments(self) -> np.ndarray:
        return self.covariances + self.means[:, :, None] * self.means[:, None, :]

    def mean_moment(self) -> np.ndarray:
        return self.covariances.mean(axis=0) + self.means.T @ self.means / len(self.means)

    def times(self, matrix: np.ndarray) -> "Posterior":
        return Posterior(self.means @ matrix, matrix.T @ self.covariances @ matrix)


def analyse(
    table: np.ndarray, max_rank: int, max_iter: int, tol: float
) -> tuple[Gaussian, int, bool]:
    """The model, the number of its steps, and whether they converged.

    The rank starts a little above what plainly shows, and grows while none is dropped and it pays.
    """
    values, known = np.nan_to_num(table), (~np.isnan(table)).astype(np.float64)
    axes, strengths, _ = np.linalg.svd(values, full_matrices=False)
    axes *= len(table) ** 0.5
    noise_edge = np.sqrt(known.sum() / np.array(table.shape)).sum()
    most = min(_highest_rank(known), max_rank)
    rank = min(int((strengths > noise_edge).sum()) + SPARE_RANK, most)
    model, n_steps, converged = _fit(values, known, axes[:, :rank], max_iter, tol)
    while len(model.components) == rank < most:
        rank = min(rank + rank // 2, most)
        larger = _fit(values, known, axes[:, :rank], max_iter, tol)
        if _unexplained(larger[0]) > (1 - LEAST_GAIN) * _unexplained(model):
            break
        model, n_steps, converged = larger
    return model, n_steps, converged


def _unexplained(model: Gaussian) -> float:
    """The mean variance of a column given all the others."""
    whitened = model.components / np.sqrt(model.noise)
    gram = whitened @ whitened.T + np.eye(len(whitened))
    leverages = (whitened * np.linalg.solve(gram, whitened)).sum(axis=0)
    return float(np.mean(model.noise / np.maximum(1 - leverages, 1e-12)))


def _highest_rank(known: np.ndarray) -> int:
    """The highest that has no more free parameters than there are cells, but at least 1."""
    n_rows, n_cols = known.shape
    ranks = np.arange(1, min(n_rows - 1, n_cols))
    return max(int((ranks * (n_rows - 1 + n_cols - ranks) + n_cols <= known.sum()).sum()), 1)


def _fit(
    values: np.ndarray, known: np.ndarray, start: np.ndarray, max_iter: int, tol: float
) -> tuple[Gaussian, int, bool]:
    """Update the columns and the rows in turn, until the fitted values and the noise settle."""
    rows = Posterior(start, np.zeros((*start.shape, start.shape[1])))
    priors = np.square(values.T @ start / known.sum(axis=0)[:, None]).mean(axis=0) + LEAST_NOISE
    noises, fitted = np.full(values.shape[1], FIRST_NOISE), values
    step, settled = 0, False
    while step < max_iter and not settled:
        step, before, noise_before = step + 1, fitted, noises.mean()
        cols, noises = _update_columns(values, known, rows, priors, noises)
        rows = _update_rows(values / noises, known / noises, cols)
        mean, loadings = cols.means[:, 0], Posterior(cols.means[:, 1:], cols.covariances[:, 1:, 1:])
        fitted = mean + rows.means @ loadings.means.T
        rows, priors = _realign(rows, loadings)
        moved = np.square(fitted - before).mean() / noises.mean()
        change = max(CAUTION * moved**0.5, abs(np.log(noises.mean() / noise_before)))
        settled = change <= tol and len(priors) == loadings.means.shape[1]
    # To a new row, what is not known of a column's loadings and mean is more noise.
    noises = noises + np.einsum("nii->n", cols.covariances)
    return Gaussian(mean, loadings.means.T[::-1], noises), step, settled


def _update_columns(
    values: np.ndarray, known: np.ndarray, rows: Posterior, priors: np.ndarray, noises: np.ndarray
) -> tuple[Posterior, np.ndarray]:
    """Each column's mean followed by its loadings, and then its noise."""
    design = Posterior(
        np.pad(rows.means, ((0, 0), (1, 0)), constant_values=1),
        np.pad(rows.covariances, ((0, 0), (1, 0), (1, 0))),
    )
    grams, pulls = np.tensordot(known.T, design.moments(), 1), values.T @ design.means
    ridge = np.diag(1 / np.append(MEAN_VARIANCE, priors))
    cols = Posterior.solve(grams / noises[:, None, None] + ridge, pulls / noises[:, None])
    errors = np.square(values).sum(axis=0) - 2 * (cols.means * pulls).sum(axis=1)
    errors += np.einsum("nij,nij->n", grams, cols.moments())
    counts = known.sum(axis=0)
    noises = (errors + POOLED_CELLS * errors.sum() / counts.sum()) / (counts + POOLED_CELLS)
    return cols, np.maximum(noises, LEAST_NOISE)


def _update_rows(weighted: np.ndarray, weights: np.ndarray, cols: Posterior) -> Posterior:
    grams = np.tensordot(weights, cols.moments(), 1)
    pulls = weighted @ cols.means[:, 1:] - grams[:, 1:, 0]
    return Posterior.solve(grams[:, 1:, 1:] + np.eye(pulls.shape[1]), pulls)


def _realign(rows: Posterior, loadings: Posterior) -> tuple[Posterior, np.ndarray]:
    """The factors, less the faint ones, and the prior variances of their loadings.

    The factors are centred and whitened, and turned so that the loadings are uncorrelated. The
    updates alone would take hundreds of steps to get there.
    """
    rows = Posterior(rows.means - rows.means.mean(axis=0), rows.covariances)
    root = np.linalg.cholesky(rows.mean_moment())
    priors, axes = np.linalg.eigh(root.T @ loadings.mean_moment() @ root)
    turn = np.linalg.solve(root.T, axes)
    certain = np.square(rows.means @ turn).mean(axis=0)
    certain *= np.square(loadings.means @ root @ axes).mean(axis=0)
    kept = certain > FAINT * np.abs(priors)
    return rows.times(turn[:, kept]), priors[kept]

"""Bayesian factor analysis of a standardised table with gaps, which finds its own rank."""

from dataclasses import dataclass

import numpy as np

from ._gaussian import BATCH_NUMBERS, Gaussian, run_in_threads

LEAST_NOISE = 1e-8  # Exact data needs finite weights, and a noise above float32's rounding.
POOLED_CELLS = 20  # A column's noise is estimated as if it had this many more cells, all average.
POOLED_ROW_CELLS = 5  # And a row's. With more, the noisiest rows get components of their own.
FAINT = 0.05  # A component whose means explain less of its variance than this only fades further.
TOL_DIVISOR = 5  # tol is divided by this, since the noise changes slowly while components fade.
POWER_STEPS = 3  # From a rougher start, weak but true components are dropped.


@dataclass(frozen=True, eq=False)
class Posterior:
    """Independent Gaussians, for the factors of each row or for the loadings of each column."""

    means: np.ndarray
    variances: np.ndarray

    def second_moment(self) -> np.ndarray:
        means = self.means.astype(np.float64)
        return means.T @ means / len(means) + np.diag(self.variances.mean(axis=0))

    def times(self, matrix: np.ndarray) -> "Posterior":
        matrix = matrix.astype(np.float32)
        return Posterior(self.means @ matrix, self.variances @ np.square(matrix))


def fit_factors(
    table: np.ndarray,
    max_rank: int,
    max_iter: int,
    tol: float,
    rng: np.random.Generator,
    n_threads: int,
) -> tuple[Gaussian, int, bool]:
    """Fit this model by variational Bayes (Bishop, 1999; with gaps, Ilin and Raiko, 2010).

        x[i, j] ~ N(mean[j] + z[i] · w[j], row_noise[i] noise[j]),
        z[i, k] ~ N(0, 1),  w[j, k] ~ N(0, prior[k])

    The priors are learnt, so a component that only fits noise fades away and is dropped. The
    posterior treats all z and w as independent, which makes a step a few matrix products. They
    are in float32, which saves up to a third of the time on large tables.

    Returns:
        The model, the number of steps, and whether they converged.
    """
    gaps = np.isnan(table)
    known, residuals = (~gaps).astype(np.float32), np.where(gaps, 0, table).astype(np.float32)
    counts, (n_rows, n_cols) = len(table) - gaps.sum(axis=0), table.shape
    rank = min(max_rank, _highest_rank(n_rows, n_cols, counts.sum()))
    rows = Posterior(_leading_axes(residuals, rank, rng), np.zeros((n_rows, rank), np.float32))
    cols = Posterior(np.zeros((n_cols, rank), np.float32), np.zeros((n_cols, rank), np.float32))
    priors = np.square(residuals.T @ rows.means / counts[:, None]).mean(axis=0) + LEAST_NOISE
    mean, row_noise = np.zeros(n_cols), np.ones(n_rows)
    noise = np.full(n_cols, _first_noise(gaps, rank))
    row_counts = n_cols - gaps.sum(axis=1)
    step, converged = 0, False
    while step < max_iter and not converged:
        step, noise_before = step + 1, noise
        cols, errors = _update(
            residuals.T, known.T, cols, rows, priors, noise, row_noise, n_threads
        )
        weights = (1 / row_noise).astype(np.float32)
        shift = weights @ residuals / (weights @ known)
        mean += shift
        residuals -= known * shift
        errors += noise  # The mean's variance, noise / counts, adds to the error of every cell.
        noise = (errors + POOLED_CELLS * errors.sum() / counts.sum()) / (counts + POOLED_CELLS)
        noise = np.maximum(noise, LEAST_NOISE)
        rows, errors = _update(residuals, known, rows, cols, 1.0, row_noise, noise, n_threads)
        usual = errors.sum() / counts.sum()
        row_noise = (errors / usual + POOLED_ROW_CELLS) / (row_counts + POOLED_ROW_CELLS)
        rows, cols, priors = _rotate(rows, cols)

        explained = np.square(rows.means).mean(axis=0) * np.square(cols.means).mean(axis=0)
        kept = explained > FAINT * np.abs(priors)
        if kept.all():
            converged = np.abs(np.log(noise / noise_before)).mean() <= tol / TOL_DIVISOR
        else:
            residuals += known * (rows.means[:, ~kept] @ cols.means[:, ~kept].T)
            rows = Posterior(rows.means[:, kept], rows.variances[:, kept])
            cols = Posterior(cols.means[:, kept], cols.variances[:, kept])
            priors = priors[kept]
    # To a new row, the uncertainty of a column's mean and loadings is more noise.
    noise = noise + noise / counts + cols.variances.sum(axis=1)
    return Gaussian(mean, cols.means.T[::-1].astype(np.float64), noise), step, converged


def _highest_rank(n_rows: int, n_cols: int, n_known: int) -> int:
    """The highest rank that has no more free parameters than there are known cells, or 1."""
    ranks = np.arange(1, min(n_rows - 1, n_cols))
    n_parameters = ranks * (n_rows - 1 + n_cols - ranks) + n_cols
    return max(int(np.count_nonzero(n_parameters <= n_known)), 1)


def _first_noise(gaps: np.ndarray, rank: int) -> float:
    """A noise that removes the spare components of the start, but not the true ones.

    Half the variance of an average component does that, unless the table is wide and has many gaps.
    There a spare component would learn the zeros in the gaps of one row, and never fade.
    """
    n_rows, n_cols = gaps.shape
    return max(0.5 / rank, float(gaps.mean()) * (n_cols / (n_rows + n_cols)) ** 2)


def _leading_axes(values: np.ndarray, rank: int, rng: np.random.Generator) -> np.ndarray:
    """Roughly the leading left singular vectors, by subspace iteration, with a mean square of 1."""
    basis = rng.standard_normal((len(values), rank), np.float32)
    for _ in range(POWER_STEPS):
        basis = np.linalg.qr(values @ (values.T @ basis))[0]
    return basis * len(values) ** 0.5


def _update(
    residuals: np.ndarray,
    known: np.ndarray,
    own: Posterior,
    other: Posterior,
    priors: np.ndarray | float,
    own_noise: np.ndarray,
    other_noise: np.ndarray,
    n_threads: int,
) -> tuple[Posterior, np.ndarray]:
    """Improve the posterior of the rows, or of the columns if the tables are given transposed.

    Cell (i, j) has the noise ``own_noise[i] * other_noise[j]``. With the other side fixed, each
    row's means solve a ridge regression. They take one step of steepest descent, preconditioned
    by the diagonal and of the best length, and ``residuals`` is updated in place to match.

    Returns:
        The posterior, and each row's expected sum of squared errors, each over ``other_noise``.
    """
    weights = (1 / other_noise).astype(np.float32)
    own_noise = own_noise[:, None].astype(np.float32)
    precisions = np.asarray(1 / priors, np.float32)
    weighted = weights[:, None] * other.means
    moments = weights[:, None] * np.hstack([other.variances, other.means**2])
    means, variances, errors = own.means.copy(), np.empty_like(own.means), np.empty(len(known))

    def update(part: slice) -> None:
        from_variances, from_means = np.hsplit(known[part] @ moments, 2)
        ridges = own_noise[part] * precisions + from_variances
        diagonal = ridges + from_means
        downhill = residuals[part] @ weighted - ridges * means[part]
        direction = downhill / diagonal
        # The change takes the memory order of the residuals, since mixing orders is slow.
        change = np.matmul(direction, other.means.T, out=np.empty_like(residuals[part]))
        change *= known[part]
        curvature = np.square(change) @ weights + (ridges * direction**2).sum(axis=1)
        length = (downhill * direction).sum(axis=1) / np.where(curvature > 0, curvature, 1)
        means[part] += length[:, None] * direction
        residuals[part] -= length[:, None] * change
        variances[part] = own_noise[part] / diagonal
        spread = from_variances * means[part] ** 2 + (from_variances + from_means) * variances[part]
        errors[part] = np.square(residuals[part]) @ weights + spread.sum(axis=1)

    # The parts do not depend on the number of threads, so neither do the bits of the result.
    size = max(BATCH_NUMBERS // known.shape[1], 64)  # Thinner matrix products are slow.
    run_in_threads(update, [slice(at, at + size) for at in range(0, len(known), size)], n_threads)
    return Posterior(means, variances), errors


def _rotate(rows: Posterior, cols: Posterior) -> tuple[Posterior, Posterior, np.ndarray]:
    """Whiten the factors and decorrelate the loadings, whose variances are then the new priors.

    The fitted values stay the same, and the updates alone would get there only slowly (Luttinen
    and Ilin, 2010).
    """
    root = np.linalg.cholesky(rows.second_moment())
    priors, axes = np.linalg.eigh(root.T @ cols.second_moment() @ root)
    return rows.times(np.linalg.solve(root.T, axes)), cols.times(root @ axes), priors

"""A multivariate Gaussian for the rows of a table with gaps: filling from it, and fitting it."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._runtime import single_threaded_blas

# The candidates for what is added to the diagonal of the sum of squares, to which each row adds
# about 1. A ridge widens the gaps' variance, which calls for a larger ridge in turn, so the list
# must have an end.
RIDGES = np.geomspace(1e-5, 1.5, 24)
# Without a prior, the first steps fill the gaps under this much more noise. Otherwise a row far
# from the others gets an axis of its own at once, which confirms whatever its gaps started at.
ANNEALING = tuple(0.7**step for step in range(-1, 6))
MOST_SHARE = 0.99  # of the covariance, that a prior can have
BATCH_NUMBERS = 1 << 18  # The arrays of one batch then stay in the processor's cache.
MAX_WORKERS = 16  # OpenBLAS has work space for only so many callers at once.

Batch = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True, eq=False)
class Gaussian:
    """Its covariance is ``components.T @ components + diag(noise)``."""

    mean: np.ndarray
    components: np.ndarray
    noise: np.ndarray

    @classmethod
    def standard(cls, n_cols: int) -> "Gaussian":
        return cls(np.zeros(n_cols), np.zeros((0, n_cols)), np.ones(n_cols))

    def covariance(self) -> np.ndarray:
        return self.components.T @ self.components + np.diag(self.noise)

    def whitened_axes(self) -> np.ndarray:
        """The matrix V for which ``(x - mean) / sqrt(noise)`` has the precision I - VV'."""
        axes, sizes, _ = np.linalg.svd((self.components / self.noise**0.5).T, full_matrices=False)
        return np.ascontiguousarray(axes * sizes / np.hypot(1, sizes))


def expected_values(table: np.ndarray, axes: np.ndarray, n_threads: int) -> np.ndarray:
    """The table with each NaN replaced by its expected value, for rows of precision I - VV'.

    V is ``axes``. If G holds its rows at the gaps, and the row x has 0 there, the gaps get

        (I - GG')⁻¹ GV'x = G (I - G'G)⁻¹ V'x,

    of which the side with the smaller system is solved. Every product is taken row by row, so that
    a row's bits do not depend on the other rows.
    """
    gaps, rank = np.isnan(table), axes.shape[1]
    filled = np.where(gaps, 0, table)

    def fill(batch: Batch) -> None:
        rows, cols = batch
        at_gaps = axes[cols]
        transposed = at_gaps.transpose(0, 2, 1)
        scores = axes.T @ filled[rows, :, None]
        if cols.shape[1] < rank:
            values = np.linalg.solve(np.eye(cols.shape[1]) - at_gaps @ transposed, at_gaps @ scores)
        else:
            values = at_gaps @ np.linalg.solve(np.eye(rank) - transposed @ at_gaps, scores)
        filled[rows[:, None], cols] = values[:, :, 0]

    # Threads would take longer to start than a small table takes to fill.
    is_small = gaps.sum() * rank < BATCH_NUMBERS
    run_in_threads(fill, _batches(gaps, max(rank, 1)), 1 if is_small else n_threads)
    return filled


def fit_gaussian(
    table: np.ndarray,
    prior: Gaussian | None,
    prior_rows: float | None,
    max_iter: int,
    tol: float,
    n_threads: int,
) -> tuple[Gaussian, int, bool]:
    """Estimate a full covariance by expectation-maximisation (Dempster, Laird and Rubin, 1977).

    Each step fills the gaps with their expected values, and then sets

        covariance = (X'X + C + m P) / (n + m) + ridge I,

    where X is the filled and centred table of n rows, and C the sum of the gaps' covariances. P is
    the covariance of ``prior``, or without one of a standard Gaussian, which is also the start. It
    counts as m = ``prior_rows`` more rows, or more if the table differs from it only as by chance.
    With None it is only the start.

    Returns:
        The model, the number of steps, and whether they converged: that is, whether the last one
        moved the gaps by less than ``tol`` of their standard deviation.
    """
    gaps, n_cols = np.isnan(table), table.shape[1]
    batches, filled, places = _batches(gaps, n_cols), np.where(gaps, 0, table), np.flatnonzero(gaps)
    if np.square(gaps.sum(axis=1)).sum() < BATCH_NUMBERS:  # too little work to start threads for
        n_threads = 1
    # The move of the first step says nothing, since it is from the columns' means.
    extra_noises: tuple[float, ...] = (0.0,)
    if prior is None:
        prior, extra_noises = Gaussian.standard(n_cols), ANNEALING
    model = prior
    for step in range(1, max_iter + 1):
        is_starting = step <= len(extra_noises)
        if is_starting:
            model = replace(model, noise=model.noise + extra_noises[step - 1])
        before = filled.take(places)
        gap_covariance = _expectation_step(filled, batches, model, n_threads)
        mean = filled.mean(axis=0)
        centred = filled - mean
        squares = centred.T @ centred + gap_covariance
        if step == 1:
            weight = (
                0.0
                if prior_rows is None
                else max(prior_rows, _earned_rows(centred, squares, prior))
            )
            prior_squares, n_rows = weight * prior.covariance(), len(table) + weight
        squares += prior_squares
        model = _with_ridge(mean, squares / n_rows, n_rows)
        moved = np.square(filled.take(places) - before).sum()
        if not batches or (not is_starting and moved <= tol**2 * np.trace(gap_covariance)):
            return model, step, True
    return model, max_iter, False


def _earned_rows(centred: np.ndarray, squares: np.ndarray, prior: Gaussian) -> float:
    """The prior's weight, from the share of its misfit that is chance (Ledoit and Wolf, 2004).

    That share is squared, since on nearly exact data even a little of the prior would do harm.
    """
    whitener, n_rows = np.linalg.inv(np.linalg.cholesky(prior.covariance())), len(centred)
    rows, is_pair = np.square(centred @ whitener.T), ~np.eye(len(squares), dtype=bool)
    found = np.square(whitener @ squares @ whitener.T).sum(where=is_pair)
    chance = max(np.square(rows.sum(axis=1)).sum() - np.vdot(rows, rows) - found / n_rows, 0)
    share = min(chance / found, MOST_SHARE) if found > 0 else 0.0
    return n_rows * share**2 / (1 - share)


def run_in_threads(task: Callable[[Any], Any], parts: Sequence[Any], n_threads: int) -> Any:
    """Call ``task`` on each part, and add up in their order whatever arrays it returns.

    The caller has held BLAS to one thread.
    """

    def run(part: Any) -> Any:
        with single_threaded_blas():  # Some BLAS libraries keep a setting for each thread.
            return task(part)

    n_workers = min(n_threads, len(parts), MAX_WORKERS)
    with ThreadPoolExecutor(max(n_workers, 1)) as pool:  # It starts no thread until it is used.
        results = pool.map(run, parts) if n_workers > 1 else map(task, parts)
        return sum(result for result in results if result is not None)


def _batches(gaps: np.ndarray, numbers_per_gap: int) -> list[Batch]:
    """Groups of rows that have equally many gaps, each with the columns of its rows' gaps."""
    counts, batches = gaps.sum(axis=1), []
    for count in np.unique(counts[counts > 0]):
        rows = np.flatnonzero(counts == count)
        size = max(BATCH_NUMBERS // (count * numbers_per_gap), 1)
        for first in range(0, len(rows), size):
            part = rows[first : first + size]
            batches.append((part, np.nonzero(gaps[part])[1].reshape(-1, count)))
    return batches


def _expectation_step(
    table: np.ndarray, batches: list[Batch], model: Gaussian, n_threads: int
) -> np.ndarray:
    """Set the gaps to their expected values, and return the sum of their covariances.

    The covariance of a row's gaps is the inverse of their block of the precision matrix.
    """
    precision, n_cols = np.linalg.inv(model.covariance()), table.shape[1]
    gradients = (table - model.mean) @ precision

    def fill(batch: Batch) -> np.ndarray:
        rows, cols = batch
        cells, pairs = (rows[:, None], cols), cols[:, :, None] * n_cols + cols[:, None, :]
        covariances = np.linalg.inv(precision.take(pairs))
        table[cells] -= np.einsum("nij,nj->ni", covariances, gradients[cells])
        return np.bincount(pairs.ravel(), covariances.ravel(), n_cols**2).reshape(n_cols, n_cols)

    return np.zeros((n_cols, n_cols)) + run_in_threads(fill, batches, n_threads)


def _with_ridge(mean: np.ndarray, covariance: np.ndarray, n_rows: float) -> Gaussian:
    """Add the ridge under which each column is best predicted from the others.

    As in Schneider (2001), that is judged by generalised cross-validation: the regressions' root
    mean squared residuals, divided by the share of the degrees of freedom that they leave.
    """
    variances, axes = np.linalg.eigh(covariance)
    variances, axes = np.maximum(variances[::-1], 0), axes[:, ::-1]
    ridges = np.maximum(RIDGES / n_rows, 1e-9)  # Less would be lost to rounding in the inverse.
    inverses, shares = 1 / (variances + ridges[:, None]), np.square(axes).T
    residuals = (variances * inverses**2) @ shares / np.square(inverses @ shares)
    freedom = np.maximum(1 - (variances * inverses).sum(axis=1) / n_rows, 1e-6)
    ridge = ridges[np.argmin(np.sqrt(residuals).sum(axis=1) / freedom)]
    components = (axes * np.sqrt(variances - variances[-1])).T
    return Gaussian(mean, components, np.full(len(mean), variances[-1] + ridge))

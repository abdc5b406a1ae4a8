"""The priors under which an NMF without a penalty solves for rows that have gaps.

Without one, a row's factors fit its known cells as closely as they can, and its gaps get any value.
"""

from contextlib import suppress
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from .._data import Matrix
from .._data.convert import NoEntriesError
from .._model import Model
from .._model.row_solver import RowSolver, solve_observed, sum_rows
from .._model.sides import take_rows
from .._objective import Beta
from .._runtime import single_threaded_blas
from ._samples import Samples, fitted_cells

ROUNDS = 4  # of solving for a row, and then estimating its noise
OWN_NOISE_CELLS = 3  # In that estimate, the last one counts as so many cells.
LEAST_SHARE = 0.2  # of its column's mean, that a cell's noise is taken to go with
PAIRS_PER_LOADING = 4  # A low rank keeps the chance correlations of about so many pairs of columns.
UNEVEN_ROWS = 1.5  # Chance gives so much more than in theory, if some rows are noisier than others.
ROUNDING = 1e-12  # of a mean square: the least variance
RIDGE = 1e-6  # on the factors' correlations, which few rows or twin components make singular


class LearntPrior:
    """The one that a fit to data with gaps has estimated. It holds for complete rows too."""

    def __init__(self, model: Model) -> None:
        self.model = take_rows(model, np.arange(1), np.array([-1]))  # one row, without entries

    def solve(self, solver: RowSolver, part: Any) -> np.ndarray:
        with suppress(NoEntriesError):
            return self.model.fold_in(Matrix(part), n_threads=solver.n_threads).row_factors
        return self.model.row_factors.repeat(part.shape[0], axis=0)


@dataclass(frozen=True, eq=False)
class Moments:
    """Sums over the rows of a fit without a prior, which give a Gaussian one for later rows.

    It has the mean and the covariance of W, and a column's noise is what that leaves of its
    variance. ``counts``, ``sums`` and ``squares`` are of each column's known cells.
    """

    n_rows: float
    factor_sums: np.ndarray
    factor_products: np.ndarray
    counts: np.ndarray
    sums: np.ndarray
    squares: np.ndarray

    @classmethod
    def of(cls, samples: Samples, factors: np.ndarray) -> "Moments":
        factors = factors.astype(np.float64, copy=False)
        with single_threaded_blas():
            products = factors.T @ factors
        return cls(len(factors), factors.sum(axis=0), products, *samples.column_sums())

    def after(self, past: "Moments", kept: float) -> "Moments":
        return Moments(
            *(getattr(self, f.name) + kept * getattr(past, f.name) for f in fields(self))
        )

    def solve(self, solver: RowSolver, part: Any) -> np.ndarray:
        """Complete rows are solved without the prior, as those of the fit were."""
        holed = np.diff(part.indptr) < part.shape[1]
        factors = np.empty((len(holed), solver.rank))
        factors[~holed] = solver.solve(part[~holed])[0]
        factors[holed] = self._solve_holed(solver, part[holed])
        return factors

    def _solve_holed(self, solver: RowSolver, part: Any) -> np.ndarray:
        """By reweighted least squares: under a beta divergence, noise goes as mean^(2 - beta)."""
        squares = self.factor_products.diagonal() / self.n_rows
        sizes = np.sqrt((1 + ROUNDING) * squares - np.square(self.factor_sums / self.n_rows))
        design = np.ascontiguousarray(solver.design * sizes)  # for factors of a variance of 1
        mean, precision, noise = self._gaussian(design, np.where(sizes > 0, sizes, 1))
        lengths, cols = np.diff(part.indptr), part.indices
        power = 2 - solver.loss.beta if isinstance(solver.loss, Beta) else 0
        usual, n_rows = design @ mean, len(lengths)
        usual += LEAST_SHARE * usual.mean() or 1
        # No column counts for more than in the loss, since the components were fitted to that.
        noise = np.maximum(noise, usual**power * (noise / usual**power).mean())
        shared = precision, np.tile([1.0, 0.0], (n_rows, 1))
        variances, row_noise = noise[cols], np.ones(n_rows)
        for _ in range(ROUNDS):
            factors = solve_observed(
                design,
                part.indptr,
                cols,
                part.data,
                1 / (variances * row_noise.repeat(lengths)),
                nonnegative=True,
                shared=shared,
                pulls=np.tile(precision @ mean, (n_rows, 1)),
                n_threads=solver.n_threads,
            )
            fitted = fitted_cells(part, factors, design, solver.n_threads)
            variances = noise[cols] * (fitted / usual[cols] + LEAST_SHARE) ** power
            # A row that is fitted closely, with cells to spare, needs the prior less.
            errors = sum_rows(part, np.square(part.data - fitted) / variances)
            spare = np.maximum(lengths - solver.rank, 0)
            own = (errors + OWN_NOISE_CELLS * row_noise) / (spare + OWN_NOISE_CELLS)
            row_noise = np.minimum(row_noise, own)
        return factors * sizes

    def _gaussian(self, design: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, ...]:
        """The mean and the precision of the factors over ``sizes``, and each column's noise."""
        mean, counts = self.factor_sums / self.n_rows / sizes, np.maximum(self.counts, ROUNDING)
        products = self.factor_products / self.n_rows / np.outer(sizes, sizes)
        variances, axes = np.linalg.eigh(products - np.outer(mean, mean))
        root = axes * np.sqrt(np.maximum(variances, 0))
        loadings, least = design @ root, ROUNDING * float((self.squares / counts).mean()) or 1.0
        totals = self.squares / counts - np.square(self.sums / counts)
        explained = np.square(loadings).sum(axis=1)
        totals = np.maximum(totals, explained) + least

        # The factors were fitted with estimates in the gaps, which lack the unexplained variance.
        seen = explained + (totals - explained) * counts / self.n_rows + least
        strengths, axes = np.linalg.eigh((loadings.T / seen) @ loadings)
        n_varying = int(np.count_nonzero(totals > 2 * least))
        root = root @ axes * np.sqrt(_real_shares(strengths, n_varying, counts.mean()))
        noise = np.maximum(totals - np.square(design @ root).sum(axis=1), least)
        variances, axes = np.linalg.eigh(root @ root.T)
        return mean, (axes / np.maximum(variances, RIDGE)) @ axes.T, noise


def _real_shares(strengths: np.ndarray, n_cols: int, n_rows: float) -> np.ndarray:
    """The share of each leading eigenvalue of a correlation matrix that new rows will show.

    All are shrunk by the share of the squared correlations that chance would give (Schäfer and
    Strimmer, 2005). Where that is large, the level of the other eigenvalues is taken off as noise.
    """
    real, n_pairs = strengths[strengths > RIDGE], max(n_cols * (n_cols - 1), 1)
    n_others = max(n_cols - len(real), 0)
    level = np.clip((n_cols - real.sum()) / max(n_others, n_cols / 4, 1), 0, 1)
    found = np.square(real - 1).sum() + n_others * (level - 1) ** 2
    n_free = min(n_pairs, PAIRS_PER_LOADING * len(real) * n_cols)
    chance = UNEVEN_ROWS * n_free * (1 - found / n_pairs) ** 2 / n_rows
    lost = chance / found if found > chance else 1.0
    return (1 - lost) * np.maximum(1 - level * lost**0.5 / np.maximum(strengths, RIDGE), 0)

"""``LowRankImputer``."""

import warnings
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted, validate_data

from .._checks import check_integer, check_number
from .._fit import factorize
from .._fit.options import MAX_EPOCHS, TOL
from .._losses import Squared
from .._model import RowObjective
from .._model._predict import pair_products
from .._model.folding import RowSolver
from .._runtime import MAX_RANK, resolve_threads, single_threaded_blas
from ._gaussian import Gaussian, refine
from ._samples import BATCH_CELLS, known_rows, unmask

NARROW = 128  # columns, up to which the factorization is refined
WIDE_RANK = 50
ROUGH_EPOCHS = 20  # enough for a start of the refinement


class LowRankImputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Fills the NaNs of a table from a low-rank model of its columns.

    The columns are standardised, so their units do not matter, and then factorized with an
    estimated penalty. A table of up to 128 columns is refined by expectation-maximisation.
    A gap gets its expected value given the rest of its row, and no other cell is changed.

    Args:
        n_components: The rank. "auto" is the number of columns up to 128 of them, and beyond that
            50. The penalty keeps a generous rank from overfitting.
        max_iter: The most steps of the refinement. The fit warns if it uses them all.
        tol: The refinement ends when a step moves the gaps by less than this share of their
            own uncertainty, in root mean square.
        random_state: A seed or a NumPy generator for the start, or None.
        n_threads: By default, as many as the process may use. The result does not depend on it.

    Attributes:
        mean_: Each column's mean. It is 0 for a column that had no value.
        scale_: Each column's standard deviation.
        components_: Shape (n_components_, n_features), for the standardised columns.
        n_components_: The rank in use, at most the number of columns that vary.
        n_iter_: The steps of the refinement, or for a wide table the factorization's epochs.
        n_features_in_: The number of columns in ``fit``.
        feature_names_in_: Their names, if X had any.
    """

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        max_iter: int = 200,
        tol: float = 0.03,
        random_state: Any = 0,
        n_threads: int | None = None,
    ) -> None:
        self.n_components = n_components
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state
        self.n_threads = n_threads

    def fit(self, X: Any, y: Any = None) -> "LowRankImputer":
        """Learn how the columns go together, from a table with or without NaNs."""
        check_integer("max_iter", self.max_iter, 1)
        check_number("tol", self.tol)
        table = self._read(X, reset=True).astype(np.float64, copy=False)
        self.mean_, self.scale_ = _measure_columns(table)
        varying = np.flatnonzero(self.scale_)
        self.n_components_ = self._rank(len(varying))
        self.components_ = np.zeros((self.n_components_, table.shape[1]))
        self.n_iter_, self._objective = 0, _ridge(self.n_components_, 1.0)
        if len(varying):
            mean, scale = self.mean_[varying], self.scale_[varying]
            with single_threaded_blas():
                shift, self.components_[:, varying] = self._learn(
                    (table[:, varying] - mean) / scale
                )
            self.mean_[varying] += shift * scale
        return self

    def transform(self, X: Any) -> np.ndarray:
        """A copy of X with its NaNs filled. Each row's result depends on that row alone."""
        check_is_fitted(self)
        table, threads = self._read(X, reset=False).copy(), resolve_threads(self.n_threads)
        holed = np.flatnonzero(np.isnan(table).any(axis=1))
        step = max(BATCH_CELLS // table.shape[1], 256)
        for first in range(0, len(holed), step):
            rows = holed[first : first + step]
            table[rows] = self._fill(table[rows], threads)
        return table

    def _read(self, X: Any, *, reset: bool) -> np.ndarray:
        X, dtypes = unmask(X), [np.float64, np.float32]
        return validate_data(self, X, reset=reset, dtype=dtypes, ensure_all_finite="allow-nan")

    def _rank(self, n_varying: int) -> int:
        if self.n_components == "auto":
            return max(n_varying, 1) if n_varying <= NARROW else WIDE_RANK
        return min(check_integer("n_components", self.n_components, 1, MAX_RANK), max(n_varying, 1))

    def _learn(self, table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the components of a standardised table."""
        rank, narrow = self.n_components_, table.shape[1] <= NARROW
        model = factorize(
            table,
            rank,
            bias=False,
            n_threads=self.n_threads,
            random_state=self.random_state,
            progress=False,
            tol=0 if narrow else TOL,
            max_epochs=ROUGH_EPOCHS if narrow else MAX_EPOCHS,
        )
        components = model.col_factors.T.astype(np.float64)
        if not narrow:
            self._objective, self.n_iter_ = model._objective, len(model.history)
            # The known cells' means are a little off, and the residuals show by how much.
            return np.nanmean(table - model.row_factors @ components, axis=0), components
        root = np.linalg.qr(model.row_factors.astype(np.float64), mode="r") / len(table) ** 0.5
        noise = max(model.history[-1].train_rmse or 0, 0.01) ** 2
        start = Gaussian(np.zeros(table.shape[1]), root @ components, noise)
        refined, self.n_iter_, converged = refine(table, start, rank, self.max_iter, self.tol)
        if not converged and self.tol > 0:
            message = f"The gaps still moved after {self.max_iter} steps. Increase max_iter or tol."
            warnings.warn(message, ConvergenceWarning, stacklevel=3)
        self._objective = _ridge(rank, refined.noise)
        return refined.mean, refined.components

    def _fill(self, rows: np.ndarray, n_threads: int) -> np.ndarray:
        design = np.ascontiguousarray(self.components_.T)
        known = known_rows((rows - self.mean_) / np.where(self.scale_ > 0, self.scale_, np.inf))
        factors = RowSolver(Squared(), self._objective, design, 0.0, n_threads).solve(known)[0]
        i, j = (np.ascontiguousarray(index, np.int64) for index in np.nonzero(np.isnan(rows)))
        fitted = np.empty(len(i))
        pair_products(factors, design, i, j, fitted, n_threads)
        rows[i, j] = self.mean_[j] + self.scale_[j] * fitted
        return rows

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _ridge(rank: int, flat: float) -> RowObjective:
    return RowObjective(np.zeros(rank), np.full(rank, flat))


def _measure_columns(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each column's mean and standard deviation, which is exactly 0 for a constant one."""
    known = ~np.isnan(table)
    empty = np.flatnonzero(~known.any(axis=0))
    if len(empty):
        warnings.warn(
            f"{len(empty):,} of the columns have no value at all, such as number {empty[0]}; "
            "their gaps will be filled with 0",
            stacklevel=3,
        )
    counts, highest = np.maximum(known.sum(axis=0), 1), np.nan_to_num(np.fmax.reduce(table))
    drops = np.where(known, highest - table, 0)
    reach = np.maximum(drops.max(axis=0), np.finfo(float).tiny)  # so that no square overflows
    drops /= reach
    mean = drops.sum(axis=0) / counts
    variance = np.square(drops - mean).sum(axis=0, where=known) / counts
    return highest - reach * mean, reach * np.sqrt(variance)

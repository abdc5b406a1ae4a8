"""``LowRankImputer``."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted, validate_data

from .._checks import check_integer, check_number
from .._fit import factorize
from .._fit.options import MAX_EPOCHS, TOL, make_rng
from .._losses import Squared
from .._model import Model, RowObjective
from .._model._predict import pair_products
from .._model.folding import RowSolver
from .._runtime import MAX_RANK, resolve_threads, single_threaded_blas
from ._factor_analysis import analyse
from ._gaussian import Gaussian, refine
from ._samples import BATCH_CELLS, known_rows, unmask

NARROW = 128  # columns, up to which a model is refined
TALL = 8  # with this many times as many known cells in a column as columns, nothing is shrunk
LARGE = 500_000  # cells, beyond which factor analysis of a wide table is too slow
MOST_FACTORS = 50
ROUGH_EPOCHS = 20  # enough for a start of the refinement


@dataclass(frozen=True, eq=False)
class _Learnt:
    """A model of a standardised table. A row's factors minimise ``objective``."""

    mean: np.ndarray
    components: np.ndarray
    objective: RowObjective
    n_steps: int
    converged: bool = True
    weights: np.ndarray | float = 1.0  # of each column's cells


class LowRankImputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Fills the NaNs of a table from a low-rank model of its columns.

    The columns are standardised, so their units do not matter. A gap gets its expected value
    given the rest of its row, and no other cell is changed.

    Args:
        n_components: The rank. "auto" is the number of columns up to 128 of them, and if the rows
            are few, the covariance is shrunk towards that of a Bayesian factor analysis. For more
            columns it is what that analysis keeps, at most 50, or beyond 500,000 cells, 50 with an
            estimated penalty. A given rank is kept, so one that is too high can overfit.
        max_iter: The most steps of the analysis, and of the expectation-maximisation that refines
            a table of up to 128 columns. The fit warns if its last stage uses them all.
        tol: Each ends when a step moves the estimates by less than this share of their own
            uncertainty, in root mean square. The analysis asks for a fifth of that.
        random_state: A seed or a NumPy generator for the start, or None.
        n_threads: By default, as many as the process may use. The result does not depend on it.

    Attributes:
        mean_: Each column's mean. It is 0 for a column that had no value.
        scale_: Each column's standard deviation.
        components_: Shape (n_components_, n_features), for the standardised columns.
        n_components_: The rank in use, at most the number of columns that vary, and at least 1.
        n_iter_: The steps of the last stage, or its epochs if that is a factorization.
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
        if self.n_components != "auto":
            check_integer("n_components", self.n_components, 1, MAX_RANK)
        rng, threads = make_rng(self.random_state), resolve_threads(self.n_threads)
        table = self._read(X, reset=True).astype(np.float64, copy=False)
        self.mean_, self.scale_ = _measure_columns(table)
        varying = np.flatnonzero(self.scale_)
        mean, scale = self.mean_[varying], self.scale_[varying]
        with single_threaded_blas():
            learnt = self._learn((table[:, varying] - mean) / scale, rng, threads)
        if not learnt.converged and self.tol > 0:
            message = f"The gaps still moved after {self.max_iter} steps. Increase max_iter or tol."
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        self.mean_[varying] += learnt.mean * scale
        self.n_components_, self.n_iter_ = len(learnt.components), learnt.n_steps
        self.components_ = np.zeros((self.n_components_, table.shape[1]))
        self.components_[:, varying] = learnt.components
        self._objective, self._weights = learnt.objective, np.ones(table.shape[1])
        self._weights[varying] = learnt.weights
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

    def _learn(self, table: np.ndarray, rng: np.random.Generator, n_threads: int) -> _Learnt:
        """Fit a standardised table by the method that suits its shape."""
        n_cols = table.shape[1]
        if n_cols == 0:
            return _from_gaussian(Gaussian(np.zeros(0), np.zeros((0, 0)), 1.0), 0, True)
        narrow = n_cols <= NARROW
        if self.n_components != "auto":
            rank = min(int(self.n_components), n_cols)
        elif narrow and np.count_nonzero(~np.isnan(table)) >= TALL * n_cols**2:
            rank = n_cols
        elif not narrow and table.size > LARGE:
            rank = MOST_FACTORS
        else:
            return _by_analysis(table, self.max_iter, self.tol)
        model = factorize(
            table,
            rank,
            pattern=False,
            bias=False,
            n_threads=n_threads,
            random_state=rng,
            progress=False,
            tol=0 if narrow else TOL,
            max_epochs=ROUGH_EPOCHS if narrow else MAX_EPOCHS,
        )
        if narrow:
            return _by_refinement(table, model, self.max_iter, self.tol)
        return _by_factors(table, model)

    def _fill(self, rows: np.ndarray, n_threads: int) -> np.ndarray:
        design = np.ascontiguousarray(self.components_.T)
        known = known_rows((rows - self.mean_) / np.where(self.scale_ > 0, self.scale_, np.inf))
        solver = RowSolver(Squared(), self._objective, design, 0.0, n_threads)
        factors = solver.solve(known, self._weights[known.indices])[0]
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


def _by_analysis(table: np.ndarray, max_iter: int, tol: float) -> _Learnt:
    model, n_steps, converged = analyse(table, MOST_FACTORS, max_iter, tol)
    n_cols = table.shape[1]
    if n_cols > NARROW:
        return _from_gaussian(model, n_steps, converged)
    # The refinement adds what was too faint for a component. Its share falls as the columns grow
    # in number, so that there is no jump where it ends. A model that ran out of rank is no prior.
    trust = n_cols * (1 + 2 * n_cols / NARROW) if len(model.components) < MOST_FACTORS else 0
    return _from_gaussian(*refine(table, model, n_cols, max_iter, tol, trust))


def _by_refinement(table: np.ndarray, model: Model, max_iter: int, tol: float) -> _Learnt:
    root = np.linalg.qr(model.row_factors.astype(np.float64), mode="r") / len(table) ** 0.5
    components = model.col_factors.T.astype(np.float64)
    noise = max(model.history[-1].train_rmse or 0, 0.01) ** 2
    start = Gaussian(np.zeros(table.shape[1]), root @ components, noise)
    return _from_gaussian(*refine(table, start, len(components), max_iter, tol))


def _by_factors(table: np.ndarray, model: Model) -> _Learnt:
    components = model.col_factors.T.astype(np.float64)
    # The known cells' means are a little off, and the residuals show by how much.
    mean = np.nanmean(table - model.row_factors @ components, axis=0)
    return _Learnt(mean, components, model._objective, len(model.history))


def _from_gaussian(model: Gaussian, n_steps: int, converged: bool) -> _Learnt:
    components = model.components if len(model.components) else np.zeros((1, len(model.mean)))
    noise = float(np.mean(model.noise))
    objective = RowObjective(np.zeros(len(components)), np.full(len(components), noise))
    return _Learnt(model.mean, components, objective, n_steps, converged, noise / model.noise)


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

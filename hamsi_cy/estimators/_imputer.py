"""``LowRankImputer``."""

import math
import warnings
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from scipy.sparse import issparse
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.impute import MissingIndicator
from sklearn.utils.validation import check_is_fitted

from .._checks import check_flag, check_integer, check_number
from .._data import Matrix
from .._data.values import is_missing
from .._fit import factorize
from .._fit.options import MAX_EPOCHS, TOL, make_rng
from .._model import Model, RowObjective
from .._model._predict import pair_products
from .._model.row_solver import RowSolver
from .._objective import Squared
from .._runtime import MAX_RANK, require_memory, resolve_threads, single_threaded_blas
from ._columns import measure_columns
from ._factor_analysis import analyse
from ._gaussian import Gaussian, refine
from ._input import check_finite, place, read_samples
from ._samples import BATCH_CELLS, known_rows

NARROW = 128  # columns, up to which a model is refined
TALL = 8  # with this many times as many known cells in a column as columns, nothing is shrunk
LARGE = 500_000  # cells, beyond which factor analysis of a wide table is too slow
MOST_FACTORS = 50
# Standard deviations. What was rounding noise about 0 in fit looks like any small unit, until then.
WILD = 10_000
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
    """Fill the missing values of a table from a low-rank model of its columns.

    Each missing cell gets its expected value given the rest of its row, and no other cell is
    changed. The columns are standardised internally, so their units do not matter.

    Args:
        n_components: The rank of the model. A number that is too high can overfit. ``"auto"``
            chooses by the table's shape:

            - Up to 128 columns: the number of columns. If there are few rows, the covariance is
              shrunk towards that of a Bayesian factor analysis.
            - More columns, up to 500,000 cells: the rank that this factor analysis finds, at
              most 50.
            - More columns and more cells: 50, fitted by ``factorize`` with its estimated penalty.
        max_iter: The maximum number of iterations of the factor analysis, and of the
            expectation-maximisation (EM) that refines the model of a table of up to 128 columns.
            If the last of these stages reaches it, scikit-learn's ``ConvergenceWarning`` is issued.
        tol: EM stops when an iteration moves the estimates by less than ``tol`` times their own
            uncertainty, in root mean square. The factor analysis uses ``tol / 5``.
        random_state: A seed, a NumPy generator or None, for the initialization.
        n_threads: The number of threads. None uses all the CPUs available to the process. The
            result does not depend on it.
        missing_values: The value that marks a missing cell. If it is NaN, None or ``pandas.NA``,
            all three of those count as missing. If it is a number, NaN in X is an error.
        add_indicator: Whether to append a 0/1 column for each column that had missing values in
            ``fit``, with 1 where the value was missing.
        keep_empty_features: What to do with a column that had no values in ``fit``. False drops it,
            with a warning, and True fills it with 0.
        copy: If False, a writable array of floats is filled in place.

    Attributes:
        mean_: Each column's estimated mean. It is 0 for a column that had no values.
        scale_: Each column's standard deviation, or 0 if the column is constant up to rounding.
        indicator_: The fitted ``MissingIndicator``, or None without ``add_indicator``.
        components_: The loadings of the standardised columns, of shape (rank, n_features).
        n_components_: The rank: at least 1, and at most the number of columns that vary.
        n_iter_: The number of iterations, or epochs of ``factorize``, in the fit's last stage.
        n_features_in_: The number of columns seen in ``fit``.
        feature_names_in_: Their names. It is set only if X had column names.

    Example:
        >>> import numpy as np
        >>> from hamsi_cy.estimators import LowRankImputer
        >>> x = np.arange(50.0)
        >>> X = np.column_stack([x, 2 * x, 100 - x])
        >>> X[10, 1] = np.nan
        >>> LowRankImputer().fit_transform(X)[10].round().tolist()
        [10.0, 20.0, 90.0]
    """

    def __init__(
        self,
        n_components: int | str = "auto",
        *,
        max_iter: int = 200,
        tol: float = 0.03,
        random_state: Any = 0,
        n_threads: int | None = None,
        missing_values: Any = np.nan,
        add_indicator: bool = False,
        keep_empty_features: bool = False,
        copy: bool = True,
    ) -> None:
        self.n_components = n_components
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state
        self.n_threads = n_threads
        self.missing_values = missing_values
        self.add_indicator = add_indicator
        self.keep_empty_features = keep_empty_features
        self.copy = copy

    def fit(self, X: Any, y: Any = None) -> "LowRankImputer":
        """Learn the columns' means and correlations.

        Args:
            X: An array, a sparse matrix or a data frame of shape (n_samples, n_features), with or
                without missing values.
            y: Ignored.

        Returns:
            The estimator itself.

        Raises:
            ValueError: If X has text or infinite values, or a parameter is invalid.
        """
        self._check_options()
        rng, threads = make_rng(self.random_state), resolve_threads(self.n_threads)
        table, gaps = self._read(X, reset=True)
        self._note_gaps(gaps)
        table = table if is_missing(self.missing_values) else np.where(gaps, np.nan, table)
        self.mean_, self.scale_ = measure_columns(table)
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
        """Fill the missing values of X. Each row's result depends on that row alone.

        Args:
            X: A table with the same columns as in ``fit``.

        Returns:
            X as a dense array without missing values, followed by any indicator columns.
        """
        check_is_fitted(self)
        table, gaps = self._read(X, reset=False)
        if self.copy or not table.flags.writeable:
            table = table.copy()
        table[gaps] = np.nan
        holed, threads = np.flatnonzero(gaps.any(axis=1)), resolve_threads(self.n_threads)
        step, wild = max(BATCH_CELLS // table.shape[1], 256), np.zeros(table.shape[1], bool)
        for first in range(0, len(holed), step):
            rows = holed[first : first + step]
            table[rows] = self._fill(table[rows], wild, threads)
        if wild.any():
            warnings.warn(
                f"column number {np.argmax(wild)} has values over {WILD:,} standard deviations "
                "from its mean in fit; such values are kept, but not used to fill the gaps",
                stacklevel=3,
            )
        table = table if self._kept.all() else table[:, self._kept]
        if self.indicator_ is None:
            return table
        return np.hstack([table, gaps[:, self.indicator_.features_]])

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Name the columns that ``transform`` returns.

        Args:
            input_features: The names of the input columns. None uses ``feature_names_in_``, or
                else ``"x0"``, ``"x1"`` and so on.

        Returns:
            An array with the names of the columns that are kept, and then those of any indicators.
        """
        names = super().get_feature_names_out(input_features)
        marks = [] if self.indicator_ is None else self.indicator_.get_feature_names_out(names)
        return np.array([*names[self._kept], *marks], object)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An older pickle lacks the newer options, and holds its objective as ``_penalties``."""
        state = LowRankImputer().get_params() | state
        if "mean_" in state:
            ones = np.ones(len(state["mean_"]))
            lacking = {"indicator_": None, "_kept": ones > 0, "_weights": ones}
            state = lacking | {"_stores_gaps": True} | state
        state["keep_empty_features"] = bool(state["keep_empty_features"])  # 0.1.0 has "warn"
        if penalties := state.pop("_penalties", None):
            flat = penalties["flat"]
            state["_objective"] = RowObjective(penalties.get("per_entry", 0 * flat), flat)
        super().__setstate__(state)

    def _check_options(self) -> None:
        check_integer("max_iter", self.max_iter, 1)
        check_number("tol", self.tol)
        if self.n_components != "auto":
            check_integer("n_components", self.n_components, 1, MAX_RANK)
        check_flag("add_indicator", self.add_indicator)
        check_flag("copy", self.copy)
        check_flag("keep_empty_features", self.keep_empty_features)

    def _read(self, X: Any, *, reset: bool) -> tuple[np.ndarray, np.ndarray]:
        """The table, which may be X itself, and where its gaps are."""
        marker = self.missing_values
        if not is_missing(marker) and not isinstance(marker, Real):
            raise ValueError(f"missing_values must be a number, NaN or None, not {marker!r}")
        table = read_samples(self, X, reset=reset, n_threads=resolve_threads(self.n_threads))
        stores_gaps = issparse(table) and bool(np.isnan(table.data).any())
        if reset:
            self._stores_gaps = stores_gaps
        if issparse(table):
            is_clear = stores_gaps or self._stores_gaps or table.nnz >= math.prod(table.shape)
            if is_missing(marker) and not is_clear:
                raise ValueError(
                    "X is sparse and stores no NaN, so its absent cells could be zeros or the "
                    "gaps; pass missing_values=0 to fill them, or X.toarray() if they are zeros"
                )
            require_memory(math.prod(table.shape) * table.dtype.itemsize, "X as a dense table")
            table = table.toarray()
        has_nan = check_finite(table)[1]
        if is_missing(marker):
            return table, np.isnan(table)
        if has_nan:
            raise ValueError(
                f"Input X contains NaN, at {place(table, np.isnan(table))}, but missing_values is "
                f"{marker!r}; mark all gaps in the same way"
            )
        with np.errstate(over="ignore"):
            return table, table == table.dtype.type(marker)

    def _note_gaps(self, gaps: np.ndarray) -> None:
        empty = gaps.all(axis=0)
        if empty.any() and not self.keep_empty_features:
            warnings.warn(
                f"{empty.sum():,} of the columns have no value at all, such as number "
                f"{np.argmax(empty)}; they are dropped, unless keep_empty_features=True",
                stacklevel=3,
            )
        self._kept = ~empty | bool(self.keep_empty_features)
        self.indicator_ = None
        if self.add_indicator:
            marker = np.nan if is_missing(self.missing_values) else self.missing_values
            indicator = MissingIndicator(missing_values=marker, error_on_new=False)
            self.indicator_ = indicator.fit(np.where(gaps.any(axis=0), marker, marker == 0)[None])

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
            Matrix(table),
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

    def _fill(self, rows: np.ndarray, wild: np.ndarray, n_threads: int) -> np.ndarray:
        """It marks in ``wild`` the columns of the values that it leaves out."""
        design = np.ascontiguousarray(self.components_.T)
        with np.errstate(over="ignore"):
            scores = (rows - self.mean_) / np.where(self.scale_ > 0, self.scale_, np.inf)
        wild |= (np.abs(scores) > WILD).any(axis=0)
        known = known_rows(scores, np.abs(scores) <= WILD)
        solver = RowSolver(Squared(), self._objective, design, 0.0, n_threads)
        factors = solver.solve(known, self._weights[known.indices])[0]
        i, j = (np.ascontiguousarray(index, np.int64) for index in np.nonzero(np.isnan(rows)))
        fitted = np.empty(len(i))
        pair_products(factors, design, i, j, fitted, n_threads)
        rows[i, j] = self.mean_[j] + self.scale_[j] * fitted
        return rows

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = is_missing(self.missing_values)
        tags.input_tags.sparse = not is_missing(self.missing_values)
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

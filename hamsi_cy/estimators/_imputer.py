"""``LowRankImputer``."""

import math
import warnings
from numbers import Real
from typing import Any

import numpy as np
from scipy.sparse import issparse
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.impute import MissingIndicator
from sklearn.utils.validation import check_is_fitted

from .._checks import check_flag, check_integer, check_number
from .._data.values import is_missing
from .._fit.options import make_rng
from .._runtime import MAX_RANK, require_memory, resolve_threads, single_threaded_blas
from ._columns import measure_columns, ordinary_limits
from ._factor_analysis import fit_factors
from ._gaussian import Gaussian, expected_values, fit_gaussian
from ._input import check_finite, place, read_samples

NARROW = 128  # With more columns than this, a full covariance takes too long to fit.
TALL = 8  # With this many known cells for each cell of the covariance, EM needs no prior.
AUTO_RANK = 64  # The factor analysis starts here. More would fit images better, but take longer.
HIGH_RANK = 0.45  # An analysis with this many components a column misses others, so is no prior.
# Rounding noise about 0 looks like data in a tiny unit. Only a later value that is this many
# standard deviations away shows that it was not, and such a value must not fill any gap.
WILD = 10_000
# A value beyond its column's ordinary limits fills gaps only if a quarter of its row is at least
# this share as far out. Otherwise it is taken for an error.
SUPPORT = 0.15
BATCH_CELLS = 1 << 21  # transform makes float64 copies of only so many cells at a time.


class LowRankImputer(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
    """Fill the missing values of a table from a low-rank model of its columns.

    Each missing cell gets its expected value given the rest of its row, and no other cell is
    changed. The columns are standardised internally, so their units do not matter. A wild
    value, far beyond all the others of its column, is kept but has no part in the fit.

    Args:
        n_components: The rank of the model. A number asks for a Bayesian factor analysis with
            that many components, of which those that the data does not support are 0. ``"auto"``
            chooses by the number of columns:

            - Up to 128: a full covariance, fitted by expectation-maximisation (EM). If there are
              few rows, it is shrunk towards that of the factor analysis.
            - More: the rank that the factor analysis finds, at most 64.
        max_iter: The maximum number of iterations of the factor analysis, and of EM. If the last
            of these stages reaches it, scikit-learn's ``ConvergenceWarning`` is issued.
        tol: EM stops when an iteration moves the estimates by less than ``tol`` times their own
            uncertainty, in root mean square. The factor analysis stops when the columns' noise
            variances change by a share of less than ``tol / 5``.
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
        min_value: The lowest value to fill in: a number, or one for each column. None is the
            column's lowest in ``fit``, wild values aside. ``-numpy.inf`` sets no limit.
        max_value: The highest value to fill in, likewise.

    Attributes:
        mean_: Each column's estimated mean. It is 0 for a column that had no values.
        scale_: Each column's standard deviation, or 0 if the column is constant up to rounding.
        indicator_: The fitted ``MissingIndicator``, or None without ``add_indicator``.
        components_: The loadings of the standardised columns, of shape (rank, n_features).
        n_components_: The rank: at least 1, and at most the number of columns that vary.
        n_iter_: The number of iterations in the fit's last stage.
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
        min_value: Any = None,
        max_value: Any = None,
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
        self.min_value = min_value
        self.max_value = max_value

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
        table = np.where(gaps, np.nan, table)
        self._limits = low, high = ordinary_limits(table)
        table[(table < low) | (table > high)] = np.nan
        self._range = self._fill_range(table)
        self.mean_, self.scale_ = measure_columns(table)
        varying, n_cols = np.flatnonzero(self.scale_), table.shape[1]
        standardised = (table.take(varying, axis=1) - self.mean_[varying]) / self.scale_[varying]
        with single_threaded_blas():
            model, self.n_iter_, converged = self._fit_model(standardised, rng, threads)
            axes = model.whitened_axes()
        if not converged and self.tol > 0:
            message = f"The gaps still moved after {self.max_iter} steps. Increase max_iter or tol."
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        self.mean_[varying] += model.mean * self.scale_[varying]
        rank = len(model.components) if self.n_components == "auto" else int(self.n_components)
        self.n_components_ = max(min(rank, len(varying)), 1)
        self.components_ = np.zeros((self.n_components_, n_cols))
        self.components_[: len(model.components), varying] = model.components
        self._axes, self._noise_scale = np.zeros((n_cols, axes.shape[1])), np.ones(n_cols)
        self._axes[varying], self._noise_scale[varying] = axes, np.sqrt(model.noise)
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
        size = max(BATCH_CELLS // table.shape[1], 1)
        for first in range(0, len(holed), size):
            rows = holed[first : first + size]
            table[rows] = self._fill(table[rows], threads)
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
        stores_nan = issparse(table) and bool(np.isnan(table.data).any())
        if reset:
            self._fit_stored_nan = stores_nan
        if issparse(table):
            # A matrix that marks its gaps with NaN, here or in fit, means 0 by an absent cell.
            is_clear = stores_nan or self._fit_stored_nan or table.nnz >= math.prod(table.shape)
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
        """Settle which columns ``transform`` returns, and which of them get an indicator."""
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
            # One row is enough to tell it which columns have gaps.
            not_marker = 1 if marker == 0 else 0
            self.indicator_ = indicator.fit(np.where(gaps.any(axis=0), marker, not_marker)[None])

    def _fill_range(self, table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The limits of each column's fills. One that was given overrules one from the table."""
        low = _check_limit("min_value", self.min_value, -np.inf, table.shape[1])
        high = _check_limit("max_value", self.max_value, np.inf, table.shape[1])
        if (low >= high).any():
            raise ValueError("One (or more) features have min_value >= max_value")
        if self.min_value is None:
            low = np.minimum(np.nan_to_num(np.fmin.reduce(table)), high)
        if self.max_value is None:
            high = np.maximum(np.nan_to_num(np.fmax.reduce(table)), low)
        return low, high

    def _fit_model(
        self, table: np.ndarray, rng: np.random.Generator, n_threads: int
    ) -> tuple[Gaussian, int, bool]:
        """The model of a standardised table, its number of steps, and whether they converged."""
        n_cols, is_auto = table.shape[1], self.n_components == "auto"
        rank = AUTO_RANK if is_auto else int(self.n_components)
        if n_cols == 0:
            return Gaussian.standard(0), 0, True
        is_full_rank = n_cols <= NARROW and (is_auto or rank >= n_cols)
        if is_full_rank and np.count_nonzero(~np.isnan(table)) >= TALL * n_cols**2:
            return fit_gaussian(table, None, 0, self.max_iter, self.tol, n_threads)
        model, n_steps, converged = fit_factors(
            table, rank, self.max_iter, self.tol, rng, n_threads
        )
        if not is_full_rank:
            return model, n_steps, converged
        # The prior's weight grows from 1 to 3 rows a column, so that nothing jumps at NARROW.
        is_low_rank = len(model.components) < HIGH_RANK * n_cols
        prior_rows = n_cols * (1 + 2 * n_cols / NARROW) if is_low_rank else None
        return fit_gaussian(table, model, prior_rows, self.max_iter, self.tol, n_threads)

    def _fill(self, rows: np.ndarray, n_threads: int) -> np.ndarray:
        """The rows with their NaNs replaced."""
        scores = np.zeros(rows.shape)
        with np.errstate(over="ignore"):
            np.divide(rows - self.mean_, self.scale_, out=scores, where=self.scale_ > 0)
        wild = np.abs(scores) > WILD
        if wild.any():
            warnings.warn(
                f"column number {np.argmax(wild.any(axis=0))} has values over {WILD:,} standard "
                "deviations from its mean in fit; such values are kept, but not used to fill the "
                "gaps",
                stacklevel=4,
            )
        scores[wild] = np.nan
        beyond = (rows < self._limits[0]) | (rows > self._limits[1])
        if (odd := np.flatnonzero(beyond.any(axis=1))).size:
            sizes = np.nan_to_num(np.abs(scores[odd]))
            others = np.sort(sizes)[:, 3 * (sizes.shape[1] - 1) // 4, None]
            scores[odd] = np.where(beyond[odd] & (SUPPORT * sizes > others), np.nan, scores[odd])
        with single_threaded_blas():
            scores = expected_values(scores / self._noise_scale, self._axes, n_threads)
        estimates = self.mean_ + self.scale_ * (scores * self._noise_scale)
        return np.where(np.isnan(rows), estimates.clip(*self._range), rows)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = is_missing(self.missing_values)
        tags.input_tags.sparse = not is_missing(self.missing_values)
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _check_limit(name: str, given: Any, default: float, n_cols: int) -> np.ndarray:
    limits = np.asarray(default if given is None else given)
    if (
        limits.dtype.kind not in "iuf"
        or limits.shape not in ((), (n_cols,))
        or np.isnan(limits).any()
    ):
        raise ValueError(
            f"{name} must be None, a number, or one number for each of the {n_cols:,} columns, "
            f"not {given!r:.100}"
        )
    return np.full(n_cols, limits, np.float64)

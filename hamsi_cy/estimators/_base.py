"""What ``NMF``, ``MiniBatchNMF`` and ``non_negative_factorization`` share."""

import math
import warnings
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from scipy.sparse import issparse
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from .._checks import check_choice, check_integer, check_number
from .._data import Matrix, Whole
from .._fit import nmf
from .._fit.support import changed, warn_idle
from .._history import Epoch
from .._model import Model
from .._objective import Loss, Penalty, beta_loss
from .._runtime import resolve_threads
from .._runtime.limits import TooLargeError
from ._input import align, check_finite, read_matrix, read_samples
from ._options import (
    check_beta_loss,
    check_factors,
    check_rank,
    check_same_dtype,
    check_shape,
    check_share,
    explain_default,
)
from ._priors import LearntPrior, Moments
from ._samples import Samples

INITS = ("random", "nndsvd", "nndsvda", "nndsvdar", "custom")
FAR_OFF = 10  # a custom start that is this many times too large or small is rescaled
NEARLY_EXACT = 1e-4  # a divergence below this share of the counts needs float64
# scikit-learn's tol bounds the gradient, and ours an epoch's gain. With this share of it, a fit
# ends about as low as by its rule.
SQUARED_TOL_SHARE = 0.15


class BaseNMF(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    _converts_start = False  # whether a custom start may differ from X in dtype
    _idle: tuple[str, ...] = ()  # the parameters that are there only for compatibility
    _prior: LearntPrior | Moments | None = None

    def fit(self, X: Any, y: Any = None, W: Any = None, H: Any = None) -> Any:
        """Learn the components H from X.

        Args:
            X: Non-negative data of shape (n_samples, n_features): an array, a sparse matrix or a
                data frame. NaN cells are missing, and are left out of the loss.
            y: Ignored.
            W: With ``init="custom"``, the initial W, of shape (n_samples, n_components).
            H: With ``init="custom"``, the initial H, of shape (n_components, n_features). Neither
                array is modified.

        Returns:
            The estimator itself.

        Raises:
            ValueError: If X has negative or infinite values, or a parameter is invalid.
        """
        self._fit(self._read(X, reset=True), align(W, X, 0, "W"), align(H, X, 1, "H"))
        return self

    def fit_transform(self, X: Any, y: Any = None, W: Any = None, H: Any = None) -> np.ndarray:
        """Learn the components H from X, and return W.

        Args:
            X: Non-negative data of shape (n_samples, n_features), as in ``fit``.
            y: Ignored.
            W: With ``init="custom"``, the initial W.
            H: With ``init="custom"``, the initial H.

        Returns:
            W, of shape (n_samples, n_components). It equals ``transform(X)``.
        """
        return self._fit(self._read(X, reset=True), align(W, X, 0, "W"), align(H, X, 1, "H"))

    def transform(self, X: Any) -> np.ndarray:
        """Compute W for some rows, with the components H held fixed.

        Each row is solved exactly, so its result does not depend on ``tol`` or ``max_iter``.
        Without a penalty, a row with gaps is drawn towards the rows of the fit.

        Args:
            X: Non-negative data with the same features as in ``fit``. It may have NaN cells.

        Returns:
            W, of shape (n_samples, n_components).
        """
        check_is_fitted(self, "components_")
        return self._solve(self._read(X, reset=False))[0]

    def inverse_transform(self, X: Any) -> Any:
        """Reconstruct data from W, including estimates of the cells that were missing.

        Args:
            X: W, of shape (n_samples, n_components), as ``transform`` returns it.

        Returns:
            ``X @ components_``, of shape (n_samples, n_features).
        """
        check_is_fitted(self, "components_")
        rank = len(self.components_)
        if not issparse(X) and _n_dimensions(X) not in (0, 2):  # one row, or stacks of them
            rows = np.asanyarray(X)
            products = self.inverse_transform(rows.reshape(-1, rows.shape[-1]))
            return products.reshape(*rows.shape[:-1], -1)
        factors = read_matrix(X)
        check_finite(factors)
        if factors.shape[1] != rank:
            raise ValueError(f"X has {factors.shape[1]} columns, but there are {rank} components")
        products = factors @ self.components_
        return type(X)(products, index=X.index) if hasattr(X, "iloc") else products

    def _fit(self, samples: Samples, W: Any, H: Any) -> np.ndarray:
        max_iter = check_integer("max_iter", self.max_iter, 1)
        self.n_iter_ = self._learn(samples, W, H, max_iter)
        if self.n_iter_ == max_iter and self.tol > 0:
            warnings.warn(
                f"Maximum number of iterations {max_iter} reached. Increase it to improve "
                "convergence.",
                ConvergenceWarning,
                stacklevel=3,
            )
        factors, self.reconstruction_err_ = self._solve(samples, measure=True)
        self._remember(samples, factors)
        return factors

    def _remember(self, samples: Samples, factors: np.ndarray) -> None:
        """Keep what later calls need of the rows of a fit."""
        if self._prior is None:
            self._set_prior(Moments.of(samples, factors))

    def _set_prior(self, prior: LearntPrior | Moments | None) -> None:
        """It holds only for the present components, which some programs overwrite."""
        self._prior, self._prior_holds_for = prior, self.components_.sum(axis=1)

    def _solve(self, samples: Samples, *, measure: bool = False) -> tuple[np.ndarray, float]:
        costs, prior = self._penalties(samples.shape), self._prior
        is_wanted = prior and not costs.any() and (samples.has_gaps or type(prior) is LearntPrior)
        if is_wanted and np.array_equal(self._prior_holds_for, self.components_.sum(axis=1)):
            samples = replace(samples, lists_zeros=True)
        else:
            prior = None
        l2, l1 = costs[:, 0]
        return samples.solve_and_measure(self.components_, l2, l1, prior, measure)

    def _learn(self, samples: Samples, W: Any, H: Any, max_iter: int) -> int:
        """Set the components, and return the number of iterations."""
        costs = self._penalties(samples.shape)
        rank, init = self._rank_and_init(samples, W, H)
        try:
            model = self._factorize(samples, rank, init, costs, max_iter)
        except TooLargeError as error:
            if self.n_components not in (None, "auto") or self.init == "custom":
                raise
            raise TooLargeError(f"{error}. {explain_default(self.n_components, rank)}") from None
        components = model.col_factors
        if samples.loss.positive:  # The solver's square roots only approach 0.
            largest = components.max(axis=1, keepdims=True)
            components = components * (components > np.finfo(np.float64).eps * largest)
        self.components_ = np.ascontiguousarray(components.T, samples.matrix.dtype)
        self.n_components_ = rank
        self._set_prior(LearntPrior(model) if samples.has_gaps and not costs.any() else None)
        return len(model.history)

    def _checked_loss(self) -> Loss:
        """A subclass also checks the options that it alone has."""
        return beta_loss(check_beta_loss(self.beta_loss))

    def _read(self, X: Any, *, reset: bool) -> Samples:
        loss = self._checked_loss()
        missing = check_choice("missing", self.missing, ("zero", "ignore"))
        threads = resolve_threads(self.n_threads)
        matrix = read_samples(self, X, reset=reset, n_threads=threads)
        if reset:
            warn_idle(changed(self, *self._idle), "on this package's own method")
        return Samples.read(matrix, missing, loss, threads)

    def _penalties(self, shape: tuple[float, ...]) -> np.ndarray:
        """The L2 weights of W and H, and then their L1 weights."""
        alpha_W = check_number("alpha_W", self.alpha_W)
        alpha_H = alpha_W if self.alpha_H == "same" else check_number("alpha_H", self.alpha_H)
        ratio = check_share("l1_ratio", self.l1_ratio)
        return np.outer([1 - ratio, ratio], [shape[1] * alpha_W, shape[0] * alpha_H])

    def _rank_and_init(self, samples: Samples, W: Any, H: Any) -> tuple[int, Any]:
        init = None if self.init is None else check_choice("init", self.init, INITS)
        if init == "custom":
            return self._custom_start(samples, W, H)
        if W is not None or H is not None:
            message = "When init!='custom', provided W or H are ignored"
            warnings.warn(message, RuntimeWarning, stacklevel=5)
        rank = check_rank(self.n_components, samples.shape[1], None)
        if init not in (None, "random") and rank > min(samples.shape):
            raise ValueError(
                f"init = {init!r} can only be used when n_components <= min(n_samples, n_features)"
                f"; pass an n_components of at most {min(samples.shape):,}, or init=None"
            )
        if init is None and not samples.has_gaps:
            init = "nndsvda" if rank <= min(samples.shape) else "random"
        return rank, init

    def _custom_start(self, samples: Samples, W: Any, H: Any) -> tuple[int, Any]:
        W, H = check_factors("W", W, 'init="custom"'), check_factors("H", H, 'init="custom"')
        rank = check_rank(self.n_components, samples.shape[1], H)
        check_shape("H", H, (rank, samples.shape[1]))
        check_shape("W", W, (samples.shape[0], rank))
        if not self._converts_start:
            check_same_dtype(samples.matrix.dtype, W=W, H=H)
        W, H = _in_unit_of(samples, W, H, bool(self._penalties(samples.shape).any()))
        return rank, (W, H.T)

    def _factorize(
        self, samples: Samples, rank: int, init: Any, costs: np.ndarray, max_iter: int
    ) -> Model:
        def after_epoch(record: Epoch) -> bool:
            """It ends the fit at ``max_iter`` itself, since the warning must be scikit-learn's."""
            if self.verbose:
                print(f"iteration {record.epoch}: objective {record.objective:.8g}")
            return record.epoch >= max_iter

        tol, seed = check_number("tol", self.tol), self.random_state
        is_squared = samples.loss.quadratic
        penalty = Penalty(flat=costs[0, 0]), Penalty(flat=costs[0, 1])
        fit = partial(
            nmf,
            Matrix(samples.matrix) if samples.has_gaps else Whole.of(samples.matrix),
            rank,
            loss=2 if is_squared else check_beta_loss(self.beta_loss),
            penalty=penalty if costs.any() or not samples.has_gaps else "auto",
            l1=tuple(costs[1]),
            missing="ignore" if samples.has_gaps else "zero",
            init=init,
            tol=tol * SQUARED_TOL_SHARE if is_squared and not samples.has_gaps else tol,
            max_epochs=max_iter,
            callback=after_epoch,
            random_state=int(seed) if isinstance(seed, Integral) else check_random_state(seed),
            n_threads=samples.n_threads,
            progress=False,
        )
        if samples.suits_float32(tol):
            model = fit(dtype=np.float32)
            if model.history[-1].objective > NEARLY_EXACT * samples.matrix.sum():
                return model
        return fit(dtype=samples.matrix.dtype)

    @property
    def _n_features_out(self) -> int:
        return len(self.components_)

    _n_components = _n_features_out  # scikit-learn's name, which code written for it reads

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = tags.input_tags.sparse = tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _in_unit_of(
    samples: Samples, W: np.ndarray, H: np.ndarray, penalised: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Rescales a start that is far off. A penalty may be the cause of a small or uneven one.

    The first steps would be spent on its size, and kill components. And the steps on roots are
    damped by both sides' mean, which would freeze the larger side. A learnt prior too takes the
    sides to be alike.
    """
    means = W.mean(axis=0, dtype=np.float64), H.mean(axis=1, dtype=np.float64)
    size, tilt = samples.mean() / (np.dot(*means) or np.inf), means[0].sum() / means[1].sum()
    if not (0 < size < 1 / FAR_OFF or (size > FAR_OFF and not penalised)):
        size = 1.0
    if penalised or not (samples.loss.positive or samples.has_gaps) or 1 / FAR_OFF < tilt < FAR_OFF:
        tilt = 1.0
    return W * math.sqrt(size / tilt), H * math.sqrt(size * tilt)


def _n_dimensions(X: Any) -> int:
    if isinstance(X, list | tuple) and X:
        return 1 + _n_dimensions(X[0])
    return len(getattr(X, "shape", ()))

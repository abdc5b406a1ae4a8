"""``NMF``."""

import warnings
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import issparse
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_array, check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from .._checks import check_choice, check_flag, check_integer, check_number
from .._fit.nmf import fit_nmf
from .._fit.options import check_form, check_run
from .._history import Epoch
from .._runtime import MAX_RANK, resolve_threads
from .._solver import Hamsi, Run
from .._starts.named import NamedStart
from ._samples import Samples, unmask

INITS = ("random", "nndsvd", "nndsvda", "nndsvdar", "custom")


class NMF(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Non-negative matrix factorization that skips missing cells.

    It takes the place of ``sklearn.decomposition.NMF`` for the Frobenius loss. With W, H >= 0, and
    the first term summed over the cells that are not NaN, it minimises::

        0.5 * |X - WH|^2
        + n_features * alpha_W * (l1_ratio * sum(W) + 0.5 * (1 - l1_ratio) * |W|^2)
        + n_samples * alpha_H * (l1_ratio * sum(H) + 0.5 * (1 - l1_ratio) * |H|^2)

    Args:
        n_components: None is the number of features, and so is "auto" unless H is given.
        init: "nndsvda", "nndsvd", "nndsvdar", "random", or "custom" for the W and H given to
            ``fit``. None is "nndsvda" if ``n_components`` allows it and no cell is missing, and
            otherwise random.
        solver: Only "cd".
        beta_loss: Only "frobenius", or 2.
        tol: Stop when the projected gradient has fallen to this share of the first iteration's.
            With missing cells, stop when an iteration gains less than this share of the objective.
        max_iter: The most iterations. The fit warns if it uses them all.
        random_state: A seed or a ``RandomState``, for the start.
        alpha_W: The weight of the penalty on W.
        alpha_H: That on H, or "same".
        l1_ratio: The share of the penalties that is L1, from 0 to 1.
        verbose: Print the objective after each iteration.
        shuffle: Only False.
        missing: What a sparse matrix's absent cells are: "zero", or "ignore" to skip them.
        n_threads: By default, as many as the process may use. The result does not depend on it.

    Attributes:
        components_: H, of shape (n_components, n_features).
        n_components_: The number of components.
        reconstruction_err_: The Frobenius norm of X - WH, over the cells that are not missing.
        n_iter_: The number of iterations.
        n_features_in_: The number of features in ``fit``.
        feature_names_in_: Their names, if X had any.
    """

    def __init__(
        self,
        n_components: int | str | None = "auto",
        *,
        init: str | None = None,
        solver: str = "cd",
        beta_loss: str | float = "frobenius",
        tol: float = 1e-4,
        max_iter: int = 200,
        random_state: Any = None,
        alpha_W: float = 0.0,
        alpha_H: float | str = "same",
        l1_ratio: float = 0.0,
        verbose: int = 0,
        shuffle: bool = False,
        missing: str = "zero",
        n_threads: int | None = None,
    ) -> None:
        self.n_components = n_components
        self.init = init
        self.solver = solver
        self.beta_loss = beta_loss
        self.tol = tol
        self.max_iter = max_iter
        self.random_state = random_state
        self.alpha_W = alpha_W
        self.alpha_H = alpha_H
        self.l1_ratio = l1_ratio
        self.verbose = verbose
        self.shuffle = shuffle
        self.missing = missing
        self.n_threads = n_threads

    def fit(self, X: Any, y: Any = None, W: Any = None, H: Any = None) -> "NMF":
        """Learn the components. ``init="custom"`` starts from W and H, and leaves them as given."""
        self._fit(X, W, H)
        return self

    def fit_transform(self, X: Any, y: Any = None, W: Any = None, H: Any = None) -> np.ndarray:
        """Learn the components, and return what ``transform(X)`` would."""
        return self._fit(X, W, H)

    def transform(self, X: Any) -> np.ndarray:
        """Each row's exact, non-negative minimum of the objective, with H held fixed."""
        check_is_fitted(self)
        samples = self._read(X, reset=False)
        return samples.solve(self.components_, *self._penalties(samples.shape)[:, 0])[0]

    def inverse_transform(self, X: Any) -> Any:
        """``X @ components_``, which also estimates the cells that were missing."""
        check_is_fitted(self)
        return X @ self.components_

    def _fit(self, X: Any, W: Any, H: Any) -> np.ndarray:
        self._refuse_unsupported()
        samples = self._read(X, reset=True)
        costs = self._penalties(samples.shape)
        rank, init = self._rank_and_init(samples.shape, W, H)
        start = NamedStart(init, partial(check_random_state, self.random_state))
        form, run = check_form(rank, False, True, samples.matrix.dtype), self._run(samples, start)
        model = fit_nmf(samples.matrix, samples.has_gaps, form, start, costs, run)
        if model.stop_reason == "max_epochs" and self.tol > 0:
            warnings.warn(
                f"Maximum number of iterations {self.max_iter} reached. Increase max_iter or tol.",
                ConvergenceWarning,
                stacklevel=3,
            )
        self.components_ = np.ascontiguousarray(model.col_factors.T)
        self.n_components_, self.n_iter_ = rank, len(model.history)
        row_factors, self.reconstruction_err_ = samples.solve(self.components_, *costs[:, 0])
        return row_factors

    def _refuse_unsupported(self) -> None:
        check_flag("shuffle", self.shuffle)
        supported = {"beta_loss": ("frobenius", 2), "solver": ("cd",), "shuffle": (False,)}
        for name, values in supported.items():
            if getattr(self, name) not in values:
                raise ValueError(
                    f"{name}={getattr(self, name)!r} is not supported; use {name}={values[0]!r}, "
                    "or sklearn.decomposition.NMF"
                )

    def _read(self, X: Any, *, reset: bool) -> Samples:
        missing = check_choice("missing", self.missing, ("zero", "ignore"))
        X = validate_data(
            self,
            unmask(X),
            reset=reset,
            accept_sparse=("csr", "csc", "coo"),
            dtype=[np.float64, np.float32],
            ensure_all_finite=False,
        )
        return Samples(X, missing, resolve_threads(self.n_threads))

    def _penalties(self, shape: tuple[int, ...]) -> np.ndarray:
        """The L2 weights of W and H, and then their L1 weights."""
        alpha_W = check_number("alpha_W", self.alpha_W)
        alpha_H = alpha_W if self.alpha_H == "same" else check_number("alpha_H", self.alpha_H)
        ratio = check_number("l1_ratio", self.l1_ratio)
        if ratio > 1:
            raise ValueError(f"l1_ratio must be from 0 to 1, not {self.l1_ratio!r}")
        return np.outer([1 - ratio, ratio], [shape[1] * alpha_W, shape[0] * alpha_H])

    def _rank_and_init(self, shape: tuple[int, ...], W: Any, H: Any) -> tuple[int, Any]:
        init = None if self.init is None else check_choice("init", self.init, INITS)
        rank = self.n_components
        if init == "custom":
            W, H = _check_start("W", W), _check_start("H", H)
            rank = len(H) if rank == "auto" else rank
        elif W is not None or H is not None:
            warnings.warn('W and H are ignored unless init="custom"', RuntimeWarning, stacklevel=4)
        rank = check_integer(
            "n_components", shape[1] if rank in (None, "auto") else rank, 1, MAX_RANK
        )
        if init == "custom":
            if (W.shape, H.shape) != ((shape[0], rank), (rank, shape[1])):
                raise ValueError(
                    f"W and H must have the shapes {(shape[0], rank)} and {(rank, shape[1])}, "
                    f"not {W.shape} and {H.shape}"
                )
            return rank, (W, H.T)
        if init not in (None, "random") and rank > min(shape):
            raise ValueError(
                f"init = {init!r} can only be used when n_components <= min(n_samples, n_features)"
            )
        return rank, init

    def _run(self, samples: Samples, start: NamedStart) -> Run:
        return check_run(
            Hamsi(),
            samples.n_threads,
            # Without gaps only the start is random, and it must get scikit-learn's own draws.
            start.draws() if samples.has_gaps else 0,
            max_epochs=check_integer("max_iter", self.max_iter, 1),
            max_time=None,
            tol=self.tol,
            callback=_report if self.verbose else None,
            progress=False,
        )

    @property
    def _n_features_out(self) -> int:
        return len(self.components_)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.positive_only = tags.input_tags.sparse = tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _check_start(name: str, factors: Any) -> np.ndarray:
    if factors is None or issparse(factors):
        raise ValueError(f'init="custom" needs {name} as a dense array, passed to fit')
    array = check_array(factors, input_name=name)
    if array.min() < 0:
        raise ValueError(f"Negative values in data passed to NMF (input {name})")
    if array.max() == 0:
        raise ValueError(f"Array passed to NMF (input {name}) is full of zeros")
    return array


def _report(record: Epoch) -> None:
    print(f"iteration {record.epoch}: objective {record.objective:.8g}")

"""``NMF`` and ``non_negative_factorization``."""

import warnings
from typing import Any

import numpy as np

from .._checks import check_choice, check_flag
from .._losses import Loss
from ._base import BaseNMF
from ._options import check_factors, check_rank, check_same_dtype, check_shape


class NMF(BaseNMF):
    """Non-negative matrix factorization that skips missing cells.

    It takes the place of ``sklearn.decomposition.NMF``. With W, H >= 0, and the first term summed
    over the cells that are not NaN, it minimises::

        divergence(X, WH)
        + n_features * alpha_W * (l1_ratio * sum(W) + 0.5 * (1 - l1_ratio) * |W|^2)
        + n_samples * alpha_H * (l1_ratio * sum(H) + 0.5 * (1 - l1_ratio) * |H|^2)

    Args:
        n_components: None is the number of features, and so is "auto" unless H is given.
        init: "nndsvda", "nndsvd", "nndsvdar", "random", or "custom" for the W and H given to
            ``fit``. None is "nndsvda" if ``n_components`` allows it and no cell is missing, and
            otherwise random.
        solver: "cd" or "mu". Either asks for that solver's result or a better one, by this
            package's own method. As in scikit-learn, "cd" takes only the Frobenius loss.
        beta_loss: The beta divergence: "frobenius" (2), "kullback-leibler" (1), "itakura-saito"
            (0), or any number. From 0 down, X may have no zeros.
        tol: For the Frobenius loss, stop when the projected gradient has fallen to this share of
            the first iteration's, or with missing cells, when an iteration gains less than this
            share of the objective. For the others, when it gains less than 0.15 of that.
        max_iter: The most iterations. The fit warns if it uses them all.
        random_state: A seed or a ``RandomState``, for the start.
        alpha_W: The weight of the penalty on W.
        alpha_H: That on H, or "same".
        l1_ratio: The share of the penalties that is L1, from 0 to 1.
        verbose: Print the objective after each iteration.
        shuffle: Has no effect.
        missing: What a sparse matrix's absent cells are: "zero", or "ignore" to skip them.
        n_threads: By default, as many as the process may use. The result does not depend on it.

    Attributes:
        components_: H, of shape (n_components, n_features).
        n_components_: The number of components.
        reconstruction_err_: The root of twice the divergence, over the cells that are not
            missing. For the Frobenius loss, that is the norm of X - WH.
        n_iter_: The number of iterations.
        n_features_in_: The number of features in ``fit``.
        feature_names_in_: Their names, if X had any.
    """

    _converts_start = True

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

    def _checked_loss(self) -> Loss:
        check_flag("shuffle", self.shuffle)
        loss = super()._checked_loss()
        if check_choice("solver", self.solver, ("cd", "mu")) == "cd" and not loss.quadratic:
            raise ValueError(
                "Invalid beta_loss parameter: solver 'cd' does not handle beta_loss = "
                f"{self.beta_loss!r}; pass solver='mu'"
            )
        return loss


def non_negative_factorization(
    X: Any,
    W: Any = None,
    H: Any = None,
    n_components: int | str | None = "auto",
    *,
    init: str | None = None,
    update_H: bool = True,
    solver: str = "cd",
    beta_loss: str | float = "frobenius",
    tol: float = 1e-4,
    max_iter: int = 200,
    alpha_W: float = 0.0,
    alpha_H: float | str = "same",
    l1_ratio: float = 0.0,
    random_state: Any = None,
    verbose: int = 0,
    shuffle: bool = False,
    missing: str = "zero",
    n_threads: int | None = None,
) -> tuple[np.ndarray, np.ndarray, int]:
    """``NMF`` as a function, which returns W, H and the number of iterations.

    With ``update_H=False``, H is held fixed and W is solved for exactly, in one iteration.
    """
    options = dict(locals())
    model = NMF(**{name: options[name] for name in NMF().get_params()})
    model._converts_start = False
    samples = model._read(X, reset=True)
    if check_flag("update_H", update_H):
        return model._fit(samples, W, H), model.components_, model.n_iter_
    if W is not None:
        message = "When update_H=False, the provided initial W is not used."
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    H = check_factors("H", H, "update_H=False")
    check_shape("H", H, (check_rank(n_components, samples.shape[1], H), samples.shape[1]))
    check_same_dtype(samples.matrix.dtype, H=H)
    return samples.solve(H, *model._penalties(samples.shape)[:, 0]), H, 1

"""``NMF`` and ``non_negative_factorization``."""

import warnings
from typing import Any

import numpy as np

from .._checks import check_choice, check_flag
from .._objective import Loss
from ._base import BaseNMF
from ._input import align
from ._options import check_factors, check_rank, check_same_dtype, check_shape


class NMF(BaseNMF):
    """Non-negative matrix factorization, X = WH approximately, that skips missing cells.

    It replaces ``sklearn.decomposition.NMF``. With W, H >= 0, and the first term summed over the
    cells that are not missing, it minimises::

        divergence(X, WH)
        + n_features * alpha_W * (l1_ratio * sum(W) + 0.5 * (1 - l1_ratio) * |W|^2)
        + n_samples * alpha_H * (l1_ratio * sum(H) + 0.5 * (1 - l1_ratio) * |H|^2)

    If X has missing cells and both alphas are 0, the fit estimates a regularization of its own.

    Args:
        n_components: The number of components. None means the number of features. So does
            ``"auto"``, unless a custom H is given, whose number of rows is then used.
        init: The initialization: ``"nndsvda"``, ``"nndsvd"``, ``"nndsvdar"``, ``"random"``, or
            ``"custom"`` for the W and H passed to ``fit``. None is ``"nndsvda"`` if no cell is
            missing and ``n_components <= min(n_samples, n_features)``, and is otherwise random.
        solver: ``"cd"`` or ``"mu"``, accepted for compatibility. Both run this package's own
            method. As in scikit-learn, ``"cd"`` allows only the Frobenius loss.
        beta_loss: The beta divergence: ``"frobenius"`` (beta = 2), ``"kullback-leibler"`` (1),
            ``"itakura-saito"`` (0), or any number. If beta <= 0, X must have no zeros.
        tol: The stopping tolerance. The fit stops when the objective's relative decrease in an
            iteration is below ``0.15 * tol``, or for the Frobenius loss with missing cells ``tol``.
        max_iter: The maximum number of iterations. Reaching it gives scikit-learn's
            ``ConvergenceWarning``, unless ``tol`` is 0.
        random_state: A seed, a ``RandomState`` or None, for the initialization.
        alpha_W: The strength of the regularization of W.
        alpha_H: The strength of the regularization of H, or ``"same"`` to use ``alpha_W``.
        l1_ratio: The mix of the penalties, from 0 (only L2) to 1 (only L1).
        verbose: If nonzero, print the objective after each iteration.
        shuffle: Accepted for compatibility. It has no effect.
        missing: What the cells that a sparse matrix does not store mean: ``"zero"`` for zeros, or
            ``"ignore"`` for missing values. NaN is always missing.
        n_threads: The number of threads. None uses all the CPUs available to the process. The
            result does not depend on it.

    Attributes:
        components_: H, of shape (n_components, n_features).
        n_components_: The number of components.
        reconstruction_err_: The square root of twice the divergence, over the cells that are not
            missing. For the Frobenius loss, that is the Frobenius norm of X - WH.
        n_iter_: The number of iterations that were run.
        n_features_in_: The number of features seen in ``fit``.
        feature_names_in_: Their names. It is set only if X had column names.

    Example:
        >>> import numpy as np
        >>> from hamsi_cy.estimators import NMF
        >>> X = np.array([[1, 2, 3], [2, 4, np.nan], [3, 6, 9]])
        >>> nmf = NMF(n_components=1, random_state=0)
        >>> W = nmf.fit_transform(X)
        >>> nmf.inverse_transform(W)[1].round(1).tolist()
        [2.0, 4.0, 6.0]
    """

    _converts_start, _idle = True, ("shuffle",)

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
    """Compute a non-negative factorization of X, as ``NMF`` does, in one function call.

    It replaces ``sklearn.decomposition.non_negative_factorization``.

    Args:
        X: Non-negative data of shape (n_samples, n_features). NaN cells are missing.
        W: With ``init="custom"``, the initial W. It is ignored if ``update_H`` is False.
        H: With ``init="custom"``, the initial H. With ``update_H=False``, the fixed H. If H and X
            are frames, their columns are matched by label, and the H returned has X's order.
        n_components: The number of components, as in ``NMF``.
        init: The initialization, as in ``NMF``.
        update_H: If False, H is held fixed and W is solved for exactly, in one iteration.
        solver: ``"cd"`` or ``"mu"``, as in ``NMF``.
        beta_loss: The beta divergence, as in ``NMF``.
        tol: The stopping tolerance, as in ``NMF``.
        max_iter: The maximum number of iterations.
        alpha_W: The strength of the regularization of W.
        alpha_H: The strength of the regularization of H, or ``"same"`` to use ``alpha_W``.
        l1_ratio: The mix of the penalties, from 0 (only L2) to 1 (only L1).
        random_state: A seed, a ``RandomState`` or None, for the initialization.
        verbose: If nonzero, print the objective after each iteration.
        shuffle: Accepted for compatibility. It has no effect.
        missing: ``"zero"`` or ``"ignore"``, for a sparse matrix's absent cells, as in ``NMF``.
        n_threads: The number of threads, as in ``NMF``.

    Returns:
        A tuple ``(W, H, n_iter)``, where ``n_iter`` is the number of iterations that were run.

    Raises:
        ValueError: If X has negative or infinite values, or another argument is invalid.
        TypeError: If a W or H that is used has a different dtype from X.
    """
    options = dict(locals())
    model = NMF(**{name: options[name] for name in NMF().get_params()})
    model._converts_start = False
    samples = model._read(X, reset=True)
    W, H = align(W, X, 0, "W"), align(H, X, 1, "H")
    if check_flag("update_H", update_H):
        return model._fit(samples, W, H), model.components_, model.n_iter_
    if W is not None:
        message = "When update_H=False, the provided initial W is not used."
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    H = check_factors("H", H, "update_H=False")
    check_shape("H", H, (check_rank(n_components, samples.shape[1], H), samples.shape[1]))
    check_same_dtype(samples.matrix.dtype, H=H)
    model.components_ = H
    if samples.has_gaps and samples.shape[0] > 2 * len(H):
        # The rows' prior is that of their own factors, with the columns' means in the gaps.
        counts, sums, _ = samples.column_sums()
        means = (sums + samples.mean()) / (counts + 1)
        filled = samples.filled(np.ones((samples.shape[0], 1)), means[None])
        model._remember(samples, filled.solve(H, 0, 0))
    return model._solve(samples)[0], H, 1

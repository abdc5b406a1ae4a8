"""``MiniBatchNMF``."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._checks import check_flag, check_integer
from .._objective import Loss, Squared
from ._base import BaseNMF
from ._input import align
from ._options import check_share
from ._priors import Moments
from ._samples import Samples
from ._summary import Summary, summarize

FIRST_ITERATIONS = 20  # More would only fit the first batch, which later ones outweigh.
FILLING_ITERATIONS = 100  # of the fit that fills the gaps of the first batch
PRIOR_ROWS = 500  # The prior remembers at least so many, however small the batches are.
ROUNDS = 2  # of solving for the rows of a later batch, and then for the components


class MiniBatchNMF(BaseNMF):
    """``NMF`` that can also learn from one batch of rows at a time, with ``partial_fit``.

    It replaces ``sklearn.decomposition.MiniBatchNMF``. Only ``partial_fit`` works in batches:
    ``fit`` uses all the rows at once, as ``NMF.fit`` does. It has all the attributes of ``NMF``.

    Args:
        n_components: The number of components, as in ``NMF``.
        init: The initialization, as in ``NMF``.
        batch_size: It does not divide the data. It affects only ``n_steps_`` and the formula under
            ``forget_factor``.
        beta_loss: The beta divergence, as in ``NMF``.
        tol: The stopping tolerance, as in ``NMF``.
        max_no_improvement: Accepted for compatibility. It has no effect.
        max_iter: The maximum number of iterations of ``fit``.
        alpha_W: The strength of the regularization of W.
        alpha_H: The strength of the regularization of H, or ``"same"`` to use ``alpha_W``.
        l1_ratio: The mix of the penalties, from 0 (only L2) to 1 (only L1).
        forget_factor: How much weight earlier batches keep, from 0 to 1, where 1 forgets nothing.
            Each ``partial_fit`` multiplies their weight by
            ``forget_factor ** (min(batch_size, n) / n)``, where the first batch had n rows.
        fresh_restarts: Accepted for compatibility. It has no effect, since W is solved exactly.
        fresh_restarts_max_iter: Accepted for compatibility. It has no effect.
        transform_max_iter: Accepted for compatibility. It has no effect.
        random_state: A seed, a ``RandomState`` or None, for the initialization.
        verbose: If nonzero, print the objective after each iteration.
        missing: ``"zero"`` or ``"ignore"``, for a sparse matrix's absent cells, as in ``NMF``.
        n_threads: The number of threads, as in ``NMF``.

    Attributes:
        n_steps_: The number of batches processed. Each call of ``partial_fit`` counts as one, and
            ``fit`` counts as ``n_iter_ * ceil(n_samples / batch_size)``.

    Example:
        >>> import numpy as np
        >>> from hamsi_cy.estimators import MiniBatchNMF
        >>> X = np.random.default_rng(0).random((300, 8))
        >>> nmf = MiniBatchNMF(n_components=3, random_state=0)
        >>> for batch in np.split(X, 3):
        ...     nmf = nmf.partial_fit(batch)
        >>> nmf.transform(X).shape
        (300, 3)
    """

    n_steps_: int
    _idle = "max_no_improvement", "fresh_restarts", "fresh_restarts_max_iter", "transform_max_iter"

    def __init__(
        self,
        n_components: int | str | None = "auto",
        *,
        init: str | None = None,
        batch_size: int = 1024,
        beta_loss: str | float = "frobenius",
        tol: float = 1e-4,
        max_no_improvement: int | None = 10,
        max_iter: int = 200,
        alpha_W: float = 0.0,
        alpha_H: float | str = "same",
        l1_ratio: float = 0.0,
        forget_factor: float = 0.7,
        fresh_restarts: bool = False,
        fresh_restarts_max_iter: int = 30,
        transform_max_iter: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
        missing: str = "zero",
        n_threads: int | None = None,
    ) -> None:
        self.n_components = n_components
        self.init = init
        self.batch_size = batch_size
        self.beta_loss = beta_loss
        self.tol = tol
        self.max_no_improvement = max_no_improvement
        self.max_iter = max_iter
        self.alpha_W = alpha_W
        self.alpha_H = alpha_H
        self.l1_ratio = l1_ratio
        self.forget_factor = forget_factor
        self.fresh_restarts = fresh_restarts
        self.fresh_restarts_max_iter = fresh_restarts_max_iter
        self.transform_max_iter = transform_max_iter
        self.random_state = random_state
        self.verbose = verbose
        self.missing = missing
        self.n_threads = n_threads

    def partial_fit(self, X: Any, y: Any = None, W: Any = None, H: Any = None) -> "MiniBatchNMF":
        """Update the components with one more batch of rows.

        Earlier batches are kept only as sums, whose size does not grow with their number.

        Args:
            X: The batch: non-negative data with the same features in every call. It may be sparse
                or have NaN cells.
            y: Ignored.
            W: With ``init="custom"``, the initial W of the first batch. Later calls ignore it.
            H: With ``init="custom"``, the initial H. Later calls ignore it.

        Returns:
            The estimator itself.

        Raises:
            ValueError: If X is invalid, or ``beta_loss`` has changed since the earlier batches.
        """
        samples = self._read(X, reset=not hasattr(self, "_summary"))
        if hasattr(self, "_summary"):
            self._absorb(samples)
            self.n_steps_ += 1
        else:
            self._begin(samples, align(W, X, 0, "W"), align(H, X, 1, "H"))
            self.n_steps_ = 1
        return self

    def _fit(self, samples: Samples, W: Any, H: Any) -> np.ndarray:
        factors = super()._fit(samples, W, H)
        self.n_steps_ = self.n_iter_ * -(-len(factors) // self.batch_size)
        return factors

    def _remember(self, samples: Samples, factors: np.ndarray) -> None:
        self._summary: Summary = summarize(samples, factors, self.components_)
        self._moments = Moments.of(samples, factors)
        self._batch_share = min(self.batch_size / len(factors), 1.0)
        self._set_prior(self._prior or self._moments)

    def _begin(self, samples: Samples, W: Any, H: Any) -> None:
        # The fit that fills the gaps switches off what this batch cannot support. Later batches may
        # need those components, so the filled batch is fitted anew.
        rows = samples
        if self._fills(samples):
            plain = replace(samples, loss=Squared())  # which best estimates the means of few rows
            self._learn(plain, W, H, FILLING_ITERATIONS)
            rows = samples.filled(self._solve(plain)[0], self.components_)
        self._learn(rows, W, H, FIRST_ITERATIONS)
        self._remember(samples, self._solve(rows)[0])

    def _absorb(self, samples: Samples) -> None:
        if samples.loss != self._summary.loss:
            raise ValueError(
                "beta_loss has changed since the earlier batches; begin again with fit"
            )
        kept, rows = self.forget_factor**self._batch_share, samples
        if self._fills(samples):
            rows = samples.filled(self._solve(samples)[0], self.components_)
        components = self._summary.loosen(self.components_)
        for _ in range(ROUNDS):
            factors = rows.solve(components, *self._penalties(rows.shape)[:, 0])
            summary = summarize(rows, factors, components).after(self._summary, kept)
            l2, l1 = self._penalties((summary.n_rows, rows.shape[1]))[:, 1]
            components = summary.best_components(components, l2, l1, rows.n_threads)
        self._summary = summary
        kept = max(kept, 1 - len(factors) / PRIOR_ROWS)
        self._moments = Moments.of(samples, factors).after(self._moments, kept)
        self.components_ = np.ascontiguousarray(components, self.components_.dtype)
        self._set_prior(self._moments)

    def _fills(self, samples: Samples) -> bool:
        """Without a penalty, a batch's gaps count as their estimates under the prior so far."""
        return samples.has_gaps and not self._penalties(samples.shape).any()

    def _checked_loss(self) -> Loss:
        check_integer("batch_size", self.batch_size, 1)
        check_share("forget_factor", self.forget_factor)
        check_flag("fresh_restarts", self.fresh_restarts)
        check_integer("fresh_restarts_max_iter", self.fresh_restarts_max_iter, 1)
        for name in ("max_no_improvement", "transform_max_iter"):
            if getattr(self, name) is not None:
                check_integer(name, getattr(self, name), 1)
        return super()._checked_loss()

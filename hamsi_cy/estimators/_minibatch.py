"""``MiniBatchNMF``."""

from typing import Any

import numpy as np

from .._checks import check_flag, check_integer
from .._losses import Loss
from ._base import BaseNMF
from ._options import check_share
from ._samples import Samples
from ._summary import Summary, summarize

FIRST_ITERATIONS = 20
ROUNDS = 2  # of solving for the rows of a later batch, and then for the components


class MiniBatchNMF(BaseNMF):
    """``NMF`` that can also learn from one batch of rows after another.

    It takes the place of ``sklearn.decomposition.MiniBatchNMF``. ``fit`` has all the rows at hand,
    so it is that of ``NMF``, whose parameters and attributes are here too.

    Args:
        batch_size, forget_factor: With n the number of rows in the first call, each
            ``partial_fit`` multiplies the weight of the earlier rows by
            ``forget_factor ** (min(batch_size, n) / n)``.
        max_no_improvement, fresh_restarts, fresh_restarts_max_iter, transform_max_iter: Have no
            effect, since rows are always solved for exactly.

    Attributes:
        n_steps_: The number of batches in the iterations of ``fit``, plus the calls of
            ``partial_fit``.
    """

    n_steps_: int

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
        """Learn from one more batch. Only the first call reads W and H, under ``init="custom"``.

        Of the earlier rows it keeps sums, which are at most twice the size of the components.
        """
        samples = self._read(X, reset=not hasattr(self, "_summary"))
        if hasattr(self, "_summary"):
            self._absorb(samples)
            self.n_steps_ += 1
        else:
            self._learn(samples, W, H, FIRST_ITERATIONS)
            factors = samples.solve(self.components_, *self._penalties(samples.shape)[:, 0])
            self._begin_summary(samples, factors)
            self.n_steps_ = 1
        return self

    def _fit(self, samples: Samples, W: Any, H: Any) -> np.ndarray:
        factors = super()._fit(samples, W, H)
        self._begin_summary(samples, factors)
        self.n_steps_ = self.n_iter_ * -(-len(factors) // self.batch_size)
        return factors

    def _begin_summary(self, samples: Samples, factors: np.ndarray) -> None:
        self._summary: Summary = summarize(samples, factors, self.components_)
        self._batch_share = min(self.batch_size / len(factors), 1.0)

    def _absorb(self, samples: Samples) -> None:
        if samples.loss != self._summary.loss:
            raise ValueError(
                "beta_loss has changed since the earlier batches; begin again with fit"
            )
        kept = self.forget_factor**self._batch_share
        components = self._summary.loosen(self.components_)
        for _ in range(ROUNDS):
            factors = samples.solve(components, *self._penalties(samples.shape)[:, 0])
            summary = summarize(samples, factors, components).after(self._summary, kept)
            l2, l1 = self._penalties((summary.n_rows, samples.shape[1]))[:, 1]
            components = summary.best_components(components, l2, l1, samples.n_threads)
        self._summary = summary
        self.components_ = np.ascontiguousarray(components, self.components_.dtype)

    def _checked_loss(self) -> Loss:
        check_integer("batch_size", self.batch_size, 1)
        check_share("forget_factor", self.forget_factor)
        check_flag("fresh_restarts", self.fresh_restarts)
        check_integer("fresh_restarts_max_iter", self.fresh_restarts_max_iter, 1)
        for name in ("max_no_improvement", "transform_max_iter"):
            if getattr(self, name) is not None:
                check_integer(name, getattr(self, name), 1)
        return super()._checked_loss()

"""Sums that stand for rows which are gone.

With those rows' factors held as they were, the sums give a bound on their loss for any components,
and the components at which that bound is lowest. For the squared loss see Mairal, Bach, Ponce and
Sapiro, 2010, and for the others Lefevre, Bach and Fevotte, 2011.
"""

from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
from scipy.sparse import csr_array

from .._model.row_solver import solve_shared
from .._objective import Beta, Loss
from .._objective.losses import LEAST_MEAN
from .._runtime import single_threaded_blas
from ._samples import Samples, fitted_cells

LOOSENING = 0.1  # of what a cell of the components would be if they were all alike


@dataclass(frozen=True, eq=False)
class Summary:
    """``pull`` is W'X and ``mass`` W'W, or under another loss the two parts of an update."""

    loss: Loss
    n_rows: float
    pull: np.ndarray
    mass: np.ndarray

    def after(self, past: "Summary", kept: float) -> "Summary":
        names = "n_rows", "pull", "mass"
        return replace(self, **{n: getattr(self, n) + kept * getattr(past, n) for n in names})

    def loosen(self, components: np.ndarray) -> np.ndarray:
        """A multiplicative update would never move a 0, whatever the new rows hold."""
        components = components.astype(np.float64)
        if self.loss.quadratic or not components.any():
            return components if components.any() else np.ones_like(components)
        sizes, shares = components.mean(axis=1, keepdims=True), components.mean(axis=0)
        sizes = np.where(sizes > 0, sizes, sizes.mean())
        shares = shares / shares.mean()
        return np.maximum(components, LOOSENING * sizes * (shares + LOOSENING))

    def best_components(
        self, components: np.ndarray, l2: float, l1: float, n_threads: int
    ) -> np.ndarray:
        """Where the rows said nothing, ``components`` stay as they are."""
        if isinstance(self.loss, Beta):
            mass = self.mass + l1 + l2 * components
            with np.errstate(all="ignore"):
                return np.where(mass > 0, (self.pull / mass) ** self.loss.exponent, components)
        gram = self.mass + l2 * np.eye(len(self.mass))
        best = solve_shared(gram, self.pull.T, l1=l1, nonnegative=True, n_threads=n_threads).T
        return np.where(self.mass.diagonal()[:, None] > 0, best, components)


def summarize(samples: Samples, factors: np.ndarray, components: np.ndarray) -> Summary:
    factors, right = factors.astype(np.float64), np.ascontiguousarray(components.T, np.float64)
    add = _squared_sums if samples.loss.quadratic else _beta_sums
    pull: Any = 0.0
    mass: Any = 0.0
    with single_threaded_blas():
        for rows, part in samples.batches():
            more_pull, more_mass = add(samples, part, factors[rows], right)
            pull, mass = pull + more_pull, mass + more_mass
    return Summary(samples.loss, len(factors), pull, mass)


def _squared_sums(samples: Samples, part: Any, left: np.ndarray, right: np.ndarray) -> tuple:
    """A gap counts as its present estimate."""
    gram = left.T @ left
    if not samples.has_gaps:
        return left.T @ part, gram
    errors = part.data - fitted_cells(part, left, right, samples.n_threads)
    return gram @ right.T + left.T @ _with_values(part, errors), gram


def _beta_sums(samples: Samples, part: Any, left: np.ndarray, right: np.ndarray) -> tuple:
    loss = cast(Beta, samples.loss)
    means = np.maximum(fitted_cells(part, left, right, samples.n_threads), LEAST_MEAN * part.data)
    means[means == 0] = 1e-150
    powers = means ** (loss.beta - 1)
    pull = left.T @ _with_values(part, powers * (part.data / means))
    mass = (
        left.sum(axis=0)[:, None] if samples.implies_zeros else left.T @ _with_values(part, powers)
    )
    return pull * right.T ** (1 / loss.exponent), mass


def _with_values(part: Any, values: np.ndarray) -> Any:
    return csr_array((values, part.indices, part.indptr), part.shape)

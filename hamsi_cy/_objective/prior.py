"""All that the rest of the package knows of a prior."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._native.passes import add_to_rows, lane_sums
from .._native.prior import prior_gradient, square_sums
from .layout import Layout
from .losses import Misfit


@dataclass(frozen=True, eq=False)
class Costs:
    """A variable z of a row with the count n costs (n per_entry + flat) z^2 / 2.

    Each array has a row of lanes for each dimension. A non-negative variable may also cost
    l1 z, and a positive one - shape log z. ``pulls`` draw the variables to a mean, as
    ``regression.py`` describes. None stands for zeros.
    """

    per_entry: np.ndarray
    flat: np.ndarray
    l1: np.ndarray | None = None
    shape: np.ndarray | None = None
    pulls: np.ndarray | None = None

    def __sub__(self, other: "Costs") -> "Costs":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Costs(*(None if new is None else new - old for new, old in pairs))  # type: ignore[arg-type]


class Prior:
    """Costs in the solver's units, which stay as they are unless a subclass ``learns``.

    Attributes:
        counts: Each row's n.
        drift: Multiplies ``tol``. A prior that keeps moving makes falls that are no progress.
        axis_squares: Each lane's mean square at the usual entry, if the lanes are uncorrelated.
        count_terms: (a, b), where an entry of the value y adds a + b y times its weight to n.
    """

    learns = False
    drift = 1.0
    axis_squares: np.ndarray | None = None
    count_terms = (1.0, 0.0)

    def __init__(self, layout: Layout, costs: Costs, counts: np.ndarray | None = None) -> None:
        self.lanes, self.n_threads, self.reducer = layout.lanes, layout.n_threads, layout.reducer
        self.costs = costs
        self.counts = (layout.counts if counts is None else counts).astype(layout.lanes.dtype)
        self.has_ridge = self.learns or bool(costs.per_entry.any() or costs.flat.any())

    @property
    def settled(self) -> bool:
        """Whether a fit may end under the present costs."""
        return True

    def prepare(self) -> None:
        """Do the costly part of the set-up, before any gradient. A start alone can go without."""

    def learn(self, misfit: Misfit, sums: np.ndarray) -> None:
        """Fit ``costs`` more closely to a point, given the ``sums`` that ``value`` took there."""

    def state(self) -> dict[str, Any]:
        """What it has learnt, for a checkpoint. The names are part of that format."""
        return {}

    def restore(self, state: dict[str, Any]) -> None:
        """Take up a ``state``, whose arrays have become lists."""

    def squares(self, x: np.ndarray) -> np.ndarray:
        """Shape (order, 2, width): each lane's sum of squares, weighted by the counts and plain."""
        sides = zip(self.lanes.split(x), self.lanes.sides, strict=True)
        sums = [square_sums(rows, self.counts[side], self.n_threads) for rows, side in sides]
        return self.reducer.sum(np.array(sums))

    def cost_of(self, sums: np.ndarray) -> float:
        return float((self.costs.per_entry * sums[:, 0] + self.costs.flat * sums[:, 1]).sum()) / 2

    def value(self, x: np.ndarray) -> tuple[float, np.ndarray | None]:
        """The cost of a point, and its ``squares`` if that took them."""
        value, squares = 0.0, None
        if self.has_ridge:
            squares = self.squares(x)
            value = self.cost_of(squares) if np.isfinite(squares).all() else math.inf
        if self.costs.l1 is not None:
            with np.errstate(all="ignore"):
                sums = [lane_sums(rows, self.n_threads) for rows in self.lanes.split(x)]
                value += self.reducer.sum(float(np.vdot(self.costs.l1, sums)))
        return value, squares

    def forces(self, axis: int, costs: Costs, sums: Any) -> tuple[Any, Any]:
        """A basis and a matrix, whose product draws a side's rows to their means."""
        return None, None

    def pull(self, x: np.ndarray, out: np.ndarray) -> None:
        """Set ``out`` to the part of the gradient that pulls towards 0."""
        Prior.gradient(self, x, out, None)

    def gradient(
        self,
        x: np.ndarray,
        out: np.ndarray,
        shares: np.ndarray | None,
        since: Costs | None = None,
        sums: np.ndarray | None = None,
    ) -> None:
        """Set ``out`` to a share of each row's gradient, or add its change ``since`` some costs.

        ``sums`` are those that ``value`` took at ``x``, if they are at hand.
        """
        costs = self.costs if since is None else self.costs - since
        per_entry, flat = costs.per_entry.astype(x.dtype), costs.flat.astype(x.dtype)
        points, slopes = x.reshape(-1, self.lanes.width), out.reshape(-1, self.lanes.width)
        for axis, side in enumerate(self.lanes.sides):
            share = None if shares is None else shares[side]
            prior_gradient(
                *(points[side], self.counts[side], share, per_entry[axis], flat[axis]),
                *self.forces(axis, costs, sums),
                *(slopes[side], since is not None, self.n_threads),
            )
            if costs.l1 is None:
                continue
            if share is None:
                add_to_rows(slopes[side], costs.l1[axis].astype(x.dtype), self.n_threads)
            else:
                slopes[side] += np.outer(share, costs.l1[axis].astype(x.dtype))

"""All that the rest of the package knows of a prior."""

import math
from dataclasses import dataclass

import numpy as np

from .._layout import Layout
from .._native.passes import penalty_gradient, square_sums


@dataclass(frozen=True, eq=False)
class Costs:
    """A variable z of a row with the count n costs (n per_entry + flat) z^2 / 2 + l1 z.

    Each array has a row of lanes for each dimension. Only non-negative factors may have an ``l1``.
    """

    per_entry: np.ndarray
    flat: np.ndarray
    l1: np.ndarray

    def of_squares(self, squares: np.ndarray) -> float:
        return float((self.per_entry * squares[:, 0] + self.flat * squares[:, 1]).sum()) / 2

    def __sub__(self, other: "Costs") -> "Costs":
        return Costs(self.per_entry - other.per_entry, self.flat - other.flat, self.l1 - other.l1)


class Prior:
    """Costs in the solver's units, which stay as they are unless a subclass ``learns``."""

    learns = False

    def __init__(self, layout: Layout, costs: Costs) -> None:
        self.lanes, self.n_threads, self.reducer = layout.lanes, layout.n_threads, layout.reducer
        self.costs, self.counts = costs, layout.counts.astype(layout.lanes.dtype)

    def learn(self, deviance: float, squares: np.ndarray) -> None:
        """Fit ``costs`` more closely to a point."""

    def squares(self, x: np.ndarray) -> np.ndarray:
        """Shape (order, 2, width): each lane's sum of squares, weighted by the counts and plain."""
        sides = zip(self.lanes.split(x), self.lanes.sides, strict=True)
        sums = [square_sums(rows, self.counts[side], self.n_threads) for rows, side in sides]
        return self.reducer.sum(np.array(sums))

    def value(self, x: np.ndarray) -> tuple[float, np.ndarray | None]:
        """The cost of a point, and its ``squares`` if that took them."""
        costs, value, squares = self.costs, 0.0, None
        if self.learns or costs.per_entry.any() or costs.flat.any():
            squares = self.squares(x)
            value = costs.of_squares(squares) if np.isfinite(squares).all() else math.inf
        if costs.l1.any():
            with np.errstate(all="ignore"):
                sums = [rows.sum(axis=0, dtype=np.float64) for rows in self.lanes.split(x)]
                value += self.reducer.sum(float(np.vdot(costs.l1, sums)))
        return value, squares

    def gradient(
        self, x: np.ndarray, out: np.ndarray, shares: np.ndarray | None, since: Costs | None = None
    ) -> None:
        """Set ``out`` to a share of each row's gradient, or add its change ``since`` some costs."""
        costs = self.costs if since is None else self.costs - since
        per_entry, flat, l1 = (table.astype(x.dtype) for table in vars(costs).values())
        points, slopes = self.lanes.split(x), self.lanes.split(out)
        for axis, side in enumerate(self.lanes.sides):
            share = None if shares is None else shares[side]
            penalty_gradient(
                *(points[axis], self.counts[side], share, per_entry[axis], flat[axis]),
                *(slopes[axis], since is not None, self.n_threads),
            )
            if l1[axis].any():
                slopes[axis] += l1[axis] if share is None else np.outer(share, l1[axis])

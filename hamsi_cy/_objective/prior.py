"""What the factors and biases themselves cost: a fixed penalty, and the base of learnt priors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._checks import check_number
from .._native.passes import add_to_rows
from .._native.prior import prior_gradient
from .layout import Layout
from .losses import Misfit


@dataclass(frozen=True, kw_only=True)
class Penalty:
    """A fixed L2 (ridge) penalty, to pass as ``penalty`` to a fitting function.

    The objective is the weighted sum of the entries' losses, by default half their squared errors,
    plus ``(n * per_entry + flat) * z**2 / 2`` for each factor or bias z of a row or column. Here n
    is that row's or column's number of entries, or the sum of their weights.

    Args:
        per_entry: The part that grows with the number of entries, as in LIBMF and Surprise.
        flat: The part that is the same for every row and column, as in ridge regression.

    Raises:
        ValueError: If either is negative or not a finite number.
    """

    per_entry: float = 0.0
    flat: float = 0.0

    def __post_init__(self) -> None:
        check_number("per_entry", self.per_entry)
        check_number("flat", self.flat)


class FixedPenalty(NamedTuple):
    """Costs in the user's units. Each is one number, or one for each dimension."""

    per_entry: ArrayLike = 0.0
    flat: ArrayLike = 0.0
    l1: ArrayLike = 0.0

    def is_zero(self) -> bool:
        return not any(np.any(cost) for cost in self)

    def prior(self, layout: Layout) -> "Prior":
        # Beyond this the factors are zero all the same, and their gradients could overflow.
        limit = float(np.finfo(layout.lanes.dtype).max) ** 0.25

        def table(cost: ArrayLike, power: int, weight: float) -> np.ndarray:
            scale = layout.lanes.free / layout.lane_units(power)
            with np.errstate(over="ignore"):
                return np.minimum(scale * np.reshape(cost, (-1, 1)) / weight, limit)

        unit = layout.units.weight
        l1 = table(self.l1, 1, unit) if np.any(self.l1) else None
        if l1 is not None:
            l1[:, layout.lanes.rank :] = 0  # A bias has no bound to stop it.
        return Prior(layout, Costs(table(self.per_entry, 2, 1), table(self.flat, 2, unit), l1))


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
        tol_factor: Multiplies ``tol``. A prior that keeps moving makes falls that are no progress.
        regressions: For each side, what gives its rows a mean, once that is being learnt.
        learns_level: Whether it can draw a lane towards a constant other than 0.
        axis_squares: Each lane's mean square at the usual entry, if the lanes are uncorrelated.
        count_terms: (a, b), where an entry of the value y adds a + b y times its weight to n.
    """

    learns = False
    learns_level = False
    tol_factor = 1.0
    regressions: Sequence[Any] = ()
    axis_squares: np.ndarray | None = None
    count_terms = (1.0, 0.0)

    def __init__(self, layout: Layout, costs: Costs, counts: np.ndarray | None = None) -> None:
        self.layout, self.lanes, self.n_threads = layout, layout.lanes, layout.n_threads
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

    def usual_lanes(self, x: np.ndarray) -> np.ndarray | None:
        """Each side's lanes for an id without entries. None stands for zeros."""
        return None

    def state(self) -> dict[str, Any]:
        """What it has learnt, for a checkpoint. The names are part of that format."""
        return {}

    def restore(self, state: dict[str, Any]) -> None:
        """Take up a ``state``, whose arrays have become lists."""

    def squares(self, x: np.ndarray) -> np.ndarray:
        """Shape (order, 2, width): each lane's sum of squares, weighted by the counts and plain."""
        return self.layout.square_sums(x, self.counts)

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
                value += float(np.vdot(self.costs.l1, self.layout.lane_sums(x)))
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
            basis, forces = self.forces(axis, costs, sums)
            prior_gradient(
                points[side],
                self.counts[side],
                share,
                per_entry[axis],
                flat[axis],
                basis,
                forces,
                slopes[side],
                since is not None,
                self.n_threads,
            )
            if costs.l1 is None:
                continue
            if share is None:
                add_to_rows(slopes[side], costs.l1[axis].astype(x.dtype), self.n_threads)
            else:
                slopes[side] += np.outer(share, costs.l1[axis].astype(x.dtype))

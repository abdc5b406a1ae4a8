"""``penalty="auto"`` for non-negative factors under the Poisson loss: a gamma prior for each lane.

A factor z costs l1 z - shape log z, as if it had been seen to give ``shape`` more counts, so no
prediction is 0. The prior's mean, shape / l1, follows the lane's. The shape is one count, as in
Laplace's rule, or more if the counts are overdispersed or a side's rows are alike. The model is
that of Cemgil (2009).
"""

import math
from typing import Any

import numpy as np

from .._native.passes import lane_sums
from .layout import Layout
from .losses import Loss, Misfit
from .prior import Costs, Prior
from .regression import make_bins

FIRST_SCATTER = 0.1  # of the mean: a weak prior, until the first epoch has shown the noise
EXCESS = 2  # the fit takes up much of any dispersion beyond Poisson's, so the rest counts double
MAX_CHANGE, MOST_ALIKE = 1.5, 1e3  # of the shapes, in one update and in all
TINY = 1e-18


class GammaPrior(Prior):
    """``alike`` multiplies each side's shapes.

    It is learnt once the point ``has_grown``, since components begin alike and would be held so.
    """

    learns = True
    has_grown = False

    def __init__(self, layout: Layout, loss: Loss) -> None:
        lanes = layout.lanes
        super().__init__(layout, Costs(0.0 * lanes.free, 0.0 * lanes.free))
        self.loss, self.n_rows = loss, np.array(layout.shape, float)[:, None]
        self.total = layout.sum(layout.counts[lanes.sides[0]])
        self.alike = np.ones((len(lanes.shape), 1))
        self.bins = [make_bins(layout.counts[side], layout) for side in lanes.sides]
        mean = layout.units.mean or 1 / self.total
        self.set_costs(FIRST_SCATTER * mean, (mean / lanes.used) ** (1 / len(lanes.shape)))

    def set_costs(self, noise: float, means: Any) -> None:
        self.noise, least = noise, self.loss.dispersion[0]
        self.shapes = (
            max(least + EXCESS * max(noise - least, 0), TINY) * self.alike * self.lanes.free
        )
        self.means: np.ndarray = np.maximum(means, TINY) * self.lanes.free
        l1 = self.shapes / np.maximum(means, TINY)
        self.costs = Costs(self.costs.per_entry, self.costs.flat, l1, self.shapes)

    def usual_lanes(self, x: np.ndarray) -> np.ndarray:
        return self.means

    def state(self) -> dict[str, Any]:
        return {
            "noise": self.noise,
            "means": self.lanes.trim(self.means),
            "alike": self.alike,
            "has_grown": self.has_grown,
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.has_grown = state.get("has_grown", False)
        self.alike = np.array(state.get("alike", self.alike))
        self.set_costs(state["noise"], self.lanes.pad(state["means"]))

    def learn(self, misfit: Misfit, sums: np.ndarray) -> None:
        means = sums[:, 0] / self.n_rows
        if self.has_grown or self.lanes.rank == 1:
            self.learn_shapes(means, sums[:, 1] / self.n_rows)
        self.set_costs(misfit.scatter / self.total, means)

    def learn_shapes(self, means: np.ndarray, mean_logs: np.ndarray) -> None:
        """Raise a side's shapes if its factors vary less than they would allow (MacKay, 1992)."""
        rates = np.where(self.lanes.free | self.lanes.ones, means, 0).prod(axis=0)
        for side, ((_, counts, rows), free) in enumerate(
            zip(self.bins, self.lanes.free, strict=True)
        ):
            seen, shapes = np.outer(counts, rates[free]), self.shapes[side, free]
            known = rows @ (seen / (seen + shapes)) / self.n_rows[side]
            spreads = 2 * (np.log(means[side, free] + TINY) - mean_logs[side, free])
            change = self.noise * known.sum() / max(spreads @ shapes, TINY)
            self.alike[side] = np.clip(
                self.alike[side] * np.clip(change, 1 / MAX_CHANGE, MAX_CHANGE), 1, MOST_ALIKE
            )

    @np.errstate(all="ignore")
    def value(self, x: np.ndarray) -> tuple[float, np.ndarray | None]:
        """The sums are of each lane's factors, and of their logarithms."""
        sides = zip(self.lanes.split(x), ~self.lanes.free, strict=True)
        parts = [(rows, np.log(rows + unused)) for rows, unused in sides]
        sums = np.array([[lane_sums(part, self.n_threads) for part in side] for side in parts])
        sums = self.layout.total(sums)
        return self.cost_of(sums) if np.isfinite(sums).all() else math.inf, sums

    @np.errstate(all="ignore")
    def cost_of(self, sums: np.ndarray) -> float:
        """It is 0 where every factor is at its prior's mean."""
        costs = sums[:, 0] / self.means - sums[:, 1] + self.n_rows * (np.log(self.means) - 1)
        return float((self.shapes * costs)[self.lanes.free].sum())

    @np.errstate(all="ignore")
    def gradient(
        self,
        x: np.ndarray,
        out: np.ndarray,
        shares: np.ndarray | None,
        since: Costs | None = None,
        sums: np.ndarray | None = None,
    ) -> None:
        super().gradient(x, out, shares, since)
        shapes = (self.shapes if since is None else self.shapes - since.shape).astype(x.dtype)
        sides = zip(self.lanes.split(x), self.lanes.split(out), self.lanes.sides, strict=True)
        for axis, (rows, slopes, side) in enumerate(sides):
            pushes = shapes[axis] / np.maximum(rows, TINY)
            slopes -= pushes if shares is None else shares[side, None] * pushes

"""``penalty="auto"`` for non-negative factors under the Poisson loss: a gamma prior for each lane.

A factor z costs l1 z - shape log z, as if it had been seen to give ``shape`` more counts, so no
prediction is 0. The prior's mean, shape / l1, follows the lane's. The shape is one count, as in
Laplace's rule, or more if the counts are overdispersed. The model is that of Cemgil (2009).
"""

import math
from typing import Any

import numpy as np

from .._native.passes import lane_sums
from .layout import Layout
from .losses import Loss, Misfit
from .prior import Costs, Prior

FIRST_SCATTER = 0.1  # of the mean: a weak prior, until the first epoch has shown the noise
EXCESS = 2  # the fit takes up much of any dispersion beyond Poisson's, so the rest counts double
TINY = 1e-18


class GammaPrior(Prior):
    learns = True

    def __init__(self, layout: Layout, loss: Loss) -> None:
        lanes = layout.lanes
        super().__init__(layout, Costs(0.0 * lanes.free, 0.0 * lanes.free))
        self.loss, self.n_rows = loss, np.array(layout.shape, float)[:, None]
        self.total = layout.sum(layout.counts[lanes.sides[0]])
        mean = layout.units.mean or 1 / self.total
        self.set_costs(FIRST_SCATTER * mean, (mean / lanes.used) ** (1 / len(lanes.shape)))

    def set_costs(self, noise: float, means: Any) -> None:
        self.noise, least = noise, self.loss.dispersion[0]
        self.shapes = max(least + EXCESS * max(noise - least, 0), TINY) * self.lanes.free
        self.means: np.ndarray = np.maximum(means, TINY) * self.lanes.free
        l1 = self.shapes / np.maximum(means, TINY)
        self.costs = Costs(self.costs.per_entry, self.costs.flat, l1, self.shapes)

    def usual_lanes(self, x: np.ndarray) -> np.ndarray:
        return self.means

    def state(self) -> dict[str, Any]:
        return {"noise": self.noise, "means": self.lanes.trim(self.means)}

    def restore(self, state: dict[str, Any]) -> None:
        self.set_costs(state["noise"], self.lanes.pad(state["means"]))

    def learn(self, misfit: Misfit, sums: np.ndarray) -> None:
        self.set_costs(misfit.scatter / self.total, sums[:, 0] / self.n_rows)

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

"""``penalty="auto"``: the ridge that mean-field variational Bayes implies.

Each variable has a Gaussian prior of its lane, and a Gaussian posterior of its own. The other
sides' posterior variances act on it as a penalty per entry, and the prior as a flat one. Sums
over a row's entries are replaced by its count times a count-weighted mean, so an update needs
no pass over the entries. Under another loss than the squared one, the count is the loss's second
derivative summed over the entries, which is Laplace's approximation. The prior's mean is each
side's ``Regression``.
"""

from typing import Any

import numpy as np

from .bins import make_bins
from .clues import Clues
from .lanes import LARGE_FIT
from .layout import Layout
from .losses import Loss, Misfit
from .prior import Costs, Prior
from .regression import BY_CURVATURE, OWN, Regression
from .repeats import measure_repeats
from .warmup import SMALL, Warmup

FIRST_PER_ENTRY = 0.02
FIRST_FLAT = 5.0
# Shares of the noise's edge. Under the cap, a component that was switched off while the error was
# large comes back once it stands out from the noise. Without it, none would ever come back.
FIRST_FLAT_CAP = 0.13
FLAT_CAP = 0.5
MAX_BIAS_FLAT, MAX_LEVEL_FLAT = 1e4, 1e3  # in entries
MAX_HASTE = 1.3
# Such a mean drifts on, and the factors with it, long after the predictions have settled.
MUCH_EXPLAINED, DRIFT = 0.1, 4.0
# In noisy data so do the weak components, which go on trading one piece of noise for another.
MUCH_NOISE, NOISY_DRIFT, BOUNDED_DRIFT = 0.45, 8.0, 20.0
# A fit that takes longer is finding structure, and a lull in it may come before another component.
QUICK_UPDATES = 14
# A matrix's prior can swing for ever. After so many updates, only a much lower error earns more.
FREE_UPDATES, NEW_LOW = 200, 0.9
TINY = 1e-30
# Non-negative lanes share out what one signed lane would hold. Treated as signed, most components
# of such a matrix model would be switched off, and with few entries all of them.
BOUNDED_VARIANCE = 0.55
BOUNDED_FLAT_CAP = 0.18
KEPT_NUMBERS = ("n_updates", "updates_on_axes", "least_scatter", "drift")


class EstimatedPrior(Prior):
    """Under a point's two lines of ``squares`` come those by curvature, and the regression's sums.

    Until ``prepare`` it has no regressions, and is a plain ridge.

    Attributes:
        updates_on_axes: For how many the lanes are taken to be uncorrelated.
        strengths: The variance that each component adds to a prediction, over the noise.
    """

    learns = True
    costs: Any

    def __init__(self, layout: Layout, curvatures: np.ndarray, loss: Loss, clues: Clues) -> None:
        self.layout, self.curvatures, self.loss, self.clues = layout, curvatures, loss, clues
        self.count_terms, self.repeats = loss.curvature, measure_repeats(clues.blocks)
        lanes, total = layout.lanes, layout.reducer.sum
        self.bins = [make_bins(curvatures[side], layout.reducer) for side in lanes.sides]
        self.total = total(float(curvatures[lanes.sides[0]].sum()))
        self.n_rows = np.array(layout.shards.shape, float)[:, None]
        self.regressions: list[Regression] = []
        self.variances = np.zeros(lanes.free.shape)  # count-weighted means
        self.n_updates = self.updates_on_axes = 0
        self.strengths, self.least_scatter = np.zeros(lanes.rank), np.inf
        # About the largest singular value of unit noise on the observed cells.
        self.edge = sum(np.sqrt(rows @ n**2 / self.total) for _, n, rows in self.bins)
        is_factor = np.arange(lanes.width) < lanes.rank
        bounded, small = lanes.nonnegative and len(lanes.shape) == 2, self.total < SMALL
        self.shares = lanes.free * np.where(is_factor & bounded & small, BOUNDED_VARIANCE, 1)
        self.flat_cap = BOUNDED_FLAT_CAP if bounded else FLAT_CAP
        self.warmup = Warmup(layout.units.spread**2, small and loss.quadratic)
        flat = min(FIRST_FLAT, FIRST_FLAT_CAP * self.edge) * min(self.total / SMALL, 1) ** 0.5
        per_entry = FIRST_PER_ENTRY * (lanes.free & is_factor)
        super().__init__(layout, Costs(per_entry, flat * lanes.free), curvatures)

    def prepare(self) -> None:
        if self.regressions:
            return
        lanes, (bases, loads) = self.lanes, self.clues.read(self.layout, self.curvatures)
        # Only the first lane may become a constant. If all could, they would stay so for ever.
        loose = lanes.nonnegative & (np.arange(lanes.width) > 0) & (lanes.lower == 0)
        regressions = [
            Regression(basis, bins, loose, self.reducer)
            for basis, bins in zip(bases, self.bins, strict=True)
        ]
        self.depth = max(regression.size for regression in regressions)
        self.weights = self.counts
        self.counts = self.counts if loads is None else loads.astype(lanes.dtype)
        self.regressions = regressions
        self.costs = self.with_pulls(self.costs.per_entry, self.costs.flat)

    def inherit(self, earlier: "EstimatedPrior", lanes: np.ndarray) -> None:
        """Take up what a prior of the same data has learnt. ``lanes`` says which is like each."""
        self.prepare()
        self.variances = earlier.variances[:, lanes] * self.lanes.free
        for regression, learnt in zip(self.regressions, earlier.regressions, strict=True):
            regression.set_ratios(learnt.ratios[:, lanes])
        tables = earlier.costs.per_entry, earlier.costs.flat
        self.costs = self.with_pulls(*(table[:, lanes] * self.lanes.free for table in tables))

    def state(self) -> dict[str, Any]:
        trim = self.lanes.trim
        return {
            **{name: getattr(self, name) for name in KEPT_NUMBERS},
            **{"per_entry": trim(self.costs.per_entry), "flat": trim(self.costs.flat)},
            **{"variances": trim(self.variances), "strengths": self.strengths},
            "axis_squares": None if self.axis_squares is None else trim(self.axis_squares),
            "ratios": [trim(each.ratios) for each in self.regressions],
            "warmup": [self.warmup.updates, self.warmup.end, self.warmup.last_error],
        }

    def restore(self, state: dict[str, Any]) -> None:
        if not state["ratios"]:  # it had not begun to learn
            return
        self.prepare()
        pad, warmup = self.lanes.pad, self.warmup
        for name in KEPT_NUMBERS:
            setattr(self, name, state[name])
        self.variances, self.strengths = pad(state["variances"]), np.array(state["strengths"])
        self.axis_squares = state["axis_squares"] and pad(state["axis_squares"])
        for regression, ratios in zip(self.regressions, state["ratios"], strict=True):
            regression.set_ratios(pad(ratios))
        warmup.updates, warmup.end, warmup.last_error = state["warmup"]
        self.costs = self.with_pulls(pad(state["per_entry"]), pad(state["flat"]))

    @property
    def settled(self) -> bool:
        return self.warmup.is_over

    def with_pulls(self, per_entry: np.ndarray, flat: np.ndarray) -> Costs:
        pulls = np.zeros((len(flat), 2, self.depth, flat.shape[1]))
        for side, regression in enumerate(self.regressions):
            pulls[side, :, : regression.size] = flat[side] * regression.gains
        return Costs(per_entry, flat, pulls=pulls)

    @np.errstate(all="ignore")
    def squares(self, x: np.ndarray) -> np.ndarray:
        if not self.regressions:
            return super().squares(x)
        sums = np.zeros((len(self.regressions), OWN.start + 1 + self.depth, self.lanes.width))
        sides = zip(self.lanes.split(x), self.lanes.sides, self.regressions, sums, strict=True)
        for rows, side, regression, out in sides:
            own = regression.sums(rows, self.counts[side], self.weights[side], self.n_threads)
            out[: len(own)] = own
        return sums

    def cost_of(self, sums: np.ndarray) -> float:
        if not self.regressions:
            return super().cost_of(sums)
        sides = zip(self.regressions, self.costs.flat, self.costs.pulls, sums[:, OWN], strict=True)
        flats = sum(regression.cost(*terms) for regression, *terms in sides)
        return (float((self.costs.per_entry * sums[:, 0]).sum()) + flats) / 2

    @np.errstate(all="ignore")
    def gradient(
        self,
        x: np.ndarray,
        out: np.ndarray,
        shares: np.ndarray | None,
        since: Costs | None = None,
        sums: np.ndarray | None = None,
    ) -> None:
        super().gradient(x, out, shares, since, self.squares(x) if sums is None else sums)

    def forces(self, axis: int, costs: Any, sums: Any) -> tuple[Any, Any]:
        regression = self.regressions[axis]
        forces = regression.apply(costs.pulls[axis], sums[axis, OWN])
        return regression.basis.columns, forces.astype(self.lanes.dtype)

    def learn(self, misfit: Misfit, sums: np.ndarray) -> None:
        is_old = len(self.lanes.shape) == 2 and self.n_updates >= FREE_UPDATES
        if not is_old or misfit.scatter < NEW_LOW * self.least_scatter:
            self.least_scatter = min(self.least_scatter, misfit.scatter)
            self.update(misfit, sums)

    def update(self, misfit: Misfit, sums: np.ndarray) -> None:
        free, rank, others = self.lanes.free, self.lanes.rank, self.lanes.others
        means = sums[:, BY_CURVATURE] / self.total
        kept = self.loss.curvature_kept(misfit.squared_error / self.total)
        noise, flat = self.find_noise(misfit, kept * self.uncertainty(means)), np.empty_like(means)
        for side, own in enumerate(sums):
            curvature = kept * (means + self.variances)[others[side]].prod(axis=0)
            flat[side] = self.learn_side(side, own, curvature, noise)
        per_entry = (means + self.variances)[others].prod(axis=1) - means[others].prod(axis=1)
        # With a prior each, the scale of a component would drift to one side.
        shared = np.exp(np.log(flat[:, :rank]).sum(axis=0) / len(flat))
        least = self.loss.outlier_pull(misfit.outliers, self.total, self.edge)
        shared = np.minimum(shared, self.flat_cap * self.edge * noise**0.5).clip(least)
        flat[:, :rank] = [shared * each.widening()[:rank] for each in self.regressions]
        self.costs = self.with_pulls(kept * per_entry * free, flat * free)
        self.strengths = means[:, :rank].prod(axis=0) / noise
        self.n_updates += 1
        self.axis_squares = means if self.n_updates <= self.updates_on_axes else None
        self.drift = self.find_drift(self.explained(sums) > MUCH_EXPLAINED, noise)

    def find_drift(self, explained: bool, noise: float) -> float:
        lanes, least = self.lanes, DRIFT if explained else 1.0
        if len(lanes.shape) > 2 or self.total < LARGE_FIT:
            return least
        if not explained and self.n_updates > QUICK_UPDATES:
            return least
        most = BOUNDED_DRIFT if explained and lanes.nonnegative and not lanes.bias else NOISY_DRIFT
        return max(least, most * min(noise / MUCH_NOISE, 1) ** 2)

    def explained(self, sums: np.ndarray) -> float:
        """The share of the factors' spread that lies in their means, on the side that has most."""
        spreads = sums[:, OWN.start, : self.lanes.rank]
        left = [1 / each.widening(with_level=False)[: self.lanes.rank] for each in self.regressions]
        return float(
            ((spreads * (1 - np.array(left))).sum(axis=1) / (spreads.sum(axis=1) + TINY)).max()
        )

    def find_noise(self, misfit: Misfit, uncertainty: float) -> float:
        squared_error, scatter = misfit.squared_error / self.total, misfit.scatter / self.total
        noise = self.loss.noise(squared_error, scatter, uncertainty)
        noise = max(self.warmup.noise(noise, squared_error), TINY)
        return noise * self.repeats.inflation(noise if self.loss.quadratic else squared_error)

    def learn_side(
        self, side: int, sums: np.ndarray, curvature: np.ndarray, noise: float
    ) -> np.ndarray:
        """Update a side's variances and regression. Return each lane's flat cost on its own.

        That of a factor is for its whole variance, and that of a bias for the part about its mean.
        """
        (_, count, rows), regression = self.bins[side], self.regressions[side]
        flat, n_rows, seen = (
            self.costs.flat[side] + TINY,
            self.n_rows[side],
            count[:, None] * curvature,
        )
        known, variances = seen / (seen + flat), self.shares[side] * noise / (seen + flat)
        own = rows @ variances / n_rows
        variances += self.shares[side] * noise / flat * regression.doubts(known)
        self.variances[side] = (rows * count) @ variances / self.total
        left_over = regression.left_over(sums[OWN]) + TINY
        variance = left_over + own
        if regression.has_level:  # which takes the place of the biases, and needs their haste
            quick = left_over / (rows @ known / n_rows + TINY)
            variance = np.clip(quick, variance / MAX_HASTE, variance * MAX_HASTE)
            variance = np.maximum(variance, noise / (MAX_LEVEL_FLAT * curvature + TINY))
        regression.learn(sums[OWN], known, variance, self.n_updates)

        whole = noise * n_rows / (sums[1] + rows @ variances + TINY)
        # MacKay's update has the same fixed point as the plain one, and gets there far sooner for
        # the biases of rows with an entry or two.
        plain, quick = noise / (left_over + own), (noise - flat * own) / left_over
        hasty = np.clip(quick, plain / MAX_HASTE, plain * MAX_HASTE).clip(max=MAX_BIAS_FLAT)
        return np.where(np.arange(len(flat)) < self.lanes.rank, whole, hasty)

    def uncertainty(self, means: np.ndarray) -> float:
        """What the posterior variances add to the mean squared error."""
        seconds = (means + self.variances).prod(axis=0)
        firsts = means.prod(axis=0)
        # An idle component keeps a variance only because of the cap. Were it counted, a generous
        # rank would inflate the noise until every component was switched off.
        idle = 1 - np.sqrt(firsts / (seconds + TINY))
        return float((seconds - firsts - idle * self.variances.prod(axis=0)).sum())

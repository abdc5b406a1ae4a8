"""``penalty="auto"``: the ridge that mean-field variational Bayes implies (Lim and Teh, 2007).

Each variable has a Gaussian prior of its lane, and a Gaussian posterior of its own. For a lane of
the rows of a matrix, let m and s be the mean square of the columns' posterior means and their mean
posterior variance, both at the usual entry. After each epoch::

    noise     = mean squared error + what the posterior variances add to it
    variance  = noise / (n (m + s) + flat), for a row of n entries
    per_entry = s
    flat      = noise / mean(factor^2 + variance)

Sums over a row's entries are replaced by its count times a mean, so an update needs no pass over
the entries. Under another loss than the squared one, the count is the loss's second derivative
summed over the entries, which is Laplace's approximation. The prior's mean is each side's
``Regression``.
"""

import math
from typing import Any

import numpy as np

from .basis import Covariates
from .gamma_prior import GammaPrior
from .lanes import LARGE_FIT
from .losses import Misfit
from .observed import ObservedTerm
from .prior import Costs, FixedPenalty, Prior
from .regression import BY_CURVATURE, OWN, Regression, make_bins

# All the constants are for values of unit variance.
FIRST_PER_ENTRY, FIRST_FLAT = 0.02, 5.0  # the start's penalty, about what real ratings end with
# Limits on the flat cost, as shares of the noise's largest singular value. Under them, a component
# that was switched off while the error was large comes back once it stands out from the noise.
FIRST_FLAT_CAP, FLAT_CAP = 0.13, 0.5
# Non-negative lanes share out what one signed lane would hold. Under the cap for signed ones, most
# are switched off, and the error on real ratings is up to 3% higher.
BOUNDED_FLAT_CAP = 0.18
BOUNDED_VARIANCE = 0.55  # of a small fit's posterior variances. At 1, true components die there
MAX_BIAS_FLAT, MAX_LEVEL_FLAT = 1e4, 1e3  # in entries. An infinite cost could never fall again
# MacKay's update may go this many times as far as the plain one. It gains 0.2% on sparse ratings.
MAX_SPEEDUP = 1.3

# The prior moves on long after the predictions have settled, so ``tol`` is multiplied by these.
# Without them, fits to real ratings take over twice the passes, and on average gain under 0.1%.
MUCH_EXPLAINED, MEAN_TOL_FACTOR = 0.1, 4.0  # if the prior's mean explains this share of the factors
MUCH_NOISE, NOISY_TOL_FACTOR = 0.45, 8.0  # reached where the noise is this share of the variance
BOUNDED_TOL_FACTOR = 20.0  # in place of that, for non-negative factors without biases
# A fit that takes longer is finding structure, and a lull in it may come before another component.
QUICK_UPDATES = 14
# A matrix's prior can swing for ever. After so many updates, only a much lower error earns more.
FREE_UPDATES, NEW_LOW = 200, 0.9

SMALL = 1000  # entries, below which a fit has a ``Warmup``
# As shares of the values' variance: the noise until the error stalls, and the least just after.
FIRST_NOISE, SECOND_NOISE = 0.03, 0.1
MIN_WARMUP, MAX_WARMUP, STALL = 6, 30, 0.02  # it ends once an update gains less than this share
SETTLING = 3  # updates after it, in which the solver may still be catching up
TINY = 1e-30


class Warmup:
    """Lets a small fit find its structure before the noise is judged.

    A start leaves most of a few dozen values unexplained. Taken for noise, that would switch off
    every component before it had grown, and there the estimate would stay.
    """

    def __init__(self, variance: float, needed: bool) -> None:
        self.variance, self.last_error = variance, math.inf
        self.updates, self.end = 0, MAX_WARMUP if needed else -SETTLING

    @property
    def is_over(self) -> bool:
        return self.updates >= self.end + SETTLING

    def noise(self, estimate: float, squared_error: float) -> float:
        """The noise to use at the next update."""
        self.updates += 1
        if self.updates > MIN_WARMUP and squared_error >= (1 - STALL) * self.last_error:
            self.end = min(self.end, self.updates)
        self.last_error = squared_error
        if self.updates < self.end:
            return min(estimate, FIRST_NOISE * self.variance)
        return max(estimate, SECOND_NOISE * self.variance * (self.updates == self.end))


class EstimatedPrior(Prior):
    """Under a point's two lines of ``squares`` come those by curvature, and the regression's sums.

    Until ``prepare`` it has no regressions, and is a plain ridge.

    Attributes:
        updates_on_axes: For how many the lanes are taken to be uncorrelated.
        strengths: The variance that each component adds to a prediction, over the noise.
    """

    learns = learns_level = True
    costs: Any

    def __init__(self, term: ObservedTerm, covariates: Covariates) -> None:
        layout, lanes, loss, curvatures = term.layout, term.lanes, term.loss, term.curvatures
        self.term, self.loss, self.covariates = term, loss, covariates
        self.count_terms = loss.curvature
        self.extra_repeats, self.repeat_variance = term.blocks.repeat_statistics
        self.bins = [make_bins(curvatures[side], layout) for side in lanes.sides]
        self.total = layout.sum(curvatures[lanes.sides[0]])
        self.n_rows = np.array(layout.shape, float)[:, None]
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

    def warm_up(self) -> None:
        self.warmup = Warmup(self.layout.units.spread**2, self.loss.quadratic)

    def prepare(self) -> None:
        if self.regressions:
            return
        self.covariates.find_bases(self.term.blocks, self.layout, self.term.curvatures)
        lanes, bases, loads = self.lanes, self.covariates.bases, self.covariates.loads
        # Only the first lane may become a constant. If all could, they would stay so for ever.
        loose = lanes.nonnegative & (np.arange(lanes.width) > 0) & (lanes.lower == 0)
        regressions = [
            Regression(basis, bins, loose, self.layout)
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
            "n_updates": self.n_updates,
            "updates_on_axes": self.updates_on_axes,
            "least_scatter": self.least_scatter,
            "drift": self.tol_factor,
            "per_entry": trim(self.costs.per_entry),
            "flat": trim(self.costs.flat),
            "variances": trim(self.variances),
            "strengths": self.strengths,
            "axis_squares": None if self.axis_squares is None else trim(self.axis_squares),
            "ratios": [trim(each.ratios) for each in self.regressions],
            "warmup": [self.warmup.updates, self.warmup.end, self.warmup.last_error],
        }

    def restore(self, state: dict[str, Any]) -> None:
        if not state["ratios"]:  # it had not begun to learn
            return
        self.prepare()
        pad, warmup = self.lanes.pad, self.warmup
        self.n_updates, self.updates_on_axes = state["n_updates"], state["updates_on_axes"]
        self.least_scatter, self.tol_factor = state["least_scatter"], state["drift"]
        self.variances, self.strengths = pad(state["variances"]), np.array(state["strengths"])
        self.axis_squares = state["axis_squares"] and pad(state["axis_squares"])
        for regression, ratios in zip(self.regressions, state["ratios"], strict=True):
            regression.set_ratios(pad(ratios))
        warmup.updates, warmup.end, warmup.last_error = state["warmup"]
        self.costs = self.with_pulls(pad(state["per_entry"]), pad(state["flat"]))

    @property
    def settled(self) -> bool:
        return self.warmup.is_over

    def usual_lanes(self, x: np.ndarray) -> np.ndarray | None:
        """Where the factors carry the mean, those of the usual entry's row."""
        # Within 0.15 deviations of 0, a prediction of 0 is as good as the values' mean.
        if not self.lanes.levelled or abs(self.layout.units.mean) < 0.15:
            return None
        means = []
        for rows, side in zip(self.lanes.split(x), self.lanes.sides, strict=True):
            counts = self.layout.counts[side]
            means.append(np.einsum("i,ik->k", counts / self.layout.sum(counts), rows))
        return self.layout.total(np.array(means))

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
        flat[:, :rank] = [shared * each.variance_ratio()[:rank] for each in self.regressions]
        self.costs = self.with_pulls(kept * per_entry * free, flat * free)
        self.strengths = means[:, :rank].prod(axis=0) / noise
        self.n_updates += 1
        self.axis_squares = means if self.n_updates <= self.updates_on_axes else None
        self.tol_factor = self.find_tol_factor(self.explained(sums) > MUCH_EXPLAINED, noise)

    def find_tol_factor(self, explained: bool, noise: float) -> float:
        lanes, least = self.lanes, MEAN_TOL_FACTOR if explained else 1.0
        if len(lanes.shape) > 2 or self.total < LARGE_FIT:
            return least
        if not explained and self.n_updates > QUICK_UPDATES:
            return least
        bounded = explained and lanes.nonnegative and not lanes.bias
        most = BOUNDED_TOL_FACTOR if bounded else NOISY_TOL_FACTOR
        return max(least, most * min(noise / MUCH_NOISE, 1) ** 2)

    def explained(self, sums: np.ndarray) -> float:
        """The share of the factors' spread that lies in their means, on the side that has most."""
        spreads = sums[:, OWN.start, : self.lanes.rank]
        left = [
            1 / each.variance_ratio(with_level=False)[: self.lanes.rank]
            for each in self.regressions
        ]
        return float(
            ((spreads * (1 - np.array(left))).sum(axis=1) / (spreads.sum(axis=1) + TINY)).max()
        )

    def find_noise(self, misfit: Misfit, uncertainty: float) -> float:
        squared_error, scatter = misfit.squared_error / self.total, misfit.scatter / self.total
        noise = self.loss.noise(squared_error, scatter, uncertainty)
        noise = max(self.warmup.noise(noise, squared_error), TINY)
        # Fresh measurements of a cell vary as much as the errors do, and count in full. Copies of a
        # line do not vary, and so many entries are worth only one.
        error = noise if self.loss.quadratic else squared_error
        if self.repeat_variance < error:
            noise *= 1 + self.extra_repeats * (1 - self.repeat_variance / error)
        return noise

    def learn_side(
        self, side: int, sums: np.ndarray, curvature: np.ndarray, noise: float
    ) -> np.ndarray:
        """Update a side's variances and regression. Return each lane's flat cost on its own.

        That of a factor is for its whole variance, and that of a bias for the part about its mean.
        """
        (_, count, rows), regression = self.bins[side], self.regressions[side]
        flat, n_rows = self.costs.flat[side] + TINY, self.n_rows[side]
        seen = count[:, None] * curvature  # the precision that a bin's rows get from their entries
        known, variances = seen / (seen + flat), self.shares[side] * noise / (seen + flat)
        own = rows @ variances / n_rows
        variances += self.shares[side] * noise / flat * regression.mean_variances(known)
        self.variances[side] = (rows * count) @ variances / self.total
        left_over = regression.left_over(sums[OWN]) + TINY
        variance = left_over + own
        if regression.has_level:  # It does the biases' job, so it gets their quick update.
            quick = left_over / (rows @ known / n_rows + TINY)
            variance = np.clip(quick, variance / MAX_SPEEDUP, variance * MAX_SPEEDUP)
            variance = np.maximum(variance, noise / (MAX_LEVEL_FLAT * curvature + TINY))
        regression.learn(sums[OWN], known, variance, self.n_updates)

        whole = noise * n_rows / (sums[1] + rows @ variances + TINY)
        # MacKay's update has the same fixed point as the plain one, and gets there far sooner for
        # the biases of rows with an entry or two.
        plain, quick = noise / (left_over + own), (noise - flat * own) / left_over
        limited = np.clip(quick, plain / MAX_SPEEDUP, plain * MAX_SPEEDUP).clip(max=MAX_BIAS_FLAT)
        return np.where(np.arange(len(flat)) < self.lanes.rank, whole, limited)

    def uncertainty(self, means: np.ndarray) -> float:
        """What the posterior variances add to the mean squared error."""
        seconds = (means + self.variances).prod(axis=0)
        firsts = means.prod(axis=0)
        # An idle component keeps a variance only because of the cap. Were it counted, a generous
        # rank would inflate the noise until every component was switched off.
        idle = 1 - np.sqrt(firsts / (seconds + TINY))
        return float((seconds - firsts - idle * self.variances.prod(axis=0)).sum())


def make_prior(term: ObservedTerm, penalty: FixedPenalty | None, covariates: Covariates) -> Prior:
    """The fixed penalty's, or for None the learnt prior that suits the loss."""
    if penalty is not None:
        return penalty.prior(term.layout)
    if term.loss.positive:
        return GammaPrior(term.layout, term.loss)
    return EstimatedPrior(term, covariates)

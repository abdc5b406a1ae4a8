"""``penalty="auto"``: the ridge that mean-field variational Bayes implies.

Each variable has a Gaussian prior of its lane, and a Gaussian posterior of its own. The other
sides' posterior variances act on it as a penalty per entry, and the prior as a flat one. Sums
over a row's entries are replaced by its count times a count-weighted mean, so an update needs
no pass over the entries. Under another loss than the squared one, the count is the loss's second
derivative summed over the entries, which is Laplace's approximation.
"""

import numpy as np

from .._layout import Layout
from .._losses import Loss, Misfit
from .prior import Costs, Prior

FIRST_PER_ENTRY = 0.02
FIRST_FLAT = 5.0
# Shares of the noise's edge. Under the cap, a component that was switched off while the error was
# large comes back once it stands out from the noise. Without it, none would ever come back.
FIRST_FLAT_CAP = 0.13
FLAT_CAP = 0.5
MAX_BIAS_FLAT = 1e4
MAX_HASTE = 1.3
BINS_PER_DOUBLING = 8
TINY = 1e-30
# A bound at zero cuts a posterior short, and a prior centred on it pulls against every factor.
# Treated as signed, most components of a non-negative matrix model would be switched off.
BOUNDED_VARIANCE = 0.5
BOUNDED_FLAT_CAP = 0.18


class EstimatedPrior(Prior):
    learns = True

    def __init__(self, layout: Layout, curvatures: np.ndarray, loss: Loss) -> None:
        self.loss, self.count_terms = loss, loss.curvature
        lanes, total = layout.lanes, layout.reducer.sum
        self.bins = [_bin_counts(curvatures[side]) for side in lanes.sides]
        self.total = total(float(curvatures[lanes.sides[0]].sum()))
        self.n_rows = total(np.array(lanes.shape, float)[:, None])
        self.variances = np.zeros(lanes.free.shape)  # count-weighted means
        # About the largest singular value of unit noise on the observed cells.
        self.edge = sum(np.sqrt(total(rows @ n**2) / self.total) for n, rows in self.bins)
        is_factor = np.arange(lanes.width) < lanes.rank
        bounded = lanes.nonnegative and len(lanes.shape) == 2
        self.shares = lanes.free * np.where(is_factor & bounded, BOUNDED_VARIANCE, 1)
        self.flat_cap = BOUNDED_FLAT_CAP if bounded else FLAT_CAP
        flat = min(FIRST_FLAT, FIRST_FLAT_CAP * self.edge)
        per_entry = FIRST_PER_ENTRY * (lanes.free & is_factor)
        super().__init__(layout, Costs(per_entry, flat * lanes.free), curvatures)

    def learn(self, misfit: Misfit, sums: np.ndarray) -> None:
        free, rank, costs, total = self.lanes.free, self.lanes.rank, self.costs, self.reducer.sum
        means = sums[:, 0] / self.total
        squared_error, scatter = misfit.squared_error / self.total, misfit.scatter / self.total
        kept = self.loss.curvature_kept(squared_error)
        noise = max(self.loss.noise(squared_error, scatter, kept * self.uncertainty(means)), TINY)

        plain_variances, others = np.empty_like(means), self.lanes.others
        for side, (count, rows) in enumerate(self.bins):
            curvature = kept * (means + self.variances)[others[side]].prod(axis=0)
            variances = noise / (count[:, None] * curvature + costs.flat[side] + TINY)
            variances *= self.shares[side]
            self.variances[side] = total((rows * count) @ variances) / self.total
            plain_variances[side] = total(rows @ variances) / self.n_rows[side]

        per_entry = (means + self.variances)[others].prod(axis=1) - means[others].prod(axis=1)
        plain_means = sums[:, 1] / self.n_rows + TINY
        flat = noise / (plain_means + plain_variances)
        if self.lanes.bias:
            # MacKay's update has the same fixed point, and gets there far sooner for the biases
            # of rows with an entry or two.
            quick = (noise - costs.flat * plain_variances) / plain_means
            flat[:, rank:] = np.clip(quick, flat / MAX_HASTE, flat * MAX_HASTE)[:, rank:]
        # With a prior each, the scale of a component would drift to one side.
        shared = np.exp(np.log(flat[:, :rank]).sum(axis=0) / len(flat))
        least = self.loss.outlier_pull(misfit.outliers, self.total, self.edge)
        flat[:, :rank] = np.minimum(shared, self.flat_cap * self.edge * noise**0.5).clip(least)
        self.costs = Costs(kept * per_entry * free, np.minimum(flat, MAX_BIAS_FLAT) * free)

    def uncertainty(self, means: np.ndarray) -> float:
        """What the posterior variances add to the mean squared error."""
        seconds = (means + self.variances).prod(axis=0)
        firsts = means.prod(axis=0)
        # An idle component keeps a variance only because of the cap. Were it counted, a generous
        # rank would inflate the noise until every component was switched off.
        idle = 1 - np.sqrt(firsts / (seconds + TINY))
        return float((seconds - firsts - idle * self.variances.prod(axis=0)).sum())


def _bin_counts(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Group rows of nearly equal count, and give each group's mean count and size."""
    bins = np.floor(np.log2(counts) * BINS_PER_DOUBLING).astype(np.intp)
    bins -= bins.min()
    rows, totals = np.bincount(bins), np.bincount(bins, counts)
    return totals[rows > 0] / rows[rows > 0], rows[rows > 0].astype(float)

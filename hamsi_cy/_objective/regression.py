"""The prior's mean on one side: a regression of each lane on a basis.

A lane z has the prior N(Q b, v), and a coefficient in b the prior N(0, ratio v), with one ratio for
each lane and group. The best b is K Q'z, with K = inv(Q'Q + diag(1 / ratio)). So b need not be a
variable of the solver: with it put in, the lane costs z'z - z'Q K Q'z where it cost z'z.
"""

from typing import Any, NamedTuple

import numpy as np

from .._native.passes import lane_sums
from .._native.prior import prior_sums
from .basis import GROUPS, LEVEL, Basis
from .layout import Layout

# These tables have a line for each group: the level, the count, the pattern and given features.
# The variance that a group explains over that which is left: at first, at most, and at most in a
# non-negative lane that must not become a constant. Without the last, the error is 0.7% higher.
FIRST_SHARES = np.array([[10], [0.03], [0.25], [0.1]])
MAX_SHARES = np.array([[1e9], [100], [100], [100]])
LOOSE_SHARES = np.array([[3], [100], [100], [100]])
# An update assumes that the lanes have caught up with the last one. Only a level is sure to have.
MAX_RISE, MAX_FALL = np.array([[1e3], [2], [2], [2]]), np.array([[1e3], [1.5], [1.5], [2]])
# Early on, the middle groups' ratios move twice as far. It saves up to 15% of the epochs.
EARLY_POWERS, EARLY_UPDATES = np.array([[1], [2], [2], [1]]), 12
MIN_RATIO = 1e-3  # a group at 0 could never come back
MAX_RATIO = 1e4  # beyond it, the rounding of Q'z could make a cost negative
BINS_PER_DOUBLING = 8  # the counts in a bin then differ by under 10%
TINY = 1e-30

BY_CURVATURE, OWN = 2, slice(3, None)  # among the lines of a point's sums


class Bins(NamedTuple):
    """A side's rows in groups of nearly equal count, so that an update need not visit each row.

    It has each row's bin, and each bin's mean count and its number of rows. No bin is empty.
    """

    numbers: np.ndarray
    counts: np.ndarray
    sizes: np.ndarray


def make_bins(counts: np.ndarray, layout: Layout) -> Bins:
    steps = np.floor(np.log2(counts) * BINS_PER_DOUBLING).astype(np.intp)
    low, high = map(int, layout.extremes(steps))
    steps -= low
    sizes = layout.total(np.bincount(steps, minlength=high - low + 1))
    sums, filled = layout.total(np.bincount(steps, counts, len(sizes)).astype(float)), sizes > 0
    return Bins((np.cumsum(filled) - 1)[steps], sums[filled] / sizes[filled], 1.0 * sizes[filled])


class Regression:
    """Its ``OWN`` sums are a line of each lane's squares about any level, and under that Q'z."""

    def __init__(self, basis: Basis, bins: Bins, loose: np.ndarray, layout: Layout) -> None:
        """``loose`` lanes cannot become constants."""
        self.basis, self.size, self.layout = basis, len(basis.groups), layout
        self.n_rows, n_bins = float(bins.sizes.sum()), len(bins.sizes)
        self.has_level = LEVEL in basis.groups
        self.has_partners = bool(basis.cosines.any())
        self.members = (basis.groups == np.array(GROUPS)[:, None]).astype(float)
        self.sizes = self.members.sum(axis=1, keepdims=True)
        rows_each = self.n_rows / np.maximum(self.sizes, 1)
        self.most = np.where(loose, LOOSE_SHARES, MAX_SHARES) * rows_each
        self.set_ratios(np.maximum(FIRST_SHARES * rows_each, 1))
        self.bin_sizes = bins.sizes[:, None]
        leverages = [np.bincount(bins.numbers, column**2, n_bins) for column in basis.columns.T]
        self.leverages = layout.total(np.array(leverages, float).reshape(self.size, n_bins))

    def sums(
        self, rows: np.ndarray, counts: np.ndarray, weights: Any, n_threads: int
    ) -> np.ndarray:
        """Those of ``prior_sums``, of which the regression's own are the last."""
        total, columns = self.layout.total, self.basis.columns
        if not self.has_level:
            return total(prior_sums(rows, counts, weights, None, columns, n_threads))
        # A level may be thousands of times the spread about it, which its squares would swamp.
        centre = (total(lane_sums(rows, n_threads)) / self.n_rows).astype(rows.dtype)
        sums = total(prior_sums(rows, counts, weights, centre, columns, n_threads))
        own = sums[OWN]
        own[0] -= own[1] ** 2
        own[1] += centre.astype(float) * self.n_rows**0.5
        return sums

    def set_ratios(self, ratios: np.ndarray) -> None:
        self.ratios = ratios.clip(MIN_RATIO, self.most)
        self.gains = self.find_gains()

    def find_gains(self) -> np.ndarray:
        """K, as what it takes from each column and from that column's partner."""
        basis, ratios = self.basis, self.ratios[self.basis.groups]
        ratios[self.has_level :] = np.minimum(ratios[self.has_level :], MAX_RATIO)
        diagonal = 1 + 1 / ratios
        other, cosines = diagonal[basis.partners], basis.cosines[:, None]
        return np.array([other, -cosines * np.ones_like(other)]) / (diagonal * other - cosines**2)

    def apply(self, gains: np.ndarray, sums: np.ndarray) -> np.ndarray:
        """The coefficients that some ``gains`` give."""
        projections = sums[1 : 1 + self.size]
        found = gains[0, : self.size] * projections
        if self.has_partners:
            found += gains[1, : self.size] * projections[self.basis.partners]
        return found

    def cost(self, flat: np.ndarray, pulls: np.ndarray, sums: np.ndarray) -> float:
        """Twice the cost, where ``pulls`` is ``flat`` times the gains."""
        projections, explained = sums[1 : 1 + self.size], self.apply(pulls, sums)
        if self.has_level:
            explained[0] = (pulls[0, 0] - flat) * projections[0]
        return float(flat @ sums[0] - np.vdot(projections, explained))

    def left_over(self, sums: np.ndarray) -> np.ndarray:
        """The mean square of each lane about its means."""
        basis, projections = self.basis, sums[1 : 1 + self.size]
        b = self.apply(self.gains, sums)
        terms = b * (b + basis.cosines[:, None] * b[basis.partners] - 2 * projections)
        if self.has_level:
            terms[0] = np.square(projections[0] - b[0])
        return np.maximum(sums[0] + terms.sum(axis=0), 0) / self.n_rows

    def mean_variances(self, known: np.ndarray) -> np.ndarray:
        """For each bin, what the uncertainty of b adds to a row's variance, over the prior's.

        ``known`` is the share of a row's precision that comes from its entries, for each bin.
        """
        variances = 1 / (self.leverages @ known + 1 / self.ratios[self.basis.groups])
        return np.square(1 - known) * (self.leverages.T @ variances) / self.bin_sizes

    def learn(
        self, sums: np.ndarray, known: np.ndarray, variance: np.ndarray, n_updates: int
    ) -> None:
        """Update the ratios as MacKay (1992) does. ``variance`` is the lanes' about their means."""
        seen = (self.leverages @ known) * self.ratios[self.basis.groups]
        determined = self.members @ (seen / (1 + seen))
        squares = self.members @ np.square(self.apply(self.gains, sums))
        changes = squares / (determined * variance + TINY) / self.ratios
        changes **= EARLY_POWERS if n_updates < EARLY_UPDATES else 1
        self.set_ratios(self.ratios * changes.clip(1 / MAX_FALL, MAX_RISE))

    def group_gain(self, group: int) -> np.ndarray:
        """How many times larger each lane's variance about the means would be without a group."""
        return 1 + self.sizes[group] * self.ratios[group] / self.n_rows

    def variance_ratio(self, with_level: bool = True) -> np.ndarray:
        """The variance of each lane under the prior, over its variance about the means."""
        return 1 + (self.sizes * self.ratios)[not with_level :].sum(axis=0) / self.n_rows

"""The noise of each row and column, from the training errors.

Those errors are too small, since the fit has followed the noise. If the variance of an entry's
score is q times the noise, its error would be 1 + q times larger had it been left out (Craven and
Wahba, 1979). Each of its rows adds a *leverage* to q. That of a row with n entries is

    sum over lanes of v^2 / (n (m + per_entry) + flat),

where v is the other sides' factor at the entry, and m the mean of v^2 / (1 + that leverage) over
all entries (Silverstein and Bai, 1995). A spare component can take up all the noise of a column.
That column then has a large v, and so its noise shows all the same.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._model.sides import GRID
from .._objective import FactorProblem, Layout
from .._objective.regression import make_bins

MAX_ROUNDS, SETTLED = 10, 1.02  # the leverages are solved for until they grow by less than this
LEAST_ENTRIES = 4  # for a row's errors to say anything of how far the rows differ
# In theory the errors' squares grow by (1 + q)^2. But both sides follow the noise together, and
# with 2 the 90% intervals of small fits cover 2% too little.
POWER = 2.3
# In entries: what the prior of a row's noise is worth at least, and more for rows that are alike.
LEAST_WORTH, WORTH = 2.0, 1.2
ODDS = 100  # against a row's being unlike the others
TINY = 1e-30


class Noise(NamedTuple):
    """What the errors at a point say.

    Attributes:
        ratios: For each row of every side, its noise over that of the mean entry.
        shortfall: The noise over the mean squared error, both under the caller's weights.
        weighted: The noise under the weights of the fit, over that under the caller's.
        unevenness: About how many times smaller the factors' variance could be with the best
            weights, or is thought to be by a fit without them.
        squares, plain_squares: For each side and lane, the mean square at the usual entry, and
            that over the rows.
    """

    ratios: np.ndarray
    shortfall: float
    weighted: float
    unevenness: float
    squares: np.ndarray
    plain_squares: np.ndarray


def has_noise_by_row(problem: FactorProblem) -> bool:
    """Under a fixed penalty, a row's errors say more of that penalty than of its noise."""
    return bool(problem.prior.regressions) and problem.term.loss.link != "logit"


@np.errstate(all="ignore")
def estimate_noise(problem: FactorProblem, x: np.ndarray, reach: float = math.inf) -> Noise:
    """Under Huber's loss, errors are clipped at ``reach`` times its threshold."""
    term: Any = problem.term
    loss, key = term.loss, (id(x), problem.passes)
    if loss.name == "huber":
        loss = replace(loss, parameter=reach * loss.parameter)
    elif problem.last_noise[0] == key:  # A fit ends where it last looked at the noise.
        return problem.last_noise[1]

    layout, entries, curvatures = problem.layout, term.given_counts, term.curvatures
    sums, by_row = layout.counts, has_noise_by_row(problem)
    if by_row:  # Counts vary with their mean, as their curvature does.
        sums = term.squared_errors(x, loss) * (layout.counts / curvatures)
    given, each = sums if term.precisions is None else sums / term.precisions, curvatures / entries
    total = layout.sum(curvatures[layout.lanes.sides[0]]) + TINY
    lane_sums = layout.square_sums(x, curvatures.astype(x.dtype))
    squares, plain = lane_sums[:, 0] / total, lane_sums[:, 1] / np.array(layout.shape)[:, None]
    own, crossing = _find_leverages(problem, x, each, squares, total)
    ratios, shortfall, wasted, misjudged = np.ones(len(sums)), 1.0, 1.0, 1.0
    for side in layout.lanes.sides:
        usual = 1 + each[side] * (own[side] + layout.mean(crossing[side], curvatures[side]))
        growth = (1 + each[side] * (own[side] + crossing[side])) ** POWER / usual
        shortfall = max(shortfall, layout.mean(growth, given[side] + TINY))
        if by_row:
            counts = entries[side]
            ratios[side] = found = _moderate(given[side] * growth, counts, layout)
            # Rows with a few outliers lose more by a lower weight than the others gain.
            wasted *= 1 if loss.name == "huber" else _waste(found, counts, layout)
            misjudged = max(misjudged, layout.mean(found, counts * crossing[side] + TINY))
    weighted = 1.0
    if term.precisions is not None:
        sides = [((ratios * term.precisions)[side], entries[side]) for side in layout.lanes.sides]
        weighted = math.prod(layout.mean(*side) for side in sides)
    noise = Noise(ratios, shortfall, weighted, max(wasted, misjudged), squares, plain)
    problem.last_noise = key, noise
    return noise


def leverages_by_count(squares: np.ndarray, seen: np.ndarray, flats: np.ndarray) -> np.ndarray:
    """For each side and count in ``GRID``. ``seen`` is m + per_entry, and ``squares`` is v^2."""
    return (squares[:, None] / (GRID[:, None] * seen[:, None] + flats + TINY)).sum(axis=2)


def _find_leverages(
    problem: FactorProblem, x: np.ndarray, each: np.ndarray, squares: np.ndarray, total: float
) -> tuple[np.ndarray, np.ndarray]:
    """For each row, its own leverage and the sum of those that it crosses."""
    lanes, layout, costs = problem.lanes, problem.layout, problem.prior.costs
    counts, others = problem.term.curvatures, lanes.others
    bins = getattr(problem.prior, "bins", None) or [
        make_bins(counts[side] + TINY, layout) for side in lanes.sides
    ]
    means, crossing, last = squares, np.empty(len(counts), x.dtype), np.ones(1)
    for _ in range(MAX_ROUNDS):
        seen = means[others].prod(axis=1) + costs.per_entry
        sides = zip(bins, seen, costs.flat + TINY, lanes.free / total, strict=True)
        variances = [
            (rows * n) @ (free / (n[:, None] * m + flat)) for (_, n, rows), m, flat, free in sides
        ]
        for axis, (rows, side) in enumerate(zip(lanes.split(x), lanes.sides, strict=True)):
            gains: Any = sum(
                variances[at] * np.delete(squares, [axis, at], 0).prod(axis=0)
                for at in others[axis]
            )
            np.einsum("ik,ik,k->i", rows, rows, gains.astype(x.dtype), out=crossing[side])
        factors = 1 + each * crossing
        if layout.mean(factors / last, counts) < SETTLED:
            break
        means = layout.square_sums(x, (counts / factors).astype(x.dtype))[:, 0] / total
        last = factors
    table = leverages_by_count(squares[others].prod(axis=1) * lanes.free, seen, costs.flat[:, None])
    own = [
        np.interp(counts[side], GRID, line) for side, line in zip(lanes.sides, table, strict=True)
    ]
    return np.concatenate(own), crossing


def _moderate(sums: np.ndarray, counts: np.ndarray, layout: Layout) -> np.ndarray:
    """Each row's variance over the mean entry's, drawn to the others' as far as they are alike.

    The prior is an inverse gamma, fitted to the moments of the logarithms (Smyth, 2004).
    """
    usual, enough = layout.sum(sums) / layout.sum(counts), counts >= LEAST_ENTRIES
    if not usual > TINY or not layout.any(enough):
        return np.ones(len(sums))
    n = counts[enough]
    logs, chance = np.log(sums[enough] / (n * usual) + 1e-6) + 1 / n, 2 / n + 2 / n**2
    weights = 1 / (chance + 0.1)
    centre = layout.mean(logs, weights)
    between = max(layout.mean(np.square(logs - centre) - chance, weights), 1e-6)
    worth = LEAST_WORTH + WORTH / between
    # A row that is far noisier than chance allows is not drawn to the others.
    scores = np.square(np.maximum(logs - centre, 0)) / (between + chance)
    worths = np.full(len(sums), worth)
    worths[enough] = 1 / (1 / worth + 0.5 / (1 + ODDS * np.exp(-scores / 2)))
    variances = (sums / usual + worths * np.exp(centre - 1 / worth)) / (counts + worths)
    return variances / layout.mean(variances, counts)


def _waste(ratios: np.ndarray, counts: np.ndarray, layout: Layout) -> float:
    """The variance of a plain mean of the entries, over that with less weight on noisy rows."""
    weights = 1 / np.maximum(ratios, np.exp(layout.mean(np.log(ratios), counts)))
    return layout.mean(weights, counts) ** 2 / layout.mean(weights**2 * ratios, counts)

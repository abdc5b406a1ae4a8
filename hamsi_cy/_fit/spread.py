"""What a model keeps for the standard deviation of its predictions.

A row with n entries is taken to see the other sides' mean squares m n times over, lane by lane.
Then

    leverage = sum over lanes of m / (n (m + per_entry) + flat)

is the variance of its scores over the noise. The leverages also add up to the share of the errors
that the fit has taken up, which turns the training error into the noise (Craven and Wahba, 1979).
"""

from typing import Any, cast

import numpy as np

from .._history import Epoch
from .._model.sides import GRID
from .._objective import FactorProblem, ObservedTerm

LEAST_LEFT = 0.05  # the share of the errors that even an exact fit is taken to have left
# A fit that takes up the share h leaves (1 - h) of the noise if its prior is exactly right, and
# nearer (1 - h)^2 if it is too weak, as in generalised cross-validation.
LEARNT_POWER, FIXED_POWER = 1.25, 2.0
TINY = 1e-30


def add_spread(
    fields: list[dict[str, Any]],
    problem: FactorProblem,
    x: np.ndarray,
    record: Epoch,
    hidden: float,
) -> None:
    """Give each side those fields of ``Side``. ``hidden`` is a variance that clipping took away."""
    layout, term, loss = problem.layout, problem.term, problem.term.loss
    counts, units = [term.curvatures[side] for side in layout.lanes.sides], layout.units
    seen, variances = _moments(problem, x)
    left = _share_left(problem, counts, seen)
    error = (record.train_rmse or 0) ** 2
    # No fit is so poor that more than the values' own variance is noise.
    most = max(error, (units.scale * units.value * units.spread) ** 2)
    noise = loss.noise_of(min(error / left, most), units)
    # A score's variance is the noise over the curvature, both in the solver's units.
    in_solver = noise / (units.scale**2 * units.cost)
    leverages = _leverages(problem, seen, _flats(problem, in_solver / variances))
    share = noise / (noise + hidden) if hidden else 1.0
    leverages *= share / (1 if loss.positive else units.cost)
    for axis, side in enumerate(fields):
        side["counts"] = layout.for_all_ids(axis, counts[axis], 0)
        side["leverages"], side["noise"] = leverages[axis], np.array(noise + hidden)

    # Under a fixed penalty, a row's errors say more of that penalty than of its noise.
    if problem.prior.regressions and loss.link == "identity":
        ratios = 1 + share * (cast(ObservedTerm, term).noise_ratios(x) - 1)
        for axis, side in enumerate(fields):
            side["noises"] = layout.for_all_ids(axis, ratios[layout.lanes.sides[axis]], 1)


def _moments(problem: FactorProblem, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each side and lane, the curvature that one entry adds, and its own mean square."""
    lanes, layout, curvatures = problem.lanes, problem.layout, problem.term.curvatures
    sums = layout.square_sums(x, curvatures.astype(x.dtype))
    squares = sums[:, 0] / (layout.sum(curvatures[lanes.sides[0]]) + TINY)
    own = sums[:, 1] / np.array(layout.shape)[:, None] + TINY
    return squares[lanes.others].prod(axis=1) * lanes.free, own


def _share_left(problem: FactorProblem, counts: list[np.ndarray], seen: np.ndarray) -> float:
    """Of the noise, in the training errors."""
    leverages = _leverages(problem, seen, problem.prior.costs.flat[:, None])
    layout, sides = problem.layout, zip(counts, leverages * GRID, strict=True)
    taken = sum(layout.sum(np.interp(n, GRID, shares)) for n, shares in sides)
    taken /= layout.sum(counts[0]) + TINY
    power = LEARNT_POWER if problem.prior.regressions else FIXED_POWER
    return max(max(1 - taken, 0) ** power, LEAST_LEFT)


def _flats(problem: FactorProblem, least: np.ndarray) -> np.ndarray:
    """For each side, count in ``GRID`` and lane, the noise over the prior's variance.

    ``least`` is the noise over the lane's mean square.
    """
    prior = problem.prior
    if not prior.regressions:  # however weak the penalty, a row is one of many
        return np.maximum(prior.costs.flat, least)[:, None]
    flats = np.repeat(prior.costs.flat[:, None], len(GRID), axis=1)
    # With no cells, the mean that they would imply is unknown too.
    flats[:, 0] /= [each.variance_ratio(with_level=False) for each in prior.regressions]
    if not problem.lanes.levelled:
        flats[:, 0] = np.minimum(flats[:, 0], least)
    return flats


def _leverages(problem: FactorProblem, seen: np.ndarray, flats: np.ndarray) -> np.ndarray:
    """For each side and count in ``GRID``, the variance of a row's score over the noise."""
    each = (seen + problem.prior.costs.per_entry)[:, None]
    return (seen[:, None] / (GRID[:, None] * each + flats + TINY)).sum(axis=2)

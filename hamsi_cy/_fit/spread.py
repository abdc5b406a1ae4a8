"""What a model keeps for the standard deviation of its predictions. See ``noise.py``."""

from typing import Any

import numpy as np

from .._history import Epoch
from .._model.sides import GRID
from .._objective import FactorProblem
from .noise import TINY, estimate_noise, has_noise_by_row, leverages_by_count

# Beyond this, the training errors under a fixed penalty say too little: 90% intervals covered from
# 0% to 100% of generated data.
MAX_SHORTFALL = 2.0


def add_spread(
    fields: list[dict[str, Any]],
    problem: FactorProblem,
    x: np.ndarray,
    record: Epoch,
    hidden: float,
) -> None:
    """Give each side those fields of ``Side``. ``hidden`` is a variance that clipping took away."""
    layout, term, loss, lanes = problem.layout, problem.term, problem.term.loss, problem.lanes
    found, units = estimate_noise(problem, x), layout.units
    error = (record.train_rmse or 0) ** 2
    # No fit is so poor that more than the values' own variance is noise.
    most = max(error, (units.scale * units.value * units.spread) ** 2)
    noise = loss.noise_of(min(error * found.shortfall, most), units)
    # A score's variance is the noise over the curvature, both in the solver's units.
    in_solver = found.weighted * noise / (units.scale**2 * units.cost)
    flats = _flats(problem, in_solver / (found.plain_squares + TINY))
    seen = found.squares[lanes.others].prod(axis=1) * lanes.free
    leverages = leverages_by_count(seen, seen + problem.prior.costs.per_entry, flats)
    share = noise / (noise + hidden) if hidden else 1.0
    leverages *= found.weighted * share / (1 if loss.positive else units.cost)
    for axis, (side, rows) in enumerate(zip(fields, lanes.sides, strict=True)):
        counts = getattr(term, "given_curvatures", term.curvatures)[rows]
        side["counts"] = layout.for_all_ids(axis, counts, 0)
        side["noise"] = np.nan_to_num(noise + hidden)  # A fit may be about to diverge.
        if problem.prior.learns or term.missing == "zero" or found.shortfall < MAX_SHORTFALL:
            side["leverages"] = leverages[axis]
        if term.precisions is not None:
            side["precisions"] = layout.for_all_ids(axis, term.precisions[rows].astype(float), 1)
        if has_noise_by_row(problem):
            ratios = found.ratios[rows]
            left = ratios if term.precisions is None else ratios * term.precisions[rows]
            # If weights have not evened out a row's noise, its factors are less sure too.
            excess = np.maximum(1 - layout.mean(left, counts) / left, 0)
            ratios = ratios * (1 + (found.shortfall - 1) * excess)
            side["noises"] = layout.for_all_ids(axis, 1 + share * (ratios - 1), 1)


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

"""What a model keeps of the prior's mean."""

from typing import Any

import numpy as np

from .._layout import Layout
from .._priors import EstimatedPrior, GammaPrior
from .._priors.estimated import OWN
from .._priors.pattern import usual_doubt
from .._problems import FactorProblem

LEAST_MEAN = 0.15  # of the values' spread: below it, a prediction of 0 is as good as their mean


def usual_factors(problem: FactorProblem, x: np.ndarray) -> np.ndarray | None:
    """Each side's lanes for an id without entries, in the solver's units. None stands for zeros."""
    prior, lanes = problem.prior, problem.lanes
    if isinstance(prior, GammaPrior):
        return prior.means
    if not isinstance(prior, EstimatedPrior) or not prior.regressions[0].has_level:
        return None
    if abs(problem.layout.units.mean) < LEAST_MEAN:
        return None
    counts = [problem.layout.counts[side] for side in lanes.sides]
    sides = zip(counts, lanes.split(x), strict=True)
    return np.array([np.einsum("i,ik->k", n / n.sum(), rows) for n, rows in sides])


def mean_parts(problem: FactorProblem, x: np.ndarray, tables: list[Any]) -> list[dict[str, Any]]:
    """For each side of a matrix, those fields of ``Side`` which give a new row its prior."""
    prior, layout, parts = problem.prior, problem.layout, [dict[str, Any]() for _ in tables]
    if not isinstance(prior, EstimatedPrior) or len(tables) != 2:
        return parts
    sums = prior.squares(x)[:, OWN]
    for axis, regression in enumerate(prior.regressions):
        basis, own, counts = regression.basis, parts[axis], layout.counts[layout.lanes.sides[axis]]
        terms = layout.read_lanes(
            basis.transform @ regression.apply(regression.gains, sums[axis]), axis
        )
        if basis.directions is not None:
            terms, given = np.split(terms, [-basis.directions.shape[1]])
            given = basis.directions @ given
            usual = (counts / counts.sum()) @ tables[axis][layout.kept[axis]] @ given
            terms[0] += usual
            own["feature_terms"] = np.vstack([given, -usual]).astype(x.dtype)
        own["mean_terms"] = terms
        own["counts"] = for_all_ids(
            layout, axis, problem.term.curvatures[layout.lanes.sides[axis]], 0
        )
        if basis.places is not None:
            parts[1 - axis]["places"] = for_all_ids(
                layout, 1 - axis, basis.places, basis.places.mean(0)
            )
            own["usual_doubt"] = np.array(
                usual_doubt(problem.term.curvatures[layout.lanes.sides[axis]])
            )
    return parts


def for_all_ids(layout: Layout, axis: int, lines: np.ndarray, blank: Any) -> np.ndarray:
    """From a line for each of a side's rows to one for each id."""
    if len(lines) == layout.full_shape[axis]:
        return lines
    every = np.full((layout.full_shape[axis], *lines.shape[1:]), blank, lines.dtype)
    every[layout.kept[axis]] = lines
    return every

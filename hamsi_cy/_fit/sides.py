"""What a model keeps of the prior's mean."""

from typing import Any

import numpy as np

from .._objective import EstimatedPrior, FactorProblem, GammaPrior
from .._objective.basis import COUNT, GIVEN, LEVEL, PATTERN
from .._objective.pattern import usual_variance
from .._objective.regression import OWN, Regression

REACH = 1.2  # of the farthest row in the fit: up to there the regression holds in full
LEAST_MEAN = 0.15  # of the values' spread: below it, a prediction of 0 is as good as their mean


def usual_factors(problem: FactorProblem, x: np.ndarray) -> np.ndarray | None:
    """Each side's lanes for an id without entries, in the solver's units. None stands for zeros."""
    prior, lanes = problem.prior, problem.lanes
    if isinstance(prior, GammaPrior):
        return prior.means
    if not isinstance(prior, EstimatedPrior) or not lanes.levelled:
        return None
    if abs(problem.layout.units.mean) < LEAST_MEAN:
        return None
    counts = [problem.layout.counts[side] for side in lanes.sides]
    sides = zip(counts, lanes.split(x), strict=True)
    total = problem.layout.reducer.sum
    return total(np.array([np.einsum("i,ik->k", n / total(n.sum()), rows) for n, rows in sides]))


def mean_parts(problem: FactorProblem, x: np.ndarray) -> list[dict[str, Any]]:
    """For each side of a matrix, those fields of ``Side`` which give a new row its prior."""
    prior, layout, parts = (
        problem.prior,
        problem.layout,
        [dict[str, Any]() for _ in problem.lanes.shape],
    )
    if not isinstance(prior, EstimatedPrior) or len(prior.regressions) != 2:
        return parts
    for axis, (regression, sums) in enumerate(
        zip(prior.regressions, prior.squares(x), strict=True)
    ):
        basis, counts = regression.basis, problem.term.curvatures[layout.lanes.sides[axis]]
        coefficients = layout.read_lanes(regression.apply(regression.gains, sums[OWN]), axis)
        parts[axis] |= _terms(regression, coefficients, x.dtype)
        parts[axis]["counts"] = layout.for_all_ids(axis, counts, 0)
        if basis.directions is not None:
            parts[axis]["feature_gains"] = layout.read_settings(
                regression.narrowing(GIVEN), axis, 1
            )
        if (places := basis.places) is not None:
            parts[1 - axis]["places"] = layout.for_all_ids(
                1 - axis, places, layout.reducer.mean_line(places)
            )
            parts[axis]["usual_variance"] = np.array(usual_variance(counts, layout.reducer))
    return parts


def _terms(regression: Regression, coefficients: np.ndarray, dtype: np.dtype) -> dict[str, Any]:
    basis = regression.basis
    size = 1 + (0 if basis.places is None else basis.places.shape[1])
    level = (basis.groups == LEVEL) @ coefficients / regression.n_rows**0.5
    terms, own = basis.change @ coefficients, np.isin(basis.groups, (COUNT, PATTERN))
    lines = basis.columns[:, own]
    reach = REACH * regression.reducer.extremes(np.einsum("ik,ik->i", lines, lines))[1] ** 0.5
    found = {
        "mean_terms": np.vstack([terms[:size], level]),
        "mean_centre": basis.centre[:size],
        "mean_gauge": basis.change[:size, own] / (reach or 1),
    }
    if basis.directions is not None:
        given = np.vstack([basis.directions @ terms[size:], -basis.centre[size:] @ terms[size:]])
        found["feature_terms"] = given.astype(dtype)
    return found

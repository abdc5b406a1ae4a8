"""What a model keeps of the prior's mean."""

from typing import Any

import numpy as np

from .._layout import Layout
from .._priors import EstimatedPrior, GammaPrior
from .._priors.basis import COUNT, GIVEN, LEVEL, PATTERN, Basis
from .._priors.pattern import usual_doubt
from .._priors.regression import OWN
from .._problems import FactorProblem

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
    return np.array([np.einsum("i,ik->k", n / n.sum(), rows) for n, rows in sides])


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
        parts[axis] |= _terms(basis, coefficients, x.dtype)
        parts[axis]["counts"] = for_all_ids(layout, axis, counts, 0)
        if basis.directions is not None:
            parts[axis]["feature_gains"] = layout.read_settings(
                regression.narrowing(GIVEN), axis, 1
            )
        if (places := basis.places) is not None:
            parts[1 - axis]["places"] = for_all_ids(layout, 1 - axis, places, places.mean(axis=0))
            parts[axis]["usual_doubt"] = np.array(usual_doubt(counts))
    return parts


def _terms(basis: Basis, coefficients: np.ndarray, dtype: np.dtype) -> dict[str, Any]:
    size = 1 + (0 if basis.places is None else basis.places.shape[1])
    level = (basis.groups == LEVEL) @ coefficients / len(basis.columns) ** 0.5
    terms, own = basis.change @ coefficients, np.isin(basis.groups, (COUNT, PATTERN))
    lines = basis.columns[:, own]
    reach = REACH * np.einsum("ik,ik->i", lines, lines).max() ** 0.5
    found = {
        "mean_terms": np.vstack([terms[:size], level]),
        "mean_centre": basis.centre[:size],
        "mean_gauge": basis.change[:size, own] / (reach or 1),
    }
    if basis.directions is not None:
        given = np.vstack([basis.directions @ terms[size:], -basis.centre[size:] @ terms[size:]])
        found["feature_terms"] = given.astype(dtype)
    return found


def for_all_ids(layout: Layout, axis: int, lines: np.ndarray, blank: Any) -> np.ndarray:
    """From a line for each of a side's rows to one for each id."""
    if len(lines) == layout.full_shape[axis]:
        return lines
    every = np.full((layout.full_shape[axis], *lines.shape[1:]), blank, lines.dtype)
    every[layout.kept[axis]] = lines
    return every

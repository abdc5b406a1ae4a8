"""From the solver's vector to a model."""

from typing import Any, cast

import numpy as np

from .._model import Model, RowObjective, TensorModel
from .._model.parts import part_of
from .._model.row_solver import Limits
from .._model.sides import Side, in_order
from .._objective import FactorProblem, Loss, ObservedTerm
from .._objective.basis import COUNT, GIVEN, LEVEL, PATTERN
from .._objective.pattern import usual_variance
from .._objective.regression import OWN, Regression
from .._optim import Outcome
from .cold import add_features
from .inputs import Inputs
from .outliers import Clipping
from .spread import add_spread

# A new row's prior mean is extrapolated this far beyond the fit's farthest row, which leaves room
# for ordinary new rows. Further out it fades to the usual mean.
REACH = 1.2


class ModelBuilder:
    """Makes the model of an outcome. It keeps the entries only if there are features.

    Attributes:
        loss: In the user's units.
        clipping: What was done to huge values, if anything.
        is_flat: Whether all the values are equal.
    """

    def __init__(self, inputs: Inputs, loss: Loss, is_flat: bool = False) -> None:
        entries = inputs.entries
        self.loss, self.is_flat, self.clipping = loss, is_flat, Clipping()
        self.ids, self.order, self.part = entries.ids, entries.order, part_of(entries)
        self.features, self.entries = inputs.features, entries if any(inputs.features) else None

    def __call__(self, outcome: Outcome) -> Any:
        """Until the fit has a reason to stop, the model has only what its predictions need."""
        problem = outcome.problem
        layout, x = problem.layout, problem.factors_at(outcome.x)
        usual = problem.prior.usual_lanes(x)
        factors = layout.read_factors(x, usual)
        common: dict[str, Any] = {
            "offset": layout.units.offset,
            "loss": self.loss,
            "history": outcome.history,
            "stop_reason": outcome.stop_reason,
            "sides": self.sides(outcome, x, usual),
        }
        if len(factors) > 2:
            return TensorModel(factors=factors, ids=self.ids, **common)

        row_bias, col_bias = layout.read_biases(x)
        model = Model(
            row_factors=factors[0],
            col_factors=factors[1],
            row_bias=row_bias,
            col_bias=col_bias,
            row_ids=self.ids[0],
            col_ids=self.ids[1],
            objective=_objective(problem, 0, self.clipping.limits),
            col_objective=_objective(problem, 1, self.clipping.limits),
            cell_weights=problem.term.cell_weights,
            part=self.part,
            is_flat=self.is_flat,
            **common,
        )
        if not outcome.stop_reason:
            return model
        if self.entries is not None:
            model = add_features(model, self.features, self.entries, layout.n_threads)
        # A part keeps its stretch of the sorted rows, until the parts are joined.
        return model if self.part else in_order(model, self.order)

    @np.errstate(all="ignore")
    def sides(self, outcome: Outcome, x: np.ndarray, usual: np.ndarray | None) -> list[Side]:
        problem = outcome.problem
        fields: list[dict[str, Any]] = [{} for _ in self.ids]
        if usual is not None:
            for side, lanes in zip(fields, problem.layout.read_lanes(usual, 0), strict=True):
                side["usual"] = lanes[:-1].astype(x.dtype)
        if outcome.history and problem.term.cell_weights is None:  # Clicks have no noise.
            best = min(outcome.history, key=lambda e: (e.validation_score or 0, -e.epoch))
            add_spread(fields, problem, x, best, self.clipping.variance)
        if outcome.stop_reason and len(problem.prior.regressions) == 2:
            _add_prior_means(fields, problem, x)
        return [Side(**side) for side in fields]


def _objective(problem: FactorProblem, side: int, limits: Limits | None) -> RowObjective:
    lanes, layout, costs = problem.lanes, problem.layout, problem.prior.costs
    units, (even, by_value) = layout.units, problem.prior.count_terms

    size = lanes.rank + layout.spare + 1  # A spare component gets no pseudo-counts, and stays 0.

    def row_costs(table: np.ndarray | None, power: int) -> np.ndarray:
        in_lanes = (0 if table is None else table[side]) * layout.lane_units(power)
        return layout.read_settings(in_lanes, side, 0.0)

    return RowObjective(
        per_entry=row_costs(costs.per_entry, 2),
        flat=row_costs(costs.flat, 2),
        bias=lanes.bias,
        nonnegative=lanes.nonnegative,
        missing=problem.term.missing,
        weight_unit=problem.term.weight_unit(),
        l1=row_costs(costs.l1, 1),
        shape=row_costs(costs.shape, 0) * np.isin(np.arange(size), [*range(lanes.rank), size - 1]),
        count_terms=(even, by_value / (units.scale * units.value)),
        limits=limits,
    )


def _add_prior_means(fields: list[dict[str, Any]], problem: FactorProblem, x: np.ndarray) -> None:
    """Give each side of a matrix those fields of ``Side`` which give a new row its prior."""
    prior, layout, term = problem.prior, problem.layout, cast(ObservedTerm, problem.term)
    for axis, (regression, sums) in enumerate(
        zip(prior.regressions, prior.squares(x), strict=True)
    ):
        basis, counts = regression.basis, term.given_curvatures[layout.lanes.sides[axis]]
        coefficients = layout.read_lanes(regression.apply(regression.gains, sums[OWN]), axis)
        fields[axis] |= _terms(regression, coefficients, x.dtype)
        fields[axis]["counts"] = layout.for_all_ids(axis, counts, 0)
        if basis.directions is not None:
            fields[axis]["feature_gains"] = layout.read_settings(
                regression.group_gain(GIVEN), axis, 1
            )
        if (places := basis.places) is not None:
            fields[1 - axis]["places"] = layout.for_all_ids(
                1 - axis, places, layout.mean_line(places)
            )
            fields[axis]["usual_variance"] = np.array(usual_variance(counts, layout))


def _terms(regression: Regression, coefficients: np.ndarray, dtype: np.dtype) -> dict[str, Any]:
    basis = regression.basis
    size = 1 + (0 if basis.places is None else basis.places.shape[1])
    level = (basis.groups == LEVEL) @ coefficients / regression.n_rows**0.5
    terms, own = basis.change @ coefficients, np.isin(basis.groups, (COUNT, PATTERN))
    lines = basis.columns[:, own]
    reach = REACH * regression.layout.extremes(np.einsum("ik,ik->i", lines, lines))[1] ** 0.5
    found = {
        "mean_terms": np.vstack([terms[:size], level]),
        "mean_centre": basis.centre[:size],
        "mean_gauge": basis.change[:size, own] / (reach or 1),
    }
    if basis.directions is not None:
        given = np.vstack([basis.directions @ terms[size:], -basis.centre[size:] @ terms[size:]])
        found["feature_terms"] = given.astype(dtype)
    return found

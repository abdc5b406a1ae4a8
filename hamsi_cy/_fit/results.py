"""From the solver's vector to a model."""

import numpy as np

from .._losses import Loss
from .._model import Model, RowObjective, TensorModel
from .._problems import FactorProblem
from .._solver import Outcome


def make_model(
    problem: FactorProblem, loss: Loss, ids: tuple[np.ndarray, ...], outcome: Outcome
) -> Model | TensorModel:
    """``loss`` is in the user's units."""
    layout, x = problem.layout, problem.factors_at(outcome.x)
    factors = layout.read_factors(x, problem.prior.means)
    offset, history, reason = layout.units.offset, outcome.history, outcome.stop_reason
    if len(ids) > 2:
        return TensorModel(
            factors=factors, offset=offset, ids=ids, history=history, stop_reason=reason, loss=loss
        )
    row_bias, col_bias = layout.read_biases(x)
    return Model(
        row_factors=factors[0],
        col_factors=factors[1],
        offset=offset,
        row_bias=row_bias,
        col_bias=col_bias,
        row_ids=ids[0],
        col_ids=ids[1],
        history=history,
        stop_reason=reason,
        objective=_objective(problem, 0),
        col_objective=_objective(problem, 1),
        loss=loss,
        absence=problem.term.absence,
    )


def _objective(problem: FactorProblem, side: int) -> RowObjective:
    lanes, layout, costs = problem.lanes, problem.layout, problem.prior.costs
    units, (even, by_value) = layout.units, problem.prior.count_terms

    def row_costs(table: np.ndarray | None, power: int) -> np.ndarray:
        in_lanes = (0 if table is None else table[side]) * layout.lane_units(power)
        return np.append(in_lanes[: lanes.rank], in_lanes[lanes.rank + side] if lanes.bias else 0.0)

    return RowObjective(
        per_entry=row_costs(costs.per_entry, 2),
        flat=row_costs(costs.flat, 2),
        bias=lanes.bias,
        nonnegative=lanes.nonnegative,
        missing=problem.term.missing,
        weight_unit=problem.term.weight_unit(),
        l1=row_costs(costs.l1, 1),
        shape=row_costs(costs.shape, 0),
        count_terms=(even, by_value / (units.scale * units.value)),
    )

"""From the solver's vector to a model."""

import numpy as np

from .._model import Model, RowObjective, TensorModel
from .._problems import FactorProblem
from .._solver import Outcome


def make_model(
    problem: FactorProblem, ids: tuple[np.ndarray, ...], outcome: Outcome
) -> Model | TensorModel:
    layout, factors = problem.layout, problem.layout.read_factors(outcome.x)
    offset, history, reason = layout.units.offset, outcome.history, outcome.stop_reason
    if len(ids) > 2:
        return TensorModel(
            factors=factors, offset=offset, ids=ids, history=history, stop_reason=reason
        )
    row_bias, col_bias = layout.read_biases(outcome.x)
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
        objective=_row_objective(problem),
    )


def _row_objective(problem: FactorProblem) -> RowObjective:
    lanes, layout, costs = problem.lanes, problem.layout, problem.prior.costs
    per_entry, flat = (
        np.append(table[0] * layout.lane_units(2), 0.0)[: lanes.rank + 1]
        for table in (costs.per_entry, costs.flat)
    )
    return RowObjective(
        per_entry, flat, lanes.bias, lanes.nonnegative, problem.term.missing, layout.units.weight
    )

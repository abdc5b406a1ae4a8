"""From the solver's vector to a model."""

from collections import ChainMap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._model import Model, RowObjective, TensorModel
from .._model.parts import Part
from .._model.row_solver import Limits
from .._model.sides import Side, in_order
from .._objective import FactorProblem, Loss
from .._optim import Outcome
from .._runtime import single_threaded_blas
from .cold import Described, add_cold
from .sides import mean_parts, usual_factors
from .spread import spread_parts


@dataclass(frozen=True, eq=False)
class Source:
    """What a model needs to know of the data, beyond what the problem does.

    Attributes:
        loss: In the user's units.
        described, counts: For each dimension with features, those and each id's entries.
        limits: Those that the values were held to.
        hidden: The variance that the limits took away.
        partial_size, order: As ``Observed`` has them.
        is_flat: Whether all the values are equal.
    """

    loss: Loss
    ids: tuple[np.ndarray, ...]
    described: Sequence[Described | None]
    counts: dict[int, np.ndarray]
    limits: Limits | None = None
    hidden: float = 0.0
    partial_size: int | None = None
    order: tuple[np.ndarray | None, ...] = (None, None)
    is_flat: bool = False

    @property
    def tables(self) -> list[Any]:
        return [each and each.table for each in self.described]


def make_model(problem: FactorProblem, source: Source, outcome: Outcome) -> Model | TensorModel:
    """Until the fit has ended, it has only what the prediction of a mean needs."""
    layout, x = problem.layout, problem.factors_at(outcome.x)
    usual = usual_factors(problem, x)
    factors = layout.read_factors(x, usual)
    common: dict[str, Any] = {
        **{"offset": layout.units.offset, "loss": source.loss, "history": outcome.history},
        **{"stop_reason": outcome.stop_reason, "sides": _sides(problem, source, outcome, usual)},
    }
    if len(factors) > 2:
        return TensorModel(factors=factors, ids=source.ids, **common)
    model = _make_matrix(problem, source, x, factors, common)
    for axis, described in enumerate(source.described):
        if described and outcome.stop_reason:
            with single_threaded_blas():
                model = add_cold(model, axis, described, source.counts[axis], layout.reducer)
    # A part keeps its stretch of the sorted rows, until the parts are joined.
    return in_order(model, source.order) if outcome.stop_reason and layout.reducer.alone else model


def _sides(
    problem: FactorProblem, source: Source, outcome: Outcome, usual: np.ndarray | None
) -> list[Side]:
    layout, x = problem.layout, problem.factors_at(outcome.x)
    found: list[list[dict[str, Any]]] = [[{} for _ in layout.kept]]
    if usual is not None:
        factors = layout.read_lanes(usual, 0)[:, :-1].astype(x.dtype)
        found.append([{"usual": each} for each in factors])
    with single_threaded_blas(), np.errstate(all="ignore"):
        if outcome.stop_reason:
            found.append(mean_parts(problem, x))
        if outcome.history and problem.term.cell_weights is None:
            best = min(outcome.history, key=lambda e: (e.validation_score or 0, -e.epoch))
            found.append(spread_parts(problem, x, best, source.hidden))
    return [Side(**ChainMap(*parts)) for parts in zip(*found, strict=True)]


def _make_matrix(
    problem: FactorProblem,
    source: Source,
    x: np.ndarray,
    factors: list[np.ndarray],
    common: dict[str, Any],
) -> Model:
    row_bias, col_bias = problem.layout.read_biases(x)
    reducer = problem.layout.reducer
    part = Part(reducer.index, reducer.size, reducer.comm, source.partial_size, source.order)
    return Model(
        row_factors=factors[0],
        col_factors=factors[1],
        row_bias=row_bias,
        col_bias=col_bias,
        row_ids=source.ids[0],
        col_ids=source.ids[1],
        objective=_objective(problem, 0, source.limits),
        col_objective=_objective(problem, 1, source.limits),
        cell_weights=problem.term.cell_weights,
        part=None if reducer.alone else part,
        is_flat=source.is_flat,
        **common,
    )


def _objective(problem: FactorProblem, side: int, limits: Limits | None) -> RowObjective:
    lanes, layout, costs = problem.lanes, problem.layout, problem.prior.costs
    units, (even, by_value) = layout.units, problem.prior.count_terms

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
        shape=row_costs(costs.shape, 0),
        count_terms=(even, by_value / (units.scale * units.value)),
        limits=limits,
    )

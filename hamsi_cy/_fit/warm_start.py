"""A start from ``init``: an earlier model or factors, whose ids are matched with the data's."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data import Observed, locate
from .._data.ids import as_ids, is_numbered, join_ids
from .._data.wide import distinct_labels
from .._model import Model, TensorModel
from .._model.parts import require_parts
from .._objective import FactorProblem, Form, Layout, Loss
from .._runtime import ALONE, Reducer
from .._runtime.reducer import cut
from .._runtime.together import require_same
from .dealing import edges_at, first_rows

IDLE = 1e-4  # In the solver's units. A component whose factors are all below it gets no gradient.
TRACE = 0.01  # of a default start: enough to leave a saddle, and too little to spoil a given one
PRIOR_ROUNDS = 10  # updates at the given point, so that the first guess does not undo a fit


@dataclass(frozen=True, eq=False)
class WarmStart:
    """An earlier model in the user's units.

    Attributes:
        positions: For each dimension, where each of the data's ids is in the model, or -1.
        is_fitted: Whether it is known to come from a fit, and so says what the prior should be.
        is_guess: Whether it was only named, and so need not keep all its components.
        reducer: Of the processes among which its rows are shared.
    """

    factors: list[np.ndarray]
    positions: list[np.ndarray]
    biases: list[np.ndarray] | None = None
    offset: float = 0.0
    is_fitted: bool = False
    reducer: Reducer = ALONE
    is_guess: bool = False

    def sizes(self) -> np.ndarray:
        """Each component's largest factor, on any side."""
        own = [np.abs(side).max(axis=0, initial=0) for side in self.factors]
        return np.max(self.reducer.each(np.array(own, np.float64)), axis=(0, 1))

    def used_rank(self) -> int:
        """Beyond it, all the components are 0."""
        return int(np.flatnonzero(self.sizes()).max(initial=0)) + 1

    def idle_components(self, layout: Layout) -> np.ndarray:
        return np.flatnonzero(self.sizes()[: layout.lanes.rank] < IDLE * layout.factor_unit)

    def is_complete(self, layout: Layout) -> bool:
        """Whether it has every row and every component, and so needs no other start."""
        positions = np.concatenate(list(map(np.take, self.positions, layout.kept)))
        return not layout.any(positions < 0) and not len(self.idle_components(layout))

    def write(self, problem: FactorProblem, x: np.ndarray, new_share: float = 1.0) -> None:
        """Put it over another start. The rows that it lacks keep this share of their factors."""
        lanes, layout, rank = problem.lanes, problem.layout, problem.lanes.rank
        idle = self.idle_components(layout)
        for axis, rows in enumerate(lanes.split(x)):
            trace = TRACE * rows[:, idle]
            positions = self.positions[axis][layout.kept[axis]]
            known = positions >= 0
            rows[~known, :rank] *= new_share
            with np.errstate(over="ignore"):
                rows[known, :rank] = (
                    self.factors[axis][positions[known], :rank] / layout.factor_unit
                )
            rows[:, idle] = trace
            if lanes.bias and self.biases is not None:
                # The offset is now the mean of this data, so the biases take up the difference.
                shift = (self.offset - layout.units.offset) / len(lanes.shape)
                biases = self.biases[axis][positions[known]].astype(np.float64) + shift
                rows[known, rank + axis] = biases / layout.units.scale

        if self.is_fitted and problem.prior.learns:
            fit = problem.evaluate(x)
            if fit.misfit.deviance < problem.null_deviance:
                problem.settle_prior(fit, rounds=PRIOR_ROUNDS)

    def lines_by_id(self) -> list[np.ndarray]:
        """For a checksum: each dimension's factors and biases, at the data's ids."""
        sides = []
        for axis, (lines, positions) in enumerate(zip(self.factors, self.positions, strict=True)):
            if self.biases is not None:
                lines = np.column_stack([lines, self.biases[axis] + self.offset])
            sides.append(np.zeros((len(positions), lines.shape[1])))
            sides[-1][positions >= 0] = lines[positions[positions >= 0]]
        return sides


def read_init(init: Any, observed: Observed, form: Form, loss: Loss) -> WarmStart | None:
    if isinstance(init, WarmStart):
        return init
    order, reducer = len(observed.shape), observed.reducer
    is_part = isinstance(init, Model) and init._part is not None
    kinds = {
        "whether init is set": init is not None,
        "whether init is a model": isinstance(init, Model),
    }
    require_same(kinds | {"whether init is a part": is_part}, reducer)
    if init is None:
        return None
    if isinstance(init, Model if order == 2 else TensorModel):
        if init._loss.link != loss.link:
            raise ValueError(
                f"init's scores have the {init._loss.link} link and this fit's the {loss.link} "
                "link, so its factors mean something else; start without init"
            )
        shared = is_part and not reducer.alone
        return _from_model(_own_rows(init, observed) if shared else init, observed, form)
    if not isinstance(init, tuple | list) or len(init) != order:
        raise ValueError(
            f"init must be an earlier model or {order} arrays of factors, one for each dimension "
            f"of data, not this {type(init).__name__}"
        )
    factors = [_checked(*side, form) for side in zip(init, observed.whole_shape(), strict=True)]
    positions = [np.arange(size) for size in observed.shape]
    positions[0] += reducer.before(observed.shape[0])
    for axis, (lines, ids) in enumerate(zip(init, observed.order, strict=False)):
        if hasattr(lines, "iloc") and not is_numbered(np.asarray(lines.index)):
            ids = distinct_labels(as_ids(lines.index, "init's labels"), "labels of init")
        if ids is not None:
            positions[axis] = locate(ids, observed.ids[axis], name="init")
    return WarmStart(factors, positions, reducer=reducer)


def _own_rows(part: Any, observed: Observed) -> Model:
    """Of all the parts' rows, those that fall in this process's stretch of the new data."""
    reducer, own = observed.reducer, copy.copy(part)
    require_parts(part, reducer, "the models in init")
    edges = edges_at(part.row_ids, first_rows(observed.ids[0], reducer))
    own.row_ids = join_ids(reducer.trade(cut(part.row_ids, edges)), "init")
    own.row_factors = np.concatenate(reducer.trade(cut(part.row_factors, edges)))
    own.row_bias = np.concatenate(reducer.trade(cut(part.row_bias, edges)))
    return own


def _from_model(model: Any, observed: Observed, form: Form) -> WarmStart:
    if isinstance(model, Model):
        factors, ids = (model.row_factors, model.col_factors), (model.row_ids, model.col_ids)
        biases = [model.row_bias, model.col_bias]
    else:
        factors, ids, biases = model.factors, model.ids, None
    if len(factors) != len(observed.shape):
        raise ValueError(f"init has {len(factors)} dimensions, but data has {len(observed.shape)}")
    if (rank := factors[0].shape[1]) != form.rank:
        raise ValueError(f"init has rank {rank}, not {form.rank}; a warm start keeps the rank")
    return WarmStart(
        [_checked(array, len(known), form) for array, known in zip(factors, ids, strict=True)],
        [locate(old, new, name="data") for old, new in zip(ids, observed.ids, strict=True)],
        biases,
        model.offset,
        is_fitted=True,
        reducer=observed.reducer,
    )


def _checked(factors: Any, size: int, form: Form) -> np.ndarray:
    array = np.asarray(factors)
    if array.dtype.kind not in "fiub" or array.shape != (size, form.rank):
        raise ValueError(
            f"init must have factors of shape {(size, form.rank)}, a row of numbers for each "
            f"id, but has {array.dtype} of shape {array.shape}"
        )
    if not np.isfinite(array).all():
        raise ValueError("init has factors that are not finite")
    if form.nonnegative and array.min(initial=0) < 0:
        raise ValueError("init has negative factors, which nonnegative=True does not allow")
    return array

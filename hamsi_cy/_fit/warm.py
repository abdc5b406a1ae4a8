"""Checks ``init``, and matches its ids with the data's."""

import copy
from typing import Any

import numpy as np

from .._data import Observed, locate
from .._data.ids import as_ids, is_numbered, join_ids
from .._data.wide import distinct_labels
from .._model import Model, TensorModel
from .._model.parts import require_parts
from .._objective import Form, Loss
from .._runtime.agreement import require_same
from .._runtime.reducer import cut
from .dealing import first_rows
from .directory import edges_at
from .given import Given


def read_init(init: Any, observed: Observed, form: Form, loss: Loss) -> Given | None:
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
    return Given(factors, positions, reducer=reducer)


def _own_rows(part: Any, observed: Observed) -> Model:
    """Of all the parts' rows, those that fall in this process's stretch of the new data."""
    reducer, own = observed.reducer, copy.copy(part)
    require_parts(part, reducer, "the models in init")
    edges = edges_at(part.row_ids, first_rows(observed.ids[0], reducer))
    own.row_ids = join_ids(reducer.trade(cut(part.row_ids, edges)), "init")
    own.row_factors = np.concatenate(reducer.trade(cut(part.row_factors, edges)))
    own.row_bias = np.concatenate(reducer.trade(cut(part.row_bias, edges)))
    return own


def _from_model(model: Any, observed: Observed, form: Form) -> Given:
    if isinstance(model, Model):
        factors, ids = (model.row_factors, model.col_factors), (model.row_ids, model.col_ids)
        biases = [model.row_bias, model.col_bias]
    else:
        factors, ids, biases = model.factors, model.ids, None
    if len(factors) != len(observed.shape):
        raise ValueError(f"init has {len(factors)} dimensions, but data has {len(observed.shape)}")
    if (rank := factors[0].shape[1]) != form.rank:
        raise ValueError(f"init has rank {rank}, not {form.rank}; a warm start keeps the rank")
    return Given(
        [_checked(array, len(known), form) for array, known in zip(factors, ids, strict=True)],
        [locate(old, new, name="data") for old, new in zip(ids, observed.ids, strict=True)],
        biases,
        model.offset,
        fitted=True,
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

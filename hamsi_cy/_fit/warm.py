"""Checks ``init``, and matches its ids with the data's."""

from typing import Any

import numpy as np

from .._data import Observed, locate
from .._layout import Form
from .._losses import Loss
from .._model import Model, TensorModel
from .._starts.given import Given


def read_init(init: Any, observed: Observed, form: Form, loss: Loss) -> Given | None:
    order = len(observed.shape)
    if init is None:
        return None
    if isinstance(init, Model if order == 2 else TensorModel):
        if init._loss.link != loss.link:
            raise ValueError(
                f"init's scores have the {init._loss.link} link and this fit's the {loss.link} "
                "link, so its factors mean something else; start without init"
            )
        return _from_model(init, observed, form)
    if not isinstance(init, tuple | list) or len(init) != order:
        raise ValueError(
            f"init must be an earlier model or {order} arrays of factors, one for each dimension "
            f"of data, not this {type(init).__name__}"
        )
    factors = [_checked(*side, form) for side in zip(init, observed.shape, strict=True)]
    return Given(factors, [np.arange(size) for size in observed.shape])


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
    if form.nonnegative and array.min() < 0:
        raise ValueError("init has negative factors, which nonnegative=True does not allow")
    return array

"""A model that has only one process's rows."""

import copy
import zlib
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from .._data.convert import size_of
from .._data.ids import join_ids
from .._runtime import Reducer, together
from .lookup import find
from .rows import in_order
from .sides import PER_ID


@dataclass(frozen=True, eq=False)
class Part:
    """Which of how many. The communicator does not outlive the job, so it is never stored."""

    index: int
    size: int
    comm: Any = None
    partial_size: int | None = None  # this and the next as ``Observed`` has them
    order: tuple[np.ndarray | None, ...] = (None, None)

    def __reduce__(self) -> tuple[Any, ...]:
        return Part, (self.index, self.size)

    def __str__(self) -> str:
        return f"the part of process {self.index} of {self.size}"


def refuse_other_rows(model: Any, rows: Any, unknown: str) -> None:
    """They would get the baseline, though another part may know them."""
    if model._part is not None and unknown == "baseline":
        asked, positions = find(model.row_ids, rows, "rows")
        if len(lacking := asked[positions < 0]):
            raise ValueError(
                f"this model is {model._part}, and lacks the row {lacking.item(0)!r:.60}, which "
                "another part may know; ask each part for its own row_ids, or use gather()"
            )


def refuse_partial(model: Any, exclude: Any) -> None:
    if model._part and model._part.partial_size and size_of(exclude) == model._part.partial_size:
        raise ValueError(
            "exclude seems to be what this process passed to the fit, but other processes had "
            "entries of its rows too, which would be recommended; pass all the entries of row_ids"
        )


def require_whole(model: Any, what: str) -> None:
    if model._part is not None:
        raise ValueError(
            f"{what} needs all the rows, and this model is {model._part}; use gather()"
        )


def require_parts(model: Any, reducer: Reducer, name: str) -> None:
    """Refuse anything but the parts of one fit, each in the process of its number."""
    if getattr(model, "_part", None) is None:
        raise ValueError(f"{name} must be the parts of a fit with comm, but one is a whole model")
    checksum = zlib.crc32(np.ascontiguousarray(model.col_factors).data)
    parts = reducer.each((model._part.index, model._part.size, checksum))
    if parts != [(index, reducer.size, checksum) for index in range(reducer.size)]:
        raise ValueError(
            f"{name} must be the parts of one fit, each in the process of its own number, and "
            f"there are {reducer.size} processes"
        )
    ends = reducer.each((model.row_ids.item(0), model.row_ids.item(-1)))
    if any(last >= first for (_, last), (first, _) in pairwise(ends)):
        raise ValueError(
            f"{name} have rows that were folded in among another part's; fold those into the "
            "gathered model instead"
        )


def gather(model: Any, comm: Any) -> Any:
    if model._part is None:
        return model
    if (comm := model._part.comm if comm is None else comm) is None:
        raise ValueError(
            f"this model is {model._part}, and has been saved or copied since; load each part in "
            "the process of its number, and pass comm"
        )
    with together(comm) as reducer:
        require_parts(model, reducer, "the models")
        whole, (own, other) = copy.copy(model), model._sides
        pieces = reducer.trade(reducer.only(0, model.row_ids))
        whole.row_factors, whole.row_bias = map(
            reducer.collect, (model.row_factors, model.row_bias)
        )
        names = [name for name in PER_ID if getattr(own, name) is not None]
        whole._sides = replace(own, **{n: reducer.collect(getattr(own, n)) for n in names}), other
        if (cell_weights := model._cell_weights) is not None:
            whole._cell_weights = cell_weights.with_rows(reducer.collect(cell_weights.counts[0]))
        if not reducer.index:
            whole.row_ids, whole._part = join_ids(pieces, "rows"), None
    return None if reducer.index else in_order(whole, model._part.order)

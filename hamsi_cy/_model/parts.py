"""A fit in several processes gives each a *part*: a model of some rows and all the columns."""

import copy
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from .._data import Observed
from .._data.convert import size_of
from .._data.ids import join_ids
from .._runtime import Reducer, together
from .predict import find
from .sides import PER_ID, in_order
from .stacked import Stacked
from .storage import pack_matrix

# The arrays of a model file that the parts share out. The ids are joined before they are stored.
PER_ROW = ("row_factors", "row_bias", "row_counts", *(f"side0_{name}" for name in PER_ID))


@dataclass(frozen=True, eq=False)
class Part:
    """Which process's rows a model has. Files and pickles keep only ``index`` and ``size``.

    Attributes:
        index, size: The process's number, and how many there are.
        comm: The communicator of the fit, which does not outlive the job.
        partial_size: How many entries this process passed, if others had entries of its rows too.
        order: Each side's ids in the order that the whole model is to have, or None if sorted.
    """

    index: int
    size: int
    comm: Any = None
    partial_size: int | None = None
    order: tuple[np.ndarray | None, ...] = (None, None)

    def __reduce__(self) -> tuple[Any, ...]:
        return Part, (self.index, self.size)

    def __str__(self) -> str:
        return f"the part of process {self.index} of {self.size}"


def part_of(entries: Observed) -> Part | None:
    """The part that a fit of these entries gives. None if they are not shared."""
    reducer = entries.reducer
    if reducer.alone:
        return None
    return Part(reducer.index, reducer.size, reducer.comm, entries.partial_size, entries.order)


def refuse_other_rows(model: Any, rows: Any, unknown: str) -> None:
    """A row that a part lacks must not get the baseline, since another part may know it."""
    if model._part is not None and unknown == "baseline":
        asked, positions = find(model.row_ids, rows, "rows")
        lacking = asked[positions < 0]
        if len(lacking):
            raise ValueError(
                f"this model is {model._part}, and lacks the row {lacking.item(0)!r:.60}, which "
                "another part may know; ask each part for its own row_ids, or use gather()"
            )


def refuse_partial(model: Any, exclude: Any) -> None:
    """Refuse an ``exclude`` that seems to be only this process's share of the entries."""
    part = model._part
    if part is not None and part.partial_size and size_of(exclude) == part.partial_size:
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
    """The whole model in the first process, and None in the others."""
    if model._part is None:
        return model
    if comm is None:
        comm = model._part.comm
    if comm is None:
        raise ValueError(
            f"this model is {model._part}, and has been saved or copied since; load each part in "
            "the process of its number, and pass comm"
        )
    with together(comm) as reducer:
        require_parts(model, reducer, "the models")
        whole, (own, other) = _with_all_ids(model, reducer), model._sides
        whole.row_factors = reducer.collect(model.row_factors)
        whole.row_bias = reducer.collect(model.row_bias)
        arrays = {name: reducer.collect(array) for name, array in own.per_id().items()}
        whole._sides = replace(own, **arrays), other
        if (cell_weights := model._cell_weights) is not None:
            whole._cell_weights = cell_weights.with_rows(reducer.collect(cell_weights.counts[0]))
    return None if reducer.index else in_order(whole, model._part.order)


def pack_stacked(
    model: Any, order: Sequence[np.ndarray | None], reducer: Reducer
) -> dict[str, Any]:
    """The arrays from which ``write_stacked`` writes the whole model, without gathering it."""
    arrays = pack_matrix(_with_all_ids(model, reducer), (None, None) if reducer.index else order)
    return arrays | {key: Stacked(arrays[key]) for key in PER_ROW if key in arrays}


def _with_all_ids(model: Any, reducer: Reducer) -> Any:
    """A shallow copy of a part, which in the first process has the row ids of all the parts."""
    whole = copy.copy(model)
    whole._part = None
    pieces = reducer.trade(reducer.only(0, model.row_ids))
    if reducer.index == 0 and not reducer.alone:
        whole.row_ids = join_ids(pieces, "rows")
    return whole

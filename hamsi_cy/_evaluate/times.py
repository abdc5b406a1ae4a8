"""The times of entries, and which entries are the latest."""

from contextlib import suppress
from typing import Any

import numpy as np

from .._data.entries import table_entries
from .._data.long import holds_times
from .._data.looks import unix_unit
from .._data.options import Options
from .._data.table import Column, frame_table, is_frame
from .._data.wide import find_layout
from .._spelling import Option, spelt


def with_times(data: Any) -> Any:
    """A long frame with a clear column of times as ``Entries``, and anything else as it is."""
    if is_frame(data) and find_layout(table := frame_table(data), Options()) == "long":
        with suppress(ValueError):  # There are several such columns, or the one holds the ids.
            if any(holds_times(table, at) for at in range(len(table.columns))):
                return table_entries(table, Options(time=True))
    return data


def as_times(given: Any, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Numbers, durations or dates in UTC, read as in a table, and a mask of the known ones."""
    known: Any = True
    if np.ma.isMA(given):
        given, known = given.data, ~np.ma.getmaskarray(given)
    try:
        times = Column(given if hasattr(given, "dtype") else np.asarray(given), name).times()
    except TypeError as error:
        raise ValueError(f"{name} must hold one kind of numbers or dates: {error}") from None
    if times.dtype.kind not in "iufMm":
        raise ValueError(f"{name} must hold numbers or dates, not {times.dtype}")
    return times, known & ~np.isnan(times)


def as_numbers(times: np.ndarray, unit: Any = "s") -> np.ndarray:
    """Dates become Unix times in this unit."""
    if times.dtype.kind == "M":
        times = times - np.datetime64(0, "s")
    return times / np.timedelta64(1, unit) if times.dtype.kind == "m" else times


def are_after(times: np.ndarray, after: Any) -> np.ndarray:
    """A mask of the times that are later than ``after``. There must be some, and some others."""
    name = spelt("after")
    moment, known = as_times([after], name) if np.ndim(after) == 0 else (times, np.False_)
    if not known.all():
        raise ValueError(f"{name} must be one date or number, not {after!r:.60}")
    span = " to ".join(map(str, (times.min(), times.max())))
    kinds = {each.dtype.kind if each.dtype.kind in "Mm" else "number" for each in (times, moment)}
    if len(kinds) > 1:
        # The latest tells the unit, since a log may also have stray early times such as 0.
        unit = unix_unit((moment if times.dtype.kind == "M" else times).max(keepdims=True))
        if unit is None or "m" in kinds:
            raise ValueError(
                f"{Option('after', after)} cannot be compared with times from {span}; write it as "
                "those are written"
            )
        times, moment = as_numbers(times, unit), as_numbers(moment, unit)
    later = times > moment
    if later.all() or not later.any():
        raise ValueError(
            f"{Option('after', after)} leaves nothing to {'train' if later[0] else 'test'} on, "
            f"since the times run from {span}"
        )
    return later


def are_latest(
    times: np.ndarray, groups: np.ndarray | None, sizes: np.ndarray, counts: np.ndarray
) -> np.ndarray:
    """A mask of about the latest ``counts`` of each group's ``sizes`` entries.

    Equal times stay together, on the side that misses the count by less. But a group keeps its
    earliest entries, and unless its count is 0, gives up its latest.
    """
    ordered = np.sort(times) if groups is None else times[np.lexsort((times, groups))]
    ends = sizes.cumsum()
    firsts, lasts, edges = (
        ordered.take(at.astype(np.intp), mode="clip")
        for at in (ends - sizes, ends - 1, ends - counts)
    )

    def of_entries(each: np.ndarray) -> np.ndarray:
        return each if groups is None else each[groups]

    def count(mask: np.ndarray) -> Any:
        return np.bincount(groups[mask], minlength=len(sizes)) if groups is not None else mask.sum()

    later, equal = times > of_entries(edges), times == of_entries(edges)
    is_nearer = 2 * (counts - count(later)) >= count(equal)
    joins = (is_nearer | (edges == lasts)) & (edges != firsts)
    return (later | (equal & of_entries(joins))) & of_entries(counts > 0)

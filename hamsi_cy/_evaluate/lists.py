"""Lists of columns that were made elsewhere, for ``evaluate`` to score."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._data import locate
from .._data.ids import as_ids, encode
from .._data.values import is_missing, to_array

_FORMS = "(rows, lists), with a list of column ids for each row"


class Lists(NamedTuple):
    """Row ``row_ids[i]`` has the columns ``col_ids[places[i]]``, best first. -1 is padding."""

    row_ids: np.ndarray
    col_ids: np.ndarray
    places: np.ndarray

    def places_of(self, rows: np.ndarray) -> np.ndarray:
        """Which list each row has, or -1."""
        return locate(self.row_ids, rows, name="the rows of the lists")


def read_lists(given: Any) -> Lists:
    if isinstance(given, Mapping) or (hasattr(given, "iloc") and given.ndim == 1):
        given = list(given.keys()), [each for _, each in given.items()]
    if not isinstance(given, tuple) or len(given) != 2:
        raise ValueError(f"model must be a fitted model, not {type(given).__name__}; or {_FORMS}")
    rows, lists = as_ids(given[0], "the rows of the lists"), given[1]
    table, filled = _as_table([lists] if rows.ndim == 0 else lists)
    if rows.ndim > 1 or table.ndim != 2 or len(table) != rows.size:
        raise ValueError(
            f"lists must be {_FORMS}, not of the shapes {rows.shape} and {table.shape}. Of the "
            "result of recommend, pass only the ids, after the rows that were asked for"
        )
    if not filled.any():
        raise ValueError("the lists are all empty")
    row_ids, order = encode(rows.ravel())
    if len(row_ids) < rows.size:
        twice = row_ids.item(np.bincount(order).argmax())
        raise ValueError(f"the row {twice!r:.60} has more than one list; give each row once")
    places = np.full(table.shape, -1, np.int32)
    col_ids, places[filled] = encode(as_ids(table[filled], "the columns in the lists"))
    return Lists(row_ids, col_ids, places[np.argsort(order)])


def _as_table(lists: Any) -> tuple[np.ndarray, np.ndarray]:
    """A line for each list, and a mask of the places that hold something.

    Padding such as -1 or "" needs no care, since it is no column that a row wants.
    """
    is_array = hasattr(lists, "__array__") or not np.iterable(lists)
    table = to_array(lists) if is_array else np.fromiter(lists, object)
    if table.dtype == object and table.ndim == 1 and all(np.ndim(each) == 1 for each in table):
        lines, table = table, np.full((len(table), max(map(len, table), default=0)), None)
        for line, each in zip(table, lines, strict=True):
            line[: len(each)] = list(each)
    absent = np.vectorize(is_missing, [bool])(table) if table.dtype == object else table != table
    return table, ~(absent | np.ma.getmask(lists))

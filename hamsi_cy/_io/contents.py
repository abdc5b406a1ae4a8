"""What a file holds, whether it is a table or a matrix."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._data import Entries
from .._data.entries import matrix_entries, role_entries
from .._data.long import choose_columns, read_columns
from .._data.options import ROLES, Options
from .._data.sparse import Cells
from .._data.table import Table
from .._data.wide import distinct_labels, find_layout, read_wide
from .._errors import warn

# A file can declare any number of ids without entries, and the fit needs factors for each.
_ALWAYS_KEPT, _KEPT_PER_ENTRY = 2**20, 4
_PLURALS = {role: f"{role}s" for role in ROLES} | {"col": "columns"}


class Contents(NamedTuple):
    """``data`` is ``Entries``, or a tensor's ``(indices, values)``.

    Attributes:
        layout: A line on how the file was understood.
        are_pairs: Whether it has no values, so that all are 1.
        is_numbered: Whether its rows have no labels, so that their ids are positions.
        places: The position and the name of each column that was read from a long table.
        is_guessed: Whether any of those went by its position alone.
    """

    data: Any
    layout: str
    are_pairs: bool = False
    is_numbered: bool = False
    places: Sequence[tuple[int, Any]] = ()
    is_guessed: bool = False


class EmptyError(ValueError):
    """A part of a table may be empty, though the whole may not."""


def table_contents(kind: str, table: Table, options: Options) -> Contents:
    if options.layout in ("lists", "blocks"):
        raise ValueError(f"only delimited text can have the layout {options.layout!r}")
    if find_layout(table, options) == "wide":
        options.refuse_columns("a matrix with a line for each row", "row", "layout")
        matrix = read_wide(table, options.row, sparse=True)
        rows, cols = ("numbered from 0" if ids is None else "labelled" for ids in matrix.ids)
        shape = " x ".join(f"{size:,}" for size in matrix.cells.shape)
        layout = f"{kind}, a wide table of {shape}: rows {rows}, columns {cols}"
        entries = matrix_entries(matrix, zeros=not options.pairs)
        return Contents(entries, layout, is_numbered=matrix.ids[0] is None)
    places, is_guessed = choose_columns(table, options)
    arrays, columns = read_columns(table, places, options), table.columns
    read = [f"{_PLURALS.get(role, role)} from {columns[at].name}" for role, at in places.items()]
    unread = [repr(table.key(at)) for at in range(len(columns)) if at not in places.values()]
    layout = f"{kind}, {'an entry' if 'value' in places else 'a pair'} a line: {', '.join(read)}"
    layout += f"; not read: {', '.join(unread):.200}" if unread else ""
    indices = tuple(ids for role, ids in arrays.items() if role.startswith("dimension"))
    data = (indices, arrays.get("value")) if indices else role_entries(arrays)
    found = [(at, table.name(at)) for at in places.values()]
    return Contents(data, layout, "value" not in places, places=found, is_guessed=is_guessed)


def shaped_contents(
    kind: str, ids: Sequence[np.ndarray], values: np.ndarray, shape: Sequence[int], first: int
) -> Contents:
    """The entries of a file that gives its shape, and counts positions from ``first``."""
    layout = f"{kind}, {' x '.join(f'{size:,}' for size in shape)}, ids from {first}"
    if len(shape) != 2:
        return Contents((tuple(ids), values), layout)
    entries = Entries(ids[0], ids[1], values)
    for size, side in zip(shape, ("row", "col"), strict=True):
        if size <= max(_ALWAYS_KEPT, _KEPT_PER_ENTRY * len(values)):
            setattr(entries, f"{side}_ids", np.arange(first, first + size, dtype=ids[0].dtype))
        else:
            warn(
                f"the file declares {size:,} {_PLURALS[side]} for {len(values):,} entries, so only "
                "those with entries are kept"
            )
    return Contents(entries, layout, is_numbered=True)


def labelled_contents(
    kind: str, cells: Cells, labels: dict[str, Any], missing: str | None = "zero"
) -> Contents:
    """``labels`` has those of the rows and of the columns, each under a word for what they are."""
    rows, cols = (distinct_labels(np.array(ids, object), what) for what, ids in labels.items())
    (i, j), values = cells
    entries = Entries(rows[i], cols[j], values, row_ids=rows, col_ids=cols, missing=missing)
    sides = [f"{len(ids):,} {what}" for what, ids in labels.items()]
    return Contents(entries, f"{kind}: rows are {sides[0]}, columns are {sides[1]}")

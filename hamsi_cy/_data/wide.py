"""A wide table, which is a matrix as it stands: how to tell one, its labels and its cells."""

import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csc_array, issparse

from .._errors import warn
from .._spelling import Option, advice
from . import looks
from .ids import as_ids, as_integer, encode, ids_from_text
from .long import find_column, holds_times, unclear_layout
from .options import Options
from .roles import hinted_role, names_code, names_id, names_index, names_labels, role_of
from .table import Column, Table, dates_as_text
from .text import Text
from .values import as_values, is_missing, to_array

SIDES = ("row", "column")
_MOMENT = re.compile(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d")
_FEW = 6  # a long table with more columns than this has names that say so
_MOST = 20  # and none has more than this, unless its ids have well-known names
_JUDGED = 50  # a layout is judged by so many columns, which is quick in any width of table


@dataclass(frozen=True, eq=False)
class Matrix:
    """A dense or sparse matrix, with each side's labels in order, or None if it has none.

    ``missing`` is "zero" if its source says that the cells which it does not store are zeros.
    """

    cells: Any
    ids: tuple[np.ndarray | None, np.ndarray | None] = (None, None)
    missing: str | None = None


def find_layout(table: Table, options: Options) -> str | None:
    """Whether it is "long" or "wide". None if neither the names nor the cells settle that."""
    if options.layout or options.columns or table.names is None:
        return options.layout or "long"
    labels = _label_places(table)
    places = [at for at in range(len(table.columns))[:_JUDGED] if at not in labels]
    cells, headings = [table.columns[at] for at in places], [table.name(at) for at in places]
    if names_two_ids(table) or (len(labels) > 1 and len(cells) < 2):
        return "long"
    if len(cells) < 2 or any(column.kind != "numbers" for column in cells):
        return None
    first = table.columns[labels[0] if labels else 0]
    is_unique = bool(labels) and looks.are_distinct(first.head)
    is_index = bool(labels) and names_index(table.name(labels[0]))
    n_ids = sum(map(looks.could_be_ids, cells)) + len(labels) - is_index
    if n_ids < 2 or (table.n_index == 1 and is_unique and not is_index):
        return "wide"
    # An index of distinct words outweighs one name that would suit a long table.
    n_allowed = 1 if is_index and is_unique and first.kind != "numbers" else 0
    if _signs_of_long(table, places) > n_allowed:
        return None
    is_numbered = _are_integers(headings) and list(map(str, headings[:2])) != ["0", "1"]
    if len(labels) > 1 and not is_unique:  # two keys, and then a matrix's columns or some measures
        is_even = len(cells) >= _FEW and looks.are_alike(cells, 10)
        return "wide" if is_even or is_numbered else None
    if not labels:
        return "wide" if len(cells) >= _FEW and looks.are_alike(cells, 100) else None
    if len(cells) >= _FEW or is_numbered:
        return "wide"
    # What is left has labelled lines and a few columns. A file's index may only count its lines.
    if not is_unique or (is_index and first.kind == "numbers" and not table.n_index):
        return None
    if is_index and looks.could_be_entries([column.sample for column in cells]):
        raise unclear_layout()
    is_dated = first.kind == "dates" or looks.could_be_times(first)
    is_even = len(cells) > (4 if is_dated else 2) and looks.are_alike(cells, 10)
    return "wide" if is_index or is_even else None


def could_be_long(table: Table) -> bool:
    """Of a table whose layout is not settled. One in memory is otherwise taken for a matrix."""
    columns, heads = table.columns, [column.head for column in table.columns[:2]]
    if len(_label_places(table)) > 1 and not looks.are_distinct(heads[0]):
        return True
    if len(columns) > _MOST:
        return False
    if len(columns) > 4:
        n_hints = _signs_of_long(table, list(range(len(columns)))[:_FEW])
        n_rows, n_cols, n_cells = (len(set(h)) for h in (*heads, zip(*heads, strict=True)))
        is_listed = max(n_rows, n_cols) < n_cells > 0.9 * len(heads[0])
        is_keyed = is_listed and all(map(looks.could_be_ids, columns[:2]))
        return n_hints > 1 or (is_keyed and not looks.are_alike(columns, 10))
    has_text = len(columns) > 1 and columns[1].kind != "numbers"
    has_text |= len(columns) > 2 and columns[0].kind != "numbers"
    return has_text or looks.could_be_entries([column.sample for column in columns])


def names_two_ids(table: Table) -> bool:
    """Whether names such as "user" and "book" head ids, and are not just labels of a matrix."""
    roles = [role_of(name) for name in table.names or []] if len(table.columns) <= 200 else []
    ids = [table.columns[roles.index(role)] for role in ("row", "col") if role in roles]
    if len(ids) < 2 or roles.count("row") + roles.count("col") > _FEW or len(roles) <= 3:
        return len(ids) == 2 and len(roles) <= 3
    n_cells = len(set(zip(ids[0].head, ids[1].head, strict=True)))
    is_varied = len(roles) <= _FEW or 2 * n_cells > len(ids[0].head)
    # A few empty ids are faults to report, and do not turn a narrow table into a matrix.
    gaps = 0.2 if len(roles) <= _FEW else 0
    return is_varied and all(looks.could_be_ids(column, gaps) for column in ids)


def _signs_of_long(table: Table, places: list[int]) -> int:
    """How many of a few columns are times, or are named as those of a long table are."""
    names = [table.name(at) for at in places]
    if len(names) > _MOST or len({hinted_role(name) or str(name)[:3] for name in names}) == 1:
        return 0  # as for item_1, item_2, item_3
    n_times = sum(holds_times(table, at, loosely=True) for at in places)
    n_named = sum(bool(names_id(name) or (len(names) < _FEW and role_of(name))) for name in names)
    return n_named + (2 if 0 < n_times < 3 else 0)  # more would be a matrix of large amounts


def _are_integers(names: list[Any]) -> bool:
    return all(as_integer(str(name)) is not None for name in names)


def _label_places(table: Table) -> list[int]:
    """The index and any columns of text at the start; or else one that is named as labels are."""
    names, columns = table.names, table.columns
    count = table.n_index
    if not count and names and len(names) > 1 and looks.could_be_ids(columns[0]):
        is_odd_one_out = len(names) > 2 and _are_integers(names[1:]) and not str(names[0]).isdigit()
        if is_odd_one_out or (names_labels(names[0]) and looks.are_distinct(columns[0].head)):
            count = 1
    while count < len(columns) and columns[count].kind != "numbers":
        count += 1
    # Numbers with names such as store and week are labels too, if the rows need them to differ.
    for end in range(count, min(len(columns) - 1, 4)):
        if not (names_code(table.name(end)) and looks.could_be_ids(columns[end])):
            break
        keys = [[*zip(*(each.head for each in columns[:n]), strict=True)] for n in (end, end + 1)]
        if end and looks.are_distinct(keys[1]) and not looks.are_distinct(keys[0]):
            count = end + 1
    # pandas stores its index last, and other libraries then show it there.
    is_last = names and (columns[-1].kind != "numbers" or names_index(names[-1]))
    if not count and is_last and not looks.could_be_times(columns[-1]):
        return [len(columns) - 1]
    return list(range(count))


def read_wide(table: Table, row: Any = None, *, sparse: bool = False) -> Matrix:
    """With ``sparse``, the matrix stores just the cells that have a value."""
    if row is None:
        labels = _label_places(table)
        if not labels:
            _refuse_numbered_rows(table)
    else:
        labels = [*range(table.n_index)] if row is False else [find_column(table, "row", row)]
    places = [at for at in range(table.n_index, len(table.columns)) if at not in labels]
    if not places:
        raise ValueError("the table has no column of values")
    names = [table.name(at) for at in places]
    is_numbered = all(name == f"column_{at}" for at, name in enumerate(names))  # as in Polars
    col_ids = None if table.names is None or is_numbered else _column_ids(names)
    row_ids = _row_ids([table.columns[at] for at in labels]) if labels else None
    columns = [table.columns[at] for at in places]
    # The cells that a sparse column of pandas does not store have its fill value.
    fills = {getattr(getattr(each.cells, "dtype", None), "fill_value", 1) for each in columns}
    if sparse or all(is_missing(fill) for fill in fills) or fills == {0}:
        rows, values = zip(*map(_stored, columns), strict=True)
        stored = np.concatenate(values), np.concatenate(rows), np.cumsum([0, *map(len, rows)])
        cells = csc_array(stored, (len(columns[0].cells), len(columns))).tocsr()
    else:
        cells = np.stack([column.numbers() for column in columns], axis=1)
    matrix = Matrix(cells, (row_ids, col_ids), "zero" if fills == {0} else None)
    _refuse_margins(matrix)
    return matrix


def _refuse_numbered_rows(table: Table) -> None:
    """Refuse a first column that numbers the rows as plausibly as it holds values."""
    if len(table.columns) > 1 and not _are_integers(table.names or [""]):
        steps, others = (np.diff(column.sample) for column in table.columns[:2])
        if len(steps) > 1 and looks.are_whole(steps) and steps.min() > 0 and not others.min() > 0:
            raise ValueError(
                f"{table.columns[0].name} could hold the rows' labels or values; pass "
                f"{Option('row', table.key(0))} or {Option('row', False)}"
                + advice(" to read_entries or Entries.from_wide", "")
            )


def _stored(column: Column) -> tuple[np.ndarray, np.ndarray]:
    """A column's rows that have a value, and those values. A sparse column has its stored ones."""
    array: Any = getattr(column.cells, "array", None)
    if hasattr(array, "sp_index") and (is_missing(array.fill_value) or array.fill_value == 0):
        return array.sp_index.to_int_index().indices, as_values(array.sp_values, column.name)
    values = column.numbers()
    rows = np.flatnonzero(~np.isnan(values)).astype(np.int32)
    return rows, values[rows]


def _labels(cells: Any, name: str) -> np.ndarray:
    """Labels that cannot be ids as they are, such as fractions or a mix of types, become text."""
    labels = cells.ids(name) if isinstance(cells, Text) else to_array(cells)
    if len(labels) and all(isinstance(label, str) and _MOMENT.fullmatch(label) for label in labels):
        with suppress(ValueError):  # A time such as 24:00:00 stays text.
            labels = labels.astype("M8[s]")  # as pandas writes dates, and so as they are in memory
    labels = dates_as_text(labels)
    try:
        return as_ids(labels, name)
    except ValueError:
        if any(map(is_missing, labels)):
            raise
        return np.array(list(map(str, labels.tolist())), object)


def _column_ids(names: list[Any]) -> np.ndarray:
    """Polars, PyArrow and files can only name a column by text, so "242" counts as 242."""
    labels = _labels(np.fromiter(names, object, len(names)), "the header")
    is_text = isinstance(labels[0], str)
    return distinct_labels(ids_from_text(labels.tolist()) if is_text else labels, "column labels")


def _row_ids(columns: list[Column]) -> np.ndarray:
    """The first column that varies, if it tells the rows apart, or else all that vary, joined."""
    varied: list[np.ndarray] = []
    for column in columns:
        labels = _labels(column.cells, column.name)
        n_distinct = len(encode(labels)[0]) if len(labels) else 0
        if n_distinct == len(labels) and not varied:
            return labels
        if n_distinct > 1:
            varied.append(labels)
    if len(varied) > 1:
        labels = np.array(["_".join(map(str, line)) for line in zip(*varied, strict=True)], object)
    return distinct_labels(varied[0] if len(varied) == 1 else labels, "row labels")


def distinct_labels(labels: np.ndarray, what: str) -> np.ndarray:
    """A label that comes again gets the suffix -1, -2 and so on, or two would be fitted as one."""
    items = labels.tolist()
    if "" in items:
        raise ValueError(f"number {items.index('') + 1:,} of the {what} is empty; name it")
    if len(set(items)) == len(items):
        return labels
    texts, changed = list(map(str, items)), []
    taken, suffixes = set(texts), Counter[str]()
    for at, text in enumerate(texts):
        if suffixes[text]:
            while f"{text}-{suffixes[text]}" in taken:
                suffixes[text] += 1
            texts[at] = f"{text}-{suffixes[text]}"
            taken.add(texts[at])
            changed.append(texts[at])
        suffixes[text] += 1
    warn(
        f"{len(changed):,} of the {what} repeat earlier ones, and are kept apart by a suffix, "
        f"as in {changed[0]!r:.60}"
    )
    return np.array(texts, object)


def _refuse_margins(matrix: Matrix) -> None:
    """A row or a column of totals, such as a pivot table's "All", is not data."""
    rows, cols = matrix.ids
    if rows is not None and cols is not None and min(matrix.cells.shape) > 1:
        is_shared = isinstance(rows[-1], str) and rows[-1] == cols[-1]
        if is_shared and not np.isin(rows[:-1].astype(str), cols.astype(str)).any():
            raise ValueError(
                f"the last row and column, {rows[-1]!r}, seem to hold totals; remove them, as "
                "frame.iloc[:-1, :-1] does, or rename one if they are part of the data"
            )
    for axis, ids in enumerate(matrix.ids):
        if ids is not None and ids.dtype.kind in "OU":
            cells = matrix.cells
            sums = cells.sum(axis=1 - axis) if issparse(cells) else np.nansum(cells, axis=1 - axis)
            looks.refuse_totals(ids, np.arange(len(ids)), np.ravel(sums), SIDES[axis], True)

"""A table of features in any form, as columns of numbers and columns of labels."""

import datetime as dt
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from enum import Enum
from numbers import Integral, Real
from typing import Any, NamedTuple
from uuid import UUID

import numpy as np
from scipy.sparse import csr_array, issparse

from .sparse import stored_cells
from .table import column_names, is_frame
from .values import as_values, is_missing, to_array

Names = tuple[int | str, ...]

# The kinds of column. Model files hold these numbers. CODES are numbers declared as categories.
EMPTY, NUMBERS, DATES, TEXT, CODES = range(5)
KIND_NAMES = ("only gaps", "numbers", "dates", "text", "categories")

_LINES = (list, tuple, np.ndarray)
_COLLECTIONS = (*_LINES, set, frozenset)
_DURATIONS = (dt.timedelta, np.timedelta64)
_SECOND, _EPOCH = np.timedelta64(1, "s"), np.datetime64(0, "s")


class Labels(NamedTuple):
    """Each label of a column, beside the line that has it. No such pair is repeated."""

    lines: np.ndarray
    texts: list[str]
    declared: bool  # whether the column's type says that they are categories


@dataclass(frozen=True, eq=False)
class FeatureTable:
    """``numbers`` has every column as float64, with NaN for gaps and in columns of labels.

    It is a csr_array or an ndarray, which may be the user's. ``labels`` is keyed by position.
    """

    names: Names | None
    kinds: np.ndarray
    numbers: Any
    labels: dict[int, Labels]

    def heading(self, at: int | np.integer) -> str:
        return f"column {self.names[at] if self.names else int(at)!r}"

    def narrowed(self, columns: np.ndarray) -> "FeatureTable":
        """Only these sorted columns, as numbers. SciPy's indexing would cost the whole width."""
        numbers = self.numbers
        if issparse(numbers):
            kept = np.isin(numbers.indices, columns, kind="sort")
            places = np.searchsorted(columns, numbers.indices[kept])
            starts = np.append(0, kept.cumsum())[numbers.indptr]
            shape = numbers.shape[0], len(columns)
            numbers = csr_array((numbers.data[kept], places, starts), shape)
        else:
            numbers = numbers[:, columns]
        return FeatureTable(tuple(columns.tolist()), self.kinds[columns], numbers, {})


def as_table(given: Any, name: str, wanted: Names | None = None) -> FeatureTable:
    """If the columns have names, only those that are ``wanted`` are read, in that order."""
    if hasattr(given, "iloc") and given.ndim == 1:
        given = given.array if given.name is None else given.to_frame()
    is_records = isinstance(given, np.ndarray) and given.dtype.names
    if is_frame(given) or isinstance(given, Mapping) or is_records:
        table = _from_named(given, name, wanted)
    elif issparse(given) or getattr(given, "ndim", 1) != 1:
        table = _from_matrix(given, None, name)
    elif isinstance(given, list | tuple) and all(isinstance(line, _LINES) for line in given):
        if len(set(map(len, given))) > 1:
            raise ValueError(
                f"{name} has lines of different lengths; fill the gaps with None, or, if these are "
                "lists of labels, pass (ids, {'labels': lists})"
            )
        table = _from_columns(list(zip(*given, strict=True)), None, name)
    elif isinstance(given, list | tuple) or hasattr(given, "__array__"):
        table = _from_columns([given], None, name)
    else:
        raise ValueError(
            f"{name} must be an array, a sparse matrix, a data frame or (ids, table), "
            f"not {type(given).__name__}"
        )
    numbers = table.numbers
    if 0 in numbers.shape:
        lacking = "lines" if numbers.shape[1] else "columns"
        raise ValueError(f"{name} has no {lacking}; leave it out if there are no features")
    infinite = np.isinf(numbers.data if issparse(numbers) else numbers)
    if infinite.any():
        at = numbers.indices[infinite][0] if issparse(numbers) else infinite.any(axis=0).argmax()
        raise ValueError(
            f"{name} holds infinity in {table.heading(at)}; replace it with a number, or with NaN"
        )
    return table


def _from_named(given: Any, name: str, wanted: Names | None) -> FeatureTable:
    """A column ``x`` that has a vector in each cell becomes ``x[0]``, ``x[1]`` and so on."""
    keys = column_names(given)
    held = tuple(int(key) if isinstance(key, Integral) else str(key) for key in keys)
    columns, counts, asked = {}, Counter(held), set(wanted or held)
    if hasattr(given, "iloc") and asked and all(counts[heading] == 1 for heading in asked):
        # A frame of plain or sparse numbers may be too wide to go through column by column.
        places = {heading: at for at, heading in enumerate(held)}
        frame = given.iloc[:, [places[heading] for heading in wanted]] if wanted else given
        dtypes = set(frame.dtypes)
        if all(dtype.kind in "biuf" for dtype in dtypes):
            if all(isinstance(dtype, np.dtype) for dtype in dtypes):
                return _from_matrix(frame.to_numpy(np.float64), wanted or held, name)
            if hasattr(frame, "sparse"):
                return _from_matrix(frame.sparse.to_coo(), wanted or held, name)
    for key, heading in zip(keys, held, strict=True):
        columns[heading] = given[key]
        if counts[heading] == 1 and (wanted is None or f"{key}[0]" in asked):
            vectors = _as_vectors(columns[heading], f"column {key!r} of {name}")
            if vectors is not None:
                del columns[heading]
                columns |= {f"{key}[{at}]": column for at, column in enumerate(vectors.T)}
    names = wanted or tuple(columns)
    for heading in names:
        if heading not in columns or counts[heading] > 1:
            fault = "more than one column" if heading in columns else "no column"
            fitted = f", and the model was fitted with {list(wanted)!r:.300}" if wanted else ""
            raise ValueError(
                f"{name} has {fault} named {heading!r}; its columns are {list(held)!r:.300}{fitted}"
            )
    return _from_columns([columns[heading] for heading in names], names, name)


def _from_matrix(matrix: Any, names: Names | None, name: str) -> FeatureTable:
    if matrix.ndim != 2:
        raise ValueError(f"{name} must have 1 or 2 dimensions, not the shape {matrix.shape}")
    if issparse(matrix):
        cells, values = stored_cells(matrix, 1, zeros_count=False)
        numbers = csr_array((values, cells), shape=matrix.shape)  # this adds up repeated cells
        numbers.data = as_values(numbers.data, name).astype(np.float64, copy=False)
        numbers.eliminate_zeros()
        return FeatureTable(names, np.broadcast_to(np.int8(NUMBERS), matrix.shape[1]), numbers, {})
    array = matrix if np.ma.is_masked(matrix) else np.asarray(matrix)
    if array.dtype.kind not in "biuf":
        return _from_columns(list(array.T), names, name)
    numbers = as_values(array, name).astype(np.float64, copy=False)
    kinds = np.where(np.isnan(numbers).all(axis=0), EMPTY, NUMBERS).astype(np.int8)
    return FeatureTable(names, kinds, numbers, {})


def _from_columns(columns: list[Any], names: Names | None, name: str) -> FeatureTable:
    if any(np.isscalar(column) or not hasattr(column, "__len__") for column in columns):
        raise ValueError(f"{name} must map the name of each column to a list or an array")
    lengths = sorted(set(map(len, columns))) or [0]
    if len(lengths) > 1:
        raise ValueError(f"{name} has columns of {lengths[0]:,} and of {lengths[-1]:,} lines")
    numbers = np.full((lengths[0], len(columns)), np.nan, order="F")
    table = FeatureTable(names, np.full(len(columns), EMPTY, np.int8), numbers, {})
    for at, column in enumerate(columns):
        kind, cells = _read_column(column, f"{table.heading(at)} of {name}")
        if isinstance(cells, Labels):
            if cells.texts:
                table.kinds[at], table.labels[at] = kind, cells
        elif not np.isnan(cells).all():
            table.kinds[at], numbers[:, at] = kind, cells
    return table


def _as_vectors(column: Any, name: str) -> np.ndarray | None:
    """A matrix, if each cell is a gap or as many numbers as the others, such as an embedding."""
    cells = column.to_pylist() if hasattr(column, "to_pylist") else column
    if not np.iterable(cells):
        return None
    first = np.asarray(next((cell for cell in cells if not _is_gap(cell)), None))
    if first.ndim != 1 or first.dtype.kind not in "biuf" or not first.size:
        return None
    lines = [first * np.nan if is_missing(cell) else np.asarray(cell) for cell in cells]
    if any(line.shape != first.shape or line.dtype.kind not in "biuf" for line in lines):
        return None
    table = np.array(lines, np.float64)
    # A list of labels has no fractions, and no label twice.
    if first.dtype.kind != "f" and not (table % 1 > 0).any() and np.diff(np.sort(table)).all():
        raise ValueError(
            f"{name} holds equally long lists of integers, which could be labels or a vector; "
            "write labels as text or in sets, and a vector as floats"
        )
    return table


def _read_column(column: Any, name: str) -> tuple[int, np.ndarray | Labels]:
    """The kind, and labels or else numbers with NaN for gaps. Times are in seconds."""
    dtype = column.dtype if hasattr(column, "dtype") else getattr(column, "type", "")
    if str(dtype).startswith(("category", "Categorical", "Enum", "dictionary")):
        cells = column.to_pylist() if hasattr(column, "to_pylist") else list(column)
        are_codes = all(isinstance(cell, Real) or is_missing(cell) for cell in cells)
        return CODES if are_codes else TEXT, as_labels(cells, name, declared=True)
    if isinstance(column, list | tuple):
        return _from_objects(list(column), name)
    array = column if np.ma.is_masked(column) else to_array(column)
    if array.ndim != 1:
        raise ValueError(f"{name} must have one cell on each line, not the shape {array.shape}")
    if array.dtype.kind in "OUST":
        return _from_objects(array.tolist(), name)
    if array.dtype.kind == "M":
        return DATES, as_values((array - _EPOCH) / _SECOND, name)
    return NUMBERS, as_values(array / _SECOND if array.dtype.kind == "m" else array, name)


def _from_objects(cells: list[Any], name: str) -> tuple[int, np.ndarray | Labels]:
    examples = {type(cell): cell for cell in cells if not _is_gap(cell)}.values()
    kinds = {_kind_of(cell, name): cell for cell in examples}
    if len(kinds) > 1:
        mixed = " and ".join(f"{cell!r:.60}" for cell in kinds.values())
        raise ValueError(f"{name} mixes {mixed}; convert it to one type, with None for gaps")
    if TEXT in kinds:
        declared = any(isinstance(cell, (Enum, *_COLLECTIONS)) for cell in examples)
        return TEXT, as_labels(cells, name, declared=declared)
    numbers = np.fromiter(map(_as_number, cells), object, len(cells))
    return DATES if DATES in kinds else NUMBERS, as_values(numbers, name)


def _kind_of(cell: Any, name: str) -> int:
    if isinstance(cell, (str, bytes, UUID, Enum, *_COLLECTIONS)):
        return TEXT
    if isinstance(cell, dt.date | np.datetime64):
        return DATES
    if isinstance(cell, Real | Decimal | np.bool_ | dt.timedelta):
        return NUMBERS
    raise ValueError(
        f"{name} holds {type(cell).__name__} objects, such as {cell!r:.60}; "
        "convert them to numbers or strings"
    )


def _is_gap(cell: Any) -> bool:
    return not cell if isinstance(cell, str | bytes) else is_missing(cell)


def _as_number(cell: Any) -> Any:
    if _is_gap(cell):
        return None
    if isinstance(cell, dt.datetime):
        # Without a zone, timestamp() would depend on that of the computer.
        return (cell if cell.tzinfo else cell.replace(tzinfo=dt.timezone.utc)).timestamp()
    if isinstance(cell, dt.date | np.datetime64):
        return (np.datetime64(cell) - _EPOCH) / _SECOND
    return np.timedelta64(cell) / _SECOND if isinstance(cell, _DURATIONS) else cell


def as_labels(cells: list[Any], name: str, *, declared: bool = False) -> Labels:
    """Each cell is a gap, a label, or a collection of labels."""
    lines, texts = [], []
    for line, cell in enumerate(cells):
        if isinstance(cell, _COLLECTIONS):
            found = _listed_labels(cell, name)
            lines += [line] * len(found)
            texts += found
        elif not _is_gap(cell):
            lines.append(line)
            texts.append(_as_text(cell))
    return Labels(np.array(lines, np.int64), texts, declared)


def _listed_labels(cell: Any, name: str) -> list[str]:
    items = [item for item in cell if not _is_gap(item)]
    for item in items:
        is_fraction = isinstance(item, float | np.floating) and not float(item).is_integer()
        if is_fraction or isinstance(item, (dict, *_COLLECTIONS)):
            raise ValueError(
                f"{name} holds lists, which must be of labels, but one has {item!r:.60}; "
                "give each number of a vector a column of its own"
            )
    return list(dict.fromkeys(map(_as_text, items)))


def _as_text(label: Any) -> str:
    """One spelling for 7, 7.0 and "7", since a gap or a file turns one into another."""
    if isinstance(label, bytes):
        return label.decode("utf-8", "surrogateescape")
    if isinstance(label, Enum):
        return _as_text(label.value)
    is_whole = isinstance(label, float | np.floating) and float(label).is_integer()
    return str(int(label) if is_whole or isinstance(label, Integral | np.bool_) else label)

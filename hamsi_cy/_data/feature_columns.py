"""One column of a table of features: what it holds, as numbers or as labels."""

import datetime as dt
import enum
from decimal import Decimal
from numbers import Integral, Real
from typing import Any, NamedTuple
from uuid import UUID

import numpy as np

from .values import as_values, is_missing, to_array

# Model files hold these numbers. CODES are numbers that were declared to be categories.
EMPTY, NUMBERS, DATES, TEXT, CODES = range(5)
KIND_NAMES = ("only gaps", "numbers", "dates", "text", "categories")

_COLLECTIONS = (list, tuple, set, frozenset, np.ndarray)
_SECOND, _EPOCH = np.timedelta64(1, "s"), np.datetime64(0, "s")


class Labels(NamedTuple):
    """Each label, beside the line that has it. No pair is repeated."""

    lines: np.ndarray
    texts: list[str]
    declared: bool = False  # whether the column's type says that they are categories


def read_column(given: Any, name: str) -> tuple[int, np.ndarray | Labels]:
    """The kind, and labels or else float64 with NaN for gaps. Times are in seconds."""
    if _is_categorical(given):
        cells = given.to_pylist() if hasattr(given, "to_pylist") else list(given)
        are_codes = all(isinstance(cell, Real) or is_missing(cell) for cell in cells)
        return CODES if are_codes else TEXT, as_labels(cells, name)._replace(declared=True)
    if isinstance(given, list | tuple):
        return _from_cells(list(given), name)
    array = given if np.ma.is_masked(given) else to_array(given)
    if array.ndim != 1:
        raise ValueError(f"{name} must have one cell on each line, not the shape {array.shape}")
    if array.dtype.kind in "OUST":
        return _from_cells(array.tolist(), name)
    if array.dtype.kind in "mM":
        is_date = array.dtype.kind == "M"
        seconds = (array - _EPOCH if is_date else array) / _SECOND
        return DATES if is_date else NUMBERS, np.ma.filled(seconds, np.nan)
    return NUMBERS, as_values(array, name).astype(np.float64, copy=False)


def as_vectors(column: Any, name: str) -> np.ndarray | None:
    """A matrix, if each cell is a gap or as many numbers as the others, such as an embedding."""
    cells = column.to_pylist() if hasattr(column, "to_pylist") else column
    filled = (cell for cell in cells if not _is_gap(cell)) if np.iterable(cells) else iter(())
    if (first := np.asarray(next(filled, 0))).ndim != 1 or first.dtype.kind not in "biuf":
        return None
    lines = [first * np.nan if is_missing(cell) else np.asarray(cell) for cell in cells]
    if not first.size or any(e.shape != first.shape or e.dtype.kind not in "biuf" for e in lines):
        return None
    table = np.array(lines, np.float64)
    if first.dtype.kind != "f" and not (table % 1 > 0).any() and np.diff(np.sort(table)).all():
        raise ValueError(
            f"{name} holds equally long lists of integers, which could be labels or a vector; "
            "write labels as text or in sets, and a vector as floats"
        )
    return table


def _is_categorical(column: Any) -> bool:
    dtype = column.dtype if hasattr(column, "dtype") else getattr(column, "type", "")
    return str(dtype).startswith(("category", "Categorical", "Enum", "dictionary"))


def _kind_of(type_: type) -> int | None:
    if issubclass(type_, (str, bytes, UUID, enum.Enum, *_COLLECTIONS)):
        return TEXT
    if issubclass(type_, dt.date | np.datetime64):
        return DATES
    return NUMBERS if issubclass(type_, Real | Decimal | np.bool_ | dt.timedelta) else None


def _from_cells(cells: list[Any], name: str) -> tuple[int, np.ndarray | Labels]:
    by_type = {type(cell): cell for cell in cells if not _is_gap(cell)}
    examples = {_kind_of(type_): cell for type_, cell in by_type.items()}
    if None in examples:
        raise ValueError(
            f"{name} holds {type(examples[None]).__name__} objects, such as "
            f"{examples[None]!r:.60}; convert them to numbers or strings"
        )
    if len(examples) > 1:
        mixed = " and ".join(f"{cell!r:.60}" for cell in examples.values())
        raise ValueError(f"{name} mixes {mixed}; convert it to one type, with None for gaps")
    kind = next(iter(examples), None) or EMPTY
    if kind == TEXT:
        are_lists = any(issubclass(type_, (enum.Enum, *_COLLECTIONS)) for type_ in by_type)
        return kind, as_labels(cells, name)._replace(declared=are_lists)
    numbers = np.fromiter(map(_as_number, cells), object, len(cells))
    return kind, as_values(numbers, name).astype(float)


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
    if isinstance(cell, np.timedelta64):
        return cell / _SECOND
    return cell.total_seconds() if isinstance(cell, dt.timedelta) else cell


def as_labels(cells: list[Any], name: str) -> Labels:
    lines, texts = [], []
    for line, cell in enumerate(cells):
        if _is_gap(cell):
            continue
        found = _listed(cell, name) if isinstance(cell, _COLLECTIONS) else [_as_text(cell)]
        lines += [line] * len(found)
        texts += found
    return Labels(np.array(lines, np.int64), texts)


def _listed(cell: Any, name: str) -> list[str]:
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
    if isinstance(label, enum.Enum):
        return _as_text(label.value)
    is_whole = isinstance(label, float | np.floating) and float(label).is_integer()
    return str(int(label) if is_whole or isinstance(label, Integral | np.bool_) else label)

"""Columns of any library as NumPy arrays, and values as floats with NaN for what is missing."""

from collections.abc import Callable
from contextlib import suppress
from decimal import Decimal
from numbers import Real
from typing import Any
from uuid import UUID

import numpy as np


def is_missing(item: Any) -> bool:
    """Whether this is None, NaN, or a marker such as pandas' NA."""
    if isinstance(item, float | np.floating):
        return bool(np.isnan(item))
    if isinstance(item, Decimal):
        return item.is_nan()
    return item is None or type(item).__name__ in ("NAType", "NaTType", "MaskedConstant")


def to_array(given: Any) -> np.ndarray:
    """Exactly, also for the types of PyArrow and Polars that NumPy lacks."""
    if hasattr(given, "to_pylist") and hasattr(given, "null_count"):
        return _from_arrow(given)
    is_polars = type(given).__module__.startswith("polars.") and hasattr(given, "dtype")
    if is_polars and (str(given.dtype).endswith("Int128") or getattr(given.dtype, "scale", 1) == 0):
        narrow = given.cast(int, strict=False)
        fits = narrow.null_count() == given.null_count()
        return np.asarray(narrow) if fits else np.array(given.to_list(), object)
    return np.asarray(given)


def _from_arrow(column: Any) -> np.ndarray:
    kind, chunks = str(column.type), getattr(column, "chunks", [column])
    if kind.startswith("decimal") and not column.null_count:
        with suppress(ValueError):  # some are too large, or are not whole
            return to_array(column.cast("int64"))
        if column.type.scale <= 0:
            return map_distinct(column, int)
    if kind.startswith("decimal"):  # the direct cast does not always give the nearest float
        return to_array(column.cast("string").cast("float64"))
    if kind == "extension<arrow.uuid>":
        return map_distinct(column, lambda data: UUID(bytes=data))
    if kind.startswith("dictionary") or kind.endswith("string"):
        return map_distinct(column, lambda item: item)
    is_number = kind.startswith(("int", "uint")) or kind in ("float", "double")
    if column.null_count and (is_number or kind == "bool"):
        return np.asarray(column.cast("float64", safe=False))
    if not is_number or not len(column):
        return np.asarray(column)
    # PyArrow's own conversion would import pandas, which takes longer than most files do.
    dtype = np.dtype("float32" if kind == "float" else kind)
    views = (np.frombuffer(c.buffers()[1], dtype)[c.offset :][: len(c)] for c in chunks if len(c))
    return np.concatenate(list(views))


def map_distinct(column: Any, convert: Callable[[Any], Any], dtype: Any = object) -> np.ndarray:
    """An Arrow column as an array, with each distinct item converted once. A null gives None."""
    whole = column.combine_chunks() if hasattr(column, "combine_chunks") else column
    coded = getattr(whole, "storage", whole).dictionary_encode()
    distinct = np.array([*map(convert, coded.dictionary.to_pylist()), None], dtype)
    codes = coded.indices.fill_null(-1) if coded.null_count else coded.indices
    return distinct.take(to_array(codes))


def as_values(given: Any, name: str) -> np.ndarray:
    """A float32 or float64 array of the same shape. It may be ``given`` itself."""
    if isinstance(given, np.ma.MaskedArray):
        shown = ~np.ma.getmaskarray(given)
        known = as_values(np.asarray(given)[shown], name)
        values = np.full(given.shape, np.nan, known.dtype)
        values[shown] = known
        return values
    try:
        values = to_array(given)
    except ValueError as error:
        raise ValueError(f"{name} has rows of different lengths; fill the gaps with NaN") from error
    if values.dtype.kind in "OUST":
        # In a list of numbers and words, NumPy has made words of the numbers too.
        items = np.array(given, dtype=object) if isinstance(given, list) else values
        return _from_objects(items, name)
    if values.dtype.kind not in "biuf":
        raise ValueError(f"{name} must hold real numbers, not {values.dtype}")
    # What overflows becomes infinite, and is refused later as such.
    with np.errstate(over="ignore"):
        exact = np.can_cast(values.dtype, np.float32)
        return values.astype(np.float32 if exact else np.float64, copy=False)


def _from_objects(items: np.ndarray, name: str) -> np.ndarray:
    def as_float(item: Any) -> float:
        if isinstance(item, float | Real | Decimal | np.bool_):
            return float(item)
        if is_missing(item):
            return np.nan
        raise ValueError(
            f"{name} must hold numbers, with NaN where one is missing, "
            f"not {type(item).__name__} such as {item!r:.60}"
        )

    try:
        return np.fromiter(map(as_float, items.flat), np.float64, items.size).reshape(items.shape)
    except OverflowError as error:
        raise ValueError(f"{name} holds a number too large for float64; rescale it") from error


def as_weights(given: Any) -> np.ndarray:
    weights = as_values(given, "weights").astype(np.float64, copy=False)
    if weights.size and not (weights.min() >= 0 and weights.max() < np.inf):
        position = np.argmin((weights >= 0) & (weights < np.inf))
        raise ValueError(
            f"weights must be finite and not negative, but the one at position {position:,} is "
            f"{weights.flat[position]}; use 0 to leave an entry out"
        )
    return weights


def check_columns(columns: dict[str, np.ndarray]) -> None:
    """Refuse anything but vectors of one length."""
    for name, column in columns.items():
        if column.ndim != 1:
            raise ValueError(
                f"{name} must be one-dimensional, with one item an entry, "
                f"not of shape {column.shape}"
            )
    if len({len(column) for column in columns.values()}) > 1:
        lengths = ", ".join(f"{name} has {len(column):,}" for name, column in columns.items())
        raise ValueError(f"the entries' arrays must have the same length, but {lengths}")


def are_present(values: np.ndarray, weights: np.ndarray | None) -> np.ndarray:
    """A mask of the entries that count: those with a value, and a weight above 0."""
    return ~np.isnan(values) if weights is None else ~np.isnan(values) & (weights > 0)

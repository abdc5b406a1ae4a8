"""What a column looks like from its first cells: ids, amounts, times or totals.

These tests settle whether a table can be read in only one way. They never change a value.
"""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from .ids import as_integer
from .table import Column

_UNIX_SECONDS = 3e8, 2.6e9  # the years 1979 to 2052
_YEARS = 1900, 2100
_SPREADSHEET_DAYS = 30_000, 55_000  # the years 1982 to 2050
_COMPACT_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d(\d\d){0,3}(\.0+)?")
_TOTAL = re.compile(r"((grand|sub) ?)?totals?|all|summe|gesamt", re.I)
_SUMMARY = re.compile(rf"{_TOTAL.pattern}|sum|mean|average", re.I)
_MAY_SUM = re.compile(rf"{_SUMMARY.pattern}|.* total|total .*", re.I)
_SMALL = 10  # ratings and small counts stay within this, and ids soon go beyond it


def _within(numbers: np.ndarray, span: tuple[float, float], unit: float = 1) -> bool:
    return len(numbers) > 0 and span[0] * unit <= numbers.min() <= numbers.max() <= span[1] * unit


def are_whole(numbers: np.ndarray) -> bool:
    return bool(np.isfinite(numbers).all() and (numbers == np.floor(numbers)).all())


def are_distinct(items: Sequence[object]) -> bool:
    return len(set(items)) == len(items)


def are_small(column: Column) -> bool:
    return _within(column.sample, (0, _SMALL))


def could_be_ids(column: Column, gaps: float = 0) -> bool:
    """Text, or whole numbers of which at most the share ``gaps`` is missing."""
    numbers = column.sample[~np.isnan(column.sample)]
    is_full = column.head.count("") <= gaps * len(column.head)
    return column.kind != "numbers" or (is_full and are_whole(numbers))


def could_be_times(column: Column) -> bool:
    """Whether all are such as 20240115, or all are Unix times in one unit."""
    filled = [bool(text) for text in column.head]
    return unix_unit(column.sample[filled]) is not None or are_compact_dates(column)


def unix_unit(numbers: np.ndarray) -> str | None:
    """NumPy's name for the unit in which all of these could be Unix times, if there is one."""
    units = enumerate(("s", "ms", "us", "ns"))
    return next((unit for n, unit in units if _within(numbers, _UNIX_SECONDS, 1000**n)), None)


def are_compact_dates(column: Column) -> bool:
    return any(column.head) and all(map(_COMPACT_DATE.fullmatch, filter(None, column.head)))


def are_alike(columns: Sequence[Column], factor: float) -> bool:
    """Whether columns are numbers on one scale, as a matrix's are and ids and values seldom are."""
    tops = [np.nanmax(np.abs(column.sample), initial=0) for column in columns]
    tops = [top for top in tops if top > 0]
    is_even = not tops or max(tops) <= factor * min(tops)
    return is_even and all(column.kind == "numbers" for column in columns)


def other_than_amounts(column: Column) -> str | None:
    """What a column looks like, if not amounts."""
    if column.kind != "numbers":
        return column.kind
    values = column.sample[~np.isnan(column.sample)]
    if could_be_times(column) or _within(values, _SPREADSHEET_DAYS):
        return "times"
    if len(values) < 2 or not are_whole(values):
        return None
    if _within(values, _YEARS) or (_within(values, _YEARS, 100) and (values % 100 <= 12).all()):
        return "years or months"
    count, n_distinct, low, high = len(values), len(set(values)), values.min(), values.max()
    # Serial numbers fill a range, or always rise, or are large and close together.
    is_run = n_distinct == count == high - low + 1 and (count > 5 or low > _SMALL)
    is_rising = count >= 8 and (np.diff(values) > 0).all()
    is_narrow = low >= 1e5 and high < 1.5 * low and n_distinct > min(count / 2, 20)
    return "serial numbers" if is_run or is_rising or is_narrow else None


def could_be_entries(columns: Sequence[np.ndarray]) -> bool:
    """Whether the few columns of a matrix could as well be two of ids, a value and a time."""
    if not 2 <= len(columns) <= 4 or len(columns[0]) < 2:
        return False
    rows, cols, *rest = (np.asarray(column[:2000], float) for column in columns)
    if not (are_whole(rows) and are_whole(cols)) or min(rows.min(), cols.min()) < 0:
        return False
    count, n_cells = len(rows), len(set(zip(rows, cols, strict=True)))
    tops = [np.nanmax(np.abs(column), initial=1) for column in (rows, cols, *rest)]
    are_rated = bool(rest) and tops[2] <= _SMALL < min(tops[:2])
    if count <= 4:
        return are_rated
    if len(set(rows)) == len(set(cols)) == count:  # no id would recur
        return are_rated or (max(tops) > _SMALL * min(tops) and max(tops[:2]) > _SMALL)
    # Small numbers fall on the same pair by chance, and entries do not.
    is_sorted = (np.diff(rows) >= 0).all()
    is_listed = n_cells >= 0.9 * count and (count >= 10 or is_sorted)
    return bool(n_cells > 1 and (is_listed or not rest or max(tops[:2]) > _SMALL))


def refuse_totals(
    ids: np.ndarray, codes: np.ndarray, values: Any, side: str, is_wide: bool
) -> None:
    """``ids`` are those of one side, and ``codes`` has each entry's position among them.

    "all" and "total" are also words that a vocabulary may have, so the name alone is not enough.
    """
    texts = ids.tolist() if len(ids) > 1 and isinstance(ids[0], str) else []
    named = [at for at, text in enumerate(texts) if _MAY_SUM.fullmatch(text.strip(" :"))]
    if not named:
        return
    others_are_numbers = all(as_integer(text) is not None for text in np.delete(ids, named))
    for group in [*([at] for at in named[-3:]), named]:  # all of them may be subtotals
        own, text = np.isin(codes, group), texts[group[-1]]
        is_usual = (_SUMMARY if is_wide else _TOTAL).fullmatch(text.strip(" :"))
        is_last = is_usual and not text.islower() and own[own.argmax() :].all()
        adds_up = values is not None and np.isclose(2 * np.nansum(values[own]), np.nansum(values))
        if others_are_numbers or is_last or adds_up:
            raise ValueError(
                f"the {side} {text!r} seems to hold totals; remove it, or rename it if it is data"
            )

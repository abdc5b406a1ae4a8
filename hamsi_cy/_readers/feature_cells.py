"""A column of a file of features, from text to numbers, dates or labels."""

import datetime as dt
import re
import unicodedata
import warnings
from collections.abc import Callable, Collection
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from .._data.feature_columns import CODES, DATES, EMPTY, NUMBERS
from .id_column import as_integer
from .number_column import MISSING, NumberColumn

Cells = dict[int, str]  # by line

_GAPS = MISSING | {"-", "nat", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"}
_TRUTHS = {"true": "1", "false": "0"}
_SIGNS = "$€£¥% \u00a0"
_NEGATIVE = re.compile(r"\(([\d.,]+)\)|([\d.,]+)-")  # as accountants write it
_SAMPLE = 50
_INFINITY = re.compile(r"[-+]?inf(inity)?", re.IGNORECASE)
_DAYS = ("%d-%b-%Y", "%d-%b-%y", "%d %b %Y", "%d %B %Y", "%b %d, %Y", "%B %d, %Y", "%Y/%m/%d")
_DAYS_IN_DIGITS = ("%Y-%m-%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%m-%d-%Y")
_TIMES = ("", " %H:%M", " %H:%M:%S")


def is_gap(text: str) -> bool:
    return text.casefold() in _GAPS


def is_quantity(text: str) -> bool:
    """Whether this could be a number or a date."""
    return _parsed({0: text}, "", "") is not None or bool(_readings([text]))


def parse_column(
    cells: Cells, name: str, delimiter: str, kind: int | None = None, known: Collection[str] = ()
) -> Any:
    """``kind`` and ``known``, the labels, are given if a model has seen the column before."""
    if kind == EMPTY:
        return np.full(len(cells), np.nan)
    if kind in (None, NUMBERS) and (numbers := _numbers(cells, name, delimiter)) is not None:
        return numbers
    if kind in (None, DATES) and (dates := _dates(cells, name)) is not None:
        return dates
    if kind in (NUMBERS, DATES):
        raise _other_kind(cells, name, delimiter, kind)
    if kind is None:
        _warn_if_mostly_quantities(cells, name)
    splits = delimiter != "|" and not any("|" in label for label in known)
    labels = partial(_labels, known=set(known), are_codes=kind == CODES)
    return [labels(text.split("|") if splits else [text]) for text in cells.values()]


def _warn_if_mostly_quantities(cells: Cells, name: str) -> None:
    lines = {text: line for line, text in cells.items() if not is_gap(text)}
    sample = list(lines)[:_SAMPLE]
    # Codes, such as those of post offices, have one length.
    if len(set(map(len, lines))) == 1 or 4 * sum(map(is_quantity, sample)) < 3 * len(sample):
        return
    if odd := next((text for text in lines if not is_quantity(text)), None):
        warnings.warn(
            f"{name} is mostly numbers or dates, but is read as categories since line "
            f"{lines[odd]} has {odd!r:.60}; if that is a mistake, correct it or leave it empty",
            stacklevel=2,
        )


def _other_kind(cells: Cells, name: str, delimiter: str, kind: int) -> ValueError:
    def fits(text: str) -> bool:
        return bool(_readings([text]) if kind == DATES else _parsed({0: text}, name, delimiter))

    wanted = "dates" if kind == DATES else "numbers"
    for line, text in cells.items():
        if not is_gap(text) and not fits(text):
            return ValueError(
                f"line {line}: {name} has {text!r:.60}, but it held {wanted} when the model was "
                "fitted; correct it or leave it empty"
            )
    return ValueError(f"{name} has {wanted} in several forms; write them all in one")


def _labels(texts: list[str], known: set[str], are_codes: bool) -> list[Any]:
    # Among words, "none" is an answer.
    labels = [t for t in map(str.strip, texts) if t in known or t == "none" or not is_gap(t)]
    if not are_codes:
        return labels
    labels = [_TRUTHS.get(label.casefold(), label) for label in labels]
    return [label if (code := as_integer(label)) is None else code for label in labels]


def _parsed(cells: Cells, name: str, delimiter: str) -> NumberColumn | None:
    pieces = [_plain(text).encode() for text in cells.values()]
    bounds = np.cumsum([0, *map(len, pieces)], dtype=np.int32)
    fields = np.stack([bounds[:-1], bounds[1:], np.zeros_like(bounds[1:])], axis=1)
    column = NumberColumn(name, None, point_may_group=delimiter == ";")
    try:
        column.add(b"".join(pieces) + b"\n", fields, np.array(list(cells)))
    except ValueError:
        return None
    return column


def _plain(text: str) -> str:
    if is_gap(text):
        return ""
    text = unicodedata.normalize("NFKC", text.strip(_SIGNS) or text)
    negative = _NEGATIVE.fullmatch(text)
    return f"-{negative[1] or negative[2]}" if negative else _TRUTHS.get(text.casefold(), text)


def _numbers(cells: Cells, name: str, delimiter: str) -> np.ndarray | None:
    finite = {line: text for line, text in cells.items() if not _INFINITY.fullmatch(text)}
    column = _parsed(finite, name, delimiter)
    if column is None:
        return None
    if len(finite) < len(cells):
        line = min(cells.keys() - finite.keys())
        raise ValueError(f"line {line}: {name} holds infinity; put a number or leave it empty")
    try:
        return column.finish()
    except ValueError as error:
        fault = str(error).rpartition(";")[0]
        raise ValueError(
            f"{fault}; write numbers with a decimal point and no mark between thousands, "
            "in a file delimited by commas or tabs"
        ) from None


def _dates(cells: Cells, name: str) -> np.ndarray | None:
    texts = [text for text in dict.fromkeys(cells.values()) if not is_gap(text)]
    readings = _readings(texts)
    if not readings:
        return None
    for text, first, last in zip(texts, readings[0], readings[-1], strict=True):
        if first != last:
            line = next(line for line in cells if cells[line] == text)
            raise ValueError(
                f"line {line}: {text!r} in {name} could have the day or the month first; "
                "write dates as 1995-12-31"
            )
    moments = dict(zip(texts, readings[0], strict=True))
    return np.array(list(map(moments.get, cells.values())), "datetime64[us]")


def _readings(texts: list[str]) -> list[list[dt.datetime]]:
    """The dates, in each form that fits them all."""
    if not all(re.search(r"\d[-/., ].*\d", text) for text in texts):
        return []
    with suppress(ValueError, OverflowError):
        return [list(map(_iso, texts))]
    readings = []
    for day in _DAYS + _DAYS_IN_DIGITS:
        with suppress(ValueError):
            readings.append(list(map(_reader(day), texts)))
    return readings


def _iso(text: str) -> dt.datetime:
    moment = dt.datetime.fromisoformat(re.sub(r"Z$| UTC$", "+00:00", text))
    return moment.replace(tzinfo=None) - (moment.utcoffset() or dt.timedelta())


def _reader(day: str) -> Callable[[str], dt.datetime]:
    return lambda text: dt.datetime.strptime(text, day + _TIMES[min(text.count(":"), 2)])

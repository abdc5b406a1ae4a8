"""Columns of text as ids, numbers and times. PyArrow and the standard library do the parsing."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta, timezone
from functools import partial
from typing import Any

import numpy as np

from .._spelling import Option
from .ids import as_integer, ids_from_text
from .values import map_distinct, to_array

PADDING = " \t\r\n\u00a0\u200b\ufeff"
GAPS = ("", "na", "n/a", "#n/a", "<na>", "nan", "-nan", "nat", "null", "none", "\\n", "?")
# A spreadsheet would run such text as a formula, so the command writes an apostrophe before it.
# Text that already has such apostrophes gets one more, so that reading can always remove one.
FORMULA = re.compile(r"'*(\s*[=+\-@]|[\t\r])")

_GUARD = re.compile(rf"\A'(?={FORMULA.pattern})")
_FAULTY_ID = re.compile(r"\A\Z|[\r\n]|\A[0-9][.,][0-9]+[eE]\+[12][0-9]\Z")
_THOUSANDS = " '\u00a0\u2009\u202f\u2019"  # between groups of digits, whatever the decimal mark is
_SPELLINGS = {"\u2212": "-", r"d([-+])": r"e\1", "^true$": "1", "^false$": "0"}
_MOMENT = r"^(?P<day>.+?)(?:(?:T|,? +)(?P<clock>\d\d?:\d\d.*))?$"
_DAYS = ("%Y-%m-%d", "%d-%b-%Y", "%d-%B-%Y", "%b-%d-%Y", "%B-%d-%Y", "%d-%b-%y")
_CLOCKS = ("%H:%M:%S", "%H:%M", "%H:%M:%S.%f", "%I:%M:%S%p", "%I:%M%p")
_TIME_ADVICE = "write times as numbers, or as in 2024-01-31 15:00:00"
_TRIAL = 200  # cells that a cast is tried on first, since one that fails on many is slow


@dataclass(frozen=True, eq=False)
class Text:
    """A column of a text file: Arrow's strings, with a null for an empty field.

    Attributes:
        place: Says where in the file the cell at some position is.
        decimal: The decimal mark, if the caller has said which it is.
        point_may_group: Whether the delimiter suggests that 1.234 may mean 1234.
        guarded: Whether the command wrote the file, and put apostrophes before some ids.
    """

    cells: Any
    place: Callable[[int], str] = "position {:,}".format
    decimal: str | None = None
    point_may_group: bool = False
    guarded: bool = False

    def __len__(self) -> int:
        return len(self.cells)

    def take(self, mask: np.ndarray) -> "Text":
        cells = self.cells.filter(mask)
        return replace(self, cells=cells, place=lambda at: self.place(np.flatnonzero(mask)[at]))

    def ids(self, name: str) -> np.ndarray:
        """Integers if that loses nothing, and else text."""
        if not self.cells.null_count:
            ids = _cast(self.cells, "int32")
            if ids is None:
                ids = _cast(self.cells, "int64")
            if ids is not None and _are_plain(self.cells):
                return ids
        coded = _coded(self.cells)
        texts = [(text or "").strip(PADDING) for text in coded.dictionary.to_pylist()]
        for code, text in enumerate(texts):
            if _FAULTY_ID.search(text) and as_integer(text) is None:
                place = self.place(int(np.argmax(to_array(coded.indices) == code)))
                raise ValueError(f"{place}: the id in {name} {_describe_fault(text)}")
        if self.guarded:
            texts = [_GUARD.sub("", text).strip() for text in texts]
        return ids_from_text(texts).take(to_array(coded.indices))

    def numbers(self, name: str) -> np.ndarray:
        """float64, with NaN for gaps."""
        is_plain = self.decimal == "." or (self.decimal is None and not self.point_may_group)
        numbers = _cast(self.cells, "float64") if is_plain else None
        if numbers is None:
            numbers = self._tidy_numbers(name)
        fault = "is not a finite number; correct it or leave it empty"
        self._refuse(np.isinf(numbers), name, fault)
        return numbers

    def _tidy_numbers(self, name: str) -> np.ndarray:
        """For text with padding, words for gaps, decimal commas or marks between thousands."""
        import pyarrow as pa
        import pyarrow.compute as pc

        coded = _coded(self.cells)
        codes, texts = to_array(coded.indices), pc.utf8_lower(_without_gaps(coded.dictionary))
        for spelling, usual in _SPELLINGS.items():
            texts = pc.replace_substring_regex(texts, spelling, usual)

        def lacks(pattern: str) -> np.ndarray:
            return ~to_array(pc.match_substring_regex(texts, pattern).fill_null(True))

        misfits = {mark: lacks(_number_pattern(mark)) for mark in self.decimal or ".,"}
        mark = min(misfits, key=lambda mark: misfits[mark].sum())
        choice = f"pass {Option('decimal', '.')} or {Option('decimal', ',')}"
        if misfits[mark].any():
            neither = np.logical_and.reduce(list(misfits.values()))[codes]
            self._refuse(neither, name, "is not a number; correct it or leave it empty")
            self._refuse(misfits[mark][codes], name, f"has another decimal mark; {choice}")
        if not self.decimal and not any(misfit.any() for misfit in misfits.values()):
            ambiguous = lacks("^[^,.]*$" if self.point_may_group else "^[^,]*$")[codes]
            self._refuse(ambiguous, name, f"could be thousands or a fraction; {choice}")
        texts = pc.replace_substring_regex(texts, f"[^-+e0-9{mark}]", "")
        return to_array(pc.replace_substring(texts, mark, ".").cast(pa.float64()))[codes]

    def times(self, name: str) -> np.ndarray:
        """Numbers stay numbers, and integers exact. Dates become datetime64 in UTC."""
        import pyarrow as pa
        import pyarrow.compute as pc

        texts = _without_gaps(self.cells)
        for kind in pa.int64(), pa.timestamp("us"), pa.timestamp("us", "UTC"):
            if (cast := _cast(texts, kind)) is not None:
                return cast
        if re.fullmatch(r"[-+]?\d*[.,]?\d+([eE][-+]?\d+)?", texts.drop_null()[0].as_py()):
            return self.numbers(name)
        parts, given = pc.extract_regex(texts, _MOMENT), to_array(texts.is_valid())
        days, clocks = (pc.struct_field(parts, part) for part in ("day", "clock"))
        clock = map_distinct(clocks, _read_clock, "m8[us]")
        # 01/02/2024 is read both ways, and some other date must rule one of them out.
        orders = (partial(_read_day, order) for order in ("%d-%m-%Y", "%m-%d-%Y"))
        readings = (map_distinct(days, read, "M8[us]") + clock for read in orders)
        best, other = sorted(readings, key=lambda times: np.isnat(times).sum())
        self._refuse(np.isnat(best) & given, name, f"is no date; {_TIME_ADVICE}")
        if not (np.isnat(other) & given).any():
            fault = f"could have the day or the month first; {_TIME_ADVICE}"
            self._refuse((best != other) & given, name, fault)
        return best

    def _refuse(self, faulty: np.ndarray, name: str, fault: str) -> None:
        if faulty.any():
            at = int(faulty.argmax())
            raise ValueError(f"{self.place(at)}: {self.cells[at].as_py()!r:.60} in {name} {fault}")


def _cast(cells: Any, kind: Any) -> np.ndarray | None:
    try:
        cells[:_TRIAL].cast(kind)
        return to_array(cells.cast(kind))
    except ValueError:
        return None


def _are_plain(integers: Any) -> bool:
    """Whether each begins with a digit from 1 or is a lone 0, unlike 007, +7 and 0x7."""
    for chunk in filter(len, getattr(integers, "chunks", [integers])):
        offsets, letters = chunk.buffers()[1:]
        edges = np.frombuffer(offsets, np.int32)[chunk.offset :][: len(chunk) + 1]
        low = np.flatnonzero(np.frombuffer(letters, np.uint8).take(edges[:-1]) < ord("1"))
        if (edges[low + 1] - edges[low] > 1).any():
            return False
    return True


def _coded(cells: Any) -> Any:
    coded = cells.dictionary_encode(null_encoding="encode")
    return coded.combine_chunks() if hasattr(coded, "combine_chunks") else coded


def _without_gaps(cells: Any) -> Any:
    import pyarrow as pa
    import pyarrow.compute as pc

    texts = pc.utf8_trim(cells, PADDING)
    return pc.if_else(pc.is_in(pc.ascii_lower(texts), pa.array(GAPS)), None, texts)


def _describe_fault(text: str) -> str:
    if not text:
        return "is empty; fill it in or remove the line"
    if re.search(r"[\r\n]", text):
        return "runs over several lines; check its quotes"
    return f"is {text}, a long number that was rounded; export the ids as text"


def _number_pattern(mark: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}([{_THOUSANDS}{'.,'.replace(mark, '')}]\d{{3}})+"
    return rf"^[-+]?((\d+|{grouped})([{mark}]\d*)?|[{mark}]\d+)(e[-+]?\d+)?$"


def _strptime(text: str, forms: list[str]) -> datetime | None:
    for form in forms:
        with suppress(ValueError):
            return datetime.strptime(text, form)
    return None


def _read_day(order: str, text: str) -> datetime | None:
    """With points, as in 31.01.2024, the day is always first."""
    return _strptime(re.sub("[-/., ]+", "-", text), ["%d-%m-%Y" if "." in text else order, *_DAYS])


def _read_clock(text: str) -> timedelta | None:
    """The time since midnight in UTC. A date without a time of day is at midnight."""
    text = re.sub(r"\s|UTC|GMT|(?<=\.\d{6})\d+", "", text.replace(",", ".")) or "0:00"
    zone = "%z" if re.search("[-+Z]", text) else ""
    moment = _strptime(re.sub(r"([-+]\d\d)$", r"\g<1>00", text), [form + zone for form in _CLOCKS])
    if moment is None:
        return None
    return moment - datetime(1900, 1, 1, tzinfo=timezone.utc if zone else None)

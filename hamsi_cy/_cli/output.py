"""Results go to standard output, and everything else to standard error."""

import os
import re
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any, TextIO

import numpy as np

from .._data.text import FORMULA

_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
# Spreadsheets also split at semicolons or tabs, depending on their language. Some readers
# take a line that begins with "# " for a comment.
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]|^\s|\s$|^# ')
# C0, DEL and C1, and the characters that break a line or change its direction.
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]")
LINES_AT_A_TIME = 1 << 16
FIELDS_AT_A_TIME = 1 << 18


@contextmanager
def silenced() -> Iterator[None]:
    with (
        open(os.devnull, "w", encoding="utf-8") as void,
        redirect_stdout(void),
        redirect_stderr(void),
    ):
        yield


def note(text: str) -> None:
    _print([text], sys.stderr)
    sys.stderr.flush()


def print_facts(facts: Mapping[str, object]) -> None:
    _print([f"{name}: {_as_fact(value)}" for name, value in facts.items()], sys.stdout)


def print_csv(batches: Iterable[list[str]]) -> None:
    for lines in batches:
        _print(lines, sys.stdout)


def csv_lines(ids: Sequence[np.ndarray], *values: np.ndarray) -> Iterator[list[str]]:
    """Batches of lines, each with one id from every array of ids, and one of each of values."""
    step = max(1, FIELDS_AT_A_TIME // (len(ids) + len(values)))
    for start in range(0, len(ids[0]), step):
        part = slice(start, start + step)
        fields = [
            map(str if column.dtype.kind in "iuf" else _field, column[part].tolist())
            for column in ids
        ]
        lines = zip(*fields, *(map(repr, each[part].tolist()) for each in values), strict=True)
        yield list(map(",".join, lines))


def as_text(id_: Any) -> str:
    return id_.decode("utf-8", "surrogateescape") if isinstance(id_, bytes) else str(id_)


def guarded(text: str) -> str:
    """With an apostrophe before it if a spreadsheet would run it, or take that off."""
    return "'" + text if FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def _field(id_: Any) -> str:
    text = guarded(as_text(id_))
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _as_fact(value: object) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(map(str, value))
    return f"{value:.5g}" if isinstance(value, float) else str(value)


def _print(lines: list[str], stream: TextIO) -> None:
    """A terminal would obey the control codes in an id. A program needs them as they are."""
    if stream.isatty():
        lines = [_CONTROL.sub(lambda code: ascii(code[0])[1:-1], line) for line in lines]
    print("\n".join(lines), file=stream)

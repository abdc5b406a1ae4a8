"""Results go to standard output, and everything else to standard error."""

import re
import sys
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
# Spreadsheets also split at semicolons or tabs, depending on their language.
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]|^\s|\s$')
LINES_AT_A_TIME = 1 << 16


def note(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def print_facts(facts: Mapping[str, object]) -> None:
    for name, value in facts.items():
        if isinstance(value, list | tuple):
            value = ", ".join(map(str, value))
        print(f"{name}: {value:.5g}" if isinstance(value, float) else f"{name}: {value}")


def print_lines(ids: Sequence[np.ndarray], *values: np.ndarray) -> None:
    """CSV lines, each with one id from every array of ids, and then one of each of values."""
    for start in range(0, len(values[0]), LINES_AT_A_TIME):
        part = slice(start, start + LINES_AT_A_TIME)
        fields = [
            map(str if column.dtype.kind in "iu" else _field, column[part].tolist())
            for column in ids
        ]
        lines = zip(*fields, *(map(repr, each[part].tolist()) for each in values), strict=True)
        print("\n".join(map(",".join, lines)))


def as_text(id_: Any) -> str:
    return id_.decode("utf-8", "surrogateescape") if isinstance(id_, bytes) else str(id_)


def _field(id_: Any) -> str:
    text = as_text(id_)
    if _FORMULA.match(text) and not _NUMBER.fullmatch(text):
        text = "'" + text  # or a spreadsheet would run it
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text

"""Facts and tables go to standard output or to a file. Everything else goes to standard error."""

import re
import sys
from argparse import Namespace
from collections.abc import Iterable, Iterator, Mapping
from typing import IO, Any, TextIO
from uuid import UUID

import numpy as np

from .._io.parquet import SUFFIXES
from .._model.archive import replacing
from .ids import as_text, escaped
from .overwriting import SIGNATURE

Table = Mapping[str, np.ndarray]  # each column under its heading

# Spreadsheets also split at semicolons or tabs, depending on their language. Some readers
# take a line that begins with "# " for a comment.
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]|^\s|\s$|^# ')
# C0, DEL and C1, and the characters that break a line or change its direction.
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]")
_FIELDS_AT_A_TIME = 1 << 18  # Text takes far more memory than numbers, so it is made in pieces.


def note(text: str) -> None:
    _print([text], sys.stderr)


def print_facts(facts: Mapping[str, object]) -> None:
    _print([f"{name}: {_as_fact(value)}" for name, value in facts.items()], sys.stdout)


def _as_fact(value: object) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(map(str, value))
    return f"{value:.5g}" if isinstance(value, float) else str(value)


def _print(lines: list[str], stream: TextIO) -> None:
    """A terminal would obey the control codes in an id. A program needs them as they are."""
    if stream.isatty():
        lines = [_CONTROL.sub(lambda code: ascii(code[0])[1:-1], line) for line in lines]
    print("\n".join(lines), file=stream, flush=True)


def deliver(batches: Iterable[Table], options: Namespace) -> None:
    """Print one table, which comes in batches of lines, or write it to the file that -o names."""
    if options.output is None:
        for lines in _csv_lines(batches):
            _print(lines, sys.stdout)
        return
    usual = "parquet" if options.output.lower().endswith(SUFFIXES) else "csv"
    with replacing(options.output) as file:
        write_table(batches, file, options.format or usual)


def write_table(batches: Iterable[Table], file: IO[bytes], kind: str) -> None:
    if kind == "csv":
        for lines in _csv_lines(batches):
            file.write("\n".join([*lines, ""]).encode("utf-8", "backslashreplace"))
        return
    import pyarrow as pa
    from pyarrow import parquet

    parts = list(batches)
    columns = {name: _to_arrow(np.concatenate([part[name] for part in parts])) for name in parts[0]}
    parquet.write_table(pa.table(columns, metadata={"creator": SIGNATURE}), file)


def _csv_lines(batches: Iterable[Table]) -> Iterator[list[str]]:
    for number, table in enumerate(batches):
        if number == 0:
            yield [",".join(table)]
        columns, step = list(table.values()), max(1, _FIELDS_AT_A_TIME // len(table))
        for start in range(0, len(columns[0]), step):
            fields = [_csv_fields(column[start : start + step]) for column in columns]
            yield list(map(",".join, zip(*fields, strict=True)))


def _csv_fields(column: np.ndarray) -> Iterable[str]:
    if column.dtype.kind in "iuf":
        return map(str, column.tolist())
    texts = (escaped(as_text(id_)) for id_ in column.tolist())
    return (
        '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
        for text in texts
    )


def _to_arrow(column: np.ndarray) -> Any:
    """Integers beyond 64 bits become text, and so do those among ids that are text."""
    import pyarrow as pa

    if column.dtype.kind in "iuf":
        return pa.array(column)
    ids = column.tolist()
    types = set(map(type, ids))
    if types == {UUID}:
        return pa.array([id_.bytes for id_ in ids], pa.uuid())
    if types == {bytes} or (types == {int} and -(2**63) <= min(ids) <= max(ids) < 2**63):
        return pa.array(ids)
    return pa.array(list(map(as_text, ids)))

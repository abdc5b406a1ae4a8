"""JSON lines: an object or an array for each entry."""

import io
import json
import re
from contextlib import suppress
from itertools import chain, islice
from typing import Any

import numpy as np

from .._data.options import Options
from .._data.table import HEAD, Table
from .._data.text import Text
from .._data.values import to_array
from .._spelling import Option
from .delimited import Delimited, arrow_buffer

_START = re.compile(rb"""\s*(\{\s*["'}]|\[\s*[\[{]|[\[{]\s*$|\[\s*[-0-9"].*,.*\]\s*$)""")
# A JSON number, or a string without escapes.
_CELL = r' *(?:-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][-+]?\d+)?|"[^"\\\x00-\x1f]*") *'


def json_table(data: bytes, options: Options) -> Table | None:
    """None if the text is no JSON."""
    lines = data[: 1 << 16].splitlines(keepends=True)[: options.skip_lines + 20]
    filled = [at for at, line in enumerate(lines) if at >= options.skip_lines and line.strip()]
    starts = [at for at in filled if _START.match(lines[at])]
    if options.delimiter is not None or not starts:
        return None
    if (first := starts[0]) != filled[0]:
        if 2 * len(starts) < len(filled):
            return None
        skip = Option("skip_lines", first)
        raise ValueError(f"JSON lines start on line {first + 1}, below other text; pass {skip}")
    data = data[sum(map(len, lines[:first])) :]
    head = _parse(data, first, HEAD)
    quickly = _by_arrow if isinstance(head[0], dict) else _as_csv
    return quickly(data, head) or _by_python(_parse(data, first))


def _as_csv(data: bytes, head: list[Any]) -> Table | None:
    """Arrays of numbers and plain strings are lines of CSV in brackets. None for any others."""
    import pyarrow as pa
    import pyarrow.compute as pc

    data = data.strip().replace(b"\r", b"")
    line = rf"\[{_CELL}(?:,{_CELL}){{{len(head[0]) - 1}}}\]"
    with suppress(ValueError):
        whole = pa.scalar(data, pa.large_binary())
        if not pc.match_substring_regex(whole, rf"^{line}(?:\n{line})*$").as_py():
            return None
        body = data[1:-1].replace(b"]\n[", b"\n")
        columns = Delimited(body, Options(), ",").columns(1, len(head[0]))
        are_strings = [all(type(line[at]) is str for line in head) for at in range(len(columns))]
        typed = zip(columns, are_strings, strict=True)
        return Table.of(None, [each.cells if is_string else each for each, is_string in typed])
    return None


def _by_arrow(data: bytes, head: list[Any]) -> Table | None:
    """None if a key changes its type, or has integers that are too long for PyArrow."""
    import pyarrow as pa
    from pyarrow.json import ParseOptions, read_json

    # Strings are declared, or it would make dates of some.
    texts = {key: pa.string() for line in head for key, cell in line.items() if type(cell) is str}
    with suppress(pa.ArrowException):
        parsing = ParseOptions(explicit_schema=pa.schema(texts))
        table = read_json(arrow_buffer(data), parse_options=parsing)
        floats = (to_array(column) for column in table.columns if column.type == pa.float64())
        if not any((np.abs(numbers) >= 2**53).any() for numbers in floats):
            names = list(dict.fromkeys(chain(*head, table.column_names)))
            return Table.of(names, [table[name] for name in names])
    return None


def _by_python(lines: list[Any]) -> Table:
    import pyarrow as pa

    names = list(dict.fromkeys(chain(*lines))) if isinstance(lines[0], dict) else None
    columns = (
        ([line.get(key) for line in lines] for key in names) if names else zip(*lines, strict=True)
    )
    cells: list[Any] = []
    for column in columns:
        if str in (types := set(map(type, column))) and types & {int, float}:  # as in a CSV file
            cells.append(Text(pa.array([None if cell is None else str(cell) for cell in column])))
        else:
            cells.append(np.fromiter(column, object, len(column)))
    return Table.of(names, cells)


def _parse(data: bytes, n_skipped: int, count: int | None = None) -> list[Any]:
    records: list[Any] = []
    lines = (each for each in enumerate(io.BytesIO(data), n_skipped + 1) if each[1].strip())
    for number, line in islice(lines, count):
        try:
            records.append(record := json.loads(line.decode()))
            cells = record.values() if isinstance(records[0], dict) else record[:]
            is_alike = isinstance(record, dict) or len(record) == len(records[0])
        except (ValueError, RecursionError, AttributeError, TypeError, KeyError):
            is_alike = False
        if not is_alike or all(isinstance(cell, dict | list) for cell in cells):
            raise ValueError(
                f"line {number} is not valid JSON for one entry; convert one JSON document with "
                "pandas.read_json(path).to_json(new, orient='records', lines=True)"
            )
    return records

"""Text tables in each layout: long or wide, lists, blocks, and JSON lines."""

import io
import json
import re
from dataclasses import replace
from itertools import chain, islice
from typing import Any

import numpy as np

from .._data import Entries
from .._data.looks import are_distinct
from .._data.options import Options
from .._data.roles import names_labels
from .._data.table import HEAD, NUMBER, Table
from .._data.text import Text
from .._data.values import to_array
from .._spelling import Option
from .contents import Contents, EmptyError, table_contents
from .delimited import BLANKS, Delimited, RaggedError, usual_width
from .header import find_top

_OUR_HEADERS = re.compile(r"row,col,(name,)?score|(row,col|index0(,index\d+)+),prediction(,std)?")
_JSON = re.compile(
    rb"""\s*(\{\s*["'}]|\[\s*[\[{\r\n]|\[\s*[-0-9"][^\r\n]*,[^\r\n]*\]\s*([\r\n]|\Z))"""
)
_NESTED = re.compile(r"\[.*,.*\]|[0-9]+([ ,;|] ?[0-9]+){2,}")
_EXPLODE = "give each pair a line of its own, as pandas' DataFrame.explode does"


def read_table(data: bytes, options: Options) -> Contents:
    lines = data[: 1 << 16].splitlines(keepends=True)
    starts = [at for at, line in enumerate(lines[:20]) if at >= options.skip_lines and line.strip()]
    if (
        options.delimiter is None
        and (first := next((at for at in starts if _JSON.match(lines[at])), None)) is not None
    ):
        if first != starts[0]:
            raise ValueError(
                f"JSON starts on line {first + 1}, below other text; pass {Option('skip_lines', first)}"
            )
        return table_contents(
            "JSON lines", _json_table(data[sum(map(len, lines[:first])) :], first), options
        )
    text = Delimited(data, options)
    rows = [
        [*filter(None, fields)] for _, fields in text.head if not text.is_remark(fields, 0)
    ] or [[""]]
    is_block = [len(row) == 1 and row[0].endswith(":") for row in rows]
    # A title can end in a colon too, but does not come back among the entries.
    are_blocks = is_block[0] and (rows[0][0][:-1].isdigit() or any(is_block[2:]))
    layout = options.layout or ("blocks" if are_blocks else _lists_layout(rows))
    if layout == "blocks":
        return _read_blocks(
            text, [row for row, is_one in zip(rows, is_block, strict=True) if not is_one]
        )
    if layout == "lists":
        return _read_lists(text, rows)
    top = find_top(text).certain()
    try:
        columns = text.columns(top.start, top.width)
    except RaggedError as error:
        if top.names is None:
            error.args = (
                f"{error}. For a row's id and then its columns' on each line, pass {Option('layout', 'lists')}",
            )
        raise
    if _OUR_HEADERS.fullmatch(",".join(top.names or [])):
        columns = [replace(column, guarded=True) for column in columns]
    # A delimiter at the end of each line, or a doubled one, makes a column of nothing.
    names = top.names or [""] * top.width
    kept = [
        at
        for at, each in enumerate(columns)
        if names[at]
        or each.cells.null_count < len(each)
        or options.layout == "wide"
        and not top.names
    ]
    if len(kept) < 2:
        raise ValueError(
            f"line {top.start}: expected at least 2 fields; give each entry's row and column, or pass {Option('delimiter')}"
        )
    table = Table.of(top.names and [names[at] for at in kept], [columns[at] for at in kept])
    return table_contents(f"text with {'a' if top.names else 'no'} header", table, options)


def _has_header(rows: list[list[str]]) -> bool:
    are_ids = all(row[0].isdigit() for row in rows[1:]) or names_labels(rows[0][0])
    return len(rows) > 1 and are_ids and not any(map(NUMBER.fullmatch, rows[0]))


def _lists_layout(rows: list[list[str]]) -> str | None:
    """It refuses the kinds of list that are not read, since they could pass for something else."""
    rows = rows[_has_header(rows) :]
    widths = list(map(len, rows))
    if max(widths) > 2 and all(
        re.fullmatch(r"\d+:[-+.\deE]+", f) for row in rows for f in row[1:9]
    ):
        raise ValueError(
            "each line holds index:value pairs, as in SVMlight's and LDA-C's formats; read it with "
            "sklearn.datasets.load_svmlight_file, and save the matrix with scipy.sparse.save_npz"
        )
    if len(set(widths)) > 2 and all(row[0] == str(len(row) - 1) for row in rows):
        raise ValueError(
            "each line holds a count and then as many ids; put the row's id in place of the count"
        )
    seconds = [row[1] for row in rows if len(row) == 2]
    if 4 * sum(bool(_NESTED.fullmatch(field)) for field in seconds) >= len(rows):
        if len({len(re.findall(r"\w+", field)) for field in seconds}) > 1:
            raise ValueError(
                f"the second column holds lists; {_EXPLODE}, or pass {Option('layout', 'long')} if each is one id"
            )
    is_ragged = len(set(widths)) > 2 or (len(set(widths)) > 1 and max(widths) > 5)
    if not is_ragged or max(widths) < 4 or max(map(widths.count, widths)) > 0.8 * len(widths):
        return None
    # A row of a matrix would repeat its numbers.
    are_sets = all("".join(row).isdigit() and are_distinct(row[1:]) for row in rows)
    return "lists" if are_sets and (np.diff([int(row[0]) for row in rows]) > 0).all() else None


def _read_lists(text: Delimited, rows: list[list[str]]) -> Contents:
    import pyarrow as pa

    options = text.options
    options.refuse_columns("a list of ids for each row", "layout")
    if options.needs_values:
        raise ValueError(
            f"the file holds lists of ids, and no values; pass {Option('pairs', True)}"
        )
    has_header = _has_header(rows) if options.header is None else options.header
    records = islice(text.records(width=1), int(has_header), None)
    numbers, firsts, lengths, chunks = [], [], [], []
    while batch := list(islice(records, 1 << 12)):
        lists = [[*filter(None, fields[1:])] for _, fields in batch]
        numbers += [line for line, _ in batch]
        firsts += [fields[0] for _, fields in batch]
        lengths += map(len, lists)
        chunks.append(pa.array(chain.from_iterable(lists), pa.string()))
    row_ids = Text(pa.array(firsts, pa.string()), lambda at: f"line {numbers[at]}").ids(
        "the first column"
    )
    cols = Text(
        pa.chunked_array(chunks, pa.string()), lambda at: f"line {np.repeat(numbers, lengths)[at]}"
    )
    entries = Entries(row_ids.repeat(lengths), cols.ids("a list"), row_ids=row_ids)
    return Contents(entries, "lists: each line is a row's id, and then those of its columns", True)


def _read_blocks(text: Delimited, rows: list[list[str]]) -> Contents:
    """The Netflix Prize's layout. Its headings are filled up, so that it can be read as a table."""
    import pyarrow as pa
    import pyarrow.compute as pc

    options, width = text.options, usual_width(rows or [[""]])
    options.refuse_columns("blocks of entries", "time", "layout")
    mark = text.delimiter = text.given = "," if width == 1 else text.given
    padding = b":" + (" 0" if mark == BLANKS else mark).encode() * (width - 1)
    text.data = re.sub(
        rb':("?)[,;\t| ]*(?=[\r\n]|\Z)', padding.replace(b":", rb":\1", 1), text.data
    )
    first, *others = text.columns(text.head[0][0], width)
    opens = to_array(pc.ends_with(first.cells, ":").fill_null(False))
    if not opens[0]:
        raise ValueError(f"{first.place(0)} must be a column's id and a colon, such as '1:'")

    def part(column: Text, mask: np.ndarray) -> Text:
        cells = column.cells.filter(pa.array(mask))
        return replace(column, cells=cells, place=lambda at: first.place(np.flatnonzero(mask)[at]))

    headings = part(first, opens)
    col_ids = replace(headings, cells=pc.utf8_rtrim(headings.cells, ":")).ids(
        "a block's first line"
    )
    cells = [
        part(first, ~opens),
        col_ids[opens.cumsum()[~opens] - 1],
        *(part(c, ~opens) for c in others),
    ]
    time = options.time if options.time is None or options.time is True else int(options.time) + 1
    contents = table_contents(
        "blocks", Table.of(None, cells), replace(options, layout="long", row=0, col=1, time=time)
    )
    contents.data.col_ids = col_ids
    return contents._replace(layout="blocks, each headed by a column's id", places=None)


def _json_table(data: bytes, n_skipped: int) -> Table:
    """PyArrow reads objects whose keys keep their types. Python's own parser takes the rest."""
    import pyarrow as pa
    from pyarrow.json import ParseOptions, read_json

    head = _parse_json(data, n_skipped, HEAD)
    if isinstance(head[0], dict):
        # Or PyArrow would make dates of some, and no id could be written as one.
        texts = {
            key: pa.string() for line in head for key, cell in line.items() if type(cell) is str
        }
        try:
            table = read_json(
                pa.py_buffer(data), parse_options=ParseOptions(explicit_schema=pa.schema(texts))
            )
            floats = (to_array(column) for column in table.columns if column.type == pa.float64())
            if not any((np.abs(numbers) >= 2**53).any() for numbers in floats):  # rounded ids
                names = list(dict.fromkeys(chain(*head, table.column_names)))
                return Table.of(names, [table[name] for name in names])
        except pa.ArrowException:
            pass
    lines = _parse_json(data, n_skipped, None)
    is_object = isinstance(lines[0], dict)
    keys = list(dict.fromkeys(chain(*lines))) if is_object else range(len(lines[0]))
    columns = [[line.get(key) if is_object else line[key] for line in lines] for key in keys]
    mixed = [
        {str, int} <= set(map(type, column)) or {str, float} <= set(map(type, column))
        for column in columns
    ]
    cells = [
        Text(pa.array([None if c is None else str(c) for c in column]))
        if is_mixed
        else np.fromiter(column, object, len(column))
        for column, is_mixed in zip(columns, mixed, strict=True)
    ]
    return Table.of(list(keys) if is_object else None, cells)


def _parse_json(data: bytes, n_skipped: int, count: int | None) -> list[Any]:
    records: list[Any] = []
    lines = (each for each in enumerate(io.BytesIO(data), n_skipped + 1) if each[1].strip())
    for number, line in islice(lines, count):
        try:
            record = json.loads(line)
        except (ValueError, RecursionError):
            record = None
        first = records[0] if records else record
        cells = record.values() if isinstance(record, dict) else record
        is_alike = type(record) is type(first) and (
            isinstance(first, dict) or (isinstance(first, list) and len(first) == len(record))
        )
        if not is_alike or all(isinstance(cell, dict | list) for cell in cells):
            raise ValueError(
                f"line {number} is not valid JSON for one entry, like each other line; one JSON document "
                "can be converted with pandas.read_json(path).to_json(new, orient='records', lines=True)"
            )
        records.append(record)
    if not records:
        raise EmptyError("the file has no entries")
    return records

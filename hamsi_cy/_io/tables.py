"""Delimited text in each layout: long or wide, lists, and blocks."""

import re
from dataclasses import replace
from itertools import chain, islice

import numpy as np

from .._data import Entries
from .._data.looks import are_distinct
from .._data.options import Options
from .._data.roles import names_labels
from .._data.table import NUMBER, Table
from .._data.text import Text
from .._data.values import to_array
from .._spelling import Option
from .contents import Contents, table_contents
from .delimited import Delimited, RaggedError, usual_width
from .header import find_top
from .json_lines import json_table

Rows = list[list[str]]  # the first lines' fields that are not empty

_OUR_HEADERS = re.compile(r"row,col,(name,)?score|(row,col|index0(,index\d+)+),prediction(,std)?")
_NESTED = re.compile(r"\[.*,.*\]|[0-9]+([ ,;|] ?[0-9]+){2,}")


def read_table(data: bytes, options: Options) -> Contents:
    if table := json_table(data, options):
        return table_contents("JSON lines", table, options)
    text = Delimited(data, options)
    lines = [fields for _, fields in text.head if not text.is_remark(fields, 0)] or [["#"]]
    rows = [[*filter(None, fields)] for fields in lines]
    opens = [len(row) == 1 and row[0].endswith(":") for row in rows]
    # A title can end in a colon too, but does not come back among the entries.
    are_blocks = opens[0] and (rows[0][0][:-1].isdigit() or any(opens[2:]))
    layout = options.layout or ("blocks" if are_blocks else _lists_layout(rows))
    if layout == "blocks":
        entries = [row for row, is_top in zip(rows, opens, strict=True) if not is_top]
        return _read_blocks(text, entries)
    return _read_lists(text, rows) if layout == "lists" else _read_columns(text)


def _read_columns(text: Delimited) -> Contents:
    top, options = find_top(text), text.options
    if top.is_ambiguous:
        raise ValueError(
            f"line {top.start} could be a header or data; pass {Option('header', True)} or "
            f"{Option('header', False)}, or for a title {Option('skip_lines', top.start)}"
        )
    try:
        columns = text.columns(top.start, top.width)
    except RaggedError as error:
        hint = f". If each line is a row's id and its columns', pass {Option('layout', 'lists')}"
        raise ValueError(f"{error}{'' if top.names else hint}") from None
    names = top.names or [""] * top.width
    if _OUR_HEADERS.fullmatch(",".join(names)):
        columns = [replace(column, guarded=True) for column in columns]
    # A delimiter at the end of each line, or a doubled one, makes a column of nothing.
    kept = [at for at, each in enumerate(columns) if names[at] or each.cells.null_count < len(each)]
    if options.layout == "wide" and not top.names:
        kept = list(range(top.width))
    if len(kept) < 2:
        remedy = f"give each entry's row and column, or pass {Option('delimiter')}"
        raise ValueError(f"line {top.start}: expected at least 2 fields; {remedy}")
    table = Table.of(top.names and [names[at] for at in kept], [columns[at] for at in kept])
    return table_contents(f"text with {'a' if top.names else 'no'} header", table, options)


def _has_header(rows: Rows) -> bool:
    are_ids = all(row[0].isdigit() for row in rows[1:]) or names_labels(rows[0][0])
    return len(rows) > 1 and are_ids and not any(map(NUMBER.fullmatch, rows[0]))


def _lists_layout(rows: Rows) -> str | None:
    """It refuses the kinds of list that are not read, since they could pass for something else."""
    if _has_header(rows):
        if len(rows[0]) > 2:  # a wide table, whose lines have gaps
            return None
        rows = rows[1:]
    widths, seconds = list(map(len, rows)), [row[1] for row in rows if len(row) == 2]
    if max(widths) > 2 and all(re.fullmatch(r"\d+:[-+.\deE]+", f) for r in rows for f in r[1:9]):
        raise ValueError(
            "each line holds index:value pairs, as in SVMlight's and LDA-C's formats; read it with "
            "sklearn.datasets.load_svmlight_file, and save the matrix with scipy.sparse.save_npz"
        )
    if len(set(widths)) > 2 and all(row[0] == str(len(row) - 1) for row in rows):
        raise ValueError("each line holds a count and then as many ids; put the row's id first")
    are_nested = 4 * sum(bool(_NESTED.fullmatch(field)) for field in seconds) >= len(rows)
    if are_nested and len({len(re.findall(r"\w+", field)) for field in seconds}) > 1:
        raise ValueError(
            "the second column holds lists; give each pair a line, as pandas' DataFrame.explode "
            f"does, or pass {Option('layout', 'long')} if each is one id"
        )
    is_ragged = len(set(widths)) > 2 or (len(set(widths)) > 1 and max(widths) > 5)
    if not is_ragged or max(widths) < 4 or max(map(widths.count, widths)) > 0.8 * len(widths):
        return None
    # A row of a matrix would repeat its numbers.
    are_sets = all("".join(row).isdecimal() and are_distinct(row[1:]) for row in rows)
    return "lists" if are_sets and (np.diff([int(row[0]) for row in rows]) > 0).all() else None


def _read_lists(text: Delimited, rows: Rows) -> Contents:
    import pyarrow as pa

    (options := text.options).refuse_columns("a list of ids for each row", "layout")
    if options.needs_values:
        raise ValueError(f"the file holds lists, and no values; pass {Option('pairs', True)}")
    has_header = _has_header(rows) if options.header is None else options.header
    records = islice(text.records(width=1), int(has_header), None)
    owners, chunks = [], []
    while batch := list(islice(records, 1 << 12)):
        lists = [[*filter(None, fields[1:])] for _, fields in batch]
        owners += [(n, fields[0], len(ids)) for (n, fields), ids in zip(batch, lists, strict=True)]
        chunks.append(pa.array(chain.from_iterable(lists), pa.string()))
    lines, firsts, lengths = zip(*owners, strict=True) if owners else ((), (), ())
    labels = Text(pa.array(firsts, pa.string()), lambda at: f"line {lines[at]}")
    row_ids, cols = labels.ids("the first column"), Text(pa.chunked_array(chunks, pa.string()))
    entries = Entries(row_ids.repeat(lengths), cols.ids("a list"), row_ids=row_ids)
    return Contents(entries, "lists: each line is a row's id, and then those of its columns", True)


def _read_blocks(text: Delimited, rows: Rows) -> Contents:
    """The Netflix Prize's layout. Its headings are filled up, so that it reads as a table."""
    import pyarrow.compute as pc

    (options := text.options).refuse_columns("blocks of entries", "time", "layout")
    width = usual_width(rows or [[""]])
    padding = f"{text.delimiter}:".encode() * (width - 1)
    text.data = re.sub(rb':("?)[,;\t| ]*(?=[\r\n]|\Z)', rb":\g<1>" + padding, text.data)
    first, *others = columns = text.columns(text.head[0][0], width)
    # A line that has a colon after its id, but also a value, is an entry.
    ends = (pc.ends_with(each.cells, ":").fill_null(False) for each in (first, columns[-1]))
    opens = to_array(pc.and_(*ends))
    if not opens[0]:
        raise ValueError(f"{first.place(0)} must be a column's id and a colon, such as '1:'")
    headings = replace(first, cells=pc.utf8_rtrim(first.cells, ":")).take(opens)
    col_ids = headings.ids("a block's first line")
    row, *rest = (column.take(~opens) for column in (first, *others))
    table = Table.of(None, [row, col_ids[opens.cumsum()[~opens] - 1], *rest])
    time = options.time + 1 if type(options.time) is int else options.time
    contents = table_contents("", table, replace(options, layout="long", row=0, col=1, time=time))
    contents.data.col_ids = col_ids
    return Contents(contents.data, "blocks, each headed by a column's id", contents.are_pairs)

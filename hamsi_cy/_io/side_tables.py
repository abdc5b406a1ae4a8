"""Tables with a line for each id: its name, such as a film's title, or its features."""

import os
import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from .._data.encoding import Encoder
from .._data.feature_columns import CODES, DATES, EMPTY, NUMBERS
from .._data.ids import as_integer, ids_from_text
from .._data.long import find_column
from .._data.looks import are_distinct
from .._data.options import Options
from .._data.roles import names_id, names_index, role_of
from .._data.table import Column, Table
from .._data.text import GAPS, Text
from .._spelling import Option
from .delimited import BLANKS, Delimited
from .files import format_of, naming, read_text, unpacked
from .header import find_top

_GAPS = {*GAPS, "-", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"} - {"none"}


def _read_table(
    path: str, encoding: str | None, decimal: str | None = None, *, of_names: bool = False
) -> Table:
    """Lines may be short. The last field of a table of names may have delimiters in it."""
    import pyarrow as pa

    with open(os.path.expanduser(path), "rb") as stream:
        if format_of(file := unpacked(stream)) != "text":
            raise ValueError("this is not a text table; unpack it, or save it as CSV")
        text = Delimited(read_text(file, encoding), Options())
    top = find_top(text)
    width = 2 if of_names and text.delimiter == BLANKS and not top.names else top.width
    records = list(text.records(top.start, width))
    if not records or width < 2:
        raise ValueError(
            f"each line below any header needs an id and then {'a name' if of_names else 'its features'}"
        )
    for line, fields in records:
        if of_names and (width == 2 or text.delimiter not in ",;"):
            fields[width - 1 :] = [text.given.join(filter(None, fields[width - 1 :]))]
        if any(fields[width:]):
            raise ValueError(
                f"line {line}: expected {width} fields, found {len(fields)}; quote text that has delimiters"
            )
        if any(field.partition("\n")[2].count(text.delimiter) >= width - 1 for field in fields):
            raise ValueError(f"line {line}: a field runs over several lines; check its quotes")
    cells = (
        [fields[at] or None if at < len(fields) else None for _, fields in records]
        for at in range(width)
    )
    texts = [
        Text(
            pa.array(each, pa.string()),
            lambda at: f"line {records[at][0]}",
            decimal,
            text.delimiter == ";",
        )
        for each in cells
    ]
    return Table.of(top.names, texts)


def _texts(column: Column) -> list[str]:
    return [text or "" for text in column.cells.cells.to_pylist()]


def _id_column(table: Table, other: int = -1) -> int:
    """The first, unless it only numbers the lines, or repeats, and another is headed as ids."""
    places = [at for at in range(len(table.columns)) if at != other]
    headed = [
        at for at in places if names_id(table.name(at)) or role_of(table.name(at)) in ("row", "col")
    ]
    is_index = names_index(table.name(places[0])) and bool(headed) and headed[0] == places[0] + 1
    return (
        headed[0]
        if headed and (is_index or not are_distinct(_texts(table.columns[places[0]])))
        else places[0]
    )


def read_names(
    path: str, encoding: str | None = None, column: str | int | None = None
) -> dict[str, str]:
    """Each line's name under its id: from ``column``, one headed as a title or a name, or the first words."""
    with naming(path):
        table = _read_table(path, encoding, of_names=True)
        headings = [str(name).casefold() for name in table.names or []]
        own = re.sub(r"[ _.-]?id$", "", headings[0]) if headings else ""
        patterns = (
            f"({re.escape(own)})?[ _.-]?title",
            f"({re.escape(own)})?[ _.-]?name|label",
            ".*(title|name)",
        )
        found = [
            at
            for p in patterns
            for at in [*range(1, len(headings)), 0][: len(headings)]
            if re.fullmatch(p, headings[at])
        ]
        found += [
            at
            for at, each in enumerate(table.columns)
            if at and (each.kind == "words" or len(table.columns) == 2)
        ]
        if column is None and not found:
            raise ValueError(
                f"no column after the ids has words; choose the names with {Option('name_column')}"
            )
        at = found[0] if column is None else find_column(table, "name_column", column)
        keys = _texts(table.columns[_id_column(table, at)])
        lines = [
            (line, name)
            for line, name in enumerate(_texts(table.columns[at]))
            if name and keys[line]
        ]
        names: dict[str, str] = {}
        for key, (line, name) in zip(
            ids_from_text([keys[line] for line, _ in lines]), lines, strict=True
        ):
            if names.setdefault(str(key), name := name.replace("\n", " ")) != name:
                raise ValueError(
                    f"{table.columns[at].cells.place(line)}: the id {str(key)!r:.60} has two names, "
                    f"{names[str(key)]!r:.60} and {name!r:.60}; each id must have one"
                )
        return names


def read_feature_file(
    path: str, encoding: str | None = None, like: Encoder | None = None, decimal: str | None = None
) -> tuple[np.ndarray, dict[int | str, Any]]:
    """The ids as text, and the other columns under their headings, or else under 1, 2, ...

    With ``like``, the columns are that encoder's, in its order and of its kinds.
    """
    with naming(path):
        table = _read_table(path, encoding, decimal)
        key = _id_column(table) if names_index(table.name(0)) else 0
        if "" in (ids := _texts(table.columns[key])):
            raise ValueError(
                f"{table.columns[key].cells.place(ids.index(''))}: the id is empty; fill it in or remove the line"
            )
        places = [
            at
            for at in range(key + 1, len(table.columns))
            if not table.names or table.name(at) or any(_texts(table.columns[at]))
        ]
        if len(columns := {table.key(at): table.columns[at] for at in places}) < len(places):
            raise ValueError(f"two columns have the same heading; {table.listed()}")
        if like is None:
            return np.array(ids, object), {
                name: _feature(column) for name, column in columns.items()
            }
        names = like.names or range(1, len(like.kinds) + 1)
        by_name = table.names and any(isinstance(name, str) for name in names)
        found = (
            [columns.get(name) or columns.get(str(name)) for name in names]
            if by_name
            else list(columns.values())
        )
        if None in found or len(found) != len(names):
            raise ValueError(
                f"the model was fitted with the columns {list(names)!r:.300} after the ids, but {table.listed()}"
            )
        kinds = [(kind, like.labels.get(at, ())) for at, kind in enumerate(like.kinds.tolist())]
        return np.array(ids, object), {
            name: _feature(column, *kind)
            for name, column, kind in zip(names, found, kinds, strict=True)
        }  # type: ignore[arg-type]


def _feature(column: Column, kind: int | None = None, known: Collection[str] = ()) -> Any:
    """Numbers or dates if all its cells are, and else labels. A model may have settled ``kind``."""
    import pyarrow as pa

    texts = [
        text if text in known or text.casefold() not in _GAPS else "" for text in _texts(column)
    ]
    if kind == EMPTY:
        return np.full(len(texts), np.nan)
    plain = replace(
        column.cells, cells=pa.array([text.strip("$€£¥% ") or None for text in texts], pa.string())
    )
    whole = Column(plain, column.name)
    if kind in (NUMBERS, DATES) or (kind is None and whole.kind != "words"):
        read = (
            whole.times
            if kind == DATES or (kind is None and whole.kind == "dates")
            else whole.numbers
        )
        # Whether other words are codes or a mistake is for the encoder to say.
        is_mixed = (
            kind is None
            and any(re.search("[a-df-z]", text, re.I) for text in texts)
            and whole.kind == "numbers"
        )
        with suppress(ValueError) if is_mixed else suppress():
            return read()
    if kind == CODES:
        return [
            number if (number := as_integer(text)) is not None else text or None for text in texts
        ]
    if any("|" in text for text in texts) and not any("|" in label for label in known):
        return [[label.strip() for label in text.split("|")] for text in texts]
    return texts

"""Tables with a line for each id: its name, such as a film's title, or its features."""

import os
import re
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from .._data.feature_encoding import Encoder
from .._data.feature_table import CODES, DATES, EMPTY, NUMBERS
from .._data.ids import as_integer, ids_from_text
from .._data.long import find_column
from .._data.looks import are_distinct
from .._data.options import Options
from .._data.roles import names_id, names_index, role_of
from .._data.table import NUMBER, Column, Table
from .._data.text import GAPS
from .._spelling import Option
from .delimited import BLANKS, Delimited
from .files import format_of, naming, read_text, unpacked
from .header import Top, find_top

_ESCAPED_QUOTE = re.compile(rb'\\"(?![\r\n]|[,;|\t]\S)')  # as in Book-Crossing's titles
_GAPS = {*GAPS, "-", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"}


def _text_of(path: str, encoding: str | None) -> bytes:
    with open(os.path.expanduser(path), "rb") as stream:
        if format_of(file := unpacked(stream)) != "text":
            raise ValueError("this is not a text table; unpack it, or save it as CSV")
        return read_text(file, encoding)


def _read_table(text: Delimited, top: Top, what: str) -> tuple[Table, str | None]:
    """The table, and a message if a line had too many fields. Those are joined to its last."""
    import pyarrow as pa

    width, records, excess = top.width, list(text.records(top.start, top.width)), None
    if not records or width < 2:
        raise ValueError(f"each line below any header needs an id and then {what}")
    for line, fields in records:
        if any(fields[width:]):
            excess = excess or f"line {line}: expected {width} fields, found {len(fields)}"
            fields[width - 1] = f"{text.written} ".join(filter(None, fields[width - 1 :]))
        if any(field.partition("\n")[2].count(text.written) >= width - 1 for field in fields):
            raise ValueError(f"line {line}: a field runs over several lines; check its quotes")
        fields += [""] * width
    columns = (pa.array([fields[at] for _, fields in records]) for at in range(width))
    cells = [text.as_text(column, lambda at: f"line {records[at][0]}") for column in columns]
    return Table.of(top.names, cells), excess


def _texts(column: Column) -> list[str]:
    return column.cells.cells.to_pylist()


def _id_column(table: Table, other: int = -1) -> int:
    """One headed "id", or else the first, unless that is no key and another is headed as ids."""
    names = {at: table.name(at) for at in range(len(table.columns)) if at != other}
    headed = [at for at, name in names.items() if names_id(name) or role_of(name) in ("row", "col")]
    first = next((at for at in headed if names[at].casefold() == "id"), min(names))
    is_index = names_index(names[first]) and headed[:1] == [first + 1]
    is_dated = table.columns[first].kind == "dates"
    is_key = not (is_index or is_dated) and are_distinct(_texts(table.columns[first]))
    return first if is_key or not headed else headed[0]


def _name_column(table: Table) -> int:
    """One headed "title" before "name", and that before "author_name"; else the first of words."""
    headings = [str(name).casefold() for name in table.names or []]
    own = re.escape(re.sub(r"[ _.-]?id$", "", "".join(headings[:1])))
    for pattern in f"({own})?[ _.-]?title", f"({own})?[ _.-]?name|label", ".*(title|name)":
        if found := [at for at, heading in enumerate(headings) if re.fullmatch(pattern, heading)]:
            return next(filter(None, found), 0)
    words = [at for at, column in enumerate(table.columns) if at and column.kind == "words"]
    if not words and len(table.columns) > 2:
        raise ValueError(f"no column after the ids has words; choose with {Option('name_column')}")
    return words[0] if words else 1


def read_names(path: str, encoding: str | None = None, column: Any = None) -> dict[str, str]:
    """Each line's name, under its id as text."""
    with naming(path):
        data = _ESCAPED_QUOTE.sub(b'""', _text_of(path, encoding))
        text = Delimited(data, Options())
        if data.startswith(b'"') and 1 < len(text.head[0][1]) == len(text.head[-1][1]) - 1:
            raise ValueError("the header lacks a field; in R, write it with row.names=FALSE")
        if text.delimiter == BLANKS or sum(len(f) == 1 for _, f in text.head) > len(text.head) / 2:
            text = Delimited(re.sub(rb"(?m)^[ \t]*(\S+)[ \t]+", rb"\1\t", data), Options(), "\t")
        table, excess = _read_table(text, find_top(text), "a name")
        at = _name_column(table) if column is None else find_column(table, "name_column", column)
        if excess and at < len(table.columns) - 1:
            raise ValueError(excess)
        keys, texts = _texts(table.columns[_id_column(table, at)]), _texts(table.columns[at])
        lines = [line for line, key in enumerate(keys) if key and texts[line]]
        names: dict[str, str] = {}
        for key, line in zip(map(str, ids_from_text([keys[n] for n in lines])), lines, strict=True):
            name = texts[line].replace("\n", " ")
            if names.setdefault(key, name) != name:
                raise ValueError(
                    f"{table.columns[at].cells.place(line)}: the id {key!r:.60} has two names, "
                    f"{names[key]!r:.60} and {name!r:.60}; each id must have one"
                )
        return names


def read_feature_file(
    path: str, encoding: str | None = None, like: Encoder | None = None, decimal: str | None = None
) -> tuple[np.ndarray, dict[Any, Any]]:
    """The ids as text, and the other columns under their headings, or else under 1, 2, ...

    With ``like``, the columns are that encoder's, in its order and of its kinds.
    """
    with naming(path):
        text = Delimited(_text_of(path, encoding), Options(decimal=decimal))
        top = find_top(text)
        table, excess = _read_table(text, top, "its features")
        if excess or top.is_ambiguous:
            raise ValueError(excess or f"line {top.start} may be a header; head the ids 'id'")
        key = _id_column(table)
        ids = _texts(table.columns[key])
        if "" in ids:
            raise ValueError(f"{table.columns[key].cells.place(ids.index(''))}: the id is empty")
        places = range(1 if names_index(table.name(0)) else 0, len(table.columns))
        is_used = [not table.names or any(column.head) for column in table.columns]
        kept = [at for at in places if at != key and (table.name(at) or is_used[at])]
        columns: dict[Any, Any] = {table.key(at): table.columns[at] for at in kept}
        if len(columns) < len(kept):
            raise ValueError(f"two columns have the same heading; {table.listed()}")
        if like is None:
            return np.array(ids, object), {name: _feature(each) for name, each in columns.items()}
        names = like.names or range(1, (like.full_width or len(like.kinds)) + 1)
        found = list(columns.values())
        if table.names and any(isinstance(name, str) for name in like.names or ()):
            found = [columns.get(name) or columns.get(str(name)) for name in names]
        if None in found or len(found) != len(names):
            listed = f"{[*names[:100]]!r:.300}"
            raise ValueError(f"the model has the features {listed}, but {table.listed()}")
        kinds = np.resize(like.kinds, len(found))  # those of a narrowed matrix are all the same
        read = [_feature(c, kinds[at], like.labels.get(at, ())) for at, c in enumerate(found)]
        return np.array(ids, object), dict(zip(names, read, strict=True))


def _feature(column: Column, kind: int | None = None, known: Collection[str] = ()) -> Any:
    """Numbers or dates if its cells are, and else labels. A model may have settled ``kind``."""
    import pyarrow as pa

    texts = ["" if text.casefold() in _GAPS else text for text in _texts(column)]
    plain = [re.sub(r"^\((.*)\)$", r"-\1", text).strip("$€£¥% ") or None for text in texts]
    whole = Column(replace(column.cells, cells=pa.array(plain, pa.string())), column.name)
    if kind == EMPTY:
        return np.full(len(texts), np.nan)
    if kind == DATES or (kind is None and whole.kind == "dates"):
        return whole.times()
    if kind == NUMBERS or (kind is None and all(map(NUMBER.fullmatch, filter(None, plain)))):
        return whole.numbers()
    # Among words, "none" is a label like any other, and so is one that the model knows.
    texts = [
        t if t in known or t == "none" or t.casefold() not in _GAPS else "" for t in _texts(column)
    ]
    if kind == CODES:
        codes = zip(texts, map(as_integer, texts), strict=True)
        return [(text or None) if code is None else code for text, code in codes]
    if any("|" in text for text in texts) and not any("|" in label for label in known):
        return [[label.strip() for label in text.split("|")] for text in texts]
    return texts

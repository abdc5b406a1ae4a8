"""A table in Parquet: one file, or a folder of parts that may be partitioned as Hive does it."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from importlib.util import find_spec
from itertools import groupby
from operator import itemgetter
from typing import Any
from urllib.parse import unquote

import numpy as np

from .._data.long import named_columns
from .._data.options import Options
from .._data.table import Table, frame_table
from .._data.text import Text
from .._runtime import require_memory
from .._spelling import Option
from .contents import Contents, EmptyError, table_contents
from .files import Folder, library_errors, naming

SUFFIXES = (".parquet", ".parq", ".pq")
_HIDDEN = re.compile(r"(^|/)[_.][^=/]*(/|$)")
_NOTES = re.compile(r"(?i)(^|/)(readme|licen[sc]e)[^/]*$|\.(md|json|crc|avro)$|\$folder\$$")
# These keep the parts of earlier versions, and only a log says which of them still count.
_VERSIONED = re.compile(r"(^|/)(_delta_log/|\.hoodie|metadata/[^/]*\.metadata\.json$)")
_SPLIT = re.compile(r"(?<![a-z=])(train|test|val|dev)(ing|id|idation)?(?![a-z])")


def find_parts(folder: Folder) -> list[str]:
    """The files of data in the order of their numbers, or none if they are train and test sets."""
    if any(map(_VERSIONED.search, folder)):
        raise ValueError(
            "this is a Delta Lake, Iceberg or Hudi table, whose parts may include deleted rows; "
            "export it as plain Parquet"
        )
    paths = [path for path in folder if not (_HIDDEN.search(path) or _NOTES.search(path))]
    if len({match[1] for path in paths if (match := _SPLIT.search(path.lower()))}) > 1:
        return []
    return sorted(paths, key=lambda path: re.sub(r"\d+", lambda digits: digits[0].zfill(20), path))


def take_share(items: list[Any], sizes: list[int], index: int, n_shares: int) -> list[Any]:
    """Cut the items into ``n_shares`` runs of nearly equal size, and give one of those."""
    middles = np.cumsum(sizes) - np.divide(sizes, 2)
    owners = np.minimum(middles * n_shares // max(sum(sizes), 1), n_shares - 1)
    return [item for item, owner in zip(items, owners, strict=True) if owner == index]


@contextmanager
def _opened(folder: Folder, path: str) -> Iterator[Any]:
    from pyarrow.parquet import ParquetFile

    named = naming(repr(path)) if path else nullcontext()
    with folder[path]() as file, named, library_errors("the Parquet file"):
        yield ParquetFile(file, pre_buffer=False)


def read_parquet(folder: Folder, paths: list[str], options: Options) -> Contents:
    kind = f"Parquet in {len(paths):,} parts" if len(paths) > 1 else "Parquet"
    try:
        table, keys = _read_parts(folder, paths, options)
    except ValueError as error:
        # PyArrow lacks the 128-bit integers of Polars, so what wrote them has to read them.
        is_whole = len(paths) == options.share[1] == 1 and find_spec("polars")
        if not isinstance(error.__cause__, NotImplementedError) or not is_whole:
            raise
        import polars

        with folder[paths[0]]() as file, library_errors("the Parquet file"):
            file.seek(0)
            table, keys = frame_table(polars.read_parquet(file)), []
    contents = table_contents(kind, table, options)
    if contents.is_guessed and any(name in keys for _, name in contents.places):
        raise ValueError(
            f"a partition's key has lost its place among the columns {table.names!r:.500}; choose "
            f"with {Option('row')}, {Option('col')} and {Option('value')}"
        )
    return contents


def _read_parts(folder: Folder, paths: list[str], options: Options) -> tuple[Table, list[str]]:
    """The table, and which of its columns come from the names of folders, as in user=7."""
    import pyarrow as pa

    groups: list[tuple[str, int, int]] = []
    types: dict[str, Any] = {}
    for path in paths:
        with _opened(folder, path) as file:
            counts = [file.metadata.row_group(at).num_rows for at in range(file.num_row_groups)]
            groups += [(path, at, count) for at, count in enumerate(counts) if count]
            types |= {field.name: field.type for field in file.schema_arrow if any(counts)}
    groups = take_share(groups, [count for *_, count in groups], *options.share)
    if not groups:
        raise EmptyError("the file has no entries")
    keys = list(dict.fromkeys(key for path in paths for key in _keys(path) if key not in types))
    needed, count = _needed([*types, *keys], types, options), sum(size for *_, size in groups)
    require_memory(16 * len(needed) * count, f"the file's {count:,} entries")
    parts = []
    for path, own in groupby(groups, itemgetter(0)):
        with _opened(folder, path) as file:
            stored = [name for name in file.schema_arrow.names if name in needed]
            part = file.read_row_groups([at for _, at, _ in own], stored, use_threads=False)
            part.validate(full=True)
        for name in sorted(needed - set(stored)):
            if name not in (texts := _keys(path)):
                raise ValueError(f"{path!r} lacks the column {name!r:.60} that other parts have")
            text = None if texts[name] == "__HIVE_DEFAULT_PARTITION__" else texts[name]
            part = part.append_column(name, pa.repeat(pa.scalar(text, pa.string()), len(part)))
        parts.append(part)
    with library_errors("the set of parts"):
        table = frame_table(pa.concat_tables(parts, promote_options="permissive"))
    for name, column in zip(table.names or [], table.columns, strict=True):
        column.cells = Text(column.cells) if name in keys else column.cells  # a path has no types
    return table, keys


def _keys(path: str) -> dict[str, str]:
    return {unquote(key): unquote(text) for key, text in re.findall("([^/=]*)=([^/]*)/", path)}


def _needed(names: list[str], types: dict[str, Any], options: Options) -> set[str]:
    """If the names settle every role, other text, such as that of reviews, is not read."""
    by_name = options.layout != "wide" and all(isinstance(k, str) for k in options.columns.values())
    places = named_columns(Table(names, []), options) if by_name and len(names) <= 200 else {}
    roles = {"row", "col", "value"} if options.wants_values else {"row", "col"}
    if not roles <= set(places):
        return set(names)
    texts = {name for name, kind in types.items() if re.search("string|binary|list", str(kind))}
    return set(names) - texts | {names[at] for at in places.values()}

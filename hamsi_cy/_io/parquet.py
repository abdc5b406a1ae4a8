"""A table in Parquet: one file, or a folder of parts that may be partitioned as Hive does it."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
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

_BOOKKEEPING = re.compile(
    r"(?i)(^|/)([_.][^=/]*(/|$)|(readme|licen[sc]e)[^/]*$)|\.(md|json|crc|avro)$|\$folder\$$"
)
# These keep the parts of earlier versions, and only a log says which of them still count.
_VERSIONED = re.compile(r"(^|/)(_delta_log/|\.hoodie|metadata/[^/]*\.metadata\.json$)")
_SPLIT = re.compile(r"(?<![a-z=])(train|test|val|dev)(ing|id|idation)?(?![a-z])")


def find_parts(folder: Folder) -> list[str]:
    """The files of data, in the order of their numbers. Those to train and to test on are no parts."""
    if any(map(_VERSIONED.search, folder)):
        raise ValueError(
            "this is a Delta Lake, Iceberg or Hudi table, whose parts may include deleted rows; "
            "export it as plain Parquet"
        )
    paths = [path for path in folder if not _BOOKKEEPING.search(path)]
    if len({match[1] for path in paths if (match := _SPLIT.search(path.lower()))}) > 1:
        return []
    return sorted(paths, key=lambda path: re.sub(r"\d+", lambda digits: digits[0].zfill(20), path))


def take_share(items: list[Any], sizes: list[int], index: int, n_shares: int) -> list[Any]:
    """One of some runs of nearly equal size."""
    middles = np.cumsum(sizes) - np.divide(sizes, 2)
    owners = np.minimum(middles * n_shares // max(sum(sizes), 1), n_shares - 1)
    return [item for item, owner in zip(items, owners, strict=True) if owner == index]


@contextmanager
def _opened(folder: Folder, path: str) -> Iterator[Any]:
    from pyarrow.parquet import ParquetFile

    with (
        folder[path]() as file,
        naming(repr(path)) if path else nullcontext(),
        library_errors("the Parquet file"),
    ):
        yield ParquetFile(file, pre_buffer=False)


def read_parquet(folder: Folder, paths: list[str], options: Options) -> Contents:
    import pyarrow as pa

    groups, names = [], {}
    for path in paths:
        with _opened(folder, path) as file:
            counts = [file.metadata.row_group(at).num_rows for at in range(file.num_row_groups)]
            groups += [(path, at, count) for at, count in enumerate(counts) if count]
            names |= dict.fromkeys(
                file.schema_arrow.names * any(counts)
            )  # an empty part may have any
    groups = take_share(groups, [count for *_, count in groups], *options.share)
    if not groups:
        raise EmptyError("the file has no entries")
    keys = {
        path: dict(map(unquote, pair) for pair in re.findall("([^/=]*)=([^/]*)/", path))
        for path in paths
    }  # type: ignore[misc]
    keyed = [
        key
        for key in dict.fromkeys(key for each in keys.values() for key in each)
        if key not in names
    ]
    needed = _needed([*names, *keyed], options)
    count = sum(count for *_, count in groups)
    require_memory(16 * len(needed) * count, f"the file's {count:,} entries")
    parts = []
    for path in dict.fromkeys(path for path, *_ in groups):
        with _opened(folder, path) as file:
            stored = [name for name in needed if name in file.schema_arrow.names]
            part = file.read_row_groups(
                [at for own, at, _ in groups if own == path], stored, use_threads=False
            )
            part.validate(full=True)
        for name in (name for name in needed if name not in stored):
            if name not in keys[path]:
                raise ValueError(
                    f"{path!r} lacks the column {name!r:.60} that other parts have; keep only one table's parts in the folder"
                )
            text = None if keys[path][name] == "__HIVE_DEFAULT_PARTITION__" else keys[path][name]
            part = part.append_column(name, pa.repeat(pa.scalar(text, pa.string()), len(part)))
        parts.append(part)
    with library_errors("the set of parts"):
        whole = pa.concat_tables(parts, promote_options="permissive")
        # A path has no types, so a key is read as in a text file.
        table = frame_table(whole)
    for name, column in zip(table.names or [], table.columns, strict=True):
        column.cells = Text(column.cells) if name in keyed else column.cells
    contents = table_contents(
        f"Parquet in {len(paths):,} parts" if len(paths) > 1 else "Parquet", table, options
    )
    if contents.is_guessed and {name for _, name in (contents.places or {}).values()} & set(keyed):
        raise ValueError(
            f"a partition's key has lost its place among the columns {table.names!r:.500}; choose "
            f"with {Option('row')}, {Option('col')} and {Option('value')}"
        )
    return contents


def _needed(names: list[str], options: Options) -> list[str]:
    """If the names settle every role, no other column is read."""
    if (
        len(names) > 200
        or options.layout == "wide"
        or not all(isinstance(key, str) for key in options.columns.values())
    ):
        return names
    places = named_columns(Table(names, []), options)
    is_settled = {"row", "col", *["value"] * options.wants_values} <= set(
        places
    ) and "" not in names
    return [
        name
        for at, name in enumerate(names)
        if at in places.values() or not is_settled or len(name) < 8
    ]

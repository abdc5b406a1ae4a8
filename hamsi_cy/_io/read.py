"""The public ways to read files: as entries, or as the ids of cells."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from .._data import Entries
from .._data.ids import join_ids
from .._data.options import Options
from .._errors import warn
from .._spelling import Option
from .contents import Contents, EmptyError
from .files import name_of, naming
from .formats import read_path

FilePath = str | os.PathLike[str]


def read_entries(
    path: FilePath | Sequence[FilePath],
    *,
    row: str | int | None = None,
    col: str | int | None = None,
    value: str | int | None = None,
    weight: str | int | None = None,
    time: str | int | None = None,
    layout: str | None = None,
    pairs: bool | None = None,
    header: bool | None = None,
    skip_lines: int = 0,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    member: str | None = None,
) -> Entries | tuple[tuple[np.ndarray, ...], np.ndarray]:
    """Read the entries of a matrix or a tensor from a file, or of a matrix from several.

    The format is recognised from the contents, and the file may be compressed or in an archive.
    Options are needed only where a file could be read in two ways, and an error then says which.

    Args:
        path: A file, a folder, ``"-"`` for standard input, or a list of those to join.
        row: The table's column of row ids, by name or by position from 0. False says that a wide
            table has no such column.
        col: The table's column of column ids, by name or position.
        value: The table's column of values, by name or position.
        weight: A column of weights, by name or position. None reads no weights.
        time: A column to read into ``Entries.times``, or True to find it. None reads no times.
        layout: What is on each line: for ``"long"`` an entry, for ``"wide"`` a row of the matrix,
            and for ``"lists"`` a row id and then its column ids. ``"blocks"`` has a column id on a
            line of its own, and its entries below.
        pairs: True reads only the two ids, and gives each line the value 1. False requires values.
        header: Whether the table has a line of column names.
        skip_lines: The number of lines to skip at the top of the file.
        delimiter: The text that separates fields. A space stands for any run of blanks.
        decimal: The decimal mark, ``"."`` or ``","``. The other may then separate thousands.
        encoding: The text's encoding. UTF-8, UTF-16, UTF-32 and Windows-1252 are recognised.
        member: Which part to read of an archive, a folder or an HDF5 file.

    Returns:
        ``Entries`` for a matrix, or ``(indices, values)`` for a tensor. Ids are as the file writes
        them, so those of Matrix Market start at 1. Missing values are NaN, with a warning.

    Raises:
        OSError: If a file cannot be opened.
        ValueError: If a file is malformed, ambiguous or too large for memory.

    Example:
        >>> import hamsi_cy as hamsi
        >>> with open("ratings.csv", "w") as file:
        ...     print("user,item,rating", "ann,10,5", "bo,20,3.5", sep="\\n", file=file)
        >>> entries = hamsi.read_entries("ratings.csv")
        >>> entries.rows.tolist(), entries.values.tolist()
        (['ann', 'bo'], [5.0, 3.5])
    """
    options = {name: given for name, given in locals().items() if name != "path"}
    return read_file(path, **options).data


def read_file(path: Any, **given: Any) -> Contents:
    """As ``read_entries``, with what else is known of the files."""
    options = Options(**given).check()
    is_one = isinstance(path, str | bytes | os.PathLike) or not np.iterable(path)
    paths = [path] if is_one else list(path)
    if not paths or not all(isinstance(each, str | os.PathLike) for each in paths):
        raise ValueError(f"path must be a file's name, or a list of some, not {path!r:.60}")
    if len(paths) == 1:
        return _read_one(paths[0], options)
    if len({os.path.realpath(each) for each in paths}) < len(paths):
        raise ValueError("a file is listed twice, so its entries would count twice; list each once")
    parts = {}
    for each in paths:
        with suppress(EmptyError):
            parts[name_of(each)] = _read_one(each, options)
    return _join(parts)


def _read_one(path: FilePath, options: Options) -> Contents:
    with naming(name_of(path)):
        contents = read_path(path, options)
        data = contents.data
        ids, values = ((data.rows, data.cols), data.values) if isinstance(data, Entries) else data
        if not len(ids[0]):
            raise EmptyError("the file has no entries")
        if options.pairs and len(ids) != 2:
            raise ValueError(f"a pair has 2 ids, but {len(ids)} were read")
    if options.pairs:
        data.values = np.ones(len(data), np.float32)
    elif options.wants_values and (count := np.count_nonzero(np.isnan(values))):
        share = f"{count:,} of {len(values):,} values"
        warn(f"{name_of(path)}: {share} are empty or NA, and count as missing")
    return contents._replace(are_pairs=contents.are_pairs or bool(options.pairs))


def check_parts(parts: Mapping[str, Contents]) -> None:
    """Refuse files that cannot be the parts of one table. Their ``data`` is not looked at."""
    if not parts:
        raise EmptyError("none of the files has entries")
    (first, one), *others = parts.items()
    for name, other in others:
        if one.is_numbered or other.is_numbered:
            raise ValueError(
                f"{first if one.is_numbered else name} numbers its rows, which would lie on top of "
                "another file's; give the rows ids, or write an entry on each line"
            )
        sides = zip(one.places, other.places, strict=False)
        is_alike = all(a == b and (x == y or "" in (x, y)) for (a, x), (b, y) in sides)
        is_safe = is_alike or not (one.is_guessed or other.is_guessed)
        if one.are_pairs != other.are_pairs or not is_safe:
            raise ValueError(
                f"the parts were read in different ways: {first} as ({one.layout}), and {name} as "
                f"({other.layout}). Give each the same header, or choose the columns with "
                f"{Option('row')}, {Option('col')} and {Option('value')}"
            )


def _join(parts: Mapping[str, Contents]) -> Contents:
    check_parts(parts)
    first, data = next(iter(parts.values())), [part.data for part in parts.values()]
    if not all(isinstance(entries, Entries) for entries in data):
        raise ValueError("only matrices can be joined, and one of the files holds a tensor")
    samples = [entries.row_ids for entries in data if entries.missing]
    if samples and len(join_ids(samples, "rows")) < sum(map(len, samples)):
        raise ValueError("the samples share some barcodes; tell them apart, as anndata.concat can")
    return first._replace(data=Entries.concat(data))


def read_cells(path: FilePath, order: int, **options: Any) -> tuple[np.ndarray, ...]:
    """The ids of a file's cells, an array for each dimension. The file need not have values."""
    data = read_file(path, n_ids=order, **options).data
    ids = (data.rows, data.cols) if isinstance(data, Entries) else data[0]
    if len(ids) != order:
        remedy = "; a tensor's cells go in a .tns file, or under the header i,j,k"
        fault = f"{name_of(path)}: {len(ids)} ids a cell were read, not {order}"
        raise ValueError(fault + remedy if len(ids) == 2 else fault)
    return tuple(ids)

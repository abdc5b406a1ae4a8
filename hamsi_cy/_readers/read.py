"""The public ways to read a file: as entries, or as the ids of cells."""

import os
from typing import Any, NamedTuple

import numpy as np

from .._checks import check_flag
from .._data import Entries
from .._data.doubts import warn_of
from .archives import naming, within_memory
from .contents import Contents
from .formats import name_of, read_path
from .options import Options


class Reading(NamedTuple):
    data: Any
    layout: str  # a line on how the file was understood
    are_pairs: bool  # whether the values were made up


def read_entries(
    path: str | os.PathLike[str],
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
    """Read the entries of a matrix or a tensor from a file.

    The format and the layout are recognised from the contents: text tables with a line for each
    entry or each row, JSON lines, Matrix Market, the HAMSI authors' format, FROSTT, UCI bag of
    words, ``.npz``, Parquet, 10x Genomics and ``.h5ad``. A file may be compressed or in an archive.
    Options are needed only where a file is ambiguous, and an error or a warning then says which.

    Args:
        path: A file, a folder, or ``"-"`` for standard input.
        row: The table's column of row ids, by name or by position from 0.
        col: The table's column of column ids, by name or position.
        value: The table's column of values, by name or position.
        weight: A column of weights, by name or position. None reads no weights.
        time: A column to read into ``Entries.times``, by name or position, or True to detect it.
            None reads no times.
        layout: How a text table is arranged. ``"long"`` has one entry on each line. ``"wide"`` has
            one row of the matrix on each line. ``"lists"`` has a row id and then its column ids on
            each line. ``"blocks"`` has a column id on a line of its own, and its entries below.
        pairs: True reads only the two ids, and gives each line the value 1. False requires values.
            None reads pairs if the table has no other column, or only times.
        header: Whether the table has a line of column names. None detects it.
        skip_lines: The number of lines to skip at the top of the file.
        delimiter: The text that separates fields. A space stands for any run of whitespace.
        decimal: The decimal mark, ``"."`` or ``","``. If it is given, the other mark may separate
            thousands.
        encoding: The name of the text's encoding. UTF-8, UTF-16, UTF-32 and Windows-1252 are
            detected.
        member: Which part to read of an archive, a folder or an HDF5 file.

    Returns:
        ``Entries`` for a matrix, or a tuple ``(indices, values)`` for a tensor. Ids are as the file
        writes them, so those of Matrix Market start at 1. Missing values are NaN, and one warning
        gives their number.

    Raises:
        OSError: If the file cannot be opened.
        ValueError: If the file is malformed, ambiguous or too large for memory.

    Example:
        >>> import hamsi_cy as hamsi
        >>> with open("ratings.csv", "w") as file:
        ...     print("user,item,rating", "ann,10,5", "bo,20,3.5", sep="\\n", file=file)
        >>> entries = hamsi.read_entries("ratings.csv")
        >>> entries.rows.tolist(), entries.values.tolist()
        (['ann', 'bo'], [5.0, 3.5])
    """
    return read_file(
        path,
        row=row,
        col=col,
        value=value,
        weight=weight,
        header=header,
        skip_lines=skip_lines,
        delimiter=delimiter,
        decimal=decimal,
        encoding=encoding,
        member=member,
        pairs=pairs,
        time=time,
        layout=layout,
    ).data


def read_file(path: str | os.PathLike[str], *, pairs: bool | None = None, **given: Any) -> Reading:
    numbered = given.get("value") is not None or given.get("weight") is not None
    if pairs is not None and check_flag("pairs", pairs) and numbered:
        raise ValueError("pairs=True reads no numbers, so leave out value= and weight=")
    options = Options(n_ids=2 if pairs else None, pairs=pairs, **given)
    contents = _read(path, options)
    if pairs or contents.values is None:
        return Reading(_as_pairs(path, contents), contents.layout, True)
    if n_missing := np.count_nonzero(np.isnan(contents.values)):
        warn_of(
            f"{name_of(path)}: {n_missing:,} of {len(contents.values):,} values are empty or "
            "NA, and count as missing"
        )
    if len(contents.ids) > 2:
        return Reading((tuple(contents.ids), contents.values), contents.layout, False)
    with naming(name_of(path)):
        entries = _as_entries(contents, contents.values, contents.weights)
    return Reading(entries, contents.layout, False)


def _as_entries(contents: Contents, *numbers: np.ndarray | None) -> Entries:
    (rows, cols), (row_ids, col_ids) = contents.ids, contents.declared
    return Entries(rows, cols, *numbers, times=contents.times, row_ids=row_ids, col_ids=col_ids)


def _as_pairs(path: str | os.PathLike[str], contents: Contents) -> Entries:
    if len(contents.ids) != 2:
        raise ValueError(f"{name_of(path)}: a pair has 2 ids, but {len(contents.ids)} were read")
    return _as_entries(contents)


def read_cells(path: str | os.PathLike[str], order: int, **options: Any) -> tuple[np.ndarray, ...]:
    """The ids of a file's cells, an array for each of ``order`` dimensions.

    A table or a ``.tns`` file need not have values. The options are those of ``read_entries``.
    """
    ids = _read(path, Options(n_ids=order, **options)).ids
    if len(ids) != order:
        advice = (
            "; a tensor's cells go in a .tns file, or under the header i,j,k"
            if len(ids) == 2
            else ""
        )
        raise ValueError(f"{name_of(path)}: {len(ids)} ids a cell were read, not {order}{advice}")
    return tuple(ids)


def _read(path: str | os.PathLike[str], options: Options) -> Contents:
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"path must be a file's name, not {type(path).__name__}")
    if not isinstance(options.member, str | None):
        raise ValueError(f"member must be a name, not {type(options.member).__name__}")
    with naming(name_of(path)), within_memory():
        contents = read_path(path, options)
        if len(contents.ids[0]) == 0:
            raise ValueError("the file has no entries")
    for caution in contents.cautions:
        warn_of(f"{name_of(path)}: {caution}")
    return contents

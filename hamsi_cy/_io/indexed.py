"""Formats of indices and values: Matrix Market, the HAMSI authors', UCI's, FROSTT and .npz.

The text ones are read as tables. SciPy's ``mmread`` would take 1,5 for 1, and R's 1e+05 too.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from posixpath import basename, dirname, join
from typing import IO

import numpy as np
from scipy.sparse import load_npz

from .._data import Entries
from .._data.options import Options
from .._data.sparse import stored_cells
from .._data.table import Table
from .._data.values import as_values, check_columns
from .._data.wide import distinct_labels
from .._runtime import MAX_DIMENSION, require_memory
from .contents import Contents, shaped_contents, table_contents
from .delimited import BLANKS, Delimited, Record
from .files import Folder, library_errors, read_lines

MAX_ORDER = 32
DOCWORD = re.compile(r"docword(.*?)(\.gz|\.bz2|\.xz|\.zst)?")
_BANNER = re.compile(
    r"%%?matrixmarket matrix (coordinate|array) (real|double|integer|unsigned-integer|pattern) "
    r"(general|symmetric|hermitian|skew-symmetric)"
)
_SIZES = re.compile(rb"(\s|[#%][^\n]*\n)*\d+\s*\n\s*\d+([ \t]+\d+)*\s*\n\s*\d+[ \t]*[\r\n]")


def read_indexed(data: bytes, path: str, folder: Folder, options: Options) -> Contents | None:
    """None if the text is of none of these formats."""
    is_market = b"%matrixmarket" in b"".join(data[:4096].lower().splitlines()[:5])
    is_sized = options.layout is None and _SIZES.match(data, 0, 1 << 16)
    if not (is_market or is_sized or re.search(r"\.tns(\.\w+)?$", path.lower())):
        return None
    options.refuse_columns("indices and values")
    if is_market:
        ids, values, shape = read_matrix_market(data, options)
        return shaped_contents("Matrix Market", ids, values, shape, 1)
    text, head = _open(data, options)
    if not is_sized:
        order = len(head[0][1]) - (len(head[0][1]) != options.n_ids)
        *ids, values = _read_body(
            text, head[0][0], [2**53] * order, None, order < len(head[0][1]), 0
        )
        return Contents(
            (tuple(ids), values) if order != 2 else Entries(*ids, values),
            f"FROSTT, {order} dimensions",
        )  # type: ignore[arg-type]
    (first,), sizes, (count,) = ([int(field) for field in fields] for _, fields in head[:3])
    shape = [first, *sizes] if len(sizes) == 1 else sizes
    if len(sizes) > 1 and first != len(sizes):
        raise ValueError(f"line {head[1][0]} must give the size of each of {first} dimensions")
    *ids, values = _read_body(text, head[2][0] + 1, shape, count)
    if len(sizes) > 1:
        return shaped_contents("the HAMSI authors' format", ids, values, shape, 1)
    return _with_words(
        shaped_contents("UCI bag of words", ids, values, shape, 1), shape[1], path, folder, options
    )


def _open(data: bytes, options: Options) -> tuple[Delimited, list[Record]]:
    """The text from below the remarks at its top, and its first records there."""
    top = re.match(rb"(\s*[#%][^\n]*\n)*", data)[0]  # type: ignore[index]
    text = Delimited(
        data, replace(options, skip_lines=options.skip_lines or top.count(b"\n")), BLANKS
    )
    return text, text.head


def _read_body(
    text: Delimited,
    start: int,
    shape: Sequence[int],
    count: int | None,
    valued: bool = True,
    low: int = 1,
) -> list[np.ndarray]:
    """The indices in each dimension, and then the values."""
    if len(shape) > MAX_ORDER or len(shape) == 1:
        raise ValueError(
            f"the number of dimensions must be from 2 to {MAX_ORDER}, not {len(shape)}"
        )
    if count is not None:
        if max(shape, default=0) > MAX_DIMENSION:
            raise ValueError(
                f"the shape {shape} is beyond the limit of {MAX_DIMENSION:,} a dimension"
            )
        require_memory(
            count * (8 * len(shape) + 16), f"the {count:,} entries that line {start - 1} promises"
        )
    columns = text.columns(start, len(shape) + valued)
    if count not in (None, len(columns[0])):
        raise ValueError(
            f"line {start - 1} promises {count:,} entries, but there are {len(columns[0]):,}; "
            "correct the count, or get the whole file"
        )
    arrays = []
    for axis, (column, high) in enumerate(zip(columns, shape, strict=False), 1):
        index = column.numbers(f"index {axis}")
        if (wrong := ~((index >= low) & (index <= high) & (index == np.floor(index)))).any():
            place = column.place(int(wrong.argmax()))
            raise ValueError(f"{place}: index {axis} must be an integer from {low} to {high}")
        arrays.append(index.astype(np.int32 if high <= MAX_DIMENSION else np.int64))
    return [*arrays, columns[-1].numbers("the last column") if valued else np.ones(len(columns[0]))]


def read_matrix_market(
    data: bytes, options: Options
) -> tuple[list[np.ndarray], np.ndarray, list[int]]:
    """Rows and columns from 1, values, and the shape. Symmetry is written out."""
    banner = " ".join(data[:200].lstrip().decode(errors="replace").split("\n")[0].split()[:5])
    if not (match := _BANNER.fullmatch(banner.lower())) or re.search(
        "array pattern|unsigned-integer skew", match[0]
    ):
        raise ValueError(
            f"{banner!r:.100} is not a supported Matrix Market banner; the file must start with that "
            "of a matrix of real, integer or pattern values"
        )
    storage, field, symmetry = match.groups()
    text, ((line, fields), *_) = _open(data, options)
    if len(fields) != 2 + (storage == "coordinate") or not "".join(fields).isdecimal():
        raise ValueError(f"line {line} must give the matrix's sizes")
    n_rows, n_cols, *counts = map(int, fields)
    if symmetry != "general" and n_rows != n_cols:
        raise ValueError(f"line {line}: a {symmetry} matrix must be square")
    is_skew = symmetry == "skew-symmetric"
    if counts:
        rows, cols, values = _read_body(
            text, line + 1, [n_rows, n_cols], counts[0], field != "pattern"
        )
    else:  # column by column: all the cells, or the lower triangle
        count = (
            n_rows * n_cols
            if symmetry == "general"
            else (n_rows - is_skew) * (n_rows - is_skew + 1) // 2
        )
        (listed,) = _read_body(text, line + 1, [], count)
        cells = (
            np.divmod(np.arange(count), n_rows)
            if symmetry == "general"
            else np.triu_indices(n_rows)
        )
        cols, rows, values = cells[0] + 1, cells[1] + 1, np.zeros(len(cells[0]))
        values[(rows != cols) | (not is_skew)] = listed
    if symmetry != "general":
        pairs, off = (
            np.maximum(rows, cols).astype(np.int64) << 31 | np.minimum(rows, cols),
            rows != cols,
        )
        if np.isin(pairs[rows < cols], pairs[rows > cols]).any():
            raise ValueError(
                f"the matrix is called {symmetry}, but lists cells in both triangles, which would "
                "count twice; if it is complete, call it general in the banner"
            )
        rows, cols = np.append(rows, cols[off]), np.append(cols, rows[off])
        values = np.append(values, -values[off] if is_skew else values[off])
    return [rows, cols], values, [n_rows, n_cols]


def _with_words(
    contents: Contents, n_words: int, path: str, folder: Folder, options: Options
) -> Contents:
    """The words of docword.NAME.txt are in vocab.NAME.txt."""
    entries, match = contents.data, DOCWORD.fullmatch(basename(path))
    entries.missing = "zero"
    names = (
        [join(dirname(path), f"vocab{match[1]}{end}") for end in ("", ".gz", ".bz2", ".xz")]
        if match
        else []
    )
    if (name := next(filter(folder.__contains__, names), None)) is None:
        return contents._replace(
            layout=f"{contents.layout}: rows are documents, columns are numbers of words (no vocab file is beside it)"
        )
    words = [line.strip() for line in read_lines(folder, name, options.encoding)]
    if len(words) != n_words:
        raise ValueError(
            f"the header gives {n_words:,} words, but {name} has {len(words):,} lines; get the "
            "file that belongs to it, or move this one away to have numbers as ids"
        )
    entries.col_ids = distinct_labels(np.array(words, object), f"words in {name}")
    entries.cols = entries.col_ids[entries.cols - 1]
    return contents._replace(
        layout=f"{contents.layout}: rows are documents, columns are the {n_words:,} words in {name}"
    )


def read_npz(file: IO[bytes], options: Options) -> Contents:
    """A matrix from ``scipy.sparse.save_npz``, or named columns from ``numpy.savez``."""
    file.seek(0)
    with library_errors("the .npz file"):
        arrays = np.load(file, allow_pickle=False)
        require_memory(sum(info.file_size for info in arrays.zip.filelist), "the file's arrays")
    if "hamsi_format" in arrays:
        raise ValueError("this is a saved model, not data; give the file of entries")
    if not {"format", "shape", "data"} <= set(arrays):
        with library_errors("the .npz file"):
            columns = dict(arrays)
        check_columns(columns)
        return table_contents(
            "NumPy .npz", Table.of(list(columns), list(columns.values())), options
        )
    options.refuse_columns("a sparse matrix")
    with library_errors("the sparse matrix"):
        file.seek(0)
        matrix = load_npz(file)
    if matrix.ndim < 2 or max(matrix.shape) > MAX_DIMENSION:
        raise ValueError(
            f"the shape {matrix.shape} needs two or more dimensions, within the limit of {MAX_DIMENSION:,}"
        )
    ids, values = stored_cells(matrix, 1, zeros_count=True)
    return shaped_contents("SciPy .npz", ids, as_values(values, "the matrix"), matrix.shape, 0)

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
from .._data.convert import check_shape
from .._data.options import Options
from .._data.sparse import stored_cells
from .._data.table import Table
from .._data.values import as_values, check_columns
from .._data.wide import distinct_labels
from .._runtime import MAX_DIMENSION, require_memory
from .contents import Contents, shaped_contents, table_contents
from .delimited import BLANKS, Delimited
from .files import PACKED, Folder, library_errors, read_lines

Arrays = list[np.ndarray]

MAX_ORDER = 32
DOCWORD = re.compile(f"docword(.*?){PACKED}")
_BANNER = re.compile(
    r"%%?matrixmarket matrix (coordinate|array(?! pattern)) "
    r"(real|double|integer|unsigned-integer(?! skew)|pattern) "
    r"(general|symmetric|hermitian|skew-symmetric)"
)
_REMARKS = re.compile(rb"(\s*[#%][^\n]*\n)*")
_SIZES = re.compile(_REMARKS.pattern + rb"\s*\d+ *\r?\n\s*\d+([ \t]+\d+)* *\r?\n\s*\d+ *[\r\n]")


def read_indexed(data: bytes, path: str, folder: Folder, options: Options) -> Contents | None:
    """None if the text is in none of these formats."""
    is_market = b"%matrixmarket" in b"".join(data[:4096].lower().splitlines()[:5])
    is_sized = options.layout is None and _SIZES.match(data, 0, 1 << 16)
    if not (is_market or is_sized or re.search(r"\.tns(\.\w+)?$", path.lower())):
        return None
    options.refuse_columns("indices and values")
    if is_market:
        return shaped_contents("Matrix Market", *read_matrix_market(data, options), 1)
    text = _below_remarks(data, options)
    if not is_sized:
        line, fields = text.head[0]
        valued = len(fields) != options.n_ids
        ids, values = _read_body(text, line, [2**53] * (len(fields) - valued), None, valued)
        cells = Entries(ids[0], ids[1], values) if len(ids) == 2 else (tuple(ids), values)
        return Contents(cells, f"FROSTT, {len(ids)} dimensions")
    # The first line has the number of dimensions, or in a bag of words that of the documents.
    (first,), sizes, (count,) = ([*map(int, fields)] for _, fields in text.head[:3])
    if len(sizes) not in (1, first):
        raise ValueError(f"line {text.head[1][0]} must give the size of each of {first} dimensions")
    shape = [first, *sizes] if len(sizes) == 1 else sizes
    kind = "UCI bag of words" if len(sizes) == 1 else "the HAMSI authors' format"
    contents = shaped_contents(kind, *_read_body(text, text.head[2][0] + 1, shape, count), shape, 1)
    return _with_words(contents, shape[1], path, folder, options) if len(sizes) == 1 else contents


def _below_remarks(data: bytes, options: Options) -> Delimited:
    n_remarks = next(_REMARKS.finditer(data))[0].count(b"\n")
    return Delimited(data, replace(options, skip_lines=options.skip_lines or n_remarks), BLANKS)


def _read_body(
    text: Delimited, start: int, shape: Sequence[int], count: int | None, valued: bool = True
) -> tuple[Arrays, np.ndarray]:
    """The indices and the values. Those below a header that gives their ``count`` start at 1."""
    if len(shape) > MAX_ORDER or (len(shape) < 2 and count is None):
        raise ValueError(f"there must be from 2 to {MAX_ORDER} dimensions, not {len(shape)}")
    promise, low = f"line {start - 1} promises {count or 0:,} entries", int(count is not None)
    if count is not None:
        check_shape(shape)
        require_memory(count * (8 * len(shape) + 16), f"{promise}, which")
    columns = text.columns(start, len(shape) + valued)
    if count not in (None, len(columns[0])):
        raise ValueError(f"{promise}, but there are {len(columns[0]):,}; get the whole file")
    ids = []
    for axis, (column, high) in enumerate(zip(columns, shape, strict=False), 1):
        index = column.numbers(f"index {axis}")
        fits = (index >= low) & (index <= high) & (index == np.floor(index))
        if not fits.all():
            place = column.place(int(fits.argmin()))
            raise ValueError(f"{place}: index {axis} must be an integer from {low} to {high}")
        ids.append(index.astype(np.int32 if high <= MAX_DIMENSION else np.int64))
    return ids, columns[-1].numbers("the last column") if valued else np.ones(len(columns[0]))


def read_matrix_market(data: bytes, options: Options) -> tuple[Arrays, np.ndarray, list[int]]:
    """Rows and columns from 1, values, and the shape. Symmetry is written out."""
    banner = " ".join(data[:200].lstrip().decode(errors="replace").split("\n")[0].split()[:5])
    match = _BANNER.fullmatch(banner.lower())
    if not match:
        raise ValueError(
            f"{banner!r:.100} is not a supported Matrix Market banner; the file must start with "
            "that of a matrix of real, integer or pattern values"
        )
    (storage, field, symmetry), text = match.groups(), _below_remarks(data, options)
    line, fields = text.head[0]
    if len(fields) != 2 + (storage == "coordinate") or not "".join(fields).isdecimal():
        raise ValueError(f"line {line} must give the matrix's sizes")
    n_rows, n_cols, *counts = map(int, fields)
    shape, is_general, is_skew = [n_rows, n_cols], symmetry == "general", "skew" in symmetry
    if not is_general and n_rows != n_cols:
        raise ValueError(f"line {line}: a {symmetry} matrix must be square")
    if counts:
        (rows, cols), values = _read_body(text, line + 1, shape, counts[0], field != "pattern")
    else:  # column by column: all the cells, or the lower triangle
        count = n_rows * n_cols if is_general else (n_rows - is_skew) * (n_rows - is_skew + 1) // 2
        listed = _read_body(text, line + 1, [], count)[1]
        cells = np.divmod(np.arange(count), n_rows) if is_general else np.triu_indices(n_rows)
        cols, rows, values = cells[0] + 1, cells[1] + 1, np.zeros(len(cells[0]))
        values[(rows != cols) | (not is_skew)] = listed
    if is_general:
        return [rows, cols], values, shape
    pairs = np.maximum(rows, cols).astype(np.int64) << 31 | np.minimum(rows, cols)
    if np.isin(pairs[rows < cols], pairs[rows > cols]).any():
        raise ValueError(
            f"the matrix is called {symmetry}, but lists cells in both triangles, which would "
            "count twice; if it is complete, call it general in the banner"
        )
    off = rows != cols
    values = np.append(values, -values[off] if is_skew else values[off])
    return [np.append(rows, cols[off]), np.append(cols, rows[off])], values, shape


def _with_words(
    bag: Contents, n_words: int, path: str, folder: Folder, options: Options
) -> Contents:
    """The words of docword.NAME.txt are in vocab.NAME.txt. A word that is not listed is absent."""
    entries, match = bag.data, DOCWORD.fullmatch(basename(path))
    entries.missing, name = "zero", None
    if match:
        vocab = re.compile(re.escape(join(dirname(path), f"vocab{match[1]}")) + PACKED)
        name = next(filter(vocab.fullmatch, folder), None)
    if name is None:
        return bag._replace(layout=f"{bag.layout}: no vocab file is beside it")
    words = [line.strip() for line in read_lines(folder, name, options.encoding)]
    if len(words) != n_words:
        raise ValueError(
            f"the header gives {n_words:,} words, but {name} has {len(words):,} lines; get the "
            "file that belongs to it, or move this one away to have numbers as ids"
        )
    entries.col_ids = distinct_labels(np.array(words, object), f"words in {name}")
    entries.cols = entries.col_ids[entries.cols - 1]
    return bag._replace(layout=f"{bag.layout}: columns are the {n_words:,} words in {name}")


def read_npz(file: IO[bytes], options: Options) -> Contents:
    """A matrix from ``scipy.sparse.save_npz``, or named columns from ``numpy.savez``."""
    file.seek(0)
    with library_errors("the .npz file"):
        arrays = np.load(file, allow_pickle=False)
        require_memory(sum(info.file_size for info in arrays.zip.filelist), "the file's arrays")
        is_sparse = {"format", "shape", "data"} <= set(arrays)
        columns = {} if is_sparse else {name: np.asarray(arrays[name]) for name in arrays}
        file.seek(0)
        matrix = load_npz(file) if is_sparse else None
    if "hamsi_format" in columns:
        raise ValueError("this is a saved model, not data; give the file of entries")
    if matrix is None:
        check_columns(columns)
        return table_contents("NumPy .npz", Table.of([*columns], [*columns.values()]), options)
    options.refuse_columns("a sparse matrix")
    check_shape(matrix.shape)
    if matrix.ndim < 2:
        raise ValueError("this is a vector; give a matrix")
    ids, values = stored_cells(matrix, 1, zeros_count=True)
    return shaped_contents("SciPy .npz", ids, as_values(values, "the matrix"), matrix.shape, 0)

"""Binary formats: SciPy's and NumPy's .npz, and Parquet."""

import math
import zipfile
from dataclasses import replace
from typing import IO

import numpy as np
from scipy.sparse import load_npz

from .._data.sparse import stored_cells
from .._data.values import as_values
from .._runtime import MAX_DIMENSION, require_memory
from .archives import decoding
from .contents import Contents, shaped
from .options import Options
from .parquet import ParquetTable
from .typed import read_typed


def is_npz(archive: zipfile.ZipFile) -> bool:
    names = archive.namelist()
    return bool(names) and all(name.endswith(".npy") for name in names)


def read_npz(archive: zipfile.ZipFile, stream: IO[bytes], options: Options) -> Contents:
    """A matrix from ``scipy.sparse.save_npz``, or named columns from ``numpy.savez``."""
    with decoding("the .npz file"):
        claimed = sum(_claimed_bytes(archive, info) for info in archive.infolist())
    require_memory(claimed, "the arrays in the file")
    stream.seek(0)
    names = [name.removesuffix(".npy") for name in archive.namelist()]
    if "hamsi_format" in names:
        raise ValueError("this is a saved model, not data; give the file of entries")
    if {"format", "shape", "data"} <= set(names):
        return _read_sparse(stream, options)

    def read(chosen: list[str]) -> list[np.ndarray]:
        stream.seek(0)
        with decoding("the .npz file"), np.load(stream, allow_pickle=False) as arrays:
            return [arrays[name] for name in chosen]

    return read_typed("NumPy .npz", names, read, options)


def _claimed_bytes(archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> int:
    """NumPy allocates what an array's header says, before it reads any of the data."""
    with archive.open(info) as member:
        old = np.lib.format.read_magic(member) == (1, 0)
        read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        shape, _, dtype = read(member)
    return max(info.file_size, abs(math.prod(shape)) * max(dtype.itemsize, 1))


def _read_sparse(stream: IO[bytes], options: Options) -> Contents:
    options.refuse_table_options("a sparse matrix")
    with decoding("the sparse matrix"):
        matrix = load_npz(stream)
    if matrix.ndim < 2 or max(matrix.shape) > MAX_DIMENSION:
        raise ValueError(
            f"the shape is {matrix.shape}, but there must be two or more dimensions, "
            f"each of at most {MAX_DIMENSION:,}"
        )
    indices, values = stored_cells(matrix, 1, zeros_count=True)
    values = as_values(values, "the sparse matrix")
    return shaped("SciPy .npz", list(indices), values, matrix.shape, 0)


def read_parquet(table: ParquetTable, options: Options) -> Contents:
    table.keep_share(*options.share)

    def read(names: list[str]) -> list[np.ndarray]:
        table.refuse_guessed_keys(names, options)
        require_memory(16 * len(names) * table.count, f"the file's {table.count:,} entries")
        return table.read(names)

    contents = read_typed(table.description, table.names, read, options)
    return replace(contents, cautions=contents.cautions + table.cautions)

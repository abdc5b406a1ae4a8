"""Cell Ranger's .h5 and AnnData's .h5ad, through h5py."""

from importlib.util import find_spec
from types import SimpleNamespace
from typing import IO, Any

import numpy as np

from .._data.options import Options
from .._data.sparse import Cells, array_cells, stored_cells
from .._data.values import as_values
from .._runtime import require_memory
from .._spelling import Option
from .contents import Contents, labelled_contents
from .files import library_errors
from .tenx import tenx_counts

_FILE = "the HDF5 file"


def read_hdf5(stream: IO[bytes], options: Options) -> Contents:
    """h5py is given a stream and not a name, so that no link leads it to another file."""
    options.refuse_columns("HDF5")
    if find_spec("h5py") is None:
        raise ValueError("reading HDF5 needs h5py; install it with: pip install 'hamsi-cy[hdf5]'")
    import h5py

    with library_errors(_FILE):
        root = h5py.File(stream, "r")
    with root:
        with library_errors(_FILE):
            names = list(root)
            # Before version 3, Cell Ranger wrote a matrix for each genome.
            genomes = [name for name in names if f"{name}/barcodes" in root]
        if {"obs", "var"} <= set(names):
            return _read_anndata(root, options)
        if genomes:
            return _read_tenx(root, genomes, options.member)
    raise ValueError(
        f"this HDF5 file holds {names!r:.500}, and is neither a 10x Genomics matrix nor .h5ad; "
        "convert a loom, MuData or h5Seurat file to .h5ad"
    )


def _choose(found: list[str], choices: list[str]) -> str:
    if len(found) != 1:
        raise ValueError(
            f"it has the matrices {choices!r:.500}; choose one with {Option('member')}"
        )
    return found[0]


def _read_tenx(root: Any, genomes: list[str], member: str | None) -> Contents:
    found = [name for name in genomes if name == "matrix" or member in (None, name)]
    name = _choose(found, genomes)
    with library_errors(_FILE):
        group, tags = root[name], ("features/feature_type", "features/genome")
        ids = _texts(group["features/id" if "features" in group else "genes"])
        features = [ids, *(_texts(group[tag], len(ids)) if tag in group else [] for tag in tags)]
        barcodes = _texts(group["barcodes"])
        cells = _cells(group, _read(group["shape"])[::-1], (len(barcodes), len(ids)))
    member = member if name == "matrix" else None
    return tenx_counts("10x Genomics HDF5", cells, barcodes, features, member)


def _read_anndata(root: Any, options: Options) -> Contents:
    with library_errors(_FILE):
        paths = {"X": "X", "raw/X": "raw/X" if "raw" in root else "raw.X"}
        layers = root.get("layers", {})
        is_keyed = "layers" in root and _attribute(layers, "encoding-version") == "0.2.0"
        for at, name in enumerate(_texts(layers["keys"]) if is_keyed else layers):
            paths[f"layers/{name}"] = f"layers/item_{at}" if is_keyed else f"layers/{name}"
        choices = [name for name, path in paths.items() if path in root]
    wanted = (options.member or "X").strip("/")
    spellings = wanted, f"layers/{wanted}", f"{wanted}/X"
    name = _choose([choice for choice in choices if choice in spellings], choices)
    with library_errors(_FILE):
        matrix, var = root[paths[name]], f"{paths[name][:-1]}var" if name == "raw/X" else "var"
        labels = {"cells": _index(root["obs"]), "genes": _index(root[var])}
        shape = getattr(matrix, "shape", None) or _attribute(matrix, "shape", "h5sparse_shape")
        cells = _cells(matrix, shape, tuple(map(len, labels.values())), not options.pairs)
    others = [choice for choice in choices if choice != name]
    kind = f"AnnData, {name}" + (f" (it also has {others!r:.200})" if others else "")
    return labelled_contents(kind, cells, labels, None if hasattr(matrix, "dtype") else "zero")


def _read(dataset: Any) -> np.ndarray:
    if dataset.is_virtual or dataset.external:
        raise ValueError(f"{dataset.name} lies in another file, and those are not followed")
    require_memory(dataset.size * (dataset.dtype.itemsize + 24), f"the array {dataset.name}")
    _refuse_sequences(dataset.dtype)
    return dataset[()]


def _refuse_sequences(dtype: np.dtype) -> None:
    """A damaged type of strings passes for one of sequences, and HDF5 crashes on reading it."""
    from h5py import check_string_dtype

    for part in [dtype[name] for name in dtype.names] if dtype.names else [dtype]:
        if part.hasobject and not check_string_dtype(part):
            raise ValueError("it has objects where text belongs")


def _attribute(item: Any, *names: str) -> Any:
    """The first of these that it has, or None."""
    for name in names:
        if name in item.attrs:
            _refuse_sequences(item.attrs.get_id(name).dtype)
            value = item.attrs[name]
            return value.decode() if isinstance(value, bytes) else value
    return None


def _cells(item: Any, given: Any, shape: tuple[int, ...], zeros_count: bool = True) -> Cells:
    """A dataset is a dense matrix, and a group a sparse one. ``given`` is its stated shape."""
    given = tuple(map(int, given))
    if given != shape:
        raise ValueError(f"the matrix has the shape {given}, but the names are for {shape}")
    if hasattr(item, "dtype"):
        return array_cells(as_values(_read(item), "the matrix"), 1, zeros_count=zeros_count)
    form = (_attribute(item, "encoding-type", "h5sparse_format") or "csr")[:3]
    matrix = SimpleNamespace(**{key: _read(item[key]) for key in ("data", "indices", "indptr")})
    if form not in ("csr", "csc") or matrix.indptr[-1] != len(matrix.data):
        raise ValueError(f"it is encoded as {form!r}, and its indptr ends at {matrix.indptr[-1]}")
    matrix.format, matrix.shape = form, shape
    indices, values = stored_cells(matrix, 1, zeros_count=False)
    return indices, as_values(values, "the matrix")


def _index(table: Any) -> list[str]:
    """AnnData's names of the cells or the genes, in each of the encodings that it has had."""
    if hasattr(table, "dtype"):  # before anndata 0.7, records whose first field is the index
        return _texts(table)
    at = _attribute(table, "df:index")
    name = (_attribute(table, "_index") or "_index") if at is None else f"column_{at}"
    column, old = table[name], f"__categories/{name}"
    if hasattr(column, "dtype") and old not in table:
        return _texts(column)
    if old not in table and "mask" in column:
        names, are_missing = _texts(column["values"]), _read(column["mask"])
    else:
        codes = _read(column if old in table else column["codes"])
        categories = _texts(table[old] if old in table else column["categories"])
        names, are_missing = [categories[code] for code in codes], codes < 0
    if are_missing.any():
        raise ValueError(f"{column.name} has missing names")
    return names


def _texts(dataset: Any, size: int | None = None) -> list[str]:
    array = _read(dataset)
    items = (array[array.dtype.names[0]] if array.dtype.names else array).reshape(size or -1)
    return [item.decode() if isinstance(item, bytes) else str(item) for item in items.tolist()]

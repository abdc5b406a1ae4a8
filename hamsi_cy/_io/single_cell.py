"""Counts of genes: Cell Ranger's folders and .h5 files, and AnnData's .h5ad."""

import re
from collections import Counter
from collections.abc import Sequence
from posixpath import basename, dirname
from types import SimpleNamespace
from typing import IO, Any

import numpy as np

from .._data import Entries, Matrix
from .._data.entries import matrix_entries
from .._data.options import Options
from .._data.sparse import stored_cells
from .._data.values import as_values
from .._data.wide import distinct_labels
from .._errors import warn
from .._runtime import require_memory
from .._spelling import Option
from .contents import Contents
from .files import Folder, library_errors, naming, read_lines, read_text, unpacked
from .indexed import read_matrix_market

GENES = "Gene Expression"
_PACKED = r"(?:\.gz|\.bz2|\.xz|\.zst)?"
_FILES = {
    "matrix.mtx": re.compile(rf"(?:(.*)matrix(.*)|(.*))\.mtx{_PACKED}", re.I),
    "barcodes.tsv": re.compile(rf"(.*)barcodes(.*)\.(?:tsv|txt){_PACKED}", re.I),
    "features.tsv or genes.tsv": re.compile(
        rf"(.*)(?:features|genes)(.*)\.(?:tsv|txt){_PACKED}", re.I
    ),
}


def _counts(kind: str, cells: Sequence[np.ndarray], labels: dict[str, Any]) -> Contents:
    """``cells`` has each count's row and column from 0, and the counts. The others are zeros."""
    row_ids, col_ids = (
        distinct_labels(np.array(names, object), what) for what, names in labels.items()
    )
    values = as_values(cells[2], "the matrix")
    entries = Entries(
        row_ids[cells[0]],
        col_ids[cells[1]],
        values,
        row_ids=row_ids,
        col_ids=col_ids,
        missing="zero",
    )
    rows, cols = (f"{len(names):,} {what}" for what, names in labels.items())
    return Contents(entries, f"{kind}: rows are {rows}, columns are {cols}")


def _tenx_counts(
    kind: str,
    cells: Sequence[np.ndarray],
    barcodes: list[str],
    features: Sequence[list[str]],
    member: str | None,
) -> Contents:
    """``features`` has the ids, types and genomes. Antibodies and peaks are on other scales than genes."""
    ids, types, genomes = (
        np.array(each or [GENES] * len(features[0]), object) for each in features
    )
    counts = Counter(types)
    kept = (types == GENES) | (GENES not in counts)
    if member == "all" or member in counts:
        kept = (types == member) | (member == "all")
    elif member in features[2]:
        kept &= genomes == member
    elif member is not None:
        choices = [*counts, *filter(None, dict.fromkeys(features[2])), "all"]
        raise ValueError(
            f"{Option('member', member)} matches nothing; choose from {choices!r:.500}"
        )
    elif not kept.all():
        warn(
            f"only the genes are read, of {dict(counts)!r:.300}; choose a type or 'all' with {Option('member')}"
        )
    rows, cols, values = cells if kept.all() else (each[kept[cells[1]]] for each in cells)
    labels = {
        "barcodes": barcodes,
        "gene ids" if set(types[kept]) == {GENES} else "feature ids": ids[kept],
    }
    return _counts(kind, (rows, (kept.cumsum(dtype=np.int32) - 1)[cols], values), labels)


def _by_sample(folder: Folder) -> list[dict[str, str]]:
    """The files of each role, under what is left of the path without that role's name."""
    found: list[dict[str, str]] = [{} for _ in _FILES]
    for path in (path for path in folder if not basename(path).startswith(".")):
        for files, pattern in zip(found, _FILES.values(), strict=True):
            if match := pattern.fullmatch(basename(path)):
                name = "_".join(filter(None, (part.strip("._-") for part in match.groups(""))))
                files.setdefault(f"{dirname(path)}/{name}".strip("/"), path)
    return found


def holds_sample(folder: Folder) -> bool:
    matrices, barcodes, features = ({*map(dirname, files.values())} for files in _by_sample(folder))
    return bool(matrices & (barcodes | features))


def read_sample(folder: Folder, options: Options) -> Contents:
    """Cell Ranger's three files, under its names or with a sample's added, as GEO has them."""
    options.refuse_columns("the counts of 10x Genomics")
    matrices, *lists = _by_sample(folder)
    sample, member = _choose_sample(list(matrices), (options.member or "").strip("/"))
    parent, tables = dirname(matrices[sample]), []
    is_alone = [*map(dirname, matrices.values())].count(parent) == 1
    # The samples of a study may share their features, but never their barcodes.
    for name, files, may_share in zip([*_FILES][1:], lists, (is_alone, True), strict=True):
        spare = [
            path for own, path in files.items() if dirname(path) == parent and own not in matrices
        ]
        if not (path := files.get(sample) or (may_share and len(spare) == 1 and spare[0])):
            raise ValueError(
                f"{matrices[sample]!r} has no {name} beside it; add that, or give the matrix's own file"
            )
        lines = read_lines(folder, path, options.encoding)
        tables.append([[field.strip(' "') for field in line.split("\t")] for line in lines])
    barcodes, ids = ([fields[0] for fields in table] for table in tables)
    types = (
        [fields[2] for fields in tables[1]] if all(len(fields) > 2 for fields in tables[1]) else []
    )
    with folder[matrices[sample]]() as stream, naming(repr(matrices[sample])):
        indices, values, shape = read_matrix_market(read_text(unpacked(stream), None), options)
    if sorted(shape) != sorted([len(ids), len(barcodes)]):
        raise ValueError(
            f"the matrix has {shape[0]:,} features and {shape[1]:,} barcodes, but the files beside "
            f"it list {len(ids):,} and {len(barcodes):,}; they must be of one run, with no header"
        )
    rows, cols = (
        indices[::-1] if shape[0] == len(ids) else indices
    )  # a few have a row for each cell
    kind = "10x Genomics folder" + (f", {sample!r}" if sample else "")
    return _tenx_counts(kind, (rows - 1, cols - 1, values), barcodes, (ids, types, []), member)


def _choose_sample(samples: list[str], member: str) -> tuple[str, str | None]:
    """The sample, and what is left of ``member`` to choose features with."""
    for wanted, rest in (member, None), member.rpartition("/")[::2]:
        word = re.compile(rf"(?<![^\W_]){re.escape(wanted)}(?![^\W_])" if wanted else "")
        found = [wanted] if wanted and wanted in samples else list(filter(word.search, samples))
        if len(found) == 1:
            return found[0], rest
    raise ValueError(
        f"there are 10x Genomics matrices of {samples!r:.1000}; choose one with {Option('member')}"
    )


def read_hdf5(stream: IO[bytes], options: Options) -> Contents:
    """h5py reads it from a stream, so that no link leads to another file."""
    options.refuse_columns("HDF5")
    try:
        import h5py
    except ImportError:
        raise ValueError(
            "reading HDF5 needs h5py; install it with: pip install 'hamsi-cy[hdf5]'"
        ) from None
    with library_errors("the HDF5 file"), h5py.File(stream, "r") as root:
        names, is_anndata = list(root), "obs" in root and "var" in root
        if is_anndata:
            layers = {f"layers/{name}": "var" for name in root.get("layers", ())}
            matrices = {"X": "var", **layers, "raw/X": "raw/var", "raw.X": "raw.var"}
            choices = [path for path in matrices if path in root]
            wanted = (options.member or "X").strip("/")
            found = [
                path
                for path in choices
                if wanted
                in (
                    path.replace(".", "/"),
                    *re.split("[/.]", path)[:1],
                    path.removeprefix("layers/"),
                )
            ]
        else:  # before version 3, Cell Ranger wrote a matrix for each genome
            choices = [
                name
                for name in names
                if isinstance(root[name], h5py.Group) and {"barcodes", "indptr"} <= {*root[name]}
            ]
            found = [name for name in choices if name == "matrix" or options.member in (None, name)]
        if len(found) == 1 and is_anndata:
            labels = {"cells": _index(root["obs"]), "genes": _index(root[matrices[found[0]]])}
            cells = _cells(root[found[0]], tuple(map(len, labels.values())))
        elif len(found) == 1:
            group, tags = root[found[0]], ("features/feature_type", "features/genome")
            paths = ("features/id" if "features" in group else "genes", *tags)
            features = [_texts(group[path]) if path in group else [] for path in paths]
            barcodes = _texts(group["barcodes"])
            cells = _cells(group, (len(barcodes), len(features[0])))
    if not choices:
        raise ValueError(
            f"this HDF5 file holds {names!r:.500}, and is neither a 10x Genomics matrix nor .h5ad; "
            "convert a loom, MuData or h5Seurat file to .h5ad"
        )
    if len(found) != 1:
        raise ValueError(
            f"the file has the matrices {choices!r:.500}; choose one with {Option('member')}"
        )
    if not is_anndata:
        return _tenx_counts(
            "10x Genomics HDF5",
            cells,
            barcodes,
            features,
            options.member if "matrix" in names else None,
        )
    others = [path for path in choices if path != found[0]]
    kind = f"AnnData, {found[0]}" + (f" (it also has {others!r:.200})" if others else "")
    if isinstance(cells, np.ndarray):
        ids = tuple(
            distinct_labels(np.array(names, object), what) for what, names in labels.items()
        )
        return Contents(
            matrix_entries(Matrix(cells, ids), zeros=not options.pairs), f"{kind}: a dense matrix"
        )  # type: ignore[arg-type]
    return _counts(kind, cells, labels)


def _read(dataset: Any) -> np.ndarray:
    if dataset.is_virtual or dataset.external:
        raise ValueError(f"{dataset.name} lies in another file, and those are not followed")
    require_memory(
        dataset.size * (dataset.dtype.itemsize + 24), f"{dataset.name}, of shape {dataset.shape},"
    )
    _refuse_sequences(dataset.dtype)
    return dataset[()]


def _refuse_sequences(dtype: np.dtype) -> None:
    """A damaged type of strings passes for one of sequences, and HDF5 crashes on reading it."""
    from h5py import check_string_dtype

    if any(
        part.hasobject and not check_string_dtype(part)
        for part in ([dtype[name] for name in dtype.names] if dtype.names else [dtype])
    ):
        raise ValueError("it has objects where text belongs")


def _attribute(item: Any, *names: str) -> Any:
    for name in (name for name in names if name in item.attrs):
        _refuse_sequences(item.attrs.get_id(name).dtype)
        return value.decode() if isinstance(value := item.attrs[name], bytes) else value
    return None


def _cells(item: Any, shape: tuple[int, ...]) -> Any:
    """A dense matrix, or a sparse one's rows, columns and values. Cell Ranger's is CSR of cells."""
    is_dense = hasattr(item, "dtype")
    given = (
        item.shape
        if is_dense
        else _read(item["shape"])[::-1]
        if "shape" in item
        else _attribute(item, "shape", "h5sparse_shape")
    )
    if tuple(given) != shape:
        raise ValueError(
            f"the matrix has the shape {tuple(map(int, given))}, but the names are for {shape}"
        )
    if is_dense:
        return as_values(_read(item), "the matrix")
    form = (_attribute(item, "encoding-type", "h5sparse_format") or "csr")[:3]
    arrays = {name: _read(item[name]) for name in ("data", "indices", "indptr")}
    if form not in ("csr", "csc") or arrays["indptr"][-1] != len(arrays["data"]):
        raise ValueError(
            f"it is encoded as {form!r}, and its indptr ends at {arrays['indptr'][-1]}"
        )
    indices, values = stored_cells(
        SimpleNamespace(format=form, shape=shape, **arrays), 1, zeros_count=False
    )
    return *indices, as_values(values, "the matrix")


def _index(table: Any) -> list[str]:
    """AnnData's names of the cells or the genes, in each of the encodings that it has had."""
    if hasattr(table, "dtype"):  # before anndata 0.7, records whose first field is the index
        return _texts(table)
    name = _attribute(table, "_index") or "_index"
    column = table[name]
    if hasattr(column, "dtype") and f"__categories/{name}" not in table:
        return _texts(column)
    if not hasattr(column, "dtype") and "mask" in column:
        names, are_missing = _texts(column["values"]), _read(column["mask"])
    else:
        is_old = hasattr(column, "dtype")
        codes = _read(column if is_old else column["codes"])
        categories = _texts(table[f"__categories/{name}"] if is_old else column["categories"])
        names, are_missing = [categories[code] for code in codes], codes < 0
    if are_missing.any():
        raise ValueError(f"{column.name} has missing names")
    return names


def _texts(dataset: Any) -> list[str]:
    array = _read(dataset)
    items = (array[array.dtype.names[0]] if array.dtype.names else array).tolist()
    return [item.decode() if isinstance(item, bytes) else str(item) for item in items]

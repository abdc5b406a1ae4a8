"""Turns each form of data in memory into ``Observed``."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse

from .._checks import check_choice
from .._runtime import MAX_DIMENSION, require_memory
from .._spelling import Option
from ._scan import count_nonfinite
from .entries import Entries, changed, table_entries
from .ids import as_ids, encode, is_numbered
from .long import unclear_layout
from .looks import are_whole, could_be_entries
from .observed import Observed
from .options import Options
from .sparse import array_cells, stored_cells
from .table import column_names, frame_table, is_frame
from .values import are_present, as_values, check_columns, to_array
from .wide import Matrix, could_be_long, distinct_labels, find_layout, read_wide

Arrays = Sequence[np.ndarray]


class NoEntriesError(ValueError):
    def __init__(self, *_: object) -> None:  # unpickling passes the message again
        super().__init__(
            "data has no entries: it is empty, or every value is missing or has a weight of 0"
        )


def admit(data: Any, col_ids: np.ndarray | None = None) -> Any:
    """A frame, an AnnData or an array as ``Entries`` or a ``Matrix``. Other forms stay as they are.

    ``col_ids`` are those of a model that the data is for, which tell a matrix from a list.
    """
    if data is None or isinstance(data, tuple | Entries | Matrix | Observed):
        return data
    if hasattr(data, "obs_names") and hasattr(data, "var_names"):
        return _from_anndata(data)
    if is_frame(data) or hasattr(getattr(data, "index", None), "levels"):
        return _from_frame(data, col_ids)
    array = as_matrix(data)
    if col_ids is None and not issparse(array):
        _refuse_listed_entries(data, array)
    return Matrix(array)


def _from_anndata(data: Any) -> Matrix:
    if (stored := data.X) is None:
        raise ValueError("the AnnData has no X; put the layer to fit there")
    cells = as_matrix(stored if issparse(stored) else stored[:])  # this reads a backed one
    rows = distinct_labels(as_ids(data.obs_names, "obs_names"), "obs_names")
    cols = distinct_labels(as_ids(data.var_names, "var_names"), "var_names")
    return Matrix(cells, (rows, cols), "zero" if issparse(cells) else None)


def _from_frame(frame: Any, col_ids: np.ndarray | None) -> Entries | Matrix:
    table = frame_table(frame)
    # The columns of a pivot table have a name of their own. Those of a matrix for a model end in
    # the model's ids, whatever labels come first.
    is_wide = any(getattr(getattr(frame, "columns", None), "names", ()))
    if col_ids is not None:
        last = (table.names or [])[table.n_index :][-3:]
        is_wide |= set(map(str, last)) <= set(map(str, col_ids.tolist()))
    if is_wide:
        return read_wide(table)
    layout = find_layout(table, Options())
    if layout == "long":
        return table_entries(table)
    if layout is None and could_be_long(table):
        raise unclear_layout()
    matrix = read_wide(table)
    rows, cols = matrix.ids
    return replace(matrix, ids=(rows, None)) if cols is not None and is_numbered(cols) else matrix


def _refuse_listed_entries(data: Any, array: np.ndarray) -> None:
    """Pairs, triples and quadruples would pass for a matrix of a few columns or rows."""
    is_list, (n_rows, n_cols) = isinstance(data, list), array.shape
    are_records = is_list and all(isinstance(line, tuple) for line in data[:9]) and n_cols > 1
    if n_cols <= 4 and (could_be_entries([*array.T]) or (are_records and are_whole(array[:, :2]))):
        fields = "list(zip(*data))[:3]" if n_cols == 4 else "zip(*data)"
    elif (n_rows == 3 or (n_rows == 2 and is_list)) and n_cols >= 20 and could_be_entries([*array]):
        fields = "data"
    else:
        return
    raise ValueError(
        f"data could be a list of entries or a matrix of shape {array.shape}; for entries pass "
        f"Entries(*{fields}), and for a matrix Entries.from_wide(data)"
    )


def observe(data: Any, *, missing: str = "ignore", n_threads: int = 1) -> Observed:
    """The observed entries of a matrix, given in any of the accepted forms."""
    zeros_count = check_choice("missing", missing, ("ignore", "zero")) == "ignore"
    data = admit(data)
    if isinstance(data, Observed):
        return data
    if isinstance(data, Matrix):
        return labelled(_from_array(data.cells, zeros_count, n_threads), data.ids)
    if isinstance(data, tuple) and len(data) != 3:
        raise ValueError(
            f"a tuple must be (rows, cols, values), but this one has {len(data)} items. Use "
            "Entries for pairs or weights, a list for a matrix's rows, and factorize_tensor "
            "for (indices, values)."
        )
    if data is None:
        raise ValueError("data must be an array, a frame, a tuple or Entries, not NoneType")
    # The attributes of Entries can be reassigned, and the compiled code relies on these checks.
    data = Entries(*data) if isinstance(data, tuple) else changed(data, times=None)
    listed = _from_labels((data.rows, data.cols), data.values, data.weights, n_threads)
    return listed.widened({"row_ids": data.row_ids, "col_ids": data.col_ids})


def refuse_nan(data: Any) -> None:
    """Where absent cells are zeros, a NaN could be one more of those, or a gap."""
    cells = data.cells if isinstance(data, Matrix) else getattr(data, "values", ())
    values = stored_cells(cells, 1, zeros_count=False)[1] if issparse(cells) else cells
    if np.isnan(np.min(values, initial=0)):
        raise ValueError(
            f"{np.isnan(values).sum():,} of the values are NaN or empty, which "
            f"{Option('missing', 'zero')} can neither fit nor leave out; make them 0, or pass "
            f"{Option('missing', 'ignore')} with the zeros written out"
        )


def labelled(observed: Observed, labels: Sequence[np.ndarray | None]) -> Observed:
    """Entries that went by position, under each side's distinct labels."""
    ids, indices, order = list(observed.ids), list(observed.indices), list(observed.order)
    for axis, given in enumerate(labels):
        if given is not None:
            ids[axis], ranks = encode(given)
            if (ranks[1:] < ranks[:-1]).any():
                indices[axis], order[axis] = ranks[indices[axis]], given
    return replace(observed, ids=tuple(ids), indices=tuple(indices), order=tuple(order))


def add_up(listed: Observed, values: np.ndarray) -> csr_array:
    """The matrix with each cell's sum of ``values``, which has a number for each entry."""
    matrix = csr_array((values, listed.indices), listed.shape)
    if matrix.nnz < len(values) and (values % 1).any():
        # A sum of fractions depends on their order, so they are added from small to large.
        order = np.argsort(values)
        cells = np.ravel_multi_index(listed.indices, listed.shape)[order]
        matrix.data[:] = np.bincount(np.unique(cells, return_inverse=True)[1], values[order])
    return matrix


def size_of(data: Any) -> int | None:
    """How many entries are listed or stored. None for a form that does not say at once."""
    if isinstance(data, tuple) and data:
        return np.size(data[0])
    cells = data.cells if isinstance(data, Matrix) else data
    return len(data) if isinstance(data, Entries) else getattr(cells, "nnz", None)


def as_matrix(data: Any) -> Any:
    """A sparse matrix as it is, and any other array as one of floats."""
    array = _as_array(data)
    if array.ndim != 2:
        remedy = "use factorize_tensor" if array.ndim > 2 else "reshape it"
        raise ValueError(f"a matrix has 2 dimensions, but data has shape {array.shape}; {remedy}")
    return array


def observe_tensor(data: Any, *, n_threads: int = 1) -> Observed:
    """The observed entries of an array of order 3 or more, or of ``(indices, values)``."""
    if isinstance(data, Entries) or is_frame(data):
        raise _too_few_dimensions(2)
    if not isinstance(data, tuple):
        array = _as_array(data)
        if array.ndim < 3:
            raise _too_few_dimensions(array.ndim)
        return _from_array(array, True, n_threads)
    if len(data) != 2:
        raise ValueError(f"a tuple must be (indices, values), but this one has {len(data)} items")
    values = as_values(data[1], "values")
    labels = {
        f"indices of dimension {axis}": as_ids(index, f"indices of dimension {axis}")
        for axis, index in enumerate(_split_indices(data[0]))
    }
    check_columns({**labels, "values": values})
    if len(labels) < 3:
        raise _too_few_dimensions(len(labels))
    return _from_labels(list(labels.values()), values, None, n_threads)


def _too_few_dimensions(order: int) -> ValueError:
    return ValueError(
        f"a tensor has 3 or more dimensions, but data has {order}; use factorize for a matrix"
    )


def _split_indices(indices: Any) -> list[Any]:
    if isinstance(indices, list | tuple):
        return list(indices)
    if is_frame(indices):
        return [to_array(indices[name]) for name in column_names(indices)]
    table = np.asanyarray(indices)
    if table.ndim != 2:
        raise ValueError(
            "indices must be an array of shape (entries, dimensions), or a list with one array "
            f"for each dimension, not of shape {table.shape}"
        )
    return list(table.T)


def _as_array(data: Any) -> Any:
    if issparse(data):
        return data
    if isinstance(data, str | os.PathLike):
        raise ValueError("data is a path; pass read_entries(path) instead")
    if isinstance(data, np.ndarray) and data.dtype.names:
        raise ValueError("data is a record array; pass Entries.from_frame(data, row=..., ...)")
    if isinstance(data, list) and data and isinstance(data[0], tuple) and str in map(type, data[0]):
        raise ValueError("data seems to be a list of entries; pass Entries(*zip(*data))")
    if not isinstance(data, list) and not hasattr(data, "__array__"):
        raise ValueError(
            "data must be a sparse or dense array, a data frame, a tuple of arrays or Entries, "
            f"not {type(data).__name__}"
        )
    if isinstance(data, list) and any(np.ma.is_masked(part) for part in data):
        data = np.ma.array(data)
    return as_values(data, "data")


def _from_labels(
    labels: Arrays, values: np.ndarray, weights: np.ndarray | None, n_threads: int
) -> Observed:
    labels, values, weights = _drop_missing(labels, values, weights, n_threads)
    ids, indices = zip(*(encode(column, n_threads) for column in labels), strict=True)
    return Observed(indices, values, weights, tuple(map(len, ids)), ids)


def check_shape(shape: Sequence[int]) -> None:
    if max(shape, default=0) > MAX_DIMENSION:
        raise ValueError(
            f"the shape {shape} is beyond the limit of {MAX_DIMENSION:,} a dimension; "
            "give the entries with their ids, so that empty rows and columns take no room"
        )


def _from_array(array: Any, zeros_count: bool, n_threads: int) -> Observed:
    shape = tuple(map(int, array.shape))
    check_shape(shape)
    require_memory(8 * sum(shape), f"an array of shape {shape}")
    cells = array_cells(array, n_threads, zeros_count=zeros_count)
    indices, values, _ = _drop_missing(cells[0], as_values(cells[1], "data"), None, n_threads)
    return Observed(tuple(indices), values, None, shape, tuple(map(np.arange, shape)))


def _drop_missing(
    labels: Arrays, values: np.ndarray, weights: np.ndarray | None, n_threads: int
) -> tuple[Arrays, np.ndarray, np.ndarray | None]:
    """Leave out NaN values and zero weights, and refuse infinity and emptiness."""
    values = np.require(values, requirements=["C", "A"])
    if count_nonfinite(values, n_threads) or (weights is not None and not weights.all()):
        kept = are_present(values, weights)
        infinite = np.isinf(values) & kept
        if infinite.any():
            cell = tuple(column.item(np.argmax(infinite)) for column in labels)
            raise ValueError(
                f"the value at {cell} is infinite ({np.count_nonzero(infinite):,} in all); "
                "values must be finite, or NaN where they are missing"
            )
        labels, values = [column[kept] for column in labels], values[kept]
        weights = None if weights is None else weights[kept]
    if len(values) == 0:
        raise NoEntriesError
    return labels, values, None if weights is None else np.require(weights, requirements=["C", "A"])

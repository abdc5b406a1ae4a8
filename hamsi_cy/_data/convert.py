"""From each kind of input to ``Observed``."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import issparse

from .._checks import check_choice
from .._runtime import MAX_DIMENSION, require_memory
from ._scan import count_nonfinite
from .entries import Entries
from .frames import column_names, get_column, is_frame, shaped_as_long, wide_values
from .ids import as_ids, encode
from .observed import Observed
from .sparse import stored_cells
from .values import are_present, as_values, check_columns

Arrays = Sequence[np.ndarray]


class NoEntriesError(ValueError):
    def __init__(self, *_: object) -> None:
        super().__init__(
            "data has no entries: it is empty, or every value is missing or has a weight of 0"
        )


def observe(data: Any, *, missing: str = "ignore", n_threads: int = 1) -> Observed:
    """The observed entries of a matrix, given in any of the accepted forms."""
    zeros_count = check_choice("missing", missing, ("ignore", "zero")) == "ignore"
    if isinstance(data, Observed):
        return data
    if isinstance(data, tuple):
        if len(data) != 3:
            raise ValueError(
                f"a tuple must be (rows, cols, values), but this one has {len(data)} items. Use "
                "Entries for pairs or weights, a list for a matrix's rows, and factorize_tensor "
                "for (indices, values)."
            )
        data = Entries(*data)
    elif isinstance(data, Entries):
        # Its attributes can be reassigned, and the compiled code relies on these checks.
        declared = {"row_ids": data.row_ids, "col_ids": data.col_ids}
        data = Entries(data.rows, data.cols, data.values, data.weights, **declared)
    if isinstance(data, Entries):
        listed = _from_labels((data.rows, data.cols), data.values, data.weights, n_threads)
        return listed.widened({"row_ids": data.row_ids, "col_ids": data.col_ids})
    return _from_array(as_matrix(data), zeros_count, n_threads)


def size_of(data: Any) -> int | None:
    """How many entries are listed or stored. None for a form that does not say at once."""
    if isinstance(data, tuple) and data:
        return np.size(data[0])
    return len(data) if isinstance(data, Entries) else getattr(data, "nnz", None)


def as_matrix(data: Any) -> Any:
    """A sparse matrix as it is, and any other as an array of floats."""
    array = wide_values(data) if is_frame(data) else _as_array(data)
    if array.ndim != 2:
        advice = "use factorize_tensor" if array.ndim > 2 else "reshape it"
        raise ValueError(f"a matrix has 2 dimensions, but data has shape {array.shape}; {advice}")
    if isinstance(data, list) and not any(map(np.ma.is_masked, data)):
        _refuse_listed_entries(data, array.shape)
    return array


def _refuse_listed_entries(data: list[Any], shape: tuple[int, ...]) -> None:
    """Triples in a list would pass for a matrix with three rows or three columns."""
    if shape[0] == 3 and shaped_as_long([np.asarray(part) for part in data]):
        advice = "tuple(data)"
    elif shape[1] == 3 and shaped_as_long([np.array(part) for part in zip(*data, strict=True)]):
        advice = "tuple(zip(*data))"
    else:
        return
    raise ValueError(
        f"data looks like a list of entries, not a matrix of shape {shape}. If so, pass {advice}, "
        "which is (rows, cols, values). If it is a matrix, pass numpy.array(data)."
    )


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
        return [get_column(indices, name) for name in column_names(indices)]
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


def _from_array(array: Any, zeros_count: bool, n_threads: int) -> Observed:
    shape = tuple(map(int, array.shape))
    if max(shape) > MAX_DIMENSION:
        raise ValueError(
            f"the shape {shape} is beyond the limit of {MAX_DIMENSION:,} a dimension; "
            "pass the entries with their ids, so that empty rows and columns take no room"
        )
    require_memory(8 * sum(shape), f"an array of shape {shape}")
    cells = (
        stored_cells(array, n_threads, zeros_count=zeros_count)
        if issparse(array)
        else _dense_cells(array, zeros_count)
    )
    indices, values, _ = _drop_missing(cells[0], as_values(cells[1], "data"), None, n_threads)
    return Observed(tuple(indices), values, None, shape, tuple(map(np.arange, shape)))


def _dense_cells(array: np.ndarray, zeros_count: bool) -> tuple[Arrays, np.ndarray]:
    require_memory(array.size, f"an array of shape {array.shape}")
    listed = ~np.isnan(array)
    if not zeros_count:
        listed &= array != 0
    lengths = listed.sum(axis=-1, dtype=np.int32)
    count = int(lengths.sum(dtype=np.int64))
    require_memory(count * (4 * array.ndim + array.itemsize), f"a list of {count:,} entries")
    # This gives int32 at once, where nonzero() would go through int64.
    grids: Arrays = np.indices(lengths.shape, np.int32, sparse=True)
    leading = [np.broadcast_to(grid, lengths.shape).repeat(lengths.ravel()) for grid in grids]
    last = np.broadcast_to(np.arange(array.shape[-1], dtype=np.int32), array.shape)
    return [*leading, last[listed]], array[listed]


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

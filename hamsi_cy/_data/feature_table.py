"""From each form of a table of features to ``Table``."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse

from .feature_columns import EMPTY, NUMBERS, Labels, as_vectors, read_column
from .sparse import stored_cells
from .table import column_names, is_frame
from .values import as_values

Names = tuple[int | str, ...]


@dataclass(frozen=True, eq=False)
class Table:
    """``numbers`` has every column, as float64 with NaN for gaps and where there are labels.

    It is a csr_array or an ndarray, which may be the user's. ``labels`` is keyed by position.
    """

    names: Names | None
    kinds: np.ndarray
    numbers: Any
    labels: dict[int, Labels]

    def heading(self, at: int | np.integer) -> str:
        return f"column {self.names[at] if self.names else int(at)!r}"


def has_named_columns(given: Any) -> bool:
    return is_frame(given) or isinstance(given, Mapping)


def as_table(given: Any, name: str, wanted: Names | None = None) -> Table:
    """If the columns have names, only those that are ``wanted`` are read, in that order."""
    if hasattr(given, "iloc") and given.ndim == 1:
        given = given.to_frame() if given.name is not None else given.array
    if has_named_columns(given) or getattr(getattr(given, "dtype", None), "names", None):
        table = _from_named(given, name, wanted)
    elif issparse(given):
        table = _from_sparse(given, name)
    elif isinstance(given, list | tuple):
        table = _from_lines(given, name)
    elif hasattr(given, "__array__"):
        table = _from_array(given, name)
    else:
        raise ValueError(
            f"{name} must be an array, a sparse matrix, a data frame or (ids, table), "
            f"not {type(given).__name__}"
        )
    if 0 in table.numbers.shape:
        lacking = "lines" if table.numbers.shape[1] else "columns"
        raise ValueError(f"{name} has no {lacking}; leave it out if there are no features")
    _refuse_infinity(table, name)
    return table


def _refuse_infinity(table: Table, name: str) -> None:
    numbers = table.numbers
    infinite = np.isinf(numbers.data if issparse(numbers) else numbers)
    if infinite.any():
        at = numbers.indices[infinite][0] if issparse(numbers) else infinite.any(axis=0).argmax()
        raise ValueError(
            f"{name} holds infinity in {table.heading(at)}; replace it with a number, or with NaN"
        )


def _from_named(given: Any, name: str, wanted: Names | None) -> Table:
    keys = column_names(given)
    if len(set(keys)) == len(keys) and (vectors := _vector_columns(given, keys, name, wanted)):
        split = (vectors[key] if key in vectors else {key: given[key]} for key in keys)
        given = {key: column for columns in split for key, column in columns.items()}
        keys = list(given)
    held = [int(key) if isinstance(key, Integral) else str(key) for key in keys]
    names, counts = wanted or tuple(held), Counter(held)
    for heading in names:
        if counts[heading] != 1:
            fault = "more than one column" if counts[heading] else "no column"
            raise ValueError(
                f"{name} has {fault} named {heading!r}; its columns are {held!r:.300}"
                + (f", and the model was fitted with {list(wanted)!r:.300}" if wanted else "")
            )
    places = {heading: at for at, heading in enumerate(held)}
    chosen = [places[heading] for heading in names]
    if hasattr(given, "iloc"):
        return _from_pandas(given.iloc[:, chosen] if wanted else given, names, name)
    return _from_columns([given[keys[at]] for at in chosen], names, name)


def _vector_columns(given: Any, keys: list[Any], name: str, wanted: Names | None) -> dict[Any, Any]:
    """For each column that holds a vector on each line, a column for each of its numbers."""
    if hasattr(given, "iloc"):
        keys = [key for key, dtype in given.dtypes.items() if dtype.kind not in "biuf"]
    keys = [key for key in keys if wanted is None or f"{key}[0]" in wanted]
    found = {key: as_vectors(given[key], f"column {key!r} of {name}") for key in keys}
    return {
        key: {f"{key}[{at}]": column for at, column in enumerate(table.T)}
        for key, table in found.items()
        if table is not None
    }


def _from_pandas(frame: Any, names: Names, name: str) -> Table:
    dtypes = set(frame.dtypes)
    if dtypes and all(dtype.kind in "biuf" for dtype in dtypes):
        if all(isinstance(dtype, np.dtype) for dtype in dtypes):
            return replace(_from_array(frame.to_numpy(np.float64), name), names=names)
        if hasattr(frame, "sparse"):
            return replace(_from_sparse(frame.sparse.to_coo(), name), names=names)
    return _from_columns([column for _, column in frame.items()], names, name)


def _from_sparse(matrix: Any, name: str) -> Table:
    if matrix.ndim != 2:
        raise ValueError(f"{name} must have 2 dimensions, not the shape {matrix.shape}")
    try:
        cells, values = stored_cells(matrix, 1, zeros_count=False)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    numbers = csr_array((values, cells), shape=matrix.shape)  # this adds up repeated cells
    numbers.data = as_values(numbers.data, name).astype(np.float64, copy=False)
    numbers.eliminate_zeros()
    return Table(None, np.full(matrix.shape[1], NUMBERS, np.int8), numbers, {})


def _from_lines(lines: Sequence[Any], name: str) -> Table:
    if not all(isinstance(line, list | tuple | np.ndarray) for line in lines):
        return _from_columns([lines], None, name)
    if len(set(map(len, lines))) > 1:
        raise ValueError(
            f"{name} has lines of different lengths; fill the gaps with None, or, if these are "
            "lists of labels, pass (ids, {'labels': lists})"
        )
    return _from_columns(list(zip(*lines, strict=True)), None, name)


def _from_array(given: Any, name: str) -> Table:
    if len(getattr(given, "shape", "1")) == 1:  # Arrow's arrays have no shape
        return _from_columns([given], None, name)
    array = given if np.ma.is_masked(given) else np.asarray(given)
    if array.ndim != 2:
        raise ValueError(f"{name} must have 1 or 2 dimensions, not the shape {array.shape}")
    if array.dtype.kind not in "biuf":
        return _from_columns(list(array.T), None, name)
    numbers = as_values(array, name).astype(np.float64, copy=False)
    kinds = np.where(np.isnan(numbers).all(axis=0), EMPTY, NUMBERS).astype(np.int8)
    return Table(None, kinds, numbers, {})


def _from_columns(columns: list[Any], names: Names | None, name: str) -> Table:
    if any(np.isscalar(column) or not hasattr(column, "__len__") for column in columns):
        raise ValueError(f"{name} must map the name of each column to a list or an array")
    lengths = sorted(set(map(len, columns))) or [0]
    if len(lengths) > 1:
        raise ValueError(f"{name} has columns of {lengths[0]:,} and of {lengths[-1]:,} lines")
    numbers = np.full((lengths[0], len(columns)), np.nan, order="F")
    table = Table(names, np.full(len(columns), EMPTY, np.int8), numbers, {})
    for at, column in enumerate(columns):
        kind, cells = read_column(column, f"{table.heading(at)} of {name}")
        if not isinstance(cells, Labels):
            numbers[:, at] = cells
        elif cells.texts:
            table.labels[at] = cells
        if at in table.labels or not np.isnan(numbers[:, at]).all():
            table.kinds[at] = kind
    return table

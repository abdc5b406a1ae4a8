"""Between the ids of ``recommend`` and positions: candidates, seen columns and the final lists."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array, csr_matrix, issparse

from .._data import Entries, Matrix, locate
from .._data.clicks import read_clicks
from .._data.entries import matrix_entries
from .._data.ids import is_numbered, written_like
from .._data.matching import match_cells, spans
from .._data.table import is_frame
from .._errors import warn
from .._optim import order_by_block
from .predict import find, refuse_unknown
from .ranking import Seen

_CSR = csr_array, csr_matrix


def find_candidates(col_ids: np.ndarray, among: Any, unknown: str) -> np.ndarray:
    """The sorted and distinct positions of the columns in ``among``."""
    among = list(among) if isinstance(among, set | frozenset) else among
    positions = find(col_ids, among, "among")[1]
    if positions.ndim > 1:
        raise ValueError(
            f"among must be one list of columns for all the rows, not of shape {positions.shape}; "
            "for a list of each row's own, use predict"
        )
    known = positions[positions >= 0]
    if unknown == "raise":
        refuse_unknown(positions, among, name="among", advice="choose from col_ids")
    if n_unknown := positions.size - len(known):
        warn(
            f"{n_unknown:,} of the columns in among were left out, because the model does not "
            "know them; fold_in_cols gives new columns factors"
        )
    return np.unique(known)


def is_mask(data: Any) -> bool:
    """Whether this is a dense array or a frame of nothing but booleans, where False is unseen."""
    if not is_frame(data):
        return isinstance(data, np.ndarray) and data.dtype == bool
    types = data.dtypes if hasattr(data, "dtypes") else data.schema.types
    return all(str(each).lower().startswith(("bool", "sparse[bool")) for each in types)


def match_seen(model: Any, data: Any, rows: np.ndarray) -> Any:
    """``exclude`` as ``find_seen`` takes it: None, ``Entries``, or a CSR matrix indexed by id."""
    if data is None or (isinstance(data, _CSR) and _is_plain(model, data)):
        return data
    if isinstance(data, tuple):
        if len(data) not in (2, 3):
            raise ValueError(
                f"exclude as a tuple is (rows, cols) or (rows, cols, values), not {len(data)} items"
            )
        if np.ndim(data[0]) == 0:
            data = np.full(np.shape(data[1]), data[0]), *data[1:]
    elif isinstance(data, list | np.ndarray) and len(data) and np.ndim(data[0]) == 0:
        raise ValueError("exclude must be cells, as (rows, cols); for one row pass (row, cols)")
    missing = "zero" if is_mask(data) else model._objective.missing
    cells = match_cells(data, model._target("exclude"), asked=rows)
    if isinstance(cells, Matrix):
        is_csr = issparse(cells.cells) and cells.cells.format == "csr"
        if is_csr and cells.ids[0] is None and cells.ids[1] is None:
            return cells.cells
        cells = matrix_entries(cells, zeros=missing == "ignore")
    return net_of_returns(model, cells)


def net_of_returns(model: Any, entries: Entries) -> Entries:
    """For a model of clicks, leave out the cells whose clicks negative entries have undone."""
    if model._cell_weights is not None and (entries.values < 0).any():
        return read_clicks(entries, n_threads=1).as_entries()
    return entries


def _is_plain(model: Any, matrix: Any) -> bool:
    """Whether a CSR matrix clearly fits the model. Matching it in full would slow one row down."""
    if matrix.ndim != 2 or not all(map(spans, (model.row_ids, model.col_ids), matrix.shape)):
        return False
    row_counts, col_counts = model._counts()
    if matrix.shape[0] != matrix.shape[1] or col_counts is None:
        return True
    # A square one may be transposed, if its first rows are as long as the fit's first columns.
    lengths = np.diff(matrix.indptr[:33])
    return np.array_equal(lengths, row_counts[:32]) or not np.array_equal(lengths, col_counts[:32])


def find_seen(data: Any, rows: np.ndarray, col_ids: np.ndarray, *, missing: str) -> Seen:
    """For each id in ``rows``, the positions in ``col_ids`` of its entries in ``data``."""
    if data is None or len(rows) == 0 or (issparse(data) and data.nnz == 0):
        nothing = np.zeros(len(rows), np.int64)
        return Seen(nothing, nothing, np.empty(0, np.int32))
    if issparse(data):
        return _from_csr(data, _matrix_rows(rows, data.shape[0]), col_ids, missing)
    kept = _counts_as_seen(data.values, missing)
    data = data if kept.all() else data[kept]
    return _from_pairs(data.rows, data.cols, rows, col_ids)


def _counts_as_seen(values: np.ndarray, missing: str) -> np.ndarray:
    present = values == values
    return present if missing == "ignore" else np.logical_and(present, values)


def _matrix_rows(rows: np.ndarray, n_rows: int) -> np.ndarray:
    """Row ids as positions in a matrix. One that is outside it means a slice was passed."""
    if rows.dtype.kind not in "iu":
        raise ValueError(
            "exclude is a matrix, whose ids are positions, but the rows asked for are not "
            "integers; pass it as Entries or (rows, cols), with the model's ids"
        )
    low, high = _extremes(rows)
    if low < 0 or high >= n_rows:
        raise ValueError(
            f"exclude has {n_rows:,} rows, so it has no row {low if low < 0 else high}; pass the "
            "whole matrix and not a slice of it, or pass (rows, cols) with the model's ids"
        )
    return rows.astype(np.int64, copy=False)


def _extremes(numbers: np.ndarray) -> tuple[int, int]:
    """The lowest and the highest. For one row, NumPy's reductions would be much of the time."""
    return (numbers.item(),) * 2 if len(numbers) == 1 else (numbers.min(), numbers.max())


def _from_csr(matrix: Any, rows: np.ndarray, col_ids: np.ndarray, missing: str) -> Seen:
    """Reads only the span of the rows asked for, so that a single row is quick."""
    starts, stops = matrix.indptr[rows].astype(np.int64), matrix.indptr[rows + 1].astype(np.int64)
    first = _extremes(starts)[0]
    span = slice(first, _extremes(stops)[1])
    cols = _positions(col_ids, matrix.indices[span], "exclude's columns")
    kept = _counts_as_seen(matrix.data[span], missing)
    if np.count_nonzero(kept) < len(kept):
        cols = np.where(kept, cols, -1)
    return Seen(starts - first, stops - first, cols)


def _from_pairs(i: np.ndarray, j: np.ndarray, rows: np.ndarray, col_ids: np.ndarray) -> Seen:
    distinct, places = np.unique(rows, return_inverse=True)
    groups = _positions(distinct, written_like(distinct, i), "exclude's rows")
    asked = (groups >= 0) & (groups < len(distinct))
    if not asked.all():
        groups, j = groups[asked], j[asked]
    order, starts = order_by_block(groups, len(distinct))
    cols = _positions(col_ids, j, "exclude's columns")[order]
    return Seen(starts[places], starts[places + 1], cols)


def _positions(ids: np.ndarray, wanted: np.ndarray, name: str) -> np.ndarray:
    """int32 positions among ``ids``. That of an unknown id is outside their range."""
    if len(ids) and is_numbered(ids) and wanted.dtype == np.int32:
        return np.ascontiguousarray(wanted)
    return locate(ids, wanted, name=name).astype(np.int32)


def label_lists(
    ids: np.ndarray, cols: np.ndarray, scores: np.ndarray, shape: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """Ranked positions as ids, with one list for each element of a query of this shape.

    Padding (-1) is dropped where all lists have it, and elsewhere becomes something that is no id.
    """
    labels, padding = ids.take(cols), cols < 0
    if np.count_nonzero(padding):
        width = np.count_nonzero(~padding.all(axis=0))
        labels, scores, padding = labels[:, :width], scores[:, :width], padding[:, :width]
    if np.count_nonzero(padding):
        filler = _filler(ids)
        labels = labels.astype(object) if filler is None else labels
        labels[padding] = filler
    shape = (*shape, labels.shape[1])
    return labels.reshape(shape), scores.reshape(shape)


def _filler(ids: np.ndarray) -> Any:
    """-1 or "" in the type of the ids, or None if they are objects or one of them is that."""
    if ids.dtype == object:
        return None
    filler = np.array(-1 if ids.dtype.kind in "iu" else "").astype(ids.dtype)
    return None if (ids == filler).any() else filler

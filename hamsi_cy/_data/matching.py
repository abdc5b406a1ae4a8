"""Data for a model that has its ids already. Labels are ids, and arrays go by position."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import issparse

from .clicks import as_entries
from .convert import admit
from .entries import Entries, changed, matrix_entries
from .ids import encode, is_numbered, kind_of, locate, sorting, written_like
from .wide import SIDES, Matrix

_SAMPLE = 100_000  # so many entries are enough to tell a transpose by


class Target(NamedTuple):
    """The ids that some data is to be matched with.

    Attributes:
        name: That of the argument.
        ids: The model's ids in each dimension.
        cold: For each dimension, None or an array that is not 0 for ids that have only features.
        counts: For each dimension, None or the number of entries that each id had in the fit.
        new: The dimension that is being folded in, whose ids the model need not know.
        keep: Whether those join the model's own.
        is_part: Whether ``ids`` has only some of the rows, so that the data may have any others.
    """

    name: str
    ids: Sequence[np.ndarray]
    cold: Sequence[np.ndarray | None] | None = None
    counts: Sequence[np.ndarray | None] = (None, None)
    new: int | None = None
    keep: bool = False
    is_part: bool = False


def match_cells(data: Any, target: Target, asked: np.ndarray | None = None) -> Any:
    """The data as ``Entries`` or a ``Matrix``, with ids as the model writes them.

    ``asked`` has the rows that are being served, which the model need not know.
    """
    try:
        if len(target.ids) > 2:
            shape = () if isinstance(data, tuple) else np.shape(data)
            for axis, size in enumerate(shape):
                if len(shape) == len(target.ids) and not _has_room(target, axis, size):
                    raise _misfit(target, axis, size)
            return data
        data = admit(as_entries(data), target.ids[1])
        if isinstance(data, Matrix):
            return _match_matrix(data, target)
        if isinstance(data, Entries):
            data = _respelled(data, target)
            # The entries of just the row that was asked for cannot be the wrong way round.
            if not _are_all(data.rows, asked):
                if len(data) > 1 and _are_all(data.cols, asked):
                    raise ValueError("its columns are all the row asked for; give the rows first")
                refuse_swapped((data.rows, data.cols), target)
        return data
    except ValueError as error:
        raise ValueError(f"{target.name}: {error}") from None


def _are_all(ids: np.ndarray, asked: np.ndarray | None) -> bool:
    """Whether one id is asked for, and there is no other among these."""
    if asked is None or asked.size != 1 or not len(ids):
        return False
    return ids.item(0) == asked.item() and bool((ids == ids[0]).all())


def _respelled(entries: Entries, target: Target) -> Entries:
    arrays = {}
    for axis, keys in enumerate([("rows", "row_ids"), ("cols", "col_ids")]):
        for key in keys:
            ids = getattr(entries, key)
            if ids is not None and (axis != target.new or target.keep):
                arrays[key] = written_like(target.ids[axis], ids)
    return changed(entries, **arrays)


def _match_matrix(matrix: Matrix, target: Target) -> Matrix:
    if issparse(matrix.cells) and matrix.cells.nnz == 0:
        return matrix
    rows, cols = (_side_ids(matrix, target, axis) for axis in (0, 1))
    matrix = replace(matrix, ids=(rows, cols))
    if rows is not None or cols is not None or len(set(matrix.cells.shape)) == 1:
        entries = matrix_entries(matrix, zeros=False)
        refuse_swapped((entries.rows, entries.cols), target)
    return matrix


def _side_ids(matrix: Matrix, target: Target, axis: int) -> np.ndarray | None:
    """The id of each position along one side of a matrix, or None if the positions are the ids."""
    labels, size, ids = matrix.ids[axis], matrix.cells.shape[axis], target.ids[axis]
    if axis == target.new and not target.keep:
        return labels
    if labels is None:
        if size == len(ids) and not is_numbered(ids):
            # With the ids 0, 1, 2 in another order, a position could be an id or a place.
            if not is_numbered(sorting(ids)[0]):
                return ids
        elif _has_room(target, axis, size):
            return None
        raise _misfit(target, axis, size)
    labels = written_like(ids, labels)
    share = _known_share(ids, labels)
    # Rows that the model lacks can still be served. But if there are as many labels as ids, and
    # either are 0, 1, 2, ..., then those came from an array, and do not name the same things.
    may_be_new = axis == (target.new or 0) and kind_of(labels) == kind_of(ids)
    is_array = size == len(ids) and (is_numbered(ids) or is_numbered(labels))
    is_foreign = share < 1 and is_array and axis != target.new
    if is_foreign or not (share or may_be_new):
        raise ValueError(
            f"its {SIDES[axis]} labels, such as {labels.item(-1)!r:.60}, are not the model's ids, "
            f"such as {ids.item(-1)!r:.60}; label it with those, transpose it if that is what it "
            "needs, or pass it as an array to go by position"
        )
    return labels


def spans(ids: np.ndarray, size: int) -> bool:
    """Whether sorted ids are positions along a side of this size, and end with its last."""
    return ids.item(-1) == size - 1 and ids.item(0) >= 0 and sorting(ids)[1] is None


def _has_room(target: Target, axis: int, size: int) -> bool:
    """Whether the positions along a side of this size can be the model's integer ids."""
    ids = target.ids[axis]
    low, high = (sorting(ids)[0].item(end) for end in (0, -1))
    if not isinstance(low, int) or low < 0:
        return False
    if size <= high:
        cold = target.cold[axis] if target.cold else None
        return cold is not None and bool(cold[ids >= size].all())
    if axis == target.new or (axis == 0 and (target.is_part or not is_numbered(ids))):
        return True  # the data may have many rows that the model lacks
    # Where some ids had no entries, the last few may have had none either.
    return size - (high + 1) <= high + (low == 0) - len(ids)


def _misfit(target: Target, axis: int, size: int) -> ValueError:
    ids, side = target.ids[axis], SIDES[axis] if len(target.ids) == 2 else f"dimension {axis}"
    return ValueError(
        f"its {size:,} {side} positions have no labels, and do not say which they are of the "
        f"model's {len(ids):,} ids, such as {ids.item(-1)!r:.60}. It may be a slice or a "
        "transpose; pass the whole matrix, or a frame or Entries with the model's ids"
    )


def _known_share(ids: np.ndarray, labels: np.ndarray) -> float:
    try:
        return float(np.mean(locate(ids, labels, name="labels") >= 0))
    except ValueError:
        return 0.0


def refuse_swapped(cells: Sequence[np.ndarray], target: Target) -> None:
    """Refuse each entry's row and column if the model knows them far better the other way round."""
    if target.new is not None or target.is_part or not len(cells[0]):
        return
    step = 1 + len(cells[0]) // _SAMPLE
    distinct, codes = zip(*(encode(ids[::step]) for ids in cells), strict=True)
    straight, swapped = (
        min(map(_known_share, target.ids, way)) for way in (distinct, distinct[::-1])
    )
    # The margins keep a few unknown ids, or a chance correlation, from refusing good data.
    is_swapped = swapped >= max(0.9, straight + 0.1)
    if swapped >= 0.9 and not is_swapped and min(map(len, distinct)) >= 10:
        # Both sides have the same ids. The busy rows of the fit should be the busy rows here.
        sides = [(ids, np.bincount(places)) for ids, places in zip(distinct, codes, strict=True)]
        straight, swapped = (_agreement(target, way) for way in (sides, sides[::-1]))
        is_swapped = swapped > max(0.9, straight + 0.3)
    if is_swapped:
        raise ValueError(
            "it seems to be transposed: its rows are the model's columns, and its columns the "
            "model's rows; give the rows first, or leave out the ids that the model lacks"
        )


def _agreement(target: Target, sides: Sequence[tuple[np.ndarray, np.ndarray]]) -> float:
    """The lower of the two correlations between the ids' entries here and in the fit."""
    found = []
    for known, fitted, (ids, counts) in zip(target.ids, target.counts, sides, strict=True):
        places = locate(known, ids, name="ids")
        if fitted is not None and np.ptp(counts) and np.ptp(fitted[places]):
            found.append(np.corrcoef(counts, fitted[places])[0, 1])
    return min(found, default=0.0)

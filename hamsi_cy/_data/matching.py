"""Cells for a model that has its ids already: by label or by position, and whether they fit."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import issparse

from .doubts import doubt_positions
from .entries import Entries
from .frames import is_frame
from .ids import as_ids, locate
from .labels import as_numbers, pass_for_positions
from .observed import Observed
from .wide import SIDES, Wide

# A frame seems transposed if the model would then know this much more of its labels.
_MARGIN = 0.1


class Target(NamedTuple):
    """What the cells are for.

    Attributes:
        name: That of the argument.
        ids: The model's sorted ids in each dimension.
        cold: For each dimension, None or an array that is not 0 for ids that have only features.
        new: The dimension that is being folded in, whose ids the model need not know.
        keep: Whether those join the model's own.
        is_part: Whether other processes have more rows.
    """

    name: str
    ids: Sequence[np.ndarray]
    cold: Sequence[np.ndarray | None] | None = None
    new: int | None = None
    keep: bool = False
    is_part: bool = False

    @property
    def fixed(self) -> list[int]:
        return [axis for axis in range(len(self.ids)) if axis != self.new]

    @property
    def numbered(self) -> bool:
        """Whether the model could have been fitted by position."""
        return all(map(is_numbered, self.ids))


def is_numbered(ids: np.ndarray) -> bool:
    """Whether sorted and distinct ids are their own positions."""
    return ids.dtype.kind in "iu" and ids.item(0) == 0 and ids.item(-1) == len(ids) - 1


def spans(ids: np.ndarray, size: int) -> bool:
    """Whether a side of this size ends with the highest of some ids, and has all the others."""
    return ids.item(-1) == size - 1 and ids.item(0) >= 0


def match_cells(data: Any, target: Target, *, zeros: bool = True) -> tuple[Any, str | None]:
    """The data, as ``Entries`` if it goes by its labels, and any doubt about it.

    Warn of that once the data has been read, so that its errors come first. ``zeros`` is whether
    a labelled frame's zeros are entries.
    """
    if isinstance(data, tuple | Entries | Observed):
        return data, None
    if len(target.ids) == 2 and is_frame(data):
        return _match_frame(Wide.of(data), target, zeros)
    shape = _shape_of(data)
    if len(shape) != len(target.ids):
        return data, None
    for axis, size in enumerate(shape):
        if not _has_room(target, axis, size):
            empty = issparse(data) and data.nnz == 0
            return data, None if empty else _misfit(target, axis, shape)
    return data, None


def _shape_of(data: Any) -> tuple[int, ...]:
    if isinstance(data, list | tuple) and data:
        return len(data), *_shape_of(data[0])
    if hasattr(data, "shape"):
        return data.shape
    return np.shape(data) if hasattr(data, "__array__") else ()


def _has_room(target: Target, axis: int, size: int) -> bool:
    """Whether the positions along a side of this size can be the model's ids."""
    ids = target.ids[axis]
    if spans(ids, size) or (axis == target.new and not target.keep):
        return True
    low, high = ids.item(0), ids.item(-1)
    if not isinstance(low, int) or low < 0:
        return False
    if size <= high:
        cold = target.cold[axis] if target.cold and size != len(ids) else None
        return cold is not None and bool(cold[ids.searchsorted(size) :].all())
    if axis == target.new or (axis == 0 and (target.is_part or not is_numbered(ids))):
        return True  # such a model may be of any few of the rows
    # Where some ids had no entries, the last few may have had none either.
    return size - (high + 1) <= high + (low == 0) - len(ids)


def _misfit(target: Target, axis: int, shape: Sequence[int]) -> str:
    """The doubt about a side that has no room. If the ids are no numbers, there is no doubt."""
    name, ids = target.name, target.ids[axis]
    side = SIDES[axis] if len(shape) == 2 else f"dimension {axis}"
    advice = "pass Entries with the model's ids, such as Entries.from_wide of a labelled frame"
    if not isinstance(ids.item(0), int):
        raise ValueError(
            f"{name} has no {side} labels, so its ids are positions, but the model's are not "
            f"integers: one is {ids.item(0)!r:.60}; {advice}"
        )
    fault = "goes beyond" if 0 <= ids.item(0) <= ids.item(-1) < shape[axis] else "has no room for"
    return (
        f"the {side} ids of {name} are its positions, but its shape {tuple(shape)} {fault} the "
        f"model's highest ids {tuple(each.item(-1) for each in target.ids)} (the {side} ids start "
        f"at {ids.item(0)}). If it is a slice, a transpose or a table that has lost its labels, "
        f"the result is wrong; give it the model's whole shape, or {advice}"
    )


def _doubt_sides(target: Target, shape: Sequence[int], axes: Sequence[int]) -> str | None:
    wrong = [axis for axis in axes if not _has_room(target, axis, shape[axis])]
    return _misfit(target, wrong[0], shape) if wrong else None


def _match_frame(wide: Wide, target: Target, zeros: bool) -> tuple[Any, str | None]:
    if _goes_by_position(wide, target):
        doubt = _doubt_sides(target, wide.frame.shape, (0, 1))
        if doubt is None and not _is_own_frame(wide, target):
            doubt = doubt_positions(wide, target.name)
        return wide.frame, doubt
    try:
        rows, cols, values = wide.cells(zeros)
        row_ids, col_ids = ids = [_side_ids(wide, target, axis) for axis in (0, 1)]
    except ValueError as error:
        raise ValueError(f"{target.name}: {error}") from None
    entries = Entries(row_ids[rows], col_ids[cols], values, row_ids=row_ids, col_ids=col_ids)
    unlabelled = [axis for axis, labels in enumerate(wide.labels) if labels is None]
    return entries, _doubt_sides(target, wide.shape, unlabelled) or _doubt_labels(ids, target)


def _goes_by_position(wide: Wide, target: Target) -> bool:
    sizes = wide.frame.shape
    if all(labels is None for labels in wide.labels):
        return True
    if target.numbered and all(sizes[axis] == len(target.ids[axis]) for axis in target.fixed):
        return True
    if wide.key is not None or not all(isinstance(ids.item(0), int) for ids in target.ids):
        return False
    return any(_are_foreign(wide, target, axis) for axis in target.fixed)


def _are_foreign(wide: Wide, target: Target, axis: int) -> bool:
    """Whether a side's positions make better ids for the model than its labels do."""
    ids, size = target.ids[axis], wide.shape[axis]
    if (given := wide.labels[axis]) is None:
        return False
    try:
        labels = _side_ids(wide, target, axis)
    except ValueError:
        # Totals make a table of ids from 1 just as large as one that is indexed by them.
        return is_numbered(ids) or (_has_room(target, axis, size) and not pass_for_positions(given))
    return is_numbered(ids) and size == len(ids) and _known_share(ids, labels) < 1


def _is_own_frame(wide: Wide, target: Target) -> bool:
    """Whether the model was fitted on it, as far as can be told. Shuffled ids leave that open."""
    if not target.numbered or wide.key is not None or wide.shape != tuple(map(len, target.ids)):
        return False
    return not any(
        labels is not None and pass_for_positions(labels) and _known_share(ids, labels) == 1
        for ids, labels in zip(target.ids, wide.labels, strict=True)
    )


def _side_ids(wide: Wide, target: Target, axis: int) -> np.ndarray:
    own, ids, labels = wide.ids(axis), target.ids[axis], wide.labels[axis]
    if labels is None or not len(own) or (axis == target.new and not target.keep):
        return own
    own = _written_like(ids, own)
    same_kind = isinstance(own.item(0), type(ids.item(0)))
    # Rows that the model lacks can still be served.
    may_be_new = axis == (target.new or 0)
    if not _known_share(ids, own) and not (same_kind and may_be_new):
        raise ValueError(
            f"none of the frame's {SIDES[axis]} labels, such as {labels.item(0)!r:.60}, is one of "
            f"the model's {SIDES[axis]} ids, such as {ids.item(0)!r:.60}; label it with those, "
            "or transpose it if that is what it needs"
        )
    return own


def _written_like(ids: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Numbers as text or text as numbers, whichever the model has."""
    if isinstance(ids.item(0), int):
        return as_numbers(labels)
    if isinstance(ids.item(0), str) and isinstance(labels.item(0), int):
        return as_ids([str(label) for label in labels.tolist()], "labels")
    return labels


def _known_share(ids: np.ndarray, labels: np.ndarray) -> float:
    if not len(labels):
        return 0.0
    try:
        return float(np.mean(locate(ids, _written_like(ids, labels), name="labels") >= 0))
    except ValueError:
        return 0.0


def _doubt_labels(labels: Sequence[np.ndarray], target: Target) -> str | None:
    if target.numbered and any(pass_for_positions(labels[axis]) for axis in target.fixed):
        return (
            f"{target.name} is read by its labels, since its shape is not the model's. That is "
            "wrong if the model's ids, which run from 0, are the positions in another frame. Use "
            "Entries.from_wide(frame) here to settle it, and in the fit too if that was of a frame"
        )
    if target.new is None and _seem_transposed(labels, target.ids):
        return (
            f"{target.name} seems to be transposed: its row labels are the model's column ids, "
            "and the other way round. If it is not, pass Entries.from_wide(frame)"
        )
    return None


def _seem_transposed(labels: Sequence[np.ndarray], ids: Sequence[np.ndarray]) -> bool:
    known = min(map(_known_share, ids, labels))
    return known < 1 - _MARGIN and min(map(_known_share, ids, labels[::-1])) > known + _MARGIN


def doubt_pair(first: Any, second: Any, names: str) -> str | None:
    """Two frames that go by position must have their labels in the same places."""
    if not is_frame(first) or not is_frame(second):
        return None
    for side, one, other in zip(SIDES, Wide.of(first).labels, Wide.of(second).labels, strict=True):
        if one is not None and other is not None and list(map(str, one)) != list(map(str, other)):
            return (
                f"{names} have different {side} labels, but ids here are positions, so their cells "
                "may not match; use Entries.from_wide(frame) for each frame, from the fit on"
            )
    return None

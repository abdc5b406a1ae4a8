"""Matches ids that were typed or read from text with a model's, whatever type those have."""

import copy
from collections import Counter
from typing import TypeVar

import numpy as np

from .._data.ids import as_integer, encode, locate, sorting
from .._model import Model, TensorModel
from .output import as_text, guarded

AnyModel = TypeVar("AnyModel", bound=Model | TensorModel)


def match(ids: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The positions among ``ids`` of those that are written alike, and -1 for the others.

    An id that is not among them may be what became of one in this command's own output.
    """
    if ids.dtype.kind in "iu" and wanted.dtype.kind in "iu":
        return locate(ids, wanted, name="ids")
    positions = {as_text(id_): position for position, id_ in enumerate(ids.tolist())}
    distinct, numbers = encode(wanted)
    texts = list(map(as_text, distinct.tolist()))
    if ids.dtype.kind not in "iu" and not all(text in positions for text in texts):
        positions = _as_read_back(positions, wanted.dtype.kind in "iu") | positions
    found = [positions.get(text, -1) for text in texts]
    return np.array(found, np.int64)[numbers]


def _as_read_back(positions: dict[str, int], as_integers: bool) -> dict[str, int]:
    """Under their guards. A reader may also drop a guard and padding, and take 7.0 for 7."""
    written = {guarded(text): position for text, position in positions.items()}
    read = {
        (_as_read(spelling, as_integers), position)
        for text, position in positions.items()
        for spelling in (text, guarded(text))
    }
    counts = Counter(text for text, _ in read)
    return {text: position for text, position in read if counts[text] == 1} | written


def _as_read(text: str, as_integers: bool) -> str:
    text = text.strip().strip("\ufeff")
    number = as_integer(text) if as_integers else None
    return text if number is None else str(number)


def respelled(ids: np.ndarray, wanted: np.ndarray, found: np.ndarray) -> np.ndarray:
    """``wanted`` with the model's own spelling of the ids that it has."""
    if ids.dtype.kind in "iu" and wanted.dtype.kind in "iu":
        return wanted
    return np.where(found < 0, wanted.astype(object), ids.astype(object)[found])


def ids_of(model: Model | TensorModel) -> dict[str, np.ndarray]:
    """Each dimension's ids, under its name in the output."""
    if isinstance(model, Model):
        return {"row": model.row_ids, "col": model.col_ids}
    return {f"index{dimension}": ids for dimension, ids in enumerate(model.ids)}


def by_position(model: AnyModel) -> AnyModel:
    """The same model, with positions for ids."""
    twin = copy.copy(model)
    positions = tuple(np.arange(len(ids)) for ids in ids_of(model).values())
    if isinstance(twin, Model):
        twin.row_ids, twin.col_ids = positions
    else:
        twin.ids = positions
    return twin


def describe_unknown(name: str, ids: np.ndarray, wanted: np.ndarray, found: np.ndarray) -> str:
    unknown = encode(wanted[found < 0])[0]
    ids = sorting(ids)[0]
    others = f" and {len(unknown) - 1:,} more" if len(unknown) > 1 else ""
    return (
        f"the model has no {name} with the id {as_text(unknown[0])!r}{others}; "
        f"its ids run from {as_text(ids[0])!r} to {as_text(ids[-1])!r}"
    )

"""Ids as text: how the command writes them, and how it finds a model's id from its spelling."""

import copy
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._data.ids import as_integer, encode, locate, sorting
from .._data.text import FORMULA
from .._model import Model, TensorModel

_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")


def as_text(id_: Any) -> str:
    return id_.decode("utf-8", "surrogateescape") if isinstance(id_, bytes) else str(id_)


def escaped(text: str) -> str:
    """With an apostrophe in front, if a spreadsheet would run it as a formula or drop its own."""
    return "'" + text if FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def unescaped(texts: Sequence[str], known: set[str]) -> list[str]:
    """The ids of a table of names or features, which ``export`` may have written with escapes."""
    plain = {text: text[1:] for text in texts if escaped(text[1:]) == text and text[1:] in known}
    if known.issuperset(plain):  # Each is an id as it stands, so the table has no escapes.
        return list(texts)
    return [plain.get(text, text) for text in texts]


def match(ids: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The positions among ``ids`` of those that are spelt like ``wanted``, and -1 for the rest."""
    if ids.dtype.kind in "iu" and wanted.dtype.kind in "iu":
        return locate(ids, wanted, name="ids")
    positions = {as_text(id_): position for position, id_ in enumerate(ids.tolist())}
    distinct, numbers = encode(wanted)
    texts = list(map(as_text, distinct.tolist()))
    if ids.dtype.kind not in "iu" and not all(text in positions for text in texts):
        positions = _as_read_back(positions, wanted.dtype.kind in "iu") | positions
    return np.array([positions.get(text, -1) for text in texts], np.int64)[numbers]


def _as_read_back(positions: dict[str, int], as_integers: bool) -> dict[str, int]:
    """The positions under the spellings that ids have when the command's own CSV is read again.

    Writing adds an escape. Reading drops the padding, and may take 7.0 for 7.
    """
    read = set()
    for text, position in positions.items():
        for spelling in text, escaped(text):
            bare = spelling.strip().strip("\ufeff")
            number = as_integer(bare) if as_integers else None
            read.add((bare if number is None else str(number), position))
    counts = Counter(text for text, _ in read)
    unambiguous = {text: position for text, position in read if counts[text] == 1}
    return unambiguous | {escaped(text): position for text, position in positions.items()}


def describe_unknown(name: str, ids: np.ndarray, unknown: np.ndarray) -> str:
    unknown, ids = encode(unknown)[0], sorting(ids)[0]
    others = f" and {len(unknown) - 1:,} more" if len(unknown) > 1 else ""
    return (
        f"the model has no {name} with the id {as_text(unknown[0])!r}{others}; "
        f"its ids run from {as_text(ids[0])!r} to {as_text(ids[-1])!r}"
    )


def ids_of(model: Model | TensorModel) -> dict[str, np.ndarray]:
    """Each dimension's ids, under its name in the output."""
    if isinstance(model, Model):
        return {"row": model.row_ids, "col": model.col_ids}
    return {f"index{dimension}": ids for dimension, ids in enumerate(model.ids)}


def by_position(model: Any) -> Any:
    """The same model with positions for ids, so that it takes what ``match`` gives."""
    twin = copy.copy(model)
    positions = tuple(np.arange(len(ids)) for ids in ids_of(model).values())
    if isinstance(twin, Model):
        twin.row_ids, twin.col_ids = positions
    else:
        twin.ids = positions
    return twin

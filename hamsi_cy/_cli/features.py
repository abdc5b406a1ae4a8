"""Files of features, for a fit or for ids that came after it."""

from argparse import Namespace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from .._data import Entries, Observed, locate
from .._data.ids import as_integer, join_ids
from .._io.side_tables import read_feature_file
from .._model import Model
from .._spelling import spelt
from .arguments import UsageError, given
from .output import guarded

OPTIONS = ("row_features", "col_features")


def read_for_fit(cells: Any, options: Namespace) -> dict[str, Any]:
    """The arguments of the fit."""
    paths = given(options, *OPTIONS)
    if paths and not isinstance(cells, Entries | Observed):
        raise UsageError("features are for matrices, and the file has a tensor")
    return {
        name: _read(path, _known_ids(cells, OPTIONS.index(name)), options, None)
        for name, path in paths.items()
    }


def _known_ids(cells: Entries | Observed, axis: int) -> np.ndarray:
    if isinstance(cells, Entries):
        return cells.cols if axis else cells.rows
    return cells.ids[1] if axis else join_ids(cells.reducer.each(cells.ids[0]), "rows")


def add_described(model: Any, seen: csr_array | None, options: Namespace) -> tuple[Any, Any]:
    """The model and its seen cells, with the ids that only the files of features have."""
    earlier = model
    for name, path in given(options, *OPTIONS).items():
        axis = OPTIONS.index(name)
        if not isinstance(model, Model) or (encoder := model._sides[axis].encoder) is None:
            raise ValueError(
                f"{options.model} was fitted without {spelt(name)}, so it cannot use {path}"
            )
        ids = (model.row_ids, model.col_ids)[axis]
        features: dict[str, Any] = {name: _read(path, ids, options, encoder)}
        model = (model.fold_in_cols if axis else model.fold_in)(**features, keep=True)
    if seen is None or model is earlier:
        return model, seen
    cells = seen.tocoo()
    rows = locate(model.row_ids, earlier.row_ids, name="rows")[cells.row]
    cols = locate(model.col_ids, earlier.col_ids, name="cols")[cells.col]
    return model, csr_array((cells.data, (rows, cols)), (len(model.row_ids), len(model.col_ids)))


def _read(path: str, known: np.ndarray, options: Namespace, encoder: Any) -> tuple[Any, Any]:
    ids, table = read_feature_file(path, options.encoding, encoder, options.decimal)
    if not isinstance(known.item(0), int):
        return _without_guards(ids, known), table
    numbers = [as_integer(text) for text in ids]
    if None in numbers:
        raise ValueError(
            f"{path} has the id {ids[numbers.index(None)]!r:.60}, but the others are integers, "
            f"such as {known.item(0)}; its first column must hold those"
        )
    return np.array(numbers, object), table


def _without_guards(ids: np.ndarray, known: np.ndarray) -> np.ndarray:
    """An exported table may serve as features."""
    plain = np.array([text[1:] if guarded(text[1:]) == text else text for text in ids], object)
    if (plain == ids).all():
        return ids
    present = set(known.tolist())
    meant = np.array([text in present for text in plain])
    # If each is also an id as it stands, then none is a guard.
    return ids if present.issuperset(ids[meant]) else np.where(meant, plain, ids)

"""The commands that ask a saved model about some ids: predict, recommend and similar."""

import warnings
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._checks import check_integer
from .._model import Model, load
from .._spelling import spelt
from .arguments import FEATURES, UsageError, given
from .ids import by_position, describe_unknown, ids_of, match
from .inputs import name_column, read_excluded, read_features, read_ids
from .output import Table, deliver
from .overwriting import check_table_output
from .seen import cells_to_leave_out

LINES_AT_A_TIME = 1 << 16  # Lists are printed as they are found, which bounds the memory.


def predict(options: Namespace) -> None:
    check_table_output(options)
    model = _with_new_ids(load(options.model), options)
    dimensions = ids_of(model)
    if len(options.cells) == 1:
        cells = read_ids(options.cells[0], len(dimensions), options)
    elif len(options.cells) == len(dimensions):
        cells = tuple(np.array([text], object) for text in options.cells)
    else:
        raise UsageError(f"give one file of cells, or the {len(dimensions)} ids of one cell")

    table, positions = {}, []
    for (name, ids), wanted in zip(dimensions.items(), cells, strict=True):
        found = match(ids, wanted)
        if found.min() < 0:
            problem = describe_unknown(name, ids, wanted[found < 0])
            if options.unknown == "raise":
                raise ValueError(problem)
            warnings.warn(f"{problem}; such cells get {options.unknown}", stacklevel=1)
        if ids.dtype.kind not in "iu" or wanted.dtype.kind not in "iu":
            # Known ids are written with the model's own spelling and type.
            wanted = np.where(found < 0, wanted.astype(object), ids.astype(object)[found])
        table[name] = wanted
        positions.append(found)
    settings = given(options, "unknown", "n_threads")
    values = by_position(model).predict(*positions, return_std=options.std, **settings)
    if options.std:
        table["prediction"], table["std"] = values
    else:
        table["prediction"] = values
    deliver([table], options)


def recommend(options: Namespace) -> None:
    if bool(options.rows) == options.all:
        raise UsageError("name the rows, as in 'recommend model.npz 196', or else pass --all")
    check_table_output(options)
    n, saved = check_integer("n", options.n, 1), _load_matrix(options.model)
    model = _with_new_ids(saved, options)
    row_ids, col_ids = model.row_ids, model.col_ids
    rows = np.arange(len(row_ids)) if options.all else _find("row", row_ids, options.rows)
    files = (read_excluded(path, options) for path in options.exclude)
    seen, twin = cells_to_leave_out(model, saved, options, files), by_position(model)
    names = name_column(col_ids, options.names, options.name_column, options.encoding)

    def batches() -> Iterator[Table]:
        step = max(1, LINES_AT_A_TIME // min(n, len(col_ids)))
        for batch in np.split(rows, range(step, len(rows), step)):
            lists, scores = twin.recommend(batch, n, exclude=seen, n_threads=options.n_threads)
            owners, labels = _flatten(row_ids[batch], lists, {"col": col_ids} | names)
            yield {"row": owners, **labels, "score": scores[lists >= 0]}

    deliver(batches(), options)


def similar(options: Namespace) -> None:
    check_table_output(options)
    model, side = _load_matrix(options.model), "row" if options.rows else "col"
    ids, twin = ids_of(model)[side], by_position(model)
    queries = _find(side, ids, options.ids)
    names = name_column(ids, options.names, options.name_column, options.encoding)
    find = twin.similar_rows if options.rows else twin.similar_cols
    lists, cosines = find(queries, options.n, n_threads=options.n_threads)
    owners, labels = _flatten(ids[queries], lists, {"similar": ids} | names)
    deliver([{side: owners, **labels, "cosine": cosines[lists >= 0]}], options)


def _load_matrix(path: str) -> Model:
    model = load(path)
    if not isinstance(model, Model):
        raise ValueError(f"{path} is the model of a tensor, and this command is for matrices")
    return model


def _with_new_ids(model: Any, options: Namespace) -> Any:
    """The model with the ids from the files of features folded in."""
    for name, path in given(options, *FEATURES).items():
        axis = FEATURES.index(name)
        if not isinstance(model, Model) or (encoder := model._sides[axis].encoder) is None:
            raise ValueError(f"{options.model} was fitted without {spelt(name)}; leave it out")
        features = read_features(path, model.col_ids if axis else model.row_ids, options, encoder)
        if axis:
            model = model.fold_in_cols(col_features=features, keep=True)
        else:
            model = model.fold_in(row_features=features, keep=True)
    return model


def _find(side: str, ids: np.ndarray, typed: list[str]) -> np.ndarray:
    wanted = np.array(typed, object)
    found = match(ids, wanted)
    if found.min() < 0:
        raise ValueError(describe_unknown(side, ids, wanted[found < 0]))
    return found


def _flatten(owners: np.ndarray, lists: np.ndarray, labels: Table) -> tuple[np.ndarray, Table]:
    """The owner and the labels of each item in some lists of positions, without their padding."""
    queries, places = np.nonzero(lists >= 0)
    return owners[queries], {name: each[lists[queries, places]] for name, each in labels.items()}

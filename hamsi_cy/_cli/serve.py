"""The commands that ask a saved model about some ids: predict, recommend, similar and evaluate."""

import warnings
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import numpy as np

from .. import _evaluate
from .._checks import check_integer
from .._data import Entries, observe, observe_tensor
from .._data.ids import encode
from .._model import Model, TensorModel, load
from .._spelling import spelt
from .arguments import FEATURES, UsageError, given
from .ids import by_position, describe_unknown, ids_of, match
from .inputs import name_column, naming_layout, read_data, read_features, read_ids
from .output import Table, deliver, print_facts
from .overwriting import check_table_output
from .seen import cells_to_leave_out

LINES_AT_A_TIME = 1 << 16  # Lists are printed as they are found, which bounds the memory.
LIST_SCORES = {
    "recall": "recall",
    "precision": "precision",
    "ndcg": "NDCG",
    "map": "MAP",
    "hit_rate": "hit rate",
    "coverage": "coverage",
}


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
    seen, twin = cells_to_leave_out(model, saved, options), by_position(model)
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


def evaluate(options: Namespace) -> None:
    n, model = check_integer("n", options.n, 0), load(options.model)
    is_matrix = isinstance(model, Model)
    of_clicks = isinstance(model, Model) and bool(model.settings)
    for_lists = options.relevant is not None or options.exclude or (options.pairs and not of_clicks)
    if for_lists and not is_matrix:
        raise ValueError("--relevant, --exclude and --pairs are for lists, and a tensor has none")
    if for_lists and not n:
        raise UsageError("--relevant, --exclude and --pairs are for lists, and -n 0 asks for none")
    seen = cells_to_leave_out(model, model, options) if n and isinstance(model, Model) else None
    contents = read_data(options.test, options)
    with naming_layout(contents.layout):
        if contents.are_pairs and is_matrix and not n and not of_clicks:
            raise ValueError(
                "the test file has no values to measure errors on, as under --pairs; "
                "leave out -n 0 to score the lists"
            )
        scores = _evaluate.evaluate(
            by_position(model),
            _test_by_position(model, contents.data),
            exclude=seen if seen is not None and seen.nnz else None,
            n=n or None,
            relevant=options.relevant,
            n_threads=options.n_threads,
        )
    facts: dict[str, object] = {"layout": contents.layout, "entries": scores["n_entries"]}
    facts["entries with an unknown id"] = scores["n_unknown"]
    if not n or not (of_clicks or contents.are_pairs):
        for key, name in {"rmse": "RMSE", "mae": "MAE", "loss": model._loss.score_name}.items():
            facts |= {name: scores[key], f"{name} of the mean": scores[f"baseline_{key}"]}
    if n and is_matrix:
        facts["rows ranked"] = scores["n_rows"]
        for key, name in LIST_SCORES.items():
            facts[f"{name}@{n}"] = scores[key]
            facts[f"{name}@{n} of popularity"] = scores[f"baseline_{key}"]
    print_facts(facts)


def _test_by_position(model: Model | TensorModel, test: Any) -> Any:
    """The test with the model's positions for ids. Each unknown id gets its own beyond those."""
    is_matrix, dimensions = isinstance(test, Entries), ids_of(model)
    cells = (test.rows, test.cols) if is_matrix else test[0]
    if len(cells) != len(dimensions):
        raise ValueError(f"the file has {len(cells)} ids a cell, and the model {len(dimensions)}")
    if not model._loss.quadratic:  # This is the last place where an error can name a cell's ids.
        model._loss.check(observe(test) if is_matrix else observe_tensor(test))
    positions = []
    for (name, ids), wanted in zip(dimensions.items(), cells, strict=True):
        found = match(ids, wanted)
        unknown = found < 0
        if unknown.all():
            raise ValueError(describe_unknown(name, ids, wanted))
        if unknown.any():
            found[unknown] = len(ids) + encode(wanted[unknown])[1]
        positions.append(found)
    if is_matrix:
        return Entries(positions[0], positions[1], test.values, test.weights)
    return positions, test[1]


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

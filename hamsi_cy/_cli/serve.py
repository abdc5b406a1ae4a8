"""The commands that use a saved model: predict, recommend and similar."""

import warnings
from argparse import Namespace
from itertools import chain

import numpy as np

from .._checks import check_integer
from .._model import load
from .._runtime import resolve_threads
from .arguments import UsageError, given
from .features import add_described
from .inputs import read_ids
from .matching import by_position, describe_unknown, ids_of, match, respelled
from .model_file import cells_to_leave_out, load_matrix, load_seen
from .names import asked_names
from .output import LINES_AT_A_TIME
from .tables import Results, check_destination, deliver


def predict(options: Namespace) -> None:
    check_destination(options)
    model = add_described(load(options.model), None, options)[0]
    dimensions = ids_of(model)
    if len(options.cells) == 1:
        cells = read_ids(options.cells[0], len(dimensions), options)
    elif len(options.cells) == len(dimensions):
        cells = tuple(np.array([text], object) for text in options.cells)
    else:
        raise UsageError(f"give one file of cells, or the {len(dimensions)} ids of one cell")

    positions = []
    for (name, ids), wanted in zip(dimensions.items(), cells, strict=True):
        positions.append(found := match(ids, wanted))
        if found.min() < 0:
            problem = describe_unknown(name, ids, wanted, found)
            if options.unknown == "raise":
                raise ValueError(problem)
            warnings.warn(f"{problem}; such cells get {options.unknown}", stacklevel=1)
    settings = given(options, "unknown", "n_threads")
    values = by_position(model).predict(*positions, return_std=options.std, **settings)
    batch = list(map(respelled, dimensions.values(), cells, positions)), list(np.atleast_2d(values))
    deliver(Results([*dimensions, "prediction", *["std"] * options.std], [batch]), options)


def recommend(options: Namespace) -> None:
    if bool(options.rows) == options.all:
        raise UsageError("name the rows, as in 'recommend model.npz 196', or else pass --all")
    n, n_threads = check_integer("-n", options.n, 1), resolve_threads(options.n_threads)
    check_destination(options)
    model = load_matrix(options.model)
    model, stored = add_described(model, load_seen(model, options), options)
    rows = (
        np.arange(len(model.row_ids)) if options.all else _find("row", model.row_ids, options.rows)
    )
    seen, names = cells_to_leave_out(model, stored, options), asked_names(model.col_ids, options)

    twin, step = by_position(model), max(1, LINES_AT_A_TIME // min(n, len(model.col_ids)))

    def listed(batch: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray]]:
        lists = twin.recommend(batch, n, exclude=seen, n_threads=n_threads)
        return _flat(model.row_ids[batch], [model.col_ids, *names], *lists)

    batches = map(listed, np.split(rows, range(step, len(rows), step)))
    first = next(batches)  # a refusal comes before any output
    deliver(
        Results(["row", "col", *["name"] * len(names), "score"], chain([first], batches)), options
    )


def similar(options: Namespace) -> None:
    check_destination(options)
    n, model = check_integer("-n", options.n, 1), load_matrix(options.model)
    side, twin = "row" if options.rows else "col", by_position(model)
    ids = ids_of(model)[side]
    queries, names = _find(side, ids, options.ids), asked_names(ids, options)
    find = twin.similar_rows if options.rows else twin.similar_cols
    lists = find(queries, n, n_threads=options.n_threads)
    header = [side, "similar", *["name"] * len(names), "cosine"]
    deliver(Results(header, [_flat(ids[queries], [ids, *names], *lists)]), options)


def _flat(
    owners: np.ndarray, labels: list[np.ndarray], lists: np.ndarray, scores: np.ndarray
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    listed = lists >= 0
    owners = np.repeat(owners, listed.sum(axis=1))
    return [owners, *(label[lists[listed]] for label in labels)], [scores[listed]]


def _find(side: str, ids: np.ndarray, typed: list[str]) -> np.ndarray:
    wanted = np.array(typed, object)
    found = match(ids, wanted)
    if found.min() < 0:
        raise ValueError(describe_unknown(side, ids, wanted, found))
    return found

"""The command evaluate, which scores a saved model or a table of lists."""

from argparse import Namespace
from collections.abc import Iterable
from typing import Any

import numpy as np

from .. import _evaluate
from .._checks import check_integer
from .._data import Entries, observe, observe_tensor
from .._data.ids import encode
from .._io import read_cells
from .._model import Model, TensorModel, load
from .arguments import UsageError
from .ids import by_position, describe_unknown, ids_of, match
from .inputs import naming_layout, read_data, read_excluded
from .output import print_facts
from .seen import cells_to_leave_out

LIST_SCORES = {
    "recall": "recall",
    "precision": "precision",
    "ndcg": "NDCG",
    "map": "MAP",
    "hit_rate": "hit rate",
    "coverage": "coverage",
}
BASELINES = {"": "", "baseline_": " of popularity", "recent_": " of recent popularity"}


def evaluate(options: Namespace) -> None:
    n = check_integer("n", options.n, 0)
    model = None if options.lists else load(options.model)
    has_errors = model is not None and not (isinstance(model, Model) and model.settings)
    asked = {"--relevant": options.relevant is not None, "--exclude": options.exclude}
    asked |= {"--pairs": options.pairs and has_errors, "--repeats": options.repeats}
    for flag in (flag for flag, value in (asked | {"--lists": options.lists}).items() if value):
        if isinstance(model, TensorModel):
            raise ValueError(f"{flag} is for lists, and a tensor has none")
        if not n:
            raise UsageError(f"{flag} is for lists, and -n 0 asks for none")
    exclude = _excluded(model, options) if n and not isinstance(model, TensorModel) else None
    judged = _read_lists(options) if model is None else by_position(model)
    contents = read_data(options.test, options)
    with naming_layout(contents.layout):
        if contents.are_pairs and isinstance(model, Model) and not n and has_errors:
            raise ValueError(
                "the test file has no values to measure errors on, as under --pairs; "
                "leave out -n 0 to score the lists"
            )
        scores = _evaluate.evaluate(
            judged,
            contents.data if model is None else _test_by_position(model, contents.data),
            exclude=exclude,
            n=n or None,
            relevant=options.relevant,
            repeats=options.repeats,
            n_threads=options.n_threads,
        )
    facts: dict[str, object] = {"layout": contents.layout, "entries": scores["n_entries"]}
    facts[f"entries with {'no list' if model is None else 'an unknown id'}"] = scores["n_unknown"]
    if model is not None and (not n or (has_errors and not contents.are_pairs)):
        for key, name in {"rmse": "RMSE", "mae": "MAE", "loss": model._loss.score_name}.items():
            facts |= {name: scores[key], f"{name} of the mean": scores[f"baseline_{key}"]}
    if exclude is not None:
        facts |= {"rows ranked": scores["n_rows"]} | describe_lists(scores, n, options.repeats)
    print_facts(facts)


def describe_lists(
    scores: dict[str, float], n: int, repeats: bool, keys: Iterable[str] = LIST_SCORES
) -> dict[str, float]:
    """The ranking scores beside their baselines, and what became of any repeats."""
    fate = "repeats that can be hits" if repeats else "repeats left out"
    facts = {fate: scores["n_repeats"]} if scores["n_repeats"] else {}
    for key in keys:
        for prefix, whose in BASELINES.items():
            if prefix + key in scores:
                facts[f"{LIST_SCORES[key]}@{n}{whose}"] = scores[prefix + key]
    return facts


def _read_lists(options: Namespace) -> dict[Any, list[Any]]:
    """The options for files describe the data, so this table is read without them."""
    lists: dict[Any, list[Any]] = {}
    rows, cols = read_cells(options.model, 2, encoding=options.encoding)
    for row, col in zip(rows.tolist(), cols.tolist(), strict=True):
        lists.setdefault(row, []).append(col)
    return lists


def _excluded(model: Model | None, options: Namespace) -> Any:
    """What the lists leave out: for a model by position, and under --time with the files' times."""
    files = [read_excluded(path, options) for path in options.exclude]
    if model is None:
        if not files and not options.include_seen:
            raise UsageError("--lists needs --exclude with the training data, or --include-seen")
        return Entries.concat(files) if files else ()
    seen = cells_to_leave_out(model, model, options, files)
    if options.time is None or not files or not seen.nnz:
        return seen
    timed = Entries.concat(files)
    rows, cols = match(model.row_ids, timed.rows), match(model.col_ids, timed.cols)
    listed = Entries(rows, cols, times=timed.times)[(rows >= 0) & (cols >= 0)]
    # The other cells are those that only fit has recorded, without their times.
    others = seen > type(seen)((listed.values > 0, (listed.rows, listed.cols)), seen.shape)
    rows, cols = map(np.append, (listed.rows, listed.cols), others.nonzero())
    times = np.ma.masked_all(len(rows), np.asarray(listed.times).dtype)
    times[: len(listed)] = listed.times
    return Entries(rows, cols, times=times)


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

"""The evaluate command, and the scores of what ``fit --holdout`` left out."""

from argparse import Namespace
from typing import Any

import numpy as np

from .._checks import check_integer
from .._data import Entries, observe, observe_tensor
from .._data.ids import encode
from .._evaluate import evaluate as evaluate_model
from .._evaluate.scores import of_clicks
from .._history import RANKING_CUT
from .._losses import Squared
from .._model import Model, TensorModel
from .._model.scoring import score_cells, score_model
from .._readers import read_entries
from .._runtime import resolve_threads
from .arguments import FILE_OPTIONS, UsageError, given
from .matching import by_position, describe_unknown, ids_of, match
from .model_file import cells_to_leave_out, load_with_seen
from .output import print_facts

LIST_SCORES = {
    "recall": "recall",
    "precision": "precision",
    "ndcg": "NDCG",
    "map": "MAP",
    "hit_rate": "hit rate",
    "coverage": "coverage",
}


def evaluate(options: Namespace) -> None:
    n = check_integer("-n", options.n, 0)
    model, seen = load_with_seen(options.model, tensors=True)
    _check_flags(model, options)
    if n and isinstance(model, Model):
        seen = cells_to_leave_out(model, seen, options)
    test = _by_position(model, _read_test(model, options))
    exclude = seen if seen is not None and seen.nnz else None
    settings = given(options, "relevant", "n_threads")
    scores = evaluate_model(by_position(model), test, exclude=exclude, n=n or None, **settings)
    facts: dict[str, object] = {
        "entries": scores["n_entries"],
        "entries with an unknown id": scores["n_unknown"],
    }
    if not n or not (of_clicks(model) or options.pairs):
        for key, name in {"rmse": "RMSE", "mae": "MAE", "loss": model._loss.score_name}.items():
            facts |= {name: scores[key], f"{name} of the mean": scores[f"baseline_{key}"]}
    if "n_rows" in scores:
        facts |= {"rows ranked": scores["n_rows"], **_list_facts(scores, n, *LIST_SCORES)}
    print_facts(facts)


def held_out_scores(model: Model | TensorModel, train: Any, held: Any) -> dict[str, object]:
    if of_clicks(model):
        scores = evaluate_model(model, held, exclude=train, n=RANKING_CUT)
        facts = _list_facts(scores, RANKING_CUT, "recall", "ndcg")
    else:
        facts = _errors(model, train, held)
    facts = {"entries": len(columns_of(held)[1]), **facts}
    return {f"held-out {name}": value for name, value in facts.items()}


def _errors(model: Model | TensorModel, train: Any, held: Any) -> dict[str, object]:
    """Unlike ``evaluate``, this takes a holdout so small that the model has none of its ids."""
    ids, values, weights = columns_of(held)
    rmse, score = score_model(model, ids, values, weights, resolve_threads(None))
    _, fitted, fitted_weights = columns_of(train)
    mean = np.average(fitted.astype(np.float64), weights=fitted_weights)
    baseline = score_cells(Squared(), mean, values, weights)[0]
    return {"RMSE": rmse, "RMSE of the mean": baseline, model._loss.score_name: score}


def columns_of(data: Any) -> tuple[Any, np.ndarray, np.ndarray | None]:
    """The ids, values and weights of a matrix's or a tensor's entries."""
    if isinstance(data, Entries):
        return (data.rows, data.cols), data.values, data.weights
    return data[0], data[1], None


def _check_flags(model: Model | TensorModel, options: Namespace) -> None:
    for_lists = {
        "--relevant": options.relevant is not None,
        "--exclude": options.exclude,
        "--pairs": options.pairs and not of_clicks(model),
    }
    flag = next((flag for flag, typed in for_lists.items() if typed), None)
    if flag and isinstance(model, TensorModel):
        raise ValueError(f"{flag} is for ranked lists, and the model of a tensor makes none")
    if flag and not options.n:
        raise UsageError(f"{flag} is for ranked lists, and -n 0 asks for none")


def _read_test(model: Model | TensorModel, options: Namespace) -> Any:
    reading = {"pairs": None if of_clicks(model) else False, **given(options, *FILE_OPTIONS)}
    test = read_entries(options.test, **reading)
    if not model._loss.quadratic:  # now, while an error can still name a cell by its ids
        model._loss.check(observe(test) if isinstance(test, Entries) else observe_tensor(test))
    return test


def _list_facts(scores: dict[str, float], n: int, *keys: str) -> dict[str, object]:
    return {
        f"{LIST_SCORES[key]}@{n}{suffix}": scores[prefix + key]
        for key in keys
        for prefix, suffix in (("", ""), ("baseline_", " of popularity"))
    }


def _by_position(model: Model | TensorModel, data: Any) -> Any:
    """With the model's positions for ids. Each unknown id gets a number of its own beyond those."""
    cells, dimensions = columns_of(data)[0], ids_of(model)
    if len(cells) != len(dimensions):
        raise ValueError(f"the file has {len(cells)} ids a cell, and the model {len(dimensions)}")
    positions = []
    for (name, ids), wanted in zip(dimensions.items(), cells, strict=True):
        positions.append(found := match(ids, wanted).astype(np.int64))
        if (unknown := found < 0).all():
            raise ValueError(describe_unknown(name, ids, wanted, found))
        if unknown.any():
            found[unknown] = len(ids) + encode(wanted[unknown])[1]
    if isinstance(data, Entries):
        return Entries(positions[0], positions[1], data.values, data.weights)
    return positions, data[1]

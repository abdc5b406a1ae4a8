"""The evaluate command, and the scores of what ``fit --holdout`` left out."""

from argparse import Namespace
from typing import Any

import numpy as np

from .._checks import check_integer
from .._data import Entries, observe, observe_tensor
from .._data.ids import encode
from .._data.values import are_present
from .._evaluate import evaluate as evaluate_model
from .._evaluate.scores import EXTREME_SCORE, LINKS, of_clicks
from .._history import RANKING_CUT
from .._model import Model, TensorModel, load
from .._model.predict import score_cells, score_model
from .._objective import Squared
from .arguments import UsageError, given
from .holdout import columns_of, count, reducer_of
from .inputs import naming_layout, read_data
from .matching import by_position, describe_unknown, ids_of, match
from .model_file import cells_to_leave_out, load_seen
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
    model, seen = load(options.model), None
    _check_flags(model, options)
    if n and isinstance(model, Model):
        seen = cells_to_leave_out(model, load_seen(model, options), options)
    test, layout, pairs, *_ = read_data(options.test, options)
    with naming_layout(layout):
        facts = _test_scores(model, test, pairs, seen, options)
    print_facts({"layout": layout, **facts})


def _test_scores(
    model: Model | TensorModel, test: Any, pairs: bool, seen: Any, options: Namespace
) -> dict[str, object]:
    n = options.n
    _check_test(model, test, pairs, options)
    test = _by_position(model, test)
    exclude = seen if seen is not None and seen.nnz else None
    settings = given(options, "relevant", "n_threads")
    scores = evaluate_model(by_position(model), test, exclude=exclude, n=n or None, **settings)
    facts: dict[str, object] = {
        "entries": scores["n_entries"],
        "entries with an unknown id": scores["n_unknown"],
    }
    if not n or not (of_clicks(model) or pairs):
        for key, name in {"rmse": "RMSE", "mae": "MAE", "loss": model._loss.score_name}.items():
            facts |= {name: scores[key], f"{name} of the mean": scores[f"baseline_{key}"]}
    if "n_rows" in scores:
        facts |= {"rows ranked": scores["n_rows"], **_list_facts(scores, n, *LIST_SCORES)}
    return facts


def held_out_scores(
    model: Model | TensorModel, train: Any, held: Any, n_threads: int
) -> dict[str, object]:
    if of_clicks(model):
        facts = _list_facts(_lists(model, train, held, n_threads), RANKING_CUT, "recall", "ndcg")
    else:
        facts = _errors(model, train, held, n_threads)
    facts = {"entries": count(held), **facts}
    return {f"held-out {name}": value for name, value in facts.items()}


def _errors(model: Model | TensorModel, train: Any, held: Any, n_threads: int) -> dict[str, object]:
    """Unlike ``evaluate``, this takes a holdout so small that the model has none of its ids."""
    ids, values, weights = columns_of(held)
    rmse, score = score_model(model, ids, values, weights, n_threads, reducer_of(held).mean)
    baseline = score_cells(Squared(), _mean(train), values, weights, reducer_of(held).mean)[0]
    return {"RMSE": rmse, "RMSE of the mean": baseline, model._loss.score_name: score}


def own_score(model: Model | TensorModel, train: Any, held: Any, n_threads: int) -> float:
    """The one among ``held_out_scores`` that the model's history has for other entries."""
    if of_clicks(model):
        return _lists(model, train, held, n_threads)["ndcg"]
    return score_model(model, *columns_of(held), n_threads)[1]


def baseline_score(
    model: Model | TensorModel, train: Any, held: Any, n_threads: int
) -> float | None:
    """That of the mean or of popularity, on the training entries if none are held out."""
    if held is not None and of_clicks(model):
        return _lists(model, train, held, n_threads)["baseline_ndcg"]
    if isinstance(model, Model) and model._objective.missing == "zero":
        return None
    _, values, weights = columns_of(train if held is None else held)
    present, loss = are_present(values, weights), model._loss
    with np.errstate(divide="ignore"):
        usual = np.nan_to_num(
            LINKS[loss.link](_mean(train)), posinf=EXTREME_SCORE, neginf=-EXTREME_SCORE
        )
    scores = np.full(np.count_nonzero(present), usual)
    return score_cells(loss, scores, values[present], _at(weights, present))[1]


def _lists(model: Any, train: Any, held: Any, n_threads: int) -> dict[str, float]:
    return evaluate_model(
        model, held, exclude=train, n=RANKING_CUT, n_threads=n_threads, comm=reducer_of(held)
    )


def _mean(data: Any) -> float:
    _, values, weights = columns_of(data)
    present = are_present(values, weights)
    return reducer_of(data).mean(values[present].astype(np.float64), _at(weights, present))


def _at(weights: np.ndarray | None, mask: np.ndarray) -> np.ndarray | None:
    return None if weights is None else weights[mask]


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
        raise UsageError(f"{flag} is for ranked lists, and -n 0 asks for none; leave one out")


def _check_test(model: Model | TensorModel, test: Any, pairs: bool, options: Namespace) -> None:
    if pairs and not options.n and not of_clicks(model) and isinstance(model, Model):
        raise ValueError(
            "the test file has no values to measure errors on, as under --pairs; "
            "leave out -n 0 to score the lists"
        )
    if not model._loss.quadratic:  # now, while an error can still name a cell by its ids
        model._loss.check(observe(test) if isinstance(test, Entries) else observe_tensor(test))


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

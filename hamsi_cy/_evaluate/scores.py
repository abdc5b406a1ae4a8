"""``evaluate``, and the errors of a model's predictions."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import logit

from .._checks import check_integer
from .._data import Observed, observe, observe_tensor
from .._data.clicks import as_entries, in_order
from .._data.matching import Target, match_cells
from .._fit.dealing import deal, first_rows, whole_target
from .._fit.support import WEIGHTS, ZERO, refuse_unsupported
from .._model import Model, TensorModel
from .._model.parts import refuse_other_rows, require_parts
from .._model.predict import predict_scores, score_cells
from .._model.ranking import cell_keys
from .._model.recommend import is_mask
from .._objective import Loss
from .._runtime import Reducer, resolve_threads, together
from .._runtime.agreement import require_same
from .._spelling import Option, advice
from .lists import score_lists

LINKS = {"identity": np.asarray, "log": np.log, "logit": logit}
EXTREME_SCORE = 100.0  # stands for the infinite score of a mean such as 0


def evaluate(
    model: Model | TensorModel,
    test: Any,
    *,
    exclude: Any = None,
    n: int | None = 10,
    relevant: float | None = None,
    n_threads: int | None = None,
    comm: Any = None,
) -> dict[str, float]:
    """Measure a model's prediction errors and ranking quality on a test set.

    Args:
        model: A ``Model``, or a ``TensorModel``, which gets no ranking metrics.
        test: The test entries, in any form that the fitting function takes. A frame is matched to
            the model by its labels, and an array by position.
        exclude: The training data. Its cells are left out of the recommendations, and the baselines
            are computed from it. Without it the baselines come from ``test``, and look too good.
        n: The number of recommendations for each row, the k of recall at k. None skips the ranking
            metrics.
        relevant: The lowest test value that counts as relevant for ranking, such as 4 stars. By
            default every rating is relevant, and any click, count or 0/1 value above 0.
        n_threads: The number of threads. None uses all the CPUs available to the process.
        comm: The mpi4py communicator, needed only for the parts of a model that were saved and
            loaded again. For the parts of a fit with ``comm``, all the processes call ``evaluate``
            together. Each passes any of the entries or None, and all get the whole model's metrics.

    Returns:
        A dict with these keys.

        - ``"rmse"``, ``"mae"`` and ``"loss"``: errors over the test entries. ``"loss"`` is the
          metric of the model's loss: RMSE, Poisson deviance, log loss or Huber loss.
        - ``"recall"``, ``"precision"``, ``"ndcg"``, ``"map"`` and ``"hit_rate"``: ranking metrics
          at ``n``, averaged over the rows that have a relevant test entry.
        - ``"coverage"``: the fraction of the columns that are recommended to any of those rows.
        - ``"baseline_rmse"``, ``"baseline_ndcg"`` and so on: each metric above for a baseline that
          predicts the mean and recommends the most popular columns.
        - ``"n_entries"`` and ``"n_rows"``: the numbers of test entries and of ranked rows.
        - ``"n_unknown"``: the number of test entries with an id that is not in the model. They are
          included in the metrics, as with ``unknown="baseline"``.

    Raises:
        ValueError: If an argument is invalid, or if ``test`` is empty, has no relevant entry to
            rank, or shares no row id or no column id with the model.

    Example:
        >>> import numpy as np
        >>> import hamsi_cy as hamsi
        >>> rng = np.random.default_rng(0)
        >>> full = rng.normal(size=(60, 2)) @ rng.normal(size=(2, 40))
        >>> train, test = hamsi.split(rng.normal(full, 0.3), test=0.2)
        >>> scores = hamsi.evaluate(hamsi.factorize(train, rank=2), test, exclude=train)
        >>> scores["rmse"] < scores["baseline_rmse"] / 2
        True
    """
    if comm is None and isinstance(model, Model) and model._part is not None:
        comm = model._part.comm
    with together(comm) as reducer:
        if not isinstance(model, Model | TensorModel):
            raise ValueError(f"model must be a fitted model, not {type(model).__name__}")
        n = None if n is None else check_integer("n", n, 1)
        _check_relevant(relevant)
        threads = resolve_threads(n_threads, reducer)
        require_same({"n": n, "relevant": relevant}, reducer)
        if not reducer.alone:
            require_parts(model, reducer, "the models")
        held, train = _read_both(model, test, exclude, threads, reducer)
        if reducer.alone and isinstance(model, Model):
            refuse_other_rows(model, held.ids[0], "baseline")
        return _score(model, held, train, n, relevant, threads)


def _check_relevant(relevant: Any) -> None:
    is_number = isinstance(relevant, int | float | np.number) and math.isfinite(relevant)
    if relevant is not None and not is_number:
        raise ValueError(f"relevant must be a finite number or None, not {relevant!r}")


def _score(
    model: Model | TensorModel,
    held: Observed,
    train: Observed | None,
    n: int | None,
    relevant: float | None,
    threads: int,
) -> dict[str, float]:
    known = np.all([found >= 0 for found in held.positions_in(_ids(model), "test")], axis=0)
    scores = _errors(model, held, train, threads)
    if n is not None and isinstance(model, Model):
        scores |= score_lists(model, _relevant(model, held, relevant), train, n, threads)
    n_unknown = held.reducer.sum(int(np.count_nonzero(~known)))
    return {**scores, "n_entries": held.count(), "n_unknown": n_unknown}


def _ids(model: Model | TensorModel) -> Any:
    return (model.row_ids, model.col_ids) if isinstance(model, Model) else model.ids


def _absent(model: Model | TensorModel, data: Any = None) -> str:
    """What a cell without a value means, as ``missing`` would say it."""
    if isinstance(model, TensorModel):
        return "ignore"
    return "zero" if is_mask(data) else model._objective.missing


def of_clicks(model: Model | TensorModel) -> bool:
    return isinstance(model, Model) and model._cell_weights is not None


def _read_both(
    model: Model | TensorModel, test: Any, exclude: Any, threads: int, reducer: Reducer
) -> tuple[Observed, Observed | None]:
    """A test's zeros are scored if it lists them. Under ``missing="zero"`` none counts as seen."""
    test = match_cells(test, _target(model, "test", test, reducer))
    held, train = _read(model, test, "test", "ignore", threads, reducer), None
    if reducer.any(exclude is not None):
        missing = max(reducer.each(_absent(model, exclude)))  # "zero" if any has a mask
        exclude = match_cells(exclude, _target(model, "exclude", exclude, reducer))
        train = _read(model, exclude, "exclude", missing, threads, reducer)
    return held, train


def _target(model: Model | TensorModel, name: str, data: Any, reducer: Reducer) -> Target:
    if isinstance(model, Model):
        order = model._part.order if model._part and not reducer.alone else ()
        return whole_target(model._target(name), order, data, reducer)
    return Target(name, model.ids)


def _read(
    model: Model | TensorModel, data: Any, name: str, missing: str, threads: int, reducer: Reducer
) -> Observed:
    try:
        if not reducer.alone and not isinstance(data, Observed):
            firsts = first_rows(_ids(model)[0], reducer)
            observed = deal(as_entries(data), missing, reducer, threads, firsts)
        elif isinstance(model, Model):
            observed = observe(as_entries(data), missing=missing, n_threads=threads)
        else:
            observed = observe_tensor(data, n_threads=threads)
        model._loss.check(observed)
        if _absent(model) == "zero":
            observed = _add_up(observed, of_clicks(model))
        if missing == "zero":
            values = observed.values
            observed = observed.take(values > 0 if of_clicks(model) else values != 0)
            if observed.count() == 0:
                raise ValueError("data has no entries: every value is 0")
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    _check_ids(model, observed, name)
    return observed


def _add_up(data: Observed, as_clicks: bool) -> Observed:
    """Each cell once, with the amount that a fit of all cells would see there."""
    if data.weights is not None:
        refuse_unsupported(ZERO, not as_clicks and data.weighted and WEIGHTS)
        data = replace(data, values=data.values * data.weights, weights=None)
    if in_order(*data.indices):
        return data
    _, first, cells = np.unique(cell_keys(*data.indices), return_index=True, return_inverse=True)
    sums = np.bincount(cells, data.values).astype(data.values.dtype)
    return replace(data.take(first), values=sums)


def _check_ids(model: Model | TensorModel, observed: Observed, name: str) -> None:
    if len(observed.shape) != len(_ids(model)):
        raise ValueError(
            f"{name} has {len(observed.shape)} dimensions, but the model has {len(_ids(model))}"
        )
    for axis, shared in enumerate(observed.shares_ids(_ids(model), name)):
        if not shared and len(observed.values):
            side = ("row", "column")[axis] if isinstance(model, Model) else f"dimension {axis}"
            raise ValueError(
                f"{name} shares no {side} id with the model: it has ids such as "
                f"{observed.cell(0)[axis]!r}, and the model such as {_ids(model)[axis].item(0)!r}"
            )


def _errors(
    model: Model | TensorModel, held: Observed, train: Observed | None, threads: int
) -> dict[str, float]:
    loss, values, mean = model._loss, _targets(model, held), _mean(model, held, train)
    with np.errstate(all="ignore"):
        scores = predict_scores(model, held.labels(), threads)
        usual = np.nan_to_num(LINKS[loss.link](mean), posinf=EXTREME_SCORE, neginf=-EXTREME_SCORE)
    baseline = _measure(loss, np.full(len(values), usual), values, held)
    own = _measure(loss, scores, values, held)
    return own | {f"baseline_{name}": value for name, value in baseline.items()}


def _measure(
    loss: Loss, scores: np.ndarray, values: np.ndarray, held: Observed
) -> dict[str, float]:
    rmse, score = score_cells(loss, scores, values, held.weights, held.reducer.mean)
    mae = held.reducer.mean(np.abs(loss.mean(scores) - values), held.weights)
    return {"rmse": rmse, "mae": mae, "loss": score}


def _targets(model: Model | TensorModel, data: Observed) -> np.ndarray:
    """A model of clicks aims at 1 for each, whatever its amount."""
    return (data.values > 0 if of_clicks(model) else data.values).astype(np.float64)


def _mean(model: Model | TensorModel, held: Observed, train: Observed | None) -> float:
    """That of the training data. If that is mere pairs, they stand for values like the test's."""
    share, reducer = 1.0, held.reducer
    if _absent(model) == "zero":
        held = held.take(held.values != 0) if reducer.any(held.values.any()) else held
        n_rows, n_cols = map(len, _ids(model))
        share = (train or held).count() / (reducer.sum(n_rows) * n_cols)
    source = held if train is None or reducer.all((train.values == 1).all()) else train
    return share * reducer.mean(_targets(model, source), source.weights)


def _relevant(model: Model, held: Observed, least: float | None) -> Observed:
    if least is not None:
        held = held.take(held.values >= least)
    elif _absent(model) == "zero" or model.loss in ("logistic", "poisson"):
        held = held.take(held.values > 0)
    if held.count() == 0:
        limit = "above 0" if least is None else f"of at least {Option('relevant', least)}"
        no_lists = advice("n=None", "-n 0")
        raise ValueError(f"test has no value {limit} to rank; pass {no_lists} for only the errors")
    return held

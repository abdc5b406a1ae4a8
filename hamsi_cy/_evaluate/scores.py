"""``evaluate``: a model's errors and the quality of its lists, each beside a trivial baseline."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.special import logit

from .._checks import check_integer
from .._data import Entries, Observed, locate, observe, observe_tensor
from .._data.clicks import add_up_repeats, as_entries
from .._data.matching import Target, match_cells
from .._errors import warn
from .._fit.dealing import deal, first_rows, whole_target
from .._fit.support import WEIGHTS, ZERO, refuse_unsupported
from .._model import Model, TensorModel
from .._model.parts import refuse_other_rows, require_parts
from .._model.predict import predict_scores, score_cells
from .._model.ranking import METRICS, Wanted, cell_keys, contains, ranking_scores, top_popular
from .._model.recommend import find_seen, is_mask, net_of_returns
from .._runtime import ALONE, Reducer, cpu_share, resolve_threads, together
from .._runtime.together import require_same
from .._spelling import Option, advice

AnyModel = Model | TensorModel
Scores = dict[str, float]

LINKS = {"identity": np.asarray, "log": np.log, "logit": logit}
# The log or logit of a mean of 0 is infinite. This stands in for it, and keeps the loss finite.
EXTREME_SCORE = 100.0
BATCH_PLACES = 1 << 20  # Lists are scored so many places at a time, which bounds the memory.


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
        is_number = isinstance(relevant, int | float | np.number) and math.isfinite(relevant)
        if relevant is not None and not is_number:
            raise ValueError(f"relevant must be a finite number or None, not {relevant!r}")
        threads = resolve_threads(n_threads, most=cpu_share(reducer))
        require_same({"n": n, "relevant": relevant}, reducer)
        if not reducer.alone:
            require_parts(model, reducer, "the models")
        # The zeros that a test lists are scored, whatever the model takes absent cells for.
        held, train = _match(model, test, "test", "ignore", threads, reducer), None
        if reducer.any(exclude is not None):
            missing = "zero" if reducer.any(is_mask(exclude)) else _missing(model)
            train = _match(model, exclude, "exclude", missing, threads, reducer)
        if reducer.alone and isinstance(model, Model):
            refuse_other_rows(model, held.ids[0], "baseline")
        return _score(model, held, train, n, relevant, threads)


def evaluate_split(
    model: AnyModel, train: Any, test: Any, n: int | None, threads: int, reducer: Reducer = ALONE
) -> Scores:
    """As ``evaluate``, for two sets of one split, the first of which the model was fitted to.

    They cannot be the wrong data, so even a test set whose rows are all new is scored.
    """
    held = _observe(model, test, "ignore", threads, reducer)
    model._loss.check(held)
    seen = None if train is None else _observe(model, train, _missing(model), threads, reducer)
    return _score(model, held, seen, n, None, threads)


def seen_cells(model: Model, data: Entries, threads: int, reducer: Reducer) -> csr_array:
    """The cells that the lists of a model with sorted ids should leave out, by their positions."""
    if not reducer.alone:
        data = _observe(model, data, _missing(model), threads, reducer).as_entries()
    data = net_of_returns(model, data)
    seen = find_seen(data, model.row_ids, model.col_ids, missing=_missing(model))
    # The rows' runs follow one another. A column that the model lacks is outside its range.
    known = (seen.cols >= 0) & (seen.cols < len(model.col_ids))
    starts = np.append(seen.starts, seen.stops[-1])
    starts -= np.searchsorted(np.flatnonzero(~known), starts)
    shape = len(model.row_ids), len(model.col_ids)
    return csr_array((known[known], seen.cols[known], starts), shape)


def _ids(model: AnyModel) -> Any:
    return (model.row_ids, model.col_ids) if isinstance(model, Model) else model.ids


def _missing(model: AnyModel) -> str:
    return model._objective.missing if isinstance(model, Model) else "ignore"


def _is_of_clicks(model: AnyModel) -> bool:
    return isinstance(model, Model) and bool(model.settings)


def _match(
    model: AnyModel, data: Any, name: str, missing: str, threads: int, reducer: Reducer
) -> Observed:
    """The entries of the argument ``name``, which is refused if it cannot be for this model."""
    ids, target = _ids(model), Target(name, _ids(model))
    if isinstance(model, Model):
        order = model._part.order if model._part and not reducer.alone else ()
        target = whole_target(model._target(name), order, data, reducer)
    data = match_cells(data, target)
    try:
        observed = _observe(model, data, missing, threads, reducer)
        model._loss.check(observed)
        if observed.count() == 0:
            raise ValueError("data has no entries: every value is 0")
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    if len(observed.shape) != len(ids):
        raise ValueError(f"{name} has {len(observed.shape)} dimensions, and the model {len(ids)}")
    for axis, shared in enumerate(observed.shares_ids(ids, name)):
        if not shared and len(observed.values):
            side = ("row", "column")[axis] if isinstance(model, Model) else f"dimension {axis}"
            raise ValueError(
                f"{name} shares no {side} id with the model: it has ids such as "
                f"{observed.cell(0)[axis]!r}, and the model such as {ids[axis].item(0)!r}"
            )
    return observed


def _observe(model: AnyModel, data: Any, missing: str, threads: int, reducer: Reducer) -> Observed:
    """The entries as the model's fit would read them, each in the process that has its row."""
    if isinstance(model, TensorModel):
        return observe_tensor(data, n_threads=threads)
    if reducer.alone:
        observed = observe(as_entries(data), missing=missing, n_threads=threads)
    else:
        firsts = first_rows(model.row_ids, reducer)
        observed = deal(as_entries(data), missing, reducer, threads, firsts)
    if _missing(model) == "zero":
        if observed.weighted and not _is_of_clicks(model):
            refuse_unsupported(ZERO, WEIGHTS)
        observed = add_up_repeats(observed)
    if missing == "zero":
        return observed.take(observed.values > 0 if _is_of_clicks(model) else observed.values != 0)
    return observed


def _score(
    model: AnyModel,
    held: Observed,
    train: Observed | None,
    n: int | None,
    relevant: float | None,
    threads: int,
) -> Scores:
    scores = _score_errors(model, held, train, threads)
    if n is not None and isinstance(model, Model):
        scores |= _score_lists(model, _relevant(model, held, relevant), train, n, threads)
    unknown = np.min(held.positions_in(_ids(model), "test"), axis=0) < 0
    n_unknown = held.reducer.sum(int(np.count_nonzero(unknown)))
    return scores | {"n_entries": held.count(), "n_unknown": n_unknown}


def _with_baseline(own: Scores, baseline: Scores) -> Scores:
    return own | {f"baseline_{name}": value for name, value in baseline.items()}


def _score_errors(model: AnyModel, held: Observed, train: Observed | None, threads: int) -> Scores:
    loss, values, mean = model._loss, _targets(model, held), _training_mean(model, held, train)

    def errors(scores: np.ndarray) -> Scores:
        rmse, score = score_cells(loss, scores, values, held.weights, held.reducer.mean)
        mae = held.reducer.mean(np.abs(loss.mean(scores) - values), held.weights)
        return {"rmse": rmse, "mae": mae, "loss": score}

    with np.errstate(all="ignore"):
        usual = np.nan_to_num(LINKS[loss.link](mean), posinf=EXTREME_SCORE, neginf=-EXTREME_SCORE)
    own = errors(predict_scores(model, held.labels(), threads))
    return _with_baseline(own, errors(np.full(len(values), usual)))


def _targets(model: AnyModel, data: Observed) -> np.ndarray:
    """The values to predict. A model of clicks aims at 1 for each, whatever its amount."""
    return (data.values > 0 if _is_of_clicks(model) else data.values).astype(np.float64)


def _training_mean(model: AnyModel, held: Observed, train: Observed | None) -> float:
    """Where ``train`` is absent or has only pairs, the test's values stand in for its own."""
    density, reducer = 1.0, held.reducer
    if _missing(model) == "zero":  # The mean is then over all the cells.
        held = held.take(held.values != 0) if reducer.any(held.values.any()) else held
        n_rows, n_cols = map(len, _ids(model))
        density = (train or held).count() / (reducer.sum(n_rows) * n_cols)
    source = held if train is None or reducer.all((train.values == 1).all()) else train
    return density * reducer.mean(_targets(model, source), source.weights)


def _relevant(model: Model, held: Observed, least: float | None) -> Observed:
    if least is not None:
        held = held.take(held.values >= least)
    elif _missing(model) == "zero" or model.loss in ("logistic", "poisson"):
        held = held.take(held.values > 0)
    if held.count() == 0:
        limit = "above 0" if least is None else f"of at least {Option('relevant', least)}"
        no_lists = advice("n=None", "-n 0")
        raise ValueError(f"test has no value {limit} to rank; pass {no_lists} for only the errors")
    return held


def _score_lists(
    model: Model, held: Observed, train: Observed | None, n: int, threads: int
) -> Scores:
    """Score the top ``n`` of each row in ``held``, by the model and by popularity."""
    reducer, n_cols = held.reducer, len(model.col_ids)
    rows, cols = _unseen_cells(held, train)
    rows, queries = np.unique(rows, return_inverse=True)
    row_ids, n_rows = held.ids[0][rows], reducer.sum(len(rows))
    wanted = Wanted.of(queries, locate(model.col_ids, held.ids[1], name="test")[cols])
    positions = locate(model.row_ids, row_ids, name="test")
    pairs = None if train is None else Entries(*train.labels())
    seen = find_seen(pairs, row_ids, model.col_ids, missing="ignore")
    counted = (train or held).positions_in(_ids(model), "exclude")[1]
    popularity = reducer.sum(np.bincount(counted[counted >= 0], minlength=n_cols).astype(float))

    def metrics(lists_of: Callable[[slice], np.ndarray]) -> Scores:
        totals, listed = np.zeros(len(METRICS)), np.zeros(n_cols, bool)
        step = max(BATCH_PLACES // min(n, n_cols), 1)
        for first in range(0, len(rows), step):
            batch = slice(first, first + step)
            lists = lists_of(batch)
            totals += ranking_scores(wanted.hits(lists, first), wanted.counts[batch], n).sum(axis=1)
            listed[lists[lists >= 0]] = True
        means = dict(zip(METRICS, (reducer.sum(totals) / n_rows).tolist(), strict=True))
        return means | {"coverage": float(np.mean(reducer.sum(listed) > 0))}

    own = metrics(lambda batch: model._rank(positions[batch], n, seen.take(batch), threads)[0])
    baseline = metrics(lambda batch: top_popular(popularity, n, seen.take(batch), threads))
    return _with_baseline(own, baseline) | {"n_rows": n_rows}


def _unseen_cells(held: Observed, train: Observed | None) -> tuple[np.ndarray, np.ndarray]:
    """The row and column of each distinct test cell that a list could have."""
    keys = np.unique(cell_keys(*held.indices))
    if train is not None:
        is_seen = contains(np.sort(cell_keys(*train.positions_in(held.ids, "exclude"))), keys)
        n_seen, n_cells = held.reducer.sum(np.array([np.count_nonzero(is_seen), len(keys)]))
        where = advice("in exclude too", "among those that fit read or --exclude lists")
        if n_seen == n_cells:
            remedy = advice("exclude only the training data, or pass n=None", "test on others")
            raise ValueError(f"every test cell is {where}, so no list could have one; {remedy}")
        if n_seen:
            warn(
                f"{n_seen:,} of the {n_cells:,} test cells are {where}; "
                "no list could have them, so the ranking scores leave them out"
            )
        keys = keys[~is_seen]
    return keys >> 32, keys & 0xFFFFFFFF

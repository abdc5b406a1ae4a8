"""``evaluate``: a model's errors and the quality of its lists, each beside a trivial baseline."""

import math
from functools import reduce
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.special import logit

from .._checks import check_flag, check_integer
from .._data import Entries, Observed, observe, observe_tensor
from .._data.clicks import add_up_repeats, as_entries
from .._data.convert import NoEntriesError
from .._data.matching import Target, match_cells, refuse_swapped
from .._data.values import are_present
from .._fit.dealing import deal, first_rows, whole_target
from .._fit.support import WEIGHTS, ZERO, refuse_unsupported
from .._model import Model, TensorModel
from .._model.parts import refuse_other_rows, require_parts
from .._model.predict import predict_scores, score_cells
from .._model.recommend import find_seen, is_mask, net_of_returns
from .._runtime import ALONE, Reducer, cpu_share, resolve_threads, together
from .._runtime.reducer import nth_lowest
from .._runtime.together import require_same
from .._spelling import Option, advice
from .lists import Lists, read_lists
from .queries import Queries, Scores
from .times import as_numbers, as_times, with_times

AnyModel = Model | TensorModel
Judged = AnyModel | Lists

LINKS = {"identity": np.asarray, "log": np.log, "logit": logit}
# The log or logit of a mean of 0 is infinite. This stands in for it, and keeps the loss finite.
EXTREME_SCORE = 100.0
RECENT = 0.1  # the share of the training entries, the latest, that recent popularity counts

_SAY_WHAT_TO_EXCLUDE = "pass the training data as exclude, or exclude=() to leave nothing out"


class _OnlyErrors(Scores):
    """The scores of a call without ``exclude``, which can say why the others are absent."""

    def __missing__(self, key: str) -> float:
        raise KeyError(f"there is no {key}; for ranking scores, {_SAY_WHAT_TO_EXCLUDE}")


def evaluate(
    model: Any,
    test: Any,
    *,
    exclude: Any = None,
    n: int | None = 10,
    relevant: float | None = None,
    repeats: bool = False,
    n_threads: int | None = None,
    comm: Any = None,
) -> dict[str, float]:
    """Measure a model's prediction errors and ranking quality on a test set, or score some lists.

    Columns with equal scores count as the average over all their orders.

    Args:
        model: A ``Model``, or a ``TensorModel``, which gets no ranking metrics. Or anyone's lists,
            which get only those: a tuple ``(rows, lists)`` with the ids of each row's columns, best
            first, or a dict from rows to lists. A test row without a list scores 0.
        test: The test entries, in any form that the fitting function takes. A frame is matched to
            the model by its labels, and an array by position.
        exclude: The training data. Its cells are left out of the lists, and the baselines are
            computed from it. ``()`` leaves nothing out. With None there are only the errors.
        n: The number of recommendations for each row, the k of recall at k. None skips the ranking
            metrics.
        relevant: The lowest test value that counts as relevant for ranking, such as 4 stars. By
            default every rating is relevant, and any click, count or 0/1 value above 0. For lists,
            the values count as clicks.
        repeats: Whether the cells of ``exclude`` may be listed after all, and count as hits where
            ``test`` has them too. By default, lists are judged only on what is new to each row.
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
        - ``"recent_ndcg"`` and so on, if ``exclude`` has times: the ranking metrics of the
          columns that are most popular in the latest tenth of its entries.
        - ``"n_entries"`` and ``"n_rows"``: the numbers of test entries and of ranked rows.
        - ``"n_repeats"``: the number of relevant test cells that are in ``exclude`` too.
        - ``"n_unknown"``: the number of test entries with an id that is not in the model, or whose
          row has no list. They are included in the metrics, as with ``unknown="baseline"``.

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
        judged = model if isinstance(model, AnyModel) else read_lists(model)
        repeats = check_flag("repeats", repeats)
        n = None if n is None else check_integer("n", n, 1)
        is_number = isinstance(relevant, int | float | np.number) and math.isfinite(relevant)
        if relevant is not None and not is_number:
            raise ValueError(f"relevant must be a finite number or None, not {relevant!r}")
        threads = resolve_threads(n_threads, most=cpu_share(reducer))
        require_same({"n": n, "relevant": relevant, "repeats": repeats}, reducer)
        is_unsaid = reducer.all(exclude is None) and not repeats and n is not None
        if isinstance(judged, Lists) and (n is None or not reducer.alone):
            raise ValueError(
                "lists need a number as n, and are scored in one process, without comm"
            )
        if is_unsaid and (isinstance(judged, Lists) or relevant is not None):
            raise ValueError(f"ranking scores depend on what is left out; {_SAY_WHAT_TO_EXCLUDE}")
        if not reducer.alone:
            require_parts(model, reducer, "the models")
        # The zeros that a test lists are scored, whatever the model takes absent cells for.
        held = _match(judged, test, "test", "ignore", threads, reducer)
        if held is None:
            raise ValueError(f"test: {NoEntriesError()}")
        missing = "zero" if reducer.any(is_mask(exclude)) else _missing(judged)
        train = _match(judged, exclude, "exclude", missing, threads, reducer)
        if reducer.alone and isinstance(model, Model):
            refuse_other_rows(model, held.ids[0], "baseline")
        if is_unsaid:
            return _OnlyErrors(_score(judged, held, None, threads))
        recent = None if n is None or train is None else _recent(judged, exclude, threads, reducer)
        return _score(judged, held, train, threads, n, relevant, repeats, recent)


def evaluate_split(
    model: AnyModel,
    train: Any,
    test: Any,
    n: int | None,
    threads: int,
    reducer: Reducer = ALONE,
    *,
    repeats: bool = False,
) -> Scores:
    """As ``evaluate``, for two sets of one split, the first of which the model was fitted to.

    They cannot be the wrong data, so even a test set whose rows are all new is scored.
    """
    held = _observe(model, test, "ignore", threads, reducer)
    model._loss.check(_as_fitted(model, held))
    seen = None if train is None else _observe(model, train, _missing(model), threads, reducer)
    recent = None if n is None else _recent(model, train, threads, reducer)
    return _score(model, held, seen, threads, n, None, repeats, recent)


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


def _missing(model: Judged) -> str:
    if isinstance(model, Model):
        return model._objective.missing
    return "zero" if isinstance(model, Lists) else "ignore"


def _is_of_clicks(model: Judged) -> bool:
    return isinstance(model, Model) and bool(model.settings)


def _match(
    model: Judged, data: Any, name: str, missing: str, threads: int, reducer: Reducer
) -> Observed | None:
    """The entries of the argument ``name``, if it has any. It must be for this model."""
    if data is False or (isinstance(data, tuple | list) and not data):
        data = None
    if reducer.all(data is None):
        return None
    if not isinstance(model, Lists):
        target = Target(name, _ids(model))
        if isinstance(model, Model):
            order = model._part.order if model._part and not reducer.alone else ()
            target = whole_target(model._target(name), order, data, reducer)
        data = match_cells(data, target)
    try:
        observed = _observe(model, data, missing, threads, reducer)
        if not isinstance(model, Lists):
            model._loss.check(observed if missing == "zero" else _as_fitted(model, observed))
    except NoEntriesError:
        return None
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    if observed.count() == 0:
        return None
    if not isinstance(model, Lists):
        _refuse_foreign(model, observed, name)
    return observed


def _refuse_foreign(model: AnyModel, data: Observed, name: str) -> None:
    ids = _ids(model)
    if len(data.shape) != len(ids):
        raise ValueError(f"{name} has {len(data.shape)} dimensions, and the model {len(ids)}")
    for axis, shared in enumerate(data.shares_ids(ids, name)):
        if not shared and len(data.values):
            side = ("row", "column")[axis] if isinstance(model, Model) else f"dimension {axis}"
            raise ValueError(
                f"{name} shares no {side} id with the model: it has ids such as "
                f"{data.cell(0)[axis]!r}, and the model such as {ids[axis].item(0)!r}"
            )


def _observe(model: Judged, data: Any, missing: str, threads: int, reducer: Reducer) -> Observed:
    """The entries, each in the process that has its row. Under "zero", those of cells not 0."""
    if isinstance(model, TensorModel):
        return observe_tensor(data, n_threads=threads)
    if reducer.alone:
        observed = observe(as_entries(data), missing=missing, n_threads=threads)
    else:
        firsts = first_rows(model.row_ids, reducer)
        observed = deal(as_entries(data), missing, reducer, threads, firsts)
    if missing != "zero":
        return observed
    observed = _as_fitted(model, observed)
    kept = observed.values > 0 if _is_of_clicks(model) else observed.values != 0
    return observed if kept.all() else observed.take(kept)


def _as_fitted(model: Judged, entries: Observed) -> Observed:
    """Where absent cells are zeros, the entries of a cell add up."""
    if _missing(model) != "zero":
        return entries
    if entries.weighted and isinstance(model, Model) and not _is_of_clicks(model):
        refuse_unsupported(ZERO, WEIGHTS)
    return add_up_repeats(entries)


def _recent(model: Judged, train: Any, threads: int, reducer: Reducer) -> Observed | None:
    """The latest of the training entries, if any have times."""
    train = with_times(train)
    timed, times = np.empty(0, np.intp), np.empty(0)
    if is_timed := isinstance(train, Entries) and train.times is not None:
        times, known = as_times(train.times, "the times of exclude")
        timed = np.flatnonzero(known & are_present(train.values, train.weights))
        times = as_numbers(times[timed])
    if not (count := reducer.sum(len(timed))):
        return None
    start = nth_lowest(times, int((1 - RECENT) * count), reducer)
    latest = train[timed[times >= start]] if is_timed else None
    return _observe(model, latest, _missing(model), threads, reducer)


def _score(
    model: Judged,
    entries: Observed,
    train: Observed | None,
    threads: int,
    n: int | None = None,
    relevant: float | None = None,
    repeats: bool = False,
    recent: Observed | None = None,
) -> Scores:
    held, scores = _as_fitted(model, entries), {}
    if isinstance(model, Lists):
        unknown = model.places_of(entries.ids[0])[entries.indices[0]] < 0
    else:
        unknown = reduce(np.minimum, entries.positions_in(_ids(model), "test")) < 0
        scores = _score_errors(model, held, train, threads)
    if n is not None and not isinstance(model, TensorModel):
        col_ids = model.col_ids if isinstance(model, Model) else _catalogue(held, train)
        queries = Queries(_relevant(model, held, relevant), train, col_ids, n, repeats, threads)
        scores |= _score_lists(model, queries, train, recent)
    n_unknown = held.reducer.sum(int(np.count_nonzero(unknown)))
    return scores | {"n_entries": entries.count(), "n_unknown": n_unknown}


def _catalogue(held: Observed, train: Observed | None) -> np.ndarray:
    """The columns that the baselines of some lists choose from. No model vouches for the ids."""
    if train is None:
        return held.ids[1]
    refuse_swapped(held.labels(), Target("test", train.ids))
    if not held.shares_ids(train.ids, "test")[1]:
        raise ValueError("test shares no column id with exclude")
    return train.ids[1]


def _prefixed(prefix: str, scores: Scores) -> Scores:
    return {f"{prefix}_{name}": value for name, value in scores.items()}


def _score_errors(model: AnyModel, held: Observed, train: Observed | None, threads: int) -> Scores:
    loss, values, mean = model._loss, _targets(model, held), _training_mean(model, held, train)

    def errors(scores: np.ndarray) -> Scores:
        rmse, score = score_cells(loss, scores, values, held.weights, held.reducer.mean)
        mae = held.reducer.mean(np.abs(loss.mean(scores) - values), held.weights)
        return {"rmse": rmse, "mae": mae, "loss": score}

    with np.errstate(all="ignore"):
        usual = np.nan_to_num(LINKS[loss.link](mean), posinf=EXTREME_SCORE, neginf=-EXTREME_SCORE)
    own = errors(predict_scores(model, held.labels(), threads))
    return own | _prefixed("baseline", errors(np.full(len(values), usual)))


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


def _relevant(model: Model | Lists, held: Observed, least: float | None) -> Observed:
    if least is not None:
        held = held.take(held.values >= least)
    elif _missing(model) == "zero" or getattr(model, "loss", None) in ("logistic", "poisson"):
        held = held.take(held.values > 0)
    if held.count() == 0:
        limit = "above 0" if least is None else f"of at least {Option('relevant', least)}"
        no_lists = advice("n=None", "-n 0")
        raise ValueError(f"test has no value {limit} to rank; pass {no_lists} for only the errors")
    return held


def _score_lists(
    model: Model | Lists, queries: Queries, train: Observed | None, recent: Observed | None
) -> Scores:
    """The ranking scores of the model or the lists, and of the baselines."""
    own = queries.score_model(model) if isinstance(model, Model) else queries.score_lists(model)
    # Without training data a model may still have its counts. The test's own are a last resort.
    counts = model._counts()[1] if train is None and isinstance(model, Model) else None
    counts = queries.popularity(train or queries.held) if counts is None else counts
    scores = own | _prefixed("baseline", queries.score_counts(counts))
    if recent is not None:  # Columns that tie in the latest entries go by all of them.
        latest = queries.popularity(recent) * (counts.max() + 1) + counts
        scores |= _prefixed("recent", queries.score_counts(latest))
    return scores | {"n_rows": queries.n_rows, "n_repeats": queries.n_repeats}

"""Entries held out of a fit, to stop it early."""

from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from .._data import Observed, observe, observe_tensor
from .._data.clicks import read_clicks
from .._data.matching import Target, match_cells
from .._history import RANKING_CUT
from .._model.predict import score_model
from .._model.ranking import Scorer, Seen, Wanted, cell_keys, contains, ndcg, top_columns
from .._objective import ImplicitProblem, Loss
from .._optim import Outcome, Run
from .._spelling import Option
from .dealing import CLICKS, deal, first_rows, whole_target
from .sampling import choose_share


class HeldOut:
    """Judges a point by its model's loss on some entries."""

    missing = "ignore"

    @staticmethod
    def read(data: Any, order: int, n_threads: int) -> Observed:
        return (observe if order == 2 else observe_tensor)(data, n_threads=n_threads)

    def __init__(self, held: Observed, problem: Any, model: Callable[[Outcome], Any]) -> None:
        self.ids, self.values, self.weights = held.labels(), held.values, held.weights
        self.model, self.layout = model, problem.layout

    def __call__(self, x: np.ndarray) -> tuple[dict[str, float], float]:
        with np.errstate(all="ignore"):
            model = self.model(Outcome(x))
        threads, average = self.layout.n_threads, self.layout.reducer.mean
        rmse, score = score_model(model, self.ids, self.values, self.weights, threads, average)
        return {"validation_rmse": rmse, "validation_score": score}, -score


class HeldClicks(HeldOut):
    """Judges a point by how high it ranks some clicks, among those that it was not given."""

    missing = CLICKS

    @staticmethod
    def read(data: Any, order: int, n_threads: int) -> Observed:
        return read_clicks(data, n_threads=n_threads)

    def __init__(self, held: Observed, problem: ImplicitProblem, model: Any = None) -> None:
        self.layout, term = problem.layout, problem.term
        rows, cols = held.positions_in(term.clicks.ids, "validation")
        new = (rows >= 0) & (term.counts[0][rows] > 0)
        new &= ~contains(cell_keys(*term.clicks.indices), cell_keys(rows, cols))
        if not held.reducer.any((new & (cols >= 0)).any()):
            raise ValueError(
                "validation has no click to rank: each is in data too, or in a row or a column "
                "that data lacks"
            )
        rows, queries = np.unique(rows[new], return_inverse=True)
        self.wanted = Wanted.of(queries, cols[new])
        # The solver has no factors for a column without clicks, and here it gets no place either.
        places = np.full(len(term.counts[1]), -1, np.int32)
        self.cols = term.blocks.kept[1]
        places[self.cols] = np.arange(len(self.cols))
        self.rows, stops = self.layout.kept[0].searchsorted(rows), term.counts[0].cumsum()[rows]
        edges = np.array([stops - term.counts[0][rows], stops], np.int64)
        self.seen = Seen(edges[0], edges[1], places[term.clicks.indices[1]])

    def __call__(self, x: np.ndarray) -> tuple[dict[str, float], float]:
        score = self.layout.reducer.mean(self.scores(x))
        return {"validation_score": score}, score

    def scores(self, x: np.ndarray, most_cols: int | None = None) -> np.ndarray:
        """Each row's NDCG, from lists of the ``most_cols`` columns with the longest factors."""
        layout, lanes, seen, cols = self.layout, self.layout.lanes, self.seen, self.cols
        u, v = (layout.shards.fetch(*side)[:, : lanes.rank] for side in enumerate(lanes.split(x)))
        if not len(self.rows):
            return np.empty(0)
        if most_cols is not None and most_cols < len(v):
            longest = np.argsort(-np.einsum("ik,ik->i", v, v), kind="stable")[:most_cols]
            places = np.full(len(v), -1, np.int32)
            places[longest] = np.arange(most_cols)
            v, cols, seen = v[longest], cols[longest], seen._replace(cols=places[seen.cols])
        lists = top_columns(Scorer.plain(u, v), self.rows, RANKING_CUT, seen, layout.n_threads)[0]
        hits = self.wanted.hits(np.where(lists < 0, -1, cols[lists]))
        return ndcg(hits, self.wanted.counts, RANKING_CUT)


def is_fraction(validation: Any) -> bool:
    return isinstance(validation, Real | np.bool_)


def split_validation(
    observed: Observed,
    validation: Any,
    judge: type[HeldOut],
    loss: Loss,
    run: Run,
) -> tuple[Observed, Observed | None]:
    """The training and the held-out entries."""
    reducer = observed.reducer
    if reducer.all(validation is None):
        return observed, None
    if is_fraction(validation):
        held = _choose(observed, validation, run.rng)
        return observed.take(~held), observed.take(held)
    target = Target("validation", observed.ids, is_part=not reducer.alone)
    validation = match_cells(validation, whole_target(target, observed.order, validation, reducer))
    try:
        if not reducer.alone:
            firsts = first_rows(observed.ids[0], reducer)
            validation = deal(validation, judge.missing, reducer, run.n_threads, firsts)
        given = judge.read(validation, len(observed.shape), run.n_threads)
        loss.check(given)
    except ValueError as error:
        raise ValueError(f"validation: {error}") from None
    if len(given.shape) != len(observed.shape):
        raise ValueError(
            f"validation has {len(given.shape)} dimensions, but data has {len(observed.shape)}"
        )
    if not all(given.shares_ids(observed.ids, "validation")):
        raise ValueError("validation shares no id with data in one of its dimensions")
    return observed, given


def _choose(observed: Observed, fraction: Any, rng: np.random.Generator) -> np.ndarray:
    if not 0 < fraction < 1:
        raise ValueError(f"validation must be entries or a fraction in (0, 1), not {fraction!r}")
    held = choose_share(observed, fraction, rng)
    if held.all():
        place = "" if observed.reducer.alone else " in one process; use fewer processes"
        raise ValueError(
            f"{Option('validation', fraction)} leaves none of {len(held)} entries to train "
            f"on{place}"
        )
    return held

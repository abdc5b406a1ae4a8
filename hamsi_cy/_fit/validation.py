"""Scores of held-out entries after each epoch, which stop a fit early."""

from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from .._data import Observed
from .._history import RANKING_CUT
from .._model.predict import score_model
from .._model.ranking import Scorer, Seen, Wanted, cell_keys, contains, ndcg, top_columns
from .._objective import ImplicitTerm
from .._optim import Outcome, Stepper, Validator


def is_fraction(validation: Any) -> bool:
    return isinstance(validation, Real | np.bool_)


def fraction_of(validation: Any) -> Any:
    """The option as a checkpoint records it. Entries are known by their checksum instead."""
    return validation if is_fraction(validation) else None


def loss_validator(
    held: Observed | None, stepper: Stepper, build: Callable[[Outcome], Any]
) -> Validator | None:
    """It scores a point by its model's loss on the held-out entries, if there are any."""
    if held is None:
        return None
    ids, threads = held.labels(), stepper.run.n_threads

    def validate(x: np.ndarray) -> tuple[dict[str, float], float]:
        with np.errstate(all="ignore"):
            model = build(Outcome(stepper.problem, x))
        rmse, score = score_model(model, ids, held.values, held.weights, threads, held.mean)
        return {"validation_rmse": rmse, "validation_score": score}, -score

    return validate


class RankingValidator:
    """Scores a point by how high it ranks some clicks, among those that it was not given."""

    def __init__(self, held: Observed, term: ImplicitTerm) -> None:
        self.layout = term.layout
        rows, cols = held.positions_in(term.clicks.ids, "validation")
        new = (rows >= 0) & (term.counts[0][rows] > 0)
        new &= ~contains(cell_keys(*term.clicks.indices), cell_keys(rows, cols))
        if not held.any(new & (cols >= 0)):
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
        score = self.layout.mean(self.scores(x))
        return {"validation_score": score}, score

    def scores(self, x: np.ndarray, most_cols: int | None = None) -> np.ndarray:
        """Each row's NDCG, from lists of the ``most_cols`` columns with the longest factors."""
        layout, lanes, seen, cols = self.layout, self.layout.lanes, self.seen, self.cols
        u, v = (layout.local_lines(*side)[:, : lanes.rank] for side in enumerate(lanes.split(x)))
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

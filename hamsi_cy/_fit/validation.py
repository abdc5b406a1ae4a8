"""Scores of held-out entries after each epoch, which stop a fit early."""

import math
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from .._data import Observed
from .._history import RANKING_CUT
from .._model.predict import products_at, score_model
from .._model.ranking import Scorer, Seen, Wanted, cell_keys, contains, ndcg, top_columns
from .._objective import ImplicitTerm
from .._optim import Outcome, Stepper, Validator

# An estimate ranks a row against a group of about so many columns, but there are at most so many
# groups. With more, it could hardly tell the first place from the last above the cut.
GROUP_COLS, MAX_GROUPS = 1000, 10
TIE = 1e-5  # Columns with the same clicks have scores this close. Rounding must not order them.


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


def new_clicks(held: Observed, term: ImplicitTerm) -> tuple[np.ndarray, np.ndarray]:
    """The positions of the held-out cells that can be ranked, with -1 for an unknown column."""
    rows, cols = held.positions_in(term.clicks.ids, "validation")
    new = (rows >= 0) & (term.counts[0][rows] > 0)
    new &= ~contains(cell_keys(*term.clicks.indices), cell_keys(rows, cols))
    if not held.any(new & (cols >= 0)):
        raise ValueError(
            "validation has no click to rank: each is in data too, or in a row or a column "
            "that data lacks"
        )
    return rows[new], cols[new]


class RankingValidator:
    """Scores a point by how high it ranks some new clicks, among those that it was not given."""

    def __init__(self, term: ImplicitTerm, rows: np.ndarray, cols: np.ndarray) -> None:
        self.layout = term.layout
        rows, self.queries = np.unique(rows, return_inverse=True)
        self.wanted = Wanted.of(self.queries, cols)
        # The solver has no factors for a column without clicks, and here it gets no place either.
        places = np.full(len(term.counts[1]) + 1, -1, np.int32)
        self.cols = term.blocks.kept[1]
        places[self.cols] = np.arange(len(self.cols))
        self.held_cols = places[cols].astype(np.int64)
        self.rows, stops = self.layout.kept[0].searchsorted(rows), term.counts[0].cumsum()[rows]
        edges = np.array([stops - term.counts[0][rows], stops], np.int64)
        self.seen = Seen(edges[0], edges[1], places[term.clicks.indices[1]])

    def __call__(self, x: np.ndarray) -> tuple[dict[str, float], float]:
        scorer, scores = Scorer.plain(*self.factors(x)), np.empty(0)
        if len(self.rows):
            lists = top_columns(scorer, self.rows, RANKING_CUT, self.seen, self.layout.n_threads)[0]
            hits = self.wanted.hits(np.where(lists < 0, -1, self.cols[lists]))
            scores = ndcg(hits, self.wanted.counts, RANKING_CUT)
        score = self.layout.mean(scores)
        return {"validation_score": score}, score

    def factors(self, x: np.ndarray) -> list[np.ndarray]:
        layout, lanes = self.layout, self.layout.lanes
        return [layout.local_lines(*side)[:, : lanes.rank] for side in enumerate(lanes.split(x))]


class RankingEstimator(RankingValidator):
    """Estimates each row's NDCG in a fraction of the time, to compare points by.

    The columns are dealt into n groups, each of which has its share of the popular ones. A row's
    held-out clicks compete with one group only, where a rival stands for n. Ranking just the
    likeliest columns would be as quick, but would count against a model that finds rare ones.
    """

    def __init__(self, term: ImplicitTerm, rows: np.ndarray, cols: np.ndarray) -> None:
        super().__init__(term, rows, cols)
        counts = term.counts[1]
        n_groups = min(math.ceil(np.count_nonzero(counts) / GROUP_COLS), MAX_GROUPS)
        col_groups = (np.argsort(np.argsort(counts, kind="stable")) % n_groups)[self.cols]
        reducer, n_rows = self.layout.shards.reducer, len(self.rows)
        row_groups = (reducer.edges(n_rows)[reducer.index] + np.arange(n_rows)) % n_groups
        self.groups = []
        for group in range(n_groups):
            queries, members = (np.flatnonzero(each == group) for each in (row_groups, col_groups))
            places = np.full(len(self.cols), -1, np.int32)
            places[members] = np.arange(len(members))
            starts, stops, seen = self.seen.take(queries)
            sizes = stops - starts
            ends = sizes.cumsum()
            seen = seen[np.arange(sizes.sum()) + (stops - ends).repeat(sizes)]  # only these rows'
            self.groups.append((queries, members, Seen(ends - sizes, ends, places[seen])))

    def scores(self, x: np.ndarray) -> np.ndarray:
        """For the rows of all processes."""
        (u, v), threads, n_groups = self.factors(x), self.layout.n_threads, len(self.groups)
        # One more than fit above the cut, because a click may be among its own rivals.
        depth = math.ceil(RANKING_CUT / n_groups) + 1
        shape = len(self.rows), depth
        rivals, bars = np.full(shape, -1), np.full(shape, -np.inf)
        for queries, members, seen in self.groups:
            scorer = Scorer.plain(u, v[members])
            lists, tops = top_columns(scorer, self.rows[queries], depth, seen, threads)
            filled = queries, slice(lists.shape[1])
            rivals[filled], bars[filled] = members[lists], tops
        own = products_at([u, v], [self.rows[self.queries], self.held_cols], threads)
        own -= TIE * np.abs(own)
        near = np.flatnonzero((own >= bars[self.queries, -1]) & (self.held_cols >= 0))
        queries = self.queries[near]
        is_other = rivals[queries] != self.held_cols[near, None]
        ahead = n_groups * (is_other & (bars[queries] >= own[near, None])).sum(axis=1)
        places = ahead + (n_groups + 1) / 2  # the middle of the n that are likeliest
        gains = (ahead < RANKING_CUT) / np.log2(places + 1)
        ideal = (1 / np.log2(np.arange(RANKING_CUT) + 2)).cumsum()
        totals = np.bincount(queries, gains, len(self.rows))
        return self.layout.all_lines(totals / ideal[self.wanted.counts.clip(max=RANKING_CUT) - 1])

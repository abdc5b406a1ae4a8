"""How good the lists of a test's rows are, whether from a model, from popularity or from elsewhere.

Columns with equal scores have no order of their own, so each metric is its mean over all their
orders (McSherry and Najork, 2008). It then does not depend on how the columns are numbered.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .._data import Observed, locate
from .._model import Model
from .._model.ranking import Scorer, Seen, Wanted, cell_keys, ndcg, top_columns
from .._spelling import Option, advice
from .lists import Lists

Scores = dict[str, float]

METRICS = ("recall", "precision", "ndcg", "map", "hit_rate")
BATCH_PLACES = 1 << 20  # Lists are scored so many places at a time, which bounds the memory.
LONG_LIST = 32  # Shorter ones cost the same in any order of the columns.


class Places(NamedTuple):
    """Some queries' lists. A place is in a *tie* of equally good columns, if only of one.

    The last three have a number for each place. The last tie may go on beyond the list.
    """

    queries: np.ndarray
    starts: np.ndarray  # the place where the tie begins
    sizes: np.ndarray  # how many columns it has
    hits: np.ndarray  # how many of those are wanted


class Queries:
    """The rows that have a relevant test cell, with the columns that each wants and has seen.

    A column's position is that in ``col_ids``. Those that only the test has come after these.
    """

    def __init__(
        self,
        held: Observed,
        train: Observed | None,
        col_ids: np.ndarray,
        n: int,
        repeats: bool,
        threads: int,
    ) -> None:
        self.held, self.col_ids, self.n, self.threads = held, col_ids, n, threads
        wanted = self._cells(held)
        seen = nothing = csr_array(wanted.shape, dtype=bool)
        if train is not None:
            seen = self._cells(train)
        new = wanted > seen
        self.n_repeats = held.total(wanted.nnz - new.nnz)
        wanted, seen = (wanted, nothing) if repeats else (new, seen)
        rows = np.flatnonzero(np.diff(wanted.indptr))
        self.row_ids, self.n_rows = held.ids[0][rows], held.total(len(rows))
        if not self.n_rows:
            where = advice("in exclude too", "among those that fit read or --exclude lists")
            remedy = advice("exclude only the training data", "test on others")
            raise ValueError(
                f"every test cell is {where}, so no list could have one; {remedy}, or pass "
                f"{Option('repeats', True)} if a repeat is a hit"
            )
        self.wanted_cells, self.seen_cells = wanted[rows], seen[rows]
        self.wanted = Wanted.of(*self.wanted_cells.nonzero())
        edges = self.seen_cells.indptr.astype(np.int64)
        self.seen = Seen(edges[:-1], edges[1:], np.asarray(self.seen_cells.indices, np.int32))

    def _positions(self, ids: np.ndarray, name: str) -> np.ndarray:
        """-1 for a column that neither ``col_ids`` nor the test has."""
        known = locate(self.col_ids, ids, name=name)
        tested = locate(self.held.ids[1], ids, name=name)
        return np.where((known < 0) & (tested >= 0), len(self.col_ids) + tested, known)

    def _cells(self, data: Observed) -> csr_array:
        """A mask with the test's rows."""
        rows = locate(self.held.ids[0], data.ids[0], name="exclude").astype(np.int32)
        cols = self._positions(data.ids[1], "exclude").astype(np.int32)
        rows, cols = rows.take(data.indices[0]), cols.take(data.indices[1])
        if not (kept := (rows >= 0) & (cols >= 0)).all():
            rows, cols = rows[kept], cols[kept]
        shape = self.held.shape[0], len(self.col_ids) + self.held.shape[1]
        return csr_array((np.ones(len(rows), bool), (rows, cols)), shape)

    def popularity(self, data: Observed) -> np.ndarray:
        """Each column's number of entries."""
        cols, counts = locate(self.col_ids, data.ids[1], name="exclude"), data.counts_by_id(1)
        return np.bincount(cols[cols >= 0], counts[cols >= 0], len(self.col_ids))

    def score_model(self, model: Model) -> Scores:
        rows, listed = locate(model.row_ids, self.row_ids, name="test"), np.zeros(len(self.col_ids))
        parts = [(model._scorer(), np.arange(len(rows)), rows)]
        if (cold := model._cold_rows(rows)) is not None:
            parts = [
                (model._scorer(), np.flatnonzero(~cold), rows),
                (Scorer.popular(model._counts()[1]), np.flatnonzero(cold), np.zeros_like(rows)),
            ]
        return self._means((each for part in parts for each in self._rank(*part, listed)), listed)

    def score_counts(self, counts: np.ndarray) -> Scores:
        """Every row gets the unseen columns with the highest counts."""
        queries, listed = np.arange(len(self.row_ids)), np.zeros(len(self.col_ids))
        batches = self._rank(Scorer.popular(counts), queries, np.zeros_like(queries), listed)
        return self._means(batches, listed)

    def score_lists(self, given: Lists) -> Scores:
        """Seen columns are taken out. Padding, or a column's second place, stays and is a miss."""
        lines = given.places_of(self.row_ids)
        positions = self._positions(given.col_ids, "the columns in the lists")
        for side, found, ids in ("row", lines, given.row_ids), ("column", positions, given.col_ids):
            if found.max() < 0:
                raise ValueError(
                    f"the lists share no {side} id with the data, which may be because they hold "
                    f"positions and not ids: they have such as {ids.item(-1)!r:.60}"
                )
        queries = np.flatnonzero(lines >= 0)
        lists = np.append(positions, -1)[given.places[lines[queries]]]
        is_seen = Wanted.of(*self.seen_cells.nonzero()).hits(lists, queries)
        order = np.argsort(is_seen, axis=1, kind="stable")[:, : self.n]
        lists = np.take_along_axis(np.where(is_seen, -1, lists), order, axis=1)
        hits = np.zeros(lists.shape)
        firsts = np.unique(cell_keys(queries[:, None], lists), return_index=True)[1]
        hits.flat[firsts] = self.wanted.hits(lists, queries).flat[firsts]
        places = Places(queries, np.indices(hits.shape)[1], np.ones(hits.shape), hits)
        return self._means([places], np.isin(np.arange(len(self.col_ids)), lists))

    def _rank(
        self, scorer: Scorer, queries: np.ndarray, rows: np.ndarray, listed: np.ndarray
    ) -> Iterator[Places]:
        """``rows`` has the scorer's row for every query. Columns are marked in ``listed``."""
        n = min(self.n, len(self.col_ids))
        step = max(BATCH_PLACES // n, 1)
        for first in range(0, len(queries), step):
            batch = queries[first : first + step]
            # One more place shows whether the last tie goes on.
            lists, scores = self._top(scorer, rows[batch], n + 1, self.seen.take(batch))
            goes_on = ((scores[:, n:] == scores[:, [n - 1]]) & (lists[:, n:] >= 0)).any(axis=1)
            lists, scores = lists[:, :n], scores[:, :n]
            places = _ties(batch, scores, self.wanted.hits(lists, batch))
            is_open = goes_on[:, None] & (scores == scores[:, -1:])
            listed[lists[(lists >= 0) & ~is_open]] = 1
            # Queries with the same row and last score, as under popularity, have the same tie.
            alike: dict[tuple[int, float], list[int]] = {}
            for line in np.flatnonzero(goes_on).tolist():
                alike.setdefault((rows[batch[line]], scores[line, -1]), []).append(line)
            for (row, score), lines in alike.items():
                tied = np.zeros(self.seen_cells.shape[1])
                tied[: len(listed)] = scorer.whole_row(row) == score
                sizes = tied.sum() - self.seen_cells[batch[lines]] @ tied
                hits = self.wanted_cells[batch[lines]] @ tied
                for array, totals in (places.sizes, sizes), (places.hits, hits):
                    array[lines] = np.where(is_open[lines], totals[:, None], array[lines])
                # The tied columns share the places that are left.
                share = is_open[lines].sum(axis=1).max() / tied.sum()
                np.maximum(listed, share * tied[: len(listed)], out=listed)
            yield places

    def _top(self, scorer: Scorer, rows: np.ndarray, n: int, seen: Seen) -> tuple[np.ndarray, ...]:
        """Long lists by popularity are found far sooner if the popular columns come first."""
        if scorer.col_factors.any() or n < LONG_LIST:
            return top_columns(scorer, rows, n, seen, self.threads)
        order = np.argsort(-scorer.col_bias.astype(float))
        places = np.append(np.argsort(order), -1).astype(np.int32)
        scorer = scorer._replace(col_bias=scorer.col_bias[order])
        seen = seen._replace(cols=places.take(seen.cols, mode="clip"))
        lists, scores = top_columns(scorer, rows, n, seen, self.threads)
        return np.append(order, -1)[lists], scores

    def _means(self, batches: Iterable[Places], listed: np.ndarray) -> Scores:
        totals = np.zeros(len(METRICS))
        for places in batches:
            totals += _metrics(places, self.wanted.counts[places.queries], self.n).sum(axis=1)
        means = dict(zip(METRICS, (self.held.total(totals) / self.n_rows).tolist(), strict=True))
        return means | {"coverage": float(np.max(self.held.reducer.each(listed), axis=0).mean())}


def _ties(queries: np.ndarray, scores: np.ndarray, hits: np.ndarray) -> Places:
    """The ties as far as the lists show them."""
    lines, places = np.arange(len(scores))[:, None], np.arange(scores.shape[1])
    starts = np.maximum.accumulate(places * (scores != np.roll(scores, 1, axis=1)), axis=1)
    ties = lines * scores.shape[1] + starts
    sizes, hits = np.bincount(ties.ravel()), np.bincount(ties.ravel(), hits.ravel())
    return Places(queries, starts, sizes[ties], hits[ties])


def _metrics(places: Places, counts: np.ndarray, n: int) -> np.ndarray:
    """A row for each of ``METRICS``, with the expected value for each query."""
    _, starts, sizes, hits = places
    at, chances = np.arange(starts.shape[1]), hits / sizes
    found = chances.sum(axis=1)
    # The hits up to a place, given that it has one: those before its tie, its own, and a share of
    # the tie's others.
    before = np.take_along_axis(chances.cumsum(axis=1) - chances, starts, axis=1)
    so_far = before + 1 + (at - starts) * (hits - 1) / np.maximum(sizes - 1, 1)
    average = (chances * so_far / (at + 1)).sum(axis=1) / counts.clip(max=n)
    no_hit = (1 - hits / (sizes - (at - starts))).clip(min=0).prod(axis=1)
    return np.array([found / counts, found / n, ndcg(chances, counts, n), average, 1 - no_hit])

"""The scores of the lists that a model would recommend, beside those of popularity."""

from collections.abc import Callable

import numpy as np

from .._data import Entries, Observed, locate
from .._errors import warn
from .._model import Model
from .._model.ranking import METRICS, Wanted, cell_keys, contains, ranking_scores, top_popular
from .._model.recommend import find_seen
from .._runtime import Reducer
from .._spelling import advice

BATCH_PLACES = 1 << 20


def score_lists(
    model: Model, held: Observed, train: Observed | None, n: int, threads: int
) -> dict[str, float]:
    rows, cols = _new_cells(held, train)
    rows, queries = np.unique(rows, return_inverse=True)
    row_ids, n_cols = held.ids[0][rows], len(model.col_ids)
    wanted = Wanted.of(queries, locate(model.col_ids, held.ids[1], name="test")[cols])
    positions = locate(model.row_ids, row_ids, name="test")
    pairs = None if train is None else Entries(*train.labels())
    seen = find_seen(pairs, row_ids, model.col_ids, missing="ignore")
    popularity = _popularity(model, train or held)

    def own(part: slice) -> np.ndarray:
        return model._rank(positions[part], n, seen.take(part), threads)[0]

    def popular(part: slice) -> np.ndarray:
        return top_popular(popularity, n, seen.take(part), threads)

    scores, baseline = (_judge(lists, wanted, n, n_cols, held.reducer) for lists in (own, popular))
    scores |= {f"baseline_{name}": baseline[name] for name in baseline}
    return scores | {"n_rows": held.reducer.sum(len(rows))}


def _new_cells(held: Observed, train: Observed | None) -> tuple[np.ndarray, np.ndarray]:
    """Each of the test's cells once, but for those that no list may have."""
    keys = np.unique(cell_keys(*held.indices))
    if train is not None:
        seen = cell_keys(*train.positions_in(held.ids, "exclude"))
        seen.sort()
        both = contains(seen, keys)
        n_both, n_cells = held.reducer.sum(np.array([np.count_nonzero(both), len(keys)]))
        where = advice("in exclude too", "among those that fit read or --exclude lists")
        if n_both == n_cells:
            raise ValueError(
                f"every test cell is {where}, so no list could have one; "
                + advice(
                    "exclude only the training data, or pass n=None for only the errors",
                    "test on other entries",
                )
            )
        if n_both:
            warn(
                f"{n_both:,} of the {n_cells:,} test cells are {where}; "
                "no list could have them, so the ranking scores leave them out"
            )
        keys = keys[~both]
    return keys >> 32, keys & 0xFFFFFFFF


def _popularity(model: Model, data: Observed) -> np.ndarray:
    """The number of entries in each of the model's columns."""
    counts, found = np.zeros(len(model.col_ids)), locate(model.col_ids, data.ids[1], name="cols")
    counts[found[found >= 0]] = np.bincount(data.indices[1], minlength=len(found))[found >= 0]
    return data.reducer.sum(counts)


def _judge(
    lists_of: Callable[[slice], np.ndarray], wanted: Wanted, n: int, n_cols: int, reducer: Reducer
) -> dict[str, float]:
    totals, listed = np.zeros(len(METRICS)), np.zeros(n_cols, bool)
    step = max(BATCH_PLACES // min(n, n_cols), 1)
    for first in range(0, len(wanted.counts), step):
        part = slice(first, first + step)
        lists = lists_of(part)
        totals += ranking_scores(wanted.hits(lists, first), wanted.counts[part], n).sum(axis=1)
        listed[lists[lists >= 0]] = True
    means = (reducer.sum(totals) / reducer.sum(len(wanted.counts))).tolist()
    return dict(zip(METRICS, means, strict=True)) | {
        "coverage": float(np.mean(reducer.sum(listed) > 0))
    }

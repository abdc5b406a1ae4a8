"""How good lists of columns are, in terms of arrays and positions."""

from typing import NamedTuple

import numpy as np

METRICS = ("recall", "precision", "ndcg", "map", "hit_rate")


class Wanted(NamedTuple):
    """The columns that each of some queries should be given.

    Attributes:
        keys: Sorted. For each wanted cell that the model knows, ``query << 32 | column``.
        counts: For each query, how many it wants. That includes any that the model lacks.
    """

    keys: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, queries: np.ndarray, cols: np.ndarray) -> "Wanted":
        """From distinct cells, with -1 for an unknown column. Every query must have one."""
        keys = cell_keys(queries, cols)[cols >= 0]
        return cls(np.sort(keys), np.bincount(queries))

    def hits(self, lists: np.ndarray, first: int = 0) -> np.ndarray:
        """Which places hold a wanted column, in the lists of the queries from ``first`` on."""
        return contains(self.keys, cell_keys(first + np.arange(len(lists))[:, None], lists))


def cell_keys(rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
    """A number for each cell, in the order of the cells. It is negative for position -1."""
    return rows.astype(np.int64) << 32 | cols


def contains(sorted_keys: np.ndarray, keys: np.ndarray) -> np.ndarray:
    if len(sorted_keys) == 0:
        return np.zeros(keys.shape, bool)
    return sorted_keys.take(sorted_keys.searchsorted(keys), mode="clip") == keys


def ndcg(hits: np.ndarray, counts: np.ndarray, n: int) -> np.ndarray:
    """For each query. The ideal list has as many hits as are wanted, up to n, at its head."""
    gains = 1 / np.log2(np.arange(2, max(hits.shape[1], min(n, counts.max())) + 2))
    return (hits * gains[: hits.shape[1]]).sum(axis=1) / gains.cumsum()[counts.clip(max=n) - 1]


def ranking_scores(hits: np.ndarray, counts: np.ndarray, n: int) -> np.ndarray:
    """A row for each of ``METRICS``, with a number for each query."""
    found = hits.sum(axis=1)
    precisions = hits * hits.cumsum(axis=1) / np.arange(1, hits.shape[1] + 1)
    average = precisions.sum(axis=1) / counts.clip(max=n)
    return np.array([found / counts, found / n, ndcg(hits, counts, n), average, found > 0])

"""The best columns for each of many rows, and how good such lists are. All go by position."""

from typing import NamedTuple

import numpy as np

from .._runtime import require_memory, single_threaded_blas
from ._predict import pair_products
from ._top import rank_batch, rank_row
from .sides import take

# Fewer rows are ranked one at a time, which costs less than copying the factors to float32.
MIN_BATCH = 12
# Multiplications for each thread in one compiled call. Ctrl-C is seen only between the calls.
BATCH_WORK = 1 << 32
# Rows for each thread in that call: at least one of the kernel's tiles, and few enough to copy.
MIN_BATCH_ROWS, MAX_BATCH_ROWS = 96, 3072


class Scorer(NamedTuple):
    """A cell's score is the product of its two rows of factors, plus the biases and the offset."""

    row_factors: np.ndarray
    col_factors: np.ndarray
    row_bias: np.ndarray
    col_bias: np.ndarray
    offset: float = 0.0
    usual: np.ndarray | None = None  # the factors of row -1, if they are not zeros

    @classmethod
    def plain(cls, row_factors: np.ndarray, col_factors: np.ndarray) -> "Scorer":
        return cls(row_factors, col_factors, np.zeros(len(row_factors)), np.zeros(len(col_factors)))

    @classmethod
    def popular(cls, counts: np.ndarray) -> "Scorer":
        """It has one row, which scores each column by its count."""
        return cls(np.zeros((1, 1)), np.zeros((len(counts), 1)), np.zeros(1), counts)

    def whole_row(self, row: int) -> np.ndarray:
        """The score of every column, with the same bits as in ``top_columns``."""
        rows, cols = np.array([row]), np.arange(len(self.col_factors), dtype=np.int64)
        u, products = take(self.row_factors, rows, self.usual), np.empty(len(cols))
        pair_products(u, self.col_factors, np.zeros_like(cols), cols, products, 1)
        return products + take(self.row_bias, rows, 0) + self.col_bias + self.offset


class Seen(NamedTuple):
    """Query i must not be given the columns ``cols[starts[i]:stops[i]]``."""

    starts: np.ndarray  # int64
    stops: np.ndarray  # int64
    cols: np.ndarray  # int32 positions, in any order; those outside the model are ignored

    def take(self, queries: np.ndarray | slice) -> "Seen":
        return Seen(self.starts[queries], self.stops[queries], self.cols)


def top_columns(
    scorer: Scorer, rows: np.ndarray, n: int, seen: Seen, n_threads: int
) -> tuple[np.ndarray, np.ndarray]:
    """The positions and scores of the best ``n`` columns for each position in ``rows``.

    Row -1 has no bias. A list that runs out is padded with -1 and -infinity.
    """
    n = min(n, len(scorer.col_factors))
    if n == 0:
        return np.empty((len(rows), 0), np.int32), np.empty((len(rows), 0))
    col_bias = np.ascontiguousarray(scorer.col_bias, np.float64)
    if len(rows) == 1:
        cols, scores = _top_of_row(scorer, col_bias, rows.item(), n, seen, 0)
        return cols[None], scores[None]
    require_memory(len(rows) * n * 20, f"the best {n:,} columns for each of {len(rows):,} rows")
    best = np.full((len(rows), n), -1, np.int32), np.full((len(rows), n), -np.inf)
    if len(rows) >= MIN_BATCH:
        _rank_in_batches(scorer, col_bias, rows, seen, best, n_threads)
        return best
    for query, row in enumerate(rows.tolist()):
        best[0][query], best[1][query] = _top_of_row(scorer, col_bias, row, n, seen, query)
    return best


def top_popular(counts: np.ndarray, n: int, seen: Seen, n_threads: int) -> np.ndarray:
    """For each query, the positions of the ``n`` unseen columns with the highest counts."""
    rows = np.zeros(len(seen.starts), np.int64)
    return top_columns(Scorer.popular(counts), rows, n, seen, n_threads)[0]


def top_similar(
    factors: np.ndarray, queries: np.ndarray, n: int, n_threads: int
) -> tuple[np.ndarray, np.ndarray]:
    """For each position, the ``n`` others whose factors have the highest cosine with its own."""
    directions = factors.astype(np.float64)
    norms = np.sqrt(np.einsum("ik,ik->i", directions, directions))
    directions /= np.where(norms > 0, norms, 1)[:, None]
    each = np.arange(len(queries), dtype=np.int64)
    itself = Seen(each, each + 1, queries.astype(np.int32))
    best, cosines = top_columns(Scorer.plain(directions, directions), queries, n, itself, n_threads)
    return best, np.where(best < 0, cosines, cosines.clip(-1, 1))


def _top_of_row(
    scorer: Scorer, col_bias: np.ndarray, row: int, n: int, seen: Seen, query: int
) -> tuple[np.ndarray, np.ndarray]:
    start, stop = seen.starts.item(query), seen.stops.item(query)
    if not 0 <= start <= stop <= len(seen.cols):
        raise ValueError("a row's range of seen columns lies outside their list")
    u, v = scorer.row_factors[row, None].copy(), scorer.col_factors
    bias = scorer.row_bias.item(row)
    if row < 0:
        u[:], bias = 0 if scorer.usual is None else scorer.usual, 0
    if v.strides[1] != v.itemsize or not v.flags.aligned:
        v = v.copy()
    return rank_row(u, v, bias, col_bias, scorer.offset, seen.cols[start:stop], n)


def _rank_in_batches(
    scorer: Scorer,
    col_bias: np.ndarray,
    rows: np.ndarray,
    seen: Seen,
    best: tuple[np.ndarray, np.ndarray],
    n_threads: int,
) -> None:
    v = scorer.col_factors
    rough_v, v_norms = _in_float32(v, col_bias)
    v_norm, bias_size = v_norms.max(), np.abs(col_bias).max()
    step = n_threads * min(max(BATCH_WORK // v.size, MIN_BATCH_ROWS), MAX_BATCH_ROWS)
    with single_threaded_blas():
        for start in range(0, len(rows), step):
            part = slice(start, start + step)
            u = take(scorer.row_factors, rows[part], scorer.usual)
            bias = take(scorer.row_bias, rows[part], 0).astype(np.float64)
            rough_u, u_norms = _in_float32(u, 1.0)
            with np.errstate(all="ignore"):
                sizes = u_norms * v_norm + bias_size  # by the Cauchy-Schwarz inequality
            rank_batch(
                u,
                v,
                bias,
                col_bias,
                scorer.offset,
                rough_u,
                rough_v,
                sizes,
                seen.starts[part],
                seen.stops[part],
                seen.cols,
                best[0][part],
                best[1][part],
                n_threads,
            )


@np.errstate(all="ignore")  # what overflows here is scored exactly
def _in_float32(factors: np.ndarray, last: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
    """The factors in float32 with one more column, which carries the bias, and their norms."""
    rough = np.empty((len(factors), factors.shape[1] + 1), np.float32)
    rough[:, :-1] = factors
    rough[:, -1] = last
    squares = np.einsum("ik,ik->i", rough[:, :-1], rough[:, :-1]).astype(np.float64)
    # The second term stands for squares that were too small for float32.
    return rough, np.sqrt(squares + factors.shape[1] * float(np.finfo(np.float32).tiny))


class Wanted(NamedTuple):
    """The relevant columns of each of some queries, against which lists are scored.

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

    def hits(self, lists: np.ndarray, queries: np.ndarray | None = None) -> np.ndarray:
        """Which places hold a wanted column, in the lists of some queries, or else of all."""
        queries = np.arange(len(lists)) if queries is None else queries
        return contains(self.keys, cell_keys(queries[:, None], lists))


def cell_keys(rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
    """A number for each cell, in the order of the cells. It is negative for position -1."""
    return rows.astype(np.int64) << 32 | cols


def contains(sorted_keys: np.ndarray, keys: np.ndarray) -> np.ndarray:
    if len(sorted_keys) == 0:
        return np.zeros(keys.shape, bool)
    return sorted_keys.take(sorted_keys.searchsorted(keys), mode="clip") == keys


def ndcg(hits: np.ndarray, counts: np.ndarray, n: int) -> np.ndarray:
    """Each query's normalised discounted cumulative gain (Jarvelin and Kekalainen, 2002).

    A hit at place p gains 1 / log2(p + 1). The ideal list starts with up to n wanted columns.
    """
    gains = 1 / np.log2(np.arange(2, max(hits.shape[1], min(n, counts.max())) + 2))
    return (hits * gains[: hits.shape[1]]).sum(axis=1) / gains.cumsum()[counts.clip(max=n) - 1]

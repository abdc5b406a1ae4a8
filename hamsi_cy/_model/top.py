"""The best columns for each of many rows, in terms of arrays and positions."""

from typing import NamedTuple

import numpy as np

from .._runtime import require_memory, single_threaded_blas
from ._top import rank_batch, rank_row
from .sides import take

# Fewer rows are ranked one at a time, which costs less than preparing the rough factors.
MIN_BATCH = 12
# One compiled call gets this many multiplications a thread, so that Ctrl-C is soon seen, and
# no more rows a thread than keep their copies small.
BATCH_WORK = 1 << 32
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
    n, col_bias = min(n, len(scorer.col_factors)), np.ascontiguousarray(scorer.col_bias, np.float64)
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
    scorer = Scorer(np.zeros((1, 1)), np.zeros((len(counts), 1)), np.zeros(1), counts)
    return top_columns(scorer, np.zeros(len(seen.starts), np.int64), n, seen, n_threads)[0]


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
    u, v, bias = scorer.row_factors[row, None].copy(), scorer.col_factors, scorer.row_bias.item(row)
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
    rough_v, v_norms = _roughen(v, col_bias)
    v_norm, bias_size = v_norms.max(), np.abs(col_bias).max()
    step = n_threads * min(max(BATCH_WORK // v.size, MIN_BATCH_ROWS), MAX_BATCH_ROWS)
    with single_threaded_blas():
        for start in range(0, len(rows), step):
            part = slice(start, start + step)
            u = take(scorer.row_factors, rows[part], scorer.usual)
            bias = take(scorer.row_bias, rows[part], 0).astype(np.float64)
            rough_u, u_norms = _roughen(u, 1.0)
            with np.errstate(all="ignore"):
                sizes = u_norms * v_norm + bias_size
            rank_batch(
                *(u, v, bias, col_bias, scorer.offset, rough_u, rough_v, sizes, *seen.take(part)),
                *(best[0][part], best[1][part], n_threads),
            )


@np.errstate(all="ignore")  # what overflows here is scored exactly
def _roughen(factors: np.ndarray, last: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
    """The factors in float32 with one more column, which carries the bias, and their norms."""
    rough = np.empty((len(factors), factors.shape[1] + 1), np.float32)
    rough[:, :-1] = factors
    rough[:, -1] = last
    squares = np.einsum("ik,ik->i", rough[:, :-1], rough[:, :-1]).astype(np.float64)
    # The second term stands for squares that were too small for float32.
    return rough, np.sqrt(squares + factors.shape[1] * float(np.finfo(np.float32).tiny))

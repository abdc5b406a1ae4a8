"""Generated ratings that resemble MovieLens', for the demo, the tests and the benchmarks."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ._checks import check_integer
from ._runtime import MAX_DIMENSION, require_memory

MEAN = 3.6  # that of MovieLens 1M
# Standard deviations, in stars.
BIAS_SPREAD = 0.45
TASTE_SPREAD = 0.55
NOISE = 0.75

TRUE_RANK = 12  # of the tastes. Their strengths fall off, so the last are lost in the noise

# The chance that a row of mean length holds the most popular column.
TOP_COLUMN_SHARE = 0.65
# Temporary arrays have about this length, so they stay in the cache.
CHUNK = 1 << 15


def make_ratings(
    n_rows: int, n_cols: int, n_entries: int, *, seed: int
) -> tuple[NDArray[np.int32], NDArray[np.int32], NDArray[np.float32]]:
    """Rows, columns and ratings of 1 to 5 stars: low rank plus biases plus noise, rounded.

    The counts of rows and columns are heavy-tailed, and unrelated to their positions. Every row
    and column occurs and no cell occurs twice. Entries are sorted by row and then by column.
    """
    n_rows = check_integer("n_rows", n_rows, 1, MAX_DIMENSION)
    n_cols = check_integer("n_cols", n_cols, 1, MAX_DIMENSION)
    n_entries = check_integer("n_entries", n_entries, max(n_rows, n_cols), n_rows * n_cols)
    require_memory(12 * (n_entries + TRUE_RANK * (n_rows + n_cols)), f"{n_entries:,} ratings")
    rng = np.random.default_rng(seed)

    counts = _row_counts(n_rows, n_cols, n_entries, rng)
    rows = np.repeat(np.arange(n_rows, dtype=np.int32), counts)
    chunks = list(_chunks(counts))

    cols = np.empty(n_entries, np.int32)
    col_of_place = rng.permutation(n_cols).astype(np.int32)
    knee = n_entries / (n_rows * n_cols) / TOP_COLUMN_SHARE
    for some_rows, entries in chunks:
        cols[entries] = col_of_place[_draw_places(counts[some_rows], n_cols, knee, rng)]
    _fill_empty_columns(cols, n_cols, rng)

    values = np.empty(n_entries, np.float32)
    row_traits, col_traits = _traits(n_rows, rng), _traits(n_cols, rng)
    for _, entries in chunks:
        cells = rows[entries].astype(np.int64) << 32 | cols[entries]
        cols[entries] = np.sort(cells) & 0xFFFFFFFF
        values[entries] = _rate(
            row_traits.take(rows[entries], axis=0), col_traits.take(cols[entries], axis=0), rng
        )
    return rows, cols, values


def _row_counts(
    n_rows: int, n_cols: int, n_entries: int, rng: np.random.Generator
) -> NDArray[np.int64]:
    """Log-normal above a floor, each at least 1, and summing to ``n_entries``."""
    activity = 0.2 + rng.lognormal(sigma=1.1, size=n_rows)
    longest = -(-(n_cols * n_rows + n_entries) // (2 * n_rows))  # halfway from the mean to full
    counts = np.ones(n_rows, np.int64)
    while left := n_entries - counts.sum():
        chance = activity * (counts < longest)
        counts = np.minimum(counts + rng.multinomial(left, chance / chance.sum()), longest)
    return counts


def _chunks(counts: NDArray[np.int64]) -> Iterator[tuple[slice, slice]]:
    """Runs of whole rows, each as a slice of the rows and a slice of the entries."""
    starts = np.concatenate(([0], np.cumsum(counts)))
    cuts = np.searchsorted(starts, [*range(0, starts[-1], CHUNK), starts[-1]])
    for first, last in pairwise(np.unique(cuts)):
        yield slice(first, last), slice(starts[first], starts[last])


def _draw_places(
    counts: NDArray[np.int64], n_cols: int, knee: float, rng: np.random.Generator
) -> NDArray[np.int64]:
    """For each row, that many distinct places in the order of popularity, 0 being the top.

    The chance of the place at fraction r of the order is proportional to 1 / (knee + r)².
    """
    length = np.repeat(counts, counts)
    step = np.arange(len(length)) - np.repeat(np.cumsum(counts) - counts, counts)
    # One draw from each of a row's equally likely stretches, so that its places ascend.
    quantile = (step + rng.random(len(step))) / length
    place = (n_cols * knee * quantile / (1 + knee - quantile)).astype(np.int64)
    # A place that is taken gives way to the next: place - step must never fall within a row.
    lift = np.repeat(np.arange(len(counts)) * n_cols, counts)
    slack = np.maximum.accumulate(np.clip(place - step, 0, n_cols - length) + lift) - lift
    return slack + step


def _fill_empty_columns(cols: NDArray[np.int32], n_cols: int, rng: np.random.Generator) -> None:
    """Move a spare entry into each empty column, where it cannot repeat a cell."""
    keeper = np.full(n_cols, -1)
    for start in range(0, len(cols), CHUNK):
        some = cols[start : start + CHUNK]
        np.maximum.at(keeper, some, np.arange(start, start + len(some)))
    empty = np.flatnonzero(keeper < 0)
    # Each column that occurs keeps one entry, so any n_cols entries include enough spare ones.
    drawn = rng.choice(len(cols), n_cols, replace=False)
    spare = drawn[keeper[cols[drawn]] != drawn]
    cols[spare[: len(empty)]] = empty


def _traits(size: int, rng: np.random.Generator) -> NDArray[np.float32]:
    """A bias in column 0, and then factors whose strength falls off as real ones' does."""
    strength = 1 / np.arange(1, TRUE_RANK + 1) ** 0.5
    strength *= TASTE_SPREAD / np.linalg.norm(strength)
    spread = np.array([BIAS_SPREAD, *np.sqrt(strength)], np.float32)
    return rng.standard_normal((size, TRUE_RANK + 1), np.float32) * spread


def _rate(
    row: NDArray[np.float32], col: NDArray[np.float32], rng: np.random.Generator
) -> NDArray[np.float32]:
    liking = MEAN + row[:, 0] + col[:, 0] + np.einsum("ij,ij->i", row[:, 1:], col[:, 1:])
    return np.clip(np.rint(liking + NOISE * rng.standard_normal(len(row), np.float32)), 1, 5)

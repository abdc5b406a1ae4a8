"""What the prior's mean is regressed on, as orthonormal columns in groups."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import numpy as np

from .blocks import Blocks
from .layout import Layout
from .pattern import Pattern, find_loads, find_patterns

LEVEL, COUNT, PATTERN, GIVEN = GROUPS = range(4)
# Wider features are reduced to so many principal directions, and to one for so many rows, since
# each direction costs a product in every epoch and needs rows to be estimated from.
MAX_GIVEN, ROWS_PER_GIVEN = 64, 2
POWER_STEPS = 3  # the directions need only span the features roughly
CHUNK_ROWS = 1024  # which stay in the cache as float64
# A direction that varies by less than this share of its group's size is rounding.
LEAST_VARIANCE = 1e-8
LEAST_GIVEN = 0.25  # a sum of squares. Along less, a later id's features could be wildly far out


@dataclass(frozen=True, eq=False)
class Basis:
    """One side's columns. Each is orthogonal to all the others, but for its partner.

    Attributes:
        columns: A line for each row, in the solver's precision.
        groups: Each column's group. That of the level, a constant, comes first if it is there.
        partners, cosines: For each column, its partner and their product; or itself and 0.
        centre, change: A row's line, but for the level, is its log(1 + count), pattern and given
            directions, less ``centre`` and times ``change``.
        places: Those of the pattern.
        directions: From the given features to their leading directions.
    """

    columns: np.ndarray
    groups: np.ndarray
    partners: np.ndarray
    cosines: np.ndarray
    centre: np.ndarray
    change: np.ndarray
    places: np.ndarray | None
    directions: np.ndarray | None


@dataclass(eq=False)
class Covariates:
    """What the prior's mean can be regressed on. A fit whose rank grows finds the bases only once.

    Attributes:
        pattern: Whether to use each row's count, and which cells it has.
        tables: Each dimension's given features, with a line for each id, or None.
        bases, loads: Each side's basis, and what ``find_loads`` gives if there is a pattern.
    """

    pattern: bool = False
    tables: Sequence[Any] = ()
    bases: Sequence[Basis] = ()
    loads: np.ndarray | None = None

    def find_bases(self, blocks: Blocks, layout: Layout, curvatures: np.ndarray) -> None:
        if self.bases:
            return
        patterns = find_patterns(blocks, layout) if self.pattern else []
        self.loads = find_loads(blocks, curvatures, layout) if patterns else None
        sides = zip_longest(layout.lanes.sides, layout.kept, patterns, self.tables)
        self.bases = [
            make_basis(layout, side, self.pattern, pattern, None if table is None else table[kept])
            for side, kept, pattern, table in sides
        ]


def make_basis(
    layout: Layout, side: slice, counted: bool, pattern: Pattern | None, table: Any
) -> Basis:
    """``table`` has the given features of the rows, or is None. ``counted`` asks for log counts."""
    counts, level, dtype = layout.counts[side], layout.lanes.levelled, layout.lanes.dtype
    n_rows, nothing = layout.total(len(counts)), np.empty((len(counts), 0))
    directions = None if table is None else leading_directions(layout.all_lines(table))
    parts = {
        COUNT: np.log1p(counts)[:, None] * counted,
        PATTERN: nothing if pattern is None else pattern.features,
        GIVEN: nothing if table is None else table @ directions,
    }
    owners = np.repeat(list(parts), [part.shape[1] for part in parts.values()])
    # Without a level the mean of the usual entry's row stays 0, which is what an unknown id gets.
    centre, gram, squares = _moments(parts, np.ones(len(counts)) if level else counts, layout)
    changes, cosines = _whiten(gram, owners, np.bincount(owners, squares, len(GROUPS)))
    groups = np.repeat(GROUPS, [level, *(change.shape[1] for change in changes)])
    change = np.hstack([np.zeros((len(centre), int(level))), *changes])
    columns, constant = np.empty((len(counts), len(groups)), dtype), (groups == LEVEL) / n_rows**0.5
    for rows, lines in _chunks(parts):
        lines -= centre
        np.add(lines @ change, constant, out=columns[rows])
    places = None if pattern is None else pattern.places
    return Basis(columns, groups, *_pair(groups, cosines), centre, change, places, directions)


def _chunks(parts: dict[int, np.ndarray]) -> Iterator[tuple[slice, np.ndarray]]:
    """The parts side by side in float64, a few rows at a time so that they stay in cache."""
    for first in range(0, len(parts[COUNT]), CHUNK_ROWS):
        rows = slice(first, first + CHUNK_ROWS)
        yield rows, np.concatenate([part[rows] for part in parts.values()], 1, dtype=np.float64)


def _moments(
    parts: dict[int, np.ndarray], weights: np.ndarray, layout: Layout
) -> tuple[np.ndarray, ...]:
    """The columns' weighted means, their Gram matrix about those, and their squares about 0."""
    width = sum(part.shape[1] for part in parts.values())
    sums, gram = np.zeros((2, width)), np.zeros((width, width))
    both = np.array([weights, np.ones(len(weights))])
    for rows, lines in _chunks(parts):
        sums, gram = sums + both[:, rows] @ lines, gram + lines.T @ lines
    sums, gram = layout.total(sums), layout.total(gram)
    centre = sums[0] / layout.total(weights.sum())
    shift = np.outer(centre, sums[1] - layout.total(len(weights)) / 2 * centre)
    return centre, gram - shift - shift.T, gram.diagonal()


def leading_directions(table: Any) -> np.ndarray:
    """About the right singular vectors of a dense or sparse table, less its mean."""
    size = min(MAX_GIVEN, max(table.shape[0] // ROWS_PER_GIVEN, 1))
    if table.shape[1] <= size:
        return np.eye(table.shape[1])
    rows = np.random.default_rng(0).standard_normal((table.shape[0], size))
    for _ in range(POWER_STEPS):
        rows = np.linalg.qr(rows - rows.mean(axis=0))[0]
        directions = table.T @ rows
        rows = table @ directions
    values, vectors = np.linalg.eigh(directions.T @ directions)
    return directions @ (vectors / np.sqrt(values.clip(0) + LEAST_VARIANCE * values[-1] + 1e-100))


def _whiten(
    gram: np.ndarray, owners: np.ndarray, sizes: np.ndarray
) -> tuple[list[np.ndarray], np.ndarray]:
    """What makes each group orthonormal, and the cosines between the pattern and the given."""

    def whitened(group: int, before: np.ndarray) -> np.ndarray:
        change = np.eye(len(gram))[:, owners == group]
        change -= before @ (before.T @ gram @ change)
        values, vectors = np.linalg.eigh(change.T @ gram @ change)
        kept = values > LEAST_VARIANCE * sizes[group] + (LEAST_GIVEN if group == GIVEN else 1e-100)
        return change @ vectors[:, kept] / np.sqrt(values[kept])

    count = whitened(COUNT, gram[:, :0])
    pattern, given = whitened(PATTERN, count), whitened(GIVEN, count)
    if not pattern.size or not given.size:
        return [count, pattern, given], np.empty(0)
    # A group's prior is the same in every direction, so it may turn to its canonical axes.
    left, cosines, right = np.linalg.svd(pattern.T @ gram @ given)
    return [count, pattern @ left, given @ right.T], np.minimum(cosines, 1)


def _pair(groups: np.ndarray, cosines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    partners, products = np.arange(len(groups)), np.zeros(len(groups))
    first, second = (np.flatnonzero(groups == group)[: len(cosines)] for group in (PATTERN, GIVEN))
    partners[first], partners[second] = second, first
    products[first] = products[second] = cosines
    return partners, products

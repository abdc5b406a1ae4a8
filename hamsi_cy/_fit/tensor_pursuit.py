"""Finds rank-one tensors that explain a model's errors, by power iterations side by side.

An iteration replaces each row by the sum, over its entries, of the error times the other rows.
Errors and factors are clipped, or on sparse data it would home in on the few largest entries.
"""

import math
from dataclasses import dataclass

import numpy as np

from .._cached import cached_property
from .._objective import FactorProblem, TensorTerm
from .._runtime import aligned_empty
from .tensor_unfolding import Unfolding

MIN_ITERATIONS, MAX_ITERATIONS = 3, 24
ERROR_CLIP = 2.0  # in mean absolute errors
FACTOR_CLIP = 2.5  # in root mean squares
EXTRA_COUNT = 5  # shrinks the rows that have few entries
# All dimensions move at once and so can swing to and fro. Later iterations keep some of the past.
FIRST_DAMPED, DAMPING = 6, 0.5
# A search ends early once its best candidate gains little more, and far more than chance would.
SETTLED, CLEAR = 1.05, 8
# Noise alone yields candidates that gain 2 or 3 times chance, and on sparse data they would fill
# the model. One is credible if it gains more, or also fits entries that its search never saw.
CREDIBLE, SPARE_ONE_IN, MIN_DEVIATIONS = 4, 16, 3
# Components are often alike or flat in some dimension, so this share of the first factors is
# constant or comes from the model.
BORROWED = 0.35
N_SPECTRAL = 8
# A good guess for one dimension is kept for some iterations, while the others catch up.
BORROWED_WAIT, SPECTRAL_WAIT = 18, 4
SPARSE_FIBRE = 8  # with more entries than this in a fibre, random first factors do well enough
TINY = 1e-30


@dataclass(frozen=True, eq=False)
class Candidates:
    """Rank-one tensors. Their inner products are sums over the observed cells.

    Attributes:
        rows: A column of factors for each, with the dimensions stacked.
        overlaps: Each one's inner product with what the model leaves unexplained.
        gram: Those with each other, exact on the diagonal and estimated off it.
        credible: Whether each is more than a fit to noise.
    """

    rows: np.ndarray
    overlaps: np.ndarray
    gram: np.ndarray
    credible: np.ndarray


class Pursuit:
    def __init__(self, problem: FactorProblem, rng: np.random.Generator) -> None:
        lanes, term = problem.lanes, problem.term
        assert isinstance(term, TensorTerm)
        self.problem, self.rng, self.sides = problem, rng, lanes.sides
        self.kernel, self.phases, self.bounded = term.kernel, term.phases, lanes.nonnegative
        self.counts = problem.layout.counts.astype(lanes.dtype)
        self.shares = self.counts / problem.n_terms
        self.longest = term.blocks.axes[0]
        self.sorted_shape = [lanes.shape[axis] for axis in term.blocks.axes]
        self.n_candidates = 16 * min(math.ceil(lanes.rank / 32), 4)

    def search(self, x: np.ndarray, known: np.ndarray) -> Candidates:
        """``known`` has the factors of the components that the point ``x`` already holds."""
        unexplained = self.kernel.residuals(self.phases, x)
        clipped = np.abs(unexplained)
        np.divide(unexplained, clipped.mean() + TINY, out=clipped)
        np.clip(clipped, -ERROR_CLIP, ERROR_CLIP, out=clipped)
        spare = self.rng.integers(len(clipped), size=len(clipped) // SPARE_ONE_IN)
        spare_values, clipped[spare] = clipped[spare], 0
        rows = self.iterate(clipped, known)

        room = clipped  # a new array of this size would cost as much as a pass
        room[:] = 1
        norms = self.inner_products(room, np.square(rows))
        gram = np.prod([(rows[s].T * self.shares[s]) @ rows[s] for s in self.sides], 0, float)
        scale = np.sqrt(norms / (gram.diagonal() + TINY))
        overlaps = self.inner_products(unexplained, rows)
        credible = np.square(overlaps) > CREDIBLE * _chance(unexplained, rows) * norms
        if not credible.all():
            room[:], room[spare] = 0, spare_values
            deviations = np.sqrt(norms * _mean_square(room))
            evidence = np.sign(overlaps) * self.inner_products(room, rows)
            credible |= evidence > MIN_DEVIATIONS * deviations
        return Candidates(rows, overlaps, gram * np.outer(scale, scale), credible)

    def iterate(self, values: np.ndarray, known: np.ndarray) -> np.ndarray:
        rows, waits = self.first_rows(values, known)
        clear_gain, last_gain = CLEAR * _chance(values, rows) * len(values), math.inf
        for done in range(MAX_ITERATIONS):
            sums = self.contract(values, rows)
            gain = float(np.abs(self.column_dots(sums, rows)).max()) ** 2
            sums /= self.counts[:, None] + EXTRA_COUNT
            for side, wait in zip(self.sides, waits, strict=True):
                np.copyto(sums[side], rows[side], where=wait > done)
            self.advance(rows, sums, DAMPING if done >= FIRST_DAMPED else 0)
            if done >= MIN_ITERATIONS and clear_gain < gain < SETTLED * last_gain:
                break
            if gain > clear_gain:
                waits = np.minimum(waits, SPECTRAL_WAIT if self.unfolding else 0)
            last_gain = gain
        return rows

    def first_rows(self, values: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where the iterations begin, and how many each dimension of each candidate sits out."""
        rows = aligned_empty(len(self.counts), self.n_candidates, values.dtype)
        self.rng.standard_normal(dtype=rows.dtype, out=rows)
        borrowed = self.rng.random((len(self.sides), self.n_candidates)) < BORROWED
        waits = BORROWED_WAIT * borrowed
        lent = np.ones_like(rows)
        if known.size:
            lenders = self.rng.integers(known.shape[1], size=self.n_candidates // 2)
            lent[:, ::2] = self.normalize(known[:, lenders])
        else:
            borrowed[:, 0], waits[:, 0] = True, 0  # the mean
        for side, where in zip(self.sides, borrowed, strict=True):
            np.copyto(rows[side], lent[side], where=where)
        if self.unfolding is not None:
            guesses = self.unfolding.leading_vectors(values, N_SPECTRAL, self.rng)
            last = slice(-guesses.shape[1], None)
            rows[self.sides[self.longest], last] = guesses
            waits[:, last] = 0
            waits[self.longest, last] = SPECTRAL_WAIT
        return np.abs(rows, out=rows) if self.bounded else rows, waits

    @cached_property
    def unfolding(self) -> Unfolding | None:
        indices = self.kernel.indices
        if len(indices[0]) > SPARSE_FIBRE * math.prod(self.sorted_shape[1:]):
            return None
        unfolding = Unfolding(indices, self.sorted_shape, self.rng)
        return unfolding if len(unfolding.entries) else None

    def advance(self, rows: np.ndarray, new: np.ndarray, damping: float) -> None:
        self.normalize(np.maximum(new, 0, out=new) if self.bounded else new)
        if damping:
            for side in self.sides:
                agreement = self.shares[side] @ (new[side] * rows[side])
                new[side] += np.copysign(damping, agreement) * rows[side]
            self.normalize(new)
        np.clip(new, -FACTOR_CLIP, FACTOR_CLIP, out=rows)

    def normalize(self, rows: np.ndarray) -> np.ndarray:
        """Give each dimension's columns a count-weighted mean square of 1, in place."""
        for side in self.sides:
            rows[side] /= np.sqrt(self.shares[side] @ np.square(rows[side]) + TINY)
        return rows

    def contract(self, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        self.problem.passes += 1
        sums = aligned_empty(len(rows), self.n_candidates, rows.dtype)
        sums[:] = 0
        self.kernel.contract(self.phases, values, rows, sums)
        return sums

    def inner_products(self, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return self.column_dots(self.contract(values, rows), rows)

    def column_dots(self, sums: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Any one dimension's sums and rows give the same inner products."""
        return (sums[self.sides[0]] * rows[self.sides[0]]).sum(axis=0, dtype=float)


def _chance(values: np.ndarray, rows: np.ndarray) -> float:
    """What as many free numbers as a candidate has would gain by a linear fit to noise."""
    return len(rows) * _mean_square(values)


def _mean_square(values: np.ndarray) -> float:
    return float(values @ values) / len(values)

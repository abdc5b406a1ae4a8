"""Finds rank-one tensors that explain a model's residuals, by tensor power iterations.

For the residuals r of a tensor of order 3, an iteration replaces a candidate's factors a, b, c by

    a[i] = sum(r[i, j, k] * b[j] * c[k]) / (count[i] + EXTRA_COUNT),    and so for b and c,

where the sum is over the count[i] entries of slice i, and then normalizes them. This is the
higher-order power method (De Lathauwer, De Moor and Vandewalle, 2000). One pass over the data moves
all the dimensions of all the candidates. On sparse data the plain method homes in on the few
largest entries, so the residuals are clipped, and the factors too (Jain and Oh, 2014).

A "hard" tensor below is a generated one with barely enough entries to be recovered.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from .._cached import cached_property
from .._objective import FactorProblem, TensorTerm
from .._runtime import aligned_empty

# The iterations end early once the best gain grows by under 5% and is 8 times that of chance.
# Always running all of them takes up to half as many passes again.
MAX_ITERATIONS, SETTLED, CLEAR = 24, 1.05, 8
# In mean absolute residuals and root mean squares. Without either clip, most hard tensors fail.
RESIDUAL_CLIP, FACTOR_CLIP = 2.0, 2.5
# This shrinks the factors of slices with few entries. Where the counts are very uneven, it doubles
# the number of hard tensors that are recovered.
EXTRA_COUNT = 5

# Components are often nearly flat in some dimension, so this share of the first factors is
# constant. Without that, sparse tensors whose factors have a nonzero mean often fail.
CONSTANT_SHARE = 0.35
# So many candidates start from an unfolding's eigenvectors. Sparse tensors with a mean of zero
# need them. With over DENSE_FIBRE entries in the mean fibre, they only add 60% to the time.
N_SPECTRAL, DENSE_FIBRE = 8, 8
# Either guess is held for so many iterations, or the random dimensions would wipe it out.
CONSTANT_HOLD, SPECTRAL_HOLD = 18, 4

# Noise alone yields candidates that gain 2 or 3 times chance, and on sparse data they would fill
# the model. One is credible if it gains 4 times chance, or else if it fits the entries that were
# held out of its search by 3 standard errors. That second test lowers errors on real data by 1.7%.
CREDIBLE, HOLD_OUT_ONE_IN, MIN_STANDARD_ERRORS = 4, 16, 3

# In mean absolute values. An unfolding multiplies pairs of values, whose products have heavy tails.
# Without this clip, 57 of 84 hard tensors are recovered instead of 67.
UNFOLDING_CLIP = 0.5
# Where few entries share a fibre, subspace iterations are cheap and converge slowly, so they get
# the time of 10 passes over all the entries, up to 50 of them. A fixed 20 recover 59 of the 84.
SUBSPACE_PASSES, MAX_SUBSPACE_ITERATIONS = 10, 50
# The matrix is shifted by this share of the least eigenvalue sought, so that negative eigenvalues
# do not take over. Without it, 125 of 180 hard tensors are recovered instead of 133.
SHIFT = 0.3
TINY = 1e-30  # keeps a division by zero from giving NaN


@dataclass(frozen=True, eq=False)
class Candidates:
    """Rank-one tensors. Their inner products are sums over the observed cells.

    Attributes:
        rows: A column of factors for each, with the dimensions stacked.
        overlaps: Each one's inner product with the residuals.
        gram: Their inner products with each other, exact on the diagonal and estimated off it.
        credible: Whether each is more than a fit to noise.
    """

    rows: np.ndarray
    overlaps: np.ndarray
    gram: np.ndarray
    credible: np.ndarray


class PowerSearch:
    """Runs power iterations from many starting points side by side."""

    def __init__(self, problem: FactorProblem, term: TensorTerm, rng: np.random.Generator) -> None:
        self.problem, self.term, self.rng = problem, term, rng
        self.lanes, self.sides = problem.lanes, problem.lanes.sides
        self.counts = problem.layout.counts.astype(self.lanes.dtype)
        self.shares = self.counts / problem.n_terms
        # Sixteen fill a vector register. A high rank needs more: at 48, they save 18% of the time.
        self.n_candidates = 16 * min(math.ceil(self.lanes.rank / 32), 4)

    def run(self, x: np.ndarray) -> Candidates:
        """Find candidates for the residuals of the model ``x``."""
        residuals = self.term.kernel.residuals(self.term.phases, x)
        # One buffer serves throughout, since a new array of this size costs as much as a pass.
        values = np.abs(residuals)
        np.divide(residuals, values.mean() + TINY, out=values)
        np.clip(values, -RESIDUAL_CLIP, RESIDUAL_CLIP, out=values)
        held_out = self.rng.integers(len(values), size=len(values) // HOLD_OUT_ONE_IN)
        held_values = values[held_out]
        values[held_out] = 0
        rows = self.iterate(values)

        values[:] = 1 if self.term.blocks.weights is None else self.term.blocks.weights
        norms = self.inner_products(values, np.square(rows))
        # Were the dimensions' indices independent, this would be the Gram matrix but for a scale.
        grams = [(rows[side].T * self.shares[side]) @ rows[side] for side in self.sides]
        gram = np.prod(grams, axis=0, dtype=float)
        scale = np.sqrt(norms / (gram.diagonal() + TINY))

        overlaps = self.inner_products(residuals, rows)
        credible = np.square(overlaps) > CREDIBLE * self.chance_gain(residuals) * norms
        if not credible.all():
            values[:] = 0
            values[held_out] = held_values
            evidence = np.sign(overlaps) * self.inner_products(values, rows)
            credible |= evidence > MIN_STANDARD_ERRORS * np.sqrt(norms * _mean_square(values))
        return Candidates(rows, overlaps, gram * np.outer(scale, scale), credible)

    def iterate(self, values: np.ndarray) -> np.ndarray:
        """The candidates' factors after power iterations on ``values``."""
        rows, holds = self.first_rows(values)
        # A normalized candidate has a squared norm of about len(values), so its gain is about its
        # squared overlap over that.
        clear_gain, last_gain = CLEAR * self.chance_gain(values), 0.0
        for iteration in range(MAX_ITERATIONS):
            sums = self.contract(values, rows)
            gain = float(np.abs(self.column_dots(sums, rows)).max()) ** 2 / len(values)
            sums /= self.counts[:, None] + EXTRA_COUNT
            for side, hold in zip(self.sides, holds, strict=True):
                np.copyto(sums[side], rows[side], where=hold > iteration)
            if self.lanes.nonnegative:
                np.maximum(sums, 0, out=sums)
            np.clip(self.normalize(sums), -FACTOR_CLIP, FACTOR_CLIP, out=rows)
            if clear_gain < gain < SETTLED * last_gain:
                break
            if gain > clear_gain:  # the search is about to end, so the guesses must move too
                holds = np.minimum(holds, SPECTRAL_HOLD if self.unfolding else 0)
            last_gain = gain
        return rows

    def first_rows(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The starting factors, and for how long each dimension of each candidate is held."""
        rows = aligned_empty(len(self.counts), self.n_candidates, values.dtype)
        self.rng.standard_normal(dtype=rows.dtype, out=rows)

        is_constant = self.rng.random((len(self.sides), self.n_candidates)) < CONSTANT_SHARE
        holds = CONSTANT_HOLD * is_constant
        # The first candidate begins as the values' mean, with no random dimension to wait for.
        is_constant[:, 0], holds[:, 0] = True, 0
        for side, columns in zip(self.sides, is_constant, strict=True):
            rows[side, columns] = 1

        if self.unfolding is not None:
            vectors = self.unfolding.leading_vectors(values, N_SPECTRAL, self.rng)
            axis, last = self.term.blocks.axes[0], slice(-vectors.shape[1], None)
            rows[self.sides[axis], last] = vectors
            holds[:, last] = 0
            holds[axis, last] = SPECTRAL_HOLD
        if self.lanes.nonnegative:
            np.abs(rows, out=rows)
        return rows, holds

    @cached_property
    def unfolding(self) -> "Unfolding | None":
        """That along the longest dimension, which the kernel lists first, if it is of any use."""
        indices = self.term.kernel.indices
        shape = [self.lanes.shape[axis] for axis in self.term.blocks.axes]
        if len(indices[0]) > DENSE_FIBRE * math.prod(shape[1:]):
            return None
        unfolding = Unfolding(indices, shape, self.rng)
        return unfolding if len(unfolding.entries) else None

    def normalize(self, rows: np.ndarray) -> np.ndarray:
        """Give each dimension's columns a count-weighted mean square of 1, in place."""
        for side in self.sides:
            rows[side] /= np.sqrt(self.shares[side] @ np.square(rows[side]) + TINY)
        return rows

    def contract(self, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """For each slice, the sum of its entries' values times their other dimensions' rows."""
        self.problem.passes += 1
        sums = aligned_empty(len(rows), self.n_candidates, rows.dtype)
        sums[:] = 0
        self.term.kernel.contract(self.term.phases, values, rows, sums)
        return sums

    def inner_products(self, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return self.column_dots(self.contract(values, rows), rows)

    def column_dots(self, sums: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The candidates' inner products with the contracted values. Any dimension gives them."""
        return (sums[self.sides[0]] * rows[self.sides[0]]).sum(axis=0, dtype=float)

    def chance_gain(self, values: np.ndarray) -> float:
        """What as many parameters as a candidate has would gain by a linear fit to noise."""
        return len(self.counts) * _mean_square(values)


class Unfolding:
    """A sparse tensor as a matrix M, with a row for each first index and a column for each fibre.

    A fibre is a set of cells that differ only in the first index. Two of its entries are correlated
    as their rows of factors are, so the leading eigenvectors of

        M M' - diag(M M')

    lie near the span of the first dimension's factors (Montanari and Sun, 2018; Cai, Li, Poor and
    Chen, 2019). For a cube of side n this takes about n^1.5 entries, where power iterations from
    random factors take n^2.

    Attributes:
        entries: The positions of those that share a fibre, fibre by fibre. Any other entry adds
            only to the diagonal.
    """

    def __init__(
        self, indices: Sequence[np.ndarray], shape: Sequence[int], rng: np.random.Generator
    ) -> None:
        # A fibre is known by a hash, because the number of fibres need not fit in 64 bits.
        keys = np.zeros(len(indices[0]), np.uint64)
        for index, size in zip(indices[1:], shape[1:], strict=True):
            keys += rng.integers(2**64, size=size, dtype=np.uint64)[index]
        order = np.argsort(keys)
        keys = keys[order]
        is_start = np.concatenate(([True], keys[1:] != keys[:-1], [True]))
        is_shared = ~(is_start[:-1] & is_start[1:])
        self.entries = order[is_shared]
        self.rows, self.n_rows = indices[0][self.entries], shape[0]
        self.fibre_starts = np.flatnonzero(np.append(is_start[:-1][is_shared], True))

    def leading_vectors(self, values: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
        """Up to n eigenvectors as columns, by subspace iteration. ``values`` has every entry's."""
        n_iterations = SUBSPACE_PASSES * len(values) // len(self.entries)
        values = values[self.entries]
        limit = UNFOLDING_CLIP * np.abs(values).mean()
        np.clip(values, -limit, limit, out=values)
        shape = len(self.fibre_starts) - 1, self.n_rows
        fibres = csr_array((values, self.rows, self.fibre_starts), shape)
        diagonal = np.bincount(self.rows, np.square(values), self.n_rows).astype(values.dtype)
        vectors = rng.standard_normal((self.n_rows, n), values.dtype) / self.n_rows**0.5
        for _ in range(min(n_iterations, MAX_SUBSPACE_ITERATIONS)):
            image = fibres.T @ (fibres @ vectors) - diagonal[:, None] * vectors
            vectors = np.linalg.qr(image + SHIFT * np.linalg.norm(image[:, -1]) * vectors)[0]
        return vectors


def _mean_square(values: np.ndarray) -> float:
    return float(values @ values) / len(values)

"""Guesses one dimension's factors of a sparse tensor, from its unfolding along that dimension.

Two entries that differ only in that index are correlated as their rows of factors are. So the
leading eigenvectors of the unfolding's Gram matrix, without its diagonal, lie near the factors.
For a cube of side n this takes about n^1.5 entries, where a random guess takes n^2.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

# Where few entries share a fibre, iterations are cheap and the eigenvalues stand out little.
MIN_ITERATIONS, MAX_ITERATIONS = 10, 50
CLIP = 0.5  # in mean absolute values; products of two values have heavy tails
SHIFT = 0.3  # of the least eigenvalue sought; it keeps the negative ones from taking over
TINY = 1e-30


class Unfolding:
    """The entries that agree with another in all but their first index. No other one matters."""

    def __init__(
        self, indices: Sequence[np.ndarray], shape: Sequence[int], rng: np.random.Generator
    ) -> None:
        # A hash, because the number of fibres need not fit in 64 bits.
        keys = np.zeros(len(indices[0]), np.uint64)
        for index, size in zip(indices[1:], shape[1:], strict=True):
            keys += rng.integers(2**64, size=size, dtype=np.uint64)[index]
        order = np.argsort(keys)
        keys = keys[order]
        opens = np.concatenate(([True], keys[1:] != keys[:-1], [True]))
        shared = ~(opens[:-1] & opens[1:])
        self.entries = order[shared]
        self.rows, self.n_rows = indices[0][self.entries], shape[0]
        self.fibre_starts = np.flatnonzero(np.append(opens[:-1][shared], True))

    def leading_vectors(self, values: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
        """Up to n eigenvectors as columns, by subspace iteration. ``values`` has every entry's."""
        n_iterations = min(MIN_ITERATIONS * len(values) // len(self.entries), MAX_ITERATIONS)
        values = values[self.entries]
        limit = CLIP * np.abs(values).mean()
        np.clip(values, -limit, limit, out=values)
        squares = np.bincount(self.rows, np.square(values), self.n_rows).astype(values.dtype)
        # Unscaled, the eigenvectors would each pick out one row of many entries.
        scale = 1 / np.sqrt(squares + squares.mean() + TINY)
        shape = len(self.fibre_starts) - 1, self.n_rows
        fibres = csr_array((values * scale[self.rows], self.rows, self.fibre_starts), shape)
        diagonal = (squares * scale**2)[:, None]
        vectors = rng.standard_normal((self.n_rows, n), values.dtype) / self.n_rows**0.5
        for _ in range(n_iterations):
            image = fibres.T @ (fibres @ vectors) - diagonal * vectors
            vectors = np.linalg.qr(image + SHIFT * np.linalg.norm(image[:, -1]) * vectors)[0]
        return vectors * scale[:, None]

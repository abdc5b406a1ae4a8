"""The prior that a new row gets from its cells and its features."""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .._objective.pattern import doubts_of
from .objective import sum_rows
from .sides import Side


class RowPriors(NamedTuple):
    """Each row's means, with that of the bias last, and its count for the cost per entry."""

    means: np.ndarray
    loads: np.ndarray


def find_priors(own: Side, other: Side, rows: Any, weights: np.ndarray | None) -> RowPriors | None:
    """For the rows of a CSR array, which ``own`` describes. None if the prior has no mean."""
    if own.mean_terms is None or own.mean_gauge is None or own.counts is None:
        return None
    weights = np.ones(rows.nnz) if weights is None else weights
    lines = np.log1p(sizes := sum_rows(rows, weights))[:, None]
    sizes[sizes == 0] = 1
    if other.places is not None:
        pattern = csr_array((weights, rows.indices, rows.indptr), rows.shape)
        lines = np.hstack([lines, pattern @ other.places / np.sqrt(sizes[:, None])])
    lines -= own.mean_centre
    # The farther a row is from all those of the fit, the less the regression says of it.
    lines /= np.square(product(lines, own.mean_gauge)).sum(axis=1, keepdims=True).clip(1)
    means = affine(lines, own.mean_terms)
    if own.feature_means is not None:
        means += own.feature_means
    if other.usual_doubt is None or other.counts is None:
        return RowPriors(means, own.counts)
    doubts = sum_rows(rows, weights * doubts_of(other.counts[rows.indices])) / other.usual_doubt
    return RowPriors(means, own.counts * doubts / sizes)


def affine(table: Any, terms: np.ndarray) -> np.ndarray:
    """The last line of ``terms`` is a constant."""
    return product(table, terms[:-1]) + terms[-1]


def product(table: Any, terms: np.ndarray) -> np.ndarray:
    """Unlike BLAS, this gives a line the same bits whichever others come with it."""
    if isinstance(table, np.ndarray):
        return np.einsum("ij,jk->ik", table, terms.astype(np.float64))
    return table @ terms

"""Factors and biases for new rows, with the columns held fixed."""

import warnings
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse

from .._data import Observed, locate
from .._native.complete import dense_product, padded_zeros, sparse_product
from .._objective import CellWeights, Loss
from .._objective.cells import panel_edges
from .._optim import order_by_block
from .._runtime import single_threaded_blas
from .means import RowPriors
from .newton import solve_rows
from .objective import RowObjective
from .quadratics import solve_observed, solve_shared


class RowSolver:
    """Minimises a row's objective. ``baseline`` is the offset plus each column's bias."""

    def __init__(
        self,
        loss: Loss,
        objective: RowObjective,
        col_factors: np.ndarray,
        baseline: Any,
        n_threads: int,
    ) -> None:
        self.loss, self.objective, self.n_threads = loss, objective, n_threads
        self.baseline = np.broadcast_to(baseline, len(col_factors))
        self.rank = rank = col_factors.shape[1]
        self.padded = padded_zeros(len(col_factors), rank + objective.bias, np.float64)
        self.design = design = self.padded[:, : rank + objective.bias]
        design[:, :rank] = col_factors
        # The bias is solved for in the unit of the factors. Otherwise the choice among the many
        # solutions of a row with few entries and no penalty would depend on the data's unit.
        self.unit = np.sqrt(np.einsum("ik,ik", design, design) / len(design)) or 1.0
        if not loss.quadratic:
            self.unit = 1.0
        design[:, rank:] = self.unit
        self.is_factor = is_factor = np.arange(design.shape[1]) < rank
        self.costs = {
            name: np.where(is_factor, 1, self.unit**2) * getattr(objective, name)[: len(is_factor)]
            for name in ("per_entry", "flat")
        }
        self.limits = {
            "l1": np.resize(objective.l1, len(is_factor)),
            "nonnegative": is_factor & objective.nonnegative,
        }
        if objective.missing == "zero" and loss.quadratic:
            with single_threaded_blas():
                self.gram, self.shift = design.T @ design, self.baseline @ design

    def solve(
        self, rows: Any, weights: np.ndarray | None = None, priors: RowPriors | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The factors and biases of a float64 CSR array's rows, or without gaps a dense one's.

        ``weights`` are in the objective's unit.
        """
        objective, pulls = self.objective, None
        if priors is not None:
            means = priors.means[:, : self.design.shape[1]]
            pulls = self.costs["flat"] * means / np.where(self.is_factor, 1, self.unit)
        if not self.loss.quadratic:
            fixed = self.loss, objective, self.design, self.baseline
            counts = objective.counts(rows, weights) if priors is None else priors.loads
            z = solve_rows(*fixed, rows, weights, counts, pulls, self.n_threads)
        elif objective.missing == "zero":
            ridge = np.diag(len(self.design) * self.costs["per_entry"] + self.costs["flat"])
            products = self.multiply(rows) - self.shift
            z = solve_shared(self.gram + ridge, products, **self.limits, n_threads=self.n_threads)
        else:
            terms: dict[str, Any] = self.costs | self.limits
            if priors is not None:
                loads = np.stack([priors.loads, np.zeros(len(priors.loads))], axis=1)
                terms |= {"shared": (np.diag(terms.pop("per_entry")), loads), "pulls": pulls}
            entries = rows.indptr, rows.indices, rows.data - self.baseline[rows.indices], weights
            z = solve_observed(self.design, *entries, **terms, n_threads=self.n_threads)
        return z[:, : self.rank], z[:, self.rank :].sum(axis=1) * self.unit

    def multiply(self, rows: Any) -> np.ndarray:
        out = padded_zeros(rows.shape[0], self.design.shape[1], np.float64)
        if issparse(rows):
            entries = panel_edges(rows, 1), rows.indices.astype(np.int32, copy=False), rows.data
            sparse_product(*entries, self.padded, out, self.n_threads)
        else:
            dense_product(rows, False, self.padded, out, self.n_threads)
        return out[:, : self.design.shape[1]]


def solve_clicks(
    cell_weights: CellWeights, penalty: float, col_factors: np.ndarray, rows: Any, n_threads: int
) -> np.ndarray:
    """The factors of the rows that ``cell_weights`` counts, given as a CSR array of confidences."""
    design = col_factors.astype(np.float64)
    with single_threaded_blas():
        gram = cell_weights.missing_weight * (design.T * cell_weights.weights(1)) @ design
    shared = gram, np.stack([cell_weights.weights(0), penalty * cell_weights.ridge(0)], axis=1)
    entries = rows.indptr, rows.indices, np.ones(rows.nnz), rows.data
    return solve_observed(design, *entries, shared=shared, n_threads=n_threads)


def by_rows(entries: Observed) -> tuple[Any, np.ndarray | None]:
    """A CSR array in which a repeated cell stays as two, and the weights in its order."""
    order, starts = order_by_block(entries.indices[0], entries.shape[0])
    rows = csr_array((entries.values[order], entries.indices[1][order], starts), entries.shape)
    return rows, None if entries.weights is None else entries.weights[order]


def in_known_columns(new: Observed, col_ids: np.ndarray, kind: str = "column") -> Observed:
    """The entries in a model's columns, in float64 and at those columns' positions.

    ``kind`` is what the user calls them, who may have asked for the transpose.
    """
    cols = locate(col_ids, new.ids[1], name=f"{kind[:3]}s").astype(np.int32)[new.indices[1]]
    known, values = cols >= 0, new.values.astype(np.float64)
    shape, ids = (new.shape[0], len(col_ids)), (new.ids[0], col_ids)
    moved = Observed((new.indices[0], cols), values, new.weights, shape, ids)
    if known.all():
        return moved
    example = new.ids[1].item(new.indices[1][np.argmin(known)])
    if not known.any():
        raise ValueError(
            f"none of the new entries is in a {kind} that the model knows (one is in {example!r}); "
            f"use the {kind} ids that it was fitted on"
        )
    warnings.warn(
        f"{np.count_nonzero(~known):,} of the new entries were left out, because the model does "
        f"not know their {kind}s, such as {example!r}",
        stacklevel=4,
    )
    return moved.take(known)

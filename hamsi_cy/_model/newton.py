"""Rows against fixed columns under any loss but the squared one, in terms of arrays."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._losses import KullbackLeibler, Loss
from .._runtime import require_memory, single_threaded_blas
from ._newton import solve_by_newton
from .objective import RowObjective
from .quadratics import allocate, batches

USUAL_STEPS = 8


def solve_rows(
    loss: Loss,
    objective: RowObjective,
    design: np.ndarray,
    baseline: np.ndarray,
    rows: Any,
    weights: np.ndarray | None,
    n_threads: int,
) -> np.ndarray:
    """``design`` has the columns' factors, and if rows have a bias a last column of ones."""
    (n_cols, size), n_rows = design.shape, rows.shape[0]
    tables = objective.per_entry, objective.flat, objective.l1, objective.shape
    costs = np.array([np.resize(table, size) for table in tables], np.float64)
    if objective.missing == "zero":
        assert isinstance(loss, KullbackLeibler)
        loss = replace(loss, parameter=0.0)
        costs[2] += design.sum(axis=0)
    starts, cols = rows.indptr.astype(np.int64), np.ascontiguousarray(rows.indices, np.int32)
    values, counts = np.ascontiguousarray(rows.data, np.float64), np.full(n_rows, float(n_cols))
    if objective.missing == "ignore":
        counts = _counts(objective.count_terms, starts, values, weights)
    bounded = ((np.arange(size) < size - objective.bias) & objective.nonnegative) | loss.positive
    longest = int(np.diff(starts).max(initial=0))
    require_memory(8 * size * longest * n_threads, f"solving for a row of {longest:,} entries")
    z = allocate(n_rows, size, n_threads)
    fixed = loss, np.ascontiguousarray(design), np.ascontiguousarray(baseline, np.float64)
    row_work = USUAL_STEPS * size**2 * (size + len(cols) // max(n_rows, 1))
    with single_threaded_blas():
        for part in batches(n_rows, row_work, n_threads):
            entries = starts[part.start : part.stop + 1], cols, values, weights, counts[part]
            solve_by_newton(*fixed, *entries, costs, bounded.astype(np.uint8), z[part], n_threads)
    return z


def _counts(
    terms: tuple[float, float], starts: np.ndarray, values: np.ndarray, weights: np.ndarray | None
) -> np.ndarray:
    each = (terms[0] + terms[1] * values) * (1 if weights is None else weights)
    n_rows = len(starts) - 1
    return np.bincount(np.repeat(np.arange(n_rows), np.diff(starts)), each, n_rows).astype(float)

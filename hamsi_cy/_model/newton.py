"""Rows against fixed columns under any loss but the squared one, in terms of arrays."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._objective import KullbackLeibler, Loss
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
    counts: np.ndarray,
    pulls: np.ndarray | None,
    n_threads: int,
) -> np.ndarray:
    """``design`` has the columns' factors, and if rows have a bias a last column of ones."""
    size, n_rows = design.shape[1], rows.shape[0]
    tables = objective.per_entry, objective.flat, objective.l1, objective.shape
    costs = np.array([np.resize(table, size) for table in tables], np.float64)
    if objective.missing == "zero":
        assert isinstance(loss, KullbackLeibler)
        loss = replace(loss, parameter=0.0)
        costs[2] += design.sum(axis=0)
    starts, cols = rows.indptr.astype(np.int64), np.ascontiguousarray(rows.indices, np.int32)
    values = np.ascontiguousarray(rows.data, np.float64)
    bounded = ((np.arange(size) < size - objective.bias) & objective.nonnegative) | loss.positive
    longest = int(np.diff(starts).max(initial=0))
    require_memory(8 * size * longest * n_threads, f"solving for a row of {longest:,} entries")
    z = allocate(n_rows, size, n_threads)
    fixed = loss, np.ascontiguousarray(design), np.ascontiguousarray(baseline, np.float64)
    row_work = USUAL_STEPS * size**2 * (size + len(cols) // max(n_rows, 1))
    with single_threaded_blas():
        for part in batches(n_rows, row_work, n_threads):
            entries = starts[part.start : part.stop + 1], cols, values, weights
            own = counts[part], None if pulls is None else pulls[part]
            solve_by_newton(
                *fixed, *entries, *own, costs, bounded.astype(np.uint8), z[part], n_threads
            )
    return z

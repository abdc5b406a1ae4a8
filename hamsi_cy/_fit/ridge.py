"""Weighted ridge regression on a dense or sparse table, with a cross-validated penalty.

With the table A and the targets y centred, the terms are inv(A'WA + penalty I) A'Wy (Hoerl and
Kennard, 1970). Only sums over the lines are needed, so those may lie in several processes.
"""

from typing import Any

import numpy as np
from scipy.sparse import issparse

from .._runtime import ALONE, Reducer
from .._runtime.reducer import cut

PENALTIES = 10.0 ** np.arange(3.5, -2, -0.5)  # in lines of the mean weight, strongest first
FOLDS, ENOUGH_HELD = 5, 4000  # no more folds are tried once so many lines have been held out
MAX_JUDGED = 8  # targets of a group, the strongest
PATIENCE = 2  # penalties without a gain
SURE = 2.0  # standard errors, that the features must gain
MAX_DIRECT = 500  # columns, beyond which an eigendecomposition costs more than the iterations
MAX_STEPS, TOLERANCE = 100, 1e-3  # far below the error of any prediction from features
TINY = 1e-100


def fit_ridge(
    table: Any, weights: np.ndarray, groups: list[np.ndarray], reducer: Reducer
) -> tuple[np.ndarray, list[float]]:
    """The terms of all the groups' targets, with a last line of constants; and the share of each
    group's variance that they leave on held-out lines.

    Each group has its own penalty, which may be infinite.
    """
    used = np.flatnonzero(reducer.sum(np.asarray((table != 0).sum(axis=0)).ravel()) > 1)
    width, table, weights = table.shape[1], table[:, used], weights / reducer.mean(weights)
    edges = reducer.edges(len(weights))
    folds = cut(np.random.default_rng(0).permutation(edges[-1]), edges)[reducer.index] % FOLDS
    n_folds = min(FOLDS, edges[-1] - 1, -(-FOLDS * ENOUGH_HELD // edges[-1]))
    held = [folds == fold for fold in range(n_folds if len(used) else 0)]
    trials = [(mask, Ridge(table, weights * ~mask, reducer)) for mask in held]
    whole, found, shares = Ridge(table, weights, reducer), [], []
    for targets in groups:
        penalty, share = _choose_penalty(trials, weights, targets, reducer)
        terms = np.zeros((width + 1, targets.shape[1]))
        terms[np.append(used, width)] = whole.solve(targets, penalty)
        found.append(terms)
        shares.append(share)
    return np.hstack(found), shares


def _choose_penalty(
    trials: list[tuple[np.ndarray, "Ridge"]],
    weights: np.ndarray,
    targets: np.ndarray,
    reducer: Reducer,
) -> tuple[float, float]:
    if not trials:
        return np.inf, 1.0
    total = reducer.sum
    centred = targets - total(weights @ targets) / total(weights.sum())
    targets = centred[:, np.argsort(-total(weights @ centred**2), kind="stable")[:MAX_JUDGED]]
    penalties, errors = [np.inf, *PENALTIES], list[np.ndarray]()
    for penalty in penalties:
        errors.append(np.zeros(len(weights)))
        for held, ridge in trials:
            terms = ridge.solve(targets, penalty)
            misses = (ridge.table @ terms[:-1] + terms[-1] - targets)[held]
            errors[-1][held] = weights[held] * np.square(misses).sum(axis=1)
        best = int(np.argmin(total(np.sum(errors, axis=1))))
        if len(errors) - 1 - best >= PATIENCE:
            break
    # Some finite penalty will often gain by chance. That just short of the best has less of it.
    gains = errors[0] - errors[max(best - 1, min(best, 1))]
    if not total(gains.sum()) > SURE * np.sqrt(total(gains @ gains)):
        return np.inf, 1.0
    return float(penalties[best]), float(total(errors[best].sum()) / total(errors[0].sum()))


class Ridge:
    """A narrow table is solved directly, and a wide one by conjugate gradients."""

    def __init__(self, table: Any, weights: np.ndarray, reducer: Reducer = ALONE) -> None:
        self.table, self.weights, self.add = table, weights[:, None], reducer.sum
        self.total = self.add(weights.sum())
        self.mean, self.spectrum = self.add(weights @ table) / self.total, None
        if table.shape[1] <= MAX_DIRECT:
            gram = table.T @ (table * self.weights)
            gram = self.add(gram.toarray() if issparse(gram) else gram)
            self.spectrum = np.linalg.eigh(gram - self.total * np.outer(self.mean, self.mean))
        else:
            self.diagonal = self.add(weights @ (table * table)) - self.total * self.mean**2

    def solve(self, targets: np.ndarray, penalty: float) -> np.ndarray:
        centre = self.add(self.weights[:, 0] @ targets) / self.total
        slopes = self.add(self.table.T @ (self.weights * (targets - centre)))
        if penalty == np.inf:
            terms = np.zeros_like(slopes)
        elif self.spectrum is None:
            terms = self.iterate(slopes, penalty)
        else:
            values, vectors = self.spectrum
            terms = vectors @ (vectors.T @ slopes / (values.clip(0) + penalty)[:, None])
        return np.vstack([terms, centre - self.mean @ terms])

    def iterate(self, residual: np.ndarray, penalty: float) -> np.ndarray:
        scales = 1 / (self.diagonal.clip(0) + penalty)[:, None]
        terms, direction = np.zeros_like(residual), residual * scales
        first = size = np.einsum("ik,ik->k", residual, direction)
        for _ in range(MAX_STEPS):
            if (size <= TOLERANCE**2 * first).all():
                break
            fitted = self.table @ direction - self.mean @ direction
            bent = self.add(self.table.T @ (self.weights * fitted)) + penalty * direction
            length = size / (np.einsum("ik,ik->k", direction, bent) + TINY)
            terms += length * direction
            residual -= length * bent
            scaled = residual * scales
            before, size = size, np.einsum("ik,ik->k", residual, scaled)
            direction = scaled + size / (before + TINY) * direction
        return terms

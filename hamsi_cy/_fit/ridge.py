"""Weighted ridge regression on a dense or sparse table, with a cross-validated penalty.

With the table A and the targets y centred, the terms are inv(A'WA + penalty I) A'Wy (Hoerl and
Kennard, 1970). Only sums over the lines are needed, so those may lie in several processes.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import issparse

from .._runtime import ALONE, Reducer
from .._runtime.reducer import cut

PENALTIES = 10.0 ** np.arange(3.5, -2, -0.5)  # in lines of the mean weight, strongest first
FOLDS, ENOUGH_HELD = 5, 4000  # no more folds are tried once so many lines have been held out
MAX_JUDGED = 8  # targets of a group, the strongest
PATIENCE = 2  # penalties without a gain
SURE = 2.5  # standard errors, that the features must gain
MAX_DIRECT = 500  # columns, beyond which an eigendecomposition costs more than the iterations
MAX_STEPS, TOLERANCE = 100, 1e-3  # far below the error of any prediction from features
PROBES, SCALINGS = 4, 8  # for the influences, which need only be rough
TINY = 1e-100


class Regressed(NamedTuple):
    """Each array has a column for each target.

    Attributes:
        terms: A line for each column of the table, and a last one of constants.
        shares: The share of its group's variance that the terms leave on held-out lines.
        shifts: About what each line's prediction would gain if that line had been left out.
    """

    terms: np.ndarray
    shares: np.ndarray
    shifts: np.ndarray


def fit_ridge(
    table: Any, weights: np.ndarray, groups: list[np.ndarray], reducer: Reducer
) -> Regressed:
    """The groups of targets come side by side. Each has its own penalty, which may be infinite."""
    used = np.flatnonzero(reducer.sum(np.asarray((table != 0).sum(axis=0)).ravel()) > 1)
    width, table, weights = table.shape[1], table[:, used], weights / reducer.mean(weights)
    edges = reducer.edges(len(weights))
    rng = np.random.default_rng(0)
    folds = cut(rng.permutation(edges[-1]), edges)[reducer.index] % FOLDS
    probes = cut(rng.choice([-1.0, 1.0], (edges[-1], PROBES)), edges)[reducer.index]
    n_folds = min(FOLDS, edges[-1] - 1, -(-FOLDS * ENOUGH_HELD // edges[-1]))
    held = [folds == fold for fold in range(n_folds if len(used) else 0)]
    trials = [(mask, Ridge(table, weights * ~mask, reducer)) for mask in held]
    whole, found = Ridge(table, weights, reducer), []
    for targets in groups:
        penalty, share = _choose_penalty(trials, weights, targets, reducer)
        terms = np.zeros((width + 1, targets.shape[1]))
        terms[np.append(used, width)] = solved = whole.solve(targets, penalty)
        shifts = whole.influences(penalty, probes) * (whole.predict(solved) - targets)
        found.append((terms, np.full(targets.shape[1], share), shifts))
    return Regressed(*map(np.hstack, zip(*found, strict=True)))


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
            misses = (ridge.predict(ridge.solve(targets, penalty)) - targets)[held]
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

    def predict(self, terms: np.ndarray) -> np.ndarray:
        return self.table @ terms[:-1] + terms[-1]

    def influences(self, penalty: float, probes: np.ndarray) -> np.ndarray:
        """About h / (1 - h) for each line, where h is its own target's weight in its prediction.

        The columns are first taken to be orthogonal. The result is then scaled so that the sum of
        h is right, as random ``probes`` of 1 and -1 tell it (Hutchinson, 1989).
        """
        if penalty == np.inf:
            return np.zeros_like(self.weights)
        roots = np.sqrt(self.weights)
        smoothed = self.predict(self.solve(probes / roots, penalty)) * roots
        total = max(self.add(np.vdot(probes, smoothed)) / probes.shape[1], 0)
        inverses = 1 / (self.diagonal.clip(0) + penalty)[:, None]
        found = self.weights * ((self.table * self.table) @ inverses)
        for _ in range(SCALINGS):
            found *= total / (self.add((found / (1 + found)).sum()) + TINY)
        return found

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

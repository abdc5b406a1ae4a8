"""The three kinds of folds that ``choose_rank`` cross-validates on.

In each, ``train(fold)`` is the data without one fold. ``judge(model, fold)`` gives the numbers of
that fold's independent units, which are cells or rows, and the model's deviance on each.
"""

import numpy as np
from scipy.sparse import csr_array

from .._data import Entries, Observed
from .._fit.sampling import draw_keys
from .._model import Model
from .._model.fold_in import row_solver
from .._model.predict import predict_cells
from .._model.sides import take_rows, transposed
from .._objective import Loss, Squared
from .._runtime import single_threaded_blas

FOLDS = 5  # the usual balance of bias and time in cross-validation
# Scoring visits the zeros too, so a fold is scored on at most so many cells, or so many rows.
MAX_CELLS, MIN_ROWS = 1 << 24, 100
BATCH_CELLS = 1 << 20  # So many are predicted at a time, which bounds the memory.
# A predicted rate of 0 would make a single count infinitely bad, so each has this much of the mean.
FLOOR = 0.01
# The visible columns usually hold four fifths of a component's weight. With less than this share,
# they cannot tell a row's factor for it.
LEAST_VISIBLE = 0.05

Judged = tuple[np.ndarray, np.ndarray]


class HeldEntries:
    """A fold is a random share of the observed cells."""

    def __init__(self, data: Observed, rng: np.random.Generator, n_threads: int) -> None:
        self.data, self.n_threads = data, n_threads
        keys = draw_keys(data, rng)
        self.cells = np.unique(keys, return_inverse=True)[1]
        self.folds = (self.cells % FOLDS).astype(np.int8)
        if self.cells.max() < FOLDS - 1:
            raise ValueError(f"data has under {FOLDS} cells, which is too few to hold some out")

    def train(self, fold: int) -> Entries:
        return self.data.take(self.folds != fold).as_entries()

    def judge(self, model: Model, fold: int) -> Judged:
        chosen, data = self.folds == fold, self.data
        held = data.take(chosen)
        scores = predict_cells(model, held.labels(), "nan", self.n_threads, np.asarray)
        # A cell whose row or column was not trained on says nothing about the rank.
        known = ~np.isnan(scores)
        if not known.any():
            raise ValueError("data has too few entries in each row or column to hold some out")
        held, scores = held.take(known), _floored(model._loss, scores[known], data.values.mean())
        deviances = model._loss.deviance(scores, held.values.astype(np.float64))
        if data.weights is not None:
            deviances *= held.weights / data.weights.mean()
        return self.cells[chosen][known], deviances


class HeldRows:
    """A fold is some whole rows, whose cells in each group of columns are predicted from the rest.

    This is a form of bi-cross-validation (Owen and Perry, 2009). No cell of the training rows is
    missing, so their zeros need not be listed.
    """

    def __init__(self, data: Observed, rng: np.random.Generator, n_threads: int) -> None:
        if min(data.shape) < FOLDS:
            raise ValueError(f"a matrix of shape {data.shape} is too small to hold cells out of")
        # Lines are held out of the longer side, where the fit misses them least.
        self.flipped, self.n_threads = data.shape[0] < data.shape[1], n_threads
        self.matrix = _as_matrix(data.transposed() if self.flipped else data)
        self.order, self.groups = map(rng.permutation, self.matrix.shape)
        self.groups %= FOLDS

    def rows(self, fold: int) -> np.ndarray:
        return self.order[fold::FOLDS][: _most_rows(self.matrix)]

    def train(self, fold: int) -> csr_array:
        train = self.matrix[np.setdiff1d(self.order, self.rows(fold))]
        return _with_entries(train.T if self.flipped else train)

    def judge(self, model: Model, fold: int) -> Judged:
        model, rows = transposed(model) if self.flipped else model, self.rows(fold)
        held, total, mean = self.matrix[rows], np.zeros(len(rows)), _mean(self.matrix)
        for group in range(FOLDS):
            hidden = self.groups == group
            factors, bias = self.fold_in(model, held, ~hidden)
            columns = _only(model, hidden)
            total += _row_sums(model._loss, columns, factors, bias, held[:, hidden], mean)
        return rows, total / held.shape[1]

    def fold_in(
        self, model: Model, held: csr_array, visible: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The held rows' factors and biases, from their visible columns.

        A component that those hardly show gets the training rows' mean. The exact solution would
        magnify noise there without bound, and decide the whole score.
        """
        solver = row_solver(_only(model, visible), self.n_threads)
        factors, bias = solver.solve(held[:, visible], None)
        with single_threaded_blas():
            unseen = _unseen_part(model, visible)
            kept = factors @ (np.eye(len(unseen)) - unseen)
            return kept + model.row_factors.mean(axis=0) @ unseen, bias


class HeldCounts:
    """A fold is a random share of every count, as in data thinning (Neufeld et al., 2024).

    If X ~ Poisson(m) is divided by a multinomial draw, its K shares are independent Poisson(m / K).
    """

    def __init__(self, data: Observed, rng: np.random.Generator, n_threads: int) -> None:
        self.matrix = _as_matrix(data)
        counts = self.matrix.data
        if (counts % 1).any() or not 0 <= counts.min() <= counts.max() < 2**53:
            raise ValueError('holdout="thinning" needs counts: whole numbers of at least 0')
        self.rows = rng.permutation(data.shape[0])[: _most_rows(self.matrix)]
        self.rng, self.left = rng, counts.astype(np.int64)
        self.shares: list[np.ndarray] = []

    def share(self, fold: int) -> csr_array:
        """Shares are drawn as they are needed, since large data uses only the first."""
        while (done := len(self.shares)) <= fold:
            self.shares.append(self.rng.binomial(self.left, 1 / (FOLDS - done)))
            self.left -= self.shares[-1]
        whole = self.matrix
        return csr_array((self.shares[fold], whole.indices, whole.indptr), whole.shape)

    def train(self, fold: int) -> csr_array:
        return _with_entries(self.matrix - self.share(fold))

    def judge(self, model: Model, fold: int) -> Judged:
        held, mean = self.share(fold)[self.rows], _mean(self.matrix) / FOLDS
        sums = _row_sums(model._loss, model, *self.scored_rows(model), held, mean, 1 / (FOLDS - 1))
        return self.rows, sums / held.shape[1]

    def dispersion(self, model: Model, fold: int) -> float:
        """The training counts' variance about the model, over their mean. Poisson's is 1."""
        train = self.train(fold)[self.rows]
        return _row_sums(Squared(), model, *self.scored_rows(model), train).sum() / max(
            train.sum(), 1
        )

    def scored_rows(self, model: Model) -> tuple[np.ndarray, np.ndarray]:
        return model.row_factors[self.rows], model.row_bias[self.rows]


def _as_matrix(data: Observed) -> csr_array:
    return csr_array((data.values.astype(np.float64), data.indices), data.shape)


def _mean(matrix: csr_array) -> float:
    return matrix.data.sum() / matrix.shape[0] / matrix.shape[1]


def _most_rows(matrix: csr_array) -> int:
    return max(MAX_CELLS // matrix.shape[1], MIN_ROWS)


def _with_entries(train: csr_array) -> csr_array:
    if not train.data.any():
        raise ValueError("data has too few cells other than 0 to hold some out")
    return train


def _floored(loss: Loss, scores: np.ndarray, mean: float) -> np.ndarray:
    return (1 - FLOOR) * scores + FLOOR * mean if loss.positive else scores


def _only(model: Model, cols: np.ndarray) -> Model:
    """The model of the columns in a mask."""
    positions = np.flatnonzero(cols)
    return transposed(take_rows(transposed(model), np.arange(len(positions)), positions))


def _unseen_part(model: Model, visible: np.ndarray) -> np.ndarray:
    """Projects a row's factors on the components that lie almost wholly in the other columns."""
    cols = model.col_factors.astype(np.float64)
    if model._objective.nonnegative:
        weights = cols if model._loss.positive else cols**2
        return np.diag(weights[visible].sum(axis=0) < LEAST_VISIBLE * weights.sum(axis=0))
    # Signed factors can be mixed at will, so any direction in their span may be such a component.
    sizes, axes = np.linalg.eigh(cols.T @ cols)
    live = sizes > 1e-12 * sizes[-1]
    whiten = axes[:, live] / np.sqrt(sizes[live])
    seen = cols[visible] @ whiten
    shares, directions = np.linalg.eigh(seen.T @ seen)
    unseen = whiten @ directions[:, shares < LEAST_VISIBLE]
    return cols.T @ (cols @ unseen) @ unseen.T


def _row_sums(
    loss: Loss,
    model: Model,
    factors: np.ndarray,
    bias: np.ndarray,
    truth: csr_array,
    mean: float = 0.0,
    scale: float = 1.0,
) -> np.ndarray:
    """Each row's deviance from ``truth``, if predicted by ``scale`` times its factors' scores."""
    sums, step = np.empty(len(factors)), max(BATCH_CELLS // truth.shape[1], 1)
    cols = model.col_factors.T.astype(np.float64)
    for first in range(0, len(factors), step):
        part = slice(first, first + step)
        with single_threaded_blas():
            scores = factors[part] @ cols + model.col_bias + bias[part, None] + model.offset
        scores = _floored(loss, scale * scores, mean)
        sums[part] = loss.deviance(scores, truth[part].toarray().astype(np.float64)).sum(axis=1)
    return sums

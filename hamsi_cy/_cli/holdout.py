"""Entries that a fit never sees, and its error on them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data import Entries
from .._losses import Squared
from .._model import Model, TensorModel
from .._model.scoring import score_cells, score_model
from .._runtime import resolve_threads


@dataclass(frozen=True, eq=False)
class Cells:
    """A matrix's or a tensor's entries, with one array of ids for each dimension."""

    ids: tuple[np.ndarray, ...]
    values: np.ndarray
    weights: np.ndarray | None = None

    @classmethod
    def of(cls, data: Entries | tuple[tuple[np.ndarray, ...], np.ndarray]) -> "Cells":
        if isinstance(data, Entries):
            return cls((data.rows, data.cols), data.values, data.weights)
        return cls(*data)

    def as_data(self) -> Any:
        if len(self.ids) == 2:
            return Entries(self.ids[0], self.ids[1], self.values, self.weights)
        return self.ids, self.values

    def observed(self) -> np.ndarray:
        present = ~np.isnan(self.values)
        return present if self.weights is None else present & (self.weights > 0)

    def take(self, mask: np.ndarray) -> "Cells":
        weights = None if self.weights is None else self.weights[mask]
        return Cells(tuple(ids[mask] for ids in self.ids), self.values[mask], weights)


def split(cells: Cells, fraction: float, seed: int) -> tuple[Cells, Cells]:
    """The entries to fit, and a random ``fraction`` to hold out."""
    observed = cells.observed()
    candidates = np.flatnonzero(observed)
    count = round(fraction * len(candidates))
    if not 0 < count < len(candidates):
        raise ValueError(
            f"--holdout {fraction} of {len(candidates):,} entries leaves none to "
            f"{'fit' if count else 'test'} on; choose another fraction"
        )
    # A stream of its own, so that the split is unrelated to what the fit draws from this seed.
    rng = np.random.default_rng([seed, 1])
    held = np.zeros(len(observed), bool)
    held[rng.choice(candidates, count, replace=False)] = True
    return cells.take(observed & ~held), cells.take(held)


def held_out_errors(model: Model | TensorModel, train: Cells, held: Cells) -> dict[str, object]:
    rmse, score = score_model(model, held.ids, held.values, held.weights, resolve_threads(None))
    mean = np.average(train.values.astype(np.float64), weights=train.weights)
    return {
        "held-out entries": len(held.values),
        "held-out RMSE": rmse,
        "held-out RMSE of the mean": score_cells(Squared(), mean, held.values, held.weights)[0],
        f"held-out {model._loss.score_name}": score,
    }

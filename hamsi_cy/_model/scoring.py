"""How well a model predicts some entries."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._losses import Loss
from .matrix import Model
from .tensor import TensorModel


def score_model(
    model: Model | TensorModel,
    ids: Sequence[np.ndarray],
    values: np.ndarray,
    weights: np.ndarray | None,
    n_threads: int,
) -> tuple[float, float]:
    """Its RMSE, and its loss's own score."""
    with np.errstate(all="ignore"):
        scores = model._predict(ids, "baseline", n_threads, np.asarray)
    return score_cells(model._loss, scores, values, weights)


@np.errstate(all="ignore")
def score_cells(
    loss: Loss, scores: Any, values: np.ndarray, weights: np.ndarray | None
) -> tuple[float, float]:
    values = values.astype(np.float64, copy=False)
    squared_error = np.average(np.square(loss.mean(scores) - values), weights=weights)
    deviance = squared_error
    if not loss.quadratic:
        deviance = np.average(loss.deviance(scores, values), weights=weights)
    return float(np.sqrt(squared_error)), loss.score(float(deviance))

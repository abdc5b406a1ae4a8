"""How well a model predicts some entries."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._objective import Loss
from .._runtime import ALONE, Reducer
from .matrix import Model
from .tensor import TensorModel


def score_model(
    model: Model | TensorModel,
    ids: Sequence[np.ndarray],
    values: np.ndarray,
    weights: np.ndarray | None,
    n_threads: int,
    reducer: Reducer = ALONE,
) -> tuple[float, float]:
    """Its RMSE, and its loss's own score."""
    return score_cells(model._loss, predict_scores(model, ids, n_threads), values, weights, reducer)


@np.errstate(all="ignore")
def predict_scores(model: Model | TensorModel, ids: Sequence[np.ndarray], n_threads: int) -> Any:
    """Those of some data's cells, whose ids are found by their spelling."""
    return model._predict(ids, "baseline", n_threads, np.asarray, by_spelling=True)


@np.errstate(all="ignore")
def score_cells(
    loss: Loss,
    scores: Any,
    values: np.ndarray,
    weights: np.ndarray | None,
    reducer: Reducer = ALONE,
) -> tuple[float, float]:
    values = values.astype(np.float64, copy=False)
    squared_error = reducer.mean(np.square(loss.mean(scores) - values), weights)
    deviance = squared_error
    if not loss.quadratic:
        deviance = reducer.mean(loss.deviance(scores, values), weights)
    return float(np.sqrt(squared_error)), loss.score(float(deviance))

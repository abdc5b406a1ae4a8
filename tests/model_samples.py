"""Models with random factors, for tests that need no fit."""

import numpy as np

from hamsi_cy._history import Epoch
from hamsi_cy._model import Model, RowObjective, TensorModel


def record(train_rmse, validation_rmse=None, **fields):
    errors = {"train_rmse": train_rmse, "validation_rmse": validation_rmse}
    scores = {"train_score": train_rmse, "validation_score": validation_rmse}
    return Epoch(score_name="RMSE", **errors, **scores, **fields)


HISTORY = (
    record(1.5, epoch=1, seconds=0.5, objective=9.0, n_subsets=2, passes=1.5),
    record(1.0, 1.25, epoch=2, seconds=0.75, objective=4.0, passes=2.5),
)


def row_objective(rank, **changes):
    fields = {
        "per_entry": np.linspace(0.02, 0.1, rank + 1),
        "flat": np.linspace(2.0, 0.5, rank + 1),
        "bias": True,
        "nonnegative": False,
        "missing": "ignore",
        "weight_unit": 1.0,
        "l1": np.zeros(rank + 1),
        "shape": np.zeros(rank + 1),
    }
    return RowObjective(**fields | changes)


def random_model(n_rows=6, n_cols=9, rank=3, dtype="float32", **changes):
    rng = np.random.default_rng(0)
    # The factors are views into wider arrays, as padded rows are.
    fields = {
        "row_factors": rng.normal(size=(n_rows, rank + 2)).astype(dtype)[:, :rank],
        "col_factors": rng.normal(size=(n_cols, rank + 2)).astype(dtype)[:, :rank],
        "offset": 3.5,
        "row_bias": rng.normal(size=n_rows).astype(dtype),
        "col_bias": rng.normal(size=n_cols).astype(dtype),
        "row_ids": np.arange(n_rows),
        "col_ids": np.arange(n_cols),
        "history": HISTORY,
        "stop_reason": "tol",
        "objective": row_objective(rank),
    }
    return Model(**fields | changes)


def random_tensor_model(shape=(4, 5, 3), rank=2, **changes):
    rng = np.random.default_rng(0)
    fields = {
        "factors": [rng.normal(size=(size, rank)).astype("float32") for size in shape],
        "offset": -1.5,
        "ids": [np.arange(size) for size in shape],
        "history": HISTORY,
        "stop_reason": "max_epochs",
    }
    return TensorModel(**fields | changes)


def dense(model):
    """Every prediction of a matrix model, by plain NumPy."""
    products = model.row_factors.astype(float) @ model.col_factors.astype(float).T
    return products + model.row_bias[:, None] + model.col_bias + model.offset

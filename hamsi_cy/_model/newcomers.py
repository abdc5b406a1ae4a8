"""From a model and new entries to a model of the new rows. New columns go by the transpose."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from .._data import Observed, locate, observe
from .._data.clicks import confidences, read_clicks
from .._data.ids import as_ids, encode
from .folding import RowSolver, by_rows, in_known_columns, solve_clicks


def read_newcomers(model: Any, data: Any, n_threads: int) -> Observed:
    if model._absence is not None:
        clicks = read_clicks(data, n_threads=n_threads)
        return replace(clicks, values=confidences(clicks.values, model._objective.weight_unit))
    new = observe(data, missing=model._objective.missing, n_threads=n_threads)
    model._loss.check(new)
    return new


def fold_rows(model: Any, new: Observed, keep: bool, fixed: str, n_threads: int) -> Any:
    """``fixed`` is the user's name for the side that stays."""
    folded, dtype = copy.copy(model), model.col_factors.dtype
    rows, weights = by_rows(in_known_columns(new, model.col_ids, fixed))
    if model._absence is None:
        factors, bias = row_solver(model, n_threads).solve(rows, weights)
    else:
        folded._absence = absence = model._absence.with_rows(np.diff(rows.indptr).astype(float))
        penalty, bias = model.settings["penalty"], np.zeros(new.shape[0])
        factors = solve_clicks(absence, penalty, model.col_factors, rows, n_threads)
    limit = np.finfo(dtype).max
    if not (np.abs(factors).max() <= limit and np.abs(bias).max() <= limit):
        raise ValueError(
            f"the new factors overflow {dtype}; give the values and weights in the unit that the "
            "model was fitted on"
        )
    folded.row_factors, folded.row_bias = factors.astype(dtype), bias.astype(model.row_bias.dtype)
    folded.row_ids = new.ids[0]
    if keep:
        _add_rows(folded, model, np.diff(rows.indptr) > 0)
    return folded


def row_solver(model: Any, n_threads: int) -> RowSolver:
    baseline = model.offset + model.col_bias.astype(np.float64)
    return RowSolver(model._loss, model._objective, model.col_factors, baseline, n_threads)


def transposed(model: Any) -> Any:
    twin = copy.copy(model)
    for name in ("factors", "bias", "ids"):
        setattr(twin, f"row_{name}", getattr(model, f"col_{name}"))
        setattr(twin, f"col_{name}", getattr(model, f"row_{name}"))
    twin._objective = model._col_objective or model._objective
    twin._col_objective = model._objective
    twin._absence = model._absence and model._absence.transposed()
    return twin


def _add_rows(folded: Any, earlier: Any, has_entries: np.ndarray) -> None:
    """Give ``folded`` the earlier model's rows, but for those in which it has entries."""
    taken = has_entries | (locate(earlier.row_ids, folded.row_ids, name="data") < 0)
    ids = earlier.row_ids, folded.row_ids[taken]
    # NumPy would join signed and unsigned integers as floats.
    joined = np.concatenate(ids, dtype=None if ids[0].dtype == ids[1].dtype else object)
    folded.row_ids, places = encode(as_ids(joined, "data"))

    def merged(old: np.ndarray, new: np.ndarray) -> np.ndarray:
        out = np.empty((len(folded.row_ids), *old.shape[1:]), old.dtype)
        out[places[: len(old)]] = old
        out[places[len(old) :]] = new[taken]
        return out

    folded.row_factors = merged(earlier.row_factors, folded.row_factors)
    folded.row_bias = merged(earlier.row_bias, folded.row_bias)
    if (absence := folded._absence) is not None:
        folded._absence = absence.with_rows(merged(earlier._absence.counts[0], absence.counts[0]))

"""Predictions for the cells of a matrix or tensor, their standard deviations, and their errors."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._checks import check_choice
from .._data import locate
from .._data.ids import as_ids
from .._objective import Loss
from ._predict import cell_products, pair_products
from .sides import GRID, Side, take

UNKNOWN = ("baseline", "nan", "raise")

# Cells predicted at a time. It bounds the memory that broadcast positions take.
CHUNK_CELLS = 1 << 17


def find(ids: np.ndarray, wanted: Any, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The wanted ids as an array, and their positions among a model's ``ids``, or -1."""
    asked = as_ids(wanted, name)
    return asked, locate(ids, asked, name=name, by_spelling=False)


def refuse_unknown(positions: np.ndarray, wanted: Any, *, name: str, advice: str) -> None:
    unknown = np.flatnonzero(positions < 0)
    if unknown.size:
        first = np.asarray(wanted, dtype=object).reshape(-1)[unknown[0]]
        first = first.item() if isinstance(first, np.generic) else first
        others = f" and {unknown.size - 1:,} more" if unknown.size > 1 else ""
        raise ValueError(f"{name}: the model does not know the id {first!r}{others}; {advice}")


def predict_cells(
    model: Any,
    wanted: Sequence[Any],
    unknown: str,
    n_threads: int,
    link: Callable[[np.ndarray], np.ndarray],
    *,
    return_std: bool = False,
    by_spelling: bool = False,
) -> Any:
    """Broadcast each dimension's ids against the others, and give ``link`` of the cells' scores.

    The result is a float if all the ids are scalars, and an array otherwise. With ``return_std``
    it is a pair of such. With ``by_spelling``, the ids 7 and "7" find each other.
    """
    check_choice("unknown", unknown, UNKNOWN)
    ids = model._named_ids()
    positions = [
        locate(known, asked, name=name, by_spelling=by_spelling)
        for (name, known), asked in zip(ids.items(), wanted, strict=True)
    ]
    if unknown == "raise":
        for found, asked, name in zip(positions, wanted, ids, strict=True):
            refuse_unknown(found, asked, name=name, advice='pass unknown="baseline" or "nan"')

    shape = _common_shape(positions, list(ids))
    results = [np.empty(shape) for _ in range(2 if return_std else 1)]
    start = 0
    for chunk in np.nditer(
        positions, ["external_loop", "buffered", "zerosize_ok"], order="C", buffersize=CHUNK_CELLS
    ):
        cells = [np.ascontiguousarray(index) for index in chunk]
        means = link(model._scores(cells, n_threads))
        parts = [means, _deviations(model, means, cells)] if return_std else [means]
        for result, part in zip(results, parts, strict=True):
            if unknown == "nan":
                part[np.minimum.reduce(cells) < 0] = np.nan
            result.reshape(-1)[start : start + len(means)] = part
        start += len(means)
    shaped = tuple(result if result.ndim else float(result) for result in results)
    return shaped if return_std else shaped[0]


def _common_shape(positions: Sequence[np.ndarray], names: Sequence[str]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*(found.shape for found in positions))
    except ValueError:
        shapes = ", ".join(
            f"{name} {found.shape}" for name, found in zip(names, positions, strict=True)
        )
        raise ValueError(
            f"ids are paired element by element, but their shapes differ: {shapes}. Give equal "
            "lengths, a single id, or arrays that broadcast, such as those of numpy.ix_"
        ) from None


def products_at(
    factors: Sequence[np.ndarray], cells: Sequence[np.ndarray], n_threads: int
) -> np.ndarray:
    """The product of each cell's factors, given a vector of int64 positions for each dimension."""
    if len(factors) > 2:
        return cell_products(list(factors), np.stack(cells, axis=1), n_threads)
    products = np.empty(len(cells[0]))
    pair_products(*factors, *cells, products, n_threads)
    return products


def products_or_usual(
    factors: Sequence[np.ndarray], sides: Sequence[Side], cells: Sequence[np.ndarray], threads: int
) -> np.ndarray:
    """As ``products_at``, but position -1 has the side's ``usual`` factors, if there are any."""
    products = products_at(factors, cells, threads)
    if sides[0].usual is None:
        return products
    unknown = np.flatnonzero(np.min(cells, axis=0) < 0)
    if len(unknown):
        dimensions = zip(factors, cells, sides, strict=True)
        rows = [take(array, index[unknown], side.usual) for array, index, side in dimensions]
        each = np.arange(len(unknown), dtype=np.int64)
        products[unknown] = products_at(rows, [each] * len(rows), threads)
    return products


def _deviations(model: Any, means: np.ndarray, cells: Sequence[np.ndarray]) -> np.ndarray:
    """The standard deviation of a new observation of each cell.

    For the squared loss its square is noise * (product of the ids' noises + sum of their
    leverages). Other losses scale these two terms by the variance that the mean implies.
    """
    noises, leverages = np.ones(len(means)), np.zeros(len(means))
    for side, positions in zip(model._sides, cells, strict=True):
        counts = take(side.counts, positions, 0)
        if side.precisions is not None:
            counts *= take(side.precisions, positions, 1)
        log_counts = np.log1p(counts, dtype=np.float64)
        leverage = np.interp(log_counts, np.log1p(GRID), side.leverages)
        if side.cold is not None:
            unexplained = take(side.cold, positions, 0)
            leverage *= np.where(unexplained > 0, unexplained, 1)
        leverages += leverage
        if side.noises is not None:
            noises *= take(side.noises, positions, 1)
    noise = model._sides[0].noise
    return model._loss.deviation(means, noise * noises, noise * leverages)


@np.errstate(all="ignore")
def predict_scores(model: Any, ids: Sequence[np.ndarray], n_threads: int) -> Any:
    """The scores of the cells of some data, before the loss's link."""
    return predict_cells(model, ids, "baseline", n_threads, np.asarray, by_spelling=True)


@np.errstate(all="ignore")
def score_cells(
    loss: Loss,
    scores: Any,
    values: np.ndarray,
    weights: np.ndarray | None,
    average: Callable[..., Any] = np.average,
) -> tuple[float, float]:
    """The RMSE of some scores, and the loss's own measure of error.

    ``average`` takes the weighted means. A caller that has only some of the cells passes its own.
    """
    values = values.astype(np.float64, copy=False)
    squared_error = average(np.square(loss.mean(scores) - values), weights=weights)
    deviance = squared_error
    if not loss.quadratic:
        deviance = average(loss.deviance(scores, values), weights=weights)
    return float(np.sqrt(squared_error)), loss.score(float(deviance))


def score_model(
    model: Any,
    ids: Sequence[np.ndarray],
    values: np.ndarray,
    weights: np.ndarray | None,
    n_threads: int,
    average: Callable[..., Any] = np.average,
) -> tuple[float, float]:
    """``score_cells`` for a model's predictions."""
    return score_cells(model._loss, predict_scores(model, ids, n_threads), values, weights, average)

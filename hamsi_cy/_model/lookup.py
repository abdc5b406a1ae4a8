"""From the ids in a query to positions in a model, and back."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._checks import check_choice
from .._data import locate
from .._data.ids import as_ids
from ._predict import cell_products, pair_products

UNKNOWN = ("baseline", "nan", "raise")

# Cells predicted at a time. It bounds the memory that broadcast positions take.
CHUNK_CELLS = 1 << 17


def find(ids: np.ndarray, wanted: Any, name: str) -> tuple[np.ndarray, np.ndarray]:
    """What was asked for as an array of ids, and their positions among a model's, or -1."""
    asked = as_ids(wanted, name)
    return asked, locate(ids, asked, name=name, by_spelling=False)


def refuse_unknown(positions: np.ndarray, wanted: Any, *, name: str, advice: str) -> None:
    unknown = np.flatnonzero(positions < 0)
    if unknown.size:
        first = np.asarray(wanted, dtype=object).reshape(-1)[unknown[0]]
        first = first.item() if isinstance(first, np.generic) else first
        others = f" and {unknown.size - 1:,} more" if unknown.size > 1 else ""
        raise ValueError(f"{name}: the model does not know the id {first!r}{others}; {advice}")


def find_candidates(col_ids: np.ndarray, among: Any, unknown: str) -> np.ndarray:
    """The sorted and distinct positions of some columns."""
    among = list(among) if isinstance(among, set | frozenset) else among
    positions = find(col_ids, among, "among")[1]
    if positions.ndim > 1:
        raise ValueError(
            f"among must be one list of columns for all the rows, not of shape {positions.shape}; "
            "for a list of each row's own, use predict"
        )
    known = positions[positions >= 0]
    if unknown == "raise" or not len(known):
        refuse_unknown(positions, among, name="among", advice="choose from col_ids")
    if not len(known):
        raise ValueError("among is empty; give at least one column, or None for all of them")
    if n_unknown := positions.size - len(known):
        warnings.warn(
            f"{n_unknown:,} of the columns in among were left out, because the model does not "
            "know them; fold_in_cols gives new columns factors",
            stacklevel=3,
        )
    return np.unique(known)


def products_at(
    factors: Sequence[np.ndarray], cells: Sequence[np.ndarray], n_threads: int
) -> np.ndarray:
    """The product of each cell's factors, given a vector of int64 positions for each dimension."""
    if len(factors) > 2:
        return cell_products(list(factors), np.stack(cells, axis=1), n_threads)
    products = np.empty(len(cells[0]))
    pair_products(*factors, *cells, products, n_threads)
    return products


def predict_cells(
    ids: Sequence[np.ndarray],
    wanted: Sequence[Any],
    names: Sequence[str],
    unknown: str,
    evaluate: Callable[..., np.ndarray],
    spread: Callable[..., np.ndarray] | None = None,
    by_spelling: bool = False,
) -> Any:
    """Broadcast ids against each other, and evaluate their cells a chunk at a time.

    ``evaluate`` gets one contiguous vector of positions for each dimension, with -1 for an
    unknown id. The result is a float if all ids are scalars, and an array otherwise. With
    ``spread``, which gets the values and then the positions, it is a pair of such.
    """
    check_choice("unknown", unknown, UNKNOWN)
    positions = [
        locate(known, asked, name=name, by_spelling=by_spelling)
        for known, asked, name in zip(ids, wanted, names, strict=True)
    ]
    if unknown == "raise":
        for found, asked, name in zip(positions, wanted, names, strict=True):
            refuse_unknown(found, asked, name=name, advice='pass unknown="baseline" or "nan"')

    results = [np.empty(_common_shape(positions, names)) for _ in range(2 if spread else 1)]
    start = 0
    for chunk in np.nditer(
        positions, ["external_loop", "buffered", "zerosize_ok"], order="C", buffersize=CHUNK_CELLS
    ):
        cells = [np.ascontiguousarray(index) for index in chunk]
        values = evaluate(*cells)
        parts = [values, spread(values, *cells)] if spread else [values]
        for result, part in zip(results, parts, strict=True):
            if unknown == "nan":
                part[np.minimum.reduce(cells) < 0] = np.nan
            result.reshape(-1)[start : start + len(values)] = part
        start += len(values)
    shaped = tuple(result if result.ndim else float(result) for result in results)
    return shaped if spread else shaped[0]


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


def label_lists(
    ids: np.ndarray, cols: np.ndarray, scores: np.ndarray, shape: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """Ranked positions as ids, with one list for each element of a query of this shape.

    Padding (-1) is dropped where all lists have it, and elsewhere becomes something that is no id.
    """
    labels, padding = ids.take(cols), cols < 0
    if np.count_nonzero(padding):
        width = np.count_nonzero(~padding.all(axis=0))
        labels, scores, padding = labels[:, :width], scores[:, :width], padding[:, :width]
    if np.count_nonzero(padding):
        filler = _filler(ids)
        labels = labels.astype(object) if filler is None else labels
        labels[padding] = filler
    shape = (*shape, labels.shape[1])
    return labels.reshape(shape), scores.reshape(shape)


def _filler(ids: np.ndarray) -> Any:
    if ids.dtype == object:
        return None
    filler = np.array(-1 if ids.dtype.kind in "iu" else "").astype(ids.dtype)
    return None if (ids == filler).any() else filler

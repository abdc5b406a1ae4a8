"""The entries that ``fit`` keeps from the model: some at random, or the latest."""

from argparse import Namespace
from dataclasses import replace
from typing import Any

import numpy as np

from .._data import Entries, Observed, locate
from .._data.ids import encode
from .._data.values import are_present
from .._evaluate import split
from .._fit.cold import count_entries
from .._fit.sampling import choose_lowest, draw_keys
from .._runtime import ALONE, Reducer


def columns_of(data: Any) -> tuple[Any, np.ndarray, np.ndarray | None]:
    """The ids, values and weights of a matrix's or a tensor's entries."""
    if isinstance(data, Entries):
        return (data.rows, data.cols), data.values, data.weights
    if isinstance(data, Observed):
        return data.labels(), data.values, data.weights
    return data[0], data[1], None


def reducer_of(data: Any) -> Reducer:
    """Entries that several processes share are ``Observed``."""
    return data.reducer if isinstance(data, Observed) else ALONE


def count(data: Any) -> int:
    """The entries that are not missing."""
    if isinstance(data, Observed):
        return data.count()
    _, values, weights = columns_of(data)
    return int(np.count_nonzero(are_present(values, weights)))


def hold_out(
    data: Any, fraction: float, seed: int, *, by_time: bool = False, flag: str = "--holdout"
) -> tuple[Any, Any]:
    """Both parts keep their times, and the ids that the file declared."""
    size = count(data)
    if not 0.5 <= fraction * size < size - 0.5:
        raise ValueError(
            f"{flag} {fraction} of {size:,} entries leaves none to "
            f"{'fit' if fraction * size >= 0.5 else 'test'} on; choose another fraction"
        )
    if by_time and getattr(data, "times", None) is None:
        raise ValueError(f"the file has no times for {flag} to go by; leave out --time")
    # A stream of its own, so that the split is unrelated to what the fit draws from this seed.
    rng = np.random.default_rng([seed, 1])
    if isinstance(data, Observed):
        held = choose_lowest(
            draw_keys(without_unused(data), rng), int(fraction * size + 0.5), data.reducer
        )
        return data.take(~held), data.take(held)
    if not isinstance(data, Entries):
        return split(data, fraction, random_state=rng)
    # Ids without entries must have no bearing on which entries are drawn.
    listed = Entries(data.rows, data.cols, data.values, data.weights, times=data.times)
    parts = split(listed, fraction, time=by_time or None, random_state=rng)
    for part in parts:
        part.row_ids, part.col_ids, part.missing = data.row_ids, data.col_ids, data.missing
    return parts


def validate_on_latest(train: Entries, options: Namespace) -> tuple[Entries, Entries]:
    """As under a random share, the model gets the ids that only the validation entries have."""
    fraction, seed = options.validation, options.random_state
    early, late = hold_out(train, fraction, seed, by_time=True, flag="--validation")
    early.row_ids, early.col_ids = _fitted_ids(train)
    return early, late


def count_unknown(train: Any, held: Any) -> int:
    """The held-out entries whose row or column has nothing to train on."""
    sides = enumerate(columns_of(held)[0])
    found = [locate(used_ids(train, axis), wanted, name="ids") for axis, wanted in sides]
    return reducer_of(held).sum(int(np.count_nonzero(np.minimum(*found) < 0)))


def without_unused(data: Observed) -> Observed:
    """As if it had been read from a list of its entries, with no other ids."""
    used = [count_entries(data, axis) > 0 for axis in (0, 1)]
    ids = tuple(every[mask] for every, mask in zip(data.ids, used, strict=True))
    sides = zip(used, data.indices, strict=True)
    indices = tuple((mask.cumsum(dtype=np.int32) - np.int32(1))[index] for mask, index in sides)
    return replace(data, indices=indices, shape=tuple(map(len, ids)), ids=ids)


def used_ids(data: Any, axis: int) -> np.ndarray:
    if isinstance(data, Observed):
        return data.ids[axis][count_entries(data, axis) > 0]
    return encode(columns_of(data)[0][axis])[0]


def _fitted_ids(train: Entries) -> list[np.ndarray]:
    present = are_present(train.values, train.weights)
    sides = (train.row_ids, train.rows), (train.col_ids, train.cols)
    return [encode(ids[present])[0] if declared is None else declared for declared, ids in sides]

"""Entries held out of a fit, to stop it early."""

from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from .._data import Observed, locate, observe, observe_tensor
from .._losses import Loss
from .._model.scoring import score_model
from .._solver import Outcome, Run


class HeldOut:
    """Judges a point by its model's loss on some entries."""

    def __init__(self, held: Observed, model: Callable[[Outcome], Any], n_threads: int) -> None:
        self.ids = [known[index] for known, index in zip(held.ids, held.indices, strict=True)]
        self.values, self.weights = held.values, held.weights
        self.model, self.n_threads = model, n_threads

    def __call__(self, x: np.ndarray) -> tuple[dict[str, float], float]:
        with np.errstate(all="ignore"):
            model = self.model(Outcome(x))
        rmse, score = score_model(model, self.ids, self.values, self.weights, self.n_threads)
        return {"validation_rmse": rmse, "validation_score": score}, -score


def is_fraction(validation: Any) -> bool:
    return isinstance(validation, Real | np.bool_)


def split_validation(
    observed: Observed, validation: Any, loss: Loss, run: Run
) -> tuple[Observed, Observed | None]:
    """The training and the held-out entries."""
    if validation is None:
        return observed, None
    if is_fraction(validation):
        held = _choose(observed, validation, run.rng)
        return observed.take(~held), observed.take(held)
    read: Callable[..., Observed] = observe if len(observed.shape) == 2 else observe_tensor
    try:
        given = read(validation, n_threads=run.n_threads)
        loss.check(given)
    except ValueError as error:
        raise ValueError(f"validation: {error}") from None
    if len(given.shape) != len(observed.shape):
        raise ValueError(
            f"validation has {len(given.shape)} dimensions, but data has {len(observed.shape)}"
        )
    for ids, wanted in zip(observed.ids, given.ids, strict=True):
        if (locate(ids, wanted, name="validation") < 0).all():
            raise ValueError("validation shares no id with data in one of its dimensions")
    return observed, given


def _choose(observed: Observed, fraction: Any, rng: np.random.Generator) -> np.ndarray:
    """A mask that depends on each entry's cell, and not on its place in the input."""
    if not 0 < fraction < 1:
        raise ValueError(f"validation must be entries or a fraction in (0, 1), not {fraction!r}")
    keys = np.ones(len(observed.values), np.uint32)
    for index, size in zip(observed.indices, observed.shape, strict=True):
        keys ^= rng.integers(2**32, size=size, dtype=np.uint32)[index]
        keys *= np.uint32(0x9E3779B1)
    last = min(max(round(fraction * len(keys)), 1), len(keys)) - 1
    held = keys <= np.partition(keys, last)[last]
    if held.all():
        raise ValueError(f"validation={fraction} leaves none of {len(keys)} entries to train on")
    return held

"""The standard deviation of a new observation."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._objective import Loss
from .sides import Side, take

GRID = np.expm1(np.arange(80) / 4)  # counts


def predict_spread(loss: Loss, sides: Sequence[Side], means: np.ndarray, *cells: Any) -> np.ndarray:
    """The noise of each cell's ids, and the doubt about their factors."""
    noises, doubts = np.ones(len(means)), np.zeros(len(means))
    for side, positions in zip(sides, cells, strict=True):
        assert side.counts is not None and side.leverages is not None
        counts = np.log1p(take(side.counts, positions, 0), dtype=np.float64)
        left = 0 if side.cold is None else take(side.cold, positions, 0)
        doubts += np.interp(counts, np.log1p(GRID), side.leverages) * np.where(left, left, 1)
        if side.noises is not None:
            noises *= take(side.noises, positions, 1)
    assert sides[0].noise is not None
    return loss.deviation(means, sides[0].noise * noises, sides[0].noise * doubts)


def require_spread(sides: Sequence[Side], of_clicks: bool = False) -> None:
    if of_clicks:
        raise ValueError(
            "a model of clicks has no standard deviation: its scores rank the columns, and predict "
            'no value. For a probability, fit zeros and ones with loss="logistic"'
        )
    if any(side.leverages is None for side in sides):
        raise ValueError(
            "this model does not hold what a standard deviation needs, as it comes from an earlier "
            "version or from a fit that ended before its first epoch; fit it again"
        )

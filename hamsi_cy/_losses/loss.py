"""All that the rest of the package knows of a loss."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np


@dataclass(frozen=True)
class Loss(ABC):
    """An entry's deviance is twice its loss, and is 0 for a perfect prediction.

    Attributes:
        case: Its number in ``_native/simd/loss.h``, where the kernels get its value and slope.
        scalable: Whether the values may be brought to unit variance.
        curvature: The usual second derivative at an entry, in the solver's units.
        null_deviance: An entry's mean deviance if only the mean is known, in the same units.
    """

    case: ClassVar[int]
    scalable: bool = True
    curvature: float = 1.0
    null_deviance: float = 1.0

    @abstractmethod
    def deviance(self, means: np.ndarray, values: np.ndarray) -> np.ndarray:
        """That of each prediction."""

    @abstractmethod
    def scores(self, part: str, deviance: float) -> dict[str, float]:
        """The fields of ``Epoch`` for a mean deviance on the "train" or the "validation" part."""

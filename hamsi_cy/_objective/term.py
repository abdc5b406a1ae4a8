"""All that the rest of the package knows of a data term."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from .._optim import Preconditioner
from .cell_weights import CellWeights
from .layout import Layout
from .losses import Loss
from .prior import Prior


class DataTerm(ABC):
    """A loss, summed over the cells that count.

    Attributes:
        missing: What an absent cell means to the model.
        n_terms: How many cells count.
        curvatures: For each row, the loss's second derivative summed over its cells.
        cell_weights: What the cells without a click cost, if the entries are clicks.
    """

    missing: ClassVar[str]
    loss: Loss
    layout: Layout
    n_terms: int
    curvatures: np.ndarray
    n_subsets = 1
    cell_weights: CellWeights | None = None

    @abstractmethod
    def add_gradient(self, x: np.ndarray, out: np.ndarray, subset: int | None) -> np.ndarray:
        """Add the gradient of a subset or of all the cells, and return their misfit."""

    @abstractmethod
    def misfit(self, x: np.ndarray, without: int | None = None) -> np.ndarray:
        """The parts of the ``Misfit`` of all the cells, or of all but one subset."""

    @abstractmethod
    def preconditioner(self, x: np.ndarray, prior: Prior, merged: bool) -> Preconditioner | None:
        """None keeps the last one."""

    def weight_unit(self) -> float:
        """The given weight that counts as one entry."""
        return self.layout.units.weight

    def squared_error(self, x: np.ndarray, summed: float) -> float:
        """The whole of it, if ``misfit`` leaves a part until it is reported."""
        return summed

    def null_deviance(self) -> float:
        """That of a model which knows only the usual value."""
        return float(self.n_terms)

    def shares(self, subset: int | None) -> np.ndarray | None:
        """The share of each row's entries that a subset has. None stands for all of them."""
        return None

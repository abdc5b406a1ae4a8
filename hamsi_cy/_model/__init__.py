"""Fitted models, and what can be done with one."""

from .loading import load
from .matrix import Model
from .objective import RowObjective
from .tensor import TensorModel

__all__ = ["Model", "RowObjective", "TensorModel", "load"]

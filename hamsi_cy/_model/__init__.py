"""Fitted models, and what can be done with one."""

from .models import Model, TensorModel, load
from .row_solver import RowObjective

"""The sums that the solver minimises."""

from .complete import CompleteTerm
from .factors import FactorProblem, Fit
from .observed import ObservedTerm, TensorTerm
from .term import DataTerm

__all__ = ["CompleteTerm", "DataTerm", "FactorProblem", "Fit", "ObservedTerm", "TensorTerm"]

"""The sums that the solver minimises."""

from .complete import CompleteTerm
from .counts import CountsTerm, ListedTerm
from .factors import FactorProblem, Fit
from .implicit import ImplicitProblem, ImplicitTerm, Settings
from .observed import ObservedTerm, TensorTerm
from .resting import RestingProblem
from .roots import RootProblem
from .term import DataTerm

__all__ = [
    "CompleteTerm",
    "CountsTerm",
    "DataTerm",
    "FactorProblem",
    "Fit",
    "ImplicitProblem",
    "ImplicitTerm",
    "ListedTerm",
    "ObservedTerm",
    "RestingProblem",
    "RootProblem",
    "Settings",
    "TensorTerm",
]

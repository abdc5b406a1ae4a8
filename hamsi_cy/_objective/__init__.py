"""What a factorization minimises: the layout, the losses, the priors and the data terms."""

from .basis import Covariates
from .cell_weights import CellWeights
from .clicks import ImplicitProblem, ImplicitTerm, Settings
from .complete import CompleteTerm
from .counts import CountsTerm, ListedTerm
from .estimated_prior import EstimatedPrior, make_prior
from .lanes import LARGE_FIT, Form, Lanes
from .layout import Layout
from .losses import (
    NAMES,
    Beta,
    Huber,
    KullbackLeibler,
    Logistic,
    Loss,
    Misfit,
    Poisson,
    Squared,
    beta_loss,
    named_loss,
)
from .observed import ObservedTerm, TensorTerm
from .prior import Costs, FixedPenalty, Penalty, Prior
from .problem import DataTerm, FactorProblem, Fit
from .resting import RestingProblem
from .roots import RootProblem

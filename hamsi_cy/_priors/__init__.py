"""What the factors and biases themselves cost."""

from .clues import Clues
from .estimated import EstimatedPrior
from .fixed import Penalty, fixed_prior
from .gamma import GammaPrior
from .prior import Costs, Prior

__all__ = ["Clues", "Costs", "EstimatedPrior", "GammaPrior", "Penalty", "Prior", "fixed_prior"]

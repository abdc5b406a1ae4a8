"""What it costs to miss a value."""

from .loss import Loss
from .squared import Squared

__all__ = ["Loss", "Squared"]

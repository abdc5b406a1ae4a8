"""Turns whatever a user passes as data into checked, compact arrays of entries."""

from .complete import Whole, read_complete
from .convert import observe, observe_tensor
from .entries import Entries
from .ids import locate
from .observed import Observed

__all__ = ["Entries", "Observed", "Whole", "locate", "observe", "observe_tensor", "read_complete"]

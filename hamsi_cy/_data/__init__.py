"""Turns a table, an array or a tuple into checked, compact arrays of entries."""

from .complete import Whole, read_complete
from .convert import admit, observe, observe_tensor
from .entries import Entries
from .ids import locate
from .observed import Observed
from .wide import Matrix

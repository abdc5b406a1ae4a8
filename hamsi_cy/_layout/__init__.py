"""Where a fit keeps its entries and its factors, and in what units."""

from .factors import Layout
from .lanes import Form, Lanes
from .units import Units

__all__ = ["Form", "Lanes", "Layout", "Units"]

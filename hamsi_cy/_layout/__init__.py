"""Where a fit keeps its entries and its factors, and in what units."""

from .factors import Layout
from .lanes import LARGE_FIT, Form, Lanes
from .units import Units

__all__ = ["LARGE_FIT", "Form", "Lanes", "Layout", "Units"]

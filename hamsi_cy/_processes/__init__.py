"""What several processes do before a fit: agree on options and ids, and move the entries."""

from .agreement import require_alike, require_same
from .dealing import CLICKS, deal, first_rows, whole_target

__all__ = [
    "CLICKS",
    "deal",
    "first_rows",
    "require_alike",
    "require_same",
    "whole_target",
]

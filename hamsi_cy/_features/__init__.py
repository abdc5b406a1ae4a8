"""Side information about rows or columns, encoded as numbers in the same way each time."""

from .matching import Features, read_features, with_ids

__all__ = ["Features", "read_features", "with_ids"]

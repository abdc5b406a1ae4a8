"""Cells that several entries name, where those add up."""

import numpy as np
from scipy.sparse import csr_array

from .observed import Observed


def add_up(listed: Observed, values: np.ndarray) -> csr_array:
    """The matrix with each cell's sum of ``values``, which has a number for each entry."""
    matrix = csr_array((values, listed.indices), listed.shape)
    if matrix.nnz < len(values) and (values % 1).any():
        # A sum of fractions depends on their order, and the input's must leave no trace.
        order = np.argsort(values)
        cells = np.ravel_multi_index(listed.indices, listed.shape)[order]
        matrix.data[:] = np.bincount(np.unique(cells, return_inverse=True)[1], values[order])
    return matrix

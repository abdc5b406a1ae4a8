"""The scale of the penalty in a fit to clicks.

With d the ridges, let M be the matrix of the confidences, each divided by the root of its row's
and its column's d. Near the origin the loss is a quadratic form in M. A component grows along a
pair of M's singular vectors if their singular value exceeds the penalty, and otherwise dies.
"""

from dataclasses import dataclass

import numpy as np

from .._objective import CellWeights, ImplicitTerm, Layout
from .._objective.cells import SparseCells
from .randomized_svd import draw_sketch, shorter_side, truncated_svd

OVERSAMPLES, POWER_STEPS = 8, 2  # A rough SVD will do for a scale.


@dataclass(frozen=True, eq=False)
class Spectrum:
    """M's leading singular values, and each clicked index's sum of squares in their vectors."""

    cell_weights: CellWeights
    values: np.ndarray
    energies: list[np.ndarray]
    layout: Layout

    @classmethod
    def of(
        cls, term: ImplicitTerm, cell_weights: CellWeights, rng: np.random.Generator
    ) -> "Spectrum":
        kept, lanes, matrix = term.blocks.kept, term.lanes, term.kept_matrix()
        ridges = (
            cell_weights.ridge(side)[kept[side]] / term.layout.units.weight for side in (0, 1)
        )
        scales = [(ridge**-0.5).astype(lanes.dtype) for ridge in ridges]
        matrix.data *= scales[0].repeat(np.diff(matrix.indptr)) * scales[1][matrix.indices]
        cells = SparseCells.of_layout(matrix, term.layout)
        side, sketch = shorter_side(cells), draw_sketch(cells, lanes.rank + OVERSAMPLES, rng)
        factors = truncated_svd(cells, lanes.rank, sketch, side, POWER_STEPS)
        values = term.layout.total(np.einsum("ik,ik->k", factors[side], factors[side]))
        shares = 1 / np.where(values > 0, values, np.inf)
        energies = [np.einsum("ik,ik,k->i", part, part, shares) for part in factors]
        return cls(cell_weights, values * cells.units.scale, energies, term.layout)

    def last(self) -> float:
        """The least value. If the rank is more than half of what the matrix has, the middle one."""
        live = np.count_nonzero(self.values > 1e-4 * self.values[0])
        return float(self.values[min(int(live), max(min(self.layout.shape) // 2, 1)) - 1])

    def spread(self) -> float:
        return float(self.values[0]) / self.last()

    def edge(self, cell_weights: CellWeights) -> float:
        """Under another weighting, about the least penalty that leaves a component idle."""
        edge, total = self.last(), self.layout.total
        for side, (energy, rows) in enumerate(zip(self.energies, self.layout.kept, strict=True)):
            change = cell_weights.ridge(side)[rows] / self.cell_weights.ridge(side)[rows]
            edge /= float(np.sqrt(total((change * energy).sum()) / total(energy.sum())))
        return edge

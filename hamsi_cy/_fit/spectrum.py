"""First points for a fit to clicks.

With d the ridges, let M be the matrix of the confidences, each divided by the root of its row's
and its column's d. Near the origin the loss is a quadratic form in M. A component grows along a
pair of M's singular vectors if their singular value exceeds the penalty, and otherwise dies. So
M gives both the first point and the scale on which to look for a penalty.
"""

from dataclasses import dataclass

import numpy as np

from .._objective import CellWeights, ImplicitProblem, ImplicitTerm, Layout
from .._objective.cells import SparseCells
from .randomized_svd import draw_sketch, shorter_side, truncated_svd

OVERSAMPLES, POWER_STEPS = 8, 2  # The sweeps that follow mend a rough SVD.
# A component that should die starts as if it exceeded the penalty by this share of its value.
LEAST_EXCESS = 0.05


@dataclass(frozen=True, eq=False)
class Spectrum:
    """M's leading singular values, and each side's unit vectors over the indices with clicks."""

    cell_weights: CellWeights
    values: np.ndarray
    vectors: list[np.ndarray]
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
        norms = np.sqrt(np.where(values > 0, values, np.inf))
        vectors = [np.divide(part, norms, dtype=lanes.dtype) for part in factors]
        return cls(cell_weights, values * cells.units.scale, vectors, term.layout)

    def edge(self, cell_weights: CellWeights) -> float:
        """Under another weighting, about the least penalty that leaves a component idle.

        If the rank is more than half of what the matrix has, it is the penalty that kills half.
        """
        live = np.count_nonzero(self.values > 1e-4 * self.values[0])
        last = min(int(live), max(min(self.layout.shape) // 2, 1)) - 1
        edge, total = float(self.values[last]), self.layout.total
        for side, (vectors, rows) in enumerate(zip(self.vectors, self.layout.kept, strict=True)):
            energy = np.einsum("ik,ik->i", vectors, vectors).astype(np.float64)
            change = cell_weights.ridge(side)[rows] / self.cell_weights.ridge(side)[rows]
            edge /= float(np.sqrt(total((change * energy).sum()) / total(energy.sum())))
        return edge

    def write(self, problem: ImplicitProblem, x: np.ndarray) -> None:
        """Each component at the size that would be best if it were alone, and then all rescaled."""
        term, lanes = problem.term, problem.lanes
        excess = np.maximum(self.values - problem.settings.penalty, LEAST_EXCESS * self.values)
        squares = excess * term.layout.sum(term.ridge[lanes.sides[0]])
        x[:] = 0
        for rows, vectors, side in zip(lanes.split(x), self.vectors, lanes.sides, strict=True):
            np.multiply(vectors, np.sqrt(squares).astype(x.dtype), out=rows[:, : lanes.rank])
            rows *= (term.ridge[side, None] ** -0.5).astype(x.dtype)
        # At the point sqrt(t) x, the deviance is quartic * t^2 - 2 * overlap * t + n_terms.
        overlap = (squares * self.values).sum()
        quartic = term.misfit(x)[0] + 2 * overlap - term.n_terms
        if quartic > 1e-4 * overlap:
            x *= np.sqrt((squares * excess).sum() / quartic)

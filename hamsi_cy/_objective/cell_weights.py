"""What the cells without a click cost, in the loss of implicit feedback."""

from dataclasses import dataclass, replace

import numpy as np

from .._cached import cached_property


@dataclass(frozen=True, eq=False)
class CellWeights:
    """The cell (a, b) costs ``missing_weight * w_a * w_b * score**2 / 2``, clicked or not.

    A row or column with n clicked cells has the weight ``w = n**popularity / norm``. Each pair
    below has the rows' and then the columns'.

    Attributes:
        counts: Each index's n.
        norms: What gave the weights of the fitted data a mean of 1.
        row_total: The sum of all the rows' weights, if ``counts`` has only some of the rows.
    """

    missing_weight: float
    popularity: tuple[float, ...]
    counts: tuple[np.ndarray, ...]
    norms: tuple[float, ...]
    row_total: float | None = None

    def weights(self, side: int) -> np.ndarray:
        return self._weights[side]

    @cached_property
    def _weights(self) -> list[np.ndarray]:
        sides = zip(self.counts, self.popularity, self.norms, strict=True)
        return [counts**power / norm for counts, power, norm in sides]

    def ridge(self, side: int) -> np.ndarray:
        """What multiplies each index's penalty: the weight of all its cells, plus its count."""
        others = (side and self.row_total) or self.weights(1 - side).sum()
        return self.missing_weight * others * self.weights(side) + self.counts[side]

    def with_rows(self, counts: np.ndarray) -> "CellWeights":
        return replace(self, counts=(counts, self.counts[1]), row_total=None)

    def transposed(self) -> "CellWeights":
        pairs = self.popularity[::-1], self.counts[::-1], self.norms[::-1]
        return CellWeights(self.missing_weight, *pairs)

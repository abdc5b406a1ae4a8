"""The objective of a single row, which a model keeps so that it can fold in new ones."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np


class Limits(NamedTuple):
    """Values are held between two of these, and then shifted."""

    low: float
    high: float
    shift: float

    def count_beyond(self, values: np.ndarray) -> int:
        return int(np.count_nonzero((values < self.low) | (values > self.high)))

    def apply(self, values: np.ndarray) -> np.ndarray:
        return values.astype(np.float64).clip(self.low, self.high) + self.shift


@dataclass(frozen=True, eq=False)
class RowObjective:
    """What a row minimises while the columns are held fixed.

    With z = (factors..., row bias), the objective is

        sum_j w_j loss(y_j, score_j)
        + sum_k (n * per_entry[k] + flat[k]) z_k^2 / 2 + l1[k] z_k - shape[k] log(z_k),

    where w is the given weights over ``weight_unit`` (1 without weights) and n is the sum of w.
    With ``missing="zero"`` the first sum runs over all columns, and n is their number.
    Under ``penalty="auto"`` the flat cost is about a mean, and entries count unevenly towards n:
    see ``means.py``.

    Attributes:
        per_entry: float64, of length rank + 1.
        flat: float64, of length rank + 1.
        bias: Whether rows have a bias. Without one, the last element of z is 0.
        nonnegative: Whether the factors are kept at 0 or above. The bias never is.
        missing: "ignore" or "zero".
        weight_unit: The given weight that counts as one entry.
        l1, shape: Each a number, or as ``flat``. Only non-negative factors have them.
        count_terms: (a, b), if an entry is to add w (a + b y) to n.
        limits: What is done to the values first, if anything.
    """

    per_entry: np.ndarray
    flat: np.ndarray
    bias: bool = False
    nonnegative: bool = False
    missing: str = "ignore"
    weight_unit: float = 1.0
    l1: Any = 0.0
    shape: Any = 0.0
    count_terms: tuple[float, float] = (1.0, 0.0)
    limits: Limits | None = None

    def counts(self, rows: Any, weights: np.ndarray | None) -> np.ndarray:
        """The n of each row of a CSR array, where ``weights`` is w."""
        if self.missing == "zero":
            return np.full(rows.shape[0], float(rows.shape[1]))
        even, by_value = self.count_terms
        return sum_rows(rows, (even + by_value * rows.data) * (1 if weights is None else weights))


def sum_rows(rows: Any, each: np.ndarray) -> np.ndarray:
    """For each row of a CSR array, the sum of a number for each entry."""
    n_rows = rows.shape[0]
    return np.bincount(np.arange(n_rows).repeat(np.diff(rows.indptr)), each, n_rows).astype(float)

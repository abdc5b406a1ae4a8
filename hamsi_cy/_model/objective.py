"""The objective of a single row, which a model keeps so that it can fold in new ones."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class RowObjective:
    """What a row minimises while the columns are held fixed.

    With z = (factors..., row bias), the objective is

        sum_j w_j loss(y_j, score_j)
        + sum_k (n * per_entry[k] + flat[k]) z_k^2 / 2 + l1[k] z_k - shape[k] log(z_k),

    where w is the given weights over ``weight_unit`` (1 without weights) and n is the sum of w.
    With ``missing="zero"`` the first sum runs over all columns, and n is their number.

    Attributes:
        per_entry: float64, of length rank + 1.
        flat: float64, of length rank + 1.
        bias: Whether rows have a bias. Without one, the last element of z is 0.
        nonnegative: Whether the factors are kept at 0 or above. The bias never is.
        missing: "ignore" or "zero".
        weight_unit: The given weight that counts as one entry.
        l1, shape: Each a number, or as ``flat``. Only non-negative factors have them.
        count_terms: (a, b), if an entry is to add w (a + b y) to n.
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

"""The preconditioner of a factorization.

With the other sides fixed, the Hessian of a row with n entries is about n (G + per_entry) + flat,
where G is the other sides' count-weighted mean Gram matrix. But a row sees only n samples of G,
and the largest eigenvalue of such a sample is near (sqrt(n) + sqrt(rank))^2 (Marchenko and
Pastur, 1967). That larger figure takes the place of n, or rows with few entries would overshoot.
Where the entries' curvatures differ, n is their sum, and the rank is multiplied by the size of
those that dominate it.
"""

from typing import Any

import numpy as np
from scipy.linalg.lapack import dsygvd

from .._optim import Preconditioner
from .lanes import LARGE_FIT
from .layout import Layout
from .prior import Costs

# Kappa multiplies the root of the rank. The more a prior holds the lanes, the less it need be.
# With 1 in place of the last, an unpenalised fit to sparse, nearly exact data ended 18% worse.
KAPPA, AXES_KAPPA, UNPENALISED_KAPPA = 1.0, 0.4, 2.0
SUBSET_DAMPING = 0.02  # steps over subsets have no line search to catch one that is too long
RELATIVE_DAMPING = 1e-3  # of the mean lane's curvature, so that G has an inverse at any rank
# Under bounds, kappa and a damping, for a large matrix and for other fits. Off-diagonal terms that
# count on variables held at a bound would mislead the free ones. Either pair alone, used for all
# fits, costs up to 0.9% of accuracy or 90% more passes.
BOUNDED = (0.25, 0.75), (1.0, 0.3)
# A large matrix keeps one for so many more epochs, if its diagonal changed by less than this share.
# That saves 13% of the time of a fit with a fixed penalty.
KEPT, STEADY = 3, 0.15
TINY = 1e-12


class Curvature:
    def __init__(self, layout: Layout, curvatures: np.ndarray, unevenness: Any = 1.0) -> None:
        self.layout, self.lanes = layout, (lanes := layout.lanes)
        self.curvatures = own = curvatures.astype(lanes.dtype)
        self.total = layout.sum(own[lanes.sides[0]])
        self.margins = np.asarray((lanes.rank * unevenness) ** 0.5, lanes.dtype)
        self.free = np.nonzero(lanes.free)[1].reshape(len(lanes.shape), -1)
        self.is_large_matrix = len(lanes.shape) == 2 and self.total >= LARGE_FIT
        self.scales: dict[float, np.ndarray] = {}
        self.last_diagonals: Any = 0.0
        self.epochs_left = 0

    def row_scales(self, kappa: float) -> np.ndarray:
        if kappa not in self.scales:
            self.scales[kappa] = np.square(np.sqrt(self.curvatures) + kappa * self.margins)
        return self.scales[kappa]

    def constants(self, costs: Costs) -> tuple[float, float]:
        """Kappa, and the share of the diagonal that is added to it."""
        if self.lanes.nonnegative:
            return BOUNDED[not self.is_large_matrix]
        unpenalised = self.is_large_matrix and not (costs.flat.any() or costs.per_entry.any())
        return UNPENALISED_KAPPA if unpenalised else KAPPA, 0.0

    def preconditioner(self, x: np.ndarray, costs: Costs, merged: bool) -> Preconditioner | None:
        """None while the last one will do."""
        if self.epochs_left:
            self.epochs_left -= 1
            return None
        lanes, free, (kappa, damping) = self.lanes, self.free, self.constants(costs)
        hessians, sides = self.mean_hessians(x), np.arange(len(free))[:, None]
        diagonals = np.einsum("sii->si", hessians)  # a view
        floor = RELATIVE_DAMPING * diagonals.mean(axis=1, keepdims=True)
        floor += TINY if merged else SUBSET_DAMPING
        diagonals += costs.per_entry[sides, free] + floor + damping * diagonals
        if merged and self.is_large_matrix:
            changes = np.abs(self.last_diagonals / diagonals - 1)
            self.last_diagonals, self.epochs_left = diagonals, KEPT * (changes.max() < STEADY)
        values, vectors = zip(*map(diagonalize, hessians, costs.flat[sides, free]), strict=True)
        bases = np.zeros((len(free), lanes.width, lanes.width), lanes.dtype)
        shifts = np.zeros((len(free), lanes.width), lanes.dtype)
        shifts[:, : free.shape[1]], bases[sides, free, : free.shape[1]] = values, vectors
        return Preconditioner(lanes.starts, self.row_scales(kappa), shifts, bases, lanes.used)

    def mean_hessians(self, x: np.ndarray) -> np.ndarray:
        """Each side's G, over the lanes that hold its variables."""
        lanes, free = self.lanes, self.free
        grams = [
            self.layout.gram(rows, self.curvatures[side], lanes.used)
            for rows, side in zip(lanes.split(x), lanes.sides, strict=True)
        ]
        means = np.array(grams) / self.total
        products = means[lanes.others].prod(axis=1)
        return products[np.arange(len(grams))[:, None, None], free[:, :, None], free[:, None]]

    def diagonal(self, squares: np.ndarray, costs: Costs) -> Preconditioner:
        """For lanes with these mean squares and no correlation. It takes no pass to find."""
        lanes = self.lanes
        seen = squares[lanes.others].prod(axis=1) * lanes.free + costs.per_entry
        seen += RELATIVE_DAMPING * seen.sum(axis=1, keepdims=True) / self.free.shape[1] + TINY
        shifts, gains = (np.asarray(each / seen, lanes.dtype) for each in (costs.flat, lanes.free))
        return Preconditioner(lanes.starts, self.row_scales(AXES_KAPPA), shifts, gains=gains)


def diagonalize(gram: np.ndarray, flat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """f and Q such that inv(c gram + diag(flat)) = Q diag(1 / (c + f)) Q' for every c."""
    if not flat.any():
        return flat, np.linalg.inv(np.linalg.cholesky(gram)).T
    # At a small rank, scipy.linalg.eigh spends most of its time on the way to this routine.
    values, vectors, failure = dsygvd(np.diag(flat), gram)
    if failure:
        raise np.linalg.LinAlgError("the factors' Gram matrix could not be diagonalized")
    return np.maximum(values, 0), vectors

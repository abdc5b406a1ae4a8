"""The sum that a fit to clicks minimises: that of iALS (Hu, Koren and Volinsky, 2008), with a
penalty that follows each row's total weight (Rendle, Krichene, Zhang and Koren, 2022).

Each click is one term, and goes through the kernel for observed cells. The cost of all the cells
together is the inner product of the two sides' Gram matrices. In the solver's units the whole sum
is divided by the mean confidence.
"""

from dataclasses import astuple, dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from .._data import Observed
from .._data.clicks import confidences, usual_amount
from .._history import RANKING_SCORE
from .._native.passes import add_weighted_products
from .._optim import Preconditioner, Run
from .cell_weights import CellWeights
from .lanes import Form
from .losses import Squared
from .observed import ObservedTerm
from .prior import Costs, FixedPenalty, Prior
from .problem import FactorProblem, Fit

# How much of a sample's excess curvature (see preconditioner.py) a row's step allows for. Without
# it, three of eight real sets take a tenth more passes.
SAMPLE_MARGIN = 3.0
DAMPING = 1e-3  # of the mean lane's curvature, so that a component at 0 takes finite steps


@dataclass(frozen=True)
class Settings:
    """The options of the loss, in the user's units."""

    missing_weight: float
    penalty: float
    popularity: tuple[float, ...] = (0.0, 0.0)


class ImplicitTerm(ObservedTerm):
    """It has no gradient until ``weigh`` has said what the cells without a click cost.

    Attributes:
        clicks: Each clicked cell once, with its amount.
        usual: The amount whose confidence is 1.
        counts: For each side, the number of clicks of every index that was given.
        ridge: For each row of the solver, what multiplies its penalty.
    """

    missing = "zero"
    cell_weights: CellWeights

    def __init__(self, data: Observed, form: Form, run: Run) -> None:
        self.clicks, self.usual = data, usual_amount(data)
        ones = np.ones(len(data.values), form.dtype)
        targets = replace(data, values=ones, weights=self.confidences())
        super().__init__(targets, form, Squared(scalable=False), run)
        self.counts = [data.counts_by_id(axis).astype(float) for axis in (0, 1)]

    def make_cell_weights(self, missing_weight: float, popularity: Any) -> CellWeights:
        rows, cols = (n**power for n, power in zip(self.counts, popularity, strict=True))
        norms = self.layout.mean(rows), float(cols.mean())
        n_rows = self.layout.total(len(rows))
        row_total = float(n_rows) if n_rows > len(rows) else None
        return CellWeights(missing_weight, tuple(popularity), tuple(self.counts), norms, row_total)

    def weight_unit(self) -> float:
        return self.usual

    def confidences(self) -> np.ndarray | None:
        low, high = self.clicks.extremes()
        return None if low == high else confidences(self.clicks.values, self.usual)

    def kept_matrix(self) -> csr_array:
        """The confidences, in the solver's local positions and its units."""
        kept, cols, values = self.blocks.kept, self.clicks.indices[1], self.confidences()
        if len(kept[1]) < self.clicks.shape[1]:
            cols = ((self.counts[1] > 0).cumsum(dtype=np.int32) - 1)[cols]
        starts = np.append(0, self.counts[0][kept[0]].cumsum())
        starts = starts.astype(np.int32 if len(cols) < 2**31 else np.int64)
        if values is None:
            return csr_array(
                (np.ones(len(cols), self.lanes.dtype), cols, starts), self.blocks.shape
            )
        values = (values / self.layout.units.weight).astype(self.lanes.dtype)
        return csr_array((values, cols, starts), self.blocks.shape)

    def weigh(self, cell_weights: CellWeights) -> None:
        unit, dtype = self.layout.units.weight, self.lanes.dtype
        self.cell_weights, self.missing_weight = cell_weights, cell_weights.missing_weight / unit
        kept = list(enumerate(self.layout.kept))
        self.weights = [cell_weights.weights(side)[rows].astype(dtype) for side, rows in kept]
        self.ridge = np.concatenate([cell_weights.ridge(side)[rows] for side, rows in kept]) / unit
        counts = np.concatenate([cell_weights.counts[side][rows] for side, rows in kept])
        # The ridge counts each click once, where the curvature counts its confidence.
        own, rank = self.ridge + self.layout.counts - counts / unit, self.lanes.rank
        margin = SAMPLE_MARGIN * (2 * np.sqrt(counts * rank) + rank) * self.layout.counts / counts
        self.totals, self.row_scales = own.astype(dtype), (own + margin).astype(dtype)

    def grams(self, x: np.ndarray) -> list[np.ndarray]:
        sides = zip(self.lanes.split(x), self.weights, strict=True)
        return [self.gram(*side) for side in sides]

    def gram(self, rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return self.layout.gram(rows, weights, self.lanes.rank)

    def add_gradient(self, x: np.ndarray, out: np.ndarray, subset: int | None) -> np.ndarray:
        misfit, grams = super().add_gradient(x, out, None), self.grams(x)
        sides = self.lanes.split(x), self.weights, grams[::-1], self.lanes.split(out)
        for rows, weights, gram, slopes in zip(*sides, strict=True):
            with np.errstate(over="ignore", invalid="ignore"):
                matrix = (self.missing_weight * gram).astype(x.dtype)
            add_weighted_products(rows, weights, matrix, slopes, self.layout.n_threads)
        return self.with_absent(misfit, grams)

    def misfit(self, x: np.ndarray, without: int | None = None) -> np.ndarray:
        return self.with_absent(super().misfit(x), self.grams(x))

    def with_absent(self, misfit: np.ndarray, grams: list[np.ndarray]) -> np.ndarray:
        with np.errstate(over="ignore", invalid="ignore"):
            misfit[[0, 2]] += self.missing_weight * (grams[0] * grams[1]).sum()
        return misfit

    def shares(self, subset: int | None) -> np.ndarray | None:
        return None

    def preconditioner(self, x: np.ndarray, prior: Prior, merged: bool) -> Preconditioner:
        """Diagonal: every start is on the principal axes, and the fit stays close to them."""
        lanes, layout = self.lanes, self.layout
        sums = layout.square_sums(x, self.totals)[::-1, 0]
        means = sums / layout.sum(self.totals[lanes.sides[0]])
        floor = DAMPING * means.mean() + np.finfo(np.float32).eps ** 2
        gains = lanes.free / (means + prior.costs.per_entry + floor)
        shifts = np.zeros_like(gains, x.dtype)
        return Preconditioner(lanes.starts, self.row_scales, shifts, gains=gains.astype(x.dtype))


class ImplicitProblem(FactorProblem):
    """It has no objective until ``apply`` has given it settings.

    ``swept`` has the objective before the first epochs' sweeps of ALS, and after each.
    ``stops_early`` says that a fit of a few sweeps ranks better than one that has converged.
    """

    term: ImplicitTerm
    settings: Settings
    swept: tuple[float, ...] = ()
    stops_early = False

    def __init__(self, term: ImplicitTerm) -> None:
        super().__init__(term, FixedPenalty().prior(term.layout))

    def apply(self, settings: Settings) -> None:
        self.settings, term = settings, self.term
        term.weigh(term.make_cell_weights(settings.missing_weight, settings.popularity))
        per_entry = settings.penalty * self.lanes.free.astype(float)
        self.prior = Prior(self.layout, Costs(per_entry, np.zeros_like(per_entry)), term.ridge)

    def measure(self, x: np.ndarray, evaluation: Fit) -> dict[str, Any]:
        # Nothing that is cheap to find on the clicks themselves says how well the model ranks.
        objective = super().measure(x, evaluation)["objective"]
        return {"objective": objective, "score_name": RANKING_SCORE}

    def state(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        state, vectors = super().state()
        state |= {"settings": astuple(self.settings), "stops_early": self.stops_early}
        return state | {"swept": self.swept}, vectors

    def restore(self, state: dict[str, Any], read: Any) -> None:
        missing_weight, penalty, popularity = state["settings"]
        self.apply(Settings(missing_weight, penalty, tuple(popularity)))
        self.swept, self.stops_early = tuple(state["swept"]), state.get("stops_early", False)

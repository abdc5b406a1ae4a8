"""Fits a matrix at a working rank, which grows towards the one asked for as the data fills it.

Under the estimated prior, components that the data cannot support fall idle. They would cost as
much as any other in every pass, and on sparse data they are nearly all. Leaving them out makes
such a fit up to four times as fast.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from .._objective import LARGE_FIT, EstimatedPrior, FactorProblem, Lanes
from .._objective.estimated_prior import MEAN_TOL_FACTOR
from .._optim import Run, solver_bytes, with_default_memory
from .._runtime import aligned_empty, require_memory
from .reweighting import ReweightingStepper
from .sgd import write_new_components
from .stranded import move_stranded

# The weakest component's variance over the noise. On real ratings, all those that would come after
# it lower the squared error by about four times its own share.
MIN_STRENGTH_TO_GROW = 5e-4
STEPS_BEFORE_GROWING = 3  # at a working rank. Before that, the strengths are those of the start
# Until then the prior moves so fast that older pairs gain nothing, and cost a fifth of the time.
# A fit that goes on needs them: with one pair, nearly exact non-negative data ended 4% worse.
ONE_PAIR_EPOCHS = 20
STRANDED_EPOCHS = 5  # between two looks for factors that the steps leave behind


class GrowingStepper(ReweightingStepper):
    """``Hamsi`` under the estimated prior. It grows the working rank, and the number of pairs.

    Attributes:
        n_steps: Those taken at the present working rank.
        filling: The steps until a new, longer list of pairs is full.
    """

    problem: Any

    def __init__(self, problem: FactorProblem, run: Run) -> None:
        self.solver = run.solver
        if problem.n_terms >= LARGE_FIT:
            run = replace(run, solver=with_default_memory(run.solver, 1))
        super().__init__(problem, run)
        self.n_steps = self.filling = 0

    def scalars(self) -> dict[str, Any]:
        return super().scalars() | {
            "n_steps": self.n_steps,
            "filling": self.filling,
            "has_all_pairs": self.run.solver == self.solver,
        }

    def set_scalars(self, saved: dict[str, Any]) -> None:
        if saved["has_all_pairs"] and self.run.solver != self.solver:
            self.take_all_pairs()
        super().set_scalars(saved)
        self.n_steps, self.filling = saved["n_steps"], saved["filling"]

    def run_epoch(self, epoch: int) -> None:
        if self.n_steps >= STEPS_BEFORE_GROWING and self.is_full():
            with self.timing("gradient"):
                self.widen()
            self.restart()
        elif epoch > ONE_PAIR_EPOCHS and self.wants_pairs():
            self.take_all_pairs()
        is_due = epoch % STRANDED_EPOCHS == 0 and self.may_strand()
        if is_due and move_stranded(self.problem, self.x, self.g, self.evaluation.magnitude):
            self.begin()  # The problem is the same, so the pairs still hold.
        super().run_epoch(epoch)
        self.n_steps += 1
        if self.filling:  # steps gain little until the new ring is full
            self.filling -= 1
            self.falls.clear()

    def may_strand(self) -> bool:
        """Signed factors that stay near 0 do no harm, since that is their mean."""
        problem = self.problem
        return problem.lanes.nonnegative and problem.term.loss.quadratic and self.n_subsets == 1

    def wants_pairs(self) -> bool:
        """A fit that only drifts with its prior is about to end, and would gain nothing."""
        return self.run.solver != self.solver and self.problem.prior.tol_factor <= MEAN_TOL_FACTOR

    def take_all_pairs(self) -> None:
        self.run = replace(self.run, solver=self.solver)
        self.require_memory(self.problem.lanes)
        self.allocate_pairs(self.problem)
        self.filling = self.run.n_pairs

    def require_memory(self, lanes: Lanes) -> None:
        require_memory(
            solver_bytes(self.run.n_pairs, lanes.size, lanes.dtype),
            f"a fit that has grown to rank {lanes.rank:,} and {self.run.n_pairs} pairs",
            n_threads=self.run.n_threads,
        )

    def has_converged(self) -> bool:
        return super().has_converged() and not self.is_full()

    def is_full(self) -> bool:
        return (
            self.problem.layout.spare > 0
            and self.problem.prior.strengths.min() > MIN_STRENGTH_TO_GROW
        )

    def widen(self) -> None:
        narrow = self.problem
        whole = replace(narrow.lanes, rank=narrow.lanes.rank + narrow.layout.spare)
        lanes = whole.lanes_for(whole.shape, 2 * narrow.lanes.rank)
        self.require_memory(lanes)
        sources, held = _match_lanes(narrow.lanes, lanes)
        term = narrow.term.with_lanes(lanes)
        prior = EstimatedPrior(term, narrow.prior.covariates)
        prior.inherit(narrow.prior, sources)
        wide = FactorProblem(term, prior)
        wide.passes = narrow.passes
        (x,) = aligned_empty(1, lanes.size, lanes.dtype)
        x.reshape(-1, lanes.width)[:] = self.x.reshape(-1, narrow.width)[:, sources]
        write_new_components(wide, self.run.rng, x, held)
        self.allocate(wide, x)
        self.problem, self.n_steps = wide, 0
        self.falls.clear()


def _match_lanes(narrow: Lanes, wide: Lanes) -> tuple[np.ndarray, np.ndarray]:
    """For each wide lane, the narrow one that it takes after, and whether it is that very one."""
    places = np.arange(wide.width)
    is_bias = (places >= wide.rank) & (places < wide.used)
    sources = np.where(is_bias, places - wide.rank + narrow.rank, places.clip(max=narrow.rank - 1))
    return sources, is_bias | (places < narrow.rank)

"""Under ``penalty="auto"``, gives noisy rows and columns less weight.

With one noise level for all, a noisy column looks like structure, and a spare component fits it.
So if the noise is very uneven, each entry's weight is divided by that of its row and its column,
and the fit goes on. This is feasible weighted least squares, with the weights found anew until they
settle. Real ratings are not so uneven, and weights would cost them half as much time again.
"""

from collections.abc import Callable
from dataclasses import astuple, dataclass, replace
from typing import Any

import numpy as np

from .._objective import LARGE_FIT, EstimatedPrior, FactorProblem
from .._objective.pattern import find_loads
from .._optim import GlobalSearch, HamsiStepper, Run
from .noise import TINY, Noise, estimate_noise

UNEVEN = 0.6  # the excess of ``Noise.unevenness`` over 1 that calls for weights; less in small fits
OVERFIT = 1.1  # ``Noise.shortfall`` must be this much too, as a low rank also leaves uneven errors
EXACT = 1e-5  # of the values' variance. A smaller error is rounding, not noise
FIRST_LOOK, EVERY = 20, 5  # epochs before the noise is estimated, without weights and with them
SLOW = 0.01  # While the objective falls by more, the errors show only what has yet to be fitted.
MAX_ROUNDS, SETTLED = 8, 0.15  # the weights are final once their logarithms change so little
# Times the typical weight. With less, the largest rows of skewed data are hardly fitted at all.
# With more, the few rows that are constant rule the fit.
LEAST, MOST = 1 / 30, 2.0
CLEAR = 0.15  # of a row's noise. With a third of it, spare components fit noisy columns again
MAX_BEYOND = 3.0  # of Huber's ``constant``. Noisy columns give under 1, and skewed tables far more
HUBER_REACH = 2.0  # thresholds, at which an error is clipped, so that no outlier silences its row


@dataclass
class Schedule:
    """``age`` counts the epochs since the noise was estimated, which is due again at ``wait``."""

    rounds: int = 0
    age: int = 0
    wait: int = FIRST_LOOK
    is_final: bool = False


class ReweightingStepper(HamsiStepper):
    """``Hamsi`` under the estimated prior. ``make_search`` gives a problem its global search."""

    problem: Any
    evaluation: Any

    def __init__(
        self,
        problem: FactorProblem,
        run: Run,
        make_search: Callable[[Any], GlobalSearch | None] = lambda problem: None,
    ) -> None:
        super().__init__(problem, run, make_search(problem))
        self.make_search = make_search
        # A 0 or a 1 varies as its probability says. Among counts, and values far beyond Huber's
        # threshold, the largest rows would pass for noisy ones.
        loss = problem.term.loss
        self.schedule = Schedule(is_final=loss.link != "identity" or loss.constant > MAX_BEYOND)

    def look_early(self) -> None:
        """For a fit that validation may soon stop."""
        self.schedule.wait = EVERY

    def run_epoch(self, epoch: int) -> None:
        super().run_epoch(epoch)
        schedule = self.schedule
        schedule.age += 1
        is_slow = schedule.wait < FIRST_LOOK or sum(self.falls) < SLOW * self.evaluation.objective
        is_due = (schedule.age >= schedule.wait and is_slow) or self.has_converged()
        if schedule.is_final or not is_due or self.n_subsets > 1 or not self.problem.may_end():
            return
        with self.timing("curvature"):
            noise, schedule.age = estimate_noise(self.problem, self.x, HUBER_REACH), 0
        if not schedule.rounds and not self.wants_weights(noise):
            schedule.wait *= 2
            return
        precisions = _precisions(self.problem, noise)
        if schedule.rounds and self.has_settled(precisions):
            error = self.evaluation.misfit.scatter / self.problem.n_terms
            pardons = _pardons(self.problem, self.x, noise, error)
            precisions, schedule.is_final = _precisions(self.problem, noise, pardons), True
        schedule.rounds, schedule.wait = schedule.rounds + 1, EVERY
        self.reweight(precisions)
        self.problem.settle_prior(self.problem.evaluate(self.x))
        self.falls.clear()
        self.restart()

    def wants_weights(self, noise: Noise) -> bool:
        problem, error = self.problem, self.evaluation.misfit.scatter / self.problem.n_terms
        # In a small fit, Huber's outliers would pass for uneven noise.
        size = 1 if problem.term.loss.name == "huber" else min(problem.n_terms / LARGE_FIT, 1)
        is_exact = error <= EXACT * problem.layout.units.spread**2
        is_uneven = noise.unevenness > 1 + UNEVEN * size**0.5
        return is_uneven and noise.shortfall > OVERFIT and not is_exact

    def has_settled(self, precisions: np.ndarray) -> bool:
        term = self.problem.term
        change = term.layout.mean(
            np.square(np.log(precisions / term.precisions)), term.given_counts
        )
        return change < SETTLED**2 or self.schedule.rounds == MAX_ROUNDS

    def reweight(self, precisions: np.ndarray) -> None:
        old = self.problem
        old.prior.prepare()  # The pattern stays that of the caller's weights.
        term, covariates = old.term.with_precisions(precisions), old.prior.covariates
        if covariates.loads is not None:
            loads = find_loads(term.given, term.given_curvatures, term.layout)
            loads *= term.curvatures / term.given_curvatures
            covariates = replace(covariates, loads=loads)
        prior = EstimatedPrior(term, covariates)
        prior.inherit(old.prior, np.arange(term.lanes.width))
        prior.warmup = old.prior.warmup
        self.problem = type(old)(term, prior)
        self.problem.passes, self.search = old.passes, self.make_search(self.problem)

    def state(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        state, vectors = super().state()
        if (precisions := self.problem.term.precisions) is not None:
            vectors["precisions"] = precisions.repeat(self.problem.width)
        return state | {"reweighting": astuple(self.schedule)}, vectors

    def restore(self, state: dict[str, Any], read: Callable[[str], np.ndarray]) -> None:
        self.schedule = Schedule(*state.get("reweighting", astuple(self.schedule)))
        if self.schedule.rounds:
            self.reweight(read("precisions")[:: self.problem.width].copy())
        super().restore(state, read)


def _precisions(problem: Any, noise: Noise, pardons: Any = 1.0) -> np.ndarray:
    """On each side, those of the entries have a mean of 1. ``pardons`` divide any excess noise."""
    layout, sides = problem.layout, []
    for side in layout.lanes.sides:
        ratios, counts = noise.ratios[side], problem.term.given_counts[side]
        precisions = np.exp(layout.mean(np.log(ratios), counts)) / ratios
        pardoned = np.minimum(precisions * np.broadcast_to(pardons, noise.ratios.shape)[side], 1)
        precisions = np.maximum(precisions, pardoned).clip(LEAST, MOST)
        if problem.term.loss.name == "huber":  # A loss that is linear weighs by the deviation.
            precisions = np.sqrt(precisions)
        sides.append(precisions / layout.mean(precisions, counts))
    return np.concatenate(sides).astype(problem.dtype)


def _pardons(problem: Any, x: np.ndarray, noise: Noise, error: float) -> np.ndarray:
    """How far each row's scores are both larger than the others' and clear of its noise.

    The Gaussian prior shrinks the largest rows of skewed data, which then look noisy. With less
    weight they would shrink further. ``error`` is the mean square under the present weights.
    """
    lanes, level, sides = problem.lanes, error * noise.shortfall / noise.weighted, []
    for rows, side, others in zip(lanes.split(x), lanes.sides, lanes.others, strict=True):
        sizes = np.einsum("ik,ik,k->i", rows, rows, noise.squares[others].prod(axis=0))
        usual = problem.layout.mean(sizes, problem.term.given_counts[side])
        sides.append(sizes / np.maximum(usual, CLEAR * level * noise.ratios[side] + TINY))
    return np.square(np.concatenate(sides))

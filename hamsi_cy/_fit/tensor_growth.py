"""Grows a tensor's model a few components at a time, by greedy rank-one pursuit.

With three or more factors in a product, a small component has next to no gradient, and any
penalty holds it at zero. A large random one fits a few entries and blows up between them. So the
model begins empty, and whenever the solver slows down, rank-one tensors that explain the residuals
take the place of idle or weaker components. The same step leads out of most local minima.

This is matching pursuit (Mallat and Zhang, 1993) with rank-one tensors as its atoms, as in Yang,
Mehrkanoon and Suykens (2015). With inner products that are sums over the observed cells, a
candidate u for the residuals r gets

    weight = <r, u> / <u, u>,    which lowers the squared error by    gain = <r, u>^2 / <u, u>.

The solver then refines all the components together.
"""

import math
from typing import cast

import numpy as np

from .._objective import FactorProblem, Fit, TensorTerm
from .._optim import Evaluation
from .tensor_search import TINY, Candidates, PowerSearch

# A search is due once an epoch lowers the error by less than this share. If no component is idle,
# a search rarely helps, and using the first share then too makes fits to real data 19% slower.
SLOW, SLOW_WHEN_FULL = 0.02, 0.001
# Searching ends after two searches in a row that each lead to less than 1% off the error. Ending
# after one is 7% faster, but leaves logistic fits 7% less accurate.
MAX_FAILURES, MIN_GAIN = 2, 0.01
# A runner-up is added too if it gains this share of what the best candidate does. One at a time
# takes 24% longer, and with no limit, spurious components derail some sparse fits.
RUNNER_UP = 0.3
# The weight is exact only for the squared loss, so under another these shares of it are tried too.
# Without them Poisson fits overshoot, and end with 8 times the error.
SHRINKAGES = (0.3, 0.1, 0.02)


class Growth:
    """Adds components before the solver's first epoch, and between its epochs.

    A component's strength is its sum of squares over the observed cells, which is about what the
    squared error would rise by without it.
    """

    def __init__(self, problem: FactorProblem, term: TensorTerm, rng: np.random.Generator) -> None:
        self.problem, self.lanes = problem, problem.lanes
        self.search = PowerSearch(problem, term, rng)
        self.last_error = math.inf  # after the last epoch
        self.best_error = math.inf  # the lowest at which a search was due
        self.failures = 0

    def begin(self, x: np.ndarray) -> None:
        """Give an empty model its first components."""
        if x.any():
            return
        strengths = np.zeros(self.lanes.rank)
        found = self.search.run(x)
        # The solver cannot leave zero, so one candidate goes in even if none is credible.
        self.insert(x, found, strengths, RUNNER_UP if found.credible.any() else 1)
        self.problem.settle_prior(self.shrink(x, x != 0))

    def improve(self, x: np.ndarray, evaluation: Evaluation) -> float:
        """Search for components if the solver has slowed down. Return what that gained."""
        fit = cast(Fit, evaluation)
        error = fit.misfit.scatter
        fall, self.last_error = self.last_error - error, error
        if self.failures >= MAX_FAILURES:
            return 0.0
        strengths = self.strengths(x, fit)
        # No candidate can gain more than the whole error, and so replace a stronger component.
        if strengths.min() > error:
            return 0.0
        # A component is idle if it explains less than the error of one entry.
        is_full = strengths.min() > error / self.problem.n_terms
        if fall >= (SLOW_WHEN_FULL if is_full else SLOW) * error:
            return 0.0

        # Only now that its components have been refined can the last search be judged.
        failed = error > (1 - MIN_GAIN) * self.best_error
        self.failures = self.failures + 1 if failed else 0
        self.best_error = min(error, self.best_error)
        if self.failures >= MAX_FAILURES:
            return 0.0

        found = self.search.run(x)
        # A fixed penalty asks for its minimum, whether or not that fits noise.
        if self.problem.prior.learns and strengths.any() and not found.credible.any():
            return 0.0
        return self.grow(x, fit, found, strengths)

    def strengths(self, x: np.ndarray, fit: Fit) -> np.ndarray:
        """Estimate them from each dimension's mean squares, which takes no pass over the data."""
        squares = self.problem.prior.squares(x) if fit.sums is None else fit.sums
        n_terms = self.problem.n_terms
        return n_terms * (squares[:, 0, : self.lanes.rank] / n_terms).prod(axis=0)

    def grow(self, x: np.ndarray, fit: Fit, found: Candidates, strengths: np.ndarray) -> float:
        """Put the good candidates into ``x`` if that gains anything, and return the gain."""
        # A fixed penalty can charge the runners-up more than the best one gains, which is then
        # tried alone. That lowers the error of such fits by up to 3%.
        for runner_up in (RUNNER_UP, 1):
            trial = x.copy()
            if not self.insert(trial, found, strengths, runner_up):
                break
            grown = self.shrink(trial, trial != x)
            if self.problem.prior.learns:
                # The penalty is still that of an idle component, so only the losses compare.
                gain = (fit.misfit.deviance - grown.misfit.deviance) / 2
            else:
                gain = fit.objective - grown.objective
            if gain > 0:
                x[:] = trial
                self.problem.settle_prior(grown)
                return gain
        return 0.0

    def insert(
        self, x: np.ndarray, found: Candidates, strengths: np.ndarray, runner_up: float
    ) -> bool:
        """Replace the weakest components by candidates that gain more. Say whether any did."""
        rows, order = x.reshape(-1, self.lanes.width), len(self.lanes.shape)
        overlaps, norms = found.overlaps.copy(), found.gram.diagonal() + TINY
        eligible = found.credible if found.credible.any() else True
        best_gain = 0.0
        for lane in np.argsort(strengths, kind="stable"):
            weights = (np.maximum(overlaps, 0) if self.lanes.nonnegative else overlaps) / norms
            gains = weights * overlaps * eligible
            pick = int(gains.argmax())
            if gains[pick] <= max(runner_up * best_gain, strengths[lane]):
                break
            best_gain = max(best_gain, gains[pick])
            # The weight is spread evenly over the dimensions, and the first takes its sign.
            rows[:, lane] = found.rows[:, pick] * abs(weights[pick]) ** (1 / order)
            rows[self.lanes.sides[0], lane] *= np.sign(weights[pick])
            # The other candidates can explain only what this one leaves.
            overlaps -= weights[pick] * found.gram[pick]
        return best_gain > 0

    def shrink(self, x: np.ndarray, is_new: np.ndarray) -> Fit:
        """Scale the new components down for as long as the loss falls, and evaluate ``x``."""
        best = self.problem.evaluate(x)
        if self.problem.term.loss.quadratic:
            return best
        full = x.copy()
        for share in SHRINKAGES:
            trial = np.where(is_new, full * share ** (1 / len(self.lanes.shape)), full)
            fit = self.problem.evaluate(trial)
            if best.misfit.deviance <= fit.misfit.deviance:
                break
            x[:], best = trial, fit
        return best

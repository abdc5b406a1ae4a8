"""Grows a tensor's model a few components at a time.

With three or more factors in a product, a small component has next to no gradient, and any
penalty holds it at zero. A large random one fits a few entries and blows up between them. So
the model begins empty, and whenever the solver slows down, components that explain the errors
take the place of idle or weaker ones. The same step leads out of most local minima.
"""

import math

import numpy as np

from .._objective import FactorProblem, Fit
from .._optim import Evaluation
from .tensor_pursuit import TINY, Candidates, Pursuit

# A search is due once an epoch gains less than this share of the deviance.
SLOW, SLOW_WHEN_FULL = 0.02, 0.001
MIN_WAIT, MAX_WAIT = 2, 8  # epochs between searches while a component is idle
# Searching ends after this many in a row that add no component and gain less than this share.
MAX_FAILURES, MIN_GAIN = 2, 0.01
RUNNER_UP = 0.3  # a candidate must gain this share of what the best one does
MAX_COSINE = 0.5  # and differ this much from those already taken
# A candidate's size is for a curvature of 1. Under another loss these shares of it are tried.
SHARES = (0.3, 0.1, 0.02)
EXACT = 300  # roundings of a value, below which the errors hold nothing to find


class Growth:
    def __init__(self, problem: FactorProblem, rng: np.random.Generator) -> None:
        self.problem, self.lanes, self.pursuit = problem, problem.lanes, Pursuit(problem, rng)
        self.least_error = problem.n_terms * (EXACT * float(np.finfo(problem.dtype).eps)) ** 2
        self.last_error = self.best_error = math.inf
        self.waited = self.failures = self.most_live = 0

    def begin(self, x: np.ndarray) -> None:
        if not x.any():
            strengths = np.zeros(self.lanes.rank)
            found = self.search(x, strengths > 0)
            self.problem.settle_prior(
                self.place(x, found, strengths, RUNNER_UP if found.credible.any() else 1)
                or self.problem.evaluate(x)
            )

    def improve(self, x: np.ndarray, fit: Evaluation) -> float:
        assert isinstance(fit, Fit)
        error = fit.misfit.scatter
        fall, self.last_error = self.last_error - error, error
        self.waited += 1
        if self.failures >= MAX_FAILURES or self.waited < MIN_WAIT or error < self.least_error:
            return 0.0
        strengths = self.strengths(x, fit)
        live = strengths > error / self.problem.n_terms
        # No candidate can gain more than the whole error, and so replace a stronger component.
        if strengths.min() > error or not self.is_due(fall / error, live.all()):
            return 0.0
        self.note_search(error, int(live.sum()))
        if self.failures >= MAX_FAILURES:
            return 0.0
        return self.grow(x, fit, self.search(x, live), strengths)

    def is_due(self, relative_fall: float, full: bool | np.bool_) -> bool:
        if full:
            return relative_fall < SLOW_WHEN_FULL and self.waited > MIN_WAIT
        return relative_fall < SLOW or self.waited >= MAX_WAIT

    def note_search(self, error: float, n_live: int) -> None:
        """Only now, with its components refined or switched off, can the last one be judged."""
        failed = n_live <= self.most_live and error > (1 - MIN_GAIN) * self.best_error
        self.failures = self.failures + 1 if failed else 0
        self.most_live, self.best_error = max(n_live, self.most_live), min(error, self.best_error)
        self.waited = 0

    def strengths(self, x: np.ndarray, fit: Fit) -> np.ndarray:
        """About each component's sum of squares over the observed cells."""
        squares = self.problem.prior.squares(x) if fit.sums is None else fit.sums
        n_terms = self.problem.n_terms
        return n_terms * (squares[:, 0, : self.lanes.rank] / n_terms).prod(axis=0)

    def search(self, x: np.ndarray, live: np.ndarray) -> Candidates:
        return self.pursuit.search(x, x.reshape(-1, self.lanes.width)[:, np.flatnonzero(live)])

    def grow(self, x: np.ndarray, fit: Fit, found: Candidates, strengths: np.ndarray) -> float:
        """Put the good candidates into ``x``, or else the best one, if that gains anything."""
        for runner_up in (RUNNER_UP, 1):
            trial = x.copy()
            if (grown := self.place(trial, found, strengths, runner_up)) is None:
                break
            gain = fit.objective - grown.objective
            # An estimated penalty is that of an idle component until it has seen the new one.
            if self.problem.prior.learns:
                gain = (fit.misfit.deviance - grown.misfit.deviance) / 2
            if gain > 0:
                x[:] = trial
                self.problem.settle_prior(grown)
                return gain
        return 0.0

    def place(
        self, x: np.ndarray, found: Candidates, strengths: np.ndarray, runner_up: float
    ) -> Fit | None:
        """Insert the candidates at the size that fits best. None if none is worth inserting."""
        before = x.copy()
        if not self.insert(x, found, strengths, runner_up):
            return None
        best = self.problem.evaluate(x)
        if not self.problem.term.loss.quadratic:
            full, new = x.copy(), x != before
            for share in SHARES:
                trial = np.where(new, full * share ** (1 / len(self.lanes.shape)), full)
                if best.misfit.deviance <= (fit := self.problem.evaluate(trial)).misfit.deviance:
                    break
                x[:], best = trial, fit
        return best

    def insert(
        self, x: np.ndarray, found: Candidates, strengths: np.ndarray, runner_up: float
    ) -> bool:
        """Replace the weakest components by candidates that gain more, the best first."""
        rows, order = x.reshape(-1, self.lanes.width), len(self.lanes.shape)
        overlaps, norms = found.overlaps.copy(), found.gram.diagonal() + TINY
        # A fixed penalty asks for its minimum, whether or not that fits noise.
        choosy = found.credible.any() or (self.problem.prior.learns and strengths.any())
        best, eligible = 0.0, found.credible | (not choosy)
        for lane in np.argsort(strengths, kind="stable"):
            weights = (np.maximum(overlaps, 0) if self.lanes.nonnegative else overlaps) / norms
            gains = weights * overlaps * eligible
            pick = int(gains.argmax())
            if gains[pick] <= max(runner_up * best, strengths[lane]):
                break
            best = max(best, gains[pick])
            rows[:, lane] = found.rows[:, pick] * abs(weights[pick]) ** (1 / order)
            rows[self.lanes.sides[0], lane] *= np.sign(weights[pick])
            overlaps -= weights[pick] * found.gram[pick]
            eligible &= np.square(found.gram[pick]) < MAX_COSINE**2 * norms * norms[pick]
        return best > 0

"""The search for the settings of a fit to clicks, which also gives that fit its first point.

Some clicks are held out, and the rest are fitted under one setting after another. Each trial goes
on from the best point so far, so it takes only a few epochs, and none of them is wasted.
"""

import time
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._data import Observed
from .._objective import CellWeights, ImplicitProblem, ImplicitTerm, Settings
from .._optim import Run
from .._optim.hamsi import HamsiStepper
from .als import Sweeps
from .spectrum import Spectrum
from .validation import RankingValidator

# So many rows are judged, on this share of their clicks. With 10,000 the fit takes a quarter
# longer, and on the whole is no better.
JUDGED_ROWS, HELD_SHARE = 3000, 0.2
# A trial ranks only the columns with the longest factors: this many, or this share if that is more.
# Ranking all takes half as long again on catalogues of 17,000 columns.
JUDGED_COLS, JUDGED_SHARE = 6000, 0.2
MIN_HELD = 200  # fewer clicks could not tell one setting from another
# A trial takes so many sweeps of ALS. Above this ``share`` many components are dying, which sweeps
# are slow to bring about, so it takes epochs of L-BFGS. Sweeps alone lose up to 3% of NDCG.
TRIAL_SWEEPS, MOST_SWEPT_SHARE, TRIAL_EPOCHS = 2, 0.5, 4
MAX_TRIALS = 12  # bounds the time, where the scores keep rising along every grid
ROW_POWER = 0.5  # of popularity. On eight real sets 0 was from 3% worse to 2% better
# The best penalty falls about as this power of the number of clicks, so the final fit, which has
# the held-out ones too, gets a lower one. That gains 0.2% to 1.4% of NDCG.
GROWTH = 0.75
# The values that the search steps along.
GRID = {
    "share": (0.08, 0.13, 0.2, 0.31, 0.46, 0.64, 0.85, 1.1, 1.4),
    "power": (0.0, 0.15, 0.3),
    "level": (1.0, 2.5, 6.0, 16.0, 40.0, 100.0, 250.0),
}
# The lead over the best, in standard errors, at which a trial is kept, and at which the walk goes
# on. Too low a share gives a plateau, which the walk must cross.
MIN_Z_SCORES = {"share": (0.0, -1.0), "power": (1.0, 1.0), "level": (1.5, 1.5)}


class Candidate(NamedTuple):
    """Settings on scales that are much the same for all data.

    Attributes:
        level: The weight of all the cells together, over the number of clicks.
        share: The penalty, over the least that would leave a component idle.
        power: The columns' power of popularity.
    """

    level: float = 16.0
    share: float = 0.46
    power: float = 0.15


@dataclass(frozen=True)
class FixedSettings:
    """The settings that the user fixed. None is for the search to find."""

    missing_weight: float | None
    penalty: float | None
    popularity: tuple[float, float] | None

    def cell_weights(self, point: Candidate, term: ImplicitTerm) -> CellWeights:
        powers = self.popularity or (ROW_POWER, point.power)
        cell_weights = term.make_cell_weights(self.missing_weight or 1.0, powers)
        if self.missing_weight is not None:
            return cell_weights
        totals = [
            term.layout.sum(cell_weights.weights(side)[rows])
            for side, rows in enumerate(term.layout.kept)
        ]
        return replace(
            cell_weights, missing_weight=float(point.level * term.n_terms / np.prod(totals))
        )

    def settings(self, point: Candidate, term: ImplicitTerm, spectrum: Any) -> Settings:
        cell_weights, penalty = self.cell_weights(point, term), self.penalty
        if penalty is None:
            penalty = point.share * spectrum.edge(cell_weights)
        return Settings(cell_weights.missing_weight, penalty, cell_weights.popularity)

    def free(self) -> list[str]:
        """The fields of a ``Candidate`` that are to be found, with those that matter most first."""
        values = {"share": self.penalty, "power": self.popularity, "level": self.missing_weight}
        return [name for name, value in values.items() if value is None]


def choose_settings(
    problem: ImplicitProblem,
    fixed: FixedSettings,
    run: Run,
    x: np.ndarray,
    validation: Observed | None,
) -> None:
    """Give the problem its settings, and ``x`` a first point that suits them."""
    term = problem.term
    held = choose_held_out(term, run.rng) if fixed.free() else None
    if held is not None:
        search = Search(term, held, fixed, run)
        search.find()
        problem.apply(search.settings_for(term))
        x[:] = search.x
    elif fixed.penalty is None:  # Too few clicks to judge by: the search's first guess stands.
        spectrum = Spectrum.of(term, fixed.cell_weights(Candidate(), term), run.rng)
        problem.apply(fixed.settings(Candidate(), term, spectrum))
        spectrum.write(problem, x)
    else:  # Only the penalty's scale needs an SVD. The sweeps do as well from random columns.
        problem.apply(fixed.settings(Candidate(), term, None))
        rows, cols = problem.lanes.split(x)
        span = problem.lanes.free[1] / np.sqrt(problem.lanes.rank)
        problem.layout.fill_uniform(1, cols, -span / 2, span, int(run.rng.integers(2**63)))
        rows.fill(0)


def choose_held_out(term: ImplicitTerm, rng: np.random.Generator) -> np.ndarray | None:
    """A mask of some clicks of some rows. No row or column loses its last one."""
    clicks, kept = term.clicks, term.layout.kept[0]
    able = kept[term.counts[0][kept] > 1]
    judged = np.zeros(clicks.shape[0], bool)
    judged[able[clicks.sample(len(able), JUDGED_ROWS, rng)]] = True
    places = np.flatnonzero(judged[clicks.indices[0]])
    places = places[clicks.draw(rng.random, len(places)) < HELD_SHARE]
    for axis, (index, counts) in enumerate(zip(clicks.indices, term.counts, strict=True)):
        taken = clicks.total_by_id(axis, np.bincount(index[places], minlength=len(counts)))
        places = places[(taken < counts)[index[places]]]
    if clicks.total(len(places)) < MIN_HELD:
        return None
    held = np.zeros(len(clicks.values), bool)
    held[places] = True
    return held


class Search:
    """Coordinate search along the lines of the grid. ``x`` is the best trial's point so far."""

    def __init__(
        self, whole: ImplicitTerm, held: np.ndarray, fixed: FixedSettings, run: Run
    ) -> None:
        clicks, self.fixed, self.run = whole.clicks, fixed, run
        term = ImplicitTerm(clicks.take(~held), whole.lanes, run)
        self.problem = ImplicitProblem(term)
        self.validator = RankingValidator(clicks.take(held), term)
        self.best, self.trials_left = Candidate(), MAX_TRIALS
        # Half of the time is for the fit. But later calls reuse what a checkpoint's first one
        # chose.
        is_limited = run.max_time is not None and run.checkpoint is None
        self.deadline = run.started + (run.max_time or 0) / 2 if is_limited else np.inf
        self.spectrum = Spectrum.of(term, fixed.cell_weights(self.best, term), run.rng)
        self.problem.apply(self.settings(self.best))
        self.stepper, self.sweeps = HamsiStepper(self.problem, run), Sweeps(self.problem)
        self.x = np.empty_like(self.stepper.x)
        self.spectrum.write(self.problem, self.x)
        self.sweeps.run(self.x)

    def settings(self, point: Candidate) -> Settings:
        return self.fixed.settings(point, self.problem.term, self.spectrum)

    def attempt(self, point: Candidate) -> np.ndarray:
        stepper, n_cols = self.stepper, self.problem.layout.shape[1]
        self.problem.apply(self.settings(point))
        stepper.x[:] = self.x
        if point.share <= MOST_SWEPT_SHARE:
            for _ in range(TRIAL_SWEEPS):
                self.sweeps.run(stepper.x)
        else:
            stepper.restart()
            for epoch in range(TRIAL_EPOCHS):
                stepper.run_epoch(epoch + 1)
        most_cols = max(JUDGED_COLS, int(JUDGED_SHARE * n_cols))
        return self.problem.layout.all_lines(self.validator.scores(stepper.x, most_cols))

    def find(self) -> None:
        """Walk up and then down each grid in turn."""
        self.scores = self.attempt(self.best)
        self.x[:] = self.stepper.x
        for name in self.fixed.free():
            grid = GRID[name]
            here = grid.index(getattr(self.best, name))
            if not self.walk(name, grid[here + 1 :]):
                self.walk(name, grid[:here][::-1])

    def walk(self, name: str, values: tuple[float, ...]) -> bool:
        """Keep the best of these values, and return whether it clearly beat the first point."""
        (to_keep, to_go_on), first = MIN_Z_SCORES[name], self.scores
        for value in values:
            is_late = self.problem.layout.any(np.array(time.perf_counter() > self.deadline))
            if self.trials_left == 0 or is_late:
                break
            self.trials_left -= 1
            point = self.best._replace(**{name: value})
            scores = self.attempt(point)
            lead = _lead(scores, self.scores)
            if lead > to_keep:
                self.best, self.scores, self.x[:] = point, scores, self.stepper.x
            if lead <= to_go_on:
                break
        return _lead(self.scores, first) > 1

    def settings_for(self, whole: ImplicitTerm) -> Settings:
        share = self.best.share * (self.problem.term.n_terms / whole.n_terms) ** GROWTH
        penalty = self.settings(self.best._replace(share=share)).penalty
        cell_weights = self.fixed.cell_weights(self.best, whole)
        return Settings(cell_weights.missing_weight, penalty, cell_weights.popularity)


def _lead(scores: np.ndarray, others: np.ndarray) -> float:
    """The mean difference, in standard errors."""
    gains = scores - others
    return float(gains.mean() * np.sqrt(len(gains)) / (gains.std() or 1))

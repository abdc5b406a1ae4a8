"""The search for the settings of a fit to clicks, which also gives that fit its first point.

Some clicks are held out, and the rest are fitted under one setting after another. Each trial goes
on from the best point so far, so it takes only a few epochs, and none of them is wasted.
"""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._errors import warn
from .._objective import CellWeights, ImplicitProblem, ImplicitTerm, Settings
from .._optim import Evaluation, Run
from .._optim.hamsi import HamsiStepper
from .._spelling import Option
from .als import Sweeps, sweep_until_slow, write_noise
from .given import TRACE, Given, place
from .spectrum import Spectrum, write_spectrum
from .validation import HeldClicks

HELD_SHARE = 0.2
JUDGED_ROWS = 3000
# A trial ranks only the columns with the longest factors: this many, or this share if that is more.
# The others take hardly any of the first places.
JUDGED_COLS, JUDGED_SHARE = 6000, 0.2
MIN_HELD = 200  # fewer clicks could not tell one setting from another
TRIAL_EPOCHS, TRIAL_SWEEPS = 4, 2
# Above this share many components are dying, which sweeps are slow to bring about.
MOST_SWEPT_SHARE = 0.5
MAX_TRIALS = 12
ROW_POWER = 0.5
GROWTH = 0.75  # the best penalty falls about as this power of the number of clicks
# The values that the search steps along.
LADDERS = {
    "share": (0.08, 0.13, 0.2, 0.31, 0.46, 0.64, 0.85, 1.1, 1.4),
    "power": (0.0, 0.15, 0.3),
    "level": (1.0, 2.5, 6.0, 16.0, 40.0, 100.0, 250.0),
}
# The lead over the best, in standard errors, at which a trial is kept, and at which the walk goes
# on. Too low a share gives a plateau, which the walk must cross.
EVIDENCE = {"share": (0.0, -1.0), "power": (1.0, 1.0), "level": (1.5, 1.5)}


class Point(NamedTuple):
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
class Wishes:
    """The settings that the user fixed. None is for the search to find."""

    missing_weight: float | None
    penalty: float | None
    popularity: tuple[float, float] | None

    def cell_weights(self, point: Point, term: ImplicitTerm) -> CellWeights:
        powers = self.popularity or (ROW_POWER, point.power)
        cell_weights = term.make_cell_weights(self.missing_weight or 1.0, powers)
        if self.missing_weight is not None:
            return cell_weights
        totals = [
            term.side_sum(cell_weights.weights(side)[rows])
            for side, rows in enumerate(term.layout.kept)
        ]
        return replace(
            cell_weights, missing_weight=float(point.level * term.n_terms / np.prod(totals))
        )

    def settings(self, point: Point, term: ImplicitTerm, spectrum: Spectrum | None) -> Settings:
        cell_weights, penalty = self.cell_weights(point, term), self.penalty
        if penalty is None:
            assert spectrum is not None
            penalty = point.share * spectrum.edge(cell_weights)
        return Settings(cell_weights.missing_weight, penalty, cell_weights.popularity)

    def free(self) -> list[str]:
        """The fields of a ``Point`` that are to be found, with those that matter most first."""
        wishes = {"share": self.penalty, "power": self.popularity, "level": self.missing_weight}
        return [name for name, wish in wishes.items() if wish is None]


def write_tuned(
    problem: ImplicitProblem,
    rng: np.random.Generator,
    x: np.ndarray,
    *,
    wishes: Wishes,
    run: Run,
    given: Given | None = None,
) -> Iterator[Evaluation]:
    term = problem.term
    held = _hold_out(term, rng) if wishes.free() else None
    if held is not None:
        search = Search(problem, held, wishes, run)
        search.find()
        problem.apply(search.settings_for(term))
        x[:] = search.x
        del search
    elif wishes.penalty is None:
        spectrum = Spectrum.of(term, wishes.cell_weights(Point(), term), rng)
        problem.apply(wishes.settings(Point(), term, spectrum))
        write_spectrum(problem, spectrum, x)
    else:
        problem.apply(wishes.settings(Point(), term, None))
        write_noise(problem, rng, x)
    if wishes.penalty is not None:
        _warn_if_all_die(problem)
    if given is not None:
        place(problem, x, given, TRACE)
    return sweep_until_slow(problem, x)


def _warn_if_all_die(problem: ImplicitProblem) -> None:
    term, penalty = problem.term, problem.settings.penalty
    # A lower bound on the largest singular value nearly always settles it.
    totals = [term.side_sum(term.ridge[side]) for side in term.lanes.sides]
    if penalty < term.n_terms / np.sqrt(np.prod(totals)):
        return
    top = Spectrum.of(term, term.cell_weights, np.random.default_rng(0)).values[0]
    if penalty >= top:
        warn(
            f"{Option('penalty', penalty)} takes every factor to 0, as does any above about "
            f"{top:.2g} on this data; lower it, or leave it at 'auto'"
        )


def _hold_out(term: ImplicitTerm, rng: np.random.Generator) -> np.ndarray | None:
    """A mask of some clicks of some rows. No row or column loses its last one."""
    clicks, kept, reducer = term.clicks, term.layout.kept[0], term.layout.reducer
    judged, able = np.zeros(clicks.shape[0], bool), kept[term.counts[0][kept] > 1]
    edges = reducer.edges(len(able))
    drawn = rng.choice(edges[-1], min(JUDGED_ROWS, edges[-1]), replace=False) - edges[reducer.index]
    judged[able[drawn[(drawn >= 0) & (drawn < len(able))]]] = True
    places = np.flatnonzero(judged[clicks.indices[0]])
    places = places[reducer.draw(rng.random, len(places)) < HELD_SHARE]
    for axis, (index, counts) in enumerate(zip(clicks.indices, term.counts, strict=True)):
        taken = np.bincount(index[places], minlength=len(counts))
        places = places[((reducer.sum(taken) if axis else taken) < counts)[index[places]]]
    if reducer.sum(len(places)) < MIN_HELD:
        return None
    held = np.zeros(len(clicks.values), bool)
    held[places] = True
    return held


class Search:
    def __init__(self, whole: ImplicitProblem, held: np.ndarray, wishes: Wishes, run: Run) -> None:
        clicks, self.wishes, self.run = whole.term.clicks, wishes, run
        term = ImplicitTerm(clicks.take(~held), whole.lanes, whole.term.loss, run)
        self.problem = ImplicitProblem(term, whole.prior)
        self.judge = HeldClicks(clicks.take(held), self.problem)
        self.best, self.trials_left = Point(), MAX_TRIALS
        self.deadline = run.rules.started + (run.rules.max_time or np.inf) / 2
        self.spectrum = Spectrum.of(term, wishes.cell_weights(self.best, term), run.rng)
        self.problem.apply(self.settings(self.best))
        self.stepper, self.sweeps = HamsiStepper(self.problem, run), Sweeps(self.problem)
        self.x = np.empty_like(self.stepper.x)
        write_spectrum(self.problem, self.spectrum, self.x)
        self.sweeps.run(self.x)

    def settings(self, point: Point) -> Settings:
        return self.wishes.settings(point, self.problem.term, self.spectrum)

    def attempt(self, point: Point) -> np.ndarray:
        stepper, n_cols = self.stepper, self.problem.layout.shards.shape[1]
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
        return self.run.reducer.join(self.judge.scores(stepper.x, most_cols))

    def find(self) -> None:
        """Walk up and then down each ladder in turn."""
        self.scores = self.attempt(self.best)
        self.x[:] = self.stepper.x
        for name in self.wishes.free():
            ladder = LADDERS[name]
            here = ladder.index(getattr(self.best, name))
            if not self.walk(name, ladder[here + 1 :]):
                self.walk(name, ladder[:here][::-1])

    def walk(self, name: str, values: tuple[float, ...]) -> bool:
        """Keep the best of these values, and return whether it clearly beat the first point."""
        (to_keep, to_go_on), first = EVIDENCE[name], self.scores
        for value in values:
            if self.trials_left == 0 or self.run.reducer.any(time.perf_counter() > self.deadline):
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
        cell_weights = self.wishes.cell_weights(self.best, whole)
        return Settings(cell_weights.missing_weight, penalty, cell_weights.popularity)


def _lead(scores: np.ndarray, others: np.ndarray) -> float:
    """The mean difference, in standard errors."""
    gains = scores - others
    return float(gains.mean() * np.sqrt(len(gains)) / (gains.std() or 1))

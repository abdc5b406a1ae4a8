"""The search for the settings of a fit to clicks, which also gives that fit its first point.

Short trials fit the clicks under one setting after another, and held-out clicks judge them. A score
changes with the number of epochs too, so trials that are compared start from the same point.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._data import Observed
from .._objective import CellWeights, ImplicitProblem, ImplicitTerm, Settings
from .._optim import HamsiStepper, Run
from .als import Sweeps
from .spectrum import Spectrum
from .validation import RankingEstimator, new_clicks

HELD_SHARE = 0.2  # of a judged row's clicks, if no validation set is given
JUDGED_CLICKS, JUDGED_ROWS = 25_000, (1000, 10_000)  # about so many clicks, in so many rows
MIN_HELD = 200  # fewer clicks could not tell one setting from another
FRESH_SWEEPS = 3  # of ALS, from random columns
# A trial takes one sweep. Above this ``share`` many components are dying, which sweeps are slow to
# bring about, so it takes epochs of L-BFGS. Sweeps alone lose up to 3% of NDCG.
MOST_SWEPT_SHARE, TRIAL_EPOCHS = 0.7, 3
# Below this ``share`` the penalty holds little back, and a fit may rank best long before it has
# converged: by 3% to 5% on sparse catalogues with distinct communities.
MOST_EARLY_SHARE = 0.55
# On such data a fresh fit scores at least this share of the best trial, which has had more sweeps.
# On other data it scores 3% to 20% less than that trial.
LEAST_SHORT_SCORE = 0.975
EARLY_TOL_FACTOR = 50  # Such a fit ends with the first sweep that gains less than so many ``tol``.
MOST_OF_TOP = 0.8  # No trial has more than this share of the penalty that kills every component.
# The best penalty falls, and the best ``power`` rises, about as this power of the number of clicks.
# The final fit has the held-out ones too. Allowing for that gains up to 1.4% of NDCG.
GROWTH = 0.75
# At a low ``level`` the first components fit much of every click, and leave less for the others to
# grow on: about level / (level + HALF_LEVEL) of it.
HALF_LEVEL = 8.0
# Where fewer of the cells are clicks, held-out scores are noisy, and other powers are usually best.
# But above this rank, a high ``power`` overfits in ways that a short trial does not show.
SPARSE, SPARSE_POWER, HIGH_RANK = 0.005, 0.5, 128
GRID = {
    "share": (0.21, 0.41, 0.66, 0.94, 1.23, 1.54, 1.9),
    "power": (0.0, 0.27, 0.5, 0.7, 0.9),
    "level": (0.9, 2.7, 8.0, 24.0, 72.0),
}
# Each walk's field and directions. Too high a share makes a low power look best, and too high a
# power a high share. So the share may fall before the power is chosen, but rises only afterwards.
WALKS = ("share", (-1,)), ("power", (-1, 1)), ("share", (1, -1)), ("level", (-1, 1))


class Candidate(NamedTuple):
    """Settings on scales that are much the same for all data.

    Attributes:
        level: The weight of all the cells together, over the number of clicks.
        share: The penalty, over about the least that would leave a component idle.
        power: The columns' power of popularity.
        row_power: The rows'. It moves NDCG by about 1%, which is too little to search for.
    """

    level: float = 24.0
    share: float = 0.66
    power: float = 0.27
    row_power: float = 0.75


@dataclass(frozen=True)
class FixedSettings:
    """The settings that the user fixed. None is for the search to find."""

    missing_weight: float | None
    penalty: float | None
    popularity: tuple[float, float] | None

    def cell_weights(self, point: Candidate, term: ImplicitTerm) -> CellWeights:
        unit = term.make_cell_weights(1.0, self.popularity or (point.row_power, point.power))
        return replace(unit, missing_weight=self.missing_weight or point.level / _level(unit, term))

    def first_guess(self, term: ImplicitTerm, run: Run) -> tuple[Candidate, Spectrum]:
        """With the spectrum that gives a ``share`` its meaning."""
        guess = Candidate()
        if term.n_terms < SPARSE * math.prod(term.layout.shape):
            power = guess.power if term.lanes.rank > HIGH_RANK else SPARSE_POWER
            guess = guess._replace(power=power, row_power=SPARSE_POWER)
        spectrum = Spectrum.of(term, self.cell_weights(guess, term), run.rng)
        # A fixed penalty weighs more at a higher level, and no trial revives what has died.
        while self.penalty and (lower := _neighbour(guess, "level", -1)):
            if self.penalty <= guess.share * self.penalty_unit(guess, term, spectrum):
                break
            guess = lower
        return guess, spectrum

    def penalty_unit(self, point: Candidate, term: ImplicitTerm, spectrum: Any) -> float:
        cell_weights = self.cell_weights(point, term)
        level = _level(cell_weights, term)
        return float(spectrum.edge(cell_weights) * level / (level + HALF_LEVEL))

    def settings(self, point: Candidate, term: ImplicitTerm, spectrum: Any) -> Settings:
        cell_weights, penalty = self.cell_weights(point, term), self.penalty
        if penalty is None:
            penalty = point.share * self.penalty_unit(point, term, spectrum)
        return Settings(cell_weights.missing_weight, penalty, cell_weights.popularity)

    def free(self) -> list[str]:
        """The fields of a ``Candidate`` that are to be found."""
        values = {"share": self.penalty, "power": self.popularity, "level": self.missing_weight}
        return [name for name, value in values.items() if value is None]


def _level(cell_weights: CellWeights, term: ImplicitTerm) -> float:
    sides = enumerate(term.layout.kept)
    rows, cols = (term.layout.sum(cell_weights.weights(side)[kept]) for side, kept in sides)
    return float(cell_weights.missing_weight * rows * cols / term.n_terms)


class ClickStepper(HamsiStepper):
    """It ends a fit during the sweeps, if the search found that further epochs rank worse."""

    problem: ImplicitProblem

    def has_converged(self) -> bool:
        swept, tol = self.problem.swept, EARLY_TOL_FACTOR * self.run.tol
        may_stop = self.problem.stops_early and len(swept[1:]) > FRESH_SWEEPS
        if may_stop and abs(swept[-2] - swept[-1]) < tol * swept[-1]:
            return True
        return super().has_converged()


def choose_settings(
    problem: ImplicitProblem,
    fixed: FixedSettings,
    run: Run,
    x: np.ndarray,
    validation: Observed | None,
) -> None:
    """Give the problem its settings, and ``x`` a first point."""
    term = problem.term
    trial_data = _trial_data(term, validation, run) if fixed.free() else None
    if trial_data is None:
        guess, spectrum = fixed.first_guess(term, run) if fixed.free() else (Candidate(), None)
        problem.apply(fixed.settings(guess, term, spectrum))
        _write_random(problem, x, run.rng)
        return
    search = Search(*trial_data, fixed, run)
    point = search.find()
    x[:], problem.stops_early = search.x, search.is_better_short(point)
    if problem.stops_early:
        _write_random(problem, x, run.rng)
    # The point carries over to all the clicks, but the spectrum is the trials' own.
    growth = (search.problem.n_terms / term.n_terms) ** GROWTH
    point = point._replace(share=growth * point.share, power=min(point.power / growth, 1.0))
    penalty = search.settings(point).penalty
    cell_weights = fixed.cell_weights(point, term)
    problem.apply(Settings(cell_weights.missing_weight, penalty, cell_weights.popularity))


def _write_random(problem: ImplicitProblem, x: np.ndarray, rng: np.random.Generator) -> None:
    """Random columns. The singular vectors of sparse clicks lead to worse lists, by up to 2%."""
    rows, cols = problem.lanes.split(x)
    span = problem.lanes.free[1] / np.sqrt(problem.lanes.rank)
    problem.layout.fill_uniform(1, cols, -span / 2, span, int(rng.integers(2**63)))
    rows.fill(0)


def _trial_data(
    term: ImplicitTerm, validation: Observed | None, run: Run
) -> tuple[ImplicitTerm, RankingEstimator] | None:
    """What the trials are fitted to and judged by. None if there are too few clicks."""
    clicks = term.clicks
    if validation is not None:
        rows, cols = new_clicks(validation, term)
        places = _clicks_of_some_rows(clicks, rows, JUDGED_CLICKS, run.rng)
        if clicks.total(np.count_nonzero(cols[places] >= 0)) >= MIN_HELD:
            return term, RankingEstimator(term, rows[places], cols[places])

    places = _clicks_of_some_rows(
        clicks, clicks.indices[0], JUDGED_CLICKS / HELD_SHARE, run.rng, least=2
    )
    places = places[clicks.draw(run.rng.random, len(places)) < HELD_SHARE]
    for axis, (index, counts) in enumerate(zip(clicks.indices, term.counts, strict=True)):
        taken = clicks.total_by_id(axis, np.bincount(index[places], minlength=len(counts)))
        places = places[(taken < counts)[index[places]]]  # No row or column loses its last click.
    if clicks.total(len(places)) < MIN_HELD:
        return None
    stays = np.ones(len(clicks.values), bool)
    stays[places] = False
    term = ImplicitTerm(clicks.take(stays), term.lanes, run)
    return term, RankingEstimator(term, *(index[places] for index in clicks.indices))


def _clicks_of_some_rows(
    clicks: Observed, rows: np.ndarray, size: float, rng: np.random.Generator, least: int = 1
) -> np.ndarray:
    """About ``size`` places in ``rows``: those of a sample of rows with ``least`` or more."""
    able = np.flatnonzero(np.bincount(rows) >= least)
    n_rows = int(np.clip(size * clicks.total(len(able)) / clicks.total(len(rows)), *JUDGED_ROWS))
    judged = np.zeros(clicks.shape[0], bool)
    judged[able[clicks.sample(len(able), n_rows, rng)]] = True
    return np.flatnonzero(judged[rows])


class Search:
    """Coordinate search along the lines of the grid.

    Attributes:
        best: The best point of the grid so far.
        x: Where its trial ended.
        start: Where the trials begin.
        scores: For each point tried from ``start``, the score of every judged row.
    """

    def __init__(
        self, term: ImplicitTerm, judge: RankingEstimator, fixed: FixedSettings, run: Run
    ) -> None:
        self.problem, self.judge, self.fixed, self.run = ImplicitProblem(term), judge, fixed, run
        self.best, self.spectrum = fixed.first_guess(term, run)
        self.problem.apply(self.settings(self.best))
        self.stepper, self.sweeps = HamsiStepper(self.problem, run), Sweeps(self.problem)
        self.x, self.start = self.fit_afresh(self.best).copy(), np.empty_like(self.stepper.x)
        self.scores: dict[Candidate, np.ndarray] = {}

    def settings(self, point: Candidate) -> Settings:
        return self.fixed.settings(point, self.problem.term, self.spectrum)

    def share_of(self, point: Candidate) -> float:
        if self.fixed.penalty is None:
            return point.share
        return self.fixed.penalty / self.fixed.penalty_unit(point, self.problem.term, self.spectrum)

    def fit_afresh(self, point: Candidate) -> np.ndarray:
        x = self.stepper.x
        self.problem.apply(self.settings(point))
        _write_random(self.problem, x, self.run.rng)
        self.sweeps.improve(x, 0)
        for _ in range(FRESH_SWEEPS):
            self.sweeps.run(x)
        return x

    def attempt(self, point: Candidate) -> None:
        stepper = self.stepper
        self.problem.apply(self.settings(point))
        stepper.x[:] = self.start
        if self.share_of(point) <= MOST_SWEPT_SHARE:
            self.sweeps.run(stepper.x)
        else:
            stepper.restart()
            for epoch in range(TRIAL_EPOCHS):
                stepper.run_epoch(epoch + 1)
        self.scores[point] = self.judge.scores(stepper.x)
        gains = self.scores[point] - self.scores[self.best]
        if point == self.best or gains.mean() > _standard_error(gains):
            self.best, self.x[:] = point, stepper.x

    def find(self) -> Candidate:
        """The best settings, which may lie between the points of the grid."""
        peaks, centre = {}, None
        for name, directions in WALKS:
            if name not in self.fixed.free() or self.run.is_too_late_to_search():
                continue
            if self.best != centre:  # A short trial cannot judge a point far from its start.
                centre, self.start[:], self.scores = self.best, self.x, {}
                self.attempt(centre)
            for direction in directions:
                if self.best == centre:
                    self.walk(name, direction)
            peaks[name] = self.peak(name)
        return self.best._replace(**peaks)

    def walk(self, name: str, direction: int) -> None:
        """Go on along a line of the grid for as long as the score rises."""
        # A short trial ranks well even where every component is dying, but the fit would not.
        last, most = self.best, min(GRID["share"][-1], MOST_OF_TOP * self.spectrum.spread())
        while (point := _neighbour(last, name, direction)) and not self.run.is_too_late_to_search():
            if self.share_of(point) > most:
                break
            if point not in self.scores:
                self.attempt(point)
            if self.scores[point].mean() <= self.scores[last].mean():
                break
            last = point

    def peak(self, name: str) -> float:
        """The top of the parabola through the best point and its neighbours, damped for noise."""
        grid, value = GRID[name], getattr(self.best, name)
        low, high = (self.scores.get(_neighbour(self.best, name, step)) for step in (-1, 1))
        if low is None or high is None:
            return float(value)
        bend = 2 * self.scores[self.best] - low - high
        shift = (high - low).mean() / 2 / (max(bend.mean(), 0) + 2 * _standard_error(bend))
        return float(
            np.interp(grid.index(value) + np.clip(shift, -0.5, 0.5), range(len(grid)), grid)
        )

    def is_better_short(self, point: Candidate) -> bool:
        """Whether a fit of only a few sweeps would rank better than one that has converged."""
        if point.share > MOST_EARLY_SHARE or self.run.is_too_late_to_search():
            return False
        short = self.judge.scores(self.fit_afresh(point))
        return bool(short.mean() > LEAST_SHORT_SCORE * self.scores[self.best].mean())


def _neighbour(point: Candidate, name: str, step: int) -> Any:
    """The next point along a line of the grid, or None at its end."""
    place = GRID[name].index(getattr(point, name)) + step
    return point._replace(**{name: GRID[name][place]}) if 0 <= place < len(GRID[name]) else None


def _standard_error(numbers: np.ndarray) -> float:
    return float(numbers.std() / np.sqrt(len(numbers))) or 1.0

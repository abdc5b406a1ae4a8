"""The epoch loop and the default method, on sums that have nothing to do with matrices."""

import dataclasses
import time
from itertools import islice, pairwise

import numpy as np
import pytest
from fit_samples import SOLVERS
from numpy.testing import assert_allclose, assert_array_equal

import hamsi_cy as hamsi
from hamsi_cy._optim import (
    Bounds,
    Evaluation,
    HamsiStepper,
    Preconditioner,
    Problem,
    Run,
    make_stepper,
    solve,
)
from hamsi_cy._optim.stepper import subset_orders

each_solver = pytest.mark.parametrize("solver", [kind() for kind in SOLVERS], ids=type)


def at(objective):
    return Evaluation(objective, abs(objective))


class LeastSquares(Problem):
    """Half of |A x - b|^2, with its rows dealt to the subsets. It notes each gradient."""

    size, dtype, n_terms = 6, np.dtype("float64"), 60

    def __init__(self, n_subsets=3, scale=1.0):
        rng = np.random.default_rng(0)
        self.a = scale * rng.normal(size=(self.n_terms, self.size))
        self.b = self.a @ rng.normal(size=self.size) + rng.normal(size=self.n_terms)
        self.n_subsets, self.start = n_subsets, np.full(self.size, 2.0)
        self.asked, self.measured = [], []

    @property
    def minimum(self):
        return np.linalg.lstsq(self.a, self.b, rcond=None)[0]

    def write_start(self, x):
        x[:] = self.start

    def slope(self, x, subset):
        some = slice(None) if subset is None else slice(subset, None, self.n_subsets)
        return (self.a[some] @ x - self.b[some]) @ self.a[some]

    def gradient(self, x, out, subset):
        out[:] = self.slope(x, subset)
        self.asked.append((subset, x.copy()))

    def evaluate(self, x, out=None, subset=None):
        if out is not None:
            self.gradient(x, out, subset)
        return at(float(np.sum((self.a @ x - self.b) ** 2)) / 2)

    def measure(self, x, evaluation):
        self.measured.append(x.copy())
        return super().measure(x, evaluation)


class Rosenbrock(Problem):
    size, dtype, n_terms, n_subsets = 2, np.dtype("float64"), 1, 1

    def write_start(self, x):
        x[:] = -1.2, 1

    def gradient(self, x, out, subset):
        bend = x[1] - x[0] ** 2
        out[:] = 2 * (x[0] - 1) - 400 * x[0] * bend, 200 * bend

    def evaluate(self, x, out=None, subset=None):
        self.gradient(x, out, subset)
        return at((x[0] - 1) ** 2 + 100 * (x[1] - x[0] ** 2) ** 2)


class Unmerged(HamsiStepper):
    def has_stalled(self, fall, undone):
        return False


class Unguarded(Unmerged):
    def is_safe(self, reached):
        return True


def run(problem, solver=None, stepper=make_stepper, judge=None, **changes):
    rules = {"max_epochs": 500, "tol": 0, "n_threads": 1} | changes
    settings = Run(solver=solver or hamsi.Hamsi(), rng=np.random.default_rng(0), **rules)
    return solve(stepper(problem, settings), problem.write_start, judge)


def objectives(problem, outcome):
    return [problem.evaluate(problem.start).objective, *(e.objective for e in outcome.history)]


def test_the_cycle_starts_one_subset_later_each_epoch():
    orders = subset_orders("det", 3, np.random.default_rng(0))
    assert list(islice(orders, 4)) == [[1, 2, 0], [2, 0, 1], [0, 1, 2], [1, 2, 0]]


def test_the_random_schedule_is_a_seeded_shuffle():
    first, again, other = (
        list(islice(subset_orders("stoc", 3, np.random.default_rng(seed)), 60))
        for seed in (0, 0, 1)
    )
    assert first == again != other
    assert all(sorted(order) == [0, 1, 2] for order in first)
    assert len(set(map(tuple, first))) == 6


@pytest.mark.parametrize("schedule", ["det", "stoc"])
@pytest.mark.parametrize("kind", SOLVERS)
def test_an_epoch_follows_the_schedule_and_hamsi_repeats_its_first_subset(kind, schedule):
    problem = LeastSquares(4, scale=0.1)
    stepper = Unguarded if kind is hamsi.Hamsi else make_stepper
    run(problem, kind(schedule=schedule), stepper, max_epochs=5)
    expected = []
    for order in islice(subset_orders(schedule, 4, np.random.default_rng(0)), 5):
        expected += order if kind is hamsi.MiniBatchGD else [*order, order[0]]
    assert [subset for subset, _ in problem.asked][: len(expected)] == expected


def test_steps_over_subsets_shrink_by_beta_but_never_grow():
    def first_step(**settings):
        problem = LeastSquares()
        run(problem, hamsi.Hamsi(**settings), max_epochs=1)
        return problem.asked[1][1] - problem.start

    whole = first_step(eta=1)
    assert_allclose(first_step(eta=100, gamma=0.5), whole / 10)
    assert_allclose(first_step(eta=100, gamma=1), whole / 100)
    assert_allclose(first_step(eta=0.01), whole)


@pytest.mark.parametrize("n_subsets", [1, 2, 5])
@pytest.mark.parametrize("schedule", ["det", "stoc"])
@pytest.mark.parametrize("scale", [1e-3, 0.1, 1, 1e3])
def test_subsets_are_merged_and_the_minimum_is_reached(n_subsets, schedule, scale):
    problem = LeastSquares(n_subsets, scale)
    outcome = run(problem, hamsi.Hamsi(schedule=schedule), tol=1e-14)
    assert outcome.stop_reason == "tol"
    assert_allclose(outcome.x, problem.minimum, rtol=1e-4)
    counts = [record.n_subsets for record in outcome.history]
    assert counts == sorted(counts, reverse=True) and (counts[0], counts[-1]) == (n_subsets, 1)
    assert all(after <= before for before, after in pairwise(objectives(problem, outcome)))


def test_without_merging_the_subsets_stall_in_their_noise():
    merged, apart = (run(LeastSquares(), None, s, max_epochs=40) for s in (make_stepper, Unmerged))
    assert apart.history[-1].n_subsets == 3
    assert apart.history[-1].objective > merged.history[-1].objective * (1 + 1e-9)


@pytest.mark.parametrize("n_subsets", [1, 3])
def test_a_start_where_every_gradient_is_zero_ends_by_itself(n_subsets):
    problem = LeastSquares(n_subsets)
    problem.start[:] = problem.b[:] = 0
    outcome = run(problem, tol=1e-6)
    assert outcome.stop_reason == "tol" and not outcome.x.any()


def test_the_safeguard_undoes_an_epoch_that_rises():
    wild, guarded = LeastSquares(scale=100), LeastSquares(scale=100)
    first, reached = objectives(wild, run(wild, stepper=Unguarded, max_epochs=1))
    assert reached > first
    assert_array_equal(run(guarded, max_epochs=1).x, guarded.start)


@pytest.mark.parametrize("n_subsets", [1, 3])
@pytest.mark.parametrize("beyond", [np.nan, np.inf])
def test_a_step_to_where_the_objective_is_not_finite_is_taken_back(n_subsets, beyond):
    class Fenced(LeastSquares):
        def evaluate(self, x, out=None, subset=None):
            inside = super().evaluate(x, out, subset)
            return inside if np.abs(x).max() < 3 else at(beyond)

    problem = Fenced(n_subsets, scale=10)
    assert_allclose(run(problem, tol=1e-14).x, problem.minimum, rtol=1e-5)
    assert any(np.abs(x).max() >= 3 for _, x in problem.asked)

    problem.start[:] = 4
    with pytest.raises(ValueError, match="starting point"):
        run(problem)


def test_a_curved_valley():
    assert_allclose(run(Rosenbrock(), tol=1e-14).x, [1, 1], atol=1e-6)


def test_a_preconditioner_is_used():
    class Stretched(LeastSquares):
        def preconditioner(self, x, merged):
            diagonal = np.sum(self.a**2, axis=0)
            return Preconditioner(np.array([0, self.size]), diagonal, np.zeros((1, 1)))

    problem = Stretched(1)
    problem.a *= np.logspace(-3, 3, problem.size)
    assert_allclose(run(problem, max_epochs=30).x, problem.minimum, rtol=1e-3)
    problem.preconditioner = lambda x, merged: None
    plain = run(problem, max_epochs=30)
    assert not np.allclose(plain.x, problem.minimum, rtol=0.1)


@pytest.mark.parametrize("n_subsets", [1, 3])
def test_bounds_hold_throughout_and_the_optimality_conditions_at_the_end(n_subsets):
    problem = LeastSquares(n_subsets)
    problem.bounds = Bounds(np.zeros(1), np.full(1, np.inf))
    x = run(problem, tol=1e-14).x
    assert all(point.min() >= 0 for _, point in problem.asked)
    assert 0 < np.count_nonzero(x) < problem.size
    assert_allclose(np.minimum(x, problem.slope(x, None)), 0, atol=1e-4)


@each_solver
def test_each_rule_stops_the_fit_and_is_named(solver):
    def ending(**rules):
        outcome = run(LeastSquares(scale=0.2), solver, **rules)
        return outcome.stop_reason, len(outcome.history)

    assert ending(max_epochs=150) == ("max_epochs", 150)
    assert ending(max_time=1e-9) == ("max_time", 1)
    assert ending(max_time=1e9, max_epochs=2) == ("max_epochs", 2)
    assert ending(callback=lambda record: record.epoch == 4) == ("callback", 4)
    reachable = 1e-9 if isinstance(solver, hamsi.Hamsi) else 0.005
    (loose, early), (tight, late) = ending(tol=0.5), ending(tol=reachable)
    assert loose == tight == "tol" and early < late


@each_solver
def test_the_callback_sees_each_record_of_the_history(solver):
    seen = []
    outcome = run(LeastSquares(scale=0.2), solver, max_epochs=5, callback=seen.append)
    assert tuple(seen) == outcome.history
    assert [record.epoch for record in seen] == [1, 2, 3, 4, 5]


@each_solver
@pytest.mark.parametrize(("max_epochs", "reason"), [(500, "validation"), (5, "max_epochs")])
def test_validation_returns_the_best_epoch(solver, max_epochs, reason):
    def judge(x):
        merit = {0: 2, 1: 1, 2: 4}.get(len(problem.measured), 3)
        return {"validation_rmse": merit}, merit

    problem = LeastSquares(1, scale=0.2)
    outcome = run(problem, solver, judge=judge, max_epochs=max_epochs)
    assert outcome.stop_reason == reason
    assert_array_equal(outcome.x, problem.measured[2])
    assert not np.array_equal(outcome.x, problem.measured[-1])


@pytest.mark.parametrize("max_epochs", [1, 2, 5])
def test_a_start_that_learns_counts_its_epochs_and_is_resumed_only_for_another(max_epochs):
    class Learning(LeastSquares):
        resumed = False

        def write_start(self, x):
            for x[:] in (self.start, self.start / 2):
                yield self.evaluate(x)
            self.resumed = True

    problem = Learning(1)
    history = run(problem, max_epochs=max_epochs).history
    assert [record.epoch for record in history] == list(range(1, max_epochs + 1))
    assert history[0].objective == problem.evaluate(problem.start).objective
    assert problem.resumed == bool(problem.asked) == (max_epochs > 2)


def test_an_interrupt_within_an_epoch_keeps_the_last_whole_one():
    class Interrupted(LeastSquares):
        def gradient(self, x, out, subset):
            if len(self.measured) == 2:
                raise KeyboardInterrupt
            super().gradient(x, out, subset)

    problem = Interrupted(scale=0.1)
    outcome = run(problem)
    assert (outcome.stop_reason, len(outcome.history)) == ("interrupted", 2)
    assert_array_equal(outcome.x, problem.measured[-1])


@each_solver
def test_each_phase_is_charged_its_own_time_in_each_epoch(solver, monkeypatch):
    class Clocked(LeastSquares):
        """Its clock ticks once a reading, and leaps for a gradient and for a revision."""

        now = 0

        def read_clock(self):
            self.now += 1
            return self.now

        def gradient(self, x, out, subset):
            self.now += 10**6
            super().gradient(x, out, subset)

        def revise(self, x, g, subset, evaluation):
            self.now += 10**3
            return evaluation

    problem, counts = Clocked(scale=0.1), []
    monkeypatch.setattr(time, "perf_counter", problem.read_clock)
    outcome = run(
        problem, solver, max_epochs=4, callback=lambda _: counts.append(len(problem.asked))
    )
    for (before, record), n_gradients in zip(
        pairwise(outcome.history), np.diff(counts), strict=True
    ):
        assert record.gradient_seconds // 10**6 == n_gradients > 0
        assert record.curvature_seconds // 10**3 == 1
        assert 0 < record.update_seconds < 10**3
        phases = record.gradient_seconds + record.update_seconds + record.curvature_seconds
        assert 0 < record.seconds - before.seconds - phases < 10**3


@pytest.mark.parametrize("kind", SOLVERS)
@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("scheme", "strata_b"),
        ("schedule", "random"),
        ("n_subsets", 0),
        ("n_subsets", 2.5),
        ("eta", 0),
        ("eta", np.nan),
        ("gamma", -0.5),
        ("gamma", 1.5),
    ],
)
def test_bad_settings_are_refused_by_name(kind, name, value):
    with pytest.raises(ValueError, match=name):
        kind(**{name: value})


def test_settings_are_frozen_and_the_classic_method_needs_a_pair():
    with pytest.raises(dataclasses.FrozenInstanceError):
        hamsi.Hamsi().memory = 3
    with pytest.raises(ValueError, match="memory"):
        hamsi.ClassicHamsi(memory=0)

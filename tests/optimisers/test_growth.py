"""The search for a tensor's components, and how they get into the model."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from fit_samples import random_point
from numpy.testing import assert_allclose, assert_array_equal
from tensor_samples import low_rank, products

import hamsi_cy as hamsi
from hamsi_cy._fit.tensor_growth import MAX_FAILURES, MAX_WAIT, MIN_WAIT

SHAPE = (20, 15, 10)
SAMPLE = low_rank(SHAPE, 2, noise=0.05)
NOISE = SAMPLE.cells, np.random.default_rng(1).normal(size=len(SAMPLE.values))
NOTHING = np.zeros(0, bool)


def growth_of(data, rank, **options):
    """The search that ``factorize_tensor`` would run between its epochs."""
    stop = mock.patch("hamsi_cy._fit.pipeline.solve", side_effect=InterruptedError)
    with stop as solve, pytest.raises(InterruptedError):
        hamsi.factorize_tensor(data, rank, dtype="float64", **options)
    return solve.call_args.args[0].search


def point_with(problem, factors=(), components=()):
    """Its first lanes hold these components of ``factors``, and the others are idle."""
    x = np.zeros(problem.size)
    for lane, component in enumerate(components):
        for rows, factor in zip(problem.lanes.split(x), factors, strict=True):
            rows[:, lane] = factor[:, component] / problem.layout.factor_unit
    return x


def columns(problem, x):
    return x.reshape(-1, problem.width)[:, : problem.lanes.rank]


def values_of(problem, column):
    """A rank-one tensor on the sample's cells."""
    return products([column[side, None] for side in problem.lanes.sides], SAMPLE.cells)


def likeness(problem, column, component):
    planted = np.concatenate([factor[:, component] for factor in SAMPLE.factors])
    found, truth = values_of(problem, column), values_of(problem, planted)
    return found @ truth / np.linalg.norm(found) / np.linalg.norm(truth)


def stall(growth, x, epochs=MIN_WAIT):
    """The gains of the search over some epochs in which the solver gets nowhere."""
    return [growth.improve(x, growth.problem.evaluate(x)) for _ in range(epochs)]


def made_up(growth, overlaps, cosine=0.0, credible=True):
    """Candidates of norm 1, of which the first two have this cosine. Number i is all i + 1."""
    found, n = growth.search(point_with(growth.problem), NOTHING), len(overlaps)
    rows, gram = np.tile(np.arange(1.0, n + 1), (sum(SHAPE), 1)), np.eye(n)
    gram[0, 1] = gram[1, 0] = cosine
    overlaps, credible = np.array(overlaps, float), np.broadcast_to(credible, n)
    return replace(found, rows=rows, overlaps=overlaps, gram=gram, credible=credible)


def inserted(growth, found, strengths, runner_up=0.0):
    """What each lane then adds to a cell: a candidate's weight times the cube of its number."""
    x = point_with(growth.problem)
    changed = growth.insert(x, found, np.array(strengths, float), runner_up)
    assert changed == x.any()
    return columns(growth.problem, x)[growth.lanes.starts[:-1]].prod(axis=0)


def test_begin_fills_an_empty_point():
    growth = growth_of(SAMPLE.data, 2)
    problem, x = growth.problem, point_with(growth.problem)
    empty = problem.evaluate(x).misfit.deviance
    growth.begin(x)
    assert problem.evaluate(x).misfit.deviance < 0.5 * empty


def test_begin_leaves_another_point_alone():
    growth = growth_of(SAMPLE.data, 2)
    x = point_with(growth.problem, SAMPLE.factors, [0])
    growth.begin(x)
    assert_array_equal(x, point_with(growth.problem, SAMPLE.factors, [0]))


@pytest.mark.parametrize("known", [0, 1])
def test_a_search_finds_the_missing_component(known):
    growth = growth_of(SAMPLE.data, 2)
    x = point_with(growth.problem, SAMPLE.factors, [known])
    found = growth.search(x, np.array([True, False]))
    best = np.argmax(found.overlaps**2 / found.gram.diagonal())
    assert found.credible[best]
    assert abs(likeness(growth.problem, found.rows[:, best], 1 - known)) > 0.8


def test_candidates_know_their_norms_and_their_overlaps_with_the_errors():
    growth = growth_of(SAMPLE.data, 2)
    problem, x = growth.problem, point_with(growth.problem, SAMPLE.factors, [0])
    errors = SAMPLE.values / problem.layout.units.scale - values_of(problem, x[:: problem.width])
    found = growth.search(x, np.array([True, False]))
    values = np.array([values_of(problem, column) for column in found.rows.T])
    assert_allclose(found.overlaps, values @ errors)
    assert_allclose(found.gram.diagonal(), np.square(values).sum(axis=1))


@pytest.mark.parametrize("penalty", [0.01, "auto"])
def test_improve_adds_the_missing_component_and_returns_its_gain(penalty):
    growth = growth_of(SAMPLE.data, 2, penalty=penalty)
    problem, x = growth.problem, point_with(growth.problem, SAMPLE.factors, [0])
    before, kept = problem.evaluate(x), columns(problem, x)[:, 0].copy()
    gains, after = stall(growth, x), problem.evaluate(x)
    assert_array_equal(columns(problem, x)[:, 0], kept)
    assert likeness(problem, columns(problem, x)[:, 1], 1) > 0.8
    # An estimated penalty changes with the point, so only the errors can be compared.
    in_errors = (before.misfit.deviance - after.misfit.deviance) / 2
    expected = in_errors if penalty == "auto" else before.objective - after.objective
    assert gains == [0] * (MIN_WAIT - 1) + [pytest.approx(expected)]


def test_a_component_that_costs_more_than_it_gains_stays_out():
    growth = growth_of(SAMPLE.data, 2, penalty=100)
    x = point_with(growth.problem, SAMPLE.factors, [0])
    assert not any(stall(growth, x))
    assert_array_equal(x, point_with(growth.problem, SAMPLE.factors, [0]))


def test_the_best_candidates_replace_the_weakest_lanes_but_no_stronger_one():
    growth = growth_of(SAMPLE.data, 4)
    lanes = inserted(growth, made_up(growth, [8, -10, 7, 6]), [2, 70, 1, 60])
    assert_allclose(lanes, [8, 0, -10 * 2**3, 0])


def test_a_runner_up_must_gain_a_share_of_what_the_best_does():
    growth = growth_of(SAMPLE.data, 3)
    lanes = inserted(growth, made_up(growth, [10, 6, 5]), [0, 0, 0], runner_up=0.3)
    assert_allclose(lanes, [10, 6 * 2**3, 0])


@pytest.mark.parametrize(("cosine", "second"), [(0.2, 9 - 0.2 * 10), (0.8, 0), (-0.8, 0)])
def test_a_second_candidate_gets_what_the_first_leaves_unless_they_are_alike(cosine, second):
    growth = growth_of(SAMPLE.data, 2)
    lanes = inserted(growth, made_up(growth, [10, 9], cosine), [0, 0])
    assert_allclose(lanes, [10, second * 2**3])


def test_a_credible_candidate_goes_before_a_better_one_that_is_not():
    growth = growth_of(SAMPLE.data, 2, penalty=0)
    lanes = inserted(growth, made_up(growth, [10, 5], credible=[False, True]), [0, 0])
    assert_allclose(lanes, [5 * 2**3, 0])


def test_noise_is_not_credible():
    growth = growth_of(NOISE, 2)
    assert not growth.search(point_with(growth.problem), NOTHING).credible.any()


@pytest.mark.parametrize(("penalty", "grows"), [("auto", False), (0, True)])
def test_only_a_fixed_penalty_lets_in_a_fit_to_noise(penalty, grows):
    growth = growth_of(SAMPLE.data, 3, penalty=penalty)
    assert any(stall(growth, point_with(growth.problem, SAMPLE.factors, [0, 1]))) == grows


def test_searching_ends_after_failures():
    growth = growth_of(SAMPLE.data, 3)
    x = point_with(growth.problem, SAMPLE.factors, [0, 1])
    with mock.patch.object(growth, "search", wraps=growth.search) as search:
        stall(growth, x, 10 * MAX_WAIT)
    assert search.call_count == MAX_FAILURES


def test_an_exact_fit_is_not_searched():
    sample = low_rank(SHAPE, 2, noise=0)
    growth = growth_of(sample.data, 3, penalty=0)
    stall(growth, point_with(growth.problem, sample.factors, [0, 1]), MAX_WAIT)
    assert growth.problem.passes == 0


def test_non_negative_candidates_stay_non_negative():
    growth = growth_of(low_rank(SHAPE, 3, draw="with zeros", noise=0).data, 3, nonnegative=True)
    found = growth.search(0.5 * np.abs(random_point(growth.problem)), np.ones(3, bool))
    assert found.rows.any() and found.rows.min() >= 0


def test_a_non_negative_model_takes_no_candidate_with_a_negative_weight():
    growth = growth_of((SAMPLE.cells, np.abs(SAMPLE.values)), 2, nonnegative=True)
    assert_allclose(inserted(growth, made_up(growth, [-10, 5]), [0, 0]), [5 * 2**3, 0])

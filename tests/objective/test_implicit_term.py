"""The objective of clicks, against NumPy and finite differences."""

import click_samples
import numpy as np
import pytest
from fit_samples import problem_of, random_point
from numpy.testing import assert_allclose

import hamsi_cy as hamsi
from hamsi_cy._fit.als import Sweeps
from hamsi_cy._objective import Settings

pytestmark = [
    pytest.mark.parametrize("counted", [False, True]),
    pytest.mark.parametrize("popularity", [(0, 0), (0.5, 0.3)]),
]


def clicks_problem(counted, popularity):
    table = click_samples.amounts(counted=counted)
    problem = problem_of(table, 3, hamsi.factorize_implicit, dtype="float64")
    problem.apply(Settings(0.3, 0.02, popularity))
    return table, problem


def test_the_objective_is_the_loss_over_twice_the_mean_confidence(counted, popularity):
    table, problem = clicks_problem(counted, popularity)
    x, factors = random_point(problem), [np.zeros((size, 3)) for size in table.shape]
    for own, rows, kept in zip(factors, problem.lanes.split(x), problem.layout.kept, strict=True):
        own[kept] = rows[:, :3]
    settings = {"missing_weight": 0.3, "penalty": 0.02, "popularity": popularity}
    unit = click_samples.loss_parts(table, **settings)[0][table > 0].mean()
    expected = click_samples.loss(table, *factors, **settings) / (2 * unit)
    assert problem.evaluate(x).objective == pytest.approx(expected)


def test_the_gradient_matches_finite_differences(counted, popularity):
    problem = clicks_problem(counted, popularity)[1]
    x, found = random_point(problem), np.full(problem.size, np.nan)
    problem.evaluate(x, found)
    expected = np.zeros(problem.size)
    for i in np.flatnonzero(np.repeat(problem.lanes.free, problem.lanes.shape, axis=0)):
        step = 1e-4 * (np.arange(problem.size) == i)
        rise = problem.evaluate(x + step).objective - problem.evaluate(x - step).objective
        expected[i] = rise / 2e-4
    assert_allclose(found, expected, atol=1e-6)


def test_each_sweep_lowers_the_objective_and_reports_it(counted, popularity):
    problem = clicks_problem(counted, popularity)[1]
    x, sweeps = random_point(problem), Sweeps(problem)
    for _ in range(3):
        before = problem.evaluate(x).objective
        reported = sweeps.run(x)
        assert reported == pytest.approx(problem.evaluate(x).objective)
        assert reported < before

"""The objective of observed cells, against finite differences."""

import numpy as np
import pytest
from fit_samples import (
    SCHEMES,
    TALL,
    WIDE,
    assert_close,
    problem_of,
    random_point,
    scattered,
)
from numpy.testing import assert_allclose, assert_array_equal

import hamsi_cy as hamsi

pytestmark = pytest.mark.filterwarnings("ignore:.*repeat a cell")


@pytest.mark.parametrize("bias", [False, True])
@pytest.mark.parametrize("penalty", [0, "auto", hamsi.Penalty(per_entry=0.3, flat=2)])
@pytest.mark.parametrize("weighted", [False, True])
def test_the_gradient_matches_finite_differences(bias, penalty, weighted):
    data = scattered((6, 9), weighted, n=40)
    problem = problem_of(data, 3, bias=bias, penalty=penalty, dtype="float64")
    x, found = random_point(problem), np.full(problem.size, np.nan)
    problem.evaluate(x, found)

    expected = np.zeros(problem.size)  # constant and padding lanes must not move
    for i in np.flatnonzero(np.repeat(problem.lanes.free, problem.lanes.shape, axis=0)):
        step = 1e-4 * (np.arange(problem.size) == i)
        rise = problem.evaluate(x + step).objective - problem.evaluate(x - step).objective
        expected[i] = rise / 2e-4
    assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("weighted", [False, True])
def test_the_subsets_gradients_sum_to_the_whole(scheme, weighted):
    options = {"solver": hamsi.Hamsi(scheme=scheme, n_subsets=3), "dtype": "float64"}
    penalty = hamsi.Penalty(per_entry=0.3, flat=2)
    problem = problem_of(scattered(WIDE, weighted), 4, penalty=penalty, n_threads=1, **options)
    x, (whole, beside, *parts) = random_point(problem), np.full((5, problem.size), np.nan)
    objective = problem.evaluate(x, whole).objective
    for subset, part in enumerate(parts):
        problem.gradient(x, part, subset)
        assert part.any()
        assert problem.evaluate(x, beside, subset).objective == pytest.approx(objective)
        assert_array_equal(beside, part)
    assert_close(sum(parts), whole, "float64")


@pytest.mark.parametrize("subset", [None, 1])
def test_a_revised_penalty_mends_the_objective_and_the_gradient(subset):
    solver = hamsi.Hamsi(n_subsets=2)
    problem = problem_of(scattered(TALL, True), 3, solver=solver, dtype="float64")
    x, (mended, fresh) = random_point(problem), np.empty((2, problem.size))
    before = problem.evaluate(x, mended, subset)
    after = problem.revise(x, mended, subset, before)
    assert after.objective != before.objective
    assert after.objective == pytest.approx(problem.evaluate(x, fresh, subset).objective)
    assert_close(mended, fresh, "float64")

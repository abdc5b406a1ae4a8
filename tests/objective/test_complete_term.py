"""The objective of all cells, against finite differences."""

import numpy as np
import pytest
import scipy.sparse
from fit_samples import problem_of, random_point

import hamsi_cy as hamsi
from hamsi_cy._objective import Costs, Prior


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize("bias", [False, True])
def test_gradient_matches_finite_differences(form, bias):
    rng = np.random.default_rng(0)
    data, options = form(rng.poisson(1, (60, 40))), {"bias": bias, "dtype": "float64"}
    problem = problem_of(data, 3, missing="zero", penalty=hamsi.Penalty(), **options)
    lanes = problem.lanes
    problem.prior = Prior(problem.layout, Costs(*(rng.random((3, *lanes.free.shape)) * lanes.free)))
    x, (gradient, direction) = random_point(problem), np.empty((2, problem.size))
    for rows, free in zip(lanes.split(direction), lanes.free, strict=True):
        rows[:] = rng.normal(size=rows.shape) * free
    problem.gradient(x, gradient, 0)
    low, high = (problem.evaluate(x + step * direction).objective for step in (-1e-5, 1e-5))
    assert gradient @ direction == pytest.approx((high - low) / 2e-5, rel=1e-6)

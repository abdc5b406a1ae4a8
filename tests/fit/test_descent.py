"""The start by stochastic descent."""

import numpy as np
import pytest
from fit_samples import low_rank, problem_of

from hamsi_cy._fit.sgd import run_sgd


@pytest.mark.parametrize("bias", [False, True])
@pytest.mark.parametrize("penalty", [0, 0.05, "auto"])
def test_it_learns_reports_itself_truly_and_keeps_constant_lanes(bias, penalty):
    data = low_rank((80, 60), mean=3).triples
    problem = problem_of(data, 3, bias=bias, penalty=penalty, dtype="float64")
    x, lanes = np.full(problem.size, np.nan), problem.lanes
    reported = run_sgd(problem, np.random.default_rng(0), x)
    found = problem.evaluate(x)
    assert reported.misfit.deviance == pytest.approx(found.misfit.deviance)
    assert reported.objective == pytest.approx(found.objective)
    assert found.misfit.deviance < 0.7 * problem.n_terms
    for rows, free, ones in zip(lanes.split(x), lanes.free, lanes.ones, strict=True):
        assert (rows[:, ~free] == ones[~free]).all()

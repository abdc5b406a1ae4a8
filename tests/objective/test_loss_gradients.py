"""Whole objectives under each loss, against finite differences and NumPy."""

import numpy as np
import pytest
from fit_samples import assert_close, problem_of, random_point
from loss_samples import OPTIONS, assert_gradient_matches_differences, draw, each_loss

import hamsi_cy as hamsi
from hamsi_cy.estimators import NMF

PENALTIES = [0, "auto", hamsi.Penalty(per_entry=0.3, flat=2)]


def point(problem):
    x = random_point(problem)
    free = np.repeat(problem.lanes.free, problem.lanes.shape, axis=0).ravel()
    return np.where(free, 0.3 + np.abs(x) / 2 if problem.term.loss.positive else x / 2, x)


@each_loss
@pytest.mark.parametrize("bias", [False, True])
@pytest.mark.parametrize("penalty", PENALTIES)
def test_observed_cells(kind, bias, penalty):
    data = draw(kind, (9, 12), weighted=True).data
    problem = problem_of(data, 3, bias=bias, penalty=penalty, dtype="float64", **OPTIONS[kind])
    assert_gradient_matches_differences(problem, point(problem))


@each_loss
def test_tensors(kind):
    data = draw(kind, (5, 6, 7)).data
    problem = problem_of(data, 3, hamsi.factorize_tensor, dtype="float64", **OPTIONS[kind])
    assert_gradient_matches_differences(problem, point(problem))


@pytest.mark.parametrize("bias", [False, True])
@pytest.mark.parametrize("penalty", PENALTIES)
def test_all_cells_of_counts(bias, penalty):
    counts = draw("kl", (9, 12)).values
    counts[3], counts[:, 5] = 0, 0
    options = {"bias": bias, "penalty": penalty, "missing": "zero", "dtype": "float64"}
    problem = problem_of(counts, 3, **options, **OPTIONS["kl"])
    assert_gradient_matches_differences(problem, point(problem))


@pytest.mark.parametrize("beta", [0, 0.5, 1, 1.5, 3])
def test_the_estimator_with_its_penalties(beta):
    def fit(data, rank):
        NMF(rank, solver="mu", beta_loss=beta, tol=0, alpha_W=0.1, l1_ratio=0.4).fit(data)

    problem = problem_of(draw("kl", (9, 12)).values + (beta == 0), 3, fit)
    assert_gradient_matches_differences(problem, point(problem))


@each_loss
@pytest.mark.parametrize("subset", [None, 1])
def test_a_revised_prior_mends_the_objective_and_the_gradient(kind, subset):
    options = {"solver": hamsi.Hamsi(n_subsets=2), "dtype": "float64", **OPTIONS[kind]}
    problem = problem_of(draw(kind).data, 3, **options)
    x, (mended, fresh) = point(problem), np.empty((2, problem.size))
    before = problem.evaluate(x, mended, subset)
    after = problem.revise(x, mended, subset, before)
    assert after.objective != before.objective
    assert after.objective == pytest.approx(problem.evaluate(x, fresh, subset).objective)
    assert_close(mended, fresh, "float64")

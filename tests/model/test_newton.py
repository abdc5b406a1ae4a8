"""Folding in under the losses that need Newton's method, against SciPy's optimiser."""

import numpy as np
import pytest
from fit_samples import fit
from loss_samples import OPTIONS, draw, each_loss, plain_loss
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize
from sweeps import sweep

import hamsi_cy as hamsi


def plain_prior(model, cols, weights):
    """A row's means, and what its usual entry counts for in the cost per entry."""
    (own, other), n = model._sides, weights.sum()
    if own.mean_terms is None:
        return np.zeros(model.col_factors.shape[1] + 1), 1
    pattern = [] if other.places is None else weights @ other.places[cols] / n**0.5
    line = np.r_[np.log1p(n), pattern] - own.mean_centre
    line /= max(np.sum((line @ own.mean_gauge) ** 2), 1)
    variance = weights @ (1 / (other.counts[cols] + 25)) / n
    return np.r_[line, 1] @ own.mean_terms, variance / (other.usual_variance or variance)


def row_cost(model, cols, values, weights, z):
    costs, rank = model._objective, model.col_factors.shape[1]
    scores = (
        model.offset + model.col_bias[cols] + model.col_factors[cols] @ z[:rank] + z[rank:].sum()
    )
    count = weights @ (costs.count_terms[0] + costs.count_terms[1] * values)
    means, share = plain_prior(model, cols, weights)
    shape, size = costs.shape[: len(z)], len(z)
    prior = (
        count * share * costs.per_entry[:size] @ z**2 + costs.flat[:size] @ (z - means[:size]) ** 2
    ) / 2
    prior += costs.l1[:size] @ z - shape[shape > 0] @ np.log(z[shape > 0])
    return weights @ plain_loss(model._loss, scores, values)[0] + prior


def check_row(model, new, cols, values, weights):
    bias, rank = model._objective.bias, model.col_factors.shape[1]
    found = np.r_[new.row_factors[0], new.row_bias[: int(bias)]]
    lowest = [1e-12 if model._objective.nonnegative else None] * rank
    lowest += [1e-12 if model._loss.positive else None] * bias

    def cost(z):
        return row_cost(model, cols, values, weights, z)

    bounds, options = [(low, None) for low in lowest], {"ftol": 1e-15, "gtol": 1e-10}
    best = minimize(cost, np.full(len(found), 0.5), bounds=bounds, options=options)
    assert cost(found) <= best.fun + 1e-9 * abs(best.fun)
    assert_allclose(found, best.x, atol=2e-3)


@each_loss
@pytest.mark.parametrize("bias", [False, True])
@pytest.mark.parametrize("penalty", ["auto", 0.02])
@pytest.mark.parametrize("n_entries", sweep([2, 40, 450], quick=[40]))
def test_a_row_gets_its_minimum(kind, bias, penalty, n_entries):
    sample, rng = draw(kind, (41, 450)), np.random.default_rng(n_entries)
    model = fit(sample.data[1:], 3, bias=bias, penalty=penalty, dtype="float64", **OPTIONS[kind])
    cols, weights = rng.permutation(450)[:n_entries], rng.uniform(0.3, 3, n_entries)
    new = model.fold_in(hamsi.Entries([0] * n_entries, cols, sample.values[0, cols], weights))
    check_row(model, new, cols, sample.values[0, cols], weights)


@pytest.mark.parametrize("kind", ["huber", "logistic"])
def test_with_bounds(kind):
    values = np.abs(draw(kind).values)
    model = fit(values[1:], 3, nonnegative=True, dtype="float64", **OPTIONS[kind])
    check_row(model, model.fold_in(values[:1]), np.arange(50), values[0], np.ones(50))


@pytest.mark.parametrize("bias", [False, True])
@pytest.mark.parametrize("penalty", [0, 0.02])
def test_absent_counts_as_zeros(bias, penalty):
    counts, options = draw("kl").values, {"missing": "zero", "dtype": "float64", **OPTIONS["kl"]}
    model = fit(counts[1:], 2, 40, bias=bias, penalty=penalty, **options)
    cols = np.flatnonzero(counts[0])
    new = model.fold_in((0 * cols, cols, counts[0, cols]))
    check_row(model, new, np.arange(50), counts[0], np.ones(50))


@each_loss
def test_the_fitted_rows_come_back_whatever_their_company(kind):
    data = draw(kind).data
    model = fit(data, 2, epochs=300, dtype="float64", **OPTIONS[kind])
    new, cells = model.fold_in(data), np.indices(data.shape)
    assert new.loss == model.loss
    assert_allclose(new.predict(*cells), model.predict(*cells), rtol=0.01, atol=0.01)
    assert_array_equal(model.fold_in(data[7:8]).row_factors, new.row_factors[7:8])

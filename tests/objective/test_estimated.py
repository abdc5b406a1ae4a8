"""The estimated penalty, against the mean-field formulas and against planted variances."""

from unittest import mock

import numpy as np
import pytest
import tensor_samples
from fit_samples import fit, low_rank, problem_of, random_point
from numpy.testing import assert_allclose, assert_array_equal

import hamsi_cy as hamsi
from hamsi_cy._objective import Lanes, Misfit
from hamsi_cy._objective import estimated_prior as estimated
from hamsi_cy._objective import regression as binning

SHAPE = (200, 150)


@pytest.fixture(autouse=True)
def plain_ridge(monkeypatch):
    """The prior's mean and the care for small data have tests of their own."""
    monkeypatch.setattr(Lanes, "levelled", False)
    monkeypatch.setattr(estimated, "SMALL", 1)


def matrix_problem(**options):
    return problem_of(low_rank((60, 40)).triples, 3, dtype="float64", pattern=False, **options)


def tensor_problem():
    return problem_of(tensor_samples.low_rank().data, 3, hamsi.factorize_tensor, dtype="float64")


def learn(problem, x, noise, rounds=1):
    for _ in range(rounds):
        problem.prior.learn(Misfit(*[noise * problem.n_terms] * 3), problem.prior.squares(x))
    return problem.prior.costs


def settled_costs(sample, rank, **options):
    """The per-entry and the flat costs of a row's lanes after a fit, in the user's units."""
    objective = fit(
        sample.triples, rank, epochs=60, dtype="float64", pattern=False, **options
    )._objective
    return objective.per_entry, objective.flat


def mean_field(factors, counts, variances, flat, mean_error):
    """One update, row by row: the variances of each side in turn, and then the costs."""
    weights, variances = [count / count.sum() for count in counts], variances.copy()
    means = np.array([weight @ rows**2 for weight, rows in zip(weights, factors, strict=True)])
    first, second = means.prod(0), (means + variances).prod(0)
    idle = 1 - np.sqrt(first / second)
    noise = mean_error + np.sum(second - first - idle * variances.prod(0))

    def others(table, side):
        return np.delete(table, side, 0).prod(0)

    prior_variances = []
    for side, rows in enumerate(factors):
        own = noise / (np.outer(counts[side], others(means + variances, side)) + flat)
        variances[side] = weights[side] @ own
        prior_variances.append(np.mean(rows**2 + own, axis=0))
    per_entry = [others(means + variances, s) - others(means, s) for s in range(len(factors))]
    return variances, per_entry, noise / np.prod(prior_variances, 0) ** (1 / len(factors))


@pytest.mark.parametrize(("bins", "rtol"), [(4096, 1e-9), (binning.BINS_PER_DOUBLING, 1e-3)])
@pytest.mark.parametrize("make", [lambda: matrix_problem(bias=False), tensor_problem])
def test_updates_follow_the_mean_field_formulas(make, bins, rtol):
    with mock.patch.object(binning, "BINS_PER_DOUBLING", bins):
        problem = make()
    lanes, x = problem.lanes, random_point(problem)
    factors = [rows[:, :3] for rows in lanes.split(x)]
    counts = [problem.layout.counts[side] for side in lanes.sides]
    variances, flat = np.zeros((len(factors), 3)), problem.prior.costs.flat[0, :3]
    for _ in range(2):  # only the second meets variances that are not zero
        variances, per_entry, flat = mean_field(factors, counts, variances, flat, 0.3)
        costs = learn(problem, x, 0.3)
        assert_allclose(costs.per_entry[:, :3], per_entry, rtol)
        assert_allclose(costs.flat[:, :3], [flat] * len(factors), rtol)


@pytest.mark.parametrize("noise", [0.1, 0.5])
def test_flat_cost_settles_at_the_noise_over_the_prior_variance(noise):
    flat = settled_costs(low_rank(SHAPE, 2, noise=noise), 2, bias=False)[1]
    # Balanced factors whose two products add up to a variance of 1 each have this variance.
    assert_allclose(flat[:2], noise**2 / 0.5**0.5, rtol=0.15)


def test_cost_of_the_biases_settles_at_the_noise_over_their_variance():
    sample = low_rank(SHAPE, 2, noise=0.5)
    biases = np.random.default_rng(1).normal(0, 0.4, SHAPE[0])
    sample.values += biases[sample.rows]
    assert settled_costs(sample, 2)[1][2] == pytest.approx(0.5**2 / biases.var(), rel=0.15)


def test_costs_vanish_without_noise():
    per_entry, flat = settled_costs(low_rank((60, 40), noise=0), 2, bias=False)
    assert max(per_entry.max(), flat.max()) < 1e-8


@pytest.mark.parametrize(
    ("nonnegative", "share"), [(False, estimated.FLAT_CAP), (True, estimated.BOUNDED_FLAT_CAP)]
)
def test_an_idle_component_gets_the_cap(nonnegative, share):
    data = np.random.default_rng(0).random((400, 225))
    problem = problem_of(
        data, 2, bias=False, nonnegative=nonnegative, pattern=False, dtype="float64"
    )
    x = np.abs(random_point(problem))
    x.reshape(-1, problem.width)[:, 1] = 0
    flat = learn(problem, x, 0.25, rounds=30).flat
    # Noise of deviation 0.5 on all these cells has singular values up to 0.5 * (20 + 15).
    assert_allclose(flat[:, 1], share * 0.5 * (20 + 15), rtol=0.01)
    assert_allclose(flat[:, 0], 0.25, rtol=0.15)


def test_idle_components_do_not_inflate_the_noise():
    flats = []
    for rank in (1, 30):
        problem = problem_of(
            low_rank((60, 40)).triples, rank, bias=False, pattern=False, dtype="float64"
        )
        x = np.zeros(problem.size)
        x[:: problem.width] = 1
        flats.append(learn(problem, x, 0.3, rounds=30).flat[0, 0])
    assert flats[1] == pytest.approx(flats[0], rel=0.01)


@pytest.mark.parametrize("rounds", [0, 3])
def test_padding_and_constant_lanes_cost_nothing(rounds):
    problem = matrix_problem(bias=True)
    lanes, costs = problem.lanes, learn(problem, random_point(problem), 0.3, rounds)
    assert lanes.ones.any() and lanes.width > lanes.used
    assert_array_equal(costs.flat != 0, lanes.free)
    assert not costs.per_entry[~lanes.free].any()


def test_bins_keep_the_totals_and_hold_nearly_equal_counts():
    counts = np.sort(np.random.default_rng(0).lognormal(2, 2, 5000))
    _, means, sizes = binning.make_bins(counts, problem_of(low_rank().triples, 2).layout)
    assert len(means) < 200 and sizes.sum() == len(counts)
    assert sizes @ means == pytest.approx(counts.sum(), rel=1e-12)
    assert_allclose(np.repeat(means, sizes.astype(int)), counts, rtol=0.1)

"""The prior's mean: its kernels and its algebra against NumPy, and what it gains."""

import numpy as np
import pytest
from feature_samples import choosy, described
from fit_samples import (
    SCHEMES,
    TALL,
    WIDE,
    assert_close,
    assert_same_bits,
    each_dtype,
    entries_of,
    fit,
    low_rank,
    problem_of,
    random_point,
    scattered,
)
from numpy.testing import assert_allclose, assert_array_equal

import hamsi_cy as hamsi
from hamsi_cy._native.pattern import pattern_product
from hamsi_cy._objective.basis import GIVEN, PATTERN

pytestmark = pytest.mark.filterwarnings("ignore:.*repeat a cell")


@each_dtype
@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("shape", [TALL, WIDE])
@pytest.mark.parametrize("weighted", [False, True])
def test_the_product_with_the_pattern(dtype, scheme, shape, weighted):
    solver = hamsi.Hamsi(scheme=scheme, n_subsets=2)
    blocks = problem_of(scattered(shape, weighted), 2, dtype=dtype, solver=solver).term.blocks
    rows, cols, _, weights = entries_of(blocks)
    np.add.at(pattern := np.zeros(shape), (rows, cols), weights)
    for axis, matrix in enumerate([pattern, pattern.T]):
        factors = np.random.default_rng(0).normal(size=(matrix.shape[1], 5)).astype(dtype)
        assert_close(pattern_product(blocks, axis, factors, 2), matrix @ factors, dtype)
        with pytest.raises(ValueError, match="expected"):
            pattern_product(blocks, axis, factors[1:], 2)


@each_dtype
@pytest.mark.parametrize("size", [1, 8, 16, 24, 48, 77])
def test_the_pattern_at_every_width(instruction_set, dtype, size):
    blocks = problem_of(scattered(TALL, True), 2, dtype=dtype).term.blocks
    rows, cols, _, weights = entries_of(blocks)
    np.add.at(pattern := np.zeros(TALL), (rows, cols), weights)
    for axis, matrix in enumerate([pattern, pattern.T]):
        factors = np.random.default_rng(0).normal(size=(matrix.shape[1], size)).astype(dtype)
        assert_close(pattern_product(blocks, axis, factors, 2), matrix @ factors, dtype)


@pytest.fixture(params=[{}, {"bias": False}, {"nonnegative": True}], ids=str)
def learnt(request):
    """A problem with every kind of feature, whose prior has learnt from a point."""
    sample = described((60, 50), 0.4, mean=8)
    features = dict(zip(("row_features", "col_features"), sample.features, strict=True))
    options = {"dtype": "float64", "solver": hamsi.Hamsi(n_subsets=3), **features, **request.param}
    problem = problem_of(sample.dense(), 3, **options)
    x = random_point(problem)
    problem.settle_prior(problem.evaluate(np.abs(x)))
    return problem, x


def test_the_basis_is_orthonormal_but_for_partners(learnt):
    for regression in learnt[0].prior.regressions:
        basis = regression.basis
        expected = np.eye(regression.size)
        expected[np.arange(regression.size), basis.partners] += basis.cosines
        assert {PATTERN, GIVEN} <= set(basis.groups) and basis.cosines.max() > 0.1
        assert_allclose(basis.columns.T @ basis.columns, expected, atol=1e-8)


def test_the_cost_is_that_of_the_best_ridge_regression(learnt):
    problem, x = learnt
    prior, lanes, total = problem.prior, problem.lanes, 0
    for axis, (rows, regression) in enumerate(zip(lanes.split(x), prior.regressions, strict=True)):
        basis, counts = regression.basis.columns, prior.counts[lanes.sides[axis]]
        for lane in np.flatnonzero(lanes.free[axis]):
            z, ratios = rows[:, lane], regression.ratios[regression.basis.groups, lane]
            b = np.linalg.solve(basis.T @ basis + np.diag(1 / ratios), basis.T @ z)
            total += prior.costs.flat[axis, lane] * (
                np.sum((z - basis @ b) ** 2) + b @ (b / ratios)
            )
            total += prior.costs.per_entry[axis, lane] * counts @ z**2
    assert prior.value(x)[0] == pytest.approx(total / 2, rel=1e-8)


def test_the_gradient_by_differences_by_subsets_and_after_a_revision(learnt):
    problem, x = learnt
    whole, part = np.empty((2, problem.size))
    evaluation = problem.evaluate(x, whole)
    step = 1e-6 * (random_point(problem, 2) - random_point(problem, 3))
    rise = problem.evaluate(x + step).objective - problem.evaluate(x - step).objective
    assert rise == pytest.approx(2 * whole @ step, rel=1e-5)
    parts = [(problem.gradient(x, part, subset), part.copy())[1] for subset in range(3)]
    assert_allclose(sum(parts), whole, atol=1e-8)
    before, revised = whole.copy(), problem.revise(x, whole, None, evaluation)
    assert problem.evaluate(x, part).objective == pytest.approx(revised.objective)
    assert_allclose(whole, part, atol=1e-8)
    assert np.abs(whole - before).max() > 1e-3


def test_a_telling_pattern_gains_and_a_random_one_costs_nothing():
    sample, held = choosy()
    on, off = (hamsi.factorize(sample.dense(), 10, pattern=flag) for flag in (True, False))
    assert sample.error(on, held) < 0.9 * sample.error(off, held)
    sample.seen = np.random.default_rng(1).random(held.shape) < 0.1
    on, off = (hamsi.factorize(sample.dense(), 10, pattern=flag) for flag in (True, False))
    assert sample.error(on, ~sample.seen) < 1.01 * sample.error(off, ~sample.seen)


@pytest.mark.parametrize("options", [{}, {"bias": False}, {"loss": "huber"}], ids=str)
def test_fitted_rows_and_columns_come_back_from_their_cells(options):
    data = choosy((200, 150))[0].dense() + 4
    model = fit(data, 1, 300, dtype="float64", **options)
    cells = np.nonzero(~np.isnan(data))
    for folded in (model.fold_in(data), model.fold_in_cols(data)):
        assert_allclose(folded.predict(*cells), model.predict(*cells), atol=1e-4)


def test_a_new_row_gains_from_its_pattern():
    sample, held = choosy()
    held[100:], data = False, sample.dense()
    models = (hamsi.factorize(data[100:], 10, pattern=flag) for flag in (True, False))
    on, off = (sample.error(model.fold_in(data[:100]), held) for model in models)
    assert on < 0.9 * off


@pytest.mark.parametrize("bias", [False, True])
def test_a_new_row_unlike_all_those_of_the_fit_gets_no_wild_mean(bias):
    sample = low_rank((41, 450), density=0.9, noise=0.5, mean=3)
    model = hamsi.factorize(sample.dense(), 3, bias=bias).fold_in(([0, 0], [5, 9], [3, 3]))
    assert np.abs(model.predict(0, np.arange(450)) - 3).max() < 1


def test_neither_the_threads_nor_the_order_of_the_entries_changes_a_bit():
    sample, rng = choosy((1500, 900))[0], np.random.default_rng(0)
    entries = (*np.nonzero(sample.seen), sample.values[sample.seen])
    order, features = rng.permutation(len(entries[2])), rng.normal(size=(900, 70))
    one = fit(entries, 4, 6, n_threads=1, col_features=features)
    other = fit(tuple(part[order] for part in entries), 4, 6, n_threads=3, col_features=features)
    assert_same_bits(one, other)
    deviations = (model.predict(*entries[:2], return_std=True)[1] for model in (one, other))
    assert_array_equal(*deviations)


def test_pattern_must_be_a_flag():
    with pytest.raises(ValueError, match="pattern"):
        hamsi.factorize(np.eye(3), 1, pattern="no")

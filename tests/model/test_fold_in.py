import numpy as np
import pytest
from model_samples import dense, random_model, row_objective
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import lsq_linear

from hamsi_cy import Entries, Penalty, factorize
from hamsi_cy._model import row_solver
from hamsi_cy._model.row_solver import solve_observed, solve_shared
from hamsi_cy._runtime import has_openmp
from hamsi_cy._synthetic import make_ratings


def reference(model, cols, values, weights):
    """One row's factors and bias, as bounded least squares with the penalty as further lines."""
    loss, rank = model._objective, model.col_factors.shape[1]
    design = np.c_[model.col_factors.astype(float), np.full(len(model.col_ids), float(loss.bias))]
    roots = np.sqrt(weights)
    ridge = np.diag(np.sqrt(weights.sum() * loss.per_entry + loss.flat))
    target = roots * (values - model.offset - model.col_bias[cols])
    lowest = np.r_[np.full(rank, 0 if loss.nonnegative else -np.inf), -np.inf]
    lines = np.r_[roots[:, None] * design[cols], ridge]
    return lsq_linear(lines, np.r_[target, np.zeros(rank + 1)], (lowest, np.inf), "bvls", 1e-14).x


@pytest.mark.parametrize("nonnegative", [False, True])
@pytest.mark.parametrize("bias", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("n_entries", [1, 5, 128, 300])
def test_exact_solution(nonnegative, bias, weighted, n_entries):
    loss = row_objective(12, bias=bias, nonnegative=nonnegative, weight_unit=2.5)
    model = random_model(3, 200, 12, "float64", objective=loss)
    rng = np.random.default_rng(n_entries)
    cols, values = rng.integers(200, size=n_entries), rng.uniform(1, 5, n_entries)
    weights = rng.uniform(0.1, 9, n_entries) if weighted else None
    new = model.fold_in(Entries(["new"] * n_entries, cols, values, weights))
    expected = reference(model, cols, values, weights / 2.5 if weighted else np.ones(n_entries))
    assert_allclose(np.r_[new.row_factors[0], new.row_bias], expected, atol=1e-11)
    assert not nonnegative or new.row_factors.min() >= 0


@pytest.mark.parametrize("nonnegative", [False, True])
@pytest.mark.parametrize("bias", [False, True])
def test_absent_cells_as_zeros(nonnegative, bias):
    loss = row_objective(6, bias=bias, nonnegative=nonnegative, missing="zero")
    model = random_model(3, 40, 6, "float64", objective=loss)
    cells = sparse.coo_array(([4.0, 5, 2, 7], ([0, 0, 0, 2], [3, 3, 9, 1])), shape=(3, 40))
    expected = [reference(model, np.arange(40), row, np.ones(40)) for row in cells.toarray()]
    for data in (cells, cells.toarray()):
        new = model.fold_in(data)
        assert_allclose(np.c_[new.row_factors, new.row_bias], expected, atol=1e-11)
    with pytest.raises(ValueError, match="weighted"):
        model.fold_in(Entries([0], [0], [1], [2]))


def test_the_new_model_has_the_new_rows_and_the_first_is_unchanged():
    model = random_model(col_ids=np.array(list("abcdefghi")))
    before = dense(model)
    data = [70, 5, 70], ["c", "a", "i"], [5, 1, 4]
    new = model.fold_in(data)
    assert new.row_ids.tolist() == [5, 70]
    assert new.row_factors.dtype == np.float32
    alone = model.fold_in(([1, 1], ["c", "i"], [5, 4]))
    assert_array_equal(new.row_factors[1], alone.row_factors[0])
    assert set(new.recommend(70, exclude=data)[0]) == set("abdefgh")
    assert_array_equal(dense(model), before)
    assert model.row_ids.tolist() == list(range(6))


@pytest.mark.parametrize("bias", [False, True])
@pytest.mark.parametrize("nonnegative", [False, True])
def test_the_training_rows_fold_in_to_where_a_converged_fit_has_them(bias, nonnegative):
    rows, cols, values = make_ratings(40, 30, 600, seed=0)
    data = Entries(rows, cols, 7 * values, np.random.default_rng(0).uniform(1, 9, 600))
    options = {"bias": bias, "nonnegative": nonnegative, "dtype": "float64", "tol": 1e-14}
    model = factorize(data, 2, penalty=Penalty(per_entry=0.3, flat=2), **options)
    assert_allclose(dense(model.fold_in(data)), dense(model), atol=1e-3)


def test_an_empty_row_gets_the_baseline():
    data = np.full((2, 9), np.nan)
    data[0, 0] = 1
    new = random_model().fold_in(data)
    assert not new.row_factors[1].any() and new.row_bias[1] == 0


def test_unknown_columns():
    model = random_model()
    with pytest.warns(UserWarning, match="1 of the new entries .* 99") as caught:
        new = model.fold_in(([0, 0], [2, 99], [4, 5]))
    assert [warning.filename for warning in caught] == [__file__]
    assert_array_equal(new.row_factors, model.fold_in(([0], [2], [4])).row_factors)
    with pytest.raises(ValueError, match="none of the new entries"):
        model.fold_in(([0], [99], [4]))
    with pytest.raises(ValueError, match=r"integers.*strings"):
        model.fold_in(([0], ["b"], [4]))


def test_overflow_is_an_error():
    with pytest.raises(ValueError, match="overflow float32"):
        random_model().fold_in(([0], [2], [1e300]))


def test_without_a_penalty_few_entries_are_met_alike_in_any_unit():
    predictions = []
    for unit in (1, 1e-6, 1e9):
        loss = row_objective(20, per_entry=np.zeros(21), flat=np.zeros(21))
        model = random_model(2, 30, 20, "float64", objective=loss, offset=3 * unit)
        model.col_factors *= np.sqrt(unit)
        model.col_bias *= unit
        new = model.fold_in(([0] * 5, range(5), unit * np.arange(5)))
        predictions.append(dense(new)[0] / unit)
    assert_allclose(predictions[0][:5], range(5), atol=1e-9)
    assert_allclose(predictions[1:], [predictions[0]] * 2, atol=1e-4)


def test_a_singular_problem_gets_the_least_norm():
    rng = np.random.default_rng(0)
    design, values = rng.normal(size=(5, 30)), rng.normal(size=(4, 5))
    design[:, 7] = 0
    solutions = solve_shared(design.T @ design, values @ design)
    assert_allclose(solutions, values @ np.linalg.pinv(design).T, atol=1e-5)


@pytest.mark.parametrize("seed", range(40))
def test_optimality_conditions_with_bounds_and_l1(seed):
    """Few lines, repeated and dead columns, and very different scales are among the cases."""
    rng = np.random.default_rng(seed)
    size, n_lines = rng.choice([1, 3, 10, 50]), rng.choice([2, 8, 200])
    design = rng.random((n_lines, size)) - rng.choice([0, 0.5])
    design[:, rng.integers(size)] = design[:, 0] * rng.choice([0, 1, 2])
    design *= 10.0 ** rng.choice([-6, 0, 6])
    gram, products = design.T @ design, (rng.random((30, n_lines)) - 0.2) @ design
    scale = np.abs(products).max()
    l1 = rng.choice([0, 1e-3, 0.2]) * scale * (rng.random(size) < 0.9)
    bounded = rng.random(size) < rng.choice([0, 0.7, 1])
    z = solve_shared(gram, products, l1=l1, nonnegative=bounded)
    slope = products - z @ gram
    assert (z[:, bounded] >= 0).all()
    assert (np.abs(slope - np.sign(z) * l1)[z != 0] <= 1e-8 * scale).all()
    assert ((np.where(bounded, slope, np.abs(slope)) - l1)[z == 0] <= 1e-8 * scale).all()


@pytest.mark.skipif(not has_openmp(), reason="built without OpenMP")
@pytest.mark.parametrize("terms", [{}, {"nonnegative": True}, {"l1": 0.5}])
def test_same_bits_in_any_batch_and_thread_count(terms, monkeypatch):
    rng = np.random.default_rng(0)
    design, table = rng.random((160, 9)), rng.random((200, 160))
    gram, products = design.T @ design, table @ design
    matrix = sparse.csr_array(table * (rng.random(table.shape) < rng.random((200, 1))))

    def solve(part, n_threads):
        entries = matrix[part].indptr, matrix[part].indices, matrix[part].data
        return np.c_[
            solve_shared(gram, products[part], n_threads=n_threads, **terms),
            solve_observed(design, *entries, n_threads=n_threads, **terms),
        ]

    whole = solve(slice(None), 1)
    assert_array_equal(solve(slice(None), 7), whole)
    assert_array_equal(solve(slice(77, 78), 2), whole[77:78])
    monkeypatch.setattr(row_solver, "BATCH_WORK", 1)
    assert_array_equal(solve(slice(3, None), 2), whole[3:])


@pytest.mark.parametrize(
    ("starts", "cols", "values"),
    [([0, 2], [0, 4], [1, 1]), ([0, 3], [0, 1], [1, 1]), ([0, 2], [0, 1], [1]), ([1, 0], [0], [1])],
)
def test_broken_entries_do_not_reach_the_kernel(starts, cols, values):
    with pytest.raises(ValueError, match="entr"):
        solve_observed(np.ones((4, 2)), starts, cols, values)

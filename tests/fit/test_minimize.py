"""``minimize``: its minima, its options, and how it ends."""

import numpy as np
import pytest
import sample_sums
import scipy.optimize
import scipy.sparse
from sample_sums import SUMS, badly_scaled, logistic, obstacle, rosenbrock

import hamsi_cy as hamsi


def squares(terms, x, grad):
    """Term t is (x[t] - t)^2 / 2."""
    grad[terms] += x[terms] - terms
    return ((x[terms] - terms) ** 2).sum() / 2


def run_squares(fun=squares, x0=(5.0, 5.0, 5.0), structure=3, **options):
    return hamsi.minimize(fun, x0, structure, **options)


@pytest.mark.parametrize("make", SUMS)
def test_defaults_reach_the_minimum_of_lbfgsb(make):
    problem = make()
    result = hamsi.minimize(*problem.arguments, bounds=problem.bounds)
    assert result.success and result.status == 0 and result.stop_reason == "tol"
    assert result.fun == pytest.approx(problem.lbfgsb().fun, rel=1e-9, abs=1e-10)


def test_the_result_describes_its_point():
    problem = logistic()
    calls = []
    start = problem.x0.copy()

    def counted(terms, x, grad):
        calls.append(len(terms))
        return problem.fun(terms, x, grad)

    result = hamsi.minimize(counted, problem.x0, problem.structure)
    assert isinstance(result, scipy.optimize.OptimizeResult)
    value, gradient = problem.whole(result.x)
    assert result.fun == value == result.history[-1].objective
    np.testing.assert_array_equal(result.jac, gradient)
    np.testing.assert_array_equal(problem.x0, start)
    assert calls == [problem.structure.shape[0]] * result.nfev
    assert result.nit == len(result.history)
    assert np.all(np.diff([record.objective for record in result.history]) <= 0)


def test_variables_in_units_eight_decades_apart():
    easy, hard = badly_scaled(decades=0), badly_scaled(decades=8)
    assert hamsi.minimize(*hard.arguments).fun == pytest.approx(easy.lbfgsb().fun, rel=1e-9)


@pytest.mark.parametrize(("scale", "shift"), [(1e-12, 0), (1e12, 0), (1, 1e6), (1, -1e6)])
def test_the_unit_and_origin_of_the_objective_do_not_matter(scale, shift):
    problem = rosenbrock(6)

    def fun(terms, x, grad):
        own = np.zeros(len(x))
        value = problem.fun(terms, x, own)
        grad += scale * own
        return scale * value + shift * len(terms)

    result = hamsi.minimize(fun, problem.x0, problem.structure)
    assert result.success
    np.testing.assert_allclose(result.x, 1, atol=1e-3)


def test_a_start_at_the_minimum_stays_there():
    result = run_squares(x0=[0, 1, 2])
    assert result.success and result.fun == 0 and result.x.tolist() == [0, 1, 2]


def test_a_variable_in_no_term_keeps_its_start():
    result = run_squares(x0=[5, 5, 5, 7], structure=np.eye(3, 4))
    np.testing.assert_allclose(result.x, [0, 1, 2, 7], atol=1e-9)


@pytest.mark.parametrize(
    "convert",
    [
        scipy.sparse.coo_matrix,
        scipy.sparse.csc_array,
        scipy.sparse.lil_array,
        scipy.sparse.dok_array,
        scipy.sparse.dia_array,
        lambda matrix: matrix.toarray().tolist(),
        lambda matrix: matrix * 0,
    ],
)
def test_every_form_of_structure_gives_the_same_run(convert):
    problem = rosenbrock(5)
    options = {"max_epochs": 5, "tol": 0}
    expected = hamsi.minimize(*problem.arguments, **options)
    result = hamsi.minimize(problem.fun, problem.x0, convert(problem.structure), **options)
    np.testing.assert_array_equal(result.x, expected.x)


@pytest.mark.parametrize(
    "bounds",
    [
        [(1, None), (None, 0.5), (3, 3)],
        np.array([[1, np.inf], [-np.inf, 0.5], [3, 3]]),
        scipy.optimize.Bounds([1, -np.inf, 3], [np.inf, 0.5, 3]),
    ],
)
def test_every_form_of_bounds(bounds):
    result = run_squares(bounds=bounds)
    assert result.success and result.x.tolist() == [1, 0.5, 3]


@pytest.mark.parametrize(
    "solver", [hamsi.Hamsi(), hamsi.Hamsi(n_subsets=3), hamsi.ClassicHamsi(), hamsi.MiniBatchGD()]
)
def test_fun_is_never_called_outside_the_bounds(solver):
    problem = obstacle(6)
    points = []

    def watched(terms, x, grad):
        points.append(x.copy())
        return problem.fun(terms, x, grad)

    options = {"bounds": problem.bounds, "solver": solver, "max_epochs": 10, "tol": 0}
    hamsi.minimize(watched, problem.x0 - 5, problem.structure, **options)
    assert len(points) > 5
    assert np.all((problem.bounds.lb <= points) & (points <= problem.bounds.ub))


@pytest.mark.parametrize("as_function", [False, True])
def test_the_true_diagonal_solves_a_separable_quadratic_at_once(as_function):
    curvature = np.logspace(-6, 6, 50)

    def fun(terms, x, grad):
        grad[terms] += curvature[terms] * (x[terms] - 3)
        return curvature[terms] @ (x[terms] - 3) ** 2 / 2

    given = (lambda x: 7 * curvature) if as_function else 7 * curvature
    options = {"max_epochs": 3, "tol": 0}
    result = hamsi.minimize(fun, np.zeros(50), 50, preconditioner=given, **options)
    np.testing.assert_allclose(result.x, 3, rtol=1e-9)
    assert not np.allclose(hamsi.minimize(fun, np.zeros(50), 50, **options).x, 3, rtol=0.1)


@pytest.mark.parametrize("scheme", ["strata-b", "color", "color-b", "hogwild"])
@pytest.mark.parametrize("schedule", ["det", "stoc"])
def test_subsets_are_merged_and_reach_the_same_minimum(scheme, schedule):
    problem = logistic(400, 21)
    solver = hamsi.Hamsi(scheme=scheme, schedule=schedule, n_subsets=4)
    result = hamsi.minimize(*problem.arguments, solver=solver)
    assert (result.history[0].n_subsets, result.history[-1].n_subsets) == (4, 1)
    assert result.fun == pytest.approx(problem.lbfgsb().fun, rel=1e-8)


@pytest.mark.parametrize("solver", [hamsi.ClassicHamsi(), hamsi.MiniBatchGD()])
def test_the_classic_solvers_come_near_the_minimum(solver):
    problem = logistic(400, 21)
    result = hamsi.minimize(*problem.arguments, solver=solver, max_epochs=150, tol=0)
    assert result.fun == pytest.approx(problem.lbfgsb().fun, rel=0.01)


def test_an_exception_in_fun_passes_through_and_a_later_run_works():
    def fun(terms, x, grad):
        if x[0] < 4:
            raise ZeroDivisionError("mine")
        return squares(terms, x, grad)

    with pytest.raises(ZeroDivisionError, match="mine"):
        run_squares(fun)
    assert run_squares().success


def test_an_interrupt_carries_the_result_so_far():
    problem = rosenbrock(5)

    def interrupt(record):
        if record.epoch == 4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        hamsi.minimize(*problem.arguments, callback=interrupt)
    result = caught.value.model
    assert (result.stop_reason, result.nit, result.success) == ("interrupted", 4, False)
    assert result.fun == problem.whole(result.x)[0] < problem.whole(problem.x0)[0]


@pytest.mark.parametrize("spoil", ["value", "gradient"])
def test_a_wall_of_nan_ends_the_run_at_a_finite_point(spoil):
    def fun(terms, x, grad):
        value = squares(terms, x, grad)
        if x[0] >= 2:
            return value
        if spoil == "gradient":
            grad[1] = np.nan
        return np.nan if spoil == "value" else value

    result = run_squares(fun)
    assert (result.success, result.status, result.stop_reason) == (False, 3, "not_finite")
    assert "not finite" in result.message
    assert result.x[0] == pytest.approx(2, abs=1e-3) and np.isfinite(result.jac).all()


def test_a_step_into_nan_is_shortened():
    def barrier(terms, x, grad):
        grad[terms] += 1000 - 1 / x[terms]
        return (1000 * x[terms] - np.log(x[terms])).sum() if x.min() > 0 else np.nan

    result = hamsi.minimize(barrier, [0.5, 3], 2)
    assert result.success
    np.testing.assert_allclose(result.x, 1e-3, rtol=1e-3)


def test_a_wrong_gradient_is_no_success():
    def uphill(terms, x, grad):
        assert np.abs(x).max() < 1e9, "the wrong slopes were followed too far"
        value = squares(terms, x, grad)
        grad *= -1
        return value

    result = run_squares(uphill)
    assert (result.success, result.stop_reason) == (False, "no_descent")
    assert "check_terms" in result.message


@pytest.mark.filterwarnings("ignore::hamsi_cy.ConvergenceWarning")
@pytest.mark.parametrize("seed", range(6))
def test_a_kink_that_is_no_minimum_is_no_success(seed):
    """The kinks tie all the variables together, so the minimum is at the mean of the targets."""
    targets, x0 = np.random.default_rng(seed).normal(size=(2, 4))

    def fun(terms, x, grad):
        gaps = np.diff(x)
        grad += 2 * (x - targets) - 50 * np.diff(np.sign(gaps), prepend=0, append=0)
        return np.sum((x - targets) ** 2) + 50 * np.abs(gaps).sum()

    result = hamsi.minimize(fun, 5 * x0, 1, max_epochs=300)
    assert not result.success or result.fun == pytest.approx(4 * targets.var(), rel=1e-6)


def test_an_objective_with_no_lower_bound():
    def fun(terms, x, grad):
        with np.errstate(over="ignore"):
            grad[terms] -= np.exp(x[terms])
            return -np.exp(x[terms]).sum()

    with pytest.raises(hamsi.DivergenceError, match="lower bound"):
        run_squares(fun)


def test_a_classic_run_that_diverges_says_what_to_change():
    problem = rosenbrock(5)
    with np.errstate(all="ignore"), pytest.raises(hamsi.DivergenceError, match="eta"):
        hamsi.minimize(*problem.arguments, solver=hamsi.MiniBatchGD())


def test_the_limits_on_a_run():
    arguments = rosenbrock().arguments
    with pytest.warns(hamsi.ConvergenceWarning, match="max_epochs") as caught:
        result = hamsi.minimize(*arguments, max_epochs=3)
    assert [warning.filename for warning in caught] == [__file__]
    assert (result.nit, result.success, result.stop_reason) == (3, False, "max_epochs")
    result = hamsi.minimize(*arguments, max_time=1e-9)
    assert (result.nit, result.success, result.stop_reason) == (1, False, "max_time")
    result = hamsi.minimize(*arguments, callback=lambda record: record.epoch == 2)
    assert (result.nit, result.success, result.stop_reason) == (2, False, "callback")


def damaged_structure():
    matrix = scipy.sparse.csr_array(np.eye(3))
    matrix.indices[1] = 9
    return matrix


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"fun": 3}, "fun must be a Python function"),
        ({"fun": sample_sums.in_c(squares, 3).function}, "inside a scipy.LowLevelCallable"),
        ({"fun": lambda terms, x, grad: None}, "return the sum"),
        ({"fun": lambda terms, x, grad: (1.0, grad)}, "return the sum"),
        ({"fun": lambda terms, x, grad: x**2}, "return the sum"),
        ({"fun": lambda terms, x, grad: np.inf}, "not finite at x0"),
        ({"fun": lambda terms, x, grad: np.copyto(x, 0)}, "read-only"),
        ({"x0": []}, "x0 must be a vector"),
        ({"x0": np.ones((3, 1))}, "x0 must be a vector"),
        ({"x0": [1, np.nan, 1]}, "variable 1 is not"),
        ({"x0": [1j, 0, 0]}, "real numbers"),
        ({"structure": 0}, "structure"),
        ({"structure": None}, "structure must be a matrix"),
        ({"structure": np.ones((3, 2))}, "each of the 3 variables"),
        ({"structure": np.ones((0, 3))}, "at least one row"),
        ({"structure": damaged_structure()}, "damaged"),
        ({"bounds": [(0, 1)]}, "each of the 3 variables"),
        ({"bounds": (0, 1)}, "pair for each"),
        ({"bounds": [(0, 1), (2, 1), (0, 1)]}, "bounds of variable 1"),
        ({"bounds": [(0, 1), (0, 1), (np.nan, 1)]}, "bounds of variable 2"),
        ({"preconditioner": [1, 0, 1]}, "above 0"),
        ({"preconditioner": lambda x: x[:2]}, "each of the 3 variables"),
        ({"solver": "lbfgs"}, "solver must be"),
        ({"solver": hamsi.Hamsi(scheme="color", n_subsets=2)}, "pass a matrix as structure"),
        ({"tol": -1}, "tol"),
        ({"n_threads": 0}, "n_threads"),
    ],
)
def test_bad_input_is_refused_by_name(change, message):
    with pytest.raises(ValueError, match=message):
        run_squares(**change)

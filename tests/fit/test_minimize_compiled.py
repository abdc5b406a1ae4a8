"""``minimize`` with a C function, which gets blocks of terms from several threads."""

import ctypes

import numpy as np
import pytest
import scipy.sparse
from sample_sums import in_c, logistic, obstacle, rosenbrock

import hamsi_cy as hamsi
from hamsi_cy._optim import sum_terms as terms

SCHEMES = ("strata-b", "color", "color-b", "hogwild")


def compiled(problem, **options):
    return in_c(problem.fun, len(problem.x0), **options), problem.x0, problem.structure


@pytest.mark.parametrize("scheme", SCHEMES)
def test_each_scheme_reaches_the_minimum(scheme):
    problem = obstacle(8)
    solver = hamsi.Hamsi(scheme=scheme, n_subsets=2)
    result = hamsi.minimize(*compiled(problem), bounds=problem.bounds, solver=solver, n_threads=1)
    assert result.fun == pytest.approx(problem.lbfgsb().fun, rel=1e-8)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("n_subsets", [1, 3, 500])
def test_the_blocks_add_up_to_the_whole_even_with_an_intercept(scheme, n_subsets):
    problem = logistic(120, 21)
    solver = hamsi.Hamsi(scheme=scheme, n_subsets=n_subsets)
    n_threads = 1 if scheme == "hogwild" else 3
    options = {"solver": solver, "max_epochs": 1, "tol": 0, "n_threads": n_threads}
    result = hamsi.minimize(*compiled(problem), **options)
    value, gradient = problem.whole(result.x)
    assert result.fun == pytest.approx(value, rel=1e-13)
    np.testing.assert_allclose(result.jac, gradient, atol=1e-12)


@pytest.mark.parametrize("scheme", ["strata-b", "color-b"])
def test_the_result_does_not_depend_on_the_threads(scheme):
    problem = rosenbrock(70_000)  # large enough for threads to share the merging too
    options = {"solver": hamsi.Hamsi(scheme=scheme), "max_epochs": 2, "tol": 0}
    one, *others = (hamsi.minimize(*compiled(problem), n_threads=n, **options) for n in (1, 2, 7))
    np.testing.assert_allclose(one.jac, problem.whole(one.x)[1], atol=1e-9)
    for other in others:
        assert other.fun == one.fun
        np.testing.assert_array_equal(other.x, one.x)


def test_a_number_of_terms_serves_as_structure():
    problem = logistic(120, 21)
    fun, x0, _ = compiled(problem)
    result = hamsi.minimize(fun, x0, 120, tol=1e-7)
    assert result.fun == pytest.approx(problem.lbfgsb().fun, rel=1e-5)


def test_user_data_reaches_the_function():
    target = np.array([4.0, -2.0])
    doubles = ctypes.POINTER(ctypes.c_double)

    @type(in_c(None, 0).function)
    def fun(terms, n_terms, x, grad, value, user_data):
        misses = {t: x[t] - ctypes.cast(user_data, doubles)[t] for t in terms[:n_terms]}
        for term, miss in misses.items():
            grad[term] += 2 * miss
        value[0] = sum(miss**2 for miss in misses.values())
        return 0

    callable_ = scipy.LowLevelCallable(fun, ctypes.c_void_p(target.ctypes.data))
    np.testing.assert_allclose(hamsi.minimize(callable_, [0, 0], np.eye(2)).x, target)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_an_error_code_ends_the_run(scheme):
    with pytest.raises(RuntimeError, match="error code -7 for terms between"):
        hamsi.minimize(*compiled(rosenbrock(5), code=-7), solver=hamsi.Hamsi(scheme=scheme))


def test_a_gradient_outside_the_structure_is_noticed():
    fun, x0, _ = compiled(rosenbrock(5))
    with pytest.raises(ValueError, match="variable 4 for a term that structure does not give"):
        hamsi.minimize(fun, x0, scipy.sparse.csr_array(np.tri(4, 5, 3) * [1, 1, 1, 1, 0]))


def test_another_signature_is_refused():
    fun = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(abs)
    with pytest.raises(ValueError, match=r"signature 'double \(double\)', but needs"):
        hamsi.minimize(scipy.LowLevelCallable(fun), [0.0], 1)


@pytest.mark.parametrize("size_of_long", [4, 8])
def test_a_result_of_type_long_is_taken_where_that_is_an_int(monkeypatch, size_of_long):
    monkeypatch.setitem(terms.INTEGERS, "long", size_of_long)
    fun, x0, structure = compiled(rosenbrock(5))
    on_windows = "long (longlong *, longlong, double *, double *, double *, void *)"
    fun = scipy.LowLevelCallable(fun.function, signature=on_windows)
    if size_of_long == 4:
        assert hamsi.minimize(fun, x0, structure).success
    else:
        with pytest.raises(ValueError, match="but needs"):
            hamsi.minimize(fun, x0, structure)

"""``check_terms`` passes right functions, and names the fault of wrong ones."""

import numpy as np
import pytest
from sample_sums import SUMS, badly_scaled, in_c, rosenbrock

import hamsi_cy as hamsi

SIZE = 130
CHAIN = rosenbrock(SIZE)
POINT = np.random.default_rng(0).uniform(0.2, 1, SIZE)


@pytest.mark.parametrize("make", [*SUMS, lambda: badly_scaled(decades=8)])
def test_a_right_function_passes_and_fails_once_its_gradient_is_off_by_a_percent(make):
    problem = make()
    x = problem.x0 + np.random.default_rng(0).uniform(0, 0.3, len(problem.x0))
    hamsi.check_terms(problem.fun, x, problem.structure, n_samples=20)

    def off(terms, x, grad):
        return 1.01 * problem.fun(terms, x, grad)

    with pytest.raises(ValueError, match="wrong gradient"):
        hamsi.check_terms(off, x, problem.structure, n_samples=20)


def wrong_slope(terms, x, grad):
    grad[123] += 5 * (123 in terms)
    return CHAIN.fun(terms, x, grad)


def stray_write(terms, x, grad):
    grad[7] += 123 in terms
    return CHAIN.fun(terms, x, grad) + x[7] * (123 in terms)


def stray_read(terms, x, grad):
    return CHAIN.fun(terms, x, grad) + x[7] * (123 in terms)


def undefined(terms, x, grad):
    return np.nan if 123 in terms else CHAIN.fun(terms, x, grad)


def overwrites(terms, x, grad):
    grad.fill(0)
    return CHAIN.fun(terms, x, grad)


@pytest.mark.parametrize("wrap", [lambda fun: fun, lambda fun: in_c(fun, SIZE)])
@pytest.mark.parametrize(
    ("fun", "message"),
    [
        (wrong_slope, "term 123 has a wrong gradient"),
        (stray_write, "term 123 adds to the gradient of variable 7"),
        (stray_read, "term 123 changes with a variable"),
        (undefined, "term 123 .* not finite"),
        (overwrites, "term 0 overwrites grad"),
    ],
)
def test_a_fault_is_named_with_its_term(fun, message, wrap):
    with pytest.raises(ValueError, match=message):
        hamsi.check_terms(wrap(fun), POINT, CHAIN.structure, n_samples=SIZE)


def test_a_wrong_term_outside_the_sample_is_found_through_the_sum():
    with pytest.raises(ValueError, match="term 123 has a wrong gradient"):
        hamsi.check_terms(wrong_slope, POINT, CHAIN.structure, n_samples=1)


def test_a_repeated_index_that_adds_only_once_is_explained():
    def fun(terms, x, grad):
        grad[terms % 2] += 2 * x[terms % 2]
        return (x[terms % 2] ** 2).sum()

    with pytest.raises(ValueError, match=r"np\.add\.at"):
        hamsi.check_terms(fun, [1.0, 2.0], np.tile(np.eye(2), (4, 1)))

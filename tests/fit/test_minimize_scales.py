"""``minimize`` from far starts and in odd units: it reaches the minimum, or says it did not."""

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der

import hamsi_cy as hamsi


def inverse(x):
    return x + 1 / x, 1 - 1 / x**2


# Each variable's term and its slope, the lower bound, and where the minimum is.
CURVES = {
    "inverse": (inverse, 1e-9, 1),
    "inverse from 0": (inverse, 0, 1),
    "inverse from a half": (inverse, 0.5, 1),
    "barrier": (lambda x: (x - np.log(x), 1 - 1 / x), None, 1),
    "hyperbola": (lambda x: (np.hypot(1, x - 3), (x - 3) / np.hypot(1, x - 3)), None, 3),
    "quartic": (lambda x: ((x - 3) ** 4, 4 * (x - 3) ** 3), None, 3),
    "concave": (lambda x: (np.log1p(x * x), 2 * x / (1 + x * x)), None, 0),
    "exponential": (lambda x: (np.exp(-x) + x, 1 - np.exp(-x)), None, 0),
    "line": (lambda x: (x, np.ones_like(x)), -5, -5),
    "distant": (lambda x: ((x / 1e12 - 1) ** 2, 2e-12 * (x / 1e12 - 1)), None, 1e12),
}
STARTS = [[1e-8], [1e8], [1e40], [1e8, 1, 1e-6], np.geomspace(1e-4, 1e10, 30)]


def run(curve, x0, low=None, unit=1.0, shift=0.0, **options):
    def fun(terms, x, grad):
        with np.errstate(all="ignore"):
            values, slopes = curve(x)
            grad += unit * slopes
            return unit * np.sum(values) + shift

    bounds = None if low is None else [(low, None)] * len(x0)
    return hamsi.minimize(fun, x0, 1, bounds=bounds, n_threads=1, **options)


@pytest.mark.parametrize(
    ("unit", "shift"),
    [
        (1, 0),
        (1e-15, 0),
        pytest.param(1e15, 0, marks=pytest.mark.slow),
        pytest.param(1, 1e6, marks=pytest.mark.slow),
    ],
)
@pytest.mark.parametrize("x0", STARTS, ids=["tiny", "far", "huge", "mixed", "many"])
@pytest.mark.parametrize("name", CURVES)
def test_the_minimum_is_reached(name, x0, unit, shift):
    curve, low, best = CURVES[name]
    result = run(curve, x0, low, unit, shift)
    assert result.success
    np.testing.assert_allclose(result.x, best, rtol=0.03, atol=0.01)
    assert np.all(np.diff([record.objective for record in result.history]) <= 0)


@pytest.mark.parametrize(
    "options",
    [
        {"tol": 1e-6},
        {"preconditioner": [1.0]},
        {"preconditioner": lambda x: 2 / x**3},
        {"solver": hamsi.Hamsi(memory=0)},
    ],
)
def test_a_far_start_does_not_stall_under_other_options(options):
    result = run(inverse, [1e8], 1e-9, **options)
    assert result.success and result.fun == pytest.approx(2, rel=1e-5)


@pytest.mark.parametrize("centre", [0, 30])
@pytest.mark.parametrize("offsets", [[8.0], [20.0], [5.0, 9.0], [7.0, 12.0, 19.0]])
def test_a_plateau_that_only_the_gradient_shows_is_crossed(offsets, centre):
    def well(x):
        depth = np.exp(-((x - centre) ** 2))
        return 1 - depth, 2 * (x - centre) * depth

    result = run(well, np.add(offsets, centre))
    assert result.success and result.fun < 1e-12


def test_variables_in_many_units_need_few_passes():
    result = run(CURVES["barrier"][0], np.geomspace(1e-4, 1e10, 30))
    assert result.success and result.nfev < 2500


def test_slopes_outside_the_domain_are_not_followed():
    """Below 0 the value is NaN, but the slope is finite and leads on."""
    result = run(CURVES["barrier"][0], [1e10, 1e6, 1e-3], shift=1e10)
    assert result.success and result.nfev < 1000
    assert result.fun - 1e10 == pytest.approx(3, abs=0.1)


@pytest.mark.parametrize("error", [1e-6, 1e-8, 1e-10])
def test_a_start_at_a_minimum_beside_the_edge_of_the_domain_succeeds(error):
    result = run(lambda x: (1000 * x - np.log(x), 1000 - 1 / x), [0.001 * (1 + error)])
    assert result.success
    np.testing.assert_allclose(result.x, 0.001, rtol=1e-6)


@pytest.mark.parametrize("stiffness", [1, 1e4, 1e8])
@pytest.mark.parametrize("far", [1e4, 1e8])
def test_a_nearly_linear_valley_is_followed(far, stiffness):
    def chain(x):
        gaps, (values, slopes) = np.diff(x), inverse(x)
        pulls = -np.diff(gaps, prepend=0, append=0)
        return values.sum() + stiffness * gaps @ gaps, slopes + 2 * stiffness * pulls

    result = run(chain, far * np.arange(1, 11), 1e-9)
    assert result.success and result.fun == pytest.approx(20)


def test_a_curved_valley_is_no_minimum():
    with pytest.warns(hamsi.ConvergenceWarning):
        assert not run(lambda x: (rosen(x), rosen_der(x)), [1e8, 1e8], max_epochs=200).success


@pytest.mark.filterwarnings("ignore::hamsi_cy.ConvergenceWarning")
@pytest.mark.parametrize("unit", [1e-15, 1, 1e15])
@pytest.mark.parametrize(
    "curve",
    [
        lambda x: (x, np.ones_like(x)),
        lambda x: (-np.sqrt(x), -0.5 / np.sqrt(x)),
        lambda x: (-np.log(x), -1 / x),
        lambda x: (np.log(x), 1 / x),
        lambda x: ((x[0] - 1) ** 2 + 1e-6 * x[1], np.array([2 * (x[0] - 1), 1e-6])),
    ],
)
def test_no_lower_bound_is_no_success(curve, unit):
    try:
        assert not run(curve, [1e-5, 1e9], unit=unit, max_epochs=1000).success
    except hamsi.DivergenceError as error:
        assert "lower bound" in str(error)


@pytest.mark.parametrize("solver", [hamsi.ClassicHamsi(), hamsi.MiniBatchGD()])
def test_steps_lost_to_rounding_are_a_stall(solver):
    result = run(inverse, [1e8], 1e-9, unit=1e-15, solver=solver)
    assert (result.success, result.status, result.stop_reason) == (False, 2, "stalled")

"""The options and the input of ``factorize_tensor``."""

import numpy as np
import pytest
from fit_samples import SCHEMES, SOLVERS
from numpy.testing import assert_allclose, assert_array_equal
from sweeps import sweep
from tensor_samples import bits, contractions, fit, low_rank, products

import hamsi_cy as hamsi

SAMPLE = low_rank()
POSITIVE = low_rank(draw="with zeros", noise=0)


def test_every_form_of_the_data_gives_the_same_model():
    cells, values = SAMPLE.data
    gaps = np.isnan(SAMPLE.dense())
    expected = bits(fit(SAMPLE.data))
    for data in (
        (np.stack(cells, axis=1), values),
        ([index[::-1] for index in cells], values[::-1]),
        ([1000 * index - 7 for index in cells], values),
        SAMPLE.dense(),
        np.asfortranarray(SAMPLE.dense()),
        np.ma.array(SAMPLE.dense(1e9), mask=gaps),
    ):
        assert bits(fit(data)) == expected


def test_ids_may_be_labels_and_unknown_ones_get_zero():
    names = np.array([f"day {i}" for i in range(10)])
    rows, cols, days = SAMPLE.cells
    model = fit(([rows, cols, names[days]], SAMPLE.values))
    assert_array_equal(model.ids[2], names)
    expected = products(model.factors, SAMPLE.cells)
    assert_allclose(model.predict(rows, cols, names[days]), expected, atol=1e-5)
    assert model.predict(0, 0, "never") == 0


def test_an_empty_slice_keeps_its_place():
    array = SAMPLE.dense()
    array[:, -1] = array[3] = np.nan
    model = fit(array)
    assert [factor.shape for factor in model.factors] == [(20, 2), (15, 2), (10, 2)]
    assert not model.factors[0][3].any() and not model.factors[1][-1].any()
    assert model.history[-1].train_rmse < 0.15 * SAMPLE.values.std()


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("schedule", ["det", "stoc"])
def test_every_solver_works_with_every_scheme(solver, scheme, schedule):
    eta = 1 if solver is hamsi.ClassicHamsi else None  # its own suits far larger data
    settings = solver(scheme=scheme, schedule=schedule, n_subsets=2, eta=eta)
    model = fit(SAMPLE.data, epochs=40, solver=settings, penalty=0, n_threads=1)
    assert model.history[-1].train_rmse < model.history[0].train_rmse
    assert SAMPLE.error(model) < 0.1


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((900, 700, 500), {}),
        ((60, 50, 40), {"nonnegative": True}),
        ((25, 20, 15, 10), {"dtype": "float64", "validation": 0.1}),
        ((9,) * 6, {"solver": hamsi.Hamsi(n_subsets=2, schedule="stoc")}),
        ((900, 700, 500), {"solver": hamsi.Hamsi(scheme="color-b")}),
        ((900, 700, 500), {"solver": hamsi.ClassicHamsi()}),
    ],
)
def test_threads_do_not_change_the_bits(shape, options):
    data = low_rank(shape, 3, 60_000, "uniform", noise=0).data
    assert len({bits(fit(data, 3, 6, n_threads=n, **options)) for n in (1, 2, 7)}) == 1


def test_the_order_leaves_no_trace_with_more_subsets_than_strata():
    indices = np.tile(np.indices((2, 2, 2)).reshape(3, -1).T, (2, 1))
    values, solver = np.arange(16.0), hamsi.Hamsi(n_subsets=9)
    with pytest.warns(UserWarning, match="8 of the entries repeat"):
        first, second = (fit((indices[::way], values[::way]), solver=solver) for way in (1, -1))
    assert bits(first) == bits(second)


def test_the_seed_matters():
    assert bits(fit(SAMPLE.data, random_state=1)) != bits(fit(SAMPLE.data, random_state=2))


@pytest.mark.parametrize("nonnegative", [False, True])
def test_a_fixed_penalty_ends_at_a_minimum_of_the_documented_objective(nonnegative):
    cells, values = POSITIVE.cells, 30 * POSITIVE.values
    penalty = hamsi.Penalty(per_entry=0.02, flat=0.5)
    model = fit((cells, values), 2, 150, penalty=penalty, nonnegative=nonnegative, dtype="float64")
    errors = products(model.factors, cells) - values
    objective, slopes = errors @ errors / 2, contractions(model.factors, cells, errors)
    for factor, index, slope in zip(model.factors, cells, slopes, strict=True):
        pull = (0.02 * np.bincount(index)[:, None] + 0.5) * factor
        objective += (pull * factor).sum() / 2
        gradient = slope + pull
        if nonnegative:
            gradient = np.where(factor > 0, gradient, np.minimum(gradient, 0))
        assert np.abs(gradient).max() < 1e-4 * np.abs(pull).max()
    objectives = [epoch.objective for epoch in model.history]
    assert_allclose(objectives[-1], objective, rtol=1e-9)
    assert (np.diff(objectives) <= 0).all()


def test_a_huge_penalty_gives_zeros():
    assert_allclose(fit(SAMPLE.data, penalty=1e30).predict(*SAMPLE.cells), 0, atol=1e-6)


@pytest.mark.parametrize("unit", [1e-9, -1, 1e12])
def test_the_unit_of_the_values_does_not_matter(unit):
    plain = hamsi.factorize_tensor(SAMPLE.data, 2)
    scaled = hamsi.factorize_tensor((SAMPLE.cells, unit * SAMPLE.values), 2)
    assert_allclose(scaled.predict(*SAMPLE.unseen) / unit, plain.predict(*SAMPLE.unseen), atol=0.02)


def test_validation_returns_the_best_epoch():
    sample = low_rank(noise=1)
    truth = products(sample.factors, sample.unseen)
    model = hamsi.factorize_tensor(sample.data, 12, penalty=0, validation=(sample.unseen, truth))
    errors = [epoch.validation_rmse for epoch in model.history]
    assert model.stop_reason == "validation"
    assert_allclose(sample.error(model) * truth.std(), min(errors), rtol=1e-6)
    assert min(errors) < errors[-1]


@pytest.mark.parametrize("penalty", ["auto", 0])
def test_a_warm_start_goes_on_from_the_earlier_model(penalty):
    sample = low_rank(rank=4, draw="uniform", noise=0.05)
    earlier = hamsi.factorize_tensor(sample.data, 4, penalty=penalty)
    before = bits(earlier)
    warm, cold = (fit(sample.data, 4, 1, penalty=penalty, init=init) for init in (earlier, None))
    assert sample.error(warm) < 1.05 * sample.error(earlier) < sample.error(cold) / 2
    assert bits(earlier) == before


def test_a_warm_start_takes_in_new_ids():
    old = SAMPLE.cells[0] >= 3
    earlier = fit(([index[old] for index in SAMPLE.cells], SAMPLE.values[old]))
    assert SAMPLE.error(earlier) > 0.1
    assert SAMPLE.error(hamsi.factorize_tensor(SAMPLE.data, 2, init=earlier)) < 0.05


@pytest.mark.parametrize("nonnegative", sweep([False, True], quick=[False]))
@pytest.mark.parametrize("penalty", ["auto", 0])
@pytest.mark.parametrize(
    "array",
    [
        np.full((1, 1, 1), 3.0),
        np.zeros((4, 3, 2)),
        np.full((4, 3, 2), 7.0),
        np.arange(1.0, 9).reshape(8, 1, 1),
        np.ones((2,) * 12),
        np.where(np.arange(27).reshape(3, 3, 3) % 13, np.nan, 2),
    ],
)
def test_degenerate_tensors_are_fitted(array, penalty, nonnegative):
    model = fit(array, 5, 60, penalty=penalty, nonnegative=nonnegative, n_threads=7)
    seen = np.nonzero(~np.isnan(array))
    assert all(np.isfinite(factor).all() for factor in model.factors)
    if penalty == 0 or len(seen[0]) > 20:
        assert_allclose(model.predict(*seen), array[seen], atol=1e-2)


@pytest.mark.parametrize("seed", sweep(range(25), quick=range(6)))
@pytest.mark.filterwarnings("ignore:.*far beyond the rest")
def test_no_fit_ends_worse_than_zeros(seed):
    rng = np.random.default_rng(seed)
    shape = rng.integers(1, 12, rng.integers(3, 7))
    array = rng.standard_t(rng.choice([1, 3, 30]), shape) + rng.choice([0, 100])
    array *= 10.0 ** rng.integers(-8, 9)
    array.flat[1:] = np.where(rng.random(array.size - 1) < rng.random(), np.nan, array.flat[1:])
    nonnegative = bool(seed % 2)
    array = np.abs(array) if nonnegative else array
    penalty = ["auto", 0, 0.01][seed % 3]
    model = fit(array, int(rng.integers(1, 20)), 15, penalty=penalty, nonnegative=nonnegative)
    seen = np.nonzero(~np.isnan(array))
    assert np.linalg.norm(model.predict(*seen) - array[seen]) < 1.001 * np.linalg.norm(array[seen])


def test_a_repeated_cell_counts_twice_with_a_warning():
    with pytest.warns(UserWarning, match="1 of the entries repeat") as caught:
        model = fit((np.zeros((2, 3), int), [4, 5]), 1, 30, penalty=0)
    assert caught[0].filename.endswith("tensor_samples.py")
    assert_allclose(model.predict(0, 0, 0), 4.5, rtol=1e-4)


def test_running_out_of_epochs_warns():
    with pytest.warns(hamsi.ConvergenceWarning):
        assert hamsi.factorize_tensor(SAMPLE.data, 2, max_epochs=2).stop_reason == "max_epochs"


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (np.ones((3, 3)), {}, "use factorize for a matrix"),
        (np.full((2, 2, 2), np.nan), {}, "no .*entr"),
        (np.full((2, 2, 2), np.inf), {}, "infinit"),
        (([[0, 1], [0, 1], [0]], [1, 2]), {}, "length"),
        ((np.arange(3), [1, 2, 3]), {}, "shape"),
        (([[0]] * 33, [1]), {}, "up to 32 dimensions"),
        (SAMPLE.data, {"rank": 0}, "rank"),
        (SAMPLE.data, {"penalty": -1}, "penalty"),
        (SAMPLE.data, {"solver": "als"}, "solver"),
        (SAMPLE.data, {"nonnegative": True}, "negative values"),
        (SAMPLE.data, {"init": SAMPLE.factors[:2]}, "3 arrays"),
        (SAMPLE.data, {"init": SAMPLE.factors[::-1]}, r"shape \(20, 2\)"),
        (SAMPLE.data, {"init": [f * np.nan for f in SAMPLE.factors]}, "not finite"),
        (POSITIVE.data, {"init": SAMPLE.factors, "nonnegative": True}, "negative factors"),
        (SAMPLE.data, {"validation": np.ones((2,) * 4)}, "4 dimensions"),
        (SAMPLE.data, {"validation": 1.5}, "fraction"),
    ],
)
def test_bad_input_is_refused(data, options, message):
    with pytest.raises(ValueError, match=message):
        fit(data, **options)

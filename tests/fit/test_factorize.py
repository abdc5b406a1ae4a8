"""What ``factorize`` reaches, what its penalties mean, and how a fit starts and ends."""

from itertools import pairwise

import numpy as np
import pytest
from fit_samples import (
    SCHEMES,
    assert_same_bits,
    error_gradients,
    fit,
    low_rank,
    parameters,
    rmse,
)
from numpy.testing import assert_allclose
from sweeps import sweep

import hamsi_cy as hamsi

SAMPLE = low_rank(mean=3)
EXACT = {"dtype": "float64", "tol": 1e-13, "max_epochs": 5000}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("n_subsets", [None, 4])
@pytest.mark.parametrize(("shape", "rank"), [((120, 90), 4), ((60, 200), 2)])
def test_a_third_of_a_noise_free_matrix_gives_the_rest(shape, rank, n_subsets, seed):
    sample = low_rank(shape, rank, density=1 / 3, noise=0, seed=seed)
    solver = hamsi.Hamsi(n_subsets=n_subsets)
    model = hamsi.factorize(
        sample.coo(), rank, penalty=0, bias=False, dtype="float64", solver=solver
    )
    error = model.row_factors @ model.col_factors.T - sample.truth
    assert np.linalg.norm(error) < 1e-6 * np.linalg.norm(sample.truth)


def test_the_estimated_penalty_lets_noise_free_data_be_recovered():
    sample = low_rank((120, 90), 4, density=1 / 3, noise=0, mean=2)
    model = hamsi.factorize(sample.coo(), 6)
    assert rmse(model, *np.indices(sample.truth.shape), sample.truth) < 0.01


def test_the_estimated_penalty_keeps_a_generous_rank_from_fitting_the_noise():
    sample = low_rank((150, 100), 3, density=0.3, noise=0.5)
    everywhere = *np.indices(sample.truth.shape), sample.truth
    assert rmse(hamsi.factorize(sample.coo(), 20), *everywhere) < 0.35
    assert rmse(fit(sample.coo(), 20, 50, penalty=0), *everywhere) > 0.7


@pytest.mark.parametrize("rank", [1, 5, 12])
@pytest.mark.parametrize("flat", [0, 2.5])
def test_a_full_matrix_reaches_the_truncated_svd_shrunk_by_the_flat_penalty(rank, flat):
    matrix = low_rank((50, 35), 8, density=1, noise=0.3, mean=1).dense()
    left, singular, right = np.linalg.svd(matrix, full_matrices=False)
    best = left[:, :rank] * np.maximum(singular[:rank] - flat, 0) @ right[:rank]
    model = hamsi.factorize(matrix, rank, penalty=hamsi.Penalty(flat=flat), bias=False, **EXACT)
    found = model.row_factors @ model.col_factors.T
    assert np.linalg.norm(found - matrix) == pytest.approx(np.linalg.norm(best - matrix), rel=1e-6)
    assert_allclose(found, best, atol=1e-3)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"nonnegative": True},
        {"validation": 0.1, "penalty": 0.05},
        {"solver": hamsi.Hamsi(n_subsets=3, schedule="stoc")},
    ],
    ids=lambda options: next(iter(options), "defaults"),
)
def test_the_same_seed_gives_the_same_bits_on_any_threads(dtype, options):
    # Large enough that the entries, the rows and the solver's vector each come in many pieces.
    sample = low_rank((3000, 1500), density=0.035, mean=20)
    weights = 1 + sample.rows % 3 if dtype == "float64" else None
    data = hamsi.Entries(*sample.triples, weights)
    first, *others = (fit(data, 14, 6, dtype=dtype, n_threads=n, **options) for n in (1, 2, 7))
    for model in others:
        assert_same_bits(model, first)
        assert [e.objective for e in model.history] == [e.objective for e in first.history]


def test_the_seed_decides_the_fit():
    def fitted(random_state):
        return parameters(fit(SAMPLE.triples, random_state=random_state)).tobytes()

    assert fitted(1) == fitted(np.random.default_rng(1)) != fitted(2)
    assert fitted(np.random.RandomState(1)) == fitted(np.random.RandomState(1))
    assert fitted(None) != fitted(None)


def objective_and_gradient(parts, data, penalty):
    """What ``Penalty`` documents, in the data's own units. A side's last column is its bias."""
    u, v, offset = parts
    weights = np.ones(len(data.values)) if data.weights is None else data.weights
    ones = [np.ones((len(side), 1)) for side in (u, v)]
    wide_u, wide_v = np.hstack([u, ones[0]]), np.hstack([v[:, :-1], ones[1], v[:, -1:]])
    cells = data.rows, data.cols
    squares, gu, gv = error_gradients(wide_u, wide_v, *cells, data.values - offset, weights)
    counts = np.concatenate([np.bincount(index, weights) for index in cells])
    ridge, z = (counts * penalty.per_entry + penalty.flat)[:, None], np.vstack([u, v])
    gradient = np.vstack([gu[:, :-1], np.delete(gv, -2, axis=1)]) + ridge * z
    return (squares + np.sum(ridge * z**2)) / 2, gradient


def parts_of(model):
    sides = (model.row_factors, model.row_bias), (model.col_factors, model.col_bias)
    return *(np.column_stack(side).astype(float) for side in sides), model.offset


@pytest.mark.parametrize("bias", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("scale", [0.05, 1, 30])
@pytest.mark.parametrize(("per_entry", "flat"), [(0.1, 0), (0, 2), (0.05, 1)])
def test_a_fixed_penalty_means_what_it_says(bias, weighted, scale, per_entry, flat):
    weights = np.random.default_rng(0).uniform(1, 9, len(SAMPLE.values)) if weighted else None
    data = hamsi.Entries(*SAMPLE.cells, scale * SAMPLE.values, weights)
    penalty = hamsi.Penalty(per_entry=per_entry * scale, flat=flat * scale)
    model = hamsi.factorize(data, 3, penalty=penalty, bias=bias, **EXACT)
    objective, gradient = objective_and_gradient(parts_of(model), data, penalty)

    assert model.history[-1].objective == pytest.approx(objective)
    errors = model.predict(*SAMPLE.cells) - data.values
    assert model.history[-1].train_rmse ** 2 == pytest.approx(
        np.average(errors**2, weights=weights)
    )
    assert np.abs(gradient[:, :-1]).max() < 1e-3 * scale**1.5
    if bias:
        assert np.abs(gradient[:, -1]).max() < 1e-3 * scale
        assert model.offset == pytest.approx(np.average(data.values, weights=weights))
    else:
        assert not (model.offset or model.row_bias.any() or model.col_bias.any())


def test_a_number_is_a_penalty_per_entry():
    spelt_out = hamsi.Penalty(per_entry=0.2)
    assert_same_bits(fit(SAMPLE.triples, penalty=0.2), fit(SAMPLE.triples, penalty=spelt_out))


@pytest.mark.parametrize("bias", [False, True])
def test_folding_in_the_training_rows_gives_their_factors_back(bias):
    data = hamsi.Entries(*SAMPLE.cells, 7 * SAMPLE.values, 2 + SAMPLE.cols % 3)
    penalty = hamsi.Penalty(per_entry=0.3, flat=4)
    model = hamsi.factorize(data, 2, penalty=penalty, bias=bias, **EXACT)
    assert_allclose(parameters(model.fold_in(data)), parameters(model), atol=1e-4)


@pytest.mark.parametrize("seed", sweep(range(120), quick=range(40)))
@pytest.mark.filterwarnings("ignore:.*far beyond the rest")
def test_no_fit_is_nan_or_worse_than_its_start(seed):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    shape, rank = (pick(1, 2, 9, 60), pick(1, 3, 25, 80)), pick(1, 2, 7, 20, 50)
    sample = low_rank(shape, 3, pick(0, 0.1, 0.5, 1), pick(0, 0.1, 2), pick(0, -3, 1e3), seed)
    scale, nonnegative = 10.0 ** pick(-12, -3, 0, 3, 12), pick(False, False, True)
    values = scale * (np.abs(sample.values) if nonnegative else sample.values)
    data = hamsi.Entries(*sample.cells, values, pick(None, rng.lognormal(0, 3, len(values))))
    penalty = hamsi.Penalty(per_entry=pick(0, 1e-6, 0.05, 1e4) * scale, flat=pick(0, 0, scale))
    options = {
        "nonnegative": nonnegative,
        "dtype": pick("float32", "float64"),
        "solver": hamsi.Hamsi(
            scheme=pick(*SCHEMES), n_subsets=pick(None, 2, 5), memory=pick(0, 1, 5)
        ),
        "n_threads": 1,
    }

    def size_of(errors):
        return np.sqrt(np.average(errors**2, weights=data.weights))

    bias = pick(False, True)
    estimated = fit(data, rank, 15, bias=bias, **options)
    assert np.isfinite(parameters(estimated)).all()
    # Without biases the factors must carry the mean, which a handful of entries may not support.
    baseline = np.average(values, weights=data.weights) if bias or len(values) > 5 else 0
    error, rounding = size_of(estimated.predict(*sample.cells) - values), 1e-6 * size_of(values)
    assert error <= 1.001 * size_of(baseline - values) + rounding

    drawn = fit(data, rank, 15, penalty=penalty, bias=pick(False, True), **options)
    assert np.isfinite(parameters(drawn)).all()
    assert all(b.objective <= a.objective * (1 + 1e-9) for a, b in pairwise(drawn.history))

    start = [pick(0.01, 1, 30) * np.sqrt(scale) * rng.random((size, rank)) for size in shape]
    model = fit(data, rank, pick(1, 15), penalty=penalty, bias=False, init=start, **options)
    unbiased = *(np.pad(side, [(0, 0), (0, 1)]) for side in start), 0
    before, _ = objective_and_gradient(unbiased, data, penalty)
    after, _ = objective_and_gradient(parts_of(model), data, penalty)
    assert after <= before * (1 + 1e-5)


def unmoved(data, init, **options):
    """The start of a fit, seen through a solver whose steps are too short to matter."""
    return fit(data, 2, 1, init=init, solver=hamsi.MiniBatchGD(eta=1e40), **options)


def test_a_start_from_arrays_is_in_the_datas_units_and_is_left_unchanged():
    rng = np.random.default_rng(0)
    u, v = rng.normal(size=(40, 2)), rng.normal(size=(30, 2))
    u.flags.writeable = v.flags.writeable = False
    model = unmoved((*SAMPLE.cells, 50 * SAMPLE.values), (u, v), bias=False)
    assert_allclose(np.vstack([model.row_factors, model.col_factors]), np.vstack([u, v]), rtol=1e-6)


def test_a_warm_start_matches_rows_by_id_whatever_the_new_mean_and_scale():
    rows, cols, values = SAMPLE.triples
    names = np.array([f"user {row}" for row in rows])
    old, new = (rows >= 10) & (cols < 25), rows < 30
    earlier = fit((names[old], cols[old], values[old]))
    model = unmoved((names[new], cols[new], 3 * values[new] + 5), earlier)
    shared = names[old & new], cols[old & new]
    assert_allclose(model.predict(*shared), earlier.predict(*shared), atol=1e-5)
    assert set(model.row_ids) == set(names[new]) and model.row_factors.all()


@pytest.mark.parametrize("n_subsets", [None, 3])
def test_a_warm_start_goes_on_from_where_the_fit_ended(n_subsets):
    options = {"penalty": 0.01, "dtype": "float64", "solver": hamsi.Hamsi(n_subsets=n_subsets)}
    earlier = fit(SAMPLE.triples, 2, 20, **options)
    before = parameters(earlier)
    later = fit(SAMPLE.triples, 2, 1, init=earlier, **options)
    assert later.history[0].objective <= earlier.history[-1].objective * (1 + 1e-12)
    assert (parameters(earlier) == before).all()


def test_a_warm_start_under_the_estimated_penalty_ends_as_well_as_the_first_fit():
    earlier = hamsi.factorize(SAMPLE.triples, 4)
    later = hamsi.factorize(SAMPLE.triples, 4, init=earlier)
    everywhere = *np.indices(SAMPLE.truth.shape), SAMPLE.truth
    assert rmse(later, *everywhere) < 1.05 * rmse(earlier, *everywhere)


@pytest.mark.parametrize("weighted", [False, True])
def test_validation_stops_an_overfit_and_returns_its_best_epoch(weighted):
    sample = low_rank((60, 50), noise=0.7)
    held = np.arange(len(sample.values)) % 5 == 0
    train, test = ([part[some] for part in sample.triples] for some in (~held, held))
    weights = 1 + test[0] % 4 if weighted else None
    validation = hamsi.Entries(*test, weights)
    model = hamsi.factorize(tuple(train), 10, penalty=0, validation=validation)
    errors = [record.validation_rmse for record in model.history]
    assert model.stop_reason == "validation" and min(errors) < errors[-1]
    squares = (model.predict(*test[:2]) - test[2]) ** 2
    assert np.sqrt(np.average(squares, weights=weights)) == pytest.approx(min(errors))


def test_a_fraction_is_held_out_of_the_fit_whatever_the_order():
    sample = low_rank((60, 50), noise=100)
    model = fit(sample.triples, 50, 1, penalty=0, validation=0.25)
    backwards = tuple(part[::-1] for part in sample.triples)
    assert_same_bits(fit(backwards, 50, 1, penalty=0, validation=0.25), model)
    record = model.history[0]
    both = 0.75 * record.train_rmse**2 + 0.25 * record.validation_rmse**2
    assert both == pytest.approx(rmse(model, *sample.triples) ** 2, rel=1e-3)


def test_an_interrupt_carries_the_model_so_far():
    def interrupt(record):
        if record.epoch == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        fit(SAMPLE.triples, callback=interrupt)
    model = caught.value.model
    assert (model.stop_reason, len(model.history)) == ("interrupted", 3)
    assert rmse(model, *SAMPLE.triples) == pytest.approx(model.history[-1].train_rmse, rel=1e-4)


@pytest.mark.parametrize("options", [{}, {"penalty": 0.01}, {"missing": "zero"}])
def test_a_warm_start_takes_up_components_that_the_earlier_data_had_no_use_for(options):
    flat = np.full(SAMPLE.truth.shape, 3.0)
    earlier = fit(flat, 3, 30, **options)
    zeros = np.zeros_like(earlier.row_factors), np.zeros_like(earlier.col_factors)
    cold, *warm = (
        hamsi.factorize(SAMPLE.truth, 3, init=init, **options).history[-1].train_rmse
        for init in (None, earlier, zeros)
    )
    assert max(warm) < cold + 0.02 * SAMPLE.truth.std()

"""Fits under the Poisson, logistic and Huber losses."""

import tracemalloc
from itertools import product

import numpy as np
import pytest
import scipy.sparse
from fit_samples import assert_same_bits, each_dtype, fit, parameters
from loss_samples import OPTIONS, draw, each_loss, plain_loss
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit, huber, kl_div, xlogy
from sweeps import sweep

import hamsi_cy as hamsi

KL_NMF = {"loss": "poisson", "nonnegative": True, "missing": "zero"}
SCORE_NAMES = {"huber": "Huber loss", "logistic": "log loss", "poisson": "Poisson deviance"}


def score_of(model, sample):
    means, values = model.predict(*sample.cells), sample.values[sample.seen]
    if model.loss == "huber":
        each = huber(model._loss.parameter, means - values)
    elif model.loss == "logistic":
        each = -xlogy(values, means) - xlogy(1 - values, 1 - means)
    else:
        each = 2 * kl_div(values, means)
    return np.average(each, weights=sample.weights)


@each_loss
@pytest.mark.parametrize("bias", [None, True])
@pytest.mark.parametrize("weighted", [False, True])
def test_the_means_are_recovered_with_nothing_tuned(kind, bias, weighted):
    sample = draw(kind, (150, 120), weighted=weighted)
    model = hamsi.factorize(sample.data, 6, bias=bias, **OPTIONS[kind])
    assert sample.error(model) < (0.4 if kind == "logistic" else 0.2)


@each_loss
def test_so_are_a_tensors(kind):
    sample = draw(kind, (30, 25, 20))
    model = hamsi.factorize_tensor(sample.data, 4, **OPTIONS[kind])
    assert sample.error(model) < 0.25
    assert model.history[-1].train_score == pytest.approx(score_of(model, sample), rel=1e-4)


@each_loss
@pytest.mark.parametrize("weighted", [False, True])
def test_history_has_the_losss_own_score(kind, weighted):
    sample = draw(kind, weighted=weighted)
    model = hamsi.factorize(sample.data, 3, validation=sample.others().data, **OPTIONS[kind])
    best = min(model.history, key=lambda record: record.validation_score)
    assert best.score_name == SCORE_NAMES[model.loss]
    assert best.train_score == pytest.approx(score_of(model, sample), rel=1e-4)
    assert best.validation_score == pytest.approx(score_of(model, sample.others()), rel=1e-4)
    for part, rmse in (sample, best.train_rmse), (sample.others(), best.validation_rmse):
        errors = model.predict(*part.cells) - part.values[part.seen]
        assert rmse == pytest.approx(np.average(errors**2, weights=part.weights) ** 0.5, rel=1e-4)


def test_the_squared_losss_score_is_the_rmse():
    record = fit(draw("poisson").data, validation=0.2).history[-1]
    assert record.score_name == "RMSE"
    assert record.train_score == pytest.approx(record.train_rmse)
    assert record.validation_score == record.validation_rmse


@each_loss
@pytest.mark.parametrize("bias", [False, True])
def test_a_fixed_penalty_is_in_the_units_of_the_loss(kind, bias):
    sample, penalty = draw(kind, (20, 15)), hamsi.Penalty(per_entry=0.01, flat=0.5)
    model = fit(sample.data, bias=bias, penalty=penalty, dtype="float64", **OPTIONS[kind])
    scores = model.row_factors @ model.col_factors.T + model.row_bias[:, None] + model.col_bias
    each, means = plain_loss(
        model._loss, (scores + model.offset)[sample.seen], sample.values[sample.seen]
    )
    assert_allclose(model.predict(*sample.cells), means)
    sides = (model.row_factors, model.row_bias, 1), (model.col_factors, model.col_bias, 0)
    cost = sum(
        (0.01 * sample.seen.sum(axis) + 0.5) @ ((factors**2).sum(axis=1) + biases**2) / 2
        for factors, biases, axis in sides
    )
    assert model.history[-1].objective == pytest.approx(each.sum() + cost)


@each_loss
def test_recommend_gives_the_means(kind):
    sample = draw(kind)
    model = fit(sample.data, **OPTIONS[kind])
    cols, means = model.recommend(4, n=5, exclude=sample.data)
    assert_array_equal(means, model.predict(4, cols))
    assert_array_equal(means, np.sort(model.predict(4, np.flatnonzero(~sample.seen[4])))[:-6:-1])


def test_an_unknown_id_gets_the_baselines_mean():
    model = fit(draw("logistic").data, loss="logistic")
    assert model.predict(999, 3) == pytest.approx(expit(model.offset + model.col_bias[3]))


@each_loss
def test_a_warm_start_goes_on_from_the_model(kind):
    data = draw(kind).data
    first = fit(data, epochs=60, penalty=0.01, **OPTIONS[kind])
    again = fit(data, epochs=1, penalty=0.01, init=first, random_state=5, **OPTIONS[kind])
    assert again.history[0].objective == pytest.approx(first.history[-1].objective, rel=1e-3)


@each_loss
@pytest.mark.parametrize(
    "solver", [hamsi.Hamsi(n_subsets=3), hamsi.ClassicHamsi(eta=60), hamsi.MiniBatchGD(eta=1e-4)]
)
def test_the_other_solvers_learn(kind, solver):
    sample = draw(kind)
    model = fit(sample.data, epochs=300, penalty=0.01, solver=solver, **OPTIONS[kind])
    assert sample.error(model) < 0.75


@pytest.mark.parametrize("shape", [(100, 100), (30, 30, 50)])
@pytest.mark.parametrize("share", [0.001, 0.03])
def test_spare_components_do_not_take_up_outliers(shape, share):
    sample, rng = draw("huber", shape), np.random.default_rng(1)
    sample.values = sample.means + rng.normal(0, 0.01, shape) + 1e4 * (rng.random(shape) < share)
    factorize = hamsi.factorize if len(shape) == 2 else hamsi.factorize_tensor
    errors = factorize(sample.data, 20, loss="huber").predict(*np.indices(shape)) - sample.means
    assert errors.std() < 0.2 * sample.means.std()


def test_huber_does_not_depend_on_the_unit_or_on_how_wild_an_outlier_is():
    data = draw("huber").data
    models = [fit(z, epochs=40, loss="huber") for z in (data, np.where(data > 25, 1e12, data))]
    scaled = fit(1024 * data, epochs=40, loss="huber")
    mild, wild, large = (model.predict(*np.indices(data.shape)) for model in (*models, scaled))
    assert_allclose(wild, mild, atol=0.02)
    assert_allclose(large, 1024 * mild, rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize(("nonnegative", "rank"), [(False, 10), (True, 2)])
def test_overdispersed_counts_are_not_overfitted(nonnegative, rank):
    sample, rng = (
        draw("kl" if nonnegative else "poisson", (150, 120), 0.3),
        np.random.default_rng(1),
    )
    sample.values = rng.poisson(20 * sample.means * rng.gamma(2, 0.5, sample.means.shape)) * 1.0
    model = hamsi.factorize(sample.data, rank, loss="poisson", nonnegative=nonnegative)
    best = 2 * kl_div(sample.values, 20 * sample.means)[~sample.seen].mean()
    assert score_of(model, sample.others()) < 1.3 * best


def test_kl_nmf_meets_the_optimality_conditions():
    counts = draw("kl").values
    counts[3], counts[:, 5] = 0, 0
    model = fit(scipy.sparse.csr_array(counts), 3, epochs=500, dtype="float64", **KL_NMF)
    W, H = model.row_factors, model.col_factors.T
    slopes = 1 - np.divide(counts, W @ H, where=counts > 0, out=np.zeros_like(counts))
    sides = (W, slopes @ H.T, H.sum(axis=1)), (H, W.T @ slopes, W.sum(axis=0)[:, None])
    for factors, gradient, exposures in sides:
        assert factors.min() >= 0 and (gradient / exposures).min() > -0.01
        assert np.abs(factors * gradient).max() < 1e-5 * counts.sum()
    assert model.history[-1].objective == pytest.approx(kl_div(counts, W @ H).sum())
    assert model.history[-1].train_rmse == pytest.approx(np.mean((counts - W @ H) ** 2) ** 0.5)


@pytest.mark.parametrize("seed", range(4))
def test_kl_nmf_does_not_stop_where_a_root_has_landed_near_zero(real_data, seed):
    plays = real_data("lastfm-2k")
    counts = scipy.sparse.csr_array((plays["value"], (plays["row"], plays["col"])))
    early, late = (
        hamsi.factorize(counts, 10, random_state=seed, **KL_NMF, **rules).history[-1].objective
        for rules in ({}, {"tol": 0, "max_epochs": 250})
    )
    assert early < 1.004 * late


@pytest.mark.parametrize(
    ("name", "rank", "peer"), [("ap", 20, 1_153_808), ("pbmc-facs", 6, 5_423_942)]
)
def test_kl_nmf_ends_below_its_peers(real_data, name, rank, peer):
    cells = real_data(name)
    model = hamsi.factorize((cells["row"], cells["col"], cells["value"]), rank, **KL_NMF)
    assert model.history[-1].objective < peer


def test_kl_nmf_never_holds_the_zeros():
    rng = np.random.default_rng(0)
    counts = scipy.sparse.coo_array((np.ones(20_000), rng.integers(50_000, size=(2, 20_000))))
    tracemalloc.start()
    fit(counts, 2, epochs=3, **KL_NMF)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6


@each_dtype
@pytest.mark.parametrize("kind", [*OPTIONS, "kl nmf"])
def test_bits_do_not_depend_on_the_threads(kind, dtype):
    data, options = draw(kind.split()[0], (700, 500)).data, OPTIONS.get(kind, KL_NMF)
    data = np.nan_to_num(data) if options is KL_NMF else data
    one, *others = (fit(data, 9, 6, dtype=dtype, n_threads=n, **options) for n in (1, 2, 3))
    for other in others:
        assert_same_bits(other, one)
        assert_same_bits(one.fold_in(data[:99], n_threads=3), one.fold_in(data[:99], n_threads=1))


@pytest.mark.filterwarnings("ignore::hamsi_cy.ConvergenceWarning")
@pytest.mark.parametrize("dtype", sweep(["float32", "float64"], quick=["float32"]))
@pytest.mark.parametrize("kind", [*OPTIONS, "kl nmf"])
def test_no_rank_or_scale_gives_nan(kind, dtype):
    rng, options = np.random.default_rng(0), OPTIONS.get(kind, KL_NMF)
    scales = [1e-9, 0.3, 1] if kind == "logistic" else [1e-12, 1, 1e12]
    for rank, scale, penalty in product([1, 5, 40], [0, *scales], [0, "auto"]):
        shape, seed = rng.integers(2, 30, 2), rng.integers(1000)
        data = draw(kind.split()[0], tuple(shape), rng.uniform(0.2, 1), seed=seed).data * scale
        data = np.nan_to_num(data) if options is KL_NMF else data
        data[0, 0] = scale
        bias = bool(rng.integers(2))
        # A thin array of large counts could be a list of entries.
        matrix = hamsi.Entries.from_wide(data) if options is KL_NMF else data
        model = hamsi.factorize(
            matrix, rank, penalty=penalty, bias=bias, dtype=dtype, max_epochs=60, **options
        )
        for found in model, model.fold_in(data + (scale == 0)):
            assert np.isfinite(parameters(found)).all()
            assert np.isfinite(found.predict(*np.indices(data.shape))).all()
        assert all(np.isfinite(record.train_score) for record in model.history)


@pytest.mark.parametrize(
    ("options", "value", "span"),
    [
        (OPTIONS["poisson"], -1, "of at least 0"),
        (OPTIONS["kl"], -0.5, "of at least 0"),
        (KL_NMF, -2, "of at least 0"),
        (OPTIONS["logistic"], -1, "from 0 to 1"),
        (OPTIONS["logistic"], 2, "from 0 to 1"),
    ],
)
def test_a_value_outside_the_domain_is_refused_with_its_place(options, value, span):
    good = np.eye(4, 5)
    bad = np.where(np.arange(20).reshape(4, 5) == 13, value, good)
    model, message = fit(good, **options), rf"{span}.*\(2, 3\) is {value}"
    for call in (
        lambda: fit(bad, **options),
        lambda: fit(scipy.sparse.csc_array(bad), **options),
        lambda: fit(good, validation=bad, **options),
        lambda: model.fold_in(bad),
    ):
        with pytest.raises(ValueError, match=message):
            call()


def test_the_place_is_given_by_its_ids():
    with pytest.raises(ValueError, match=r"\('b', 70\) is -1"):
        fit((["a", "b"], [9, 70], [3, -1]), loss="poisson")
    with pytest.raises(ValueError, match=r"\(0, 1, 0\) is 4"):
        hamsi.factorize_tensor(np.array([[[1.0], [4]]]), 1, loss="logistic")


@pytest.mark.parametrize("loss", ["kl", None, 2])
def test_an_unknown_loss_is_refused(loss):
    with pytest.raises(ValueError, match=r"loss must be.*'poisson'"):
        fit(np.ones((3, 3)), loss=loss)


@each_dtype
@pytest.mark.parametrize("low", [0, 1])
@pytest.mark.parametrize(
    "options", [KL_NMF, {"loss": "poisson", "nonnegative": True, "penalty": 0}]
)
def test_a_fit_of_noise_free_counts_ends_by_itself(options, low, dtype):
    """Its deviance heads for 0, and can round to below that."""
    counts = np.kron([[7.0, 0], [0, 7]], np.ones((30, 10))) + low
    model = hamsi.factorize(counts, 2, dtype=dtype, **options)
    assert model.stop_reason == "tol"
    assert_allclose(model.predict(*np.indices(counts.shape)), counts, atol=0.01)

"""Fits with features, and the ids that have nothing else."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse
from feature_samples import described
from fit_samples import assert_same_bits
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit

import hamsi_cy as hamsi
from hamsi_cy._fit import ridge

SAMPLE = described()
USERS, FILMS = SAMPLE.features
COLD = np.arange(0, 200, 5)
ENTRIES = (*np.nonzero(SAMPLE.seen), SAMPLE.values[SAMPLE.seen])
RNG = np.random.default_rng(0)
COUNTS = RNG.poisson(np.exp(SAMPLE.truth.clip(0, 6) / 2))
FITS = {
    "squared": (SAMPLE.values, {}),
    "no biases": (SAMPLE.values, {"bias": False}),
    "fixed": (SAMPLE.values, {"penalty": 0.02}),
    "non-negative": (np.abs(SAMPLE.values + 3), {"nonnegative": True}),
    "huber": (SAMPLE.values, {"loss": "huber"}),
    "logistic": (RNG.random(COUNTS.shape) < expit(3 * SAMPLE.truth - 9), {"loss": "logistic"}),
    "poisson": (COUNTS, {"loss": "poisson"}),
    "kl": (COUNTS, {"loss": "poisson", "nonnegative": True}),
}


def agreement(model, rows, cols):
    """The correlation of the predictions with the truth, within rows."""
    parts = model.predict(*np.ix_(rows, cols)), SAMPLE.truth[np.ix_(rows, cols)]
    return np.corrcoef([(part - part.mean(axis=1)[:, None]).ravel() for part in parts])[0, 1]


@pytest.fixture(scope="module")
def model():
    return hamsi.factorize(SAMPLE.dense(), 4, row_features=USERS, col_features=FILMS)


@pytest.mark.parametrize("name", FITS)
def test_every_fit_predicts_cold_columns_now_or_later(name, tmp_path):
    values, options = FITS[name]
    model = hamsi.factorize(SAMPLE.dense(values), 4, col_features=FILMS, **options)
    assert agreement(model, np.arange(300), COLD) > 0.65
    model.save(tmp_path / "model.npz")
    later = hamsi.load(tmp_path / "model.npz").fold_in_cols(col_features=(COLD + 1000, FILMS[COLD]))
    assert_array_equal(later.col_factors, model.col_factors[COLD])
    assert_array_equal(later.col_bias, model.col_bias[COLD])
    assert model.col_factors.min() >= 0 or "nonnegative" not in options


@pytest.mark.parametrize("of_clicks", [True, False])
def test_clicks_rank_cold_columns_and_cold_rows_get_their_own_lists(of_clicks):
    clicks = (SAMPLE.truth > 3.7) & ~SAMPLE.cold
    clicks[:20] = False
    options = {"row_features": USERS, "col_features": FILMS}
    if of_clicks:
        model = hamsi.factorize_implicit(clicks, 6, **options)
    else:
        model = hamsi.factorize(clicks, 6, missing="zero", **options)
    assert agreement(model, np.arange(20, 300), COLD) > 0.65
    lists, scores = model.recommend(np.arange(20), 5)
    assert np.take_along_axis(SAMPLE.truth[:20], lists, axis=1).mean() > 4
    assert_array_equal(scores, model.predict(np.arange(20)[:, None], lists))


def test_features_help_ids_with_few_entries_and_noise_costs_nothing():
    sample = described((600, 400), 0.012)
    noise = [np.random.default_rng(1).normal(size=(len(side), 30)) for side in sample.features]
    models = [
        hamsi.factorize(sample.dense(), 5, row_features=rows, col_features=cols)
        for rows, cols in ((None, None), sample.features, noise)
    ]
    for cells in (sample.cold, ~sample.cold & ~sample.seen):
        plain, helped, noisy = (sample.error(model, cells) for model in models)
        assert helped < 0.7 * plain and noisy < 1.01 * plain


def test_ids_come_from_the_features_too_whatever_their_order_and_unit(model):
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame(FILMS * [1e9, 1e-9, 1, 1] + [0, 0, 1990, 0])[::-1]
    found = hamsi.factorize(ENTRIES, 4, row_features=USERS, col_features=frame)
    assert_array_equal(found.col_ids, np.arange(200))
    assert_allclose(found.predict(7, COLD), model.predict(7, COLD), atol=0.01)
    assert set(found.recommend(np.arange(300), 10)[0].ravel()) & set(COLD)


def tagged(width, n_rare=20):
    """Two tags of each film tell something. The others are noise."""
    rng = np.random.default_rng(0)
    groups = np.digitize(FILMS[:, :2], [-1, -0.5, 0, 0.5, 1]) + np.array([0, width - 6])
    tags = np.c_[
        groups, rng.integers(100, 1500, (200, 20)), rng.integers(width, size=(200, n_rare))
    ]
    cells = np.arange(200).repeat(tags.shape[1]), tags.ravel()
    return scipy.sparse.csr_array((np.ones(tags.size), cells), (200, width))


@pytest.mark.parametrize("width", [100_000, 10**8, 2**31 - 1, 2**40])
def test_wide_sparse_features_cost_only_what_is_stored(width, tmp_path):
    table, path = tagged(width), tmp_path / "model.npz"
    tracemalloc.start()
    try:
        model = hamsi.factorize(SAMPLE.dense(), 4, col_features=table, checkpoint=tmp_path / "c")
        model.save(path)
        later = hamsi.load(path).fold_in_cols(col_features=(np.arange(200), table))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 30e6 and path.stat().st_size < 1e6
    assert agreement(model, np.arange(300), COLD) > 0.7
    assert_array_equal(later.col_factors[COLD], model.col_factors[COLD])
    with pytest.raises(ValueError, match=f"4 columns, but the model was fitted with {width:,}"):
        model.fold_in_cols(col_features=(COLD, FILMS[COLD]))


def test_a_later_table_may_be_dense_or_use_columns_that_were_empty():
    table = tagged(5000, n_rare=0)
    model = hamsi.factorize(SAMPLE.dense(), 4, col_features=table)
    dense = table.toarray()
    dense[:, 2000:3000] = 1
    for later in (dense, scipy.sparse.coo_array(dense)):
        found = model.fold_in_cols(col_features=(np.arange(200), later))
        assert_array_equal(found.col_factors[COLD], model.col_factors[COLD])


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("most", [0, 100])
def test_both_ways_to_solve_the_ridge(monkeypatch, sparse, most):
    monkeypatch.setattr(ridge, "MAX_DIRECT", most)
    rng = np.random.default_rng(0)
    table, targets = rng.poisson(0.5, (80, 12)).astype(float), rng.normal(size=(80, 3))
    weights, design = rng.random(80), np.c_[table, np.ones(80)]
    gram = design.T * weights @ design + np.diag([2] * 12 + [0])
    solver = ridge.Ridge(scipy.sparse.csr_array(table) if sparse else table, weights)
    expected = np.linalg.solve(gram, design.T * weights @ targets)
    assert_allclose(solver.solve(targets, 2), expected, atol=2e-3)


def test_a_new_row_with_few_entries_gains_from_its_features(model):
    data, cells = np.full((300, 200), np.nan), ~SAMPLE.cold
    data[:, 1] = SAMPLE.values[:, 1]
    plain, helped = (model.fold_in(data, row_features=given) for given in (None, USERS))
    assert SAMPLE.error(helped, cells) < 0.6 * SAMPLE.error(plain, cells)


@pytest.mark.parametrize("given", [None, np.full((100, 4), np.nan)])
def test_a_new_row_without_features_loses_little_by_those_of_the_fit(given):
    data, cells = SAMPLE.dense(), ~SAMPLE.cold & ~SAMPLE.seen & (np.arange(300) < 100)[:, None]
    plain = hamsi.factorize(data[100:], 3).fold_in(data[:100])
    model = hamsi.factorize(data[100:], 3, row_features=USERS[100:])
    found = model.fold_in(data[:100], row_features=given)
    assert SAMPLE.error(found, cells) < 1.15 * SAMPLE.error(plain, cells)


def test_a_cold_ids_deviation_allows_for_its_features(model):
    means, deviations = model.predict(*np.nonzero(SAMPLE.cold), return_std=True)
    assert np.mean(((SAMPLE.values[SAMPLE.cold] - means) / deviations) ** 2) == pytest.approx(
        1, abs=0.3
    )


def test_new_features_replace_those_of_a_row_of_zeros():
    data = np.where(np.arange(300)[:, None] > 0, SAMPLE.values, 0)
    model = hamsi.factorize(data, 3, missing="zero", row_features=USERS)
    kept, alone = (model.fold_in(row_features=([0], USERS[5:6]), keep=on) for on in (True, False))
    assert kept.predict(0, 1) == alone.predict(0, 1) != model.predict(0, 1)


@pytest.mark.parametrize("missing", ["ignore", "zero"])
@pytest.mark.filterwarnings("ignore:the highest rank")
def test_choose_rank_takes_features_in_the_order_of_the_ids(missing):
    entries = tuple(np.append(part, last) for part, last in zip(ENTRIES, (300, 1, 3), strict=True))
    features = np.vstack([USERS, USERS[:1]])
    in_order, by_id, without = (
        hamsi.choose_rank(entries, [1, 2], missing=missing, row_features=given).scores
        for given in (features, (np.arange(301)[::-1], features[::-1]), None)
    )
    assert_allclose(in_order, by_id, rtol=1e-5)
    assert missing == "zero" or (in_order < without).all()
    with pytest.raises(ValueError, match="300 lines, but the data has 301"):
        hamsi.choose_rank(entries, [1, 2], missing=missing, row_features=USERS)


def test_keeping_the_model_keeps_what_it_knows_of_each_id(model):
    first = ([3], [5], [SAMPLE.values[3, 5]])
    given = model.fold_in_cols(first, col_features=([5], FILMS[5:6]))
    assert_allclose(model.fold_in_cols(first, keep=True).col_factors[5], given.col_factors[0])
    grown = model.fold_in_cols(col_features=([6, 10, 900], FILMS[[15, 15, 15]]), keep=True)
    assert_array_equal(grown.col_factors[[6, 10, 200]], model.col_factors[[6, 15, 15]])
    assert np.isfinite(
        grown.fold_in(([0, 0], [900, 6], [4, 2])).predict(0, 7, return_std=True)
    ).all()


def test_features_go_with_validation_and_a_warm_start(model):
    options = {"col_features": (np.arange(200), FILMS), "validation": 0.1, "init": model}
    again, same = (hamsi.factorize(ENTRIES, 4, **options, n_threads=n) for n in (1, 2))
    assert agreement(again, np.arange(300), COLD) > 0.85
    assert_same_bits(again, same)


def test_features_that_do_not_match_are_refused(model):
    for call, message in (
        (lambda: hamsi.factorize(ENTRIES, 2, col_features=FILMS), "col_features has 200 lines"),
        (
            lambda: hamsi.factorize_implicit(ENTRIES[:2], 2, row_features=FILMS),
            "row_features has 200",
        ),
        (lambda: model.fold_in(row_features=([1], [[1, 2]])), "2 columns, but the model"),
        (lambda: model.fold_in(ENTRIES, row_features=([1], USERS[:1])), "no line for the id 0"),
        (lambda: model.fold_in(), "nothing to fold in"),
        (lambda: hamsi.factorize(ENTRIES, 2).fold_in(row_features=USERS), "without row_features"),
    ):
        with pytest.raises(ValueError, match=message):
            call()

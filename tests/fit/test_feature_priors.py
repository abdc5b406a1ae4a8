"""Features as a prior for ids with a few entries, in every fit and in folding in."""

import os
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse
from feature_samples import described, liked
from fit_samples import assert_same_bits
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit

import hamsi_cy as hamsi

FIRST = (0, 1, 2, 5, 10)  # the numbers of entries that the new ids get
NAMES = ("row_features", "col_features")
CLICKS, TASTES = liked()
ZERO_FITS = {
    "clicks": partial(hamsi.factorize_implicit, rank=8),
    "svd": partial(hamsi.factorize, rank=5, missing="zero"),
    "nmf": partial(hamsi.nmf, rank=8),
}
SAMPLE = described((300, 200), density=0.3)
RATES = np.exp(SAMPLE.truth.clip(0, 6) / 2)
CHANCES = expit(2 * SAMPLE.truth - 6)
RNG = np.random.default_rng(2)
# The values, what they are on average, and the options.
OBSERVED_FITS = {
    "auto": (SAMPLE.values, SAMPLE.truth, {}),
    "fixed": (SAMPLE.values, SAMPLE.truth, {"penalty": 0.02}),
    "none": (SAMPLE.truth, SAMPLE.truth, {"penalty": 0}),
    "flat": (SAMPLE.values, SAMPLE.truth, {"penalty": hamsi.Penalty(flat=1), "loss": "huber"}),
    "logistic": (RNG.random(RATES.shape) < CHANCES, CHANCES, {"loss": "logistic", "penalty": 0.02}),
    "kl": (RNG.poisson(5 * RATES), 5 * RATES, {"loss": "poisson", "nonnegative": True}),
}


def first_entries(seen, n):
    """A mask of the cells that are left when every fourth row keeps only n; and those rows."""
    rng, new = np.random.default_rng(1), np.arange(1, len(seen), 4)
    turns = np.where(seen, rng.random(seen.shape), 2).argsort(axis=1).argsort(axis=1)
    kept = seen.copy()
    kept[new] &= turns[new] < n
    return kept, new


def ndcg(scores, hits):
    """At 10, for each row that has a hit."""
    scores, hits = scores[hits.any(axis=1)], hits[hits.any(axis=1)]
    gains = 1 / np.log2(np.arange(2, 12))
    found = np.take_along_axis(hits, np.argsort(-scores, axis=1)[:, :10], axis=1) @ gains
    return np.mean(found / gains.cumsum()[hits.sum(axis=1).clip(max=10) - 1])


def quality_of_new(fit, axis, features, n, later=False):
    """The NDCG of new rows' lists, or of lists of new columns, that have n clicks each."""
    turned = np.transpose if axis else np.asarray
    (kept, new), given = first_entries(turned(CLICKS), n), {NAMES[axis]: features}
    model = fit(turned(first_entries(turned(CLICKS), 0)[0] if later else kept), **given)
    if later and n:
        cells = np.nonzero(kept & np.isin(np.arange(len(kept)), new)[:, None])
        data = (*cells[:: -1 if axis else 1], np.ones(len(cells[0])))
        model = (model.fold_in_cols if axis else model.fold_in)(data, keep=True)
    scores = turned(model.predict(*np.ix_(model.row_ids, model.col_ids)))
    known = first_entries(turned(CLICKS), max(FIRST))[0]
    scores, hits = np.where(known, -np.inf, scores), turned(CLICKS) & ~known
    return ndcg(turned(scores[new]), turned(hits[new]))


@pytest.mark.parametrize("later", [False, True], ids=["fit", "fold_in"])
@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("name", ZERO_FITS)
def test_first_clicks_add_to_what_the_features_said(name, axis, later):
    fit = ZERO_FITS[name]
    found = np.array([quality_of_new(fit, axis, TASTES[axis], n, later) for n in FIRST])
    least = 0.96 if name == "nmf" else 0.985  # Its own factors say least about a column's taste.
    assert (found[1:] > least * found[:-1]).all() and found[-1] > found[0]
    assert found[1] > 1.3 * quality_of_new(fit, axis, None, 1, later)


@pytest.mark.parametrize("name", ZERO_FITS)
def test_noise_changes_no_id_with_clicks(name):
    kept = first_entries(CLICKS, 1)[0] & (np.arange(600) > 0)[:, None]
    noise = np.random.default_rng(1).normal(size=(600, 20))
    plain, noisy = (ZERO_FITS[name](kept, row_features=given) for given in (None, noise))
    assert_array_equal(noisy.row_factors[1:], plain.row_factors[1:])


def test_features_keep_the_popular_columns_popular():
    """In a long tail, features count for more clicks than most columns have."""
    rng = np.random.default_rng(0)
    clicks = CLICKS & (rng.random(CLICKS.shape) < rng.pareto(1, 300) / 10)
    test = clicks & (rng.random(clicks.shape) < 0.2)
    models = [
        hamsi.factorize_implicit(clicks & ~test, 8, col_features=given)
        for given in (None, TASTES[1])
    ]
    plain, helped = (
        ndcg(np.where(clicks & ~test, -np.inf, model.row_factors @ model.col_factors.T), test)
        for model in models
    )
    assert helped > 0.99 * plain
    top = np.argsort(-clicks.sum(axis=0))[:10]
    plain, helped = (np.linalg.norm(m.row_factors @ m.col_factors[top].T) for m in models)
    assert helped > 0.97 * plain


def test_a_matrix_without_zeros_is_still_fitted_exactly():
    model = hamsi.factorize(SAMPLE.truth, 3, missing="zero", row_features=SAMPLE.features[0])
    assert_allclose(model.row_factors @ model.col_factors.T, SAMPLE.truth, atol=1e-3)


@pytest.mark.parametrize("name", ZERO_FITS)
def test_an_id_whose_features_are_all_missing_goes_by_its_clicks(name):
    features = np.where(np.arange(600)[:, None] % 2, TASTES[0], np.nan)
    plain, model = (ZERO_FITS[name](CLICKS, row_features=given) for given in (None, features))
    assert_array_equal(model.row_factors[::2], plain.row_factors[::2])
    assert (model.row_factors[1::2] != plain.row_factors[1::2]).any()


def test_a_zero_is_a_feature_like_any_other():
    likes, data = SAMPLE.features[0][:, 0] > 0, np.full((300, 200), np.nan)
    data[:, 1] = SAMPLE.values[:, 1]
    for options in ({}, {"penalty": 0.02}):
        models = [
            hamsi.factorize(SAMPLE.dense(), 3, row_features=flags, **options).fold_in(
                data, row_features=flags
            )
            for flags in (likes, ~likes)
        ]
        assert_allclose(*(model.predict(np.arange(300), 2) for model in models), atol=0.02)


@pytest.mark.filterwarnings("ignore::hamsi_cy.ConvergenceWarning")
@pytest.mark.parametrize("later", [False, True], ids=["fit", "fold_in"])
@pytest.mark.parametrize("name", OBSERVED_FITS)
def test_first_values_add_to_what_the_features_said(name, later):
    values, truth, options = OBSERVED_FITS[name]
    errors, cols = [], np.flatnonzero(SAMPLE.seen.any(axis=0))
    for n in FIRST:
        kept, new = first_entries(SAMPLE.seen, n)
        data = np.where(kept, values, np.nan)
        if not (later and n):
            model = fitted = hamsi.factorize(data, 3, row_features=SAMPLE.features[0], **options)
        else:
            model = fitted.fold_in(data, row_features=SAMPLE.features[0])
        cells = np.ix_(new, cols)
        errors.append(np.sqrt(np.mean((model.predict(*cells) - truth[cells]) ** 2)))
    errors = np.array(errors)
    assert (errors[1:] < 1.04 * errors[:-1]).all()
    # Ten zeros and ones say next to nothing. Without the prior, they triple the error.
    assert errors[-1] < (1.1 if name == "logistic" else 0.95) * errors[0]


@pytest.mark.parametrize("loss", ["poisson", "itakura-saito"])
def test_the_prior_does_not_depend_on_the_unit(loss):
    data = np.where(first_entries(SAMPLE.seen, 2)[0], RATES, np.nan)
    small, large = (
        hamsi.nmf(unit * data, 3, loss=loss, row_features=SAMPLE.features[0]).predict(1, [1, 2, 3])
        for unit in (1, 1024)
    )
    assert_allclose(large, 1024 * small, rtol=0.02)


@pytest.mark.parametrize(
    "fit", [partial(hamsi.factorize, rank=3, penalty=each) for each in ("auto", 0.02)]
)
@pytest.mark.filterwarnings("ignore:.* of the entries repeat a cell")
def test_the_order_of_weighted_entries_changes_no_bit(fit):
    rng = np.random.default_rng(0)
    rows, cols = (np.tile(index, 3) for index in np.nonzero(first_entries(SAMPLE.seen, 2)[0]))
    parts = rows, cols, SAMPLE.values[rows, cols] + rng.normal(0, 0.1, len(rows))
    weights, features = rng.random(len(rows)) + 0.5, (np.arange(300), SAMPLE.features[0])
    models = [
        fit(
            hamsi.Entries(*(p[order] for p in parts), weights=weights[order]), row_features=features
        )
        for order in (slice(None), rng.permutation(len(rows)))
    ]
    assert_same_bits(*models)


@pytest.mark.parametrize(
    "fit", [*ZERO_FITS.values(), partial(hamsi.factorize, rank=3, penalty=0.02)]
)
def test_a_saved_model_keeps_the_prior(fit, tmp_path):
    data = CLICKS if "penalty" not in fit.keywords else SAMPLE.dense()
    model = fit(data, col_features=TASTES[1] if data is CLICKS else SAMPLE.features[1])
    model.save(path := tmp_path / "model.npz")
    first, second = (m.fold_in_cols(([3], [5], [1]), keep=True) for m in (model, hamsi.load(path)))
    assert_array_equal(first.col_factors, second.col_factors)
    assert (first.col_factors[5] != model.fold_in_cols(([3], [5], [1])).col_factors).any()


def popular_are_better(seed=0):
    """Films that are rated more are better, and people rate those that they like."""
    rng = np.random.default_rng(seed)
    features, fame = rng.normal(size=(1500, 3)), rng.normal(size=1500)
    tastes = rng.normal(size=(500, 2)) @ rng.normal(size=(2, 1500)) / 3
    values = 3 + 0.4 * fame + 0.3 * features[:, 0] + tastes + rng.normal(0, 0.5, tastes.shape)
    return values, rng.random(tastes.shape) < 0.03 * np.exp(fame + tastes), features


@pytest.mark.parametrize("axis", [0, 1])
@pytest.mark.parametrize("penalty", ["auto", 0.05])
def test_new_ids_are_predicted_without_bias(axis, penalty):
    values, seen, features = popular_are_better()
    turned, errors = np.asarray if axis else np.transpose, []
    for fold in range(3):
        held = seen & (np.arange(1500) % 3 == fold)
        data = turned(np.where(seen & ~held, values, np.nan))
        model = hamsi.factorize(data, 4, penalty=penalty, **{NAMES[axis]: features})
        errors += [*model.predict(*np.nonzero(turned(held))) - turned(values)[turned(held)]]
    assert abs(np.mean(errors)) < 0.04


def test_a_popular_film_is_not_taken_for_a_bad_one_at_its_first_rating():
    values, seen, features = popular_are_better()
    errors = []
    for n in (0, 1, 2):
        kept = first_entries(seen.T, n)[0].T
        model = hamsi.factorize(np.where(kept, values, np.nan), 4, col_features=features)
        held = seen & ~first_entries(seen.T, 2)[0].T
        errors.append(np.mean((model.predict(*np.nonzero(held)) - values[held]) ** 2))
    assert errors[0] > errors[1] > errors[2]


@pytest.mark.slow
def test_features_help_new_films_of_movietweetings():
    path = Path(os.environ.get("HAMSI_DATA", ""), "movietweetings-100k.npz")
    if not path.exists():
        pytest.skip("HAMSI_DATA has no movietweetings-100k.npz")
    with np.load(path) as file:
        rows, cols, values, table = (file[k] for k in ("row", "col", "value", "col_features"))
    biases = []
    for fold in range(5):
        held = cols % 5 == fold
        train = rows[~held], cols[~held], values[~held]
        plain, helped = (
            hamsi.factorize(train, 20, col_features=given).predict(rows[held], cols[held])
            - values[held]
            for given in (None, (np.arange(len(table)), table))
        )
        assert np.mean(helped**2) < np.mean(plain**2)
        biases.append(helped.mean())
    assert abs(np.mean(biases)) < 0.05


UNUSABLE = {
    "gaps": np.full((200, 2), np.nan),
    "constant": np.ones((200, 2)),
    "empty": scipy.sparse.csr_array((200, 10**6)),
    "one id each": scipy.sparse.eye(200),
    "only cold ids": np.where(SAMPLE.cold[0, :, None], SAMPLE.features[1], np.nan),
    "the same but for cold ids": np.where(SAMPLE.cold[0, :, None], SAMPLE.features[1], 7),
}


@pytest.mark.parametrize("name", UNUSABLE)
def test_features_with_nothing_usable_are_reported(name):
    for fit, data in ((hamsi.factorize, SAMPLE.dense()), (hamsi.factorize_implicit, SAMPLE.seen)):
        with pytest.warns(UserWarning, match="nothing was learnt from col_features: among"):
            model = fit(data, 2, col_features=UNUSABLE[name])
        assert np.isfinite(model.col_factors).all()


def test_features_that_change_nothing_are_reported():
    noise = np.random.default_rng(1).normal(size=(300, 5))
    with pytest.warns(UserWarning, match="row_features: they predict .* no better than chance"):
        model = hamsi.factorize(SAMPLE.dense(), 2, penalty=0.02, row_features=noise)
    with pytest.warns(UserWarning, match="row_features changes nothing"):
        model.fold_in(row_features=([1, 2], noise[:2]), keep=True)
    with pytest.raises(ValueError, match="no line for the id 0"):
        hamsi.factorize(SAMPLE.dense(), 2, row_features=(np.arange(300) + 1000, noise))

"""``factorize_implicit``."""

import numpy as np
import pytest
from click_samples import EXACT, SETTINGS, amounts, best_rows, communities, loss, loss_parts, ndcg
from fit_samples import assert_same_bits, each_dtype
from numpy.testing import assert_allclose
from scipy.sparse import csr_array

import hamsi_cy as hamsi
from hamsi_cy import factorize_implicit

TRAIN, TEST = communities()


@pytest.mark.parametrize("counted", [False, True])
@pytest.mark.parametrize("popularity", [(0, 0), (0.5, 0.3)])
def test_the_fit_is_a_minimum_of_the_stated_loss(counted, popularity):
    table, settings = amounts(counted=counted), SETTINGS | {"popularity": popularity}
    model = factorize_implicit(table, 3, **settings, **EXACT)
    u, v = model.row_factors, model.col_factors
    confidences, costs, ridges = loss_parts(table, **settings)
    assert model.settings == settings
    assert_allclose(u, best_rows(confidences, costs, ridges[0], v), atol=1e-5)
    assert_allclose(v, best_rows(confidences.T, costs.T, ridges[1], u), atol=1e-5)
    assert loss(table, u, v, **settings) < 0.6 * loss(table, 0 * u, v * 0, **settings)


@pytest.mark.parametrize("epochs", [1, 30])
def test_the_history_has_half_the_loss(epochs):
    table = amounts()
    model = factorize_implicit(table, 3, **SETTINGS, max_epochs=epochs, tol=0)
    whole = loss(table, model.row_factors, model.col_factors, **SETTINGS)
    assert model.history[-1].objective == pytest.approx(whole / 2, rel=1e-4)


def test_every_form_of_the_same_clicks_gives_the_same_bits():
    table = amounts()[np.ix_(amounts().any(axis=1), amounts().any(axis=0))]
    rows, cols = np.nonzero(table)
    values = table[rows, cols]
    mixed = np.random.default_rng(0).permutation(np.arange(len(rows)).repeat(values.astype(int)))
    forms = [
        csr_array(table),
        np.where(table > 0, table, np.nan),
        (rows[mixed], cols[mixed]),
        hamsi.Entries(rows[mixed], cols[mixed]),
        hamsi.Entries(rows, cols, weights=values),
        hamsi.Entries(rows, cols, values / 2, np.full(len(rows), 2.0)),
    ]
    expected = factorize_implicit(table, 3)
    for form in forms:
        assert_same_bits(factorize_implicit(form, 3), expected)


def test_the_unit_of_the_amounts_does_not_matter():
    one, other = (factorize_implicit(amounts() * k, 3, **SETTINGS, **EXACT) for k in (1, 1e30))
    cells = np.indices(amounts().shape)
    assert_allclose(one.predict(*cells), other.predict(*cells), atol=1e-5)


@pytest.mark.parametrize("settings", [{}, SETTINGS])
def test_threads_leave_no_trace(settings):
    one, other = (factorize_implicit(TRAIN, 20, n_threads=n, **settings) for n in (1, 3))
    assert_same_bits(one, other)
    assert one.settings == other.settings


@each_dtype
def test_the_search_does_as_well_as_a_grid(instruction_set, dtype):
    grid = [{"missing_weight": w, "penalty": p} for w in (0.1, 0.5) for p in (0.001, 0.01, 0.03)]
    scores = [ndcg(factorize_implicit(TRAIN, 24, **point), TRAIN, TEST) for point in grid]
    found = ndcg(factorize_implicit(TRAIN, 24, dtype=dtype), TRAIN, TEST)
    assert found > 0.97 * max(scores) > 1.2 * min(scores)


def test_after_the_search_it_learns_from_all_the_clicks():
    model = factorize_implicit(TRAIN, 8, **EXACT)
    confidences, costs, ridges = loss_parts(TRAIN.toarray(), **model.settings)
    best = best_rows(confidences, costs, ridges[0], model.col_factors)
    assert_allclose(model.row_factors, best, atol=1e-4)


@pytest.mark.parametrize("name", SETTINGS)
def test_one_setting_can_be_fixed_and_the_other_found(name):
    model = factorize_implicit(TRAIN, 12, **{name: SETTINGS[name]})
    assert model.settings[name] == SETTINGS[name]
    assert model.settings["popularity"] == (0, 0)
    assert ndcg(model, TRAIN, TEST) > 0.8 * ndcg(factorize_implicit(TRAIN, 12), TRAIN, TEST)


def test_validation_returns_the_epoch_that_ranks_best():
    model = factorize_implicit(TRAIN, 12, **SETTINGS, validation=TEST, tol=0)
    assert (model.stop_reason, model.history[0].score_name) == ("validation", "NDCG@20")
    best = max(epoch.validation_score for epoch in model.history)
    assert ndcg(model, TRAIN, TEST) == pytest.approx(best)
    assert factorize_implicit(TRAIN, 12, validation=0.1).history[-1].validation_score > 0.1


def test_a_warm_start_goes_on_from_an_earlier_model_with_fewer_ids():
    earlier = factorize_implicit(TRAIN[:-20, :-5], 6, **SETTINGS)
    options = SETTINGS | {"max_epochs": 1, "tol": 0}
    warm, cold = (factorize_implicit(TRAIN, 6, init=init, **options) for init in (earlier, None))
    settled = factorize_implicit(TRAIN, 6, **SETTINGS).history[-1].objective
    assert warm.history[0].objective < 1.01 * settled < cold.history[0].objective


@pytest.mark.parametrize("table", [[[1.0]], np.ones((5, 4)), np.eye(6), [[1.0, 0, 2, 0]]], ids=str)
@pytest.mark.parametrize("settings", [{}, {"missing_weight": 0.1, "penalty": 0}], ids=str)
def test_tiny_matrices_rank_their_clicks_first(table, settings):
    table = np.array(table)
    scores = factorize_implicit(table, 8, **settings).predict(*np.indices(table.shape))
    assert scores[table > 0].min() > scores[table == 0].max(initial=0) + 0.01


def test_a_penalty_that_leaves_nothing_is_warned_of():
    with pytest.warns(UserWarning, match="takes every factor to 0") as caught:
        factorize_implicit(TRAIN, 4, missing_weight=1, penalty=30, max_epochs=5, tol=0)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"clicks": [[0.0, -1.0]]}, "no clicks"),
        ({"clicks": np.zeros((3, 3))}, "no entries"),
        ({"clicks": [[1.0, np.inf]]}, "infinite"),
        ({"missing_weight": 0}, "missing_weight"),
        ({"missing_weight": "best"}, "'auto' or a number"),
        ({"penalty": -1}, "penalty"),
        ({"penalty": 1e30}, "at most"),
        ({"popularity": 0.5}, "two powers"),
        ({"popularity": (0, 2)}, "from 0 to 1"),
        ({"validation": TRAIN}, "no click to rank"),
        ({"solver": hamsi.Hamsi(n_subsets=2)}, "cannot go with n_subsets above 1"),
        ({"solver": hamsi.ClassicHamsi()}, "cannot go with ClassicHamsi"),
        ({"solver": hamsi.MiniBatchGD()}, "cannot go with MiniBatchGD"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        factorize_implicit(**{"clicks": TRAIN, "rank": 2} | options)


@pytest.mark.parametrize(("name", "tuned_peer"), [("lastfm-2k", 0.2824), ("ml-1m", 0.3242)])
def test_the_defaults_match_a_tuned_peer_on_real_clicks(real_data, name, tuned_peer):
    data = real_data(name)
    train, test = ((data["row"][part], data["col"][part]) for part in (~data["test"], data["test"]))
    assert ndcg(factorize_implicit(train, 64), train, test) > 0.98 * tuned_peer


def test_a_warm_start_with_one_tiny_side_reaches_the_same_minimum():
    rng = np.random.default_rng(0)
    clicks = csr_array(1.0 * (rng.random((200, 4)) @ rng.random((4, 100)) > 1.6))
    rows, cols = rng.random((200, 6)), rng.random((100, 6))
    plain, tiny = (
        factorize_implicit(clicks, 6, init=(scale * rows, cols), penalty=0.01, missing_weight=0.1)
        for scale in (1, 1e-14)
    )
    assert tiny.history[-1].objective == pytest.approx(plain.history[-1].objective, rel=0.02)

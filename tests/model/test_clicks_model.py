"""What a model of clicks does differently when it serves."""

from pathlib import Path

import numpy as np
import pytest
from click_samples import EXACT, SETTINGS, amounts
from numpy.testing import assert_allclose, assert_array_equal

import hamsi_cy as hamsi

TABLE = amounts()
SAVED = Path(__file__).parent / "saved_models" / "clicks-format-2.npz"


@pytest.fixture(scope="module", params=[(0, 0), (0.5, 0.3)], ids=str)
def model(request):
    return hamsi.factorize_implicit(TABLE, 3, popularity=request.param, **SETTINGS, **EXACT)


def test_folding_in_the_data_gives_the_fitted_factors(model):
    assert_allclose(model.fold_in(TABLE).row_factors, model.row_factors, atol=1e-5)
    assert_allclose(model.fold_in_cols(TABLE).col_factors, model.col_factors, atol=1e-5)


def test_a_newcomers_amounts_are_on_the_scale_of_the_fit(model):
    cols = np.flatnonzero(TABLE[0]).repeat(TABLE[0][TABLE[0] > 0].astype(int))
    guest = model.fold_in((["guest"] * len(cols), cols))
    assert_allclose(guest.row_factors[0], model.row_factors[0], atol=1e-5)


@pytest.mark.parametrize("row", [3, 99])
def test_a_row_without_clicks_gets_the_most_popular_columns(model, row):
    popular = np.argsort(-np.count_nonzero(TABLE, axis=0), kind="stable")
    assert_array_equal(model.recommend(row, 4)[0], popular[:4])
    assert_array_equal(model.recommend([0, row], 4, exclude=(row, popular[:1]))[0][1], popular[1:5])
    assert_array_equal(model.recommend(row, among=popular[[8, 2]])[0], popular[[2, 8]])


def test_a_saved_model_keeps_its_loss(model, tmp_path):
    model.save(tmp_path / "model.npz")
    loaded = hamsi.load(tmp_path / "model.npz")
    assert (loaded.settings, loaded.history) == (model.settings, model.history)
    assert_array_equal(loaded.fold_in(TABLE).row_factors, model.fold_in(TABLE).row_factors)
    assert_array_equal(loaded.recommend(99)[0], model.recommend(99)[0])


def test_a_file_of_format_2_still_opens():
    saved = hamsi.load(SAVED)
    assert saved.settings == SETTINGS | {"popularity": (0.5, 0.3)}
    assert_allclose(saved.fold_in(TABLE).row_factors, saved.row_factors, atol=1e-4)
    assert_allclose(saved.fold_in_cols(TABLE).col_factors, saved.col_factors, atol=1e-4)

"""Folding in columns, and keeping the earlier rows or columns."""

from pathlib import Path

import pytest
from fit_samples import low_rank
from numpy.testing import assert_allclose, assert_array_equal

import hamsi_cy as hamsi

EXACT = {"dtype": "float64", "tol": 0, "max_epochs": 500}
DATA = low_rank(mean=8.0)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"penalty": hamsi.Penalty(per_entry=0.02, flat=0.5)},
        {"penalty": 0.02, "nonnegative": True},
        {"penalty": 0.02, "missing": "zero"},
        {"penalty": 0.02, "loss": "huber"},
    ],
    ids=str,
)
def test_folding_in_the_datas_columns_gives_the_fitted_ones(options, tmp_path):
    hamsi.factorize(DATA.triples, 2, **options, **EXACT).save(tmp_path / "model.npz")
    model = hamsi.load(tmp_path / "model.npz")
    folded = model.fold_in_cols(DATA.triples)
    assert_allclose(folded.col_factors, model.col_factors, atol=2e-3)
    assert_allclose(folded.col_bias, model.col_bias, atol=2e-3)
    assert folded.row_factors is model.row_factors


@pytest.mark.parametrize(("method", "side"), [("fold_in", "row"), ("fold_in_cols", "col")])
def test_keep_adds_new_ids_and_replaces_known_ones(method, side):
    model = hamsi.factorize(DATA.triples, 2)
    cells = [-5, -5, 2, 2, 900], [0, 1, 1, 3, 4]
    new = hamsi.Entries(*cells[:: 1 if side == "row" else -1], [9.0, 7.0, 1.0, 2.0, 8.5])
    alone, whole = (getattr(model, method)(new, keep=keep) for keep in (False, True))
    assert_array_equal(getattr(whole, f"{side}_ids"), [-5, *getattr(model, f"{side}_ids"), 900])
    for name in (f"{side}_factors", f"{side}_bias"):
        old, fresh = getattr(model, name), getattr(alone, name)
        assert_array_equal(getattr(whole, name), [fresh[0], *old[:2], fresh[1], *old[3:], fresh[2]])


def test_a_file_without_the_columns_penalties_is_refused():
    model = hamsi.load(Path(__file__).parent / "saved_models" / "matrix-format-1.npz")
    new = hamsi.Entries(model.row_ids[:2], model.col_ids[[0, 0]], [1.0, 2.0])
    with pytest.raises(ValueError, match="only the rows' penalties"):
        model.fold_in_cols(new)

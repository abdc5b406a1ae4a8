"""Ordinary data that is repeated, tiny, constant or not centred, under the default penalty."""

import numpy as np
import pytest
from fit_samples import SCHEMES, error, low_rank
from numpy.testing import assert_allclose, assert_array_equal

import hamsi_cy as hamsi

FORMS = [{}, {"bias": False}, {"nonnegative": True}]
GAP = np.nan
TASTES = [
    [5, 4, 1, 1],
    [4, 5, GAP, 1],
    [5, GAP, 1, 2],
    [1, 1, 5, 4],
    [GAP, 2, 4, 5],
    [1, 1, 5, GAP],
]


@pytest.mark.parametrize("scheme", SCHEMES[::2])
def test_copies_of_the_lines_give_about_the_same_model(scheme):
    sample, solver = low_rank((400, 200), 4, 0.15, 0.5), hamsi.Hamsi(scheme=scheme)
    with pytest.warns(UserWarning, match="repeat a cell"):
        twice = hamsi.factorize(tuple(np.tile(a, 2) for a in sample.triples), 20, solver=solver)
    assert error(twice, sample) < 1.02 * error(hamsi.factorize(sample.triples, 20), sample)
    assert len(twice.history) < 60


def test_fresh_measurements_of_a_cell_count_in_full():
    sample, rng = low_rank((200, 100), 4, 0.2, 0), np.random.default_rng(1)
    values = sample.values + rng.normal(size=(4, len(sample.values)))
    with pytest.warns(UserWarning, match="repeat a cell"):
        each = hamsi.factorize((*(np.tile(a, 4) for a in sample.cells), values.ravel()), 10)
    averaged = hamsi.factorize((*sample.cells, values.mean(axis=0)), 10)
    assert error(each, sample) < 1.03 * error(averaged, sample)


@pytest.mark.parametrize(("rank", "options"), [(1, {}), (50, {}), (2, {"bias": False})], ids=str)
@pytest.mark.parametrize("seed", range(4))
def test_a_tiny_matrix_shows_its_two_tastes(rank, options, seed):
    model = hamsi.factorize(TASTES, rank, random_state=seed, **options)
    assert_allclose(model.predict(*np.nonzero(np.isnan(TASTES))), [1, 4.5, 1, 4.5], atol=0.8)


@pytest.mark.parametrize(
    "options", [*FORMS, {"loss": "poisson", "nonnegative": True, "missing": "ignore"}], ids=str
)
def test_values_that_are_all_one_end_soon_and_name_the_remedies(options):
    cells = low_rank((200, 150), density=0.05).cells
    with pytest.warns(UserWarning, match='factorize_implicit.*missing="zero"'):
        model = hamsi.factorize(hamsi.Entries(*cells), 10, **options)
    assert len(model.history) < 20
    assert_allclose(model.predict(*cells), 1, atol=0.05)


@pytest.mark.parametrize("options", FORMS[1:], ids=str)
@pytest.mark.parametrize("mean", [7, 1000])
def test_without_biases_few_entries_or_none_give_about_the_mean(options, mean):
    rng = np.random.default_rng(0)
    data = np.where(rng.random((2000, 500)) < 0.003, rng.normal(mean, 1.5, (2000, 500)), np.nan)
    model = hamsi.factorize(data, 10, **options)
    every = model.predict(*np.ix_(range(-1, 2000), range(-1, 500)))
    assert np.isnan(data).all(axis=1).sum() > 100
    assert np.sqrt(np.mean((every - mean) ** 2)) < 0.3
    for rows in (-1, [-1] * 20):
        cols, scores = model.recommend(rows, 3)
        assert_array_equal(scores, model.predict(-1, cols))
    assert model.fold_in([[mean] + [np.nan] * 499, [np.nan] * 500]).predict(1, 7) == every[0, 8]

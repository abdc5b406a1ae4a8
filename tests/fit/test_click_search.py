"""The search for the settings of ``factorize_implicit``."""

import numpy as np
import pytest
from click_samples import catalogue, communities, ndcg
from fit_samples import assert_same_bits
from mpi_tools import fit_whole
from scipy.sparse import csr_array

from hamsi_cy import factorize_implicit

TRAIN, TEST = catalogue()
RANK = 16


def only(clicks, keep):
    """The clicks at which a function of their rows and columns is true."""
    rows, cols = clicks.nonzero()
    kept = keep(rows, cols)
    return csr_array((np.ones(kept.sum()), (rows[kept], cols[kept])), clicks.shape)


@pytest.fixture
def citeulike(real_data):
    data = real_data("citeulike")
    return [(data["row"][part], data["col"][part]) for part in (~data["test"], data["test"])]


@pytest.mark.parametrize("rank", [8, RANK])
def test_it_does_as_well_as_a_grid_on_a_sparse_catalogue(rank):
    grid = [
        {"missing_weight": weight, "penalty": penalty, "popularity": (0.5, power)}
        for weight, penalty in [(0.01, 0.005), (0.01, 0.02), (0.05, 0.005)]
        for power in (0.3, 0.6)
    ]
    best = max(ndcg(factorize_implicit(TRAIN, rank, **point), TRAIN, TEST) for point in grid)
    assert ndcg(factorize_implicit(TRAIN, rank), TRAIN, TEST) > 0.985 * best


def test_it_does_as_well_as_the_best_of_a_grid_on_a_real_catalogue(citeulike):
    train, test = citeulike
    best = {"missing_weight": 0.0043, "penalty": 0.0145, "popularity": (0.5, 0.6)}
    found, tuned = (ndcg(factorize_implicit(train, 64, **each), train, test) for each in ({}, best))
    tuned_peer = 0.1888
    assert found > 0.985 * max(tuned, tuned_peer)


def test_a_fit_stops_early_where_that_ranks_better_unless_tol_forbids_it(citeulike):
    train, test = citeulike
    short, long = (factorize_implicit(train, 64, **each) for each in ({}, {"tol": 5e-5}))
    assert short.stop_reason == long.stop_reason == "tol"
    assert len(short.history) <= 6 < len(long.history)
    assert ndcg(short, train, test) > 1.02 * ndcg(long, train, test)


def test_a_resumed_fit_stops_as_early(tmp_path):
    straight, path = factorize_implicit(TRAIN, 40), tmp_path / "fit.ckpt"
    factorize_implicit(TRAIN, 40, checkpoint=path, callback=lambda record: record.epoch == 2)
    assert len(factorize_implicit(TRAIN, 40, checkpoint=path).history) == len(straight.history) <= 6


def test_the_validation_set_decides_the_settings():
    counts = TRAIN.sum(axis=0)
    rare = only(TEST, lambda rows, cols: counts[cols] <= 6)
    popular = only(TEST, lambda rows, cols: counts[cols] > 10)
    for_rare, for_popular = (
        factorize_implicit(TRAIN, RANK, validation=each) for each in (rare, popular)
    )
    assert for_rare.settings["popularity"][1] > for_popular.settings["popularity"][1] + 0.4
    assert ndcg(for_rare, TRAIN, rare) > 1.2 * ndcg(for_popular, TRAIN, rare)


def test_a_validation_set_too_small_to_judge_by_leaves_the_search_its_own():
    few = only(TEST, lambda rows, cols: rows < 20)
    given, plain = (factorize_implicit(TRAIN, 8, validation=each) for each in (few, None))
    assert given.settings["popularity"][1] == pytest.approx(
        plain.settings["popularity"][1], abs=0.1
    )
    assert given.settings["popularity"][1] > 0.55  # The first guess is 0.5.


@pytest.mark.parametrize("penalty", [0.01, 0.03, 0.1])
@pytest.mark.parametrize("rank", [1, 12])
def test_the_weight_found_for_a_high_penalty_leaves_the_factors_alive(rank, penalty):
    train = communities()[0]
    model = factorize_implicit(train, rank, penalty=penalty)
    assert model.predict(*train.nonzero()).mean() > 0.02


@pytest.mark.parametrize("validation", [None, TEST], ids=["held out", "given"])
def test_threads_leave_no_trace(validation):
    fits = (factorize_implicit(TRAIN, RANK, validation=validation, n_threads=n) for n in (1, 3))
    assert_same_bits(*fits)


@pytest.mark.parametrize("validation", [None, 0.2])
def test_several_processes_choose_what_one_would(pool, validation):
    rows, cols = TRAIN.nonzero()
    data = rows, cols, np.ones(len(rows))
    options = {"validation": validation, "dtype": "float64", "tol": 0, "max_epochs": 2}
    shared = pool(3, fit_whole, data, 8, function=factorize_implicit, **options)[0]
    for name, value in factorize_implicit(data, 8, **options).settings.items():
        assert shared.settings[name] == pytest.approx(value, rel=1e-3)

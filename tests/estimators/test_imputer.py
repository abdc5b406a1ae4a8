"""``LowRankImputer``."""

import numpy as np
import pytest
from sklearn import datasets
from sklearn.exceptions import ConvergenceWarning
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, SimpleImputer

from hamsi_cy.estimators import LowRankImputer, _imputer

WINE = datasets.load_wine().data


def with_gaps(table, share=0.2, seed=0):
    return np.where(np.random.default_rng(seed).random(table.shape) < share, np.nan, table)


def error(filled, table, holed):
    return np.sqrt(np.mean(((filled - table) / table.std(axis=0))[np.isnan(holed)] ** 2))


def planted(shape, rank, noise=1.0, seed=1):
    rng = np.random.default_rng(seed)
    signal = rng.normal(size=(shape[0], rank)) @ rng.normal(size=(rank, shape[1]))
    return signal + noise * rng.normal(size=shape)


def rmse(imputer, table, share=0.3):
    holed = with_gaps(table, share)
    return np.sqrt(np.mean((imputer.fit_transform(holed) - table)[np.isnan(holed)] ** 2))


@pytest.mark.filterwarnings("ignore:.*IterativeImputer")
@pytest.mark.parametrize("name", ["iris", "wine", "diabetes", "breast_cancer"])
def test_as_accurate_as_iterative_imputer(name):
    table = getattr(datasets, f"load_{name}")().data
    holed = with_gaps(table)
    imputers = LowRankImputer(), IterativeImputer(random_state=0)
    ours, theirs = (error(imputer.fit_transform(holed), table, holed) for imputer in imputers)
    assert ours <= 1.02 * theirs


@pytest.mark.parametrize("n_components", ["auto", 3])
@pytest.mark.parametrize("n_columns", [20, 140])
def test_new_rows_of_a_low_rank_table_are_recovered(n_columns, n_components):
    rng = np.random.default_rng(0)
    table = (rng.normal(size=(300, 3)) @ rng.normal(size=(3, n_columns))) + rng.random(n_columns)
    table *= 10.0 ** rng.integers(-5, 6, n_columns)
    holed = with_gaps(table)
    imputer = LowRankImputer(n_components).fit(holed[:250])
    assert error(imputer.transform(holed[250:]), table[250:], holed[250:]) < 0.03


@pytest.mark.parametrize(
    ("shape", "rank"),
    [((20, 60), 3), ((40, 128), 3), ((40, 129), 3), ((10, 200), 1), ((60, 20), 2), ((150, 60), 15)],
)
def test_the_default_is_near_the_true_rank(shape, rank):
    table = planted(shape, rank)
    assert rmse(LowRankImputer(), table) < 1.06 * rmse(LowRankImputer(rank), table)


@pytest.mark.parametrize("n_rows", [15, 40, 150])
def test_one_more_column_makes_no_cliff(n_rows):
    holed = with_gaps(table := planted((n_rows, 129), 3), 0.3)
    narrow = LowRankImputer().fit_transform(holed[:, :128])
    wide = LowRankImputer().fit_transform(holed)[:, :128]
    errors = [error(filled, table[:, :128], holed[:, :128]) for filled in (narrow, wide)]
    assert errors[0] == pytest.approx(errors[1], rel=0.04)


@pytest.mark.parametrize("freedom", [3, 1000])
@pytest.mark.parametrize("shape", [(10, 20), (20, 60), (40, 128), (20, 200), (100, 30)])
def test_unrelated_columns_do_no_worse_than_their_means(shape, freedom):
    table = np.random.default_rng(1).standard_t(freedom, shape)
    assert rmse(LowRankImputer(), table) < 1.05 * rmse(SimpleImputer(), table)


@pytest.mark.parametrize(
    ("shape", "rank"), [((8, 200), 1), ((12, 8), 1), ((20, 60), 3), ((120, 60), 25)]
)
def test_plain_structure_in_a_short_table_is_kept(shape, rank):
    table = planted(shape, rank, noise=0)
    assert rmse(LowRankImputer(), table, 0.1) < 0.02 * rmse(SimpleImputer(), table, 0.1)


def test_the_rank_in_use():
    tables = planted((40, 60), 3), planted((40, 150), 3), planted((40, 150), 0)
    for table, ranks in zip(tables, [[60], range(3, 8), range(1, 5)], strict=True):
        imputer = LowRankImputer().fit(with_gaps(table))
        assert imputer.n_components_ in ranks
        assert imputer.components_.shape == (imputer.n_components_, table.shape[1])


def test_a_large_wide_table_is_factorized(monkeypatch):
    monkeypatch.setattr(_imputer, "LARGE", 10_000)
    table, imputer = planted((100, 140), 3), LowRankImputer()
    assert rmse(imputer, table) < 1.15
    assert imputer.n_components_ == 50


@pytest.mark.parametrize("shape", [(20, 60), (20, 140)])
def test_a_short_table_ignores_threads_and_its_rows_stand_alone(shape):
    holed = with_gaps(planted(shape, 3))
    imputer = LowRankImputer(n_threads=2)
    filled = imputer.fit_transform(holed)
    np.testing.assert_array_equal(imputer.transform(holed[5:6]), filled[5:6])
    np.testing.assert_array_equal(LowRankImputer(n_threads=1).fit_transform(holed), filled)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_only_the_gaps_change_and_rows_stand_alone(dtype):
    holed = with_gaps(WINE).astype(dtype)
    holed.flags.writeable = False
    imputer = LowRankImputer()
    filled, known = imputer.fit_transform(holed), ~np.isnan(holed)
    assert filled.dtype == dtype and np.isfinite(filled).all()
    np.testing.assert_array_equal(filled[known], holed[known])
    np.testing.assert_array_equal(imputer.transform(holed[5:6]), filled[5:6])
    masked = np.ma.array(WINE.astype(dtype), mask=~known)
    np.testing.assert_array_equal(LowRankImputer(n_threads=1).fit_transform(masked), filled)


def test_units_do_not_matter():
    holed, units = with_gaps(WINE), np.geomspace(1e-200, 1e200, WINE.shape[1])
    plain, scaled = (LowRankImputer().fit_transform(t) for t in (holed, (holed + 1e4) * units))
    np.testing.assert_allclose(scaled / units - 1e4, plain, rtol=1e-4)


def test_a_table_without_gaps_teaches_it_too():
    holed = with_gaps(WINE[1::2])
    assert error(LowRankImputer().fit(WINE[::2]).transform(holed), WINE[1::2], holed) < 0.85


def test_constant_and_empty_columns_and_an_empty_row():
    holed = with_gaps(np.column_stack([WINE, np.full((len(WINE), 2), [0.1, np.nan])]))
    holed[0] = np.nan
    with pytest.warns(UserWarning, match="no value at all, such as number 14"):
        imputer = LowRankImputer().fit(holed)
    filled = imputer.transform(holed)
    assert (filled[:, -2:] == [0.1, 0]).all()
    np.testing.assert_array_equal(filled[0], imputer.mean_)
    np.testing.assert_allclose(filled[0, :-2], WINE.mean(axis=0), rtol=0.05)


@pytest.mark.parametrize("table", [[[2.0], [np.nan]], [[1], [3], [np.nan]], [[2, 5], [np.nan, 5]]])
def test_the_smallest_tables_get_their_mean(table):
    assert LowRankImputer().fit_transform(table)[-1, 0] == pytest.approx(2)


@pytest.mark.parametrize("table", [WINE, planted((20, 140), 3)])
def test_running_out_of_steps_warns(table):
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        assert LowRankImputer(max_iter=2).fit(with_gaps(table)).n_iter_ == 2


@pytest.mark.parametrize("name", ["n_components", "max_iter", "tol", "random_state", "n_threads"])
def test_options_are_refused_by_name(name):
    with pytest.raises(ValueError, match=name):
        LowRankImputer(**{name: -1}).fit(WINE[:20])

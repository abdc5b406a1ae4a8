"""``LowRankImputer``."""

import numpy as np
import pytest
from sklearn import datasets
from sklearn.exceptions import ConvergenceWarning
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer

from hamsi_cy.estimators import LowRankImputer

WINE = datasets.load_wine().data


def with_gaps(table, share=0.2, seed=0):
    return np.where(np.random.default_rng(seed).random(table.shape) < share, np.nan, table)


def error(filled, table, holed):
    return np.sqrt(np.mean(((filled - table) / table.std(axis=0))[np.isnan(holed)] ** 2))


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


def test_running_out_of_steps_warns():
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        assert LowRankImputer(max_iter=2).fit(with_gaps(WINE)).n_iter_ == 2


@pytest.mark.parametrize("name", ["n_components", "max_iter", "tol", "random_state", "n_threads"])
def test_options_are_refused_by_name(name):
    with pytest.raises(ValueError, match=name):
        LowRankImputer(**{name: -1}).fit(WINE)

"""``LowRankImputer``."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from sklearn import datasets
from sklearn.exceptions import ConvergenceWarning
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, SimpleImputer

from hamsi_cy.estimators import LowRankImputer
from hamsi_cy.estimators._gaussian import Gaussian, expected_values

WINE = datasets.load_wine().data
NO_LIMITS = {"min_value": -np.inf, "max_value": np.inf}  # A gap may hide a column's extreme.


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
    imputer = LowRankImputer(n_components, **NO_LIMITS).fit(holed[:250])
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
    assert rmse(LowRankImputer(**NO_LIMITS), table, 0.1) < 0.02 * rmse(SimpleImputer(), table, 0.1)


def test_rows_of_a_wide_table_seldom_get_a_component_of_their_own():
    errors = []
    for seed in range(20):
        table = planted((30, 140), 2, noise=0, seed=50 + seed)
        holed = with_gaps(table, 0.5, seed)
        errors.append(error(LowRankImputer(**NO_LIMITS).fit_transform(holed), table, holed))
    assert np.mean(errors) < 0.005


def test_the_rank_in_use():
    tables = planted((40, 60), 3), planted((40, 150), 3), planted((40, 150), 0)
    for table, ranks in zip(tables, [[60], range(3, 8), range(1, 5)], strict=True):
        imputer = LowRankImputer().fit(with_gaps(table))
        assert imputer.n_components_ in ranks
        assert imputer.components_.shape == (imputer.n_components_, table.shape[1])


@pytest.mark.parametrize("n_columns", [30, 150])
def test_spare_components_are_zero_and_do_no_harm(n_columns):
    table, imputer = planted((100, n_columns), 3), LowRankImputer(20)
    assert rmse(imputer, table) < 1.01 * rmse(LowRankImputer(3), table)
    assert imputer.n_components_ == 20 and imputer.components_.shape == (20, n_columns)
    assert imputer.components_[:3].any(axis=1).all() and not imputer.components_[8:].any()


def test_a_rank_near_the_number_of_columns_is_not_shrunk_away():
    table = planted((150, 30), 27, noise=0.1)
    assert rmse(LowRankImputer(), table, 0.1) < 0.42 * rmse(SimpleImputer(), table, 0.1)


@pytest.mark.parametrize("rank", [0, 3, 12])
def test_expected_values_are_those_of_the_conditional_gaussian(rank):
    rng = np.random.default_rng(0)
    model = Gaussian(np.zeros(12), rng.normal(size=(rank, 12)), rng.uniform(0.1, 2, 12))
    holed = with_gaps(rng.normal(size=(40, 12)), np.linspace(0, 1, 40)[:, None])
    covariance, units = model.covariance(), np.sqrt(model.noise)
    filled = units * expected_values(holed / units, model.whitened_axes(), n_threads=1)
    for row, found in zip(holed, filled, strict=True):
        known = ~np.isnan(row)
        weights = np.linalg.solve(covariance[known][:, known], row[known])
        np.testing.assert_allclose(found, covariance[:, known] @ weights, atol=1e-10)


def test_a_large_table_is_filled_down_to_its_noise_on_any_number_of_threads():
    holed = with_gaps(table := planted((1000, 600), 10), 0.3)
    filled = LowRankImputer(n_threads=3).fit_transform(holed)
    assert np.sqrt(np.mean((filled - table)[np.isnan(holed)] ** 2)) < 1.03
    np.testing.assert_array_equal(LowRankImputer(n_threads=1).fit_transform(holed), filled)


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
        assert LowRankImputer().fit_transform(holed).shape == (len(holed), 14)
    imputer = LowRankImputer(keep_empty_features=True).fit(holed)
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
        LowRankImputer(**{name: -2}).fit(WINE[:20])


def rounded(kind, dtype, size):
    t = np.random.default_rng(2).uniform(0, size, len(WINE)).astype(dtype)
    tenth = dtype(0.1)
    return (t + tenth) - t if kind == "sum" else (t * tenth) / t


@pytest.mark.parametrize("table_dtype", [None, np.float64])
@pytest.mark.parametrize("kind", ["sum", "product"])
@pytest.mark.parametrize(
    ("dtype", "size"),
    [(np.float64, 1), (np.float64, 1e3), (np.float64, 2e9), (np.float32, 1), (np.float32, 1e3)],
)
def test_a_column_that_is_constant_up_to_rounding_is_constant(dtype, size, kind, table_dtype):
    column = rounded(kind, dtype, size)
    assert np.ptp(column) > 0
    table = np.column_stack([WINE, column]).astype(table_dtype or dtype)
    imputer, new = LowRankImputer().fit(with_gaps(table)), with_gaps(table, seed=1)
    assert imputer.scale_[-1] == 0
    expected, new[:, -1] = imputer.transform(new), 0.2
    np.testing.assert_array_equal(imputer.transform(new)[:, :-1], expected[:, :-1])


@pytest.mark.parametrize("two_levels", [False, True])
@pytest.mark.parametrize(
    ("dtype", "origin", "unit"),
    [
        (np.float64, 0, 1e-30),
        (np.float64, 1, 1e-12),
        (np.float64, 1.7e9, 1),
        (np.float64, 1e6, 0.5),
        (np.float32, 0, 1e-20),
        (np.float32, 1000, 0.01),
    ],
)
def test_a_column_that_varies_on_a_tiny_scale_counts(dtype, origin, unit, two_levels):
    signal = np.random.default_rng(0).normal(size=200)
    signal = (signal > 0) * 1.0 if two_levels else signal
    table = np.column_stack([signal, origin + unit * signal]).astype(dtype)
    holed = table.copy()
    holed[::5, 0] = np.nan
    np.testing.assert_allclose(LowRankImputer().fit_transform(holed)[:, 0], signal, atol=0.05)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_value_far_beyond_its_column_fills_no_gap(dtype):
    table = np.column_stack([WINE, rounded("sum", dtype, 10) - dtype(0.1)])
    imputer, new = LowRankImputer().fit(table), with_gaps(table)
    new[:, -1] = np.nan
    expected, new[:, -1] = imputer.transform(new), 0.2
    with pytest.warns(UserWarning, match="column number 13 has values over") as caught:
        filled = imputer.transform(new)
    assert caught[0].filename == __file__ and (filled[:, -1] == 0.2).all()
    np.testing.assert_array_equal(filled[:, :-1], expected[:, :-1])


@pytest.mark.filterwarnings("ignore:Skipping features", "ignore:.*no value at all")
@pytest.mark.parametrize("marker", [np.nan, -1, 0, pd.NA, None])
@pytest.mark.parametrize("keep", [False, True])
@pytest.mark.parametrize("add_indicator", [False, True])
def test_the_output_is_laid_out_as_scikit_learns(add_indicator, keep, marker):
    holed = np.column_stack([with_gaps(WINE[:, :3]), np.full(len(WINE), np.nan), WINE[:, 4]])
    frame = pd.DataFrame(holed, columns=list("abcde"), index=range(5, 5 + len(WINE)))
    new = frame.assign(e=frame.e.shift())
    options = {"add_indicator": add_indicator, "keep_empty_features": keep}
    theirs = SimpleImputer(**options).set_output(transform="pandas").fit(frame)
    expected = theirs.transform(new)
    mark = marker if isinstance(marker, int) else np.nan
    ours = LowRankImputer(missing_values=marker, **options).set_output(transform="pandas")
    found = ours.fit(frame.fillna(mark)).transform(new.fillna(mark))
    filled = new.isna().assign(d=False).reindex(columns=found.columns, fill_value=False)
    pd.testing.assert_frame_equal(found.mask(filled), expected.mask(filled))
    plain = LowRankImputer(keep_empty_features=True).fit(holed).transform(new.to_numpy())
    np.testing.assert_allclose(found[list("abce")], plain[:, [0, 1, 2, 4]])
    if add_indicator:
        np.testing.assert_array_equal(ours.indicator_.features_, theirs.indicator_.features_)
    else:
        assert ours.indicator_ is None


def test_a_marker_is_compared_in_the_tables_precision_and_excludes_nan():
    holed = with_gaps(WINE).astype(np.float32)
    imputer = LowRankImputer(missing_values=np.float64(-999.9))
    filled = imputer.fit_transform(np.nan_to_num(holed, nan=-999.9))
    np.testing.assert_array_equal(filled, LowRankImputer().fit_transform(holed))
    with pytest.raises(ValueError, match="contains NaN"):
        imputer.transform(holed)


def test_the_absent_cells_of_a_sparse_matrix_could_be_zeros_or_gaps():
    holed = with_gaps(WINE)
    sparse = scipy.sparse.csr_array(np.nan_to_num(holed))
    with pytest.raises(ValueError, match="pass missing_values=0 to fill them"):
        LowRankImputer().fit_transform(sparse)
    filled = LowRankImputer(missing_values=0).fit_transform(sparse)
    np.testing.assert_array_equal(filled, LowRankImputer().fit_transform(holed))


@pytest.mark.parametrize("marker", [np.nan, -1])
def test_only_copy_false_writes_to_the_input(marker):
    table = np.nan_to_num(with_gaps(WINE), nan=marker)
    before, filled = table.copy(), LowRankImputer(missing_values=marker).fit_transform(table)
    imputer = LowRankImputer(missing_values=marker, copy=False).fit(table)
    np.testing.assert_array_equal(imputer.transform(np.broadcast_to(table, table.shape)), filled)
    np.testing.assert_array_equal(table, before)
    assert imputer.transform(table) is table
    np.testing.assert_array_equal(table, filled)


@pytest.mark.parametrize("name", ["missing_values", "add_indicator", "keep_empty_features", "copy"])
def test_the_imputers_options_are_refused_by_name(name):
    with pytest.raises(ValueError, match=name):
        LowRankImputer(**{name: "yes"}).fit(WINE[:20])


def test_the_default_rank_suits_thousands_of_columns():
    table, imputer = planted((12, 4200), 1, noise=0.1), LowRankImputer(**NO_LIMITS)
    assert rmse(imputer, table) < 0.3 * rmse(SimpleImputer(), table)
    assert imputer.n_components_ <= 3


@pytest.mark.filterwarnings("ignore:column number")
@pytest.mark.parametrize("size", [-1e200, 30, 1e3, 1e6])
@pytest.mark.parametrize("n_wild", [1, 10])
@pytest.mark.parametrize("table", [WINE, WINE[::6], planted((40, 140), 2), planted((2000, 10), 2)])
def test_wild_values_do_not_spoil_the_fills(table, n_wild, size):
    holed = with_gaps(table)
    clean, wild = LowRankImputer().fit(holed), holed.copy()
    for col in range(n_wild):
        row = np.flatnonzero(~np.isnan(holed[:, col]))[2 * col]
        wild[row, col] = table[:, col].mean() + size * table[:, col].std()
    by_means = error(np.nanmean(holed, axis=0), table, holed)
    for filled in LowRankImputer().fit_transform(wild), clean.transform(wild):
        assert error(filled, table, holed) < min(
            by_means, 1.1 * error(clean.transform(holed), table, holed)
        )
        np.testing.assert_array_equal(filled[~np.isnan(wild)], wild[~np.isnan(wild)])


def test_a_rare_indicator_is_not_wild():
    table = np.zeros((1000, 2))
    table[:5] = 1
    table[0, 1] = np.nan
    assert LowRankImputer().fit_transform(table)[0, 1] > 0.9


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_fills_stay_within_each_columns_range_unless_it_is_lifted(dtype):
    holed = with_gaps(np.exp(planted((300, 12), 2) / 1.5)).astype(dtype)
    filled = LowRankImputer().fit_transform(holed)
    np.testing.assert_array_equal(filled.min(axis=0), np.nanmin(holed, axis=0))
    np.testing.assert_array_equal(filled.max(axis=0), np.nanmax(holed, axis=0))
    assert LowRankImputer(min_value=-np.inf).fit_transform(holed).min() < 0


@pytest.mark.parametrize(
    ("low", "high"), [(2, 3), (WINE.mean(axis=0), None), (None, list(range(13))), (1e4, None)]
)
def test_given_limits_bound_only_the_fills(low, high):
    holed = with_gaps(WINE)
    expected = LowRankImputer().fit_transform(holed).clip(low, high)
    filled = LowRankImputer(min_value=low, max_value=high).fit_transform(holed)
    np.testing.assert_allclose(filled, np.where(np.isnan(holed), expected, holed), rtol=0.2)
    gaps = np.isnan(holed)
    np.testing.assert_array_equal(filled.clip(low, high)[gaps], filled[gaps])


@pytest.mark.parametrize("low", [[0, 1], "0", np.nan, 5, np.zeros((1, 13))])
def test_limits_are_refused_by_name(low):
    with pytest.raises(ValueError, match="min_value"):
        LowRankImputer(min_value=low, max_value=5).fit(WINE[:20])

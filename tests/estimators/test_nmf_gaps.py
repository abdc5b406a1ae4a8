"""Without a penalty, the NMF estimators regularise themselves where cells are missing."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import csr_array
from sklearn.datasets import load_digits
from sweeps import sweep

from hamsi_cy.estimators import NMF, MiniBatchNMF, non_negative_factorization

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
RNG = np.random.default_rng(0)
DIGITS, DRAWS = RNG.permutation(load_digits().data)[:1200], RNG.random((1200, 64))
OLD, NEW = slice(600), slice(600, 800)
HOLED = np.where(DRAWS < 0.3, np.nan, DIGITS)


@pytest.mark.parametrize("beta", sweep([2, 1, 0, 0.5, 1.5, 3], quick=[2, 1]))
@pytest.mark.parametrize("case", sweep([(20, 0.3), ("auto", 0.1)], quick=[(20, 0.3)]))
def test_gaps_are_filled_better_than_by_the_columns_means(case, beta):
    full, gaps = DIGITS + (beta <= 0), case[1] > DRAWS
    X = np.where(gaps, np.nan, full)

    def assert_beats_means(model, rows):
        fills = model.inverse_transform(model.transform(X[rows]))
        errors = [(each - full[rows])[gaps[rows]].std() for each in (fills, np.nanmean(X, axis=0))]
        # A beta above 2 weighs the largest values most, and only ties with the means here.
        assert errors[0] < errors[1] * (1.01 if beta > 2 else 1) and fills.max() < 100

    options = {"beta_loss": beta, "random_state": 0, "n_threads": 1}
    model = NMF(case[0], solver="mu", **options).fit(X[OLD])
    assert_beats_means(model, OLD)
    assert_beats_means(model, NEW)
    assert_beats_means(model.set_params(max_iter=50).fit(full[OLD]), NEW)
    for n_batches in 3, 20:
        model = MiniBatchNMF(case[0], **options)
        for batch in np.split(X[OLD], n_batches):
            model.partial_fit(batch)
        assert_beats_means(model, NEW)


def test_the_default_rank():
    gaps, model = DRAWS < 0.1, NMF(random_state=0, n_threads=1)
    fills = model.inverse_transform(model.fit_transform(np.where(gaps, np.nan, DIGITS)))
    assert (fills - DIGITS)[gaps].std() < 0.75 * (DIGITS - DIGITS.mean(axis=0)).std()


@pytest.mark.parametrize("beta", [2, 1, 1.5])
@pytest.mark.parametrize("fitted", [DIGITS, HOLED], ids=["whole", "holed"])
def test_a_row_does_not_depend_on_the_others(fitted, beta):
    model = NMF(6, solver="mu", beta_loss=beta, max_iter=20, random_state=0).fit(fitted[:200])
    rows = np.vstack([HOLED[-3:], DIGITS[-3:], np.full(64, np.nan), np.zeros(64)])
    together = pickle.loads(pickle.dumps(model)).transform(rows)
    for form in np.asarray, csr_array:
        alone = np.vstack([model.transform(form(row[None])) for row in rows])
        assert_allclose(alone, together, atol=1e-4)
    assert_array_equal(model.transform(rows[:1]), together[:1])


@pytest.mark.parametrize("fitted", [DIGITS, HOLED], ids=["whole", "holed"])
def test_an_empty_row_gets_the_usual_one(fitted):
    model = NMF(5, random_state=0).fit(fitted[:300])
    fills = model.inverse_transform(model.transform(np.full((2, 64), np.nan)))
    assert np.abs(fills - DIGITS[:300].mean(axis=0)).max() < 1


def test_exact_data_is_filled_exactly_after_a_complete_fit():
    truth = DRAWS[:60, :3] @ DRAWS[-3:, :20]
    model = NMF(3, max_iter=2000, random_state=0).fit(truth[:30])
    factors = model.transform(np.where(DRAWS[100:160, :20] < 0.3, np.nan, truth))
    assert_allclose(model.inverse_transform(factors[:30]), truth[:30], atol=0.005)
    assert np.abs(model.inverse_transform(factors) - truth).mean() < 0.002


@pytest.mark.parametrize("fitted", [DIGITS, HOLED], ids=["whole", "holed"])
def test_components_that_a_program_has_changed_are_used(fitted):
    model = NMF(3, random_state=0).fit(fitted[:100])
    model.components_ /= 7
    row = np.where(DRAWS[:1] < 0.3, np.nan, [1.0, 2.0, 3.0] @ model.components_)
    assert_allclose(model.transform(row), [[1, 2, 3]])


@pytest.mark.parametrize("beta", [2, 1, 0])
def test_batches_of_one_row_or_of_nothing_follow_a_fit(beta):
    X, empty = HOLED + (beta <= 0), np.full((1, 64), np.nan)
    for begin in MiniBatchNMF.fit, MiniBatchNMF.partial_fit:
        for first in X[:1], X[:100]:
            model = begin(MiniBatchNMF(4, beta_loss=beta, random_state=0), first)
            for batch in empty, *X[100:120, None], X[120:400]:
                model.partial_fit(batch)
            assert model.inverse_transform(model.transform(X[NEW])).max() < 50


def test_fixed_components_fill_gaps_under_a_prior_too():
    H = NMF(40, random_state=0).fit(DIGITS).components_
    fills = non_negative_factorization(HOLED, H=H, update_H=False)[0] @ H
    errors = [(each - DIGITS)[np.isnan(HOLED)].std() for each in (fills, np.nanmean(HOLED, axis=0))]
    assert errors[0] < 0.8 * errors[1] and fills.max() < 100

"""The estimators as parts of scikit-learn."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from joblib.externals.loky import get_reusable_executor
from sklearn.datasets import load_iris
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from hamsi_cy.estimators import NMF, LowRankImputer, MiniBatchNMF

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


@parametrize_with_checks([NMF(), MiniBatchNMF(), LowRankImputer()])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.slow
@parametrize_with_checks(
    [
        NMF(2, missing="ignore", alpha_W=0.01),
        NMF(solver="mu", beta_loss="kullback-leibler"),
        NMF(2, solver="mu", beta_loss=1.5),
        MiniBatchNMF(2, beta_loss="kullback-leibler"),
        LowRankImputer(add_indicator=True, keep_empty_features=False, missing_values=-1),
    ]
)
def test_scikit_learns_checks_with_other_options(estimator, check):
    check(estimator)


def test_frames_in_a_pipeline():
    frame, labels = load_iris(return_X_y=True, as_frame=True)
    frame = frame.mask(np.random.default_rng(0).random(frame.shape) < 0.1)
    frame.index += 1000
    imputer = LowRankImputer().set_output(transform="pandas")
    filled = imputer.fit_transform(frame)
    pd.testing.assert_frame_equal(filled.mask(frame.isna()), frame)
    nmf = NMF(2, random_state=0).set_output(transform="pandas")
    for factors in nmf.fit_transform(frame), nmf.transform(frame):
        assert list(factors.columns) == ["nmf0", "nmf1"] and factors.index.equals(frame.index)
    pipeline = make_pipeline(imputer, nmf, LogisticRegression())
    assert pipeline.fit(frame, labels).score(frame, labels) > 0.85


@pytest.mark.slow
def test_a_parallel_grid_search_on_memory_mapped_input():
    rng = np.random.default_rng(0)
    factors = rng.random((7000, 3))
    table = factors @ rng.random((3, 20))
    table[rng.random(table.shape) < 0.02] = np.nan
    assert table.nbytes > 2**20  # from where joblib maps an array, read-only
    pipeline = make_pipeline(LowRankImputer(), NMF(max_iter=30, random_state=0), Ridge(1e-6))
    grid = [
        {"nmf__n_components": [1, 3]},
        {"nmf__n_components": [3], "lowrankimputer": ["passthrough"]},
    ]
    search = GridSearchCV(pipeline, grid, cv=2, n_jobs=2, error_score="raise", refit=False)
    try:
        scores = search.fit(table, factors[:, 0]).cv_results_["mean_test_score"]
    finally:
        get_reusable_executor().shutdown()
    assert scores[0] < 0.9 and scores[1:].min() > 0.99


def test_only_the_estimators_need_scikit_learn():
    script = """
import sys
import hamsi_cy
hamsi_cy.factorize([[1, 2], [3, 4]], 1, missing="zero", nonnegative=True)
assert "sklearn" not in sys.modules
sys.modules["sklearn"] = None
import hamsi_cy.estimators
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "ImportError: hamsi_cy.estimators needs scikit-learn" in result.stderr

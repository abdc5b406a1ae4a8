"""The names and parameters that the manual of the last release shows.

Defaults are free to improve. To take anything out, put the step to upgrade in CHANGELOG.rst. The
Cython API is pinned in test_cython_api.py.
"""

import inspect
from operator import attrgetter
from types import SimpleNamespace

import numpy as np
import pytest

import hamsi_cy as hamsi
from hamsi_cy import estimators

NAMES = """
    ClassicHamsi ConvergenceWarning DivergenceError Entries Epoch Hamsi MiniBatchGD Model
    PartitionReport Penalty RankChoice TensorModel __version__ build_info check_terms choose_rank
    evaluate factorize factorize_implicit factorize_tensor inspect_partition load minimize
    read_entries split
"""
ESTIMATORS = "NMF LowRankImputer MiniBatchNMF non_negative_factorization"

# A name in lower case before a dot is an object of the fixture ``public``. "?" marks a parameter
# that may be left out.
SIGNATURES = {
    "ClassicHamsi": "* scheme? n_subsets? schedule? eta? gamma? memory?",
    "Entries": "rows cols values? weights? * times? row_ids? col_ids?",
    "Epoch": """
        * epoch seconds objective train_rmse? validation_rmse? score_name? train_score?
        validation_score? n_subsets? passes? gradient_seconds? update_seconds? curvature_seconds?
    """,
    "Hamsi": "* scheme? n_subsets? schedule? eta? gamma? memory?",
    "MiniBatchGD": "* scheme? n_subsets? schedule? eta? gamma?",
    "PartitionReport": "* scheme n_subsets n_colors block_sizes subset_starts phase_starts",
    "Penalty": "* per_entry? flat?",
    "build_info": "",
    "check_terms": "fun x structure * n_samples? tol? random_state?",
    "choose_rank": "data ranks * holdout? **options",
    "evaluate": "model test * exclude? n? relevant? n_threads? comm?",
    "factorize": """
        data rank * row_features? col_features? loss? penalty? pattern? bias? nonnegative? missing?
        validation? init? solver? max_epochs? max_time? tol? dtype? n_threads? random_state?
        callback? progress? comm? checkpoint?
    """,
    "factorize_implicit": """
        clicks rank * row_features? col_features? missing_weight? penalty? popularity? validation?
        init? solver? max_epochs? max_time? tol? dtype? n_threads? random_state? callback? progress?
        comm? checkpoint?
    """,
    "factorize_tensor": """
        data rank * loss? penalty? nonnegative? validation? init? solver? max_epochs? max_time? tol?
        dtype? n_threads? random_state? callback? progress?
    """,
    "inspect_partition": "data solver? * random_state? n_threads?",
    "load": "path",
    "minimize": """
        fun x0 structure * bounds? preconditioner? solver? max_epochs? max_time? tol? n_threads?
        random_state? callback? progress? comm? checkpoint?
    """,
    "read_entries": """
        path * row? col? value? weight? time? layout? pairs? header? skip_lines? delimiter? decimal?
        encoding? member?
    """,
    "split": "data test? * per_row? time? random_state?",
    "NMF": """
        n_components? * init? solver? beta_loss? tol? max_iter? random_state? alpha_W? alpha_H?
        l1_ratio? verbose? shuffle? missing? n_threads?
    """,
    "LowRankImputer": """
        n_components? * max_iter? tol? random_state? n_threads? missing_values? add_indicator?
        keep_empty_features? copy?
    """,
    "MiniBatchNMF": """
        n_components? * init? batch_size? beta_loss? tol? max_no_improvement? max_iter? alpha_W?
        alpha_H? l1_ratio? forget_factor? fresh_restarts? fresh_restarts_max_iter?
        transform_max_iter? random_state? verbose? missing? n_threads?
    """,
    "non_negative_factorization": """
        X W? H? n_components? * init? update_H? solver? beta_loss? tol? max_iter? alpha_W? alpha_H?
        l1_ratio? random_state? verbose? shuffle? missing? n_threads?
    """,
    "Entries.from_frame": "frame * row col value? weight? time?",
    "Entries.from_wide": "frame * row?",
    "report.par_work": "n_threads",
    "matrix.fold_in": "data? * row_features? keep? n_threads?",
    "matrix.fold_in_cols": "data? * col_features? keep? n_threads?",
    "matrix.gather": "comm?",
    "matrix.plot_history": "* x? ax?",
    "matrix.predict": "rows cols * unknown? return_std? n_threads?",
    "matrix.recommend": "rows n? * exclude? among? unknown? n_threads?",
    "matrix.save": "path",
    "matrix.similar_cols": "cols n? * n_threads?",
    "matrix.similar_rows": "rows n? * n_threads?",
    "tensor.plot_history": "* x? ax?",
    "tensor.predict": "*indices unknown? return_std? n_threads?",
    "tensor.save": "path",
    "estimator.fit": "X y? W? H?",
    "estimator.fit_transform": "X y? W? H?",
    "estimator.get_feature_names_out": "input_features?",
    "estimator.inverse_transform": "X",
    "estimator.transform": "X",
    "batched.fit": "X y? W? H?",
    "batched.fit_transform": "X y? W? H?",
    "batched.get_feature_names_out": "input_features?",
    "batched.inverse_transform": "X",
    "batched.partial_fit": "X y? W? H?",
    "batched.transform": "X",
    "imputer.fit": "X y?",
    "imputer.fit_transform": "X y? **fit_params",
    "imputer.get_feature_names_out": "input_features?",
    "imputer.transform": "X",
}

# The signatures of the last four methods of each estimator are scikit-learn's to change.
ATTRIBUTES = {
    "entries": "rows cols values weights times row_ids col_ids __len__",
    "epoch": """
        epoch seconds objective train_rmse validation_rmse n_subsets passes gradient_seconds
        update_seconds curvature_seconds
    """,
    "penalty": "per_entry flat",
    "hamsi": "scheme n_subsets schedule eta gamma memory",
    "classic": "scheme n_subsets schedule eta gamma memory",
    "minibatch": "scheme n_subsets schedule eta gamma memory",
    "report": """
        scheme n_subsets n_colors block_sizes subset_starts phase_starts phase_sizes subset_sizes
        color_sizes
    """,
    "matrix": """
        row_factors col_factors offset row_bias col_bias row_ids col_ids history stop_reason
    """,
    "tensor": "factors offset ids history stop_reason",
    "estimator": """
        n_components init solver beta_loss tol max_iter random_state alpha_W alpha_H l1_ratio
        verbose shuffle missing n_threads
        components_ n_components_ n_features_in_ n_iter_ reconstruction_err_
        get_params set_params set_output get_metadata_routing
    """,
    "imputer": """
        n_components max_iter tol random_state n_threads
        components_ mean_ scale_ n_components_ n_features_in_ n_iter_
        get_params set_params set_output get_metadata_routing
    """,
}
BUILD_INFO_KEYS = "version instruction_set instruction_sets openmp blas n_threads"
RESULT_KEYS = "x fun jac success status message nit nfev history stop_reason"

TABLE = np.outer(np.arange(1.0, 13), np.arange(1.0, 9)) % 7
SHORT = {"max_epochs": 2, "tol": 0}


@pytest.fixture(scope="module")
def public():
    """Every public name, and an object of each public kind."""
    matrix = hamsi.factorize(TABLE, 2, **SHORT)
    return SimpleNamespace(
        **{name: getattr(hamsi, name) for name in hamsi.__all__},
        **{name: getattr(estimators, name) for name in estimators.__all__},
        entries=hamsi.Entries([0], [0], [1.0]),
        epoch=matrix.history[0],
        penalty=hamsi.Penalty(),
        hamsi=hamsi.Hamsi(),
        classic=hamsi.ClassicHamsi(),
        minibatch=hamsi.MiniBatchGD(),
        report=hamsi.inspect_partition(TABLE),
        matrix=matrix,
        tensor=hamsi.factorize_tensor(TABLE.reshape(3, 4, 8), 2, **SHORT),
        estimator=estimators.NMF(1, random_state=0).fit(TABLE),
        batched=estimators.MiniBatchNMF(1),
        imputer=estimators.LowRankImputer(1).fit(TABLE),
    )


def parameters(function):
    return inspect.signature(function).parameters


def parse(text):
    listed = ", ".join(text.replace("?", "=None").split())
    return parameters(eval(f"(lambda {listed}: None)"))


def positional(found):
    return [name for name, each in found.items() if each.kind < each.KEYWORD_ONLY]


def is_required(parameter):
    collects = parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
    return parameter.default is parameter.empty and not collects


def lacking(names, owner):
    return [name for name in names.split() if not hasattr(owner, name)]


@pytest.mark.parametrize(
    ("module", "names"), [(hamsi, NAMES), (estimators, ESTIMATORS)], ids=["package", "estimators"]
)
def test_the_names_are_exported(module, names):
    assert set(names.split()) <= set(module.__all__)
    assert lacking(names, module) == []


@pytest.mark.parametrize("name", SIGNATURES)
def test_a_signature_takes_the_released_calls(public, name):
    released, found = parse(SIGNATURES[name]), parameters(attrgetter(name)(public))
    required = [key for key in released if is_required(released[key])]
    assert {key: found[key].kind for key in released} == {k: p.kind for k, p in released.items()}
    assert positional(found)[: len(positional(released))] == positional(released)
    assert [key for key in found if is_required(found[key]) and key not in required] == []


@pytest.mark.parametrize("name", ATTRIBUTES)
def test_an_object_has_the_released_attributes(public, name):
    assert lacking(ATTRIBUTES[name], getattr(public, name)) == []


@pytest.mark.parametrize("name", ["NMF", "LowRankImputer"])
def test_an_estimator_keeps_the_names_of_a_frame(name):
    frame = pytest.importorskip("pandas").DataFrame(TABLE, columns=list("abcdefgh"))
    fitted = getattr(estimators, name)(1, random_state=0).fit(frame)
    assert list(fitted.feature_names_in_) == list("abcdefgh")


def test_build_info_has_the_released_keys():
    assert set(BUILD_INFO_KEYS.split()) <= set(hamsi.build_info())


def test_the_result_of_minimize_has_the_released_keys():
    def squares(terms, x, grad):
        grad[terms] += 2 * x[terms]
        return np.sum(x[terms] ** 2)

    result = hamsi.minimize(squares, np.ones(3), np.eye(3))
    assert set(RESULT_KEYS.split()) <= set(result)
    assert lacking(RESULT_KEYS, result) == []


def test_the_warning_and_the_error_keep_their_bases():
    assert issubclass(hamsi.ConvergenceWarning, UserWarning)
    assert issubclass(hamsi.DivergenceError, ValueError)

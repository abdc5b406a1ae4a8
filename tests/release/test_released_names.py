"""The names and parameters of release 0.1.0. Add to these tables, and never change an entry.

Later releases may have more names, and more parameters that have defaults. The Cython API is pinned
in test_cython_api.py.
"""

import inspect
from operator import attrgetter
from types import SimpleNamespace

import numpy as np
import pytest

import hamsi_cy as hamsi
from hamsi_cy import estimators

NAMES = """
    ClassicHamsi ConvergenceWarning DivergenceError Entries Epoch Hamsi MiniBatchGD PartitionReport
    Penalty __version__ build_info check_terms factorize factorize_tensor inspect_partition load
    minimize read_entries
"""
ESTIMATORS = "NMF LowRankImputer"

# A name in lower case before a dot is an object of the fixture ``public``.
SIGNATURES = {
    "build_info": "",
    "check_terms": "fun, x, structure, *, n_samples=200, tol=1e-5, random_state=0",
    "factorize": """
        data, rank, *, penalty="auto", bias=None, nonnegative=False, missing="ignore",
        validation=None, init=None, solver=Hamsi(), max_epochs=1000, max_time=None, tol=1e-4,
        dtype="float32", n_threads=None, random_state=0, callback=None, progress=None
    """,
    "factorize_tensor": """
        data, rank, *, penalty="auto", nonnegative=False, validation=None, init=None,
        solver=Hamsi(), max_epochs=1000, max_time=None, tol=1e-4, dtype="float32", n_threads=None,
        random_state=0, callback=None, progress=None
    """,
    "inspect_partition": "data, solver=Hamsi(), *, random_state=0, n_threads=None",
    "load": "path",
    "minimize": """
        fun, x0, structure, *, bounds=None, preconditioner=None, solver=Hamsi(memory=10),
        max_epochs=15000, max_time=None, tol=1e-12, n_threads=None, random_state=0, callback=None,
        progress=None
    """,
    "read_entries": """
        path, *, row=None, col=None, value=None, weight=None, header=None, skip_lines=0,
        delimiter=None, decimal=None, encoding=None, member=None
    """,
    "Entries": "rows, cols, values, weights=None",
    "Entries.from_frame": "frame, *, row, col, value, weight=None",
    "Epoch": """
        *, epoch, seconds, objective, train_rmse=None, validation_rmse=None, n_subsets=1,
        passes=0.0, gradient_seconds=0.0, update_seconds=0.0, curvature_seconds=0.0
    """,
    "Penalty": "*, per_entry=0.0, flat=0.0",
    "Hamsi": '*, scheme="strata-b", n_subsets=None, schedule="det", eta=None, gamma=0.51, memory=5',
    "ClassicHamsi": """
        *, scheme="strata-b", n_subsets=None, schedule="det", eta=None, gamma=0.51, memory=5
    """,
    "MiniBatchGD": '*, scheme="strata-b", n_subsets=None, schedule="det", eta=None, gamma=0.51',
    "PartitionReport": "*, scheme, n_subsets, n_colors, block_sizes, subset_starts, phase_starts",
    "report.par_work": "n_threads",
    "matrix.predict": 'rows, cols, *, unknown="baseline", n_threads=None',
    "matrix.recommend": 'rows, n=10, *, exclude=None, unknown="baseline", n_threads=None',
    "matrix.similar_cols": "cols, n=10, *, n_threads=None",
    "matrix.fold_in": "data, *, n_threads=None",
    "matrix.plot_history": '*, x="epoch", ax=None',
    "matrix.save": "path",
    "tensor.predict": '*indices, unknown="baseline", n_threads=None',
    "tensor.plot_history": '*, x="epoch", ax=None',
    "tensor.save": "path",
    "NMF": """
        n_components="auto", *, init=None, solver="cd", beta_loss="frobenius", tol=1e-4,
        max_iter=200, random_state=None, alpha_W=0.0, alpha_H="same", l1_ratio=0.0, verbose=0,
        shuffle=False, missing="zero", n_threads=None
    """,
    "nmf.fit": "X, y=None, W=None, H=None",
    "nmf.fit_transform": "X, y=None, W=None, H=None",
    "nmf.transform": "X",
    "nmf.inverse_transform": "X",
    "nmf.get_feature_names_out": "input_features=None",
    "LowRankImputer": """
        n_components="auto", *, max_iter=200, tol=0.03, random_state=0, n_threads=None
    """,
    "imputer.fit": "X, y=None",
    "imputer.fit_transform": "X, y=None, **fit_params",
    "imputer.transform": "X",
    "imputer.get_feature_names_out": "input_features=None",
}

# The signatures of the last four methods of each estimator are scikit-learn's to change.
ATTRIBUTES = {
    "entries": "rows cols values weights __len__",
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
    "nmf": """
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
        nmf=estimators.NMF(1, random_state=0).fit(TABLE),
        imputer=estimators.LowRankImputer(1).fit(TABLE),
    )


def parameters(function):
    return inspect.signature(function).parameters


def parse(text):
    return parameters(eval(f"(lambda {text}: None)", {"Hamsi": hamsi.Hamsi}))


def positional(found):
    return [name for name, each in found.items() if each.kind < each.KEYWORD_ONLY]


def describe(parameter):
    # The repr tells 0 from False.
    return parameter.kind, repr(parameter.default)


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
    for key, old in released.items():
        # Every released call gives a required argument, so that may gain a default.
        new = found[key].replace(default=old.empty) if is_required(old) else found[key]
        assert describe(new) == describe(old), key
    assert positional(found)[: len(positional(released))] == positional(released)
    assert [key for key in found if key not in released and is_required(found[key])] == []


@pytest.mark.parametrize("name", ATTRIBUTES)
def test_an_object_has_the_released_attributes(public, name):
    assert lacking(ATTRIBUTES[name], getattr(public, name)) == []


@pytest.mark.parametrize("name", ESTIMATORS.split())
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

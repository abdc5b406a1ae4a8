"""``factorize`` and the estimators accept and refuse the same matrices."""

from collections import deque
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse
from sweeps import sweep

import hamsi_cy as hamsi
from hamsi_cy.estimators import NMF, LowRankImputer, MiniBatchNMF, non_negative_factorization

pytestmark = pytest.mark.filterwarnings(
    "ignore:Maximum number of iterations", "ignore:X has feature names"
)
RNG = np.random.default_rng(0)
WHOLE = RNG.integers(1, 4, (30, 3)).astype(float)
GAPS = np.arange(90).reshape(30, 3) % 7 == 0
HOLED = np.where(GAPS, np.nan, WHOLE)
LONG = np.column_stack([*np.divmod(np.arange(30), 5), WHOLE[:, 0]]).astype(int)


def objects(gap, kind=float):
    rows = [[gap if np.isnan(cell) else kind(cell) for cell in row] for row in HOLED]
    return np.array(rows, object)


def columns(table):
    return dict(zip("abc", table.T.tolist(), strict=True))


def malformed():
    matrix = scipy.sparse.csr_array(HOLED)
    matrix.indices[1] = 99
    return matrix


SAME_AS_HOLED = {
    "list": objects(None).tolist(),
    "big-endian": HOLED.astype(">f8"),
    "read-only": np.broadcast_to(HOLED, HOLED.shape),
    "strided": np.asfortranarray(HOLED.repeat(2, axis=0))[::2],
    "unaligned": np.frombuffer(b"0" + HOLED.tobytes(), offset=1).reshape(HOLED.shape),
    "float16": HOLED.astype(np.float16),
    "long double": HOLED.astype(np.longdouble),
    "matrix": HOLED.view(np.matrix),
    "masked": np.ma.array(np.where(GAPS, np.inf, WHOLE), mask=GAPS),
    "masked integers": np.ma.array(WHOLE.astype(np.int8), mask=GAPS),
    "masked rows": list(np.ma.array(WHOLE, mask=GAPS)),
    "Decimal": objects(None, Decimal),
    "NA": objects(pd.NA),
    "frame with NA": pd.DataFrame(objects(pd.NA)),
    "sparse frame": pd.DataFrame(HOLED).astype(pd.SparseDtype(float, np.nan)),
    "Int16": pd.DataFrame(HOLED).astype("Int16"),
    "Float64": pd.DataFrame(HOLED).astype("Float64"),
    "Arrow-backed": pd.DataFrame(HOLED).astype("float64[pyarrow]"),
    "categories": pd.DataFrame(HOLED).astype("category"),
    "Polars": pl.DataFrame(columns(objects(None, int))),
    "Polars Decimal": pl.DataFrame(columns(objects(None, Decimal))),
    "PyArrow": pa.table(columns(objects(None, int))),
    **{form: scipy.sparse.coo_array(HOLED).asformat(form) for form in ("csr", "csc", "lil", "dok")},
}
REFUSED = {
    "strings": (WHOLE.astype(str), "must hold numbers"),
    "frame of strings": (pd.DataFrame(WHOLE).astype(str), "must hold numbers|looks like words"),
    "list of strings": (WHOLE.astype(str).tolist(), "must hold numbers"),
    "complex": (WHOLE + 0j, "real numbers"),
    "complex frame": (pd.DataFrame(WHOLE + 0j), "real numbers"),
    "complex sparse": (scipy.sparse.csr_array(WHOLE + 0j), "real numbers"),
    "dates": (WHOLE.astype(int).astype("datetime64[D]"), "real numbers"),
    "infinite": (np.where(GAPS, np.inf, WHOLE), "infinit"),
    "ragged": ([[1, 2, 3], [1, 2]], "different lengths"),
    "records": (np.zeros(30, "f8,f8,f8"), "record array"),
    "dict": (columns(WHOLE), "not dict"),
    "path": ("ratings.csv", "path"),
    "malformed": (malformed(), "malformed"),
}


def predictions(X):
    model = hamsi.factorize(X, 1, dtype="float64", max_epochs=3, tol=0)
    return model.row_factors @ model.col_factors.T


def nmf(kind=NMF, rank=2):
    return kind(rank, max_iter=3, random_state=0)


CALLS = {
    "factorize": predictions,
    "NMF.fit": lambda X: nmf().fit_transform(X),
    "NMF.transform": lambda X: nmf().fit(WHOLE).transform(X),
    "NMF.inverse_transform": lambda X: nmf(rank=3).fit(WHOLE).inverse_transform(X),
    "MiniBatchNMF.fit": lambda X: nmf(MiniBatchNMF).fit(X).components_,
    "partial_fit": lambda X: nmf(MiniBatchNMF).partial_fit(X).partial_fit(X).components_,
    "function": lambda X: non_negative_factorization(X, None, None, 2, random_state=0)[0],
    "imputer.fit": lambda X: LowRankImputer().fit_transform(X),
    "imputer.transform": lambda X: LowRankImputer().fit(WHOLE).transform(X),
}


@pytest.mark.filterwarnings("ignore:.*labels")
@pytest.mark.parametrize("call", sweep(CALLS, quick=["NMF.fit", "imputer.transform"]))
@pytest.mark.parametrize("name", SAME_AS_HOLED)
def test_all_accept(name, call):
    found, expected = np.asarray(CALLS[call](SAME_AS_HOLED[name])), CALLS[call](HOLED)
    assert found.dtype == np.float64
    np.testing.assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("name", REFUSED)
def test_all_refuse(name, call):
    X, message = REFUSED[name]
    with pytest.raises(ValueError, match=message):
        CALLS[call](X)


@pytest.mark.parametrize("call", [name for name in CALLS if "inverse" not in name])
@pytest.mark.parametrize("shape", [(0, 3), (3, 0), (3,), (3, 3, 3)])
def test_all_refuse_other_shapes(shape, call):
    with pytest.raises(ValueError, match=r"no entries|2 dimensions"):
        CALLS[call](np.ones(shape))


@pytest.mark.parametrize("call", [name for name in CALLS if name != "factorize"])
def test_estimators_take_any_numeric_matrix(call):
    named = pd.DataFrame(LONG, columns=["user", "item", "rating"])
    for X in named, pl.DataFrame(columns(LONG)), list(map(tuple, LONG.tolist())):
        np.testing.assert_allclose(np.asarray(CALLS[call](X)), CALLS[call](LONG), atol=1e-6)


def test_fixed_components_are_matched_by_label():
    H = pd.DataFrame([[1.0, 2, 0], [0, 1, 3]], columns=list("abc"))
    X = pd.DataFrame(WHOLE[:, :2] @ H.to_numpy(), columns=H.columns)
    W = non_negative_factorization(X, H=H[["c", "a", "b"]], update_H=False)[0]
    np.testing.assert_allclose(W, WHOLE[:, :2], atol=1e-6)
    with pytest.raises(ValueError, match="different labels"):
        non_negative_factorization(X, H=H.rename(columns={"c": "d"}), update_H=False)


def test_entries_are_sent_to_factorize():
    with pytest.raises(ValueError, match="Only factorize takes entries"):
        nmf().fit(hamsi.Entries(*LONG.T))


def test_later_rows_may_look_like_entries():
    imputer = LowRankImputer().fit(pd.DataFrame(columns(WHOLE)))
    np.testing.assert_array_equal(imputer.transform(pd.DataFrame(columns(LONG))), LONG)
    np.testing.assert_array_equal(LowRankImputer().fit(WHOLE).transform(LONG.tolist()), LONG)


@pytest.mark.parametrize("form", [tuple, deque, memoryview])
def test_scikit_learns_other_containers(form):
    np.testing.assert_array_equal(CALLS["NMF.fit"](form(HOLED)), CALLS["NMF.fit"](HOLED))


def test_a_frame_that_omits_zeros_is_a_sparse_matrix():
    zeroed = np.nan_to_num(HOLED)
    frame = pd.DataFrame(zeroed).astype(pd.SparseDtype(float, 0))
    model = nmf().set_params(missing="ignore")
    expected = model.fit_transform(scipy.sparse.csr_array(zeroed))
    np.testing.assert_array_equal(model.fit_transform(frame), expected)


@pytest.mark.parametrize("form", [np.asarray, pd.DataFrame, scipy.sparse.csr_array])
@pytest.mark.parametrize("dtype", [np.float32, np.uint8, bool])
def test_only_float32_stays_float32(dtype, form):
    for call in "NMF.fit", "imputer.fit":
        found = CALLS[call](form(WHOLE.astype(dtype))).dtype
        assert found == (np.float32 if dtype is np.float32 else np.float64)


def test_inverse_transform_keeps_the_form_of_its_input():
    model = nmf(rank=3).fit(WHOLE)
    for X in WHOLE[0], WHOLE[0].tolist(), WHOLE.reshape(5, 6, 3):
        np.testing.assert_allclose(model.inverse_transform(X), X @ model.components_)
    frame = pd.DataFrame(WHOLE, index=range(100, 130))
    pd.testing.assert_frame_equal(model.inverse_transform(frame), frame @ model.components_)
    with pytest.raises(ValueError, match="3 components"):
        model.inverse_transform(WHOLE[:, :2])

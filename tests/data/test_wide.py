import pickle
import tracemalloc
from datetime import date
from decimal import Decimal

import numpy as np
import pytest
from scipy import sparse

from hamsi_cy import Entries

pd = pytest.importorskip("pandas")

LONG = pd.DataFrame({"user": [7, 7, 3, 9], "film": [20, 10, 10, 30], "rating": [5.0, 0, 3, 4]})
CELLS = {(7, 20): 5, (7, 10): 0, (3, 10): 3, (9, 30): 4}


def pivot(long=LONG, **options):
    return long.pivot_table(**{"index": "user", "columns": "film", "values": "rating"} | options)


def cells(entries):
    pairs = zip(entries.rows.tolist(), entries.cols.tolist(), strict=True)
    return dict(zip(pairs, entries.values.tolist(), strict=True))


def from_polars():
    long = pytest.importorskip("polars").DataFrame(LONG.to_dict("list"))
    return long.pivot(on="film", index="user", values="rating")


def from_arrow():
    return pytest.importorskip("pyarrow").Table.from_pandas(pivot().rename(columns=str))


INDEXED = {
    "pivot": pivot,
    "levels": lambda: pivot(values=["rating"]),
    "more levels": lambda: pivot(values=["rating"], aggfunc=["mean"]),
    "unstacked": lambda: LONG.set_index(["user", "film"]).unstack(),
    "categories": lambda: pivot(
        LONG.astype({"user": "category", "film": "category"}), observed=True
    ),
    "floats": lambda: pivot(LONG.astype(float)),
    "digits": lambda: pivot().rename(columns=str),
    "nullable": lambda: pivot().convert_dtypes(),
    "objects": lambda: pivot().astype(object),
    "sparse": lambda: pivot().astype(pd.SparseDtype(float, np.nan)),
    "filled": lambda: pivot().astype(pd.SparseDtype(float, 5.0)),
    "shuffled": lambda: pivot().iloc[::-1, ::-1],
}
KEYED = {
    "reset": lambda: pivot().reset_index(),
    "reset levels": lambda: pivot(values=["rating"]).reset_index(),
    "polars": from_polars,
    "arrow": from_arrow,
}


@pytest.mark.parametrize("form", INDEXED)
def test_labels_become_ids(form):
    assert cells(Entries.from_wide(INDEXED[form]())) == CELLS


@pytest.mark.parametrize("form", KEYED)
def test_a_column_may_hold_the_labels_and_is_never_taken_for_values(form):
    assert cells(Entries.from_wide(KEYED[form](), row="user")) == CELLS
    assert cells(Entries.from_wide(KEYED[form]())) == CELLS


def test_untidy_labels_become_distinct_text():
    with pytest.warns(UserWarning, match="1 of the column labels"):
        repeated = Entries.from_wide(pivot().set_axis(["a", "b", "a"], axis=1))
    assert repeated.col_ids.tolist() == ["a", "b", "a-1"]
    assert Entries.from_wide(pivot().set_axis([0.5, 1, 2])).row_ids.tolist() == [
        "0.5",
        "1.0",
        "2.0",
    ]
    assert Entries.from_wide(pivot(aggfunc=["min", "max"])).col_ids[[0, -1]].tolist() == [
        "min_10",
        "max_30",
    ]


def test_row_may_name_the_index():
    assert cells(Entries.from_wide(pivot(), row="user")) == CELLS
    with pytest.raises(ValueError, match="row='who' matches 0 columns"):
        Entries.from_wide(pivot(), row="who")


def test_empty_rows_and_columns_are_kept_in_order():
    entries = Entries.from_wide(pivot().reindex(index=[9, 1, 3, 7], columns=[10, 20, 30, 5]))
    assert (entries.row_ids.tolist(), entries.col_ids.tolist()) == ([9, 1, 3, 7], [10, 20, 30, 5])
    assert repr(entries) == "<Entries: 4 values, 4 row_ids, 4 col_ids>"
    assert repr(pickle.loads(pickle.dumps(entries))) == repr(entries)


def test_a_side_without_labels_is_numbered():
    table = np.array([[1.0, 2.0]])
    assert cells(Entries.from_wide(pd.DataFrame(table))) == {(0, 0): 1, (0, 1): 2}
    frame = pytest.importorskip("polars").DataFrame({"a": [1], "b": [2]})
    assert cells(Entries.from_wide(frame)) == {(0, "a"): 1, (0, "b"): 2}


@pytest.mark.parametrize(
    ("labels", "ids"),
    [
        ([Decimal(5), Decimal(2)], [5, 2]),
        (["007", "7"], ["007", "7"]),
        (["1984", "Alien"], ["1984", "Alien"]),
        (["-1", str(2**70)], [-1, 2**70]),
        (pd.to_datetime(["2024-01-15", "2023-12-01"]), ["2024-01-15", "2023-12-01"]),
        ([date(2024, 1, 15), date(2023, 12, 1)], ["2024-01-15", "2023-12-01"]),
        (pd.date_range("2024", periods=2, freq="90min"), ["2024-01-01", "2024-01-01T01:30"]),
        (pd.period_range("2024-01", periods=2, freq="M"), ["2024-01", "2024-02"]),
        (
            pd.date_range("2024", periods=2, tz="UTC"),
            ["2024-01-01T00:00:00+00:00", "2024-01-02T00:00:00+00:00"],
        ),
    ],
)
def test_kinds_of_labels(labels, ids):
    assert Entries.from_wide(pd.DataFrame([[1.0, 2]], columns=labels)).col_ids.tolist() == ids


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: pivot(margins=True), "'All', seem to hold totals"),
        (lambda: pivot(margins=True, margins_name="Both"), "totals"),
        (lambda: pivot(margins=True, values=["rating"]), "totals"),
        (lambda: pivot(LONG.astype({"user": str, "film": str}), margins=True), "totals"),
        (lambda: pivot().assign(mean=1.0), "column 'mean' seems to hold totals"),
        (lambda: pivot().set_axis([1, None, 2]), "missing id"),
        (lambda: pivot().set_axis(pd.to_datetime(["2024", None, "2025"])), "missing id"),
        (
            lambda: pivot().assign(note="x").rename(columns=str),
            "'x' in column 'note' is not a number",
        ),
        (lambda: LONG, "from_frame"),
        (lambda: LONG.iloc[1:], "from_frame"),
        (lambda: pivot().iloc[:, :0], "no column of values"),
        (lambda: np.ones(2), "not ndarray"),
    ],
)
def test_what_is_no_labelled_matrix_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        Entries.from_wide(make())


@pytest.mark.parametrize("dtype", [int, float])
def test_a_sparse_frame_stays_sparse(dtype):
    rows, cols = np.arange(0, 200_000, 500), np.arange(400) % 100
    matrix = sparse.coo_matrix((np.ones(400, dtype), (rows, cols)), (200_000, 100))
    frame = pd.DataFrame.sparse.from_spmatrix(matrix)
    tracemalloc.start()
    entries = Entries.from_wide(frame)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert cells(entries) == dict.fromkeys(zip(rows, cols, strict=True), 1)
    assert peak < 20e6  # dense, it takes 160 MB

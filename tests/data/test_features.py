"""Tables of features: their encoding, their ids, and their encoders in model files."""

import datetime as dt

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from hamsi_cy._data import observe
from hamsi_cy._data.features import read_features, with_ids
from hamsi_cy._model.archive import open_archive, write_archive
from hamsi_cy._model.storage import pack_encoder, read_encoder

pd = pytest.importorskip("pandas")

NAME = "row_features"
MIXED = {
    "age": [20.0, 30.0, None, 40.0, 30.0],
    "member": [True, False, True, None, True],
    "job": ["cook", "cook", "judge", None, "judge"],
    "tags": [["a", "b"], ["b", "b"], [], None, ["a", "once"]],
    "title": ["v", "w", "x", "y", "z"],
}
HALF = 0.5**0.5
# Age and member, their gaps, cook and judge, a and b.
ENCODED = [
    [-HALF, 1, 0, 0, 1, 0, 1, 1],
    [0, 0, 0, 0, 1, 0, 0, 1],
    [0, 1, 1, 0, 0, 1, 0, 0],
    [HALF, 1, 0, 1, 0, 0, 0, 0],
    [0, 1, 0, 0, 0, 1, 1, 0],
]


def read(table, encoder=None):
    column = next(iter(table.values())) if isinstance(table, dict) else table
    count = column.shape[0] if hasattr(column, "shape") else len(column)
    return read_features((np.arange(count), table), None, None, name=NAME, encoder=encoder)


def dense(features):
    table = features.table
    assert table.dtype == np.float64
    assert table.shape == (len(features.ids), features.encoder.width)
    if features.encoder.sparse:
        assert isinstance(table, sparse.csr_array) and table.has_canonical_format
        return table.toarray()
    assert type(table) is np.ndarray and table.flags.c_contiguous
    return table


def match(given, ids, has_entries=None):
    has_entries = np.ones(len(ids), bool) if has_entries is None else np.array(has_entries)
    return read_features(given, np.array(ids), has_entries, name=NAME)


FORMS = {
    "dict": dict,
    "pandas": pd.DataFrame,
    "nullable": lambda columns: pd.DataFrame(columns).convert_dtypes(),
    "objects": lambda columns: pd.DataFrame(columns).to_numpy(),
    "lists": lambda columns: [list(line) for line in zip(*columns.values(), strict=True)],
    "polars": lambda columns: pytest.importorskip("polars").DataFrame(columns),
    "arrow": lambda columns: pytest.importorskip("pyarrow").table(columns),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_every_form_gives_the_same_numbers(form):
    assert_allclose(dense(read(form(MIXED))), ENCODED, atol=1e-15)
    assert_array_equal(dense(read(form(MIXED), read(MIXED).encoder)), dense(read(MIXED)))


@pytest.mark.parametrize(
    ("unit", "origin"), [(1, 0), (1e-30, 0), (1e30, 0), (1e-300, 0), (1e300, 0), (3600, 1.7e9)]
)
def test_numbers_lose_their_unit_and_origin(unit, origin):
    x = np.random.default_rng(0).normal(size=(200, 2))
    expected = (x - x.mean(axis=0)) / (2 * x.std(axis=0))
    assert_allclose(dense(read(x * unit + origin)), expected, atol=1e-9)


def test_dates_in_any_unit_are_one_column():
    days = np.array(["1995-01-01", "NaT", "2001-05-06", "1960-02-03"], "datetime64[D]")
    first = read(days)
    assert_allclose(dense(first), dense(read([0, None, 2317, -12751])))
    zoned = pd.Series(days).dt.tz_localize("UTC").dt.tz_convert(dt.timezone(dt.timedelta(hours=3)))
    for later in (days.astype("datetime64[ns]"), days.tolist(), zoned, pd.Series(days).tolist()):
        assert_array_equal(dense(read(later, first.encoder)), dense(first))
    assert_allclose(dense(read(days - days[0])), dense(first))


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_one_wild_value_leaves_the_others_their_spread(form):
    x = np.random.default_rng(0).normal(size=(100, 1))
    x[0] = 1e30
    features = read(form(x))
    assert dense(features)[0] == 2.5 and dense(features)[1:].std() > 0.3
    assert dense(read(form([[-1.7e308]]), features.encoder)) == -2.5


@pytest.mark.parametrize("form", [sparse.csr_matrix, sparse.coo_array, sparse.lil_array])
def test_indicators_and_counts_are_the_same_dense_or_sparse(form):
    x = np.array([[1, 1, 0, 0, 1], [1, 1, 0, 3, 0], [0, 1, 0, 0, np.nan], [1, 1, 0, 0, 1.0]])
    expected = [[1, 0, 0, 0, 1, 0], [1, 0, 0, 1, 0, 0], [0, 0, 0, 0, 1, 1], [1, 0, 0, 0, 1, 0]]
    for first in (x, form(x)):
        for later in (x, form(x)):
            features = read(later, read(first).encoder)
            assert features.encoder.sparse == sparse.issparse(first)
            assert_array_equal(dense(features), expected)


def test_constant_and_empty_columns_stay_zero():
    features = read({"a": [0.3, 0.1 + 0.2, 0.3], "b": [None] * 3, "c": [0, 0, 0]})
    assert not dense(features).any()
    assert not dense(read({"a": [9], "b": ["word"], "c": [1]}, features.encoder)).any()


def test_masked_cells_are_gaps():
    masked = np.ma.masked_greater([[1, 5], [99, 6], [3, 9]], 50)
    assert_array_equal(dense(read(masked)), dense(read([[1, 5], [None, 6], [3, 9]])))


def test_wide_tables_stay_sparse():
    rng = np.random.default_rng(0)
    cells = rng.integers(50_000, size=10_000), rng.integers(100_000, size=10_000)
    wide = sparse.coo_array((rng.random(10_000), cells), shape=(50_000, 100_000))
    assert read(wide).table.nnz == wide.tocsr().nnz
    towns = pd.Series([f"town {line // 2}" for line in range(400)])
    assert dense(read(towns)).shape == (400, 200) and read(towns).encoder.sparse
    dummies = read(pd.get_dummies(towns, sparse=True))
    assert dummies.encoder.sparse and (dummies.table != read(towns).table).nnz == 0


def test_declared_categories_of_any_library():
    pl, pa = pytest.importorskip("polars"), pytest.importorskip("pyarrow")
    codes, words = [7, 9, None, 7, 9], ["7", "9", None, "7", "9"]
    expected = [[1, 0], [0, 1], [0, 0], [1, 0], [0, 1]]
    for column in (
        pd.Series(codes, dtype="category"),
        pd.Categorical(codes),
        pl.Series(words, dtype=pl.Categorical),
        pl.Series(words, dtype=pl.Enum(["9", "8", "7"])),
        pa.array(codes).dictionary_encode(),
        np.array([b"a", b"b", b"", b"a", b"b"]),
    ):
        assert_array_equal(dense(read(column)), expected)
    assert_array_equal(dense(read([9, 8], read(pd.Categorical(codes)).encoder)), [[0, 1], [0, 0]])


@pytest.mark.parametrize("form", [np.asarray, np.asfortranarray, sparse.csr_array])
def test_the_order_of_the_lines_changes_no_bit(form):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(300, 6)) * (rng.random((300, 6)) < np.linspace(0.1, 1, 6))
    x[rng.random(x.shape) < 0.05] = np.nan
    order = rng.permutation(300)
    shuffled = match((order, form(x[order])), range(300))
    assert dense(shuffled).tobytes() == dense(match(form(x), range(300))).tobytes()


def test_later_columns_are_matched_by_name():
    later = {"extra": [np.inf], "title": [None], "tags": [{"b", "new"}], "job": ["new"]}
    features = read(pd.DataFrame(later | {"member": [np.nan], "age": [30]}), read(MIXED).encoder)
    assert_allclose(dense(features), [[0, 1, 0, 1, 0, 0, 0, 1]], atol=1e-15)


@pytest.mark.parametrize(
    ("later", "message"),
    [
        ({"age": [1]}, "no column named 'member'"),
        (np.ones((2, 3)), "has 3 columns, but the model was fitted with 5"),
        (MIXED | {"age": list("abcde")}, "'age' of row_features holds text, but it held numbers"),
        (MIXED | {"job": [1] * 5}, "'job' of row_features holds numbers, but it held text"),
        (MIXED | {"age": [dt.date(2000, 1, 1)] * 5}, "holds dates"),
    ],
)
def test_later_tables_that_do_not_fit(later, message):
    with pytest.raises(ValueError, match=message):
        read(later, read(MIXED).encoder)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_ids_are_joined_and_those_without_a_line_get_gaps(form):
    table = form([[1.0, 0], [0, 1], [np.nan, 0], [1, 0]])
    features = match((["d", "a", "e", "c"], table), ["a", "b", "c"], [True, False, True])
    assert features.ids.tolist() == list("abcde")
    assert_array_equal(dense(features), [[0, 1, 0], [1, 0, 1], [1, 0, 0], [1, 0, 0], [1, 0, 1]])


def test_signed_and_unsigned_ids_are_joined_exactly():
    own = np.array([2**63 + 1, 5], np.uint64)
    assert match((own, [1, 2]), [-1, 5], [False, True]).ids.tolist() == [-1, 5, 2**63 + 1]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (np.ones((4, 2)), "has 4 lines, but the data has 3 ids, from 1 to 3"),
        (([1, 2, 3], np.ones((2, 2))), "has 3 ids, but its table has 2 lines"),
        ((np.array([[1], [2]]), np.ones((2, 2))), "must be one-dimensional"),
        ((["a", "b", "c"], [1, 2, 3]), "such as 'a', but the data's are of another kind"),
        (([1, 2, 2, 3], [1, 2, 3, 4]), "2 lines for the id 2"),
        (([1, None, 3], [1, 2, 3]), "missing id"),
        (pd.Series([5, 6], index=[1, 3]), "no line for the id 2.*reindex"),
        (pd.DataFrame(index=[1, 2, 3]), "no columns"),
        (pd.DataFrame({"user": [1, 2, 3, 4], "x": 1.5}), r"set_index\('user'\)"),
        (pd.DataFrame([[1, 2]] * 3, index=[1, 2, 3], columns=["a", "a"]), "more than one column"),
        ({"x": [1, 2, 3]}, r"pass \(ids, frame\)"),
        (([1, 2, 3], {"x": [1, 2, 3], "y": [1]}), "columns of 1 and of 3 lines"),
        ((1, 2, 3), r"must be \(ids, table\)"),
        ("users.csv", "not str"),
        ([[1], [2, 3], [4]], "different lengths"),
        (np.ones((3, 1, 1)), "1 or 2 dimensions"),
        ([1, np.inf, 2], "infinity in column 0"),
        (sparse.csr_array([[0, -np.inf]] * 3), "infinity in column 1"),
        ([1, "?", 2], "mixes 2 and '\\?'"),
        ([{}, {}, {}], "dict objects"),
        (np.ones(3, complex), "real numbers"),
        (pd.Series([[0.5, 0.1]] * 3, index=[1, 2, 3]), "a column of its own"),
        (["a", "b", "c"], "nothing to learn from"),
    ],
)
def test_refusals_name_the_argument(given, message):
    with pytest.raises(ValueError, match=message) as error:
        match(given, [1, 2, 3])
    assert NAME in str(error.value)


def test_new_ids_must_be_named():
    with pytest.raises(ValueError, match=r"pass \(ids, table\)"):
        read_features(np.eye(3), None, None, name=NAME)


def test_a_column_that_repeats_the_index_is_no_mistake():
    assert match(pd.DataFrame({"user": [0, 1, 2]}), [0, 1, 2]).encoder.width == 1


def test_entries_are_renumbered_among_more_ids():
    observed = observe(([5, 2, 5], ["x", "y", "y"], [1.0, 2.0, 3.0]))
    assert with_ids(observed, 0, np.array([2, 5])) is observed
    wider = with_ids(observed, 1, np.array(["a", "x", "xx", "y"]))
    assert wider.shape == (2, 4) and wider.indices[1].dtype == np.int32
    assert [wider.cell(entry) for entry in range(3)] == [(5, "x"), (2, "y"), (5, "y")]


def stored(tmp_path, encoder, **changes):
    arrays = pack_encoder("e", encoder) | {f"e_{key}": array for key, array in changes.items()}
    write_archive(tmp_path / "model.npz", arrays)
    with open_archive(tmp_path / "model.npz") as archive:
        return read_encoder(archive, "e")


WIDE = sparse.csr_array(([2, np.nan, 1], ([0, 1, 2], [7, 7, 99])), (3, 100))


@pytest.mark.parametrize(
    "table",
    [MIXED, {1: [1.5, 2, 4], "1": [b"\xff", b"\xff", b"a"]}, sparse.eye(3, format="csr"), WIDE],
)
def test_a_stored_encoder_gives_the_same_bits(tmp_path, table):
    features = read(table)
    encoder = stored(tmp_path, features.encoder)
    assert (encoder.names, encoder.sparse) == (features.encoder.names, features.encoder.sparse)
    assert dense(read(table, encoder)).tobytes() == dense(features).tobytes()


@pytest.mark.parametrize(
    "changes",
    [
        {"kinds": [1, 1, 3, 3, 9]},
        {"kinds": [1, 1, 1, 3, 3]},
        {"centre": [np.nan, 0.0]},
        {"unit": [-1.0, 1.0]},
        {"usual": [0.0, 9.0]},
        {"gapped": [True]},
        {"sparse": 1.0},
        {"name_is_integer": [True] * 5},
        {"names": np.full(5, 97, np.uint8), "names_starts": np.arange(6)},
        {"label_counts": [5, -1, 0]},
        {"label_counts": [4, 0, 0]},
        {"label_counts": [2**62, 2**62, 0]},
        {"labels": np.full(11, 255, np.uint8)},
    ],
)
def test_a_damaged_encoder_is_reported(tmp_path, changes):
    with pytest.raises(ValueError, match="is damaged"):
        stored(tmp_path, read(MIXED).encoder, **changes)


@pytest.mark.parametrize("columns", [[0, 7], [0, 7, 7], [-1, 7, 99], [0, 7, 100]])
def test_damaged_columns_of_a_wide_table_are_reported(tmp_path, columns):
    with pytest.raises(ValueError, match="is damaged"):
        stored(tmp_path, read(WIDE).encoder, columns=columns)

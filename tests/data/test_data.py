"""Every form of input gives the right entries, or an error that names the cause."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp

from hamsi_cy import Entries
from hamsi_cy._data import observe, observe_tensor

NAN = np.nan
DENSE = np.array([[1, NAN, 0, NAN], [NAN, 4, 5, NAN], [0, 0, 0, NAN], [NAN] * 4])
ROWS, COLS = np.nonzero(~np.isnan(DENSE))
VALUES = DENSE[ROWS, COLS]
CELLS = sorted(zip(ROWS.tolist(), COLS.tolist(), VALUES.tolist(), strict=True))


def cells(observed):
    """The entries by id, after checking all that the compiled code takes for granted."""
    for index, ids, size in zip(observed.indices, observed.ids, observed.shape, strict=True):
        assert index.dtype == np.int32 and index.flags.c_contiguous and index.flags.aligned
        assert 0 <= index.min() <= index.max() < size == len(ids)
        assert (ids[1:] > ids[:-1]).all()
    assert observed.values.dtype in (np.float32, np.float64)
    assert observed.values.flags.c_contiguous and observed.values.flags.aligned
    named = [ids[index].tolist() for ids, index in zip(observed.ids, observed.indices, strict=True)]
    return sorted(zip(*named, observed.values.tolist(), strict=True))


def stored(kind=sp.coo_array):
    return kind((VALUES.copy(), (ROWS.copy(), COLS.copy())), shape=DENSE.shape)


@pytest.mark.parametrize("kind", [sp.coo_array, sp.coo_matrix])
@pytest.mark.parametrize("form", ["coo", "csr", "csc", "lil", "dok"])
def test_sparse_formats_keep_stored_zeros_and_the_shape(kind, form):
    observed = observe(stored(kind).asformat(form))
    assert cells(observed) == CELLS
    assert observed.shape == (4, 4)


def test_blocks_and_diagonals():
    blocks = sp.bsr_array((np.arange(1, 7).reshape(1, 2, 3), [1], [0, 0, 1]), shape=(4, 6))
    # The nines lie outside the matrix.
    diagonals = sp.dia_array(([[9, 1, 2, 9], [3, 4, 9, 9]], [1, -1]), shape=(3, 3))
    for matrix in (blocks, diagonals):
        assert cells(observe(matrix)) == cells(observe(sp.coo_array(matrix.toarray())))


@pytest.mark.parametrize("pad", [sp.dia_array, lambda dense: sp.bsr_array(dense, blocksize=(2, 2))])
def test_zeros_that_may_be_padding_are_refused(pad):
    matrix = pad(np.diag([1.0, 0, 2, 3]))
    with pytest.raises(ValueError, match="eliminate_zeros"):
        observe(matrix)
    assert (3, 3, 3.0) in cells(observe(matrix, missing="zero"))


def test_repeated_cells_stay_apart_and_a_stored_nan_is_missing():
    matrix = sp.csr_array(([4, 5, NAN], [1, 1, 0], [0, 2, 3]), shape=(2, 2))
    for data in (matrix, matrix.tocoo(), ([0, 0, 1], [1, 1, 0], [4, 5, NAN])):
        assert cells(observe(data)) == [(0, 1, 4), (0, 1, 5)]
    assert matrix.nnz == 3


@pytest.mark.parametrize(
    ("form", "name", "at", "value"),
    [
        ("csr", "indices", 0, 4),
        ("csr", "indices", 0, -1),
        ("csc", "indices", 1, 99),
        ("csr", "indptr", 0, 1),
        ("csr", "indptr", 1, 99),
        ("csr", "indptr", -1, 99),
        ("coo", "row", 0, 4),
        ("coo", "col", 0, -5),
        ("bsr", "indices", 0, 2**30),
        ("lil", "rows", 0, [0, 7]),
        ("lil", "rows", 0, [0]),
    ],
)
def test_malformed_sparse_structure_is_refused(form, name, at, value):
    matrix = stored().asformat(form)
    getattr(matrix, name)[at] = value
    with pytest.raises(ValueError, match="malformed"):
        observe(matrix)


@pytest.mark.parametrize("form", ["csr", "coo"])
def test_sparse_arrays_of_unequal_length_are_refused(form):
    matrix = stored().asformat(form)
    matrix.data = matrix.data[:2]
    with pytest.raises(ValueError, match="malformed"):
        observe(matrix)


@pytest.mark.parametrize("hidden", [0, 1e9, NAN, np.inf])
def test_what_is_under_a_mask_does_not_matter(hidden):
    masked = np.ma.array(np.where(np.isnan(DENSE), hidden, DENSE), mask=np.isnan(DENSE))
    assert cells(observe(masked)) == cells(observe(list(masked))) == CELLS


def test_dense_forms():
    with_none = [[None if np.isnan(x) else int(x) for x in row] for row in DENSE]
    for data in (DENSE, np.asfortranarray(DENSE), DENSE.astype("f2"), DENSE.tolist(), with_none):
        assert cells(observe(data)) == CELLS
    assert observe(DENSE).shape == (4, 4)
    assert cells(observe(DENSE, missing="zero")) == [cell for cell in CELLS if cell[2]]
    assert cells(observe(sp.csr_matrix([[2, 3]]).todense())) == [(0, 0, 2), (0, 1, 3)]


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    "change",
    [
        read_only,
        lambda array: np.repeat(array, 2)[::2],
        lambda array: array[::-1],
        lambda array: array.astype(array.dtype.newbyteorder()),
        lambda array: np.frombuffer(b"x" + array.tobytes(), array.dtype, offset=1),
        lambda array: array.astype(np.uint8),
        lambda array: array.astype(np.int32),
        lambda array: array.astype(np.float64),
        lambda array: read_only(array.astype(object)),
    ],
)
def test_any_layout_and_type_works_and_is_left_unchanged(change):
    triples = tuple(map(change, (ROWS, COLS, VALUES)))
    before = [array.copy() for array in triples]
    assert cells(observe(triples)) == CELLS
    np.testing.assert_equal(triples, before)


def test_a_large_shape_with_few_entries():
    rows, cols = np.random.default_rng(0).integers(100_000, size=(2, 1000))
    observed = observe(sp.coo_array((np.ones(1000), (rows, cols)), shape=(100_000, 100_000)))
    assert observed.shape == (100_000, 100_000)
    np.testing.assert_array_equal(observed.indices, [rows, cols])


def test_missing_values_and_zero_weights_take_their_ids_with_them():
    observed = observe(Entries(["a", "b", "c", "d"], [1, 2, 3, 4], [1, NAN, 3, 4], [2, 1, 0, 3]))
    assert cells(observed) == [("a", 1, 1), ("d", 4, 4)]
    assert observed.shape == (2, 2)
    assert observed.weights.tolist() == [2, 3]
    part = observed.take(np.array([False, True]))
    assert (cells(part), part.weights.tolist(), part.shape) == ([("d", 4, 4)], [3], (2, 2))


@pytest.mark.parametrize("at", [0, 4095, 4096, 10_000])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_one_bad_value_is_found_in_any_chunk(at, dtype):
    ids, values = np.arange(10_001), np.full(10_001, np.finfo(dtype).max)
    values[at] = NAN
    assert at not in observe((ids, ids, values), n_threads=3).ids[0]
    values[at] = -np.inf
    with pytest.raises(ValueError, match=rf"\({at}, {at}\) is infinite"):
        observe((ids, ids, values), n_threads=3)


def test_compact_input_is_not_copied():
    n = 2_000_000
    rows, cols = np.divmod(np.arange(n, dtype=np.int32), np.int32(1000))
    triples = (rows, cols, np.ones(n, np.float32))
    matrix = sp.csr_array((triples[2], (rows, cols)))
    for data, bytes_per_entry in ((triples, 0), (matrix, 4)):
        tracemalloc.start()
        observed = observe(data)
        kept, _ = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert kept < (bytes_per_entry + 0.1) * n
        np.testing.assert_array_equal(observed.indices, [rows, cols])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (([], [], []), "no entries"),
        (sp.csr_array((3, 3)), "no entries"),
        (np.empty((0, 3)), "no entries"),
        ([[NAN]], "no entries"),
        ([[1, np.inf]], r"\(0, 1\) is infinite"),
        (([1, 2], [1], [1, 2]), "rows has 2, cols has 1"),
        (([[1]], [1], [1]), "one-dimensional"),
        (([1], [1], ["good"]), "must hold numbers"),
        (([1], [1], [10**400]), "too large"),
        (([1], [1], [1], [1]), "Entries for pairs or weights"),
        ([[1j]], "real numbers"),
        (sp.csr_array([[1j]]), "real numbers"),
        ([[1, 2], [3]], "different lengths"),
        ([1, 2], "reshape"),
        (np.ones((2, 2, 2)), "factorize_tensor"),
        ("ratings.csv", "read_entries"),
        (None, "not NoneType"),
        (np.zeros(3, "i4,i4,f4"), "from_frame"),
        (sp.coo_array(([1], ([0], [0])), shape=(2**40, 2)), "limit"),
        (np.broadcast_to(1.0, (10**7, 10**7)), "memory"),
    ],
    ids=lambda item: item if isinstance(item, str) else "",
)
def test_bad_matrices_are_refused(data, message):
    with pytest.raises(ValueError, match=message):
        observe(data)


@pytest.mark.parametrize("weight", [-1, NAN, np.inf])
def test_bad_weights_are_refused(weight):
    with pytest.raises(ValueError, match=r"weights .* position 1"):
        Entries([1, 2], [1, 2], [1, 2], [1, weight])


def test_entries_that_were_changed_are_checked_again():
    entries = Entries([1, 2], [1, 2], [1, 2])
    entries.cols = entries.cols[:1]
    with pytest.raises(ValueError, match="same length"):
        observe(entries)


def test_tensor_forms_agree():
    rng = np.random.default_rng(0)
    tensor = np.where(rng.random((3, 4, 5)) < 0.5, rng.normal(size=(3, 4, 5)), NAN)
    indices = np.argwhere(~np.isnan(tensor))
    values = tensor[tuple(indices.T)]
    expected = [(*index, value) for index, value in zip(indices.tolist(), values, strict=True)]
    for data in (tensor, np.ma.masked_invalid(tensor), (indices, values), ([*indices.T], values)):
        assert cells(observe_tensor(data)) == expected
    assert cells(observe_tensor(((["a"], [7], [2**63]), [1]))) == [("a", 7, 2**63, 1)]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (np.ones((2, 2)), "use factorize"),
        ((np.ones((4, 2), int), np.ones(4)), "use factorize"),
        ((np.ones((3, 4), int), np.ones(4)), "same length"),
        ((np.ones(4, int), np.ones(4)), "entries, dimensions"),
        (([1], [1], [1]), r"\(indices, values\)"),
    ],
)
def test_bad_tensors_are_refused(data, message):
    with pytest.raises(ValueError, match=message):
        observe_tensor(data)


@pytest.fixture(params=["pandas", "polars", "pyarrow"])
def make_frame(request):
    library = pytest.importorskip(request.param)
    return library.table if request.param == "pyarrow" else library.DataFrame


def test_wide_frames(make_frame):
    frame = make_frame({"a": [1, None, 3], "b": [0.5, NAN, None], "c": [True, None, False]})
    assert cells(observe(frame)) == [
        (0, "a", 1),
        (0, "b", 0.5),
        (0, "c", 1),
        (2, "a", 3),
        (2, "c", 0),
    ]


def test_long_frames_are_read_by_their_names_or_refused(make_frame):
    users, items = np.divmod(np.arange(30), 5)
    named = make_frame({"Movie_ID": [3, 4], "userId": [1, 2], "rating": [5.0, 4.0]})
    assert cells(observe(named)) == [(1, 3, 5), (2, 4, 4)]
    for frame in (
        {"who": ["a", "b"], "what": [3, 4], "how": [5.0, 4.0]},
        {"x": users, "y": items, "z": np.ones(30)},
    ):
        with pytest.raises(ValueError, match=r"Entries\.from_frame"):
            observe(make_frame(frame))


def test_a_narrow_frame_of_scores_is_a_matrix(make_frame):
    scores = np.random.default_rng(0).integers(1, 6, (3, 100))
    assert observe(make_frame(dict(zip("abc", scores, strict=True)))).shape == (100, 3)


def test_from_frame(make_frame):
    big = 1205640308657491975
    frame = make_frame({"v": [1, None, 3], "u": ["x", "y", "z"], "i": [big, 1, big + 1]})
    entries = Entries.from_frame(frame, row="u", col="i", value="v", weight="i")
    assert cells(observe(entries)) == [("x", big, 1), ("z", big + 1, 3)]
    assert repr(entries) == "<Entries: 3 values, weighted>"
    with pytest.raises(ValueError, match=r"row='user' matches 0.*\['v', 'u', 'i'\]"):
        Entries.from_frame(frame, row="user", col="i", value="v")
    with pytest.raises(ValueError, match="missing id at position 1"):
        Entries.from_frame(frame, row="v", col="i", value="v")


def test_categoricals_and_nullable_types():
    pd, pl = pytest.importorskip("pandas"), pytest.importorskip("polars")
    big = 2**63 + 1
    values = pd.array([1, pd.NA], dtype="Float32")
    for ids, first in [
        (pd.Categorical(["b", "a"], categories=["unused", "b", "a"]), "b"),
        (pd.Series([big, 1], dtype="category"), big),
        (pd.array([big, 1], dtype="UInt64"), big),
        (pd.array(["b", "a"], dtype="string"), "b"),
        (pl.Series(["b", "a"], dtype=pl.Categorical), "b"),
    ]:
        assert cells(observe((ids, ids, values))) == [(first, first, 1)]
    for ids in (pd.Categorical(["a", None]), pd.array([1, None]), pd.array(["a", None])):
        with pytest.raises(ValueError, match="missing id"):
            Entries(ids, [1, 2], [1, 2])


def test_triples_in_a_list_are_not_taken_for_a_thin_matrix():
    rows, cols = np.divmod(np.arange(30), 5)
    values = np.linspace(1, 5, 30)
    by_entry = list(zip(rows.tolist(), cols.tolist(), values.tolist(), strict=True))
    with pytest.raises(ValueError, match=r"list of entries.*Entries\(\*zip\(\*data\)\)"):
        observe(by_entry)
    with pytest.raises(ValueError, match=r"list of entries.*Entries\(\*data\)"):
        observe([rows, cols, values])
    assert observe(tuple(zip(*by_entry, strict=True))).shape == (6, 5)
    assert observe(Entries.from_wide(np.array(by_entry))).shape == (30, 3)
    assert observe([[1, 2, 3], [2, 1, 4]] * 15).shape == (30, 3)
    assert len(observe([np.ma.array([1, 2, 3], mask=[1, 0, 0])] * 30).values) == 60

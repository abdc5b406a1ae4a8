"""Formats that declare a shape: Matrix Market, sparse .npz, the authors' and bags of words."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from file_samples import gzipped, put, tarred, triples, written, zipped

from hamsi_cy import factorize, read_entries
from hamsi_cy._io import read_file


def body(matrix):
    cells = zip(matrix.row + 1, matrix.col + 1, matrix.data, strict=True)
    return f"{matrix.nnz}\n" + "".join(f"{i} {j} {value}\n" for i, j, value in cells)


WRITERS = {
    "Matrix Market": lambda m: written(scipy.io.mmwrite, m),
    "SciPy .npz": lambda m: written(sp.save_npz, m),
    "the HAMSI authors' format": lambda m: f"2\n{m.shape[0]} {m.shape[1]}\n{body(m)}".encode(),
    "UCI bag of words": lambda m: f"{m.shape[0]}\n{m.shape[1]}\n{body(m)}".encode(),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_declared_shape_gives_the_fit_from_memory(tmp_path, name):
    counts = np.random.default_rng(0).poisson(0.5, (60, 40)).astype(float)
    counts[[0, 7, 59]] = counts[:, [3, 39]] = 0
    matrix, first = sp.coo_array(counts), int(name != "SciPy .npz")
    entries, layout, *_ = read_file(put(tmp_path / "data", WRITERS[name](matrix)))
    assert layout.startswith(f"{name}, 60 x 40, ids from {first}")
    got, wanted = (
        factorize(data, 3, missing="zero", random_state=0, n_threads=1)
        for data in (entries, matrix)
    )
    np.testing.assert_array_equal(got.row_ids, np.arange(60) + first)
    np.testing.assert_array_equal(got.row_factors, wanted.row_factors)
    np.testing.assert_array_equal(got.col_factors, wanted.col_factors)


@pytest.mark.parametrize("name", WRITERS)
def test_a_vast_dimension_is_not_kept(tmp_path, name):
    matrix = sp.coo_array(([2.0], ([5], [6])), shape=(2**31 - 1, 2**20))
    with pytest.warns(UserWarning, match="2,147,483,647 rows for 1 entries, so only") as caught:
        entries = read_entries(put(tmp_path / "data", WRITERS[name](matrix)))
    assert entries.row_ids is None and len(entries.col_ids) == 2**20
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize("store", [np.asarray, sp.coo_array])
@pytest.mark.parametrize("dtype", ["u1", "u4", "u8", "i2", "f4", "f8"])
@pytest.mark.parametrize("symmetry", ["general", "symmetric", "hermitian"])
def test_what_scipy_writes_of_real_matrices(tmp_path, store, dtype, symmetry):
    matrix = np.array([[1, 2, 0], [2, 0, 200], [0, 200, 5]], dtype)
    content = written(scipy.io.mmwrite, store(matrix), symmetry=symmetry)
    entries = read_entries(put(tmp_path / "data", content))
    got = sp.coo_array((entries.values, (entries.rows - 1, entries.cols - 1)))
    np.testing.assert_array_equal(got.toarray(), matrix)


def market(tmp_path, text):
    return read_entries(put(tmp_path / "data", f"%%MatrixMarket {text}".encode()))


def test_a_skew_symmetric_array_has_its_diagonal(tmp_path):
    entries = market(tmp_path, "MATRIX Array Real Skew-Symmetric\n  % note\n\n2 2\n3\n")
    assert triples(entries) == [(1, 1, 0), (1, 2, -3), (2, 1, 3), (2, 2, 0)]


def test_both_halves_of_a_symmetric_matrix_are_refused(tmp_path):
    start = "matrix coordinate pattern symmetric\n3 3 2\n2 1\n"
    assert len(market(tmp_path, start + "1 3\n")) == 4
    with pytest.raises(ValueError, match="count twice"):
        market(tmp_path, start + "1 2\n")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("matrix coordinate complex hermitian\n1 1 1\n1 1 1 0\n", "complex .* not a supported"),
        ("vector array real general\n1\n1\n", "vector .* not a supported"),
        ("matrix array pattern general\n1 1\n", "array pattern .* not a supported"),
        (
            "matrix array unsigned-integer skew-symmetric\n2 2\n1\n",
            "skew-symmetric. is not a supported",
        ),
        ("matrix array real symmetric\n9999999 9999999\n1\n", "memory"),
        ("matrix array real general\n0 0\n", "no entries"),
    ],
)
def test_other_matrix_market_files_are_refused_by_name(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        market(tmp_path, text)


DOCWORD = b"2\n4\n3\n1 1 2\n1 4 1\n2 2 5\n"
CORPUS = {"docword.kos.txt.gz": gzipped(DOCWORD), "vocab.kos.txt": b"null\r\n007\r\nunused\r\nox"}


def test_a_bag_of_two_documents_is_not_the_authors_format(tmp_path):
    entries, layout, *_ = read_file(put(tmp_path / "docword.kos.txt", DOCWORD))
    assert triples(entries) == [(1, 1, 2), (1, 4, 1), (2, 2, 5)] and "no vocab file" in layout


@pytest.mark.parametrize("pack", [dict, zipped, tarred, None])
def test_the_words_beside_a_bag_are_its_columns(tmp_path, pack):
    path = put(tmp_path / "data", (pack or dict)(CORPUS))
    entries, layout, *_ = read_file(path if pack else path / "docword.kos.txt.gz")
    assert triples(entries) == [(1, "null", 2), (1, "ox", 1), (2, "007", 5)]
    assert entries.col_ids.tolist() == ["null", "007", "unused", "ox"]
    assert layout.endswith("columns are the 4 words in vocab.kos.txt")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"vocab.kos.txt": b"a\nb\nc\n"}, "4 words, but vocab.kos.txt has 3 lines"),
        ({"vocab.kos.txt": b"a\n\nc\nd\n"}, "number 2 of the words in vocab.kos.txt is empty"),
        ({"docword.kos.txt.gz": DOCWORD[:-6]}, "promises 3 entries, but there are 2"),
        ({"docword.kos.txt.gz": DOCWORD.replace(b"1 1 2", b"1 0 2")}, "from 1 to 4"),
        ({"docword.kos.txt.gz": b"2\n4\n99999999999999\n1 1 1\n"}, "memory"),
    ],
)
def test_faults_of_a_bag_are_named(tmp_path, changes, message):
    with pytest.raises(ValueError, match=message):
        read_entries(put(tmp_path, CORPUS | changes))

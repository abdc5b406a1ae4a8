"""Formats other than plain tables, archives around them, and mangled files of every kind."""

import bz2
import gzip
import io
import lzma
import random
import re
import warnings
import zipfile

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from file_samples import assert_is_our_refusal, mangle, parquet, written, zipped
from reading_tools import triples
from sweeps import sweep

from hamsi_cy import Entries, read_entries
from hamsi_cy._data import observe, observe_tensor
from hamsi_cy._io import read_cells
from hamsi_cy._runtime import limits

BODY = b"1 1 4.5\n2 1 0\n2 3 -1\n"
CELLS = [(1, 1, 4.5), (2, 1, 0), (2, 3, -1)]
COLUMNS = {"rating": [4.5, 0, -1], "item": [1, 1, 3], "user": [1, 2, 2], "extra": [7, 8, 9]}
BANNER = b"%%MatrixMarket matrix coordinate real general\n"
TENSOR = b"1 1 2 4.5\n2 1 9 0\n"


def sparse_npz(form):
    rows, cols, values = zip(*CELLS, strict=True)
    matrix = sp.coo_array((values, (rows, cols))).asformat(form)
    return written(sp.save_npz, matrix, compressed=False)


@pytest.fixture
def write(tmp_path):
    def write(content, name="data"):
        (tmp_path / name).write_bytes(content)
        return tmp_path / name

    return write


def cells(data):
    is_matrix = isinstance(data, Entries)
    columns = (data.rows, data.cols, data.values) if is_matrix else (*data[0], data[1])
    return sorted(zip(*(column.tolist() for column in columns), strict=True))


FILES = {
    "table.csv": lambda: b'user,item,rating\r\n1,1,4.5\r\n"2",1,0\r\n2,3,-1\r\n',
    "table.dat": lambda: BODY.replace(b" ", b"::").decode().encode("utf-16"),
    "matrix.mtx": lambda: BANNER + b"% a note\n\n2 3 3\n" + BODY,
    "sized.dat": lambda: b"2\n2 3 \n3\n" + BODY,
    "matrix.tns": lambda: b"# a note\n" + BODY,
    "gzip": lambda: gzip.compress(BODY, mtime=0),
    "bzip2": lambda: bz2.compress(BODY),
    "xz": lambda: lzma.compress(BODY, preset=0),
    "zip": lambda: zipped({"a/": b"", "a/b.txt": BODY, "__MACOSX/a/._b.txt": b"\0"}),
    "movielens.zip": lambda: zipped({"ml/README": b"text", "ml/ratings.dat": BODY}),
    "csr.npz": lambda: sparse_npz("csr"),
    "coo.npz": lambda: sparse_npz("coo"),
    "columns.npz": lambda: written(np.savez, **COLUMNS),
    "parquet": lambda: parquet(COLUMNS),
}


@pytest.mark.parametrize("name", FILES)
def test_formats_give_the_same_cells(write, name):
    path = write(FILES[name](), name)
    assert cells(read_entries(path)) == CELLS
    assert [ids.tolist() for ids in read_cells(path, 2)] == [[1, 2, 2], [1, 1, 3]]


@pytest.mark.parametrize("store", [np.asarray, sp.coo_array])
@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric"])
def test_matrix_market_agrees_with_scipy(write, store, symmetry):
    a = np.random.default_rng(0).integers(1, 1000, (4, 4)) / 4
    matrix = {"general": a[:3], "symmetric": a + a.T, "skew-symmetric": a - a.T}[symmetry]
    entries = read_entries(write(written(scipy.io.mmwrite, store(matrix), symmetry=symmetry)))
    got = sp.coo_array((entries.values, (entries.rows - 1, entries.cols - 1)))
    np.testing.assert_array_equal(got.toarray(), matrix)


def test_a_pattern_has_ones(write):
    path = write(BANNER.replace(b"real", b"pattern") + b"2 2 1\n2 1\n")
    assert cells(read_entries(path)) == [(2, 1, 1)]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.tns", TENSOR),
        ("a.TNS.gz", gzip.compress(TENSOR)),
        ("a.zip", zipped({"a.tns": TENSOR})),
        ("a.dat", b"3\n2 1 9\n2\n" + TENSOR),
    ],
    ids=["tns", "gzip", "zip", "sized"],
)
def test_tensors(write, name, content):
    data = read_entries(write(content, name))
    assert cells(data) == [(1, 1, 2, 4.5), (2, 1, 9, 0)]
    assert [ids.tolist() for ids in observe_tensor(data).ids] == [[1, 2], [1], [2, 9]]


def test_a_member_is_chosen_by_name(write):
    path = write(zipped({"a/train.txt": BODY, "a/test.txt": b"9 9 9\n"}))
    with pytest.raises(ValueError, match=r"'a/train.txt', 'a/test.txt'.*member="):
        read_entries(path)
    assert cells(read_entries(path, member="test.txt")) == [(9, 9, 9)]


def test_parquet_with_text_nulls_and_categories(write):
    arrow = pytest.importorskip("pyarrow")
    columns = {"user": arrow.array(["007", "7"]).dictionary_encode(), "item": ["a", "b"]}
    with pytest.warns(UserWarning, match="1 of 2"):
        entries = read_entries(write(parquet({**columns, "rating": [5, None]})))
    np.testing.assert_equal(cells(entries), [("007", "a", 5), ("7", "b", np.nan)])
    columns["user"] = arrow.array(["007", None]).dictionary_encode()
    with pytest.raises(ValueError, match="missing id"):
        read_entries(write(parquet({**columns, "rating": [5, 4]})))


HUGE = written(
    np.lib.format.write_array_header_1_0,
    {"descr": "<f8", "fortran_order": False, "shape": (10**15,)},
)
STRAY = {"format": "csr", "shape": [1, 2], "data": [1.0], "indices": [5], "indptr": [0, 1]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (BANNER + b"2 3 4\n" + BODY, "line 2 promises 4 entries, but there are 3"),
        (b"2\n2 3\n2\n" + BODY, "line 3 promises 2 entries, but there are 3"),
        (b"2\n2 2\n3\n" + BODY, "line 6: index 2 must be an integer from 1 to 2"),
        (b"2\n2 2\n1\n0 1 1\n", "line 4: index 1 must be"),
        (b"2\n2 2\n1\n1.5 1 1\n", "line 4: index 1 must be"),
        (b"2\n2 2\n1\n1 1 good\n", "line 4: 'good'"),
        (b"2\n2 2\n1\n1 1\n", "line 4: expected 3 fields"),
        (b"3\n2 2\n1\n1 1 1\n", "line 2 must give the size"),
        (b"33\n" + b"2 " * 33 + b"\n1\n1 1 1\n", "from 2 to 32"),
        (b"2\n2 99999999999\n3\n" + BODY, "limit"),
        (b"2\n2 3\n999999999999999\n" + BODY, "memory"),
        (BANNER.replace(b"coordinate", b"array") + b"99999999 99999999\n1\n", "memory"),
        (BANNER.replace(b"real", b"complex") + b"1 1 1\n1 1 1 1\n", "banner"),
        (b"```\n" + BANNER + b"2 3 3\n" + BODY, "banner"),
        (BANNER.replace(b"general", b"symmetric") + b"2 3 3\n" + BODY, "square"),
        (gzip.compress(BODY)[:-9], "cut off"),
        (zipped({"a": BODY})[:-9], "cut off"),
        (zipped({"[Content_Types].xml": b"", "xl/workbook.xml": b""}), "save it as CSV"),
        (zipped({"data.npy": HUGE}), "memory"),
        (written(np.savez, **STRAY), "malformed"),
        (written(np.savez, row=[1], col=[1], value=np.array([None])), "unsupported kind"),
        (written(np.savez, row=[1], col=[1, 2], value=[1]), "same length"),
    ],
    ids=lambda item: item if isinstance(item, str) else "",
)
def test_faults_are_named(write, content, message):
    with pytest.raises(ValueError, match=message):
        read_entries(write(content))


def test_fixed_formats_refuse_a_choice_of_columns(write):
    for name in ("matrix.mtx", "csr.npz"):
        with pytest.raises(ValueError, match="leave out row="):
            read_entries(write(FILES[name]()), row=1)


def test_what_unpacks_to_more_than_memory_is_refused(write, monkeypatch):
    monkeypatch.setattr(limits, "total_memory", lambda: 1 << 20)
    with pytest.raises(ValueError, match=r"unpacking 'a'.*memory"):
        read_entries(write(zipped({"a": BODY * 100_000})))
    with pytest.raises(ValueError, match=r"unpacks to.*memory"):
        read_entries(write(gzip.compress(BODY * 100_000)))


def mangle_member(content, rng):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    name = rng.choice(list(files))
    return zipped({**files, name: mangle(files[name], rng)})


@pytest.mark.parametrize("rounds", sweep([15, 100], quick=[15]))
@pytest.mark.parametrize("name", FILES)
def test_a_mangled_file_gives_usable_entries_or_a_clear_error(write, name, rounds):
    rng, content = random.Random(name), FILES[name]()
    for _ in range(rounds):
        # Checksums stop most damage to an archive before it reaches what is inside.
        inside = content.startswith(b"PK") and rng.random() < 0.7
        path = write((mangle_member if inside else mangle)(content, rng), name)
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", re.escape(f"{path}: "), UserWarning)
                data = read_entries(path)
                cells = read_cells(path, 2 if isinstance(data, Entries) else len(data[0]))
        except ValueError as error:
            assert_is_our_refusal(error, path)
            continue
        try:
            observed = observe(data) if isinstance(data, Entries) else observe_tensor(data)
        except ValueError as error:
            assert "no entries" in str(error) or "infinite" in str(error)
        else:
            assert np.isfinite(observed.values).all() and len(cells[0]) > 0


@pytest.mark.parametrize("delimiter", ["::", ",", "\t", " "])
def test_blocks_read_under_any_delimiter(tmp_path, delimiter):
    (path := tmp_path / "blocks.txt").write_text("1:\n5,3\n6,4\n2:\n5,1\n".replace(",", delimiter))
    assert triples(read_entries(path)) == [(5, 1, 3), (6, 1, 4), (5, 2, 1)]


@pytest.mark.parametrize("line", ["[foo,2,3]", "[[1],2,3]", '[{"a":1},2,3]', "[]", '[1,2,3,""]'])
def test_a_bad_json_array_is_refused_however_late(tmp_path, line):
    lines = [f"[{n},{n % 7},{n % 5}]" for n in range(250)]
    (path := tmp_path / "late.jsonl").write_text("\n".join([*lines, line, "[1,3,2]"]))
    with pytest.raises(ValueError):
        read_entries(path)


def test_a_label_that_is_no_valid_time_stays_text(tmp_path):
    labels = ["2020-01-01 23:00:00", "2020-01-01 24:00:00"]
    (path := tmp_path / "hours.csv").write_text(f"hour,a,b\n{labels[0]},1,2\n{labels[1]},3,4\n")
    assert read_entries(path, layout="wide").row_ids.tolist() == labels

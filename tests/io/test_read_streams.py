"""Pipes, layers of packing, folders, and formats that are only named."""

import bz2
import csv
import io
import lzma
import os
import pickle
import sqlite3
import sys
import threading
import zipfile
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
from file_samples import (
    COUNTS,
    gzipped,
    h5ad_tree,
    hdf5,
    parquet,
    put,
    tarred,
    tenx_files,
    triples,
    written,
    zipped,
)

from hamsi_cy import read_entries
from hamsi_cy._io import read_file
from hamsi_cy._runtime import limits

TABLE = b"1,1,4.5\n2,3,1\n"
FILES = {
    "table": lambda: TABLE,
    "utf-16": lambda: TABLE.decode().encode("utf-16"),
    "market": lambda: written(scipy.io.mmwrite, sp.coo_array(COUNTS)),
    "bag": lambda: b"2\n3\n1\n1 2 5\n",
    "npz": lambda: written(sp.save_npz, sp.csr_array(COUNTS)),
    "parquet": lambda: parquet({"user": [1], "item": [2], "rating": [3]}),
    "h5ad": lambda: hdf5(h5ad_tree()),
    "10x": lambda: tarred(tenx_files()),
}
PACKINGS = [
    *(bytes, gzipped, bz2.compress, lambda content: lzma.compress(content, preset=0)),
    lambda content: zipped({"a": content}),
    lambda content: gzipped(tarred({"a.gz": gzipped(content)})),
]


class Trickle(io.RawIOBase):
    """A pipe whose writer sends a few bytes at a time."""

    def __init__(self, content):
        self.content = io.BytesIO(content)

    def readable(self):
        return True

    def readinto(self, buffer):
        return self.content.readinto(memoryview(buffer)[:3])


@pytest.fixture
def pipe_in(monkeypatch):
    def pipe_in(content):
        stdin = SimpleNamespace(buffer=io.BufferedReader(Trickle(content)))
        monkeypatch.setattr(sys, "stdin", stdin)
        return "-"

    return pipe_in


@pytest.mark.parametrize("name", FILES)
def test_any_packing_of_a_file_or_a_pipe_gives_the_same(tmp_path, pipe_in, name):
    wanted = triples(read_entries(put(tmp_path / "data", FILES[name]())))
    for pack in PACKINGS:
        assert triples(read_entries(put(tmp_path / "data", pack(FILES[name]())))) == wanted
        assert triples(read_entries(pipe_in(pack(FILES[name]())))) == wanted
        assert not sys.stdin.buffer.closed


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="there are no named pipes")
def test_a_named_pipe(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    writer = threading.Thread(target=put, args=(tmp_path / "pipe", FILES["npz"]()))
    writer.start()
    assert len(read_entries(tmp_path / "pipe")) == 6
    writer.join()


def test_standard_input_goes_on_from_where_it_is(tmp_path, monkeypatch):
    with put(tmp_path / "data", b"9,9,9\n" + TABLE).open() as stdin:
        monkeypatch.setattr(sys, "stdin", stdin)
        stdin.buffer.readline()
        assert len(read_entries("-")) == 2


def test_messages_name_standard_input(pipe_in, monkeypatch):
    with pytest.warns(UserWarning, match="^standard input: 1 of 3"):
        read_entries(pipe_in(TABLE + b"3,3,NA\n"))
    with pytest.raises(ValueError, match=r"^standard input: .*no entries"):
        read_entries(pipe_in(b""))
    monkeypatch.setattr(sys, "stdin", None)
    with pytest.raises(ValueError, match=r"^standard input: it is closed"):
        read_entries("-")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\x28\xb5\x2f\xfd\x04\x58", "cut off"),
        (b"ARROW1\0\0\xff\xff", "Feather.*Parquet"),
        (b"\xff\xff\xff\xff\x78\0\0\0", "Arrow stream"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1\0", "Excel.*CSV"),
        (pickle.dumps([1]), "pickle"),
        (gzipped(b"X\n\0\0\0\3\0\4\3\1"), "RDS"),
        (gzipped(b"RDX3\nX\n\0\0\0\3"), "RData"),
        (written(np.save, COUNTS), "numpy.load"),
        (written(scipy.io.savemat, {"a": COUNTS}), "MATLAB"),
        (tarred({"a": TABLE, "b": TABLE}), r"holds \['a', 'b'\]"),
        (tarred({"a": TABLE, "b": TABLE})[:1024], "cut off"),
        (gzipped(gzipped(gzipped(gzipped(gzipped(gzipped(gzipped(TABLE))))))), "packed more"),
        ({"a.csv": TABLE, "b/c.txt": b""}, r"the folder holds \['a.csv', 'b/c.txt'\]"),
        ({}, "holds no files"),
        ({".zgroup": b"{}", "X/0": b"\0"}, "Zarr"),
    ],
    ids=lambda item: item if isinstance(item, str) else "",
)
def test_what_is_not_read_is_named(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        read_entries(put(tmp_path / "data", content))


def test_a_database_is_named(tmp_path):
    with closing(sqlite3.connect(tmp_path / "data")) as database:
        database.execute("CREATE TABLE ratings (user)")
    with pytest.raises(ValueError, match=r"SQLite.*CSV"):
        read_entries(tmp_path / "data")


@pytest.mark.parametrize("id_", ["PAR1", "PARE", "ORC", "ARROW1", "FEA1", "BZh", "12345678DUCK"])
def test_an_id_is_not_taken_for_a_signature(tmp_path, id_):
    path = put(tmp_path / "data", f"{id_}\t1\t2\nb\t1\t3\n".encode())
    assert read_entries(path).rows.tolist() == [id_, "b"]


def test_a_folder_gives_its_ratings_or_the_file_that_is_chosen(tmp_path):
    put(tmp_path, {"u.data": TABLE, "u.item": b"1|Alien\n", "u1.test": b"7 8 9\n"})
    entries, layout, *_ = read_file(tmp_path)
    assert len(entries) == 2 and layout.startswith("'u.data' in the folder")
    assert triples(read_entries(tmp_path, member="u1.test")) == [(7, 8, 9)]
    latest = put(tmp_path / "latest", {"ratings.csv": TABLE, "movies.csv": b"1,Alien\n"})
    assert len(read_entries(latest)) == 2


@pytest.mark.parametrize("start", [b"1 1 1\r\n", b"\x89HDF\r\n\x1a\n"])
def test_a_vast_gzip_is_refused_before_it_is_parsed(tmp_path, monkeypatch, start):
    monkeypatch.setattr(limits, "total_memory", lambda: 1 << 26)
    path = put(tmp_path / "data", gzipped(start * 2**17) * 1000)
    with pytest.raises(ValueError, match=r"what the file unpacks to.*memory"):
        read_entries(path)


def test_the_copy_of_a_pipe_is_bounded(pipe_in, monkeypatch):
    monkeypatch.setattr(limits, "total_memory", lambda: 1 << 20)
    with pytest.raises(ValueError, match=r"unpacks to.*memory"):
        read_entries(pipe_in(gzipped(b"PK\3\4" + bytes(1 << 21))))


@pytest.mark.parametrize(("owner", "name"), [(csv, "reader"), (zipfile, "ZipFile")])
def test_a_failed_allocation_is_not_called_damage(tmp_path, monkeypatch, owner, name):
    def fail(*_, **__):
        raise MemoryError

    path = put(tmp_path / "data", zipped({"a": TABLE}))
    monkeypatch.setattr(owner, name, fail)
    with pytest.raises(ValueError, match="more memory") as caught:
        read_entries(path)
    assert "damaged" not in str(caught.value) and isinstance(caught.value, MemoryError)

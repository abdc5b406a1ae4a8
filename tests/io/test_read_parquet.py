"""Parquet: the types of ids that databases write, and folders of parts."""

import random
from decimal import Decimal
from uuid import UUID

import numpy as np
import pytest
from file_samples import (
    assert_read_or_refused,
    damaged,
    parquet,
    put,
    tarred,
    triples,
    written,
    zipped,
)

from hamsi_cy import Entries, read_entries
from hamsi_cy._io import read_file
from hamsi_cy._runtime import limits

pa = pytest.importorskip("pyarrow")
pq = pytest.importorskip("pyarrow.parquet")

REST = {"item": [1, 2, 3], "rating": [4.0, 5.0, 3.0]}
NAMES = {"row": "user", "col": "item", "value": "rating"}


def part(users, items, ratings, **more):
    return parquet({"user": users, "item": items, "rating": ratings, **more})


@pytest.mark.skipif(
    int(pa.__version__.split(".")[0]) < 21, reason="this PyArrow cannot write UUIDs"
)
def test_uuids(tmp_path):
    users = [UUID(int=2**127), UUID(int=256), UUID(int=2**127)]
    table = pa.table({"user": pa.array([id_.bytes for id_ in users], pa.uuid()), **REST})
    for store_schema in (True, False):
        content = written(lambda s, keep: pq.write_table(table, s, store_schema=keep), store_schema)
        assert read_entries(put(tmp_path / "data", content)).rows.tolist() == users
    assert Entries.from_frame(table, **NAMES).rows.tolist() == users


@pytest.mark.parametrize("users", [[7, -2, 2**62 + 1], [2**63, 1, 1], [10**37 + 1, 10**37, -1]])
def test_decimal_ids_are_exact(tmp_path, users):
    ratings = pa.array([Decimal("4.1"), None, Decimal("0.3")], pa.decimal128(5, 2))
    ids = pa.array(map(Decimal, users), pa.decimal128(38, 0))
    with pytest.warns(UserWarning, match="1 of 3"):
        entries = read_entries(put(tmp_path / "data", part(ids, [1, 2, 3], ratings)))
    np.testing.assert_array_equal(entries.values, [4.1, np.nan, 0.3])
    in_memory = [Entries(given, [1, 2, 3]).rows for given in (ids, list(map(Decimal, users)))]
    for rows in (entries.rows, *in_memory):
        assert rows.tolist() == users and {*map(type, rows.tolist())} == {int}


@pytest.mark.parametrize(
    ("id_", "message"),
    [("1.5", "one is 1.5"), ("NaN", "missing"), ("Inf", "one is Inf"), ("1e999999999", "one is")],
)
def test_decimals_that_are_no_ids(id_, message):
    with pytest.raises(ValueError, match=message):
        Entries([Decimal(1), Decimal(id_)], [1, 2])


@pytest.mark.parametrize(
    ("dtype", "users"),
    [("Int128", [1, -2, 3]), ("Int128", [2**100, -(2**127), 3]), ("UInt128", [2**128 - 1, 1, 1])],
)
def test_the_wide_integers_of_polars(tmp_path, dtype, users):
    pl = pytest.importorskip("polars")
    frame = pl.DataFrame({"user": pl.Series(users, dtype=getattr(pl, dtype)), **REST})
    frame = frame.cast({"rating": pl.Int128})
    frame.write_parquet(tmp_path / "data")
    for entries in (read_entries(tmp_path / "data"), Entries.from_frame(frame, **NAMES)):
        assert (entries.rows.tolist(), entries.values.tolist()) == (users, [4, 5, 3])
    frame[1, "user"] = None
    frame.write_parquet(tmp_path / "data")
    with pytest.raises(ValueError, match="missing id at position 1"):
        read_entries(tmp_path / "data")
    with pytest.raises(ValueError, match="missing id at position 1"):
        Entries.from_frame(frame, **NAMES)


@pytest.mark.parametrize("pack", [dict, zipped, tarred])
def test_parts_are_joined_in_order(tmp_path, pack):
    files = {
        "part.10.parquet": parquet({"rating": [2.5], "note": ["x"], "item": [9], "user": [2**40]}),
        "part.2.parquet": part(pa.array([1], pa.int32()), [8], [5]),
        "part.0.parquet": parquet({"other": pa.array([], pa.null())}),
        "part.11": part([3], [8], [1]),
        "_SUCCESS": b"",
        "_metadata": b"PAR1\x15",
        ".part.2.parquet.crc": b"crc\0",
        "_temporary/0/part.3.parquet": part([0], [0], [0]),
        "README.md": b"words",
    }
    entries, layout, *_ = read_file(put(tmp_path / "data", pack(files)))
    assert (entries.rows.tolist(), entries.values.tolist()) == ([1, 2**40, 3], [5, 2.5, 1])
    assert layout.startswith("Parquet in 4 parts, an entry a line: rows from column 'user'")


@pytest.mark.parametrize("keys", [["user"], ["item", "user"], ["rating"], ["shard"]])
@pytest.mark.parametrize("users", [[10, 2, -3], ["007", "7", "7"], ["a/b", "é =%", "NULL"]])
def test_partitions_give_back_their_keys(tmp_path, keys, users):
    table = pa.table({"user": users, "item": [1, 2, 3], "rating": [4, 0.5, 3], "shard": [0, 0, 1]})
    pq.write_to_dataset(table, tmp_path, partition_cols=keys)
    assert triples(read_entries(tmp_path)) == triples(Entries.from_frame(table, **NAMES))


def test_a_key_gets_no_role_from_its_place(tmp_path):
    put(tmp_path, {"a=1/0.parquet": parquet({"b": [2], "c": [3]})})
    with pytest.raises(ValueError, match="row="):
        read_entries(tmp_path)
    assert triples(read_entries(tmp_path, row="a", col="b", value="c")) == [(1, 2, 3)]


@pytest.mark.parametrize("form", ["{}/0.parquet", "{}-00000-of-00001.parquet"])
def test_training_and_test_parts_are_not_joined(tmp_path, form):
    put(tmp_path, {form.format(name): part([name], [1], [1]) for name in ("train", "test")})
    with pytest.raises(ValueError, match="member="):
        read_entries(tmp_path)
    assert read_entries(tmp_path, member="train").rows.tolist() == ["train"]


def test_a_part_of_no_bytes_is_refused(tmp_path):
    with pytest.raises(ValueError, match=r"'1.parquet': .* cut off"):
        read_entries(put(tmp_path, {"0.parquet": part([1], [1], [1]), "1.parquet": b""}))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("1.parquet", parquet({"user": [1], "item": [1]}), "'1.parquet' lacks .* 'rating'"),
        ("1.parquet", part(["a"], [1], [1]), "user has incompatible types"),
        ("1.parquet", part([1], [1], [1])[:-5], "'1.parquet': the Parquet file is damaged"),
        ("_delta_log/0.json", b"{}", "Delta Lake"),
        ("1.csv", b"1,1,1\n", r"holds \['0.parquet', '1.csv'\]"),
    ],
    ids=lambda item: item if isinstance(item, str) else "",
)
def test_faults_of_a_folder_are_named(tmp_path, name, content, message):
    with pytest.raises(ValueError, match=message):
        read_entries(put(tmp_path, {"0.parquet": part([1], [1], [1]), name: content}))


def test_a_partition_without_a_key_is_refused(tmp_path):
    parts = {f"user={key}/0.parquet": parquet(REST) for key in (1, "__HIVE_DEFAULT_PARTITION__")}
    with pytest.raises(ValueError, match="the id in column 'user' is empty"):
        read_entries(put(tmp_path, parts))


def test_all_parts_count_against_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "total_memory", lambda: 1 << 20)
    put(tmp_path, {f"{at}.parquet": part(*[np.ones(10_000, int)] * 3) for at in range(3)})
    with pytest.raises(ValueError, match=r"30,000 entries.*memory"):
        read_entries(tmp_path)


def test_a_damaged_part_is_read_or_refused(tmp_path):
    rng = random.Random(0)
    content = part(pa.array(map(Decimal, [10**30, 1, 2])), ["a", "b", "c"], [1, None, 2])
    for _ in range(100):
        assert_read_or_refused(put(tmp_path, {"0.parquet": content, "1.pq": damaged(content, rng)}))

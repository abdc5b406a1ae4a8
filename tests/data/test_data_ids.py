"""Ids stay distinct, come back as given, and are found again."""

import uuid

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hamsi_cy._data import locate
from hamsi_cy._data.ids import as_ids, encode

BIG = 1205640308657491975
UUIDS = [uuid.UUID(int=3**70), uuid.UUID(int=5)]


@pytest.mark.parametrize("n_threads", [1, 3])
@pytest.mark.parametrize(
    ("dtype", "low", "high"),
    [
        ("i1", -128, 127),
        ("u2", 0, 65535),
        ("i4", 0, 99),
        ("i4", 1, 30_000),
        ("i4", -(2**31), 2**31 - 1),
        ("u4", 2**32 - 50, 2**32 - 1),
        ("i8", 0, 99),
        ("i8", -(2**63), 2**63 - 1),
        ("u8", 0, 99),
        ("u8", 2**63 - 50, 2**63 + 50),
    ],
)
def test_encode_agrees_with_numpy(dtype, low, high, n_threads):
    ids = np.random.default_rng(0).integers(low, high, 20_003, dtype, endpoint=True)
    distinct, positions = encode(ids, n_threads)
    np.testing.assert_equal((distinct, positions), np.unique(ids, return_inverse=True))
    assert (distinct.dtype, positions.dtype) == (dtype, np.int32)


@pytest.mark.parametrize("dtype", ["U", "S", object])
def test_encode_agrees_with_numpy_on_text(dtype):
    words = np.arange(40_000).astype("U").astype(dtype)
    ids = words[np.random.default_rng(0).integers(len(words), size=270_000)]
    distinct, positions = encode(ids)
    assert distinct.tolist() == sorted(set(ids.tolist()))
    assert distinct[positions].tolist() == ids.tolist()


@pytest.mark.parametrize(
    "given_ids",
    [
        [BIG + 1, BIG],
        [2**64 - 1, 0],
        [2**63, -1],
        [2**100 + 1, 2**100],
        [np.uint64(BIG + 1), np.int64(BIG), np.int8(-1)],
        [BIG + 1, 2.0],
        UUIDS,
        list(map(str, UUIDS)),
        ["7", "007", "NA", "", np.str_("é")],
        ["a\0", "a"],
        [b"b", b"a"],
    ],
)
def test_ids_come_back_as_given(given_ids):
    distinct, positions = encode(as_ids(given_ids, "rows"))
    assert distinct[positions].tolist() == given_ids
    assert len(distinct) == len(given_ids)
    np.testing.assert_array_equal(locate(distinct, given_ids, name="rows"), positions)


def test_one_long_id_does_not_inflate_the_others():
    distinct, _ = encode(as_ids([*map(str, range(1000)), "x" * 100_000], "rows"))
    assert distinct.nbytes < 10_000


@pytest.mark.parametrize(
    ("given_ids", "message"),
    [
        ([1, None], "missing id at position 1"),
        (["a", np.nan], "missing id at position 1"),
        (np.array([1, np.nan]), "missing id at position 1"),
        (np.ma.array([1, 2], mask=[0, 1]), "missing id at position 1"),
        ([1, "1"], "integers and strings"),
        ([1, 2.5], "2.5"),
        (np.array([float(BIG)]), "rounded"),
        (np.array([2**24], "f4"), "rounded"),
        (np.array([np.inf]), "rounded"),
        ([True, False], "bool"),
        (np.array(["2024-01-01"], "M8[D]"), "datetime64"),
    ],
)
def test_bad_ids_are_refused(given_ids, message):
    with pytest.raises(ValueError, match=message):
        as_ids(given_ids, "rows")


@pytest.mark.parametrize(
    ("ids", "wanted", "message"),
    [([1], ["a"], "integers.*strings"), (["a"], 1, "strings.*integers"), (UUIDS, "a", "UUID.*str")],
)
def test_asking_with_another_type_names_both(ids, wanted, message):
    with pytest.raises(ValueError, match=message):
        locate(encode(as_ids(ids, "rows"))[0], wanted, name="rows")


def test_locate_keeps_the_shape_and_does_not_cut_long_strings():
    ids = np.array(["a", "b"])
    assert locate(ids, [["b", "bb"], ["", "a"]], name="rows").tolist() == [[1, -1], [-1, 0]]
    assert locate(ids, "b", name="rows") == 1
    assert locate(ids, [], name="rows").shape == (0,)


@st.composite
def integer_ids(draw):
    """Integers near the edges of their types, where a careless cast makes two of them equal."""
    dtype = draw(st.sampled_from(["i1", "u1", "i4", "u4", "i8", "u8", object]))
    edges = [0, 2**7, 2**8, 2**31, 2**32, 2**53, 2**63, 2**64]
    pool = [sign * edge + step for edge in edges for sign in (1, -1) for step in (-1, 0, 1)]
    if dtype is not object:
        pool = [id_ for id_ in pool if np.iinfo(dtype).min <= id_ <= np.iinfo(dtype).max]
    return np.array(draw(st.lists(st.sampled_from(pool), min_size=1, max_size=20)), dtype)


@settings(derandomize=True, deadline=None, max_examples=80)
@given(integer_ids(), integer_ids())
def test_locate_agrees_with_a_dict(held, wanted):
    ids, _ = encode(as_ids(held, "rows"))
    positions = {id_: position for position, id_ in enumerate(ids.tolist())}
    expected = [positions.get(id_, -1) for id_ in wanted.tolist()]
    assert locate(ids, wanted, name="rows").tolist() == expected
    assert locate(ids, np.tile(wanted, 300), name="rows").tolist() == expected * 300

"""Slicing and joining ``Entries``, and turning them into a frame."""

import numpy as np
import pytest
from reading_tools import triples

from hamsi_cy import Entries, read_entries

FULL = Entries(["a", "b", "a"], [7, 7, 9], [1, 2, 3], [4, 5, 6], times=[9, 8, 7], col_ids=[9, 8, 7])


@pytest.mark.parametrize("selection", [slice(None, None, 2), [0, 2], np.array([True, False, True])])
def test_a_selection_keeps_everything_of_its_entries(selection):
    part = FULL[selection]
    assert triples(part) == [("a", 7, 1), ("a", 9, 3)]
    assert (part.weights.tolist(), part.times.tolist()) == ([4, 6], [9, 7])
    assert part.col_ids.tolist() == [9, 8, 7]


def test_one_position_is_refused():
    with pytest.raises(TypeError, match="a slice, a mask or an array"):
        FULL[0]


def test_slices_join_to_the_whole():
    joined = Entries.concat([FULL[:1], FULL[:0], FULL[1:]])
    np.testing.assert_equal(vars(joined), vars(FULL))


def test_joining_loses_no_id_and_no_weight():
    joined = Entries.concat([Entries([2**63], [22423], [1], [3]), Entries([-1], ["85123A"], [2])])
    assert triples(joined) == [(2**63, "22423", 1), (-1, "85123A", 2)]
    assert joined.weights.tolist() == [3, 1]


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ([], "one or more"),
        ([FULL, Entries(["c"], [7])], "their times"),
        ([Entries([1], [1]), Entries([2], [1], missing="zero")], "absent cells"),
    ],
)
def test_parts_that_do_not_go_together(parts, message):
    with pytest.raises(ValueError, match=message):
        Entries.concat(parts)


def test_a_frame_has_every_column_and_reads_back():
    frame = FULL.to_frame()
    assert list(frame) == ["row", "col", "value", "weight", "time"]
    again = Entries.from_frame(frame, weight="weight", time="time")
    np.testing.assert_equal(vars(again), vars(FULL) | {"col_ids": None})


@pytest.fixture
def read(tmp_path):
    def read(*texts, **options):
        for at, text in enumerate(texts):
            (tmp_path / str(at)).write_text(text)
        return read_entries([tmp_path / str(at) for at in range(len(texts))], **options)

    return read


def test_several_files_are_joined(read):
    texts = "user,item,rating\n1,22423,4\n", "", "rating;item;user\n5;85123A;2\n"
    assert triples(read(*texts)) == [(1, "22423", 4), (2, "85123A", 5)]


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["user,item,rating\n1,2,4\n", "user,item\n1,3\n"], "read in different ways"),
        (["item,user,rating\n1,2,4\n", "1,3,5\n"], "read in different ways"),
        (["2\n2 2\n1\n1 1 4\n"] * 2, "on top of"),
        (["1,8.0,4\n", "2,8.0,5\n2,a,3\n"], "may or may not be the id 8"),
        (["", ""], "none of the files"),
    ],
)
def test_files_that_do_not_go_together(read, texts, message):
    with pytest.raises(ValueError, match=message):
        read(*texts)


def test_a_file_may_not_count_twice(tmp_path):
    with pytest.raises(ValueError, match="listed twice"):
        read_entries([tmp_path / "a", tmp_path / "." / "a"])

"""A line of ids for each row, the Netflix Prize's blocks, and JSON lines."""

import json

import numpy as np
import pytest
from reading_tools import triples

LISTS = "0 7 8 9\n1 7\n2\n5 9 8 3 4\n"
PAIRS = [(row, col, 1) for row, *cols in ([0, 7, 8, 9], [1, 7], [5, 9, 8, 3, 4]) for col in cols]
BLOCKS = "1:\n101,3,2005-09-06\n102,5,2005-05-13\n2:\n7:\n101,4,2004-01-01\n"
RATED = [(101, 1, 3), (102, 1, 5), (101, 7, 4)]
RECORDS = [{"item": col, "note": "a,\n", "rating": value, "user": row} for row, col, value in RATED]
JSON = "".join(json.dumps(record) + "\n" for record in RECORDS)


@pytest.mark.parametrize(
    "content",
    [
        LISTS,
        LISTS.replace(" ", ",").replace("\n", ",,\r\n\r\n"),
        "user items\n" + LISTS,
        "0\t7 8 9\n1\t7\n2\n5\t9 8 3 4",
        LISTS.encode("utf-16"),
    ],
)
def test_lists(read_text, content):
    entries = read_text(content)
    assert triples(entries) == PAIRS
    assert entries.row_ids.tolist() == [0, 1, 2, 5]


def test_many_lists(read_text):
    lists = [list(range(row % 9)) for row in range(2000)]
    content = "".join(" ".join(map(str, [row, *cols])) + "\n" for row, cols in enumerate(lists))
    assert triples(read_text(content)) == [(r, c, 1) for r, cols in enumerate(lists) for c in cols]


def test_lists_of_words_need_the_option(read_text):
    content = 'ann,tea\nbob,tea,"jam, red",ham\ncy,jam,tea\n'
    with pytest.raises(ValueError, match='layout="lists"'):
        read_text(content)
    assert triples(read_text(content, layout="lists"))[2] == ("bob", "jam, red", 1)


@pytest.mark.parametrize(
    "content",
    [BLOCKS, BLOCKS.replace("\n", "\r\n"), BLOCKS.replace(":\n", ":,,\n").replace(",", ";")],
)
def test_blocks(read_text, content):
    entries = read_text(content, time=True)
    assert triples(entries) == RATED
    assert entries.col_ids.tolist() == [1, 2, 7]
    assert entries.times[-1] == np.datetime64("2004-01-01")


def test_a_line_with_a_value_heads_no_block(read_text):
    assert triples(read_text("1:\nann,3\nbo:,4\ncy,5\n")) == [
        *[("ann", 1, 3), ("bo:", 1, 4), ("cy", 1, 5)]
    ]


def test_many_blocks(read_text):
    cells = [(row, col, 1 + row % 5) for col in range(50) for row in range(40)]
    lines = (f"{col}:\n" * (row == 0) + f"{row},{value}\n" for row, col, value in cells)
    assert triples(read_text("".join(lines))) == cells


@pytest.mark.parametrize("rest", ["", ",2005-09-06"])
def test_blocks_without_values(read_text, rest):
    assert triples(read_text(f"1:\n101{rest}\n7:\n102{rest}\n")) == [(101, 1, 1), (102, 7, 1)]


@pytest.mark.parametrize(
    "content",
    [
        JSON,
        JSON.replace("\n", "\r\n \r\n").encode("utf-8-sig"),
        JSON.encode("utf-16"),
        JSON.replace('"rating": 3', '"rating": "3.0"').strip(),
        "".join(json.dumps(entry) + "\n" for entry in RATED),
    ],
)
def test_json_lines(read_text, content):
    assert triples(read_text(content)) == RATED


@pytest.mark.parametrize("id_", ["7", "007", 'é"\\', 2**70 + 1, 1205640308657491975])
def test_json_ids_keep_their_type(read_text, id_):
    assert triples(read_text(json.dumps({"user": id_, "item": 1}))) == [(id_, 1, 1)]


@pytest.mark.parametrize("id_", ["7", "a, [b]", 'x", "y', " a ", "é\n", 2**70 + 1])
@pytest.mark.parametrize("separators", [(",", ":"), (", ", ": ")])
def test_json_arrays_keep_their_ids(read_text, id_, separators):
    entries = [(id_, id_, 2.5), (id_ * 2, id_, -1)]
    content = "\n".join(json.dumps(entry, separators=separators) for entry in entries)
    assert triples(read_text(content)) == entries


def test_json_values_may_be_missing(read_text):
    more = '{"user": 1, "item": 2}\n{"user": 1, "item": 3, "rating": null}\n'
    with pytest.warns(UserWarning, match="2 of 5 values"):
        read_text(JSON + more)


def test_json_values_may_start_late(read_text):
    with pytest.warns(UserWarning, match="300 of 303 values"):
        assert triples(read_text('{"user": 1, "item": 2}\n' * 300 + JSON)[-3:]) == RATED


def test_ids_in_braces_are_not_json(read_text):
    assert triples(read_text("{6F-96},[x],3\n{7A-00},[y],4\n"))[0] == ("{6F-96}", "[x]", 3)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1 3:0.5 7:1\n0 2:1 4:2\n", "load_svmlight_file"),
        ("3 10 20 30\n1 10\n2 20 30\n", "a count and then as many ids"),
        ('user,items\nann,"[1, 2, 3]"\nbob,[4]\n', "holds lists.*explode"),
        ("ann,1 2 3\nbob,4 5\n", "holds lists.*explode"),
        (BLOCKS + "103\n", "line 7: expected 3 fields, found 1"),
        (BLOCKS + "103,x,2005-01-01\n", "line 7: 'x'"),
        (JSON + '{"user": 1,\n', "line 4 is not valid JSON"),
        (JSON + "[" * 10**5, "line 4 is not valid JSON"),
        (JSON + "[1, 2, 3]\n", "line 4 is not valid JSON for one entry"),
        (JSON + '{"item": 1, "rating": 2}\n', "column 'user' has a missing id at position 3"),
        ("{'user': 1, 'item': 2}\n", "line 1 is not valid JSON"),
        ('{"user": 1, "item": [2, 3]}\n', "column 'item' must be all integers or all strings"),
        ("// export\n" + JSON, "JSON lines start on line 2.*skip_lines=1"),
        (json.dumps(RECORDS), "one JSON document.*lines=True"),
        (json.dumps(RECORDS, indent=1), "one JSON document.*lines=True"),
        ('{"user": {"0": 1}, "item": {"0": 2}}', "for one entry.*lines=True"),
    ],
    ids=lambda value: value[:20],
)
def test_faults_are_named(read_text, content, message):
    with pytest.raises(ValueError, match=message):
        read_text(content)

"""Files of clicks: two ids a line, and perhaps an amount or a time."""

import numpy as np
import pytest
from reading_tools import triples

from hamsi_cy import read_entries

BODY = "1,10\n2,10\n2,30\n"
PAIRS = [(1, 10, 1), (2, 10, 1), (2, 30, 1)]
WORDS = "ann,Red Hat\nbob,Blade Runner 2049\nbob,tea\n"


def beside(field):
    return BODY.replace("\n", f",{field}\n")


@pytest.fixture
def read(tmp_path):
    def read(text, pairs=None, **options):
        (tmp_path / "clicks").write_text(text, encoding="utf-8")
        return triples(read_entries(tmp_path / "clicks", pairs=pairs, **options))

    return read


@pytest.mark.parametrize("pairs", [None, True])
@pytest.mark.parametrize(
    "text",
    [
        BODY,
        *(BODY.replace(",", mark) for mark in ("\t", " ", ";", "::", "|")),
        *(f"{header}\n{BODY}" for header in ("user,item", "a,b", "# From\tTo", "Clicks\n\nx,y")),
        "item,user\n10,1\n10,2\n30,2\n",
        ",user,item\n0,1,10\n1,2,10\n2,2,30\n",
        *map(beside, ("", "2024-01-15 10:00:00", "15/01/2024", "2024-01-15T10:00:00Z")),
        beside("15 Jan 2024"),
        "id,user,item\n7,1,10\n8,2,10\n9,2,30\n",
        "user,item,timestamp\n" + beside(5),
        "user,item,created_at\n" + beside(45306),
        "user,item,when\n" + beside(1700000000),
    ],
)
def test_pairs_count_one_each(read, text, pairs):
    assert read(text, pairs) == PAIRS


@pytest.mark.parametrize(
    "text", [beside(7), beside("7,978300760"), "user,item,playtime\n" + beside(7)]
)
def test_amounts_are_read_unless_refused(read, text):
    assert [value for *_, value in read(text)] == [7, 7, 7]
    assert read(text, True) == PAIRS


def test_large_amounts_are_not_times_if_named_or_chosen(read):
    assert read("user,item,count\n" + beside(10**9))[0] == (1, 10, 10**9)
    assert read(beside(10**9), value=2)[0] == read(beside(10**9), False)[0] == (1, 10, 10**9)


def test_a_time_before_the_chosen_ids(read):
    text = "1700000000,1,10\n1700000001,2,10\n"
    with pytest.raises(ValueError, match="column 0 looks like times"):
        read(text, row=1, col=2)
    assert read(text, True, row=1, col=2) == PAIRS[:2]


@pytest.mark.parametrize("header", ["", "user,item,x\n"])
@pytest.mark.parametrize(
    "time", [978300760, 978300760.25, 1700000000123, 17 * 10**17, "1.7e+09", 20240115, 202401151030]
)
def test_numbers_that_look_like_times_could_be_either(read, header, time):
    with pytest.raises(ValueError, match=r"looks like times.*value=.*pairs=True"):
        read(header + beside(time))
    assert read(header + beside(time), True) == PAIRS


@pytest.mark.parametrize(
    ("header", "numbers"),
    [
        ("", [45306, 45310.5, 44000]),
        ("", [2019, 2021, 2019]),
        ("", [202306, 202310, 202306]),
        ("", [1001, 1002, 1003]),
        ("", [700123, 700050, 700999]),
        ("", [3, 1, 6, 2, 5, 4]),
        ("", range(2, 40, 3)),
        *((f"user,item,{name}\n", [1, 2, 1]) for name in ("day", "order_no", "eventTime", "rank")),
    ],
)
def test_no_time_or_serial_number_becomes_a_value_in_silence(read, header, numbers):
    text = header + "".join(f"{at % 2},{at + 10},{number}\n" for at, number in enumerate(numbers))
    with pytest.raises(ValueError, match=r"looks like .*, not amounts.*pairs=True"):
        read(text)
    assert [value for *_, value in read(text, value=2)] == list(numbers)


@pytest.mark.parametrize("scale", [1, 1e3, 1e4, 1e9])
@pytest.mark.parametrize("shift", [0, 1e6])
def test_ratings_in_any_unit_are_values(read, scale, shift):
    values = [(1 + at * 7 % 5) * scale + shift for at in range(50)]
    text = "".join(f"{at % 7},{at},{value}\n" for at, value in enumerate(values))
    assert [value for *_, value in read(text)] == values


def test_pairs_are_read_without_an_option(tmp_path):
    for text in ("user_id,book_id\n" + BODY, "user_id,item_id,created_at\n" + beside(881250949)):
        (tmp_path / "clicks").write_text(text)
        assert triples(read_entries(tmp_path / "clicks")) == PAIRS


def test_a_time_that_may_be_a_duration(read):
    with pytest.raises(ValueError, match="value='time' if it holds the values"):
        read("user,item,time\n" + beside(35.5))
    assert read("user,item,time\n" + beside(978300760)) == PAIRS


def test_values_that_start_late_are_read(read):
    with pytest.warns(UserWarning, match="300 of 301 values"):
        assert read("1,10,\n" * 300 + "2,30,4\n")[-1] == (2, 30, 4)


@pytest.mark.parametrize("mark", ["\t", ",", ";", "|", "::"])
@pytest.mark.parametrize("titles", [("Star Wars", "Toy Story"), ("Apollo 13", "Blade 2")])
def test_a_delimiter_on_every_line_wins_over_spaces(read, mark, titles):
    text = "".join(f"{at + 1}{mark}{title}\n" for at, title in enumerate(titles))
    assert read(text) == read(text, True) == [(1, titles[0], 1), (2, titles[1], 1)]


def test_tabs_on_every_line_win_over_commas(read):
    assert read("1\tGood, Bad, 2\n2\tMe, Myself, 3\n")[0] == (1, "Good, Bad, 2", 1)


def test_a_header_that_could_be_a_pair_is_refused(read):
    text = "wer,was\nu1,tea\nu2,tea\nu2,jam\n"
    with pytest.raises(ValueError, match="could be a header or data"):
        read(text)
    assert (len(read(text, header=True)), len(read(text, header=False))) == (3, 4)


@pytest.mark.parametrize("pairs", [None, True])
@pytest.mark.parametrize(
    "header", ["", "user,item\n", "user_id,page\n", "source,target\n", "playlist,tag\n"]
)
def test_ids_that_are_words(read, header, pairs):
    expected = [(*line.split(","), 1) for line in WORDS.splitlines()]
    assert read(header + WORDS, pairs) == expected


def test_an_id_that_recurs_is_no_heading(read):
    assert len(read("reader,tea\nreader,jam\n")) == 2


@pytest.mark.parametrize(
    "text",
    [
        "user,item,event\n" + beside("view"),
        "user,item,session_id\n" + beside(8),
        "user,item,price,shop\n" + beside("3,4"),
    ],
)
def test_a_doubtful_column_is_not_guessed_at(read, text):
    with pytest.raises(ValueError, match="pairs=True"):
        read(text)
    assert read(text, True) == PAIRS


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (BODY, {"pairs": False}, "choose with row= and col= and value="),
        (BODY, {"pairs": "yes"}, "pairs must be"),
        (beside(7), {"pairs": True, "value": 2}, "leave out value="),
        ("id,user,page\n7,1,10\n", {"pairs": True}, "choose with col="),
        (BODY + "3,10,5\n", {}, "line 4: expected 2 fields"),
        (BODY + "3,\n", {}, "line 4: .* is empty"),
        ("1\n2\n", {}, "row and column, or pass delimiter="),
        ("user,item\n", {}, "no entries"),
        ("user,item,timestamp\n1,2,3\n", {"pairs": False}, "choose with value="),
        ("date,store,sales\n2024-01-15,3,70\n", {}, "choose with row= and col= and value="),
        ("user,item,created_at,w\n1,2,3,4\n", {"weight": "w"}, "choose with value="),
    ],
)
def test_refusals(read, text, options, message):
    with pytest.raises(ValueError, match=message):
        read(text, **options)


@pytest.mark.parametrize(("name", "value"), [(None, 1), ("created_at", 1), ("plays", 7)])
def test_named_arrays(tmp_path, name, value):
    np.savez(tmp_path / "a.npz", user=[1, 2], item=[10, 30], **({name: [7, 7]} if name else {}))
    assert triples(read_entries(tmp_path / "a.npz", pairs=None)) == [(1, 10, value), (2, 30, value)]


def test_a_tensor_has_no_pairs(tmp_path):
    (tmp_path / "a.tns").write_text("1 2 3 4.5\n")
    with pytest.raises(ValueError, match="a pair has 2 ids"):
        read_entries(tmp_path / "a.tns", pairs=True)

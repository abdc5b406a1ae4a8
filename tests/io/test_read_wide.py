"""Text tables with a line for each row of the matrix."""

import numpy as np
import pandas as pd
import pytest
from reading_tools import triples

from hamsi_cy import factorize

BODY = "Ann,5,3,1.5\nBob,4,,5\n"
CLEAN = ",Alien,Brazil,Casablanca\n" + BODY
EXPECTED = [
    *[("Ann", "Alien", 5), ("Ann", "Brazil", 3), ("Ann", "Casablanca", 1.5)],
    *[("Bob", "Alien", 4), ("Bob", "Casablanca", 5)],
]
FRAME = pd.DataFrame(EXPECTED, columns=["user", "film", "rating"])


def as_csv(frame):
    with np.errstate(invalid="ignore"):  # NumPy 1.24 warns as pandas turns NaN into text
        return frame.to_csv()


SPELLINGS = {
    "clean": CLEAN,
    "corner": "user" + CLEAN,
    "unknown corner": "Wer" + CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "utf-16, crlf": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "bom": CLEAN.encode("utf-8-sig"),
    "title": "Film club,,,\n,,,\n" + CLEAN,
    "short title": "Film club, 2024\n\n" + CLEAN,
    "trailing delimiters": CLEAN.replace("\n", ",,\n") + ",,,,,\n",
    "R": '"Alien" "Brazil" "Casablanca"\n"Ann" 5 3 1.5\n"Bob" 4 NA 5\n',
    "aligned": "     Alien  Brazil  Casablanca\nAnn      5       3         1.5\nBob 4 NaN 5\n",
    "pivot": as_csv(FRAME.pivot(index="user", columns="film", values="rating")),
    "pivot with levels": as_csv(FRAME.pivot(index="user", columns="film")),
}


@pytest.mark.parametrize("layout", [None, "wide"])
@pytest.mark.parametrize("name", SPELLINGS)
def test_spellings_read_as_the_clean_table(read_text, name, layout):
    assert triples(read_text(SPELLINGS[name], layout=layout)) == EXPECTED


@pytest.mark.parametrize("corner", ["", "user", "name"])
def test_a_small_full_table_is_no_list_of_triples(read_text, corner):
    entries = read_text(corner + ",Alien,Brazil,Casablanca\nAnn,5,3,1\nBob,4,2,5\n")
    assert entries.values.tolist() == [5, 3, 1, 4, 2, 5]
    assert entries.col_ids.tolist() == ["Alien", "Brazil", "Casablanca"]


def test_numbers_as_labels(read_text):
    assert triples(read_text("userId,10,30\n1,5,3\n7,4,2\n")) == [
        *[(1, 10, 5), (1, 30, 3), (7, 10, 4), (7, 30, 2)]
    ]


@pytest.mark.parametrize("count", [2, 3, 12])
def test_years_as_labels(read_text, count):
    frame = pd.DataFrame(np.arange(3 * count).reshape(3, -1), ["Chad", "Mali", "Peru"])
    entries = read_text(frame.rename(columns=lambda at: 2001 + at).to_csv(index_label="country"))
    assert triples(entries)[-1] == ("Peru", 2000 + count, 3 * count - 1)


def test_two_columns_beside_an_index_may_not_be_pairs(read_text):
    with pytest.raises(ValueError, match='layout="wide"'):
        read_text(",Alien,Brazil\n0,3,3\n1,5,2\n2,4,4\n")


def test_words_that_are_also_names_of_columns(read_text):
    words = ["user", "book", "score", *"abcdefgh"]
    counts = np.random.default_rng(0).poisson(0.3, (30, len(words)))
    entries = read_text(pd.DataFrame(counts, columns=words).to_csv())
    assert entries.values.tolist() == counts.ravel().tolist()


def test_the_fit_is_that_of_the_array(read_text):
    rng = np.random.default_rng(0)
    matrix = np.where(rng.random((300, 20)) < 0.5, rng.normal(size=(300, 20)), np.nan)
    matrix[-1] = matrix[:, 3] = np.nan
    entries = read_text(as_csv(pd.DataFrame(matrix)))
    options = {"penalty": 1.0, "max_epochs": 3, "tol": 0}
    read, given = factorize(entries, 2, **options), factorize(matrix, 2, **options)
    np.testing.assert_array_equal(read.row_factors, given.row_factors)
    np.testing.assert_array_equal(read.col_factors, given.col_factors)


@pytest.mark.parametrize(
    ("content", "first", "last"),
    [
        ("5 3 1 1\n4 2 5 2\n", (0, 0, 5), (1, 3, 2)),
        ("a,b,c,d\n5,3,1,1\n4,2,5,2\n", (0, "a", 5), (1, "d", 2)),
        ("Ann,5,3,3\nBob,4,2,5\n", ("Ann", 0, 5), ("Bob", 2, 5)),
        (
            "city,people,area,age\nAms,900000,219,750\nUtr,370000,99,900\n",
            None,
            ("Utr", "age", 900),
        ),
    ],
)
def test_an_unclear_table_names_the_option(read_text, content, first, last):
    with pytest.raises(ValueError, match='layout="wide"'):
        read_text(content)
    read = triples(read_text(content, layout="wide"))
    assert read[-1] == last and first in (None, read[0])


@pytest.mark.parametrize(
    "content",
    [
        "name,Alien,Brazil\nAnn,5,3\nBob,4,2\n",
        ",Alien,Brazil,Casablanca\n0,5,3,1\n1,4,2,5\n2,4,1,1\n",
        "Alien,Brazil,Casablanca\n5,3,1\n5,2,5\n",
    ],
)
def test_two_plausible_readings_are_refused(read_text, content):
    with pytest.raises(ValueError, match='layout="wide"'):
        read_text(content)
    assert len(read_text(content, layout="wide")) > len(read_text(content, layout="long"))


def test_a_first_column_that_could_be_labels(read_text):
    content = "patient,a,b\n1,5,3\n2,4,2\n5,1,1\n"
    with pytest.raises(ValueError, match="pass row='patient' or row=False"):
        read_text(content, layout="wide")
    assert len(read_text(content, layout="wide", row=False)) == 9
    assert triples(read_text(content, layout="wide", row="patient"))[-1] == (5, "b", 1)


def test_totals_are_refused(read_text):
    with pytest.raises(ValueError, match="row 'Grand Total' seems to hold totals"):
        read_text(CLEAN + "Grand Total,9,3,6.5\n")


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (CLEAN + "Cy,1,good,2\n", {}, "line 4: 'good'"),
        (CLEAN + "Cy,1,2\n", {}, "line 4: expected 4 fields, found 3"),
        ("Ann,1,2,3\nBob,3,2,2\n", {"layout": "wide"}, "header=True or header=False"),
        (CLEAN, {"layout": "wide", "value": 2}, "leave out value="),
        (",a,b\nAnn,,\n", {"layout": "wide"}, "no entries"),
        (CLEAN, {"layout": "square"}, "layout must be"),
    ],
)
def test_faults_are_named(read_text, content, options, message):
    with pytest.raises(ValueError, match=message):
        read_text(content, **options)


def test_repeated_labels_are_kept_apart(read_text):
    with pytest.warns(UserWarning, match="as in 'Ann-1'"):
        entries = read_text(CLEAN + "Ann,1,2,3\n", layout="wide")
    assert entries.row_ids.tolist() == ["Ann", "Bob", "Ann-1"]
    with pytest.warns(UserWarning, match="as in 'a-1'"):
        assert read_text(",a,b,a\n" + BODY).col_ids.tolist() == ["a", "b", "a-1"]


def test_a_zero_is_no_pair(read_text):
    content = ",a,b,c\nAnn,1,0,1\nBob,0,0,1\n"
    assert triples(read_text(content, pairs=True)) == [
        ("Ann", "a", 1),
        ("Ann", "c", 1),
        ("Bob", "c", 1),
    ]

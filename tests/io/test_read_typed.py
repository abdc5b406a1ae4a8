"""Parquet's columns are judged as those of a text table are."""

import numpy as np
import pandas as pd
import pytest
from reading_tools import triples

from hamsi_cy import read_entries, split

IDS = {"user": [1, 2, 2], "item": [10, 10, 30]}
DAYS = pd.to_datetime(["2024-03-01", "2024-01-15", "2024-02-01"])


@pytest.fixture
def read(tmp_path):
    def read(frame, **options):
        pd.DataFrame(frame).to_parquet(tmp_path / "table")
        return read_entries(tmp_path / "table", **options)

    return read


@pytest.mark.parametrize("times", [DAYS, DAYS.tz_localize("UTC"), DAYS.date, DAYS.astype(str)])
def test_times_are_no_values_and_can_be_split_by(read, times):
    assert read({**IDS, "x": times}).values.tolist() == [1, 1, 1]
    entries = read({**IDS, "rating": [4, 5, 3], "x": times}, time="x")
    np.testing.assert_array_equal(entries.times, DAYS.to_numpy())
    assert triples(split(entries, 1, time=True)[1]) == [(1, 10, 4)]


def test_numbers_that_look_like_times(read):
    with pytest.raises(ValueError, match="looks like times"):
        read({**IDS, "x": [881250949, 891717742, 878887116]})


def test_a_tensor(read):
    indices, values = read({"i": [1, 1], "j": [1, 2], "k": [1, 3], "value": [5, 4]})
    assert (np.array(indices).tolist(), values.tolist()) == ([[1, 1], [1, 2], [1, 3]], [5, 4])


@pytest.mark.parametrize("name", [None, "user"])
@pytest.mark.parametrize("layout", [None, "wide"])
def test_a_wide_table_keeps_its_labels(read, name, layout):
    cells = {"Alien": [5, 4], "Brazil": [3, np.nan], "Up": [0, 2]}
    frame = pd.DataFrame(cells, pd.Index(["Ann", "Bob"], name=name))
    assert triples(read(frame, layout=layout)) == [
        *[("Ann", "Alien", 5), ("Ann", "Brazil", 3), ("Ann", "Up", 0)],
        *[("Bob", "Alien", 4), ("Bob", "Up", 2)],
    ]
    assert len(read(frame, layout=layout, pairs=True)) == 4

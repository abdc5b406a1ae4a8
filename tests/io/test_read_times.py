"""A column of times."""

import numpy as np
import pandas as pd
import pytest

MOMENTS = pd.to_datetime(np.random.default_rng(0).integers(0, 2 * 10**9, 300), unit="s")


def table(times):
    return "user,when,item,rating\n" + "".join(f'1,"{time}",2,3\n' for time in times)


@pytest.mark.parametrize(
    ("form", "unit"),
    [
        ("%Y-%m-%d %H:%M:%S", "s"),
        ("%Y-%m-%dT%H:%M:%S.%fZ", "s"),
        ("%Y/%m/%d", "D"),
        ("%d.%m.%Y %H:%M", "m"),
        ("%d/%m/%Y", "D"),
        ("%m/%d/%Y %I:%M:%S %p", "s"),
        ("%d-%b-%Y", "D"),
        ("%B %d, %Y", "D"),
    ],
)
def test_dates_as_people_write_them(read_text, form, unit):
    times = read_text(table(MOMENTS.strftime(form)), time="when").times
    np.testing.assert_array_equal(times, MOMENTS.to_numpy().astype(f"M8[{unit}]"))


def test_zones_fractions_and_gaps(read_text):
    written = ["2024-03-01T01:00:00.25+02:00", "2024-2-29 9:30 -0130", "NA", ""]
    expected = np.array(["2024-02-29T23:00:00.25", "2024-02-29T11:00", "NaT", "NaT"], "M8[us]")
    np.testing.assert_array_equal(read_text(table(written), time=True).times, expected)


@pytest.mark.parametrize("numbers", [[17 * 10**17 + 1, 17 * 10**17], [45306.5, 45307.0]])
def test_numbers_are_kept_exactly(read_text, numbers):
    assert read_text(table(numbers), time=1).times.tolist() == numbers


def test_times_are_read_only_on_request(read_text):
    content = "1\t10\t4\t978300760\n2\t10\t3\t978300700\n"
    assert read_text(content).times is None
    assert read_text(content, time=True).times.tolist() == [978300760, 978300700]
    pairs = read_text("1,10,5\n2,10,7\n", time=2)
    assert (pairs.values.tolist(), pairs.times.tolist()) == ([1, 1], [5, 7])


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (["01/02/2024", "03/02/2024"], "line 2: .* the day or the month first"),
        (["13/02/2024", "02/13/2024"], "is no date"),
        (["2024-01-15", "2023-02-29"], "line 3: '2023-02-29' in column 'when' is no date"),
        (["2024-01-15", "2024-01-15 25:00"], "line 3: .* is no date"),
        (["2024-01-15", "yesterday"], "line 3: 'yesterday'"),
        (["1700000000", "2024-01-15"], "line 3: '2024-01-15'"),
    ],
)
def test_faults_are_named(read_text, times, message):
    with pytest.raises(ValueError, match=message):
        read_text(table(times), time="when")


def test_no_column_of_times(read_text):
    with pytest.raises(ValueError, match="time=True matches 0 columns"):
        read_text("1,10,4\n", time=True)

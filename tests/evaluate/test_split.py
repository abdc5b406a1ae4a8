"""Each kind of split, on each kind of input."""

import datetime

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import hamsi_cy as hamsi

rng = np.random.default_rng(0)
FULL = np.where(rng.random((30, 20)) < 0.4, rng.integers(0, 6, (30, 20)), np.nan)
FULL[-1] = np.nan
ROWS, COLS = np.nonzero(~np.isnan(FULL))
VALUES = FULL[ROWS, COLS]
TRIPLES, TIMES = (ROWS, COLS, VALUES), rng.permutation(len(ROWS))


def listed(part):
    if isinstance(part, hamsi.Entries):
        return sorted(zip(part.rows, part.cols, part.values, strict=True))
    if sp.issparse(part):
        return listed(hamsi.Entries(*(getattr(part.tocoo(), n) for n in ("row", "col", "data"))))
    return listed(hamsi.Entries(*np.nonzero(~np.isnan(part)), part[~np.isnan(part)]))


@pytest.mark.parametrize("per_row", [False, True])
@pytest.mark.parametrize(
    ("data", "kind"),
    [
        (FULL, np.ndarray),
        (np.ma.masked_invalid(FULL), np.ndarray),
        (sp.coo_array((VALUES, (ROWS, COLS)), FULL.shape), sp.csr_array),
        (sp.csc_matrix((VALUES, (ROWS, COLS)), FULL.shape), sp.csr_matrix),
        (TRIPLES, hamsi.Entries),
    ],
)
def test_the_parts_make_up_the_whole(data, kind, per_row):
    train, test = hamsi.split(data, 0.25, per_row=per_row)
    assert type(train) is type(test) is kind
    assert sorted(listed(train) + listed(test)) == listed(FULL)
    assert len(listed(test)) == pytest.approx(len(ROWS) / 4, abs=8 if per_row else 0.5)
    assert getattr(test, "shape", FULL.shape) == FULL.shape


def test_a_wide_frame_is_split_as_its_array():
    frame = pytest.importorskip("pandas").DataFrame(FULL)
    assert listed(hamsi.split(frame)[1]) == listed(hamsi.split(FULL)[1])


@pytest.mark.parametrize("per_row", [False, True])
def test_the_seed_decides_and_the_order_does_not(per_row):
    def held(data, seed):
        return listed(hamsi.split(data, per_row=per_row, random_state=seed)[1])

    assert held(TRIPLES, 1) == held(tuple(part[TIMES] for part in TRIPLES), 1) != held(TRIPLES, 2)


def test_ids_and_weights_go_with_their_entries():
    data = hamsi.Entries([f"u{row}" for row in ROWS], COLS + 2**60, ROWS, weights=COLS + 1)
    for part in hamsi.split(data):
        assert list(part.rows) == [f"u{value:.0f}" for value in part.values]
        assert np.array_equal(part.cols - 2**60, part.weights - 1)


def test_a_repeated_cell_stays_on_one_side_and_is_not_added_up():
    twice = sp.coo_array((np.tile(VALUES, 2), (np.tile(ROWS, 2), np.tile(COLS, 2))))
    train, test = map(listed, hamsi.split(twice, 7))
    assert sorted(train + test) == listed(twice)
    assert len(set(test)) == 7
    assert not set(train) & set(test)


@pytest.mark.parametrize("test", [0.3, 0.99, 1, 7])
def test_each_row_gives_its_share_and_keeps_a_cell(test):
    sizes = np.bincount(ROWS)
    wanted = np.minimum(test if test >= 1 else np.floor(test * sizes + 0.5), sizes - 1)
    held = hamsi.split((ROWS, COLS), test, per_row=True)[1]
    assert np.array_equal(np.bincount(held.rows), wanted)


@pytest.mark.parametrize(
    "time",
    [
        TIMES + 2**62,
        TIMES.astype("datetime64[D]"),
        [datetime.date(2020, 1, 1) + datetime.timedelta(int(days)) for days in TIMES],
    ],
)
def test_the_latest_are_held_out(time):
    data = ROWS, COLS, TIMES
    assert sorted(hamsi.split(data, 10, time=time)[1].values) == sorted(TIMES)[-10:]
    last = hamsi.split(data, 1, per_row=True, time=time)[1]
    assert list(last.values) == [TIMES[row == ROWS].max() for row in np.unique(ROWS)]


def test_a_repeat_can_be_a_test_and_a_missing_value_needs_no_time():
    data = [0, 0, 0, 0, 0], [0, 1, 2, 0, 3], [1, 1, 1, 7, np.nan]
    assert listed(hamsi.split(data, 1, time=[1, 2, 3, 4, np.nan])[1]) == [(0, 0, 7)]


@pytest.mark.parametrize(("test", "per_row"), [(0.2, False), (50, False), (0.3, True), (1, True)])
def test_no_training_event_is_as_late_as_a_test_event(test, per_row):
    """A log with repeats and baskets."""
    rows, cols, times = np.random.default_rng(1).integers([[30], [5], [25]], size=(3, 900))
    log = hamsi.Entries(rows, cols, times=times)
    train, held = hamsi.split(log, test, per_row=per_row, time=True)
    assert len(train) + len(held) == 900
    assert listed(hamsi.split(log[::-1], test, per_row=per_row, time=True)[1]) == listed(held)
    for group in np.unique(rows * per_row):
        early, late = (part.times[part.rows * per_row == group] for part in (train, held))
        assert early.max() < late.min()
        assert test != 1 or late.min() == late.max()


@pytest.mark.parametrize(
    ("baskets", "test", "size"),
    [([4, 4, 2], 0.3, 2), ([4, 4, 2], 0.5, 6), ([1, 9], 0.1, 9), ([9, 1], 0.9, 1), ([2, 5], 1, 5)],
)
@pytest.mark.parametrize("per_row", [False, True])
def test_the_cut_is_at_the_nearest_end_of_a_basket(baskets, test, size, per_row):
    times = np.repeat(range(len(baskets)), baskets)
    assert len(hamsi.split((0 * times, times), test, time=times, per_row=per_row)[1]) == size


def test_a_row_with_one_basket_is_not_tested():
    data = ["ann", "ann", "bo", "bo"], [1, 2, 1, 2]
    assert hamsi.split(data, 1, per_row=True, time=[5, 5, 1, 2])[1].rows.tolist() == ["bo"]


HOURS = np.datetime64("2024-02-29T00") + np.arange(48)
SECONDS = HOURS.astype("M8[s]").astype(np.int64)
TOKYO = datetime.timezone(datetime.timedelta(hours=9))
IN_TOKYO = pd.Series(HOURS).dt.tz_localize("UTC").dt.tz_convert(TOKYO)


@pytest.mark.parametrize(
    "times",
    [HOURS, HOURS.astype("M8[ns]"), HOURS.tolist(), IN_TOKYO, np.datetime_as_string(HOURS, "m"),
     SECONDS, SECONDS * 1.0, SECONDS * 1000, SECONDS * 10**9],
)  # fmt: skip
def test_after_takes_any_kind_of_date(times):
    log = hamsi.Entries(range(48), range(48), times=times)
    dates = ["2024-03-01", "1 March 2024", "2024-03-01T09:00+09:00", np.datetime64("2024-03-01")]
    dates += [datetime.date(2024, 3, 1), datetime.datetime(2024, 3, 1, 0, 30)]
    dates += [datetime.datetime(2024, 3, 1, 9, tzinfo=TOKYO), pd.Timestamp("2024-03-01")]
    dates += [IN_TOKYO[24], log.times[24] if log.times.dtype.kind in "if" else int(SECONDS[24])]
    for date in dates:
        train, test = hamsi.split(log, after=date)
        assert (train.rows.tolist(), test.rows[0]) == (list(range(25)), 25), date


@pytest.mark.parametrize("library", ["pandas", "polars", "pyarrow"])
@pytest.mark.parametrize("times", [HOURS.astype("M8[us]"), SECONDS])
def test_a_frame_has_its_times_in_a_column(library, times):
    module = pytest.importorskip(library)
    columns = {"user": np.arange(48) % 5, "item": np.arange(48), "timestamp": times}
    frame = module.table(columns) if library == "pyarrow" else module.DataFrame(columns)
    for options in (
        {"after": "2024-03-01 20:00"},
        {"after": "2024-03-01 20:00", "time": "timestamp"},
        {"test": 3, "time": True},
        {"test": 3, "time": frame["timestamp"]},
    ):
        assert hamsi.split(frame, **options)[1].cols.tolist() == [45, 46, 47]


def test_a_real_shop_is_never_trained_on_its_future(real_data):
    shop = real_data("online-retail")
    log = hamsi.Entries(shop["row"], shop["col"], times=shop["time"])
    train, test = hamsi.split(log, 0.2, time=True)
    assert train.times.max() < test.times.min()
    assert len(test) == pytest.approx(0.2 * len(log), rel=0.01)
    train, test = hamsi.split((log.rows, log.cols, shop["basket"]), 1, per_row=True, time=log.times)
    # A few invoices were keyed in over two minutes.
    assert np.isin(test.values, train.values).mean() < 0.01


def test_a_tensor():
    cube = np.arange(60.0).reshape(3, 4, 5)
    train, test = hamsi.split(cube)
    assert np.array_equal(np.isnan(train), test == cube)
    indices, values = hamsi.split((np.argwhere(cube >= 0), cube.ravel()))[1]
    assert np.array_equal(cube[indices], values)
    assert np.array_equal(values, test[test == cube])


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        *((FULL, {"test": test}, "test must be") for test in (0, 1.0, -1, True, "0.2", np.nan)),
        (FULL, {"test": 1e-6}, "none to test on"),
        (FULL, {"test": 10_000}, "none to train on"),
        (([0, 1], [0, 1]), {"per_row": True}, "none to test on in any row"),
        (([], []), {}, "no entries"),
        ((1, 2), {}, "rows"),
        (FULL, {"time": TIMES}, "time needs data as Entries"),
        (TRIPLES, {"time": TIMES[1:]}, "time has shape"),
        (TRIPLES, {"time": "day"}, "not a name"),
        (TRIPLES, {"time": ["soon"] * len(TIMES)}, "is no date"),
        (TRIPLES, {"time": 0 * TIMES}, "equal times stay together"),
        (TRIPLES, {"after": 5}, "needs Entries that have times"),
        (TRIPLES, {"time": TIMES, "after": 5, "test": 0.2}, "leave out test"),
        (TRIPLES, {"time": TIMES, "after": 5, "per_row": True}, "leave out test"),
        (TRIPLES, {"time": TIMES, "after": "2024-01-01"}, "cannot be compared"),
        (TRIPLES, {"time": TIMES.astype("M8[D]"), "after": 1970}, "cannot be compared"),
        (TRIPLES, {"time": TIMES.astype("M8[D]"), "after": "01/02/1970"}, "day or the month"),
        (TRIPLES, {"time": TIMES, "after": -1}, "nothing to train on, since the times run from 0"),
        (TRIPLES, {"time": TIMES, "after": 1e6}, "nothing to test on"),
        *(
            (TRIPLES, {"time": TIMES, "after": a}, "after must")
            for a in ([1], np.nan, pd.NaT, "", True)
        ),
        (TRIPLES, {"time": np.where(TIMES, TIMES, np.nan)}, "time is missing"),
        (np.ones((3, 3, 3)), {"per_row": True}, "tensor is split at random"),
    ],
)
def test_bad_input(data, options, message):
    with pytest.raises(ValueError, match=message):
        hamsi.split(data, **options)

"""Each kind of split, on each kind of input."""

import datetime

import numpy as np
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


def test_a_repeated_cell_counts_at_its_first_time_and_a_missing_one_at_none():
    data = [0, 0, 0, 0, 0], [0, 1, 2, 0, 3], [1, 1, 1, 1, np.nan]
    assert listed(hamsi.split(data, 1, time=[1, 2, 3, 4, np.nan])[1]) == [(0, 2, 1)]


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
        (TRIPLES, {"time": TIMES.astype(str)}, "parse text"),
        (TRIPLES, {"time": np.where(TIMES, TIMES, np.nan)}, "time is missing"),
        (np.ones((3, 3, 3)), {"per_row": True}, "tensor is split at random"),
    ],
)
def test_bad_input(data, options, message):
    with pytest.raises(ValueError, match=message):
        hamsi.split(data, **options)

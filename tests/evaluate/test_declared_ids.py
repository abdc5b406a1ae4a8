"""Entries with ``row_ids``, ``col_ids`` and ``times``, through all that takes entries."""

from datetime import date, timedelta

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

import hamsi_cy as hamsi
from hamsi_cy import Entries

RNG = np.random.default_rng(0)
COUNTS = RNG.poisson(0.7, (30, 20)).astype(float)
COUNTS[[0, 11, 29]] = COUNTS[:, [4, 19]] = 0
MATRIX = sparse.coo_array(COUNTS)
ROW_IDS, COL_IDS = np.arange(30) * 3 + 1, np.array(list("abcdefghijklmnopqrst"))
QUICK = {"max_epochs": 4, "tol": 0, "n_threads": 1}
FEATURES = {"row_features": RNG.normal(size=(30, 2)), "col_features": RNG.normal(size=(20, 2))}


def declared(matrix=MATRIX, step=1, **changes):
    matrix = matrix.tocoo()
    cells = ROW_IDS[matrix.row], COL_IDS[matrix.col], matrix.data
    options = {"row_ids": ROW_IDS, "col_ids": COL_IDS.tolist()} | changes
    return Entries(*(part[::step] for part in cells), **options)


def assert_same_model(found, expected):
    for name in "row_factors", "col_factors", "row_bias", "col_bias", "offset":
        assert_array_equal(getattr(found, name), getattr(expected, name))


@pytest.mark.parametrize("features", [{}, FEATURES], ids=["plain", "features"])
@pytest.mark.parametrize(
    ("fit", "options"),
    [
        (hamsi.factorize, {}),
        (hamsi.factorize, {"validation": 0.2}),
        (hamsi.factorize, {"nonnegative": True}),
        (hamsi.factorize, {"missing": "zero"}),
        (hamsi.factorize, {"missing": "zero", "nonnegative": True}),
        (hamsi.factorize, {"missing": "zero", "nonnegative": True, "loss": "poisson"}),
        (hamsi.factorize_implicit, {}),
    ],
)
def test_all_is_as_for_the_sparse_matrix(fit, options, features):
    (train, test), (plain_train, plain_test) = hamsi.split(declared(step=-1)), hamsi.split(MATRIX)
    model, plain = (fit(data, 2, **options, **features, **QUICK) for data in (train, plain_train))
    assert_array_equal(model.row_ids, ROW_IDS)
    assert_array_equal(model.col_ids, COL_IDS)
    assert_same_model(model, plain)
    test = declared(plain_test)  # folding in sums the entries in their order
    assert_same_model(model.fold_in(test), plain.fold_in(plain_test))
    assert_same_model(
        model.fold_in_cols(test, keep=True), plain.fold_in_cols(plain_test, keep=True)
    )
    scores = hamsi.evaluate(plain, plain_test, exclude=plain_train)
    assert hamsi.evaluate(model, test, exclude=train) == pytest.approx(scores)


@pytest.mark.parametrize(
    "options", [FEATURES, {"missing": "zero"}, {"missing": "zero", "holdout": "thinning"}]
)
def test_the_choice_of_rank_is_that_of_the_sparse_matrix(options):
    found, plain = (hamsi.choose_rank(d, [2], **options, **QUICK) for d in (declared(), MATRIX))
    assert found.scores == pytest.approx(plain.scores)


@pytest.mark.parametrize("fit", [hamsi.factorize, hamsi.factorize_implicit])
def test_declared_ids_that_the_model_lacks_do_no_harm(fit):
    parts = hamsi.split(MATRIX)
    train, test = (declared(part, row_ids=None, col_ids=None) for part in parts)
    wide_train, wide_test = map(declared, parts)
    model = fit(train, 2, validation=test, **QUICK)
    assert_same_model(fit(train, 2, validation=wide_test, **QUICK), model)
    scores = hamsi.evaluate(model, test, exclude=train)
    assert hamsi.evaluate(model, wide_test, exclude=wide_train) == scores
    assert_array_equal(*(model.recommend(4, exclude=seen)[0] for seen in (train, wide_train)))
    assert_same_model(model.fold_in(declared(parts[0], row_ids=None)), model.fold_in(train))


def test_declared_ids_do_not_pass_for_shared_ones():
    train, held = Entries([1, 2], [1, 2], [3, 4]), Entries([5], [1], [3], row_ids=[1, 2, 5])
    with pytest.raises(ValueError, match="validation shares no id"):
        hamsi.factorize(train, 1, validation=held)


@pytest.mark.parametrize("ids", [[1], [], ["1", "2"]])
def test_an_id_that_is_not_declared_is_refused(ids):
    with pytest.raises(ValueError, match="which row_ids lacks"):
        hamsi.factorize(Entries([1, 2], [1, 2], [3, 4], row_ids=ids), 1)


DAYS = np.array([5, 1, 9, 0, 7, 3])
TIMES = {
    "integers": DAYS + 2**60,
    "floats": np.where(DAYS == 0, np.nan, DAYS),
    "dates": np.array([day or "NaT" for day in DAYS.tolist()], "M8[D]"),
    "objects": [date(2024, 1, 1) + timedelta(day) if day else None for day in DAYS.tolist()],
    "masked": np.ma.masked_equal(DAYS, 0),
}


def timed(times):
    """The fourth entry is missing."""
    return Entries(range(6), [0] * 6, [1, 2, 3, np.nan, 5, 6], times=times)


@pytest.mark.parametrize("kind", TIMES)
def test_entries_are_split_by_their_own_times_and_keep_them(kind):
    entries = timed(TIMES[kind])
    train, test = hamsi.split(entries, 2, time=True)
    assert test.rows.tolist() == [2, 4]
    assert hamsi.split(train, 1, time=True)[1].rows.tolist() == [0]
    for part in train, test, *hamsi.split(entries, 2), *hamsi.split(entries, 2, time=False):
        assert_array_equal(part.times, entries.times[part.rows])
        assert part.row_ids is None and repr(part).endswith("values, timed>")


@pytest.mark.parametrize("data", [timed(None), MATRIX, ([1, 2], [1, 2])])
def test_time_true_needs_times(data):
    with pytest.raises(ValueError, match="time=True needs Entries that have times"):
        hamsi.split(data, time=True)


@pytest.mark.parametrize("kind", ["floats", "dates", "objects", "masked"])
def test_a_missing_time_only_matters_to_a_split_by_time(kind):
    entries = timed(TIMES[kind][::-1])
    hamsi.split(entries)
    with pytest.raises(ValueError, match="time is missing for entry 2"):
        hamsi.split(entries, time=True)


@pytest.mark.parametrize("library", ["pandas", "polars", "pyarrow"])
def test_from_frame_takes_times(library):
    module = pytest.importorskip(library)
    columns = {"u": range(6), "i": [0] * 6, "v": [1, 2, 3, None, 5, 6], "t": TIMES["objects"]}
    frame = module.table(columns) if library == "pyarrow" else module.DataFrame(columns)
    entries = Entries.from_frame(frame, row="u", col="i", value="v", time="t")
    assert hamsi.split(entries, 2, time=True)[1].rows.tolist() == [2, 4]


def test_times_have_one_for_each_entry():
    with pytest.raises(ValueError, match="times has 2"):
        timed([1, 2])

"""The arrays and options that users bring, through ``factorize`` and ``predict``."""

import tracemalloc
import uuid

import numpy as np
import pytest
import scipy.sparse
from fit_samples import SCHEMES, assert_same_bits, fit, low_rank, parameters, rmse
from numpy.testing import assert_allclose, assert_array_equal

import hamsi_cy as hamsi

SAMPLE = low_rank(mean=6, noise=0.3)
ROWS, COLS, VALUES = SAMPLE.triples
EVERY_CELL = tuple(np.indices(SAMPLE.truth.shape))


@pytest.mark.parametrize("nonnegative", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_the_gap_in_a_matrix_of_rank_one(nonnegative, seed):
    options = {"penalty": 0, "bias": False, "nonnegative": nonnegative, "random_state": seed}
    model = hamsi.factorize([[1, 2], [2, np.nan]], 1, **options)
    assert model.predict(1, 1) == pytest.approx(4, rel=1e-3)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_form_and_the_order_of_the_cells_leave_no_trace(scheme):
    order = np.random.default_rng(0).permutation(len(VALUES))
    rows, cols, values = ROWS[order], COLS[order], VALUES[order]
    forms = [
        getattr(scipy.sparse, f"{layout}_{kind}")((values, (rows, cols)))
        for layout in ("csr", "csc", "coo")
        for kind in ("array", "matrix")
    ]
    gaps = np.isnan(SAMPLE.dense())
    forms += [np.ma.array(SAMPLE.dense(hidden), mask=gaps) for hidden in (0, 1e9, np.nan)]
    forms += [SAMPLE.dense(), np.asfortranarray(SAMPLE.dense()), SAMPLE.dense().tolist()]
    forms += [(rows, cols, values), hamsi.Entries(rows, cols, values)]

    options = {"solver": hamsi.Hamsi(scheme=scheme, n_subsets=2), "n_threads": 1, "epochs": 4}
    expected = fit(SAMPLE.triples, **options)
    for form in forms:
        model = fit(form, **options)
        assert_same_bits(model, expected)
        assert_array_equal(model.predict(*EVERY_CELL), expected.predict(*EVERY_CELL))


def test_stored_zeros_are_observed_and_a_stored_nan_is_missing():
    values = np.where(ROWS == 3, 0, VALUES)
    values[0] = np.nan
    model = hamsi.factorize(scipy.sparse.csr_array((values, SAMPLE.cells)), 3)
    assert_same_bits(model, hamsi.factorize((ROWS[1:], COLS[1:], values[1:]), 3))
    assert np.abs(model.predict(3, COLS[ROWS == 3])).max() < 1


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_repeated_cell_is_two_observations_and_one_warning(scheme):
    data = scipy.sparse.coo_array(([4, 1, 5, 2, 2, 2], ([0, 1, 0, 2, 2, 2], [0, 1, 0, 2, 2, 2])))
    solver = hamsi.Hamsi(scheme=scheme, n_subsets=3)
    with pytest.warns(UserWarning, match="3 of the entries repeat a cell") as caught:
        model = hamsi.factorize(data, 2, penalty=0, solver=solver)
    assert [warning.filename for warning in caught] == [__file__]
    assert_allclose(model.predict([0, 1, 2], [0, 1, 2]), [4.5, 1, 2], atol=0.01)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_order_of_a_cells_repeats_leaves_no_trace(scheme):
    columns = np.tile(ROWS, 3), np.tile(COLS, 3), np.r_[VALUES, VALUES, VALUES + 1]
    table = *columns, np.repeat([1.0, 2, 1], len(ROWS))
    options = {"solver": hamsi.Hamsi(scheme=scheme, n_subsets=2), "n_threads": 1}
    with pytest.warns(UserWarning, match="repeat a cell"):
        models = [fit(hamsi.Entries(*(c[::way] for c in table)), **options) for way in (1, -1)]
    assert_same_bits(*models)


@pytest.mark.parametrize(("bias", "penalty"), [(True, "auto"), (True, 0), (False, 0)])
def test_empty_rows_and_columns_keep_the_shape_and_get_the_baseline(bias, penalty):
    matrix = SAMPLE.dense()
    matrix[[0, 7, -1]] = matrix[:, [4, -1]] = np.nan
    model = fit(matrix, bias=bias, penalty=penalty)
    assert (model.row_factors.shape, model.col_factors.shape) == ((40, 2), (30, 2))
    predicted = model.predict(*EVERY_CELL)
    assert_allclose(predicted[[0, 7, -1]] - model.col_bias, model.offset, atol=1e-6)
    assert_allclose(predicted[:, [4, -1]].T - model.row_bias, model.offset, atol=1e-6)
    assert np.nanstd(predicted - matrix) < 0.8 * np.nanstd(matrix)


@pytest.mark.parametrize("options", [{}, {"bias": False}, {"nonnegative": True}], ids=str)
@pytest.mark.parametrize("penalty", ["auto", 0])
@pytest.mark.parametrize("n_subsets", [None, 2])
@pytest.mark.parametrize(
    "matrix",
    [
        [[3.0]],
        [[np.nan, 3.0], [np.nan, np.nan]],
        np.full((5, 4), 2.5),
        np.zeros((5, 4)),
        [[1, 2, 4]],
    ],
    ids=["one cell", "one entry", "constant", "zeros", "one row"],
)
def test_tiny_data_with_a_large_rank_and_many_threads(matrix, n_subsets, penalty, options):
    solver = hamsi.Hamsi(n_subsets=n_subsets)
    model = hamsi.factorize(matrix, 9, penalty=penalty, solver=solver, n_threads=7, **options)
    assert np.isfinite(parameters(model)).all()
    errors = model.predict(*np.indices(np.shape(matrix))) - matrix
    if penalty == 0 or np.nanstd(matrix) == 0:
        assert np.nanmax(np.abs(errors)) < 1e-3
    else:
        assert np.linalg.norm(errors) <= 1.001 * np.linalg.norm(matrix)


FACTORS = np.ones((40, 2)), np.ones((30, 2))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"data": ([], [], [])}, "no entries"),
        ({"data": np.full((3, 3), np.nan)}, "no entries"),
        ({"data": scipy.sparse.csr_array((3, 3))}, "no entries"),
        ({"data": [[1, np.inf]]}, "infinite"),
        ({"data": ([0, 1], [0, 1], [1.0])}, "same length"),
        ({"data": ([0, None], [0, 1], [1, 2])}, "rows"),
        ({"data": ([0, 1], [0, np.nan], [1, 2])}, "cols"),
        ({"data": [[1, -2]], "nonnegative": True}, "negative values"),
        ({"data": [[1e-40, 3e-40]]}, "float64"),
        ({"data": [[1e300, -1e300]], "dtype": "float64"}, "change their unit"),
        ({"rank": 0}, "rank"),
        ({"rank": 2.0}, "rank"),
        ({"rank": 10**9}, "rank"),
        ({"penalty": "atuo"}, "penalty must be 'auto'"),
        ({"penalty": -1}, "penalty"),
        ({"missing": "zeros"}, "missing.*'zero'"),
        ({"dtype": "float16"}, "dtype"),
        ({"dtype": "flaot32"}, "dtype"),
        ({"bias": "no"}, "bias"),
        ({"nonnegative": "yes"}, "nonnegative"),
        ({"solver": "hamsi"}, "solver"),
        ({"solver": hamsi.Hamsi}, "solver"),
        ({"max_epochs": 0}, "max_epochs"),
        ({"max_time": -1}, "max_time"),
        ({"tol": np.nan}, "tol"),
        ({"n_threads": 0}, "n_threads"),
        ({"random_state": -1}, "random_state"),
        ({"callback": 3}, "callback"),
        ({"progress": "on"}, "progress"),
        ({"validation": 1.0}, "validation"),
        ({"validation": True}, "validation"),
        ({"validation": (["a"], [0], [1.0])}, "validation"),
        ({"validation": ([99], [0], [1.0])}, "validation shares no id"),
        ({"data": [[1.0]], "validation": 0.5}, "to train on"),
        ({"init": "random"}, "init"),
        ({"init": FACTORS[::-1]}, r"init.*\(40, 2\)"),
        ({"init": (FACTORS[0], np.nan * FACTORS[1])}, "init.*not finite"),
        ({"init": (FACTORS[0], -FACTORS[1]), "nonnegative": True}, "init has negative"),
    ],
)
def test_bad_input_is_refused_by_name_before_any_epoch(changes, message):
    arguments = {"data": SAMPLE.triples, "rank": 2, "callback": pytest.fail} | changes
    with pytest.raises(ValueError, match=message):
        hamsi.factorize(**arguments)


def test_bad_weights_penalties_and_starts_are_refused():
    with pytest.raises(ValueError, match=r"weights.*negative"):
        hamsi.factorize(hamsi.Entries([0, 1], [0, 1], [1, 2], [1, -1]), 1)
    with pytest.raises(ValueError, match="flat"):
        hamsi.Penalty(flat=-1)
    with pytest.raises(ValueError, match="init has rank 2, not 3"):
        hamsi.factorize(SAMPLE.triples, 3, init=fit(SAMPLE.triples, 2))
    with pytest.raises(ValueError, match="starting point"):
        hamsi.factorize(SAMPLE.triples, 2, init=[1e30 * side for side in FACTORS])


@pytest.mark.parametrize(("scale", "shift"), [(1e-6, 0), (1e9, 0), (1, 1e6), (-1, 0)])
def test_the_unit_of_the_ratings_does_not_matter(scale, shift):
    sample = low_rank((150, 100), 3, density=0.3, noise=0.5, mean=3)
    stars, cells = np.clip(np.rint(sample.values), 1, 5), np.indices(sample.truth.shape)
    plain = hamsi.factorize((*sample.cells, stars), 5)
    moved = hamsi.factorize((*sample.cells, scale * stars + shift), 5)
    error = rmse(moved, *cells, scale * sample.truth + shift) / abs(scale)
    assert error == pytest.approx(rmse(plain, *cells, sample.truth), rel=0.01)


@pytest.mark.parametrize("nonnegative", [False, True])
def test_heavy_tailed_counts(nonnegative):
    sample = low_rank((200, 150), density=0.1)
    counts = np.minimum(np.random.default_rng(0).zipf(2.0, len(sample.values)), 660)
    assert (np.median(counts), counts.max()) == (1, 660)
    with pytest.warns(UserWarning, match="far beyond the rest"):
        model = hamsi.factorize((*sample.cells, counts), 10, nonnegative=nonnegative)
    assert np.isfinite(parameters(model)).all()
    assert rmse(model, *sample.cells, counts) < counts.std()


@pytest.mark.parametrize("weight", [1, 1e-200, 1e200])
def test_equal_weights_are_as_none(weight):
    weighted = fit(hamsi.Entries(*SAMPLE.triples, np.full(len(VALUES), weight)))
    assert_same_bits(weighted, fit(SAMPLE.triples))


def test_a_weight_of_zero_is_as_no_entry():
    weights = np.where(ROWS == 5, 0, np.arange(len(VALUES)) % 3)
    columns = ROWS, COLS, np.where(weights, VALUES, 1e12), weights
    without = hamsi.Entries(*(column[weights > 0] for column in columns))
    assert_same_bits(fit(hamsi.Entries(*columns)), fit(without))


@pytest.mark.parametrize(
    "ids",
    [
        [1205640308657491975 + i for i in range(40)],
        [np.uint64(2**64 - 41 + i) for i in range(40)],
        [np.int16(7 * i - 99) for i in range(40)],
        sorted(str(uuid.UUID(int=i * 3**70)) for i in range(40)),
        [uuid.UUID(int=i * 3**70) for i in range(40)],
    ],
    ids=["large", "unsigned", "scalars", "uuid text", "uuid objects"],
)
def test_ids_are_labels_that_come_back_as_given(ids):
    rows = [ids[row] for row in ROWS]
    model = fit((rows, COLS, VALUES))
    assert model.row_ids.tolist() == ids
    assert_array_equal(model.predict(rows, COLS), fit(SAMPLE.triples).predict(ROWS, COLS))


def test_memory_follows_the_number_of_ids_and_not_their_size():
    tracemalloc.start()
    try:
        fit((ROWS * 50_000_000, COLS * 10**15, VALUES))
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 5e6


def test_a_long_frame_with_categories_is_read_by_its_names():
    pandas = pytest.importorskip("pandas")
    users = pandas.Categorical([f"u{row:02}" for row in ROWS])
    frame = pandas.DataFrame({"user": users, "item": COLS, "rating": VALUES})
    model = fit(hamsi.Entries.from_frame(frame, row="user", col="item", value="rating"))
    assert model.row_ids.tolist() == list(users.categories)
    assert_array_equal(
        model.predict(frame.user, frame.item), fit(SAMPLE.triples).predict(ROWS, COLS)
    )
    assert_array_equal(fit(frame).row_factors, model.row_factors)
    with pytest.raises(ValueError, match=r"Entries\.from_frame"):
        fit(frame.set_axis(["wer", "was", "wie"], axis=1))


def test_unknown_ids_and_ids_of_another_type():
    model, rows, cols = fit(SAMPLE.triples), [99, 1, 99], [2, 99, 99]
    baseline = model.offset + np.array([model.col_bias[2], model.row_bias[1], 0])
    assert_allclose(model.predict(rows, cols), baseline)
    assert np.isnan(model.predict(rows, cols, unknown="nan")).all()
    with pytest.raises(ValueError, match="99"):
        model.predict(rows, cols, unknown="raise")
    with pytest.raises(ValueError, match=r"integers.*strings"):
        model.predict("1", 1)


@pytest.mark.parametrize("value_type", ["f4", ">f4", ">f8", "i1", ">i8", "u2"])
@pytest.mark.parametrize("index_type", ["i4", "i8", ">i4", "u1"])
@pytest.mark.parametrize("stride", [1, 2])
def test_any_layout_works_and_the_input_is_left_unchanged(value_type, index_type, stride):
    plain = ROWS[::-1], COLS[::-1], np.rint(VALUES[::-1])
    types = index_type, index_type, value_type
    given = [np.repeat(a, stride).astype(t)[::stride] for a, t in zip(plain, types, strict=True)]
    for array in given:
        array.flags.writeable = False
    assert_same_bits(fit(tuple(given), epochs=2), fit(plain, epochs=2))
    assert_array_equal(given, plain)


def test_a_large_shape_with_few_entries():
    rng = np.random.default_rng(0)
    cells, values = tuple(rng.integers(100_000, size=(2, 1000))), rng.normal(size=1000)
    model = hamsi.factorize(scipy.sparse.coo_array((values, cells), (100_000, 100_000)), 5)
    assert model.row_factors.shape == model.col_factors.shape == (100_000, 5)
    assert rmse(model, *cells, values) <= 1.001 * values.std()


def test_what_cannot_fit_in_memory_is_refused_with_the_estimate():
    data = scipy.sparse.coo_array(([1.0], ([0], [0])), (2**31 - 1, 2**31 - 1))
    with pytest.raises(ValueError, match=r"about [\d.]+ [GT]B of memory"):
        hamsi.factorize(data, 4000)


@pytest.mark.parametrize("n_subsets", [2, 16])
def test_the_default_solver_recovers_from_steps_that_are_too_long(n_subsets):
    solver = hamsi.Hamsi(n_subsets=n_subsets, eta=1e-9, gamma=0)
    model = hamsi.factorize(SAMPLE.triples, 2, solver=solver)
    assert rmse(model, *SAMPLE.triples) < 0.35


def test_running_out_of_epochs_gives_one_warning():
    with pytest.warns(hamsi.ConvergenceWarning, match="max_epochs") as caught:
        model = hamsi.factorize(SAMPLE.triples, 2, max_epochs=2)
    assert [warning.filename for warning in caught] == [__file__]
    assert (model.stop_reason, len(model.history)) == ("max_epochs", 2)
    assert hamsi.factorize(SAMPLE.triples, 2).stop_reason == "tol"

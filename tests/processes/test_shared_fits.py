"""A fit by several processes against the same fit by one."""

import warnings

import numpy as np
import pytest
import scipy.sparse
from feature_samples import described, liked
from fit_samples import assert_same_bits, low_rank
from mpi_tools import fit_part, fit_whole, share
from noise_samples import OPTIONS, draw
from numpy.testing import assert_allclose, assert_array_equal
from shared_samples import CLICKS, KINDS, error_of, fit_alone, sample, small
from sweeps import sweep

import hamsi_cy as hamsi

# Without a descent, a short fit takes the same steps on any processes, up to rounding.
EXACT = {"dtype": "float64", "tol": 0, "max_epochs": 6}


def start_for(data, rank=3):
    rng = np.random.default_rng(0)
    return [rng.uniform(0.2, 1, (len(np.unique(ids)), rank)) for ids in data[:2]]


def assert_alike(model, expected, rtol=1e-6):
    """In all that a model answers with, whatever the signs of its components."""
    assert_array_equal(model.row_ids, expected.row_ids)
    assert_array_equal(model.col_ids, expected.col_ids)
    cells = np.ix_(model.row_ids, model.col_ids)
    asked = {"return_std": expected._sides[0].leverages is not None}
    right = expected.predict(*cells, **asked)
    assert_allclose(model.predict(*cells, **asked), right, atol=rtol * np.abs(right).max())
    objectives = ([epoch.objective for epoch in each.history] for each in (model, expected))
    assert_allclose(*objectives, rtol=rtol)


@pytest.mark.parametrize("size", sweep([1, 2, 3, 5], quick=[1, 2]))
@pytest.mark.parametrize("kind", KINDS)
def test_the_error_is_a_plain_fits(pool, kind, size):
    name, options = KINDS[kind]
    train = sample(name)[0]
    if kind in ("rates", "topics"):  # such long fits magnify float32's rounding, as on another CPU
        options = options | {"dtype": "float64"}
    model, plain = pool(size, fit_whole, train, 6, **options)[0], fit_alone(train, 6, **options)
    assert error_of(model, name) == pytest.approx(
        error_of(plain, name), rel=0.01 if plain.settings else 0.002
    )
    if size == 1:
        assert_same_bits(model, plain)


@pytest.mark.parametrize("name", ["ml-100k", "ml-1m"])
def test_the_error_on_real_ratings(pool, real_data, name):
    data = real_data(name)
    train, test = (
        [data[key][part] for key in ("row", "col", "value")]
        for part in (~data["test"], data["test"])
    )
    plain = hamsi.evaluate(hamsi.factorize(tuple(train), 50), tuple(test), n=None)["rmse"]
    for size in (2, 3, 5):
        model = pool(size, fit_whole, train, 50)[0]
        assert hamsi.evaluate(model, tuple(test), n=None)["rmse"] == pytest.approx(plain, rel=0.002)


@pytest.mark.parametrize("shape", sweep([(40, 30), (7, 60), (60, 3)], quick=[(40, 30)]), ids=str)
@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "subsets"])
def test_without_a_descent_every_step_is_a_plain_fits(pool, kind, shape):
    name, options = KINDS[kind]
    rows, cols, values = small(shape)
    values = {"ratings": values.clip(0), "likes": 1.0 * (values > 3)}.get(name, values.clip(1) // 1)
    data, options = (rows, cols, values), options | EXACT
    if options.get("missing") != "zero" and name not in ("clicks", "plays"):
        options["init"] = start_for(data, 2)
    model, plain = pool(5, fit_whole, data, 2, **options)[0], fit_alone(data, 2, **options)
    assert_alike(model, plain)
    new = (rows[:40] + 1000, cols[:40], values[:40])
    assert_alike(model.fold_in(new), plain.fold_in(new))
    new = (rows[::3], cols[::3] + 1000, values[::3])
    assert_alike(model.fold_in_cols(new), plain.fold_in_cols(new))


def fit_split_by(comm, data, seed, **options):
    function = options.pop("function", hamsi.factorize)
    return function(share(comm, data, seed), 6, comm=comm, **options).gather()


@pytest.mark.parametrize(
    "kind", sweep(["ratings", "huber", "validation", "topics", "counted clicks"], quick=["ratings"])
)
def test_the_bits_depend_on_neither_the_parts_nor_the_threads(pool, kind):
    name, options = KINDS[kind]
    fits = [
        pool(
            3,
            fit_split_by,
            sample(name)[0],
            seed,
            n_threads=threads,
            max_epochs=4,
            tol=0,
            **options,
        )[0]
        for seed, threads in ((0, 1), (0, 1), (1, 2))
    ]
    assert_same_bits(fits[0], fits[1])
    assert_same_bits(fits[0], fits[2])


@pytest.mark.parametrize("solver", [hamsi.ClassicHamsi(), hamsi.MiniBatchGD()], ids=repr)
def test_the_papers_solvers(pool, solver):
    train, options = (
        sample("ratings")[0],
        {"solver": solver, "penalty": 0.05, "max_epochs": 15, "tol": 0},
    )
    model, plain = pool(2, fit_whole, train, **options)[0], fit_alone(train, **options)
    assert model.history[-1].objective == pytest.approx(plain.history[-1].objective, rel=0.02)


def test_the_working_rank_grows_in_all(pool):
    data = low_rank((400, 300), rank=40, density=0.35, noise=0.05).triples
    model, plain = (
        pool(3, fit_whole, data, 60, max_epochs=25, tol=0)[0],
        fit_alone(data, 60, max_epochs=25, tol=0),
    )
    assert model.row_factors.any(axis=0).sum() == plain.row_factors.any(axis=0).sum() > 30
    assert model.history[-1].train_rmse == pytest.approx(plain.history[-1].train_rmse, rel=0.2)


def fit_own(comm, parts, rank=3, **options):
    return hamsi.factorize(parts[comm.rank], rank, comm=comm, **options).gather()


IDS = {
    "text": lambda ids: np.char.add("id", ids.astype(str)),
    "scattered": lambda ids: ids * -(2**40) + 5,
    "huge": lambda ids: np.array([int(each) ** 15 for each in ids], object),
    "unsigned": lambda ids: ids.astype(np.uint64) * np.uint64(2**58),
    "one long": lambda ids: np.array(
        ["x" * (900 if each == 3 else 1) + str(each) for each in ids], object
    ),
}


@pytest.mark.parametrize("kind", IDS)
def test_any_ids(pool, kind):
    rows, cols, values = small()
    data = IDS[kind](rows), IDS[kind](cols), values
    # Lists give each part the narrowest type that holds its own ids.
    parts = [
        tuple(column[first:last].tolist() for column in data)
        for first, last in ((0, 20), (20, 300), (300, None))
    ]
    options = {"init": start_for(data), **EXACT}
    assert_alike(pool(3, fit_own, parts, **options)[0], fit_alone(data, **options))


def test_the_parts_may_differ_in_form_precision_and_weights(pool):
    rows, cols, values = small()
    values, shape = values.astype(np.float32), (43, 32)
    a, b, c, d = np.array_split(np.random.default_rng(0).permutation(len(rows)), 4)
    weights, dense = np.ones(len(rows)), np.full(shape, np.nan)
    weights[a], dense[rows[c], cols[c]] = np.linspace(0.1, 3, len(a)), values[c]
    parts = [
        hamsi.Entries(rows[a], cols[a], values[a], weights[a]),
        scipy.sparse.csr_array((values[b], (rows[b], cols[b])), shape),
        dense,
        (rows[d].astype(np.int16), cols[d].astype(np.uint8), values[d]),
        hamsi.Entries([], [], row_ids=[50]),
    ]
    whole = hamsi.Entries(rows, cols, values, weights, row_ids=[*range(43), 50], col_ids=range(32))
    options = {"init": start_for((whole.row_ids, whole.col_ids)), "loss": "huber", **EXACT}
    assert_alike(pool(5, fit_own, parts, **options)[0], fit_alone(whole, **options))


@pytest.mark.parametrize(
    "options", [{}, {"nonnegative": True}, {"nonnegative": True, "loss": "poisson"}]
)
def test_a_matrix_that_is_mostly_empty_rows_and_columns(pool, options):
    rows, cols, values = small()
    matrix = scipy.sparse.csr_array((values.clip(0), (5 * rows, 4 * cols)), (210, 130))
    options = {"missing": "zero", **options, **EXACT}
    assert_alike(pool(3, fit_own, [None, matrix, None], **options)[0], fit_alone(matrix, **options))


def warned(comm, function, *args, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return function(comm, *args, **options), [str(each.message) for each in caught]


def test_repeats_in_different_parts_are_found(pool):
    data = tuple(np.append(column, column[:50]) for column in small())
    options = {"init": start_for(data), **EXACT}
    with pytest.warns(UserWarning, match="50 of the entries repeat") as caught:
        plain = fit_alone(data, **options)
    results = pool(3, warned, fit_whole, data, **options)
    assert all(texts == [str(caught[0].message)] for _, texts in results)
    assert_alike(results[0][0], plain)


TABLE = np.random.default_rng(0).normal(size=(12, 7))


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ([small(), small()], "passed the same entries"),
        ([TABLE, TABLE], "passed the same entries"),
        ([TABLE[:6], TABLE[6:]], "as slices of one matrix would"),
        ([TABLE[:5], TABLE[5:]], "shape"),
    ],
)
def test_parts_that_would_lie_on_top_of_each_other_are_refused(pool, parts, words):
    assert words in pool.refuses(2, fit_own, parts)


def whole_of(comm, parts):
    return hamsi.factorize(parts[comm.rank], 2, comm=comm, max_epochs=3, tol=0).gather()


def test_labelled_slices_are_parts_and_the_columns_keep_their_order(pool):
    frame = pytest.importorskip("pandas").DataFrame(TABLE, [*"abcdefghijkl"], [*"ZYXWVUT"])
    model = pool(2, whole_of, [frame[:5], frame[5:]])[0]
    assert (model.row_ids.tolist(), model.col_ids.tolist()) == ([*frame.index], [*frame.columns])


def test_huge_values_get_the_same_limits(pool):
    rows, cols, values = sample("ratings")[0]
    data = rows, cols, np.where(np.arange(len(rows)) % 997 == 0, 999, values)
    with pytest.warns(UserWarning, match="far beyond the rest") as caught:
        plain = fit_alone(data)
    model, texts = pool(3, warned, fit_whole, data)[0]
    assert texts == [str(caught[0].message)]
    assert error_of(model, "ratings") == pytest.approx(error_of(plain, "ratings"), rel=0.002)


@pytest.mark.parametrize("options", [{}, {"bias": False}, KINDS["rates"][1], CLICKS], ids=str)
@pytest.mark.parametrize("sparse", [False, True])
def test_features_and_ids_that_have_nothing_else(pool, options, sparse):
    made = described((120, 80), density=0.3)
    made.seen[::7] = False
    data = (*np.nonzero(made.seen), made.values[made.seen].clip(0.1))
    tables = [scipy.sparse.csr_array(each) if sparse else each for each in made.features]
    options = options | EXACT | {"init": start_for(data)}
    for name, table in zip(("row_features", "col_features"), tables, strict=True):
        options[name] = np.arange(table.shape[0]), table
    model = pool(3, fit_whole, data, **options)[0]
    assert len(model.row_ids) == 120
    assert_alike(model, fit_alone(data, **options))


@pytest.mark.parametrize("options", [CLICKS, {"missing": "zero"}, {"penalty": 0.02}], ids=str)
def test_features_are_the_same_prior_for_ids_with_entries(pool, options):
    clicks, tables = liked((120, 80))
    rows, cols = np.nonzero(clicks | np.eye(120, 80, dtype=bool))
    values = (tables[0][rows, :2] * tables[1][cols, :2]).sum(axis=1) if "penalty" in options else 1
    data, options = (rows, cols, values * np.ones(len(rows))), options | EXACT
    if "missing" not in options:
        options["init"] = start_for(data)
    for name, table in zip(("row_features", "col_features"), tables, strict=True):
        options[name] = np.arange(len(table)), table
    assert_alike(pool(3, fit_whole, data, **options)[0], fit_alone(data, **options))


def refit(comm, first, second, **options):
    part = fit_part(comm, first, **options)
    return part.gather(), fit_whole(comm, second, init=part, **options)


@pytest.mark.parametrize("options", [{}, {"missing": "zero"}, CLICKS], ids=str)
def test_a_warm_start_from_parts_whose_rows_move(pool, options):
    rows, cols, values = data = small()
    data, options = (rows, cols, values.clip(0.1)), options | EXACT
    # New rows would get a trace of an SVD, whose signs are a matter of rounding.
    kept = (rows >= 25) | (("missing" in options) & (cols == rows % 30))
    first = tuple(column[kept] for column in data)
    earlier, model = pool(3, refit, first, data, **options)[0]
    assert_alike(model, fit_alone(data, init=earlier, **options), 1e-5)
    assert_alike(pool(2, fit_whole, data, init=earlier, **options)[0], model, 1e-5)


def validate(comm, train, held, **options):
    return fit_whole(comm, train, validation=held if comm.rank == 1 else None, **options)


@pytest.mark.parametrize("options", [{}, CLICKS], ids=str)
def test_validation_entries_may_all_be_in_one_process(pool, options):
    data = small()
    chosen = (np.arange(len(data[0])) % 4 == 0) & (data[0] < 12)
    train, held = (tuple(abs(column[part]) for column in data) for part in (~chosen, chosen))
    options = options | EXACT | {"init": start_for(train)}
    model, plain = (
        pool(3, validate, train, held, **options)[0],
        fit_alone(train, validation=held, **options),
    )
    assert_allclose(*([e.validation_score for e in each.history] for each in (model, plain)))
    assert_alike(model, plain)


def test_one_row_may_have_most_of_the_entries(pool):
    rows, cols = np.append(np.full(300, 2), np.arange(5)), np.append(np.arange(1, 301), [0] * 5)
    parts = pool(5, fit_part, (rows, cols, cols % 7 + rows), 1, **EXACT)
    assert [part.row_ids.tolist() for part in parts] == [[row] for row in range(5)]


def fit_without_a_seed(comm, data):
    return fit_part(comm, data, random_state=None, validation=0.2, **EXACT).col_factors


def test_the_processes_need_no_seed_to_agree(pool):
    assert_array_equal(*pool(2, fit_without_a_seed, small()))


@pytest.mark.parametrize("kind", ["squared", "huber", "poisson", "rates"])
def test_uneven_noise_and_spare_rank(pool, kind):
    noisy = draw(kind, size=0.5)
    cells = np.nonzero(~np.isnan(noisy.data))
    model = pool(3, fit_whole, (*cells, noisy.data[cells]), 8, **OPTIONS[kind])[0]
    assert noisy.error(model) == pytest.approx(noisy.error(noisy.fit(8)), rel=0.002)
    assert_allclose(noisy.coverage(model), noisy.coverage(noisy.fit(8)), atol=0.005)

"""Labels are ids, and arrays go by position."""

import numpy as np
import pytest
from model_samples import random_model, row_objective
from numpy.testing import assert_array_equal
from scipy import sparse

import hamsi_cy as hamsi
from hamsi_cy import Entries

pd = pytest.importorskip("pandas")

RNG = np.random.default_rng(0)
TABLE = np.where(RNG.random((12, 20)) < 0.4, RNG.integers(1, 6, (12, 20)), np.nan)
IDS = {
    "from 1": (np.arange(1, 13), np.arange(1, 21)),
    "gaps": (np.arange(12) * 7, np.arange(20) * 3 + 100),
    "text": (np.array(list("abcdefghijkl")), np.array(list("ABCDEFGHIJKLMNOPQRST"))),
    "text and positions": (np.array(list("abcdefghijkl")), np.arange(20)),
}
QUICK = {"max_epochs": 3, "tol": 0, "n_threads": 1}


def labelled(kind="from 1", **changes):
    rows, cols = IDS[kind]
    frame = pd.DataFrame(TABLE, rows, cols).rename_axis(index="user", columns="film")
    return random_model(12, 20, row_ids=rows, col_ids=cols, **changes), frame


def listed(frame):
    i, j = np.nonzero(frame.notna().to_numpy())
    return Entries(frame.index[i], frame.columns[j], frame.to_numpy()[i, j])


def with_key(library, frame):
    columns = frame.reset_index().rename(columns=str).to_dict("list")
    module = pytest.importorskip(library)
    return module.table(columns) if library == "pyarrow" else module.DataFrame(columns)


def folded(model):
    sides = (model.row_ids, model.row_factors), (model.col_ids, model.col_factors)
    return [dict(zip(ids.tolist(), factors.tolist(), strict=True)) for ids, factors in sides]


def validated(model, cells):
    rows, cols = np.nonzero(np.isnan(TABLE))
    train = model.row_ids[rows], model.col_ids[cols], rows % 3 + cols % 2
    fit = hamsi.factorize(train, 2, validation=cells, **QUICK)
    return pytest.approx([epoch.validation_rmse for epoch in fit.history])


def judged_beside(model, cells):
    rows, cols = np.nonzero(np.isnan(TABLE))
    test = model.row_ids[rows], model.col_ids[cols], rows % 3
    return pytest.approx(hamsi.evaluate(model, test, exclude=cells, n=3))


USES = {
    "exclude": lambda m, cells: m.recommend(m.row_ids[:10], 5, exclude=cells)[0].tolist(),
    "fold_in": lambda m, cells: folded(m.fold_in(cells)),
    "keep": lambda m, cells: folded(m.fold_in(cells, keep=True)),
    "fold_in_cols": lambda m, cells: folded(m.fold_in_cols(cells)),
    "test": lambda m, cells: pytest.approx(hamsi.evaluate(m, cells, exclude=())),
    "train": judged_beside,
    "validation": validated,
}


def use(name, model, cells):
    model._col_objective = model._objective
    return USES[name](model, cells)


def same(found, expected):
    return getattr(found, "expected", found) == expected


FORMS = {
    "pandas": lambda frame: frame,
    "shuffled": lambda frame: frame.iloc[::-1, ::-1],
    "digits": lambda frame: frame.rename(columns=str, index=str),
    "sparse": lambda frame: frame.astype(pd.SparseDtype(float, np.nan)),
    "reset": lambda frame: frame.reset_index(),
    "polars": lambda frame: with_key("polars", frame),
    "pyarrow": lambda frame: with_key("pyarrow", frame),
}


@pytest.mark.parametrize("name", USES)
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", IDS)
def test_a_frame_is_read_by_label(kind, form, name):
    model, frame = labelled(kind)
    if form == "digits" and name == "fold_in":  # new rows keep the labels that they come with
        frame = frame.rename(index=str)
    assert same(use(name, model, FORMS[form](frame)), use(name, model, listed(frame)))


@pytest.mark.parametrize("name", USES)
def test_a_part_of_a_frame_is_read_by_label(name):
    model, frame = labelled()
    part = frame.iloc[2:9, 5:]
    assert same(use(name, model, part), use(name, model, listed(part)))


def test_a_new_row_is_folded_in_and_served_from_a_frame():
    model, _ = labelled()
    guest = pd.DataFrame({3: [5.0], 8: [1.0]}, ["guest"])
    films = model.fold_in(guest).recommend("guest", 20, exclude=guest)[0]
    assert set(films) == set(range(1, 21)) - {3, 8}
    assert len(model.recommend(99, 20, exclude=guest.set_axis([99]))[0]) == 18


def test_integer_labels_match_ids_in_text():
    model = random_model(2, 3, row_ids=np.array([4, 5]), col_ids=np.array(["1", "2", "x"]))
    assert set(model.recommend(4, exclude=pd.DataFrame({2: [1.0]}, [4]))[0]) == {"1", "x"}


@pytest.mark.parametrize("by_label", [False, True])
def test_false_and_zero_are_unseen(by_label):
    model, frame = labelled()
    zeros = labelled(objective=row_objective(3, missing="zero"))[0]
    if not by_label:
        model, zeros = (random_model(12, 20, objective=m._objective) for m in (model, zeros))
        frame = pd.DataFrame(TABLE)
    for name in "exclude", "train":
        assert same(use(name, model, frame.notna()), use(name, model, frame * 0 + 1))
        assert same(use(name, zeros, frame.fillna(0)), use(name, zeros, frame))


@pytest.mark.parametrize("name", ["exclude", "fold_in", "test", "train"])
@pytest.mark.parametrize("kind", ["from 1", "gaps", "text"])
def test_a_model_of_an_array_refuses_labels_that_are_not_its_ids(kind, name):
    with pytest.raises(ValueError, match="pass it as an array to go by position"):
        use(name, random_model(12, 20), labelled(kind)[1])


@pytest.mark.parametrize("name", USES)
def test_shuffled_positions_are_labels_too(name):
    model, frame = random_model(12, 20), pd.DataFrame(TABLE).iloc[::-1, ::-1]
    assert same(use(name, model, frame), use(name, model, listed(frame)))


MATRICES = {
    "dense": np.asarray,
    "lists": np.ndarray.tolist,
    "csr": lambda table: sparse.csr_array(np.nan_to_num(table)),
    "coo": lambda table: sparse.coo_matrix(np.nan_to_num(table)),
}


def padded(rows, cols):
    return np.pad(TABLE, (rows, cols), constant_values=np.nan)


@pytest.mark.parametrize("name", ["exclude", "test", "train", "validation"])
@pytest.mark.parametrize("form", MATRICES)
def test_an_array_has_a_line_for_each_id_or_is_indexed_by_the_ids(form, name):
    for kind, table in ("from 1", padded((1, 0), (1, 0))), ("from 1", TABLE), ("text", TABLE):
        model, frame = labelled(kind)
        assert same(use(name, model, MATRICES[form](table)), use(name, model, listed(frame)))


@pytest.mark.parametrize("name", ["exclude", "fold_in", "test", "train", "validation"])
@pytest.mark.parametrize("form", MATRICES)
@pytest.mark.parametrize("table", [TABLE[:, :-1], padded((0, 0), (0, 1))], ids=["narrow", "wide"])
def test_the_wrong_width_is_refused(table, form, name):
    with pytest.raises(ValueError, match="column positions have no labels"):
        use(name, random_model(12, 20), MATRICES[form](table))


@pytest.mark.parametrize("rows", [TABLE[:1], TABLE[5:]])
def test_a_few_rows_do_not_replace_the_models_first(rows):
    with pytest.raises(ValueError, match="row positions have no labels"):
        random_model(12, 20).fold_in(rows, keep=True)


def test_ids_that_have_only_features_need_no_room():
    features = np.arange(23), RNG.normal(size=(23, 2))
    model = hamsi.factorize(TABLE, 2, col_features=features, **QUICK)
    assert len(model.recommend(0, 30, exclude=TABLE)[0]) == np.isnan(TABLE[0]).sum() + 3


def test_frames_that_are_not_the_models():
    model, frame = labelled()
    with pytest.raises(ValueError, match="exclude: it seems to be transposed"):
        model.recommend(1, exclude=frame.T)
    for wrong in frame.add_prefix("film "), frame.rename(columns=lambda label: label + 100):
        with pytest.raises(ValueError, match=r"exclude: its column labels.*not the model's ids"):
            model.recommend(1, exclude=wrong)
    totals = frame.reindex(index=[*frame.index, "All"], columns=[*frame.columns, "All"])
    with pytest.raises(ValueError, match="to hold totals"):
        model.recommend(1, exclude=totals)


def test_a_frame_of_an_array_could_go_by_label_or_by_position():
    with pytest.raises(ValueError, match="pass it as an array to go by position"):
        labelled()[0].recommend(1, exclude=pd.DataFrame(TABLE))


def test_cells_the_wrong_way_round_are_refused():
    model, frame = labelled()
    cells = listed(frame)
    for wrong in (cells.cols, cells.rows), TABLE.T, sparse.csr_array(np.nan_to_num(TABLE.T)):
        with pytest.raises(ValueError, match="transpose"):
            model.recommend(1, exclude=wrong)


def test_a_square_transpose_is_told_by_which_ids_are_busy():
    rng = np.random.default_rng(1)
    rates = np.outer(rng.uniform(0.1, 1, 80), rng.uniform(0.1, 1, 80))
    clicks = sparse.csr_array(rng.random((80, 80)) < rates, dtype=float)
    model = hamsi.factorize_implicit(clicks, 2, **QUICK)
    assert not clicks[[0]].toarray()[0, model.recommend(0, exclude=clicks)[0]].any()
    with pytest.raises(ValueError, match="seems to be transposed"):
        model.recommend(0, exclude=clicks.T)


FITS = {
    "ratings": lambda data: hamsi.factorize(data, 2, **QUICK),
    "nmf": lambda data: hamsi.factorize(
        data.fillna(0), 2, missing="zero", nonnegative=True, **QUICK
    ),
    "clicks": lambda data: hamsi.factorize_implicit(data, 2, **QUICK),
}


@pytest.mark.parametrize("kind", IDS)
@pytest.mark.parametrize("fit", FITS)
def test_a_table_keeps_its_order_in_the_model(fit, kind, tmp_path):
    frame = labelled(kind)[1]
    rows, cols = RNG.permutation(12), RNG.permutation(20)
    plain, model = FITS[fit](frame), FITS[fit](frame.iloc[rows, cols])
    model.save(tmp_path / "model.npz")
    for each in model, hamsi.load(tmp_path / "model.npz"):
        assert_array_equal(each.row_ids, frame.index[rows])
        assert_array_equal(each.col_ids, frame.columns[cols])
        assert_array_equal(each.row_factors, plain.row_factors[rows])
        assert_array_equal(each.col_factors, plain.col_factors[cols])
        user = frame.index[5]
        found, expected = (m.recommend(user, 4, exclude=frame) for m in (each, plain))
        assert_array_equal(found[1], expected[1])
        assert_array_equal(each.predict(user, found[0]), plain.predict(user, found[0]))
        assert frame.loc[user, found[0]].isna().all()


def test_a_pivot_table_recommends_for_the_user_who_is_named():
    frame = labelled()[1]
    model, plain = (hamsi.factorize(data, 2, **QUICK) for data in (frame, TABLE))
    found, expected = model.recommend(6, 4, exclude=frame), plain.recommend(5, 4, exclude=TABLE)
    assert_array_equal(found[0], expected[0] + 1)
    assert_array_equal(found[1], expected[1])


@pytest.mark.parametrize("library", ["polars", "pyarrow"])
def test_other_libraries_give_the_model_of_pandas(library):
    frame = labelled("text")[1].iloc[::-1, ::-1]
    model, expected = (FITS["ratings"](data) for data in (with_key(library, frame), frame))
    assert folded(model) == folded(expected)


def test_split_keeps_the_labels():
    frame = labelled("text")[1].iloc[::-1]
    train, test = hamsi.split(frame)
    assert train.fillna(test).equals(frame)
    model = hamsi.factorize(train, 2, validation=test.iloc[:, ::-1], **QUICK)
    scores = hamsi.evaluate(model, test.sort_index(), exclude=train.iloc[:, ::-1])
    assert scores == pytest.approx(hamsi.evaluate(model, test, exclude=train))


def test_digits_are_read_as_the_models_text_ids():
    model = random_model(2, 3, col_ids=np.array(["22423", "71053", "85123A"]))
    found, expected = (model.fold_in(([9], [sku], [4.0])) for sku in (22423, "22423"))
    assert folded(found) == folded(expected)

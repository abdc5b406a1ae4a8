"""Data that could be taken in two ways gives the right result, or is refused."""

import os
import stat
from types import SimpleNamespace

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from file_samples import CELLS, COUNTS, GENES, h5ad_tree, hdf5, put, tenx_files
from numpy.testing import assert_array_equal
from reading_tools import triples
from scipy import sparse

import hamsi_cy as hamsi
from hamsi_cy import Entries, read_entries

RNG = np.random.default_rng(0)
USERS, ITEMS = np.divmod(RNG.choice(60 * 40, 900, replace=False), 40)
STARS = RNG.integers(1, 6, 900)
TIMES = RNG.integers(9 * 10**8, 17 * 10**8, 900)
QUICK = {"max_epochs": 3, "tol": 0, "n_threads": 1}
LISTED = {
    "triples": (USERS, ITEMS, STARS),
    "repeats": (USERS % 30, ITEMS % 12, STARS),
    "float ids": (USERS + 0.0, ITEMS + 0.0, STARS / 2),
    "single ratings": (RNG.integers(0, 10**5, 900), ITEMS, STARS),
    "pairs": (USERS, ITEMS),
    "quadruples": (USERS, ITEMS, STARS, TIMES),
}


@pytest.mark.parametrize("fit", [hamsi.factorize, hamsi.factorize_implicit])
@pytest.mark.parametrize("form", [np.asarray, np.ndarray.tolist, pd.DataFrame])
@pytest.mark.parametrize("name", LISTED)
def test_a_list_of_entries_is_not_fitted_as_a_matrix(name, form, fit):
    with pytest.raises(ValueError, match="Entries"):
        fit(form(np.column_stack(LISTED[name])), 2)


def test_a_thin_matrix_of_measurements_is_fitted():
    assert len(hamsi.factorize(RNG.normal(size=(50, 3)), 1, **QUICK).row_ids) == 50


def by_file(frame, path, **options):
    frame.to_csv(path, **options)
    return read_entries(path)


@pytest.mark.parametrize(
    ("name", "column"),
    [
        ("event_type", STARS),
        ("year", 2015 + STARS),
        ("revenue", RNG.integers(4 * 10**8, 9 * 10**8, 900)),
    ],
)
def test_a_third_column_that_may_be_no_value(tmp_path, name, column):
    frame = pd.DataFrame({"user": USERS, "item": ITEMS, name: column})
    for read in Entries.from_frame, lambda frame: by_file(frame, tmp_path / "a", index=False):
        with pytest.raises(ValueError, match=f"value='{name}'.*pairs=True"):
            read(frame)
    assert_array_equal(read_entries(tmp_path / "a", value=name).values, column)


@pytest.mark.parametrize(
    "columns",
    [
        (USERS, [f"{13 + day}-08-2021" for day in STARS], [f"fruit {n}" for n in ITEMS]),
        (USERS, TIMES, ITEMS),
        (np.arange(900), USERS, ITEMS),
        (np.sort(TIMES % 400) + 17 * 10**8, USERS, ITEMS),
    ],
    ids=["dates", "times", "serial numbers", "a busy log"],
)
def test_dates_and_serial_numbers_are_no_ids(tmp_path, columns):
    with pytest.raises(ValueError, match="choose with row= and col="):
        by_file(
            pd.DataFrame([*zip(*columns, strict=True)]), tmp_path / "a", index=False, header=False
        )


@pytest.mark.parametrize("line", ["Total,Total,900", "Total,,900", "user,item,rating", "900 rows"])
@pytest.mark.parametrize("prefix", ["", "u"])
def test_a_line_that_is_no_entry_is_refused(tmp_path, line, prefix):
    lines = [f"{prefix}{u},{prefix}{i},{s}" for u, i, s in zip(USERS, ITEMS, STARS, strict=True)]
    (tmp_path / "a").write_text("\n".join(["user,item,rating", *lines, line]))
    with pytest.raises(ValueError, match=r"line 902|totals"):
        read_entries(tmp_path / "a")


def test_an_entry_may_look_like_a_remark(tmp_path):
    (tmp_path / "a").write_text("song,user,plays\n# 1 Crush,u1,3\nHelp,u2,5\n# the end\n")
    assert triples(read_entries(tmp_path / "a")) == [("u1", "# 1 Crush", 3), ("u2", "Help", 5)]


LONG = pd.DataFrame({"store": USERS % 9 + 1, "sku": ITEMS + 100, "sold": STARS})
TABLES = {
    "grouped": LONG.groupby(["store", "sku"]).sum(),
    "wide": LONG.pivot_table("sold", "store", "sku", "sum", 0).rename(columns="s{}".format),
    "range": pd.DataFrame(RNG.normal(size=(3, 4)).round(2), range(1, 4), list("abcd")),
}


@pytest.mark.parametrize("name", TABLES)
def test_a_table_is_the_same_in_every_format(tmp_path, name):
    frame = TABLES[name]
    frame.to_parquet(tmp_path / "a")
    cells = (frame.sold if name == "grouped" else frame.stack()).items()
    expected = [(*ids, value) for ids, value in cells]
    take = Entries.from_frame if name == "grouped" else Entries.from_wide
    assert triples(take(frame)) == triples(take(pa.table(frame))) == expected
    assert triples(read_entries(tmp_path / "a")) == expected
    model = hamsi.factorize(frame, 1, **QUICK)
    assert model.row_ids.tolist() == sorted({row for row, _, _ in expected})


def test_times_are_the_same_from_every_format_and_library(tmp_path):
    moments = pd.to_datetime(TIMES, unit="s", utc=True).tz_convert("Asia/Tokyo")
    frame = pd.DataFrame({"user": USERS, "item": ITEMS, "rating": STARS, "at": moments})
    frame.to_csv(tmp_path / "csv", index=False)
    frame.to_parquet(tmp_path / "parquet")
    frame.to_json(tmp_path / "json", orient="records", lines=True, date_format="iso")
    found = [read_entries(path, time="at") for path in tmp_path.iterdir()]
    found += [
        Entries.from_frame(f, time="at") for f in (frame, pa.table(frame), pl.from_pandas(frame))
    ]
    for entries in found:
        assert triples(entries) == [*zip(USERS, ITEMS, STARS, strict=True)]
        assert_array_equal(entries.times, TIMES.astype("M8[s]"))


def test_labels_in_two_columns_are_joined(tmp_path):
    (tmp_path / "a").write_text("city,term,a,b,c\nRome,I,1,2,.5\nRome,II,4,5,.6\nOslo,I,7,8,.9\n")
    expected = ["Rome_I", "Rome_II", "Oslo_I"]
    assert read_entries(tmp_path / "a", layout="wide").row_ids.tolist() == expected
    assert Entries.from_wide(pd.read_csv(tmp_path / "a")).row_ids.tolist() == expected


SALES = pd.DataFrame({"store": USERS % 4 + 1, "week": USERS // 4, "sku": ITEMS % 8, "units": STARS})


@pytest.mark.parametrize("stores", [int, "s{}".format])
def test_numbers_in_two_columns_of_labels_are_no_values(tmp_path, stores):
    sales = SALES.assign(store=SALES.store.map(stores), sku=SALES.sku.map("sku {}".format))
    pivot = sales.pivot_table("units", ["store", "week"], "sku")
    flat = pivot.reset_index().rename_axis(columns=None)
    with np.errstate(invalid="ignore"):  # NumPy 1.24 warns as pandas turns NaN into text
        forms = by_file(pivot, tmp_path / "a"), flat, pl.from_pandas(flat)
    expected = hamsi.factorize(pivot, 1, **QUICK)
    for model in (hamsi.factorize(form, 1, **QUICK) for form in forms):
        assert_array_equal(model.row_ids, expected.row_ids)
        assert_array_equal(model.col_ids, expected.col_ids)


@pytest.mark.parametrize("names", [("store_id", "product_id"), ("store", "sku"), ("wo", "was")])
@pytest.mark.parametrize("n_measures", [2, 3, 5])
@pytest.mark.parametrize("form", [lambda f: f, lambda f: f.set_index([*f.columns[:2]])])
def test_a_long_frame_with_several_measures_is_no_matrix(names, n_measures, form):
    measures = dict(
        zip(
            ["units", "price", "disc", "tax", "cost"][:n_measures],
            STARS * np.c_[[1, 99.5, 0.01, 2, 7]],
            strict=False,
        )
    )
    frame = pd.DataFrame(dict(zip(names, (USERS, ITEMS), strict=True)) | measures)
    with pytest.raises(ValueError, match="from_frame"):
        hamsi.factorize(form(frame), 1)


@pytest.mark.parametrize(
    "data",
    [
        [[196, 242, 3], [186, 302, 3], [22, 377, 1]],
        np.array(LISTED["triples"]),
        np.c_[LISTED["quadruples"]],
    ],
)
def test_the_advice_on_a_list_gives_its_entries(data):
    with pytest.raises(ValueError, match="list of entries") as error:
        hamsi.factorize(data, 1)
    entries = eval(str(error.value).split("pass ")[1].split(", and")[0])
    assert entries.weights is None and entries.values.max() <= 5


def test_the_advice_on_a_frame_can_be_followed():
    frame = pd.DataFrame({"user": USERS, "item": ITEMS, "event_type": STARS})
    with pytest.raises(ValueError, match=r"pairs=True.*in Entries.from_frame"):
        hamsi.factorize_implicit(frame, 1)
    assert triples(Entries.from_frame(frame, pairs=True)) == triples(Entries(USERS, ITEMS))


@pytest.mark.parametrize(
    "first", [np.arange(900), np.repeat(["2021-08", "2021-09"], 450), ["Aug 2021"] * 900]
)
def test_pairs_are_not_the_first_two_columns_whatever_those_are(tmp_path, first):
    pd.DataFrame({0: first, 1: USERS, 2: ITEMS}).to_csv(tmp_path / "a", index=False, header=False)
    with pytest.raises(ValueError, match="choose with row= and col="):
        read_entries(tmp_path / "a", pairs=True)


def test_one_rows_cells_the_wrong_way_round():
    model, own = hamsi.factorize((USERS, ITEMS, STARS), 2, **QUICK), USERS == 3
    with pytest.raises(ValueError, match="give the rows first"):
        model.recommend(3, exclude=(ITEMS[own], USERS[own]))


def test_totals_are_told_by_their_sums_and_other_words_are_ids(tmp_path):
    frame = pd.DataFrame(RNG.random((5, 3)), columns=["Cost", "Total Recall", "Margin"])
    assert len(Entries.from_wide(frame)) == 15
    with pytest.raises(ValueError, match="'Row Total' seems to hold totals"):
        Entries.from_wide(frame.assign(**{"Row Total": frame.sum(axis=1)}))
    subtotals = "ann,a,3\nann,b,4\nann Total,ann Total,7\nbo,a,2\nbo Total,bo Total,2\n"
    (tmp_path / "a").write_text("user,item,rating\n" + subtotals)
    with pytest.raises(ValueError, match="seems to hold totals"):
        read_entries(tmp_path / "a")
    lines = [f"{u},{i},1\n" for u, i in zip(USERS, ITEMS, strict=True)]
    (tmp_path / "a").write_text("".join([*lines, "guest,POST,2\n", "7,Average,3\n"]))
    assert len(read_entries(tmp_path / "a", row=0, col=1)) == 902


def test_dates_as_labels_are_the_same_from_every_format(tmp_path):
    days = pd.date_range("2024-01-04", periods=6, freq="12h")
    frame = pd.DataFrame(RNG.random((6, 6)), days, days.shift(6))
    frame.to_parquet(tmp_path / "parquet")
    expected = triples(Entries.from_wide(frame))
    assert (
        triples(read_entries(tmp_path / "parquet"))
        == triples(by_file(frame, tmp_path / "csv"))
        == expected
    )


def counts_from(form, path):
    if form == "AnnData":
        return SimpleNamespace(X=sparse.csr_array(COUNTS), obs_names=CELLS, var_names=GENES)
    if form == "h5ad":
        pytest.importorskip("h5py")
    return read_entries(put(path, tenx_files() if form == "10x" else hdf5(h5ad_tree())))


@pytest.mark.parametrize("form", ["10x", "h5ad", "AnnData"])
def test_counts_of_cells_keep_their_order_and_their_zeros(tmp_path, form):
    model = hamsi.factorize(counts_from(form, tmp_path / "a"), 4, penalty=0, dtype="float64")
    assert (model.row_ids.tolist(), model.col_ids.tolist()) == (CELLS, GENES)
    np.testing.assert_allclose(model.predict(np.c_[CELLS], GENES), COUNTS, atol=0.05)


def test_a_word_that_a_document_does_not_list_is_absent(tmp_path):
    (tmp_path / "docword.a.txt").write_text("2\n3\n2\n1 1 4\n2 3 1\n")
    model = hamsi.factorize(read_entries(tmp_path / "docword.a.txt"), 2, penalty=0)
    np.testing.assert_allclose(model.predict([[1], [2]], [1, 3]), [[4, 0], [0, 1]], atol=0.05)


def test_counts_without_zeros_must_say_what_is_absent():
    with pytest.raises(ValueError, match=r'missing="zero".*missing="ignore"'):
        hamsi.factorize(sparse.csr_array(COUNTS), 1, loss="poisson", nonnegative=True)


def test_nan_is_no_zero():
    with pytest.raises(ValueError, match="neither fit nor leave out"):
        hamsi.factorize(np.where(COUNTS, COUNTS, np.nan), 1, missing="zero")


def test_equal_values_give_no_recommendations(tmp_path):
    with pytest.warns(UserWarning, match="factorize_implicit"):
        hamsi.factorize((USERS, ITEMS, np.ones(900)), 2, **QUICK).save(tmp_path / "a")
    with pytest.raises(ValueError, match="factorize_implicit"):
        hamsi.load(tmp_path / "a").recommend(0)


def test_a_return_takes_away_from_a_purchase():
    def clicks(*more):
        return Entries.concat([Entries(USERS, ITEMS, STARS), Entries(*zip(*more, strict=True))])

    returned = clicks((0, 50, 3), (0, 50, -1), (1, 50, 1), (1, 50, -1), (2, 50, -4))
    model, plain = (hamsi.factorize_implicit(c, 2, **QUICK) for c in (returned, clicks((0, 50, 2))))
    assert_array_equal(model.row_factors, plain.row_factors)
    assert 50 in model.recommend(1, 99, exclude=returned)[0]


def test_a_vector_for_each_item_is_used_as_numbers():
    vectors = RNG.normal(size=(40, 3))
    forms = vectors, pd.DataFrame({"embedding": list(vectors)})
    data = USERS, ITEMS, STARS
    plain, model = (hamsi.factorize(data, 2, col_features=form, **QUICK) for form in forms)
    assert_array_equal(model.col_factors, plain.col_factors)


@pytest.mark.parametrize("prices", [[*np.arange(39) / 4, "unknown"], np.arange(40).astype(str)])
def test_numbers_that_are_text_are_refused_by_name(prices):
    with pytest.raises(ValueError, match="column 'price'"):
        hamsi.factorize((USERS, ITEMS, STARS), 2, col_features=pd.DataFrame({"price": prices}))


@pytest.mark.skipif(os.name != "posix", reason="only POSIX syncs folders")
def test_the_folder_is_synced_after_the_rename(tmp_path, monkeypatch):
    synced, model = [], hamsi.factorize((USERS, ITEMS, STARS), 2, **QUICK)

    def note(descriptor):
        synced.append((stat.S_ISDIR(os.fstat(descriptor).st_mode), (tmp_path / "a").exists()))

    monkeypatch.setattr(os, "fsync", note)
    model.save(tmp_path / "a")
    assert synced == [(False, False), (True, True)]

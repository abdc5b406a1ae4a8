"""``evaluate`` on lists that were made elsewhere."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from model_samples import random_model

import hamsi_cy as hamsi

TRAIN = ["ann", "bo", "bo", "cy"], ["a", "a", "b", "c"]
TEST = ["ann", "ann", "bo"], ["b", "c", "new"]
SECOND = 1 / np.log2(3)  # the gain of a hit in the second place


def score(lists, **options):
    return hamsi.evaluate(lists, TEST, **{"exclude": TRAIN, "n": 2} | options)


@pytest.mark.parametrize("n", [3, 30])
@pytest.mark.parametrize("form", [np.nonzero, sp.csr_array, np.float64])
def test_a_models_lists_score_as_the_model_does(form, n):
    model, part = random_model(20, 25), np.random.default_rng(0).integers(3, size=(20, 25))
    train, test, rows = np.nonzero(part == 0), np.nonzero(part == 1), np.arange(20)[::-1]
    expected = hamsi.evaluate(model, test, exclude=train, n=n)
    padded, unfiltered = model.recommend(rows, n, exclude=train)[0], model.recommend(rows, 25)[0]
    for top in padded, unfiltered:
        scores = hamsi.evaluate((rows, top), form(part == 1), exclude=form(part == 0), n=n)
        del scores["n_entries"]  # An array lists its zeros too.
        assert scores == pytest.approx({name: expected[name] for name in scores})
        assert "baseline_ndcg" in scores


@pytest.mark.parametrize(
    "lists",
    [
        (["ann", "bo"], [["c", "b"], ["new"]]),
        (["bo", "ann", "dee"], np.array([["new", ""], ["c", "b"], ["a", "b"]])),
        (["ann", "bo"], [["c", "b"], ["new", None]]),
        (["ann", "bo"], np.ma.masked_equal([["c", "b"], ["new", "x"]], "x")),
        (pd.Index(["ann", "bo"]), pd.DataFrame([["c", "b"], ["new", np.nan]])),
        {"ann": ("c", "b"), "bo": np.array(["new"]), "cy": []},
        pd.Series({"ann": ["c", "b"], "bo": ["new"]}),
    ],
)
def test_every_form_of_perfect_lists(lists):
    scores = score(lists)
    assert [scores[name] for name in ("ndcg", "precision", "n_unknown")] == [1, 0.75, 0]


@pytest.mark.parametrize(
    ("top", "gain"),
    [
        (["b", "b"], 1),
        (["b", "b", "c"], 1),
        (["unheard of", "b"], SECOND),
        ([None, "b"], SECOND),
        (["b"], 1),
        (["a", "b", "c"], 1 + SECOND),  # Ann has seen the first.
    ],
)
def test_nothing_but_a_new_hit_gains(top, gain):
    """Bo has no list, which halves the mean."""
    scores = score(("ann", top))
    assert scores["ndcg"] == pytest.approx(gain / (1 + SECOND) / 2)
    assert (scores["n_rows"], scores["n_unknown"]) == (2, 1)


def test_repeats():
    test, lists = (["ann", "ann"], ["a", "b"]), {"ann": ["a", "c"]}
    recalls = [
        hamsi.evaluate(lists, test, exclude=TRAIN, repeats=r)["recall"] for r in (False, True)
    ]
    assert recalls == [0, 0.5]


@pytest.mark.parametrize(
    ("lists", "options", "message"),
    [
        ({"ann": ["b"]}, {"exclude": None}, "pass the training data as exclude"),
        ({"ann": ["b"]}, {"n": None}, "a number as n"),
        ({"ann": ["b"]}, {"exclude": (["ann"], ["z"])}, "no column id with exclude"),
        ({"ann": []}, {}, "all empty"),
        ({"dee": ["b"]}, {}, "share no row id"),
        ({"ann": ["z"]}, {}, "share no column id"),
        ({"ann": [0, 1]}, {}, "integers"),
        ({"ann": [0.5, 0.25]}, {}, "must be integers or strings"),
        ((["ann", "ann"], [["b"], ["c"]]), {}, "'ann' has more than one list"),
        ((["ann", "bo"], ["b", "c"]), {}, "a list of column ids for each row"),
        ((["ann", "bo"], 3), {}, "a list of column ids for each row"),
        (random_model().recommend([0, 1]), {}, "pass only the ids"),
        (([0, 1], random_model().recommend([0, 1])), {}, "pass only the ids"),
    ],
)
def test_bad_input(lists, options, message):
    with pytest.raises(ValueError, match=message):
        score(lists, **options)

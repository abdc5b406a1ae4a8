"""Every score and baseline, against plain versions."""

from functools import cache
from itertools import permutations

import numpy as np
import pytest
import scipy.sparse as sp
from model_samples import random_model
from scipy.special import kl_div, xlogy

import hamsi_cy as hamsi
from hamsi_cy._evaluate import queries

rng = np.random.default_rng(0)
COUNTS = rng.poisson(rng.gamma(1, 1, (40, 2)) @ rng.gamma(1, 1, (2, 30))).astype(float)
PART = rng.choice(3, COUNTS.shape, p=[0.4, 0.15, 0.45])
ALL_CELLS = np.indices(COUNTS.shape)
KINDS = {
    "squared": {},
    "huber": {"loss": "huber"},
    "logistic": {"loss": "logistic"},
    "poisson": {"loss": "poisson"},
    "topics": {"loss": "poisson", "nonnegative": True},
    "zero": {"missing": "zero"},
    "zero topics": {"missing": "zero", "loss": "poisson", "nonnegative": True},
    "clicks": {"missing": "zero"},
}


@cache
def fitted(kind):
    """A model, and its training and test cells as arrays with NaN."""
    values = np.minimum(COUNTS, 1) if kind == "logistic" else COUNTS
    listed = values > 0 if "missing" in KINDS[kind] else True
    train, test = (np.where((part == PART) & listed, values, np.nan) for part in (0, 1))
    if kind == "clicks":
        return hamsi.factorize_implicit(train, 3), train, test
    data = np.nan_to_num(train) if "missing" in KINDS[kind] else train
    return hamsi.factorize(data, 3, tol=1e-3, **KINDS[kind]), train, test


def triples(array):
    return *np.nonzero(~np.isnan(array)), array[~np.isnan(array)]


def plain_errors(model, means, y, weights=None):
    errors = np.abs(means - y)
    rmse = np.average(errors**2, weights=weights) ** 0.5
    scores = {"rmse": rmse, "mae": np.average(errors, weights=weights), "loss": rmse}
    if model.loss == "poisson":
        scores["loss"] = 2 * np.mean(kl_div(y, np.maximum(means, 1e-9 * y)))
    elif model.loss == "logistic":
        scores["loss"] = -np.mean(xlogy(y, means) + xlogy(1 - y, 1 - means))
    elif model.loss == "huber":
        edge = model._loss.parameter
        scores["loss"] = np.where(errors < edge, errors**2 / 2, edge * (errors - edge / 2)).mean()
    return scores


def plain_lists(table, seen, wanted, n):
    each, listed = [], set()
    for row in np.flatnonzero(wanted.any(axis=1)):
        top = [col for col in np.argsort(-table[row], kind="stable") if not seen[row, col]][:n]
        places, count = np.flatnonzero(wanted[row, top]) + 1, wanted[row].sum()
        ideal = np.arange(min(n, count)) + 1
        ndcg = sum(1 / np.log2(places + 1)) / sum(1 / np.log2(ideal + 1))
        average = sum(ideal[: len(places)] / places) / len(ideal)
        each.append([len(places) / count, len(places) / n, ndcg, average, len(places) > 0])
        listed.update(top)
    names = "recall", "precision", "ndcg", "map", "hit_rate", "coverage"
    return dict(zip(names, [*np.mean(each, axis=0), len(listed) / table.shape[1]], strict=True))


@pytest.mark.parametrize("n", [3, 50])
@pytest.mark.parametrize("kind", KINDS)
def test_every_score(kind, n, monkeypatch):
    monkeypatch.setattr(queries, "BATCH_PLACES", 45)
    model, train, test = fitted(kind)
    (rows, cols, y), seen, table = triples(test), ~np.isnan(train), model.predict(*ALL_CELLS)
    mean = np.nansum(train) / (train.size if "missing" in KINDS[kind] else seen.sum())
    if kind == "clicks":
        y, mean = np.ones(len(y)), seen.mean()
    wanted = test >= 0 if kind in ("squared", "huber") else test > 0
    own = plain_errors(model, table[rows, cols], y) | plain_lists(table, seen, wanted, n)
    baseline = {f"baseline_{name}": error for name, error in plain_errors(model, mean, y).items()}
    counts = {"n_rows": wanted.any(axis=1).sum(), "n_entries": len(y), "n_unknown": 0}
    expected = own | baseline | counts | {"n_repeats": 0}
    # Popularity ties, so it is compared with a model that has the same ties.
    popular = random_model(40, 30, col_factors=np.zeros((30, 3), "f4"), col_bias=seen.sum(0, "f4"))
    lists = hamsi.evaluate(popular, np.nonzero(wanted), exclude=seen, n=n)
    expected |= {f"baseline_{name}": lists[name] for name in (*queries.METRICS, "coverage")}
    assert hamsi.evaluate(model, test, exclude=train, n=n) == pytest.approx(expected)


def mean_over_orders(table, seen, wanted, n):
    """The plain scores under every numbering of the columns."""
    orders = map(list, permutations(range(table.shape[1])))
    each = [plain_lists(table[:, at], seen[:, at], wanted[:, at], n) for at in orders]
    return {name: np.mean([one[name] for one in each]) for name in queries.METRICS}


def tied_case(seed, n_rows, n_cols):
    """A model with only a few different scores, and masks of seen and wanted cells."""
    draws = np.random.default_rng(seed)
    factors = [draws.integers(2, size=(size, 3)) / 3 for size in (n_rows, n_cols)]
    factors[1][:, seed % 3 :] = 0  # For a third of the seeds, all scores tie.
    biases = {"col_bias": np.zeros(n_cols)}
    model = random_model(
        n_rows, n_cols, 3, "f8", row_factors=factors[0], col_factors=factors[1], **biases
    )
    part = draws.integers(3, size=(n_rows, n_cols))
    return model, part == 0, part == 1


@pytest.mark.parametrize("n", [1, 2, 4, 9])
@pytest.mark.parametrize("seed", range(3))
def test_ties_count_as_the_mean_over_their_orders(seed, n):
    model, seen, wanted = tied_case(seed, 14, 5)
    scores = hamsi.evaluate(model, np.nonzero(wanted), exclude=seen, n=n)
    tables = model.predict(*np.indices(seen.shape)), np.broadcast_to(seen.sum(axis=0), seen.shape)
    for prefix, table in zip(["", "baseline_"], tables, strict=True):
        for name, value in mean_over_orders(table, seen, wanted, n).items():
            assert scores[prefix + name] == pytest.approx(value), prefix + name


@pytest.mark.parametrize("seed", range(3))
def test_no_score_depends_on_the_numbering(seed):
    model, seen, wanted = tied_case(seed, 30, 200)
    scores = hamsi.evaluate(model, np.nonzero(wanted), exclude=seen)
    order = np.argsort(-wanted.sum(axis=0))  # as flattering as can be
    model.col_factors = model.col_factors[order]
    again = hamsi.evaluate(model, np.nonzero(wanted[:, order]), exclude=seen[:, order])
    assert again == pytest.approx(scores)
    assert seed or scores["coverage"] == pytest.approx(10 / 200)


def test_long_lists_of_popular_columns():
    draws = np.random.default_rng(0)
    model = random_model(9, 90, col_factors=np.zeros((90, 3), "f4"))
    part = draws.integers(3, size=(9, 90))
    scores = hamsi.evaluate(model, np.nonzero(part == 1), exclude=part == 0, n=60)
    expected = plain_lists(model.predict(*np.indices(part.shape)), part == 0, part == 1, 60)
    assert {name: scores[name] for name in expected} == pytest.approx(expected)


def test_without_exclude_there_are_only_the_errors():
    model, train, test = fitted("clicks")
    scores = hamsi.evaluate(model, test)
    assert scores == hamsi.evaluate(model, test, n=None)
    assert scores["rmse"] == hamsi.evaluate(model, test, exclude=train)["rmse"]
    with pytest.raises(KeyError, match="pass the training data as exclude"):
        scores["ndcg"]


@pytest.mark.parametrize("kind", ["squared", "clicks"])
@pytest.mark.parametrize(
    "nothing", [(), [], ([], []), hamsi.Entries([], []), sp.csr_array((40, 30)), PART < 0]
)
def test_nothing_can_be_excluded(kind, nothing):
    model, train, test = fitted(kind)
    scores = hamsi.evaluate(model, test, exclude=nothing, relevant=1)
    expected = plain_lists(model.predict(*ALL_CELLS), PART < 0, test >= 1, 10)
    assert {name: scores[name] for name in expected} == pytest.approx(expected)
    # Popularity is still that of the training data, and does not peek at the test.
    with_train = hamsi.evaluate(model, test, exclude=train, relevant=1, repeats=True)
    assert scores["baseline_ndcg"] == pytest.approx(with_train["baseline_ndcg"])


def test_recent_popularity_is_that_of_the_latest_tenth():
    """Column 0 was all the rage, and now column 1 is. Column 2 has the most of the others."""
    cols = np.repeat([0, 2, 3, 1], [50, 25, 15, 10])
    days = np.datetime64("2024-01-01") + np.arange(100)
    model, test = random_model(101, 4), ([100, 100], [1, 0])
    for times in days, np.arange(100), days.astype(str):
        train = hamsi.Entries(np.arange(100), cols, times=times)[::-1]
        scores = hamsi.evaluate(model, ([100], [1]), exclude=train, n=1)
        assert (scores["baseline_ndcg"], scores["recent_ndcg"]) == (0, 1)
        assert hamsi.evaluate(model, test, exclude=train, n=2)["recent_recall"] == 1
    frame = pytest.importorskip("pandas").DataFrame({"user": range(100), "item": cols, "day": days})
    assert hamsi.evaluate(model, ([100], [1]), exclude=frame, n=1)["recent_ndcg"] == 1
    assert "recent_ndcg" not in hamsi.evaluate(model, test, exclude=(train.rows, train.cols))


def test_ndcg_is_scikit_learns():
    metrics = pytest.importorskip("sklearn.metrics")
    model, train, test = fitted("squared")
    table, wanted = np.where(np.isnan(train), model.predict(*ALL_CELLS), -1e9), test >= 2
    rows = wanted.any(axis=1)
    ours = hamsi.evaluate(model, test, exclude=train, n=5, relevant=2)["ndcg"]
    assert ours == pytest.approx(metrics.ndcg_score(wanted[rows], table[rows], k=5))


@pytest.mark.parametrize("kind", ["squared", "zero", "clicks"])
@pytest.mark.parametrize(
    "form",
    [
        triples,
        np.ma.masked_invalid,
        lambda array: hamsi.Entries(*(part[::-1] for part in triples(array))),
        lambda array: sp.csr_array((triples(array)[2], triples(array)[:2]), array.shape),
        lambda array: pytest.importorskip("pandas").DataFrame(array),
    ],
)
def test_every_form_gives_the_same(kind, form):
    model, train, test = fitted(kind)
    scores = hamsi.evaluate(model, form(test), exclude=form(train))
    assert scores == pytest.approx(hamsi.evaluate(model, test, exclude=train))


@pytest.mark.parametrize("kind", ["zero", "clicks"])
def test_repeated_pairs_add_up_as_in_the_fit(kind):
    def pairs(array):
        rows, cols, counts = triples(array)
        return rows.repeat(counts.astype(int)), cols.repeat(counts.astype(int))

    model, train, test = fitted(kind)
    scores = hamsi.evaluate(model, pairs(test), exclude=pairs(train), relevant=2)
    counted = {"n_entries": np.nansum(test)}
    assert scores == pytest.approx(hamsi.evaluate(model, test, exclude=train, relevant=2) | counted)


def test_weights_count_in_the_errors_and_are_amounts_of_clicks():
    model, _, test = fitted("squared")
    rows, cols, y = triples(test)
    scores = hamsi.evaluate(model, hamsi.Entries(rows, cols, y, cols + 1), n=None)
    assert "ndcg" not in scores
    for prefix, means in ("", model.predict(rows, cols)), ("baseline_", np.average(y, 0, cols + 1)):
        for name, value in plain_errors(model, means, y, cols + 1).items():
            assert scores[prefix + name] == pytest.approx(value)
    model, _, test = fitted("clicks")
    rows, cols, y = triples(test)
    scores = hamsi.evaluate(model, hamsi.Entries(rows, cols, weights=y), exclude=(), relevant=2)
    assert scores == pytest.approx(hamsi.evaluate(model, test, exclude=(), relevant=2))


@pytest.mark.parametrize("exclude", [lambda a: triples(a)[:2], lambda a: ~np.isnan(a)])
def test_exclude_may_be_pairs_or_a_mask(exclude):
    model, train, test = fitted("squared")
    scores = hamsi.evaluate(model, test, exclude=exclude(train))
    assert scores["ndcg"] == hamsi.evaluate(model, test, exclude=train)["ndcg"]
    assert scores["baseline_rmse"] == pytest.approx(np.nanstd(test))


def test_unknown_ids_are_scored_and_counted():
    train = ["ann", "ann", "bob", "bob", "cy"], ["x", "y", "x", "z", "x"]
    model = hamsi.factorize_implicit(train, 1, missing_weight=0.1, penalty=0.01)
    test = ["ann", "ann", "new"], ["z", "unheard of", "x"]
    scores = hamsi.evaluate(model, test, exclude=train, n=1)
    assert [scores[name] for name in ("n_unknown", "n_rows", "recall")] == [2, 2, 0.75]


def test_a_tensor_gets_the_errors():
    train, test = hamsi.split(COUNTS.reshape(40, 6, 5))
    model, cells = hamsi.factorize_tensor(train, 2, tol=1e-2), np.nonzero(~np.isnan(test))
    scores = hamsi.evaluate(model, test, exclude=train)
    assert scores == hamsi.evaluate(model, (cells, test[cells]), exclude=train)
    for prefix, means in ("", model.predict(*cells)), ("baseline_", np.nanmean(train)):
        assert scores[f"{prefix}rmse"] == pytest.approx(np.mean((means - test[cells]) ** 2) ** 0.5)


@pytest.mark.parametrize("kind", ["poisson", "logistic"])
def test_a_mean_of_0_is_a_perfect_baseline_for_zeros(kind):
    scores = hamsi.evaluate(fitted(kind)[0], ([0, 1], [0, 1], [0, 0]), n=None)
    assert scores["baseline_loss"] == pytest.approx(0)


def test_repeats_are_left_out_or_are_hits():
    model, train, test = fitted("squared")
    both, seen = np.fmax(train, test), ~np.isnan(train)
    scores = hamsi.evaluate(model, both, exclude=train)
    assert scores["ndcg"] == hamsi.evaluate(model, test, exclude=train)["ndcg"]
    assert scores["n_repeats"] == seen.sum()
    scores = hamsi.evaluate(model, both, exclude=train, repeats=True)
    expected = plain_lists(model.predict(*ALL_CELLS), PART < 0, both >= 0, 10)
    assert {name: scores[name] for name in expected} == pytest.approx(expected)


@pytest.mark.parametrize("wrong", [np.transpose, lambda array: array[10:]])
def test_an_array_that_cannot_be_the_models_is_refused(wrong):
    model, _, test = fitted("squared")
    with pytest.raises(ValueError, match="a slice or a transpose"):
        hamsi.evaluate(model, wrong(test))


@pytest.mark.parametrize(
    ("kind", "test", "options", "message"),
    [
        ("squared", ([], [], []), {}, "test: data has no entries"),
        ("clicks", sp.csr_array((40, 30)), {}, "test: data has no entries"),
        ("squared", np.full((40, 30), np.nan), {}, "test: data has no entries"),
        ("squared", ([99], [0]), {}, "test shares no row id"),
        ("clicks", ([0], [99]), {}, "test shares no column id"),
        ("squared", (["a"], ["a"]), {}, "ids are integers"),
        ("squared", np.ones((2, 2, 2)), {}, "test: a matrix has 2 dimensions"),
        ("squared", ([0], [0]), {"exclude": ([99], [0])}, "exclude shares no row id"),
        ("squared", ([0], [0]), {"exclude": ([0], [0])}, "every test cell is in exclude"),
        ("squared", ([0], [0]), {"relevant": 1}, "pass the training data as exclude"),
        ("squared", ([0], [0]), {"repeats": 1}, "repeats must be"),
        ("zero", hamsi.Entries([0], [0], weights=[2]), {}, "cannot go with weighted"),
        ("logistic", ([0], [0], [2]), {}, "needs values from 0 to 1"),
        ("clicks", ([0], [0], [0]), {"exclude": ()}, "no value above 0"),
        ("squared", ([0], [0]), {"relevant": 4, "exclude": ()}, "no value of at least relevant=4"),
        ("squared", ([0], [0]), {"relevant": np.nan}, "relevant must be"),
        ("squared", ([0], [0]), {"n": 0}, "n must be"),
    ],
)
def test_bad_input(kind, test, options, message):
    with pytest.raises(ValueError, match=message):
        hamsi.evaluate(fitted(kind)[0], test, **options)


def test_the_model_must_be_one():
    with pytest.raises(ValueError, match="fitted model, not ndarray"):
        hamsi.evaluate(COUNTS, COUNTS)


@pytest.mark.parametrize("amounts", [[0.1, 0.2, -0.1, -0.2], [0.1, -0.1, 0.2, -0.2]])
def test_returns_undo_clicks_in_any_order(amounts):
    model = hamsi.factorize_implicit(COUNTS, 2)
    test = [0, 0, 0, 0, 1], [3, 3, 3, 3, 4], [*amounts, 1.0]
    assert hamsi.evaluate(model, test, exclude=(), n=5)["n_rows"] == 1

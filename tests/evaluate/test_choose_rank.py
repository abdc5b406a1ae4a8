"""``choose_rank`` on matrices with a planted rank of 3."""

import re
import textwrap
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

import hamsi_cy as hamsi
from hamsi_cy._evaluate import folds, rank

rng = np.random.default_rng(0)
SHAPE, RANKS = (100, 60), [2, 3, 4]
SCORES = rng.normal(size=(100, 3)) @ rng.normal(size=(3, 60))
GAPS = np.where(rng.random(SHAPE) < 0.6, 0, np.nan)
RATINGS = rng.normal(SCORES, 0.5) + GAPS
RATES = rng.gamma(0.5, 2, (100, 3)) @ rng.gamma(0.5, 2, (3, 60))
COUNTS = rng.poisson(RATES)
ZERO = {"missing": "zero"}
TOPICS = {"missing": "zero", "loss": "poisson", "nonnegative": True}
THINNED = {"missing": "zero", "holdout": "thinning"}
choose = partial(hamsi.choose_rank, tol=1e-4, n_threads=1)


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (RATINGS, {}),
        (RATINGS, {"loss": "huber", "validation": 0.1}),
        (rng.binomial(1, 1 / (1 + np.exp(-3 * SCORES))) + GAPS, {"loss": "logistic"}),
        (rng.poisson(np.exp(1 + SCORES / 2)) + GAPS, {"loss": "poisson"}),
        (COUNTS + GAPS, {"loss": "poisson", "nonnegative": True}),
        (COUNTS, ZERO),
        (COUNTS.T, ZERO | {"nonnegative": True}),
        (sp.csr_array(COUNTS), TOPICS),
        (COUNTS.T, TOPICS),
        (COUNTS, THINNED),
        (sp.csr_array(COUNTS), TOPICS | THINNED),
        (rng.normal(SCORES + 5, 0.5).T, ZERO | {"bias": True}),
    ],
)
def test_it_finds_the_planted_rank(data, options):
    assert choose(data, RANKS, **options).rank == 3


def test_rounding_does_not_decide_between_exact_fits():
    assert choose(SCORES, range(2, 9), **ZERO).rank == 3


@pytest.mark.parametrize("options", [TOPICS, ZERO, ZERO | {"nonnegative": True}])
def test_a_topic_of_one_word_does_not_decide_the_score(options):
    """Its word is hidden in every fifth turn, and nothing in the others tells its weight."""
    topics = scipy.linalg.block_diag(*[0.8 ** np.arange(10)] * 4, 4)
    draws = np.random.default_rng(0)
    counts = draws.poisson(20 * draws.dirichlet([0.3] * 5, 500) @ topics)
    choice = choose(counts, [1, 4, 5, 7], **options)
    assert choice.rank == 5
    assert choice.scores.max() == choice.scores[0]


def test_ids_and_weights():
    rows, cols = np.indices(SHAPE).reshape(2, -1)
    spoilt = rng.random(len(rows)) < 0.1
    values, weights = RATINGS.ravel() + 30 * spoilt, np.where(spoilt, 1e-6, 1)
    data = hamsi.Entries([f"u{row}" for row in rows], cols + 7, values, weights)
    choice = choose(data, RANKS)
    assert choice.rank == 3
    assert 0.5 < choice.scores[1] < 0.65


def test_pairs_are_counts_and_batches_and_threads_leave_no_trace(monkeypatch):
    whole = choose(COUNTS, RANKS, n_threads=2, **THINNED)
    monkeypatch.setattr(folds, "BATCH_CELLS", 500)
    pairs = tuple(index.ravel().repeat(COUNTS.ravel()) for index in np.indices(SHAPE))
    assert choose(pairs, RANKS, **THINNED).scores == pytest.approx(whole.scores)


def test_large_data_gets_fewer_folds(monkeypatch):
    monkeypatch.setattr(rank, "ENOUGH_ENTRIES", 100)
    epochs = []
    assert choose(RATINGS, RANKS, callback=epochs.append).rank == 3
    assert sum(record.epoch == epochs[0].epoch for record in epochs) == len(RANKS)


def test_it_warns_if_the_highest_rank_wins():
    with pytest.warns(UserWarning, match="a higher one may do better"):
        assert choose(RATINGS, [1, 2]).rank == 2


def test_thinning_refuses_overdispersed_counts():
    counts = np.random.default_rng(1).negative_binomial(4, 4 / (4 + RATES))
    with pytest.raises(ValueError, match='use holdout="cells"'):
        choose(counts, [3], **THINNED)
    assert choose(counts, RANKS, **TOPICS).rank == 3


@pytest.mark.parametrize("options", [THINNED, THINNED | TOPICS])
def test_spare_components_do_not_hide_overdispersion(options):
    counts = np.random.default_rng(1).negative_binomial(20, 20 / (20 + 7 * RATES))
    with pytest.raises(ValueError, match=r'predicts whole cells .* use holdout="cells"'):
        choose(counts, [3, 6, 25], **options)


def assert_bars_agree(choice):
    reach = choice.scores - 2 * choice.errors <= choice.scores.min() * (1 + 1e-12)
    assert choice.rank == choice.ranks[reach][0]


@pytest.mark.filterwarnings("ignore:the highest rank")
@pytest.mark.parametrize("seed", range(3))
def test_a_few_huge_rows_do_not_hide_a_gain(seed):
    sizes = np.random.default_rng(seed).lognormal(0, 2, (100, 1))
    choice = choose(COUNTS * sizes, [1, 2, 3], nonnegative=True, **ZERO)
    assert_bars_agree(choice)
    assert choice.scores[choice.rank - 1] < 1.5 * choice.scores.min()


@pytest.mark.filterwarnings("ignore:the highest rank")
def test_the_bars_and_the_choice_agree_on_tumours(real_data):
    choice = choose(real_data("pcawg-sbs96")["matrix"], [2, 4, 8, 15], nonnegative=True, **ZERO)
    assert_bars_agree(choice)
    assert choice.rank == 15


def test_the_result_and_its_plot():
    choice = choose(RATINGS, np.array([4, 2, 3, 3]))
    assert (list(choice.ranks), choice.score_name) == (RANKS, "RMSE")
    assert choice.errors[choice.scores.argmin()] == 0 < choice.errors[0]
    ax = pytest.importorskip("matplotlib.figure").Figure().subplots()
    assert choice.plot(ax=ax) is ax
    assert np.array_equal(ax.lines[0].get_xydata(), np.c_[RANKS, choice.scores])
    assert (ax.get_ylabel(), ax.lines[-1].get_xdata()[0]) == ("held-out RMSE", 3)


@pytest.mark.parametrize(
    ("data", "ranks", "options", "message"),
    [
        *((RATINGS, ranks, {}, "ranks must be") for ranks in (5, [], [0, 1], [1.5], "12")),
        (RATINGS, RANKS, {"holdout": "rows"}, "holdout must be"),
        (RATINGS, RANKS, {"holdout": "thinning"}, 'under missing="zero"'),
        (RATES, RANKS, THINNED, "needs counts"),
        (-COUNTS, RANKS, THINNED, "needs counts"),
        (-COUNTS, RANKS, TOPICS, "needs values of at least 0"),
        (RATINGS, RANKS, {"init": (SCORES, SCORES)}, "init has one rank"),
        (COUNTS, RANKS, ZERO | {"validation": COUNTS}, "validation cannot be entries"),
        (hamsi.Entries([0, 1], [0, 1], weights=[1, 2]), RANKS, ZERO, "weighted entries"),
        (np.ones((5, 5, 5)), RANKS, {}, "is for a matrix"),
        (np.eye(2), RANKS, {}, "too few"),
        (np.eye(2), RANKS, ZERO, "too small"),
        ((np.arange(9),) * 3, RANKS, {}, "too few entries in each row"),
        (np.diag([1, 0, 0, 0, 0]), RANKS, ZERO, "too few cells other than 0"),
    ],
)
def test_bad_input(data, ranks, options, message):
    with pytest.raises(ValueError, match=message):
        choose(data, ranks, **options)


def test_the_manuals_examples():
    page = (Path(__file__).resolve().parents[2] / "docs/evaluation.rst").read_text(encoding="utf-8")
    names = {}
    for block in re.findall(r"code-block:: python\n\n((?:    .*\n|\n)+)", page):
        exec(textwrap.dedent(block), names)
    assert names["choice"].rank == names["topics"].rank == 3
    assert names["scores"]["rmse"] < names["scores"]["baseline_rmse"] / 2
    assert names["theirs"]["ndcg"] == pytest.approx(names["scores"]["ndcg"])

"""The tutorials run, print and draw what they show, and their fits succeed for several seeds."""

import functools
import re
import runpy
from collections import Counter
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from sweeps import sweep

pytest.importorskip("pandas")
pytest.importorskip("matplotlib")

DOCS = Path(__file__).resolve().parents[2] / "docs"
runner = SimpleNamespace(**runpy.run_path(str(DOCS / "_tools" / "tutorials.py")))
DECIMAL = re.compile(r"-?\d+\.(\d+)")

each_page = pytest.mark.parametrize("page", [path.stem for path in runner.PAGES])
each_seed = pytest.mark.parametrize("seed", sweep([0, 1, 2], quick=[0]))


@functools.cache
def run(page, seed):
    first, *rest = runner.read_blocks(DOCS / f"{page}.rst")
    assert first.code.count("default_rng(0)") == 1
    first = replace(first, code=first.code.replace("default_rng(0)", f"default_rng({seed})"))
    outputs, names = runner.run_blocks([first, *rest])
    return list(zip([first, *rest], outputs, strict=True)), SimpleNamespace(**names)


def same_text(shown, printed):
    """Words and integers are equal, and a decimal is within two units of its last shown digit."""
    if DECIMAL.sub("#", shown).split() != DECIMAL.sub("#", printed).split():
        return False
    pairs = zip(DECIMAL.finditer(shown), DECIMAL.finditer(printed), strict=True)
    return all(abs(float(a[0]) - float(b[0])) < 2.5 * 10 ** -len(a[1]) for a, b in pairs)


def test_the_comparison_of_texts():
    assert same_text("RMSE 0.63 in 1975\n\n", "RMSE 0.61 in 1975\n")
    for other in ["RMSE 0.66 in 1975", "MAE 0.63 in 1975", "RMSE 0.63 in 1976", ""]:
        assert not same_text("RMSE 0.63 in 1975", other)


@each_page
def test_a_page_prints_what_it_shows(page):
    for block, output in run(page, 0)[0]:
        assert same_text(block.text, output.text), f"shown:\n{block.text}printed:\n{output.text}"


@each_page
def test_a_page_draws_the_figures_it_shows(page):
    for block, output in run(page, 0)[0]:
        assert len(output.figures) == len(block.images), block.code
        for figure in output.figures:
            figure.draw_without_rendering()  # the layout warns only now
            assert all(ax.get_title() and ax.get_xlabel() and ax.get_ylabel() for ax in figure.axes)


def test_the_stored_images_are_those_shown_and_are_small():
    blocks = [block for page in runner.PAGES for block in runner.read_blocks(page)]
    shown = sorted(DOCS / image for block in blocks for image in block.images)
    assert shown and shown == sorted(DOCS.glob("images/tutorial-*.png"))
    assert all(image.stat().st_size < 50_000 for image in shown)


@each_seed
def test_the_ratings_are_predicted(seed):
    _, page = run("tutorial-ratings", seed)
    means = 3 + page.quality + page.tastes @ page.traits.T
    again = np.random.default_rng(9).normal(means, 0.5).round().clip(1, 5)
    noise = np.std(page.stars - again) / np.sqrt(2)
    assert noise < page.scores["rmse"] < 0.7 * page.scores["baseline_rmse"]

    with_features, without = page.errors["with features"], page.errors["without features"]
    assert page.scores["rmse"] < with_features < 0.85 * without
    cells = page.hidden.rows, page.hidden.cols
    for model, low, high in [(page.plain, 0, 0.15), (page.informed, 0.35, 1)]:
        slope = np.polyfit(page.hidden.values, model.predict(*cells), 1)[0]
        assert low < slope < high

    genres = page.films["genre"]
    assert list(genres[page.guest.cols]) == ["western"] * 3 + ["horror"] * 2
    best, predicted = page.informed.fold_in(page.guest).recommend("guest", 3, exclude=page.guest)
    assert set(genres[best]) == {"western"}
    loaded = page.loaded.fold_in(page.guest)
    assert np.array_equal(loaded.recommend("guest", 3, exclude=page.guest)[1], predicted)


def near(playlists, genre, year, years):
    parts = [name.split() for name in playlists]
    return all(name == genre and abs(int(date) - int(year)) <= years for name, date in parts)


@each_seed
def test_the_clicks_are_ranked(seed):
    _, page = run("tutorial-clicks", seed)
    for name in ["ndcg", "recall"]:
        assert page.scores[name] > 4 * page.scores[f"baseline_{name}"]
    results = page.results.set_axis(page.lengths)
    assert results["recall"][10] > results["baseline_recall"][50]

    assert not set(page.best) & set(page.history)
    assert near(page.best, *page.history.most_common(1)[0][0].split(), years=12)
    assert near(page.similar, "jazz", 1975, years=5)
    assert near(page.suggested, "soul", 1975, years=7)
    scores = page.guest.predict("guest", page.playlists)
    assert scores[3].max() > 2 * max(scores[:3].max(), scores[3, page.years >= 1990].max())

    favourite, _ = page.model.recommend(-1, n=1)
    counts = Counter(name for _, name in set(zip(page.train.rows, page.train.cols, strict=True)))
    assert counts[favourite[0]] == max(counts.values())


@each_seed
def test_the_topics_are_recovered(seed):
    _, page = run("tutorial-topics", seed)
    assert page.choice.rank == 4
    assert np.all(np.diff(page.choice.scores[:4]) < 0)
    assert np.all(page.choice.scores[4:] > page.choice.scores[3])

    assert np.abs(page.topics[page.order] - page.true_topics).max() < 0.02
    expected = page.model.row_factors @ page.model.col_factors.T
    assert np.allclose(page.model.predict(*np.indices(expected.shape)), expected, atol=1e-4)

    mixtures = page.mixtures(page.model)[:, page.order]
    assert np.abs(mixtures - page.true_mixtures).mean() < 0.04
    assert np.mean(np.sort(mixtures)[:, -2:].sum(axis=1) > 0.75) > 0.8
    new = page.mixtures(page.model.fold_in(page.new_counts))[0, page.order]
    assert new == pytest.approx([0, 0, 0.5, 0.5], abs=0.05)

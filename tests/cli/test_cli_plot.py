"""fit --plot."""

import time
from types import SimpleNamespace

import numpy as np
import pytest
from model_samples import random_model, random_tensor_model, record

import hamsi_cy as hamsi
from hamsi_cy._synthetic import make_ratings

Figure = pytest.importorskip("matplotlib.figure").Figure
ROWS, COLS, VALUES = make_ratings(120, 60, 3000, seed=0)


@pytest.fixture
def drawn(run, monkeypatch):
    """The axes of the last plot, and its curves by their labels."""

    def save(figure, *_, **__):
        found.ax = figure.axes[0]
        found.curves = {line.get_label(): list(line.get_ydata()) for line in found.ax.lines}

    # The last films have one rating each, so that some held-out ids are unknown.
    table = np.r_[np.c_[ROWS, COLS, VALUES], [[n, 60 + n, 3] for n in range(30)]]
    np.savetxt("stars.csv", table, "%d", ",")
    np.savetxt("likes.csv", np.c_[ROWS, COLS, VALUES > 3], "%d", ",")
    films = np.c_[np.arange(90), np.random.default_rng(0).random(90)]
    np.savetxt("films.csv", films, "%d,%.3f", header="id,size", comments="")
    cells = np.argwhere(np.ones((12, 10, 8)))
    values = random_tensor_model((12, 10, 8)).predict(cells) + np.sin(np.arange(len(cells)) ** 2)
    np.savetxt("cells.tns", np.c_[cells + 1, values], "%d %d %d %.4f")
    found = SimpleNamespace()
    monkeypatch.setattr(Figure, "savefig", save)
    return found


def arrays_of(path):
    with np.load(path) as arrays:
        return {name: array.tobytes() for name, array in arrays.items() if "seconds" not in name}


@pytest.mark.parametrize("validation", ["", "--validation 0.1"])
@pytest.mark.parametrize(
    ("data", "score"),
    [
        ("stars.csv", "RMSE"),
        ("stars.csv --solver classic --schedule stoc --max-epochs 5 --tol 0", "RMSE"),
        ("stars.csv --col-features films.csv", "RMSE"),
        ("stars.csv --loss huber", "Huber loss"),
        ("stars.csv --loss poisson --nonnegative --missing ignore", "Poisson deviance"),
        ("likes.csv --loss logistic", "log loss"),
        ("stars.csv --implicit", "NDCG@20"),
        ("stars.csv --implicit --col-features films.csv", "NDCG@20"),
        ("cells.tns", "RMSE"),
    ],
)
def test_the_held_out_curve_has_no_say_in_the_fit(run, drawn, data, score, validation):
    line = f"fit {data} -r 3 --holdout 0.2 --threads 1 {validation}"
    run(f"{line} -o plain.npz")
    facts = run(f"{line} --plot curve.png").facts
    assert arrays_of("model.npz") == arrays_of("plain.npz")
    curve, printed = drawn.curves["held-out"], facts[f"held-out {score}"]
    assert len(curve) == int(facts["epochs"]) and drawn.ax.get_ylabel() == score
    best = np.argmax if score == "NDCG@20" else np.argmin
    kept = best(drawn.curves["validation"]) if validation else -1
    assert f"{curve[kept]:.5g}" == printed and f"saved model: {printed}" in drawn.curves
    if rival := {"RMSE": "the mean", "NDCG@20": "popularity"}.get(score):
        baseline = drawn.curves[f"{rival}, on held-out entries"][0]
        assert f"{baseline:.5g}" == facts[f"held-out {score} of {rival}"]


@pytest.mark.parametrize(
    "data", ["stars.csv", "stars.csv --col-features films.csv", "stars.csv --implicit", "cells.tns"]
)
def test_a_point_is_the_score_of_a_fit_that_ends_there(run, drawn, data):
    line = f"fit {data} -r 3 --holdout 0.2 --threads 1 --force --tol 0 --max-epochs"
    run(f"{line} 5 --plot curve.png")
    facts = run(f"{line} 3").facts
    assert f"{drawn.curves['held-out'][2]:.5g}" == facts[f"held-out {drawn.ax.get_ylabel()}"]


def test_a_resumed_fit_plots_the_epochs_that_it_ran(run, drawn):
    line = "fit stars.csv -r 3 --holdout 0.2 --checkpoint fit.ckpt --force --tol 0 --max-epochs"
    run(f"{line} 3")
    facts = run(f"{line} 5 --plot curve.png").facts
    (curve,) = (line for line in drawn.ax.lines if line.get_label() == "held-out")
    assert list(curve.get_xdata()) == [4, 5]
    assert f"{curve.get_ydata()[-1]:.5g}" == facts["held-out RMSE"]


def test_watching_takes_nothing_from_max_time(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: now[-1])

    def slow(model):
        now.append(now[-1] + 100)

    model = hamsi.factorize((ROWS, COLS, VALUES), 2, max_time=1, max_epochs=4, tol=0, _watch=slow)
    assert [epoch.seconds for epoch in model.history] == [0] * 4


def test_without_a_holdout_the_mean_gives_the_scale(run, drawn):
    with open("stars.csv", "a") as file:
        file.write("0,999,NA\n")
    run("fit stars.csv --plot curve.png")
    values = np.r_[VALUES, [3] * 30]
    assert drawn.curves["the mean, on training entries"][0] == pytest.approx(values.std())
    assert "held-out" not in drawn.curves and drawn.ax.get_ylim()[0] == 0


@pytest.mark.parametrize("flags", ["--implicit", "--missing zero"])
def test_a_fit_of_all_cells_has_one_falling_curve(run, drawn, flags):
    run(f"fit stars.csv -r 3 --plot curve.png {flags}")
    assert list(drawn.curves) == ["training"] and drawn.ax.get_title() == ""


def test_a_rising_training_error_is_explained():
    history = [
        record(rmse, epoch=n, seconds=n, objective=1) for n, rmse in enumerate([0.6, 0.7], 1)
    ]
    assert "may rise" in random_model(history=history).plot_history(ax=Figure().gca()).get_title()
    assert random_model().plot_history(ax=Figure().gca()).get_title() == ""

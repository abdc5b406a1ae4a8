"""A fit that goes on from a checkpoint against one that was never stopped."""

import json
import os
import shutil
import time
import warnings
from functools import partial

import numpy as np
import pytest
from fit_samples import assert_same_bits, low_rank, parameters
from mpi_tools import fit_whole
from noise_samples import draw
from numpy.testing import assert_allclose
from shared_samples import KINDS, error_of, fit_alone, sample, small
from sweeps import sweep

import hamsi_cy as hamsi


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.ckpt"


def stop_after(epoch):
    return lambda record: record.epoch >= epoch


def resume(fit, epoch, path):
    """The result, after a stop at that epoch."""
    cut, seen = fit(checkpoint=path, callback=stop_after(epoch)), []
    result = fit(checkpoint=path, callback=lambda record: seen.append(record.epoch))
    assert seen[0] == epoch + 1 and result.history[:epoch] == cut.history
    assert [record.epoch for record in result.history] == list(range(1, seen[-1] + 1))
    assert (np.diff([record.seconds for record in result.history]) > 0).all()
    return result


@pytest.mark.parametrize("epoch", [1, 3])
@pytest.mark.parametrize("kind", KINDS)
def test_it_reaches_the_same_error(kind, epoch, path):
    name, options = KINDS[kind]

    def fit(**more):
        return fit_alone(sample(name)[0], 4, **options, **more)

    straight, resumed = fit(), resume(fit, epoch, path)
    assert resumed.history[-1].objective == pytest.approx(straight.history[-1].objective, rel=0.002)
    assert error_of(resumed, name) == pytest.approx(error_of(straight, name), rel=0.002)
    assert resumed.settings == straight.settings


@pytest.mark.parametrize(
    "options",
    [
        *({}, {"bias": False}, {"penalty": 0.1}, {"loss": "huber"}, {"missing": "zero"}),
        {"validation": 0.2},
        {"solver": hamsi.MiniBatchGD(schedule="stoc")},
    ],
    ids=str,
)
def test_where_nothing_is_left_out_it_takes_the_same_steps(options, path):
    def fit(**more):
        return fit_alone(small(), dtype="float64", tol=0, max_epochs=9, **options, **more)

    assert_allclose(parameters(resume(fit, 5, path)), parameters(fit()), atol=1e-8)


@pytest.mark.parametrize("n_subsets", [1, 4])
def test_the_papers_solver_goes_on(path, n_subsets):
    solver = hamsi.ClassicHamsi(n_subsets=n_subsets, eta=6)

    def fit(**more):
        return fit_alone(small(), solver=solver, penalty=0.1, tol=0, max_epochs=30, **more)

    assert resume(fit, 12, path).history[-1].objective == pytest.approx(
        fit().history[-1].objective, rel=0.02
    )


@pytest.mark.parametrize("epoch", [3, 6, 24])
def test_the_working_rank_and_the_pairs_go_on(epoch, path):
    data = low_rank((400, 300), rank=40, density=0.35, noise=0.05).triples

    def fit(**more):
        return fit_alone(data, 60, tol=0, max_epochs=28, validation=0.05, **more)

    straight, resumed = fit(), resume(fit, epoch, path)
    assert resumed.row_factors.any(axis=0).sum() == straight.row_factors.any(axis=0).sum() > 30
    scores = [min(e.validation_score for e in each.history) for each in (resumed, straight)]
    assert scores[0] == pytest.approx(scores[1], rel=0.02)


@pytest.mark.parametrize("kind", KINDS)
def test_a_checkpoint_changes_nothing_and_a_finished_fit_returns_at_once(kind, path):
    name, options = KINDS[kind]
    first = fit_alone(sample(name)[0], checkpoint=path, **options)
    again = fit_alone(sample(name)[0], checkpoint=path, callback=pytest.fail, **options)
    assert_same_bits(first, fit_alone(sample(name)[0], **options))
    assert_same_bits(first, again)
    assert (again.history, again.stop_reason) == (first.history, first.stop_reason)
    new = tuple(column[:50] for column in sample(name)[1])
    assert_allclose(parameters(again.fold_in(new)), parameters(first.fold_in(new)), atol=1e-6)


@pytest.mark.parametrize(
    ("before", "after"), [(3, 1), (1, 2), pytest.param(2, 5, marks=pytest.mark.slow)]
)
@pytest.mark.parametrize(
    "kind",
    sweep(["ratings", "validation", "nmf", "rates", "counted clicks"], quick=["ratings", "nmf"]),
)
def test_it_goes_on_with_other_processes(pool, kind, before, after, path):
    name, options = KINDS[kind]
    train, options = sample(name)[0], options | {"tol": 0}
    cut = pool(before, fit_whole, train, checkpoint=path, max_epochs=3, **options)[0]
    assert_allclose(
        parameters(pool(after, fit_whole, train, checkpoint=path, max_epochs=3, **options)[0]),
        parameters(cut),
        atol=1e-5,
    )
    resumed = pool(after, fit_whole, train, checkpoint=path, max_epochs=12, **options)[0]
    straight = fit_alone(train, max_epochs=12, **options)
    assert error_of(resumed, name) == pytest.approx(error_of(straight, name), rel=0.002)


def test_without_a_seed_the_same_entries_stay_held_out(path):
    def fit(**more):
        return fit_alone(small(), random_state=None, validation=0.3, tol=0, max_epochs=6, **more)

    fit(checkpoint=path, callback=stop_after(2))
    copy = shutil.copy(path, path.with_name("copy.ckpt"))
    one, other = fit(checkpoint=path), fit(checkpoint=copy)
    assert len(one.history) == 6
    assert [e.validation_rmse for e in one.history] == [e.validation_rmse for e in other.history]


def test_the_limits_of_huge_values_are_kept(path):
    rows, cols, values = sample("ratings")[0]
    data = rows, cols, np.where(np.arange(len(rows)) % 997 == 0, 999, values)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        resumed = resume(lambda **more: fit_alone(data, **more), 2, path)
        straight = fit_alone(data)
    assert [str(each.message) for each in caught] == [str(caught[0].message)] * 3
    assert error_of(resumed, "ratings") == pytest.approx(error_of(straight, "ratings"), rel=0.002)


def test_max_time_counts_from_each_call(path):
    options = {"checkpoint": path, "tol": 0, "max_epochs": 10**6, "max_time": 0.2}
    first, second = (fit_alone(small(), **options) for _ in range(2))
    assert second.history[-1].seconds >= first.history[-1].seconds + 0.2


def test_max_time_does_not_cut_short_the_search_that_later_calls_depend_on(path):
    train = sample("clicks")[0]
    assert (
        hamsi.factorize_implicit(train, 32, max_time=1e-4, checkpoint=path).stop_reason
        == "max_time"
    )
    resumed = hamsi.factorize_implicit(train, 32, checkpoint=path)
    assert resumed.settings == hamsi.factorize_implicit(train, 32).settings


def test_writes_take_a_small_share_of_the_time(path, monkeypatch):
    """By a clock on which an epoch takes a second, and a write half of one."""
    clock, writes, replace = [0.0], [], os.replace

    def replace_slowly(draft, target):
        replace(draft, target)
        clock[0] += 0.5
        with np.load(target) as stored:
            writes.append(json.loads(stored["state"].tobytes())["history"]["epoch"][-1])

    def tick(record):
        clock[0] += 1

    monkeypatch.setattr(time, "perf_counter", lambda: clock[0])
    monkeypatch.setattr(os, "replace", replace_slowly)
    fit_alone(small(), checkpoint=path, callback=tick, tol=0, max_epochs=25)
    assert writes == [1, 11, 21, 25]


def valley(scale=100.0, **options):
    def fun(terms, x, grad):
        bend, miss = x[terms + 1] - x[terms] ** 2, 1 - x[terms]
        np.add.at(grad, terms, -4 * scale * x[terms] * bend - 2 * miss)
        np.add.at(grad, terms + 1, 2 * scale * bend)
        return scale * bend @ bend + miss @ miss

    return hamsi.minimize(fun, np.zeros(12), 11, **options)


def test_a_sum_goes_on_to_its_minimum(path):
    result = resume(valley, 20, path)
    assert result.success and abs(result.nit - valley().nit) < 15
    assert_allclose(result.x, 1, atol=1e-5)
    again = valley(checkpoint=path, callback=pytest.fail)
    assert again.success and (again.x == result.x).all() and again.fun == result.fun


def test_another_sum_is_refused(path):
    valley(checkpoint=path, callback=stop_after(5))
    with pytest.raises(ValueError, match="fun has other values"):
        valley(90, checkpoint=path)
    with pytest.raises(ValueError, match="other data for bounds"):
        valley(checkpoint=path, bounds=[(0, 2)] * 12)


def test_one_changed_term_among_many_is_noticed(path):
    targets = np.append(0, np.random.default_rng(0).normal(size=100_000))

    def fun(terms, x, grad):
        grad += 2 * x - targets
        return ((x - targets) @ (x - targets) + x @ x) / 2

    assert hamsi.minimize(fun, np.zeros(len(targets)), 1, checkpoint=path).success
    targets[0] = 0.1
    with pytest.raises(ValueError, match="fun has other values"):
        hamsi.minimize(fun, np.zeros(len(targets)), 1, checkpoint=path)


def test_a_run_that_failed_does_not_pass_for_a_success_later(path):
    def wrong(terms, x, grad):
        grad -= x
        return x @ x / 2

    first, again = (hamsi.minimize(wrong, np.ones(3), 1, checkpoint=path) for _ in range(2))
    assert first.stop_reason == again.stop_reason == "no_descent"


@pytest.mark.parametrize("kind", ["squared", "rates"])
def test_the_weights_and_the_rank_that_a_fit_chose_are_kept(kind, tmp_path):
    sample = draw(kind)
    straight = sample.fit(8)
    for epoch in range(2, len(straight.history), 4):
        resumed = resume(partial(sample.fit, 8), epoch, tmp_path / f"{epoch}.ckpt")
        assert sample.error(resumed) == pytest.approx(sample.error(straight), rel=0.003)
        assert_allclose(sample.coverage(resumed), sample.coverage(straight), atol=0.01)

"""A fit's sums and its decision to stop go through its reducer."""

import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
from fit_samples import fit, low_rank, parameters
from numpy.testing import assert_allclose

import hamsi_cy as hamsi
from hamsi_cy._fit import matrix
from hamsi_cy._fit.options import check_run
from hamsi_cy._lbfgs import Lbfgs
from hamsi_cy._runtime import Reducer

DATA = low_rank((80, 60), mean=3).triples


class Twinned(Reducer):
    """As if a second process held the same entries, in rows and columns of its own."""

    alone = False

    def sum(self, part):
        return 2 * part


def fit_with(reducer, **options):
    def run(*args, **rules):
        return replace(check_run(*args, **rules), reducer=reducer)

    with mock.patch.object(matrix, "check_run", run):
        return fit(DATA, 3, dtype="float64", pattern=False, **options)


@pytest.mark.parametrize("penalty", ["auto", hamsi.Penalty(per_entry=0.02, flat=1)])
@pytest.mark.parametrize("solver", [hamsi.Hamsi(), hamsi.Hamsi(n_subsets=3)])
def test_a_twin_doubles_the_objective_and_leaves_the_predictions(penalty, solver):
    alone, twin = (fit_with(r, penalty=penalty, solver=solver) for r in (Reducer(), Twinned()))
    assert twin.history[-1].objective == pytest.approx(2 * alone.history[-1].objective)
    assert twin.history[-1].train_rmse == pytest.approx(alone.history[-1].train_rmse)
    assert_allclose(twin.predict(*DATA[:2]), alone.predict(*DATA[:2]), atol=1e-6)


def test_another_process_can_end_the_fit():
    class Hurried(Reducer):
        def agree(self, reason):
            return "max_time"

    model = fit_with(Hurried())
    assert (model.stop_reason, len(model.history)) == ("max_time", 1)
    assert_allclose(parameters(model), parameters(fit(DATA, 3, 1, dtype="float64", pattern=False)))


def step(x, g, share=None):
    pairs, out = Lbfgs(np.empty((6, x.shape[1])), share=share), np.empty(x.shape[1])
    for new in range(1, len(x)):
        pairs.pair(x[new], x[new - 1], g[new], g[new - 1])
    pairs.step(x[-1], g[-1], out, length=1, sigma=0.5)
    return out


def test_a_step_on_two_halves_of_the_vector_is_the_step_on_the_whole():
    x = np.random.default_rng(0).normal(size=(5, 40))
    g, parts, barrier = x * np.linspace(1, 5, 40), [None, None], threading.Barrier(2, timeout=10)

    def half(number):
        def share(part):
            parts[number] = part.copy()
            barrier.wait()
            total = parts[0] + parts[1]
            barrier.wait()
            return total

        return step(np.hsplit(x, 2)[number].copy(), np.hsplit(g, 2)[number].copy(), share)

    with ThreadPoolExecutor(2) as pool:
        assert_allclose(np.concatenate(list(pool.map(half, (0, 1)))), step(x, g), atol=1e-12)


def test_a_failure_to_share_is_raised():
    x = np.arange(8.0).reshape(2, 4)
    with pytest.raises(OSError, match="lost"):
        step(x, x, mock.Mock(side_effect=OSError("lost")))

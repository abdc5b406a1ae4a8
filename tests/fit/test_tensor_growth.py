"""Which components ``factorize_tensor`` adds to its model, and when."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from tensor_samples import fit, low_rank, n_live

import hamsi_cy as hamsi
from hamsi_cy._fit.tensor_search import Unfolding

SAMPLE = low_rank(noise=0.05)


def scaled(factors, scales):
    """The factors with each component scaled, and padded with idle ones to as many as scales."""
    padding = (0, 0), (0, len(scales) - factors[0].shape[1])
    return [np.pad(factor, padding) * scales for factor in factors]


def blocks(*heights):
    """A tensor whose components are constant blocks of one size that do not overlap."""
    indicators = np.repeat(np.eye(len(heights)), 4, axis=1)
    return np.einsum("r,ri,rj,rk->ijk", np.array(heights), indicators, indicators, indicators)


def passes_by_epoch(model):
    return np.diff([epoch.passes for epoch in model.history])


def test_the_first_epoch_has_a_component_and_no_copy_of_it():
    sample = low_rank(rank=1, noise=0.05)
    model = fit(sample.data, 8, epochs=1)
    assert n_live(model) == 1
    assert sample.error(model) < 0.3


def test_a_start_is_not_searched():
    model = fit(SAMPLE.data, epochs=1, init=scaled(SAMPLE.factors, [1, 0]))
    assert n_live(model) == 1


def test_a_runner_up_is_added_at_once_only_if_it_gains_nearly_as_much():
    assert n_live(fit(blocks(1, -0.9), epochs=1, penalty=0)) == 2
    assert n_live(fit(blocks(1, -0.3), epochs=1, penalty=0)) == 1


def test_components_that_need_no_refining_do_not_end_the_fit():
    """Each is exact once found, so the solver's own steps gain nothing."""
    array = blocks(*0.4 ** np.arange(6))
    model = hamsi.factorize_tensor(array, 6, penalty=0)
    assert_allclose(model.predict(*np.indices(array.shape)), array, atol=1e-4)


@pytest.mark.parametrize("penalty", ["auto", 0, 0.001])
@pytest.mark.parametrize("scales", [[1, 0], [0, 1]])
def test_a_missing_component_is_found(penalty, scales):
    init = scaled(SAMPLE.factors, scales)
    assert SAMPLE.error(hamsi.factorize_tensor(SAMPLE.data, 2, init=init, penalty=penalty)) < 0.02


def test_a_candidate_replaces_the_weakest_component_but_no_stronger_one():
    """Any two of the blocks are a local minimum, which no step of the solver leaves."""
    heights = np.array([3, 1, 2])
    init = [np.repeat(np.diag(heights ** (1 / 3)), 4, axis=0)[:, :2]] * 3
    model = hamsi.factorize_tensor(blocks(*heights), 2, init=init, penalty=0)
    assert_allclose(model.predict(*np.indices((12, 12, 12))), blocks(3, 0, 2), atol=1e-2)


def test_a_component_that_costs_more_than_it_gains_stays_out():
    model = fit(blocks(10, 0.1), epochs=30, penalty=0.05)
    assert n_live(model) == 1
    assert (np.diff([epoch.objective for epoch in model.history]) <= 0).all()


@pytest.mark.parametrize(("penalty", "expected"), [("auto", 2), (0, 3)])
def test_only_a_fixed_penalty_lets_in_a_fit_to_noise(penalty, expected):
    model = fit(SAMPLE.data, 3, 20, init=scaled(SAMPLE.factors, [1, 1, 0]), penalty=penalty)
    assert n_live(model) == expected


@pytest.mark.parametrize("noise", [0, 0.05])
def test_searching_ends_once_it_finds_nothing(noise):
    """A search that finds nothing takes over 20 passes, and a step far fewer."""
    sample = low_rank(noise=noise)
    model = fit(sample.data, 3, 80, init=scaled(sample.factors, [1, 1, 0]))
    searched = passes_by_epoch(model) > 20
    assert searched[:40].any() and not searched[40:].any()


def test_a_full_model_that_fits_well_is_not_searched():
    model = fit(SAMPLE.data, epochs=15, init=SAMPLE.factors)
    assert passes_by_epoch(model).max() < 20


def test_a_non_negative_model_gains_only_non_negative_components():
    sample = low_rank(rank=3, draw="with zeros", noise=0)
    init, lowest = scaled(sample.factors, [1, 0, 0]), []
    for epochs in range(1, 30, 2):
        model = fit(sample.data, 3, epochs, init=init, penalty=0, nonnegative=True)
        lowest += [factor.min() for factor in model.factors]
    assert min(lowest) == 0
    assert sample.error(model) < 0.05


def test_an_unfolding_finds_the_span_of_the_factors():
    sample = low_rank((60, 200, 200), 2, 20_000, noise=0)
    unfolding = Unfolding(sample.cells, (60, 200, 200), np.random.default_rng(0))
    fibres = sample.cells[1] * 200 + sample.cells[2]
    assert sorted(unfolding.entries) == list(np.flatnonzero(np.bincount(fibres)[fibres] > 1))

    vectors = unfolding.leading_vectors(np.sign(sample.values), 2, np.random.default_rng(1))
    found, true = (np.linalg.qr(columns)[0] for columns in (vectors, sample.factors[0]))
    assert np.linalg.svd(found.T @ true)[1].min() > 0.75

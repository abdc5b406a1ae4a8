"""A tensor whose rows have so many entries that its prior rests between updates."""

from unittest import mock

import numpy as np
import pytest

import hamsi_cy as hamsi
from hamsi_cy._objective import EstimatedPrior, resting

RNG = np.random.default_rng(0)
TRUTH = np.einsum("ir,jr,kr->ijk", *RNG.normal(size=(3, 60, 3)))
HELD, NOISE = RNG.random(TRUTH.shape) < 0.1, RNG.normal(size=TRUTH.shape)


def fit(noise, **options):
    """The held-out error, and how often the prior was updated."""
    data = np.where(HELD, np.nan, TRUTH + noise * NOISE)
    spy = mock.patch.object(
        EstimatedPrior, "learn", autospec=True, side_effect=EstimatedPrior.learn
    )
    with spy as learn:
        model = hamsi.factorize_tensor(data, 5, **options)
    return np.std(model.predict(*np.nonzero(HELD)) - TRUTH[HELD]), learn.call_count


def test_it_is_as_accurate_with_fewer_updates(monkeypatch):
    error, updates = fit(1, max_epochs=30, tol=0)
    monkeypatch.setattr(resting, "MANY_ENTRIES", 10**6)
    expected, all_updates = fit(1, max_epochs=30, tol=0)
    assert error == pytest.approx(expected, rel=0.03) and updates < all_updates / 3


def test_a_falling_error_ends_a_rest():
    assert fit(0)[0] < 1e-6

"""The guess of a tensor's factors from an unfolding."""

import numpy as np
from tensor_samples import low_rank

from hamsi_cy._fit.tensor_unfolding import Unfolding


def test_an_unfolding_finds_the_span_of_the_factors():
    sample = low_rank((60, 200, 200), 2, 20_000, noise=0)
    unfolding = Unfolding(sample.cells, (60, 200, 200), np.random.default_rng(0))
    fibres = sample.cells[1] * 200 + sample.cells[2]
    assert sorted(unfolding.entries) == list(np.flatnonzero(np.bincount(fibres)[fibres] > 1))

    vectors = unfolding.leading_vectors(np.sign(sample.values), 2, np.random.default_rng(1))
    found, true = (np.linalg.qr(columns)[0] for columns in (vectors, sample.factors[0]))
    assert np.linalg.svd(found.T @ true)[1].min() > 0.75

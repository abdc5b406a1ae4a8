"""Data for each loss, and the losses as the textbooks write them."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy.special import expit, huber, kl_div

import hamsi_cy as hamsi
from hamsi_cy._objective import Beta, Huber, Logistic, Poisson

OPTIONS = {
    "huber": {"loss": "huber"},
    "logistic": {"loss": "logistic"},
    "poisson": {"loss": "poisson"},
    "kl": {"loss": "poisson", "nonnegative": True},
}
each_loss = pytest.mark.parametrize("kind", OPTIONS)


def beta_divergence(values, means, beta):
    if beta == 1:
        return kl_div(values, means)
    if beta == 0:
        return values / means - np.log(values / means) - 1
    cross = np.where(values > 0, values, 0) * np.where(values > 0, means, 1) ** (beta - 1)
    return (values**beta + (beta - 1) * means**beta - beta * cross) / (beta * (beta - 1))


def plain_loss(loss, scores, values):
    """Each entry's loss, and its mean."""
    if isinstance(loss, Huber):
        return huber(loss.parameter, scores - values), scores
    if isinstance(loss, Logistic):
        means = expit(scores)
        return -values * np.log(means) - (1 - values) * np.log(expit(-scores)), means
    if isinstance(loss, Poisson):
        return kl_div(values, np.exp(scores)), np.exp(scores)
    assert isinstance(loss, Beta)
    return beta_divergence(values, scores, loss.beta), scores


def plain_misfit(loss, scores, values, weights=1.0):
    """What a kernel should give: the deviance, the squared error, and each entry's slope."""
    scores = scores + loss.offset
    (each, means), step = plain_loss(loss, scores, values), 1e-5 * np.maximum(np.abs(scores), 0.01)
    rise = plain_loss(loss, scores + step, values)[0] - plain_loss(loss, scores - step, values)[0]
    deviance = 2 * loss.gain * np.sum(weights * each) - loss.constant * len(values)
    squared_error = np.sum(weights * (means - values) ** 2)
    return deviance, squared_error, loss.gain * weights * rise / (2 * step)


@dataclass
class Sample:
    """A value drawn around the mean of each cell, and which cells are seen."""

    means: np.ndarray
    values: np.ndarray
    seen: np.ndarray
    weights: np.ndarray | None = None

    @property
    def cells(self):
        return np.nonzero(self.seen)

    @property
    def data(self):
        if self.weights is None:
            return np.where(self.seen, self.values, np.nan)
        return hamsi.Entries(*self.cells, self.values[self.seen], self.weights)

    def others(self):
        return replace(self, seen=~self.seen, weights=None)

    def error(self, model):
        """The RMSE against the true means of the other cells, over their deviation."""
        errors = model.predict(*np.nonzero(~self.seen)) - self.means[~self.seen]
        return np.sqrt(np.mean(errors**2)) / self.means.std()


def draw(kind, shape=(60, 50), density=0.6, weighted=False, seed=0):
    """The scores have rank 2. Huber's values have outliers."""
    rng, axes = np.random.default_rng(seed), "ijk"[: len(shape)]
    factors = [
        rng.gamma(1, 1, (size, 2)) if kind == "kl" else rng.uniform(-1.3, 1.3, (size, 2))
        for size in shape
    ]
    scores = np.einsum(",".join(f"{axis}r" for axis in axes) + f"->{axes}", *factors)
    if kind == "huber":
        means = scores
        values = means + rng.normal(0, 0.1, shape) + 50.0 * (rng.random(shape) < 0.02)
    elif kind == "logistic":
        means = expit(3 * scores)
        values = rng.random(shape) < means
    else:
        means = 3 * scores if kind == "kl" else np.exp(scores + 1.5)
        values = rng.poisson(means)
    seen = rng.random(shape) < density
    weights = rng.uniform(0.2, 3, np.count_nonzero(seen)) if weighted else None
    return Sample(means, values.astype(float), seen, weights)


def assert_gradient_matches_differences(problem, x):
    found = np.full(problem.size, np.nan)
    problem.evaluate(x, found)
    free = np.repeat(problem.lanes.free, problem.lanes.shape, axis=0).ravel()
    assert not found[~free].any()
    for direction in np.random.default_rng(3).normal(size=(4, len(x))) * free:
        ahead, behind = (problem.evaluate(x + h * direction).objective for h in (1e-6, -1e-6))
        assert found @ direction == pytest.approx((ahead - behind) / 2e-6, rel=1e-5)

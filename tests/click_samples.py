"""Clicks with a known structure, and their loss in plain NumPy."""

import numpy as np
from scipy.sparse import csr_array

import hamsi_cy as hamsi

SETTINGS = {"missing_weight": 0.3, "penalty": 0.01}
EXACT = {"dtype": "float64", "tol": 0, "max_epochs": 400}


def amounts(shape=(14, 11), counted=True, seed=0):
    """A dense matrix, in which row 3 and column 5 have no click."""
    rng = np.random.default_rng(seed)
    table = (rng.random(shape) < 0.4) * (rng.integers(1, 30, shape) if counted else 1.0)
    table[3] = table[:, 5] = 0
    return table.astype(float)


def communities(shape=(900, 300), n_groups=6, seed=0):
    """Training and test clicks. Each row mostly clicks on the columns of its own group."""
    rng = np.random.default_rng(seed)
    own = np.equal.outer(*(np.arange(size) % n_groups for size in shape))
    clicked = rng.random(shape) < np.where(own, 0.25, 0.005) * rng.uniform(0.2, 1.8, shape[1])
    held = rng.random(shape) < 0.2
    return csr_array((clicked & ~held).astype(float)), csr_array((clicked & held).astype(float))


def catalogue(shape=(1500, 3000), n_groups=100, seed=0):
    """Sparse training and test clicks, in many small groups, with some very popular columns."""
    rng = np.random.default_rng(seed)
    own = np.equal.outer(*(np.arange(size) % n_groups for size in shape))
    clicked = rng.random(shape) < np.where(own, 0.3, 0.0007) * rng.lognormal(-0.5, 1, shape[1])
    held = rng.random(shape) < 0.2
    return csr_array((clicked & ~held).astype(float)), csr_array((clicked & held).astype(float))


def ndcg(model, train, test):
    return hamsi.evaluate(model, test, exclude=train, n=20)["ndcg"]


def loss_parts(table, missing_weight, penalty, popularity=(0, 0)):
    """The confidences, the cost of every cell, and each side's penalties."""
    clicked = table > 0
    usual = np.sort(table[clicked])[clicked.sum() // 2]
    counts = clicked.sum(axis=1), clicked.sum(axis=0)
    powers = [n.astype(float) ** power for n, power in zip(counts, popularity, strict=True)]
    costs = missing_weight * np.outer(*(w / w.mean() for w in powers))
    ridges = [penalty * (costs.sum(axis=1 - side) + counts[side]) for side in (0, 1)]
    return np.log2(1 + table / usual), costs, ridges


def loss(table, u, v, **settings):
    confidences, costs, ridges = loss_parts(table, **settings)
    scores = u @ v.T
    misfit = np.sum(confidences * (scores - 1) ** 2 + costs * scores**2)
    return misfit + ridges[0] @ np.sum(u**2, axis=1) + ridges[1] @ np.sum(v**2, axis=1)


def best_rows(confidences, costs, ridges, v):
    """Each row's exact minimum, for these columns."""
    systems = np.einsum("ab,bk,bl->akl", confidences + costs, v, v)
    systems += (ridges + 1e-300)[:, None, None] * np.eye(v.shape[1])
    return np.linalg.solve(systems, (confidences @ v)[..., None])[..., 0]

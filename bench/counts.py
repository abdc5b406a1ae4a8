"""NMF under the Kullback-Leibler divergence, against scikit-learn, torchnmf and poismf.

The last two are left out if they are not installed.
"""

import argparse
import time
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from importlib.util import find_spec
from typing import Any, TypeVar

import numpy as np
from common import alternate, load, print_table, save_results, timed
from sklearn import decomposition

import hamsi_cy as hamsi
from hamsi_cy import estimators

T = TypeVar("T")
Factors = tuple[np.ndarray, np.ndarray]
RANKS = {"ap": 20, "pbmc-facs": 6}
FAST_TOPICS = {"pbmc-facs": 5_423_942}  # the divergence of the fit that fastTopics ships
KL_NMF = {"loss": "poisson", "nonnegative": True, "missing": "zero", "progress": False}
BATCH = 256
PAUSE = 0.3  # seconds for the threads of the last fit to fall asleep


def load_counts(name: str) -> Any:
    return load(name).to_coo().tocsr().astype(np.float64)


def divergence(counts: Any, factors: Factors) -> float:
    """As scikit-learn measures it, with a least mean."""
    cells, (rows, cols) = counts.tocoo(), (part.astype(np.float64) for part in factors)
    means = np.einsum("ik,ki->i", rows[cells.row], cols[:, cells.col])
    logs = np.log(cells.data / np.maximum(means, np.finfo(np.float32).eps))
    return float(np.sum(cells.data * (logs - 1)) + np.sum(rows.sum(axis=0) * cols.sum(axis=1)))


def by_estimator(kind: Any, counts: Any, rank: int) -> Factors:
    model = kind(rank, beta_loss="kullback-leibler", solver="mu", random_state=0)
    return model.fit_transform(counts), model.components_


def by_factorize(counts: Any, rank: int, **options: Any) -> Factors:
    model = hamsi.factorize(counts, rank, **KL_NMF, **options)
    return model.row_factors, model.col_factors.T


def by_torchnmf(given: Any, start: Factors) -> Factors:
    import torch
    from torchnmf.nmf import NMF

    rows, cols = (torch.tensor(part, dtype=torch.float32) for part in start)
    model = NMF(W=cols.T.contiguous(), H=rows)
    model.fit(given, beta=1)
    return model.H.detach().numpy(), model.W.detach().numpy().T


def by_poismf(cells: Any, rank: int, method: str, niter: int) -> Factors:
    from poismf import PoisMF

    model = PoisMF(rank, method=method, niter=niter, l2_reg=0.0).fit(cells)
    return model.A, model.B.T


def other_peers(counts: Any, rank: int) -> dict[str, Callable[[], Factors]]:
    """torchnmf is given scikit-learn's start for nothing."""
    fits: dict[str, Callable[[], Factors]] = {}
    cells = counts.astype(np.float32).tocoo()
    if find_spec("torchnmf"):
        import torch

        start = decomposition._nmf._initialize_nmf(counts, rank, random_state=0)
        sparse = torch.sparse_coo_tensor(np.array([cells.row, cells.col]), cells.data, cells.shape)
        fits["torchnmf, sparse"] = partial(by_torchnmf, sparse.coalesce(), start)
        fits["torchnmf, dense"] = partial(by_torchnmf, sparse.to_dense(), start)
    for method, niter in (("cg", 30), ("tncg", 10)) if find_spec("poismf") else ():
        fits[f"poismf, {method}"] = partial(by_poismf, cells, rank, method, niter)
    return fits


def take_turns(
    fits: Mapping[str, Callable[[], T]], score: Callable[[T], float], repeats: int
) -> list[list[object]]:
    """For each fit, its score, its median seconds and its speed-up over scikit-learn."""
    scores = {}

    def run(label: str) -> float:
        time.sleep(PAUSE)
        seconds, result = timed(fits[label])
        scores[label] = score(result)
        return seconds

    seconds = alternate({label: partial(run, label) for label in fits}, repeats)
    peer = seconds["scikit-learn"]
    return [[label, scores[label], taken, peer / taken] for label, taken in seconds.items()]


def race(name: str, repeats: int) -> list[list[object]]:
    """Whole calls. The divergence is measured here, from the factors that each returns."""
    counts, rank = load_counts(name), RANKS[name]
    fits = {
        "scikit-learn": partial(by_estimator, decomposition.NMF, counts, rank),
        "scikit-learn, float32": partial(
            by_estimator, decomposition.NMF, counts.astype(np.float32), rank
        ),
        "NMF, defaults": partial(by_estimator, estimators.NMF, counts, rank),
        "factorize, defaults": partial(by_factorize, counts, rank),
    }
    history = hamsi.factorize(counts, rank, **KL_NMF).history
    targets = {"scikit-learn's": divergence(counts, fits["scikit-learn"]())}
    targets |= {"fastTopics'": FAST_TOPICS[name]} if name in FAST_TOPICS else {}
    for whose, target in targets.items():
        epochs = next((record.epoch for record in history if record.objective <= target), 1000)
        label = f"factorize to {whose}, {epochs} epochs"
        fits[label] = partial(by_factorize, counts, rank, max_epochs=epochs, tol=0)
    return take_turns(fits, partial(divergence, counts), repeats)


def race_others(name: str) -> list[list[object]]:
    counts, rows = load_counts(name), []
    for label, fit in other_peers(counts, RANKS[name]).items():
        seconds, factors = timed(fit)
        rows.append([label, divergence(counts, factors), seconds])
    return rows or [["none is installed", None, None]]


def stream(name: str, repeats: int) -> list[list[object]]:
    """One pass of ``partial_fit`` over shuffled rows. Both are scored with exact row factors."""
    counts = load_counts(name)
    counts = counts[np.random.default_rng(0).permutation(counts.shape[0])]

    def learn(kind: Any) -> np.ndarray:
        model = kind(RANKS[name], beta_loss="kullback-leibler", random_state=0)
        for first in range(0, counts.shape[0], BATCH):
            model.partial_fit(counts[first : first + BATCH])
        return model.components_

    def score(H: np.ndarray) -> float:
        options = {"H": H + 1e-12, "update_H": False, "beta_loss": 1, "solver": "mu"}
        return divergence(counts, estimators.non_negative_factorization(counts, **options)[:2])

    fits = {
        "scikit-learn": partial(learn, decomposition.MiniBatchNMF),
        "hamsi_cy": partial(learn, estimators.MiniBatchNMF),
    }
    return take_turns(fits, score, repeats)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", nargs="*", choices=list(RANKS), default=list(RANKS))
    parser.add_argument("--repeats", type=int, default=3)
    options, tables = parser.parse_args(), {}
    warnings.simplefilter("ignore")

    def report(title: str, rows: list[list[object]]) -> None:
        tables[title] = ["fit", "divergence", "seconds", "speed-up"][: len(rows[0])], rows
        print_table(*tables[title], title)

    for name in options.data:
        report(name, race(name, options.repeats))
        report(f"{name}, partial_fit", stream(name, options.repeats))
    # Last, because PyTorch brings a second OpenMP library into the process.
    for name in options.data:
        report(f"{name}, other peers, one run each", race_others(name))
    save_results("counts", tables)


if __name__ == "__main__":
    main()

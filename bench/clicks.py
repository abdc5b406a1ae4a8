"""factorize_implicit against implicit, irspack and a grid of settings, and how its cost grows.

Usage: python bench/clicks.py [--repeats N] [--only defaults|grid|race|published|growth|scores]
"""

import argparse
import copy
import time
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import common
import irspack
import numpy as np
from implicit.cpu.als import AlternatingLeastSquares
from implicit.evaluation import ranking_metrics_at_k
from scipy.sparse import csr_matrix
from threadpoolctl import threadpool_limits

import hamsi_cy as hamsi
from hamsi_cy._synthetic import make_ratings

RANK, N, THREADS = 64, 20, 2
SETS = ("gowalla", "lastfm-2k", "ml-1m")
# The best of a grid, judged on the test cells: (alpha, regularization) and (alpha0, reg).
IMPLICIT = {"gowalla": (30, 30), "lastfm-2k": (10, 30), "ml-1m": (2, 20)}
IRSPACK = {"gowalla": (0.01, 0.01), "lastfm-2k": (0.3, 0.003), "ml-1m": (1, 0.003)}
BEST_NDCG = {"gowalla": 0.1291, "ml-1m": 0.3242}
MOST_ITERATIONS = 40
# These logs have only their last events for testing, so they are split again at random.
LOGS = ("amazon-beauty-seq", "yelp-seq", "ml-1m-seq", "online-retail")
GRID_SETS = (*SETS, "citeulike", "ml-100k", *LOGS)
SMALL = 30_000, 10_000, 2_000_000  # the larger input has ten times as much of each

Fit = Callable[[int], Any]  # from a number of iterations to a model, or to a peer's two factors


@cache
def load(name: str) -> tuple[csr_matrix, csr_matrix]:
    if name in LOGS:
        cells = common.load(name).to_coo().tocsr().tocoo()  # each cell once
        held = np.random.default_rng(0).random(cells.nnz) < 0.2
        train, test = (
            csr_matrix((cells.data[part], (cells.row[part], cells.col[part])), cells.shape)
            for part in (~held, held)
        )
    else:
        train, test = (part.to_coo().tocsr() for part in common.load_split(name))
    train.data[:] = test.data[:] = 1
    return train, test


def ours(name: str, epochs: int | None = None, rank: int = RANK, **settings: Any) -> Any:
    rules = {} if epochs is None else {"max_epochs": epochs, "tol": 0}
    return hamsi.factorize_implicit(load(name)[0], rank, n_threads=THREADS, **rules, **settings)


def by_implicit(name: str, iterations: int = 15, tuned: bool = True) -> Any:
    settings = dict(zip(("alpha", "regularization"), IMPLICIT[name], strict=True)) if tuned else {}
    with threadpool_limits(1, "blas"):
        peer = AlternatingLeastSquares(
            RANK, iterations=iterations, num_threads=THREADS, random_state=0, **settings
        )
        peer.fit(load(name)[0], show_progress=False)
    return peer.user_factors, peer.item_factors


def fit_irspack(name: str, iterations: int) -> Any:
    alpha0, reg = IRSPACK[name]
    settings = {"loss_type": "IALSPP", "nu": 1, "train_epochs": iterations, "n_threads": THREADS}
    return irspack.IALSRecommender(load(name)[0], RANK, alpha0, reg, **settings).learn()


def by_irspack(name: str, iterations: int = 16) -> Any:
    peer = fit_irspack(name, iterations)
    return peer.get_user_embedding(), peer.get_item_embedding()


@cache
def any_model(name: str) -> Any:
    return ours(name, 1, missing_weight=1, penalty=0)


def judge(name: str, fitted: Any) -> dict[str, float]:
    """The same code scores every program."""
    if isinstance(fitted, tuple):
        model = copy.copy(any_model(name))
        model.row_factors, model.col_factors = map(np.ascontiguousarray, fitted)
        fitted = model
    train, test = load(name)
    return hamsi.evaluate(fitted, test, exclude=train, n=N, n_threads=THREADS)


def seconds(call: Callable[[], Any]) -> float:
    time.sleep(0.2)  # for the other program's threads to stop spinning
    return common.timed(call)[0]


def defaults(repeats: int) -> list[list[Any]]:
    rows = []
    for name in SETS:
        calls = {"ours": partial(ours, name), "implicit": partial(by_implicit, name, tuned=False)}
        times = common.alternate({key: partial(seconds, f) for key, f in calls.items()}, repeats)
        seeds = [judge(name, ours(name, random_state=seed))["ndcg"] for seed in range(5)]
        peers = calls["implicit"](), by_implicit(name), by_irspack(name)
        scores = [judge(name, fitted)["ndcg"] for fitted in peers]
        rows.append([name, seeds[0], min(seeds), *scores, times["ours"], times["implicit"]])
    header = ["ours", "worst of 5 seeds", "implicit", "implicit, tuned", "irspack, tuned"]
    common.print_table(["set", *header, "our s", "implicit's s"], rows, f"NDCG@{N}, rank {RANK}")
    return rows


def best_of_grid(name: str) -> float:
    """Climb a grid of the settings from the search's choice, until no neighbour scores higher.

    A point is the base-2 logarithms of ``missing_weight`` and ``penalty``, and the two powers.
    """

    @cache
    def score(point: tuple[float, ...]) -> float:
        weight, penalty = 2 ** point[0], 2 ** point[1]
        model = ours(name, missing_weight=weight, penalty=penalty, popularity=point[2:])
        return judge(name, model)["ndcg"]

    # The best penalty falls as the weight rises, so two of the steps change both.
    steps = [(1, 0, 0, 0), (1, -0.5, 0, 0), (1, -1, 0, 0), (0, 0.5, 0, 0)]
    steps += [(0, 0, 0.5, 0), (0, 0, 0, 0.15)]
    chosen = ours(name).settings
    start = *np.log2([chosen["missing_weight"], chosen["penalty"]]), *chosen["popularity"]
    units = np.array([1, 0.5, 0.5, 0.15])
    best = tuple((np.round(start / units) * units).round(2).tolist())
    while True:
        points = [(best + sign * np.array(step)).round(2) for step in steps for sign in (1, -1)]
        valid = [
            tuple(each.tolist()) for each in points if 0 <= min(each[2:]) <= max(each[2:]) <= 1
        ]
        better = next((point for point in valid if score(point) > score(best)), None)
        if better is None:
            return score(best)
        best = better


def grid(repeats: int) -> list[list[Any]]:
    rows = []
    for name in GRID_SETS:
        seeds = [judge(name, ours(name, random_state=seed))["ndcg"] for seed in range(5)]
        rows.append([name, seeds[0], min(seeds), best_of_grid(name)])
    header = ["set", "default", "worst of 5 seeds", "best of the grid"]
    common.print_table(header, rows, f"NDCG@{N}, rank {RANK}")
    return rows


def fewest(name: str, fit: Fit, target: float) -> int | None:
    counts = range(1, MOST_ITERATIONS + 1)
    return next((count for count in counts if judge(name, fit(count))["ndcg"] >= target), None)


def race(repeats: int) -> list[list[Any]]:
    rows = []
    for name, best in BEST_NDCG.items():
        same = dict(zip(("missing_weight", "penalty"), IRSPACK[name], strict=True))
        fits: dict[str, Fit] = {
            "ours, as auto chose": partial(ours, name, **ours(name).settings),
            "ours, as irspack": partial(ours, name, **same),
            "implicit": partial(by_implicit, name),
            "irspack": partial(by_irspack, name),
        }
        counts = {key: fewest(name, fit, 0.98 * best) for key, fit in fits.items()}
        runs = {key: partial(seconds, partial(fits[key], n)) for key, n in counts.items() if n}
        times = common.alternate(runs, repeats)
        rows += [[f"{name}: {key}", counts[key], times.get(key)] for key in fits]
    common.print_table(["run", "iterations", "seconds"], rows, f"To 98% of the best NDCG@{N}")
    return rows


def published(repeats: int) -> list[list[Any]]:
    rows = []
    for rank in (64, 256, 512):
        taken, model = common.timed(ours, "gowalla", rank=rank)
        scores = judge("gowalla", model)
        rows.append([rank, scores["recall"], scores["ndcg"], taken])
    common.print_table(["rank", f"Recall@{N}", f"NDCG@{N}", "seconds"], rows, "gowalla, untuned")
    return rows


def generated(scale: int) -> csr_matrix:
    """The higher half of some generated ratings."""
    shape = scale * SMALL[0], scale * SMALL[1]
    rows, cols, values = make_ratings(*shape, 2 * scale * SMALL[2], seed=0)
    liked = np.sort(
        np.argsort(values + np.random.default_rng(0).random(len(values)))[len(rows) // 2 :]
    )
    return csr_matrix((np.ones(len(liked), np.float32), (rows[liked], cols[liked])), shape)


def fit_generated(clicks: csr_matrix) -> None:
    hamsi.factorize_implicit(clicks, RANK, n_threads=THREADS)


def growth(repeats: int) -> list[list[Any]]:
    inputs = {scale: generated(scale) for scale in (1, 10)}
    runs = {str(k): partial(seconds, partial(fit_generated, data)) for k, data in inputs.items()}
    times, rows = common.alternate(runs, min(repeats, 3)), []
    for scale, clicks in inputs.items():
        peak, taken = (
            common.peak_memory(fit_generated, partial(generated, scale)),
            times[str(scale)],
        )
        rows.append([clicks.nnz, taken, 1e6 * taken / clicks.nnz, peak / clicks.nnz])
    common.print_table(["clicks", "seconds", "µs a click", "bytes a click"], rows, "All defaults")
    return rows


def scores(repeats: int) -> list[list[Any]]:
    peer, test = fit_irspack("ml-1m", 5), load("ml-1m")[1]
    theirs = irspack.Evaluator(test, cutoff=N).get_score(peer)
    own = judge("ml-1m", (peer.get_user_embedding(), peer.get_item_embedding()))
    theirs |= {"hit_rate": theirs["hit"], "coverage": theirs["appeared_item"] / test.shape[1]}
    # irspack's MAP divides by all of a row's test cells, and ours, like implicit's, by at most N.
    twin = AlternatingLeastSquares(RANK, num_threads=THREADS)
    twin.user_factors, twin.item_factors = peer.get_user_embedding(), peer.get_item_embedding()
    theirs["map"] = ranking_metrics_at_k(twin, *load("ml-1m"), N, show_progress=False)["map"]
    names = ("recall", "precision", "ndcg", "map", "hit_rate", "coverage")
    rows = [[name, f"{own[name]:.6f}", f"{theirs[name]:.6f}"] for name in names]
    common.print_table(["score", "evaluate", "peer"], rows, "One model of ml-1m, judged twice")
    return rows


def main() -> None:
    parts = {part.__name__: part for part in (defaults, grid, race, published, growth, scores)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--only", choices=parts)
    options = parser.parse_args()
    chosen = [options.only] if options.only else parts
    common.save_results("clicks", {name: parts[name](options.repeats) for name in chosen})


if __name__ == "__main__":
    main()

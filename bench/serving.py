"""Top 10 for every row, against implicit with the same factors, and how its cost grows.

Usage: python bench/serving.py [--threads N] [--repeats N] [--only implicit|growth]
"""

import argparse
import time
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import common
import numpy as np
from implicit.cpu.als import AlternatingLeastSquares
from scipy.sparse import csr_matrix
from threadpoolctl import threadpool_limits

import hamsi_cy as hamsi
from hamsi_cy._synthetic import make_ratings

RANK = 50
N = 10
# Rows, columns and entries of the smaller input. The larger has ten times the rows and entries.
SMALL = 13_500, 4_600, 1_000_000


def as_implicit(model: hamsi.Model, n_threads: int) -> AlternatingLeastSquares:
    """A model that ranks alike. Column biases, if there are any, become one more factor."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # advice on BLAS threads in a fit
        peer = AlternatingLeastSquares(num_threads=n_threads)
    width = RANK + int(model.col_bias.any())
    users = np.c_[model.row_factors, np.ones(len(model.row_ids))]
    items = np.c_[model.col_factors, model.col_bias]
    peer.user_factors = np.ascontiguousarray(users[:, :width], np.float32)
    peer.item_factors = np.ascontiguousarray(items[:, :width], np.float32)
    return peer


def seconds(call: Callable[[], Any], blas_threads: int) -> float:
    with threadpool_limits(blas_threads, "blas"):
        time.sleep(0.2)  # for the other program's threads to stop spinning
        return common.timed(call)[0]


def against_implicit(n_threads: int, repeats: int) -> dict[str, Any]:
    ratings = common.load("ml-1m")
    seen = ratings.to_coo().tocsr()
    model = hamsi.factorize(seen, RANK, n_threads=n_threads)
    rows, some_rows = model.row_ids, model.row_ids[::60]
    recommend = partial(model.recommend, n=N, exclude=seen, n_threads=n_threads)

    everyone = {"hamsi_cy": partial(seconds, partial(recommend, rows), n_threads)}
    singly = {"hamsi_cy": partial(seconds, lambda: list(map(recommend, some_rows)), n_threads)}
    slices = [seen[row] for row in some_rows]  # implicit needs them, and is not charged for them
    for own, blas in sorted({(n_threads, n_threads), (n_threads, 1), (1, n_threads), (1, 1)}):
        peer = partial(as_implicit(model, own).recommend, N=N)
        name = f"implicit, {own} own and {blas} BLAS threads"
        everyone[name] = partial(seconds, partial(peer, rows, seen), blas)
        singly[name] = partial(seconds, lambda f=peer: list(map(f, some_rows, slices)), blas)
    agreement = float(np.mean(peer(rows, seen)[0] == recommend(rows)[0]))

    batch, single = common.alternate(everyone, repeats), common.alternate(singly, repeats)
    single = {name: taken / len(some_rows) for name, taken in single.items()}
    common.print_table(
        ["program", "all users, ms", "against ours", "one user, ms"],
        [[name, 1e3 * t, t / batch["hamsi_cy"], 1e3 * single[name]] for name, t in batch.items()],
        f"ml-1m, rank {RANK}, top {N} unseen; the lists agree in {agreement:.3%} of their places",
    )
    return {"all_users": batch, "one_user": single, "agreement": agreement}


def generated(scale: int, n_threads: int) -> tuple[hamsi.Model, csr_matrix]:
    n_rows, n_cols, n_entries = scale * SMALL[0], SMALL[1], scale * SMALL[2]
    rows, cols, values = make_ratings(n_rows, n_cols, n_entries, seed=0)
    seen = csr_matrix((values, (rows, cols)), (n_rows, n_cols))
    # The columns are fitted on equally many rows at each scale, and all rows are folded in.
    model = hamsi.factorize(seen[: SMALL[0]], RANK, max_epochs=5, tol=0, n_threads=n_threads)
    return model.fold_in(seen, n_threads=n_threads), seen


def recommend_all(n_threads: int, given: tuple[hamsi.Model, csr_matrix]) -> None:
    model, seen = given
    model.recommend(model.row_ids, N, exclude=seen, n_threads=n_threads)


def traced_peak(call: Callable[[], Any]) -> int:
    """The most bytes allocated at once. Unlike the resident size, it counts reused pages too."""
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def growth(n_threads: int, repeats: int) -> dict[str, Any]:
    calls = {
        f"{scale * SMALL[0]:,} rows": partial(recommend_all, n_threads, generated(scale, n_threads))
        for scale in (1, 10)
    }
    runs = {name: partial(seconds, call, n_threads) for name, call in calls.items()}
    times = common.alternate(runs, repeats)
    memory = {name: traced_peak(call) for name, call in calls.items()}
    small, large = calls
    common.print_table(
        ["input", "seconds", "peak MB"],
        [
            *([name, times[name], memory[name] / 1e6] for name in calls),
            ["ratio (target: 12)", times[large] / times[small], memory[large] / memory[small]],
        ],
        f"Synthetic ratings, {SMALL[1]:,} columns, top {N} unseen for every row",
    )
    return {"seconds": times, "peak_bytes": memory}


def main() -> None:
    parts = {"implicit": against_implicit, "growth": growth}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=7)
    parser.add_argument("--only", choices=parts)
    options = parser.parse_args()
    chosen = [options.only] if options.only else parts
    results = {name: parts[name](options.threads, options.repeats) for name in chosen}
    common.save_results("serving", results)


if __name__ == "__main__":
    main()

"""hamsi_cy, LIBMF, cmfrec and Surprise behind one interface. ``make bench-env`` gets the peers.

Each ``fit_*`` takes ratings, a rank and the peer's settings, and returns a ``Fit``. Its time covers
the peer's own training call alone. The input is put in the peer's format before the clock starts,
and the factors are read after it stops.
"""

import contextlib
import ctypes
import functools
import importlib.util
import os
import queue
import sys
import tempfile
import threading
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from common import Predictor, Ratings, timed
from numpy.typing import NDArray

import hamsi_cy

LIBMF_BINS = 20
PATIENCE = 1e-6  # seconds for an entry in a pass


@dataclass(frozen=True)
class Fit:
    seconds: float
    predict: Predictor


def fit_hamsi(
    train: Ratings, rank: int, *, passes: int | None = None, n_threads: int = 2, **settings: Any
) -> Fit:
    """The whole ``factorize`` call. Without ``passes`` it runs until it stops by itself."""
    if passes is not None:
        settings |= {"max_epochs": passes, "tol": 0}
    seconds, model = timed(
        hamsi_cy.factorize, train.to_coo(), rank, n_threads=n_threads, **settings
    )
    return Fit(seconds, model.predict)


def fit_libmf(
    train: Ratings,
    rank: int,
    *,
    passes: int = 20,
    penalty: float = 0.1,
    eta: float = 0.1,
    bins: int = LIBMF_BINS,
    nonnegative: bool = False,
    n_threads: int = 2,
) -> Fit:
    """LIBMF's ``mf_train``, with upstream's defaults for the passes, penalty and step.

    The Python wrapper is passed over: it copies the input twice, leaks it, and mispredicts.
    """
    library, problem = _libmf(), _problem(train)
    settings = _Settings(
        **_settings(rank, passes, penalty, eta, n_threads),
        nr_bins=bins,
        do_nmf=nonnegative,
        quiet=True,
    )
    train_once = functools.partial(timed, library.mf_train, ctypes.byref(problem), settings)
    seconds, model = _until_it_ends(train_once, 5 + PATIENCE * passes * len(train))
    if not model:
        raise ValueError("LIBMF refused these settings")
    row_factors = np.ctypeslib.as_array(model.contents.P, (train.shape[0], rank)).copy()
    col_factors = np.ctypeslib.as_array(model.contents.Q, (train.shape[1], rank)).copy()
    library.mf_destroy_model(ctypes.byref(model))

    # A row or column without entries has NaN factors, and LIBMF then predicts the mean.
    mean = train.values.mean(dtype=np.float64)
    product = _predictor(row_factors, col_factors)
    return Fit(seconds, lambda rows, cols: np.nan_to_num(product(rows, cols), nan=mean))


def _until_it_ends(work: Callable[[], Any], seconds: float) -> Any:
    """LIBMF's threads now and then deadlock. They are then left asleep, and the run is repeated."""
    while True:
        results: queue.Queue[Any] = queue.Queue()
        threading.Thread(target=lambda out=results: out.put(work()), daemon=True).start()
        with contextlib.suppress(queue.Empty):
            return results.get(timeout=seconds)
        print("LIBMF hung, and is run again", file=sys.stderr)


def libmf_errors(
    train: Ratings, test: Ratings, rank: int, *, passes: int, penalty: float, eta: float
) -> NDArray[np.float64]:
    """The test RMSE after each pass of one run, which LIBMF only prints."""
    library, problems = _libmf(), (_problem(train), _problem(test))
    settings = _Settings(**_settings(rank, passes, penalty, eta, 2), nr_bins=LIBMF_BINS)
    sys.stdout.flush()
    with tempfile.TemporaryFile() as log, os.fdopen(os.dup(1)) as terminal:
        os.dup2(log.fileno(), 1)
        model = library.mf_train_with_validation(*map(ctypes.byref, problems), settings)
        os.dup2(terminal.fileno(), 1)
        library.mf_destroy_model(ctypes.byref(model))
        log.seek(0)
        return np.loadtxt(log, skiprows=1, usecols=2, ndmin=1)


def fit_cmfrec(
    train: Ratings,
    rank: int,
    *,
    passes: int = 10,
    penalty: float = 10.0,
    bias: bool = True,
    nonnegative: bool = False,
    n_threads: int = 2,
    **settings: Any,
) -> Fit:
    """cmfrec's alternating least squares. Further ``settings`` go to ``cmfrec.CMF``."""
    from cmfrec import CMF

    options = {
        "user_bias": bias,
        "item_bias": bias,
        "center": bias,
        "precompute_for_predictions": False,  # serves only new rows, so it is not charged
    } | settings
    model = CMF(
        k=rank, niter=passes, lambda_=penalty, nonneg=nonnegative, nthreads=n_threads, **options
    )
    seconds, _ = timed(model.fit, train.to_coo())
    biases = [given if len(given) else None for given in (model.user_bias_, model.item_bias_)]
    factors = _zero_unseen(train, model.A_, model.B_)  # cmfrec can leave them uninitialised
    return Fit(seconds, _predictor(*factors, model.glob_mean_, *biases))


def fit_surprise(
    train: Ratings, rank: int, *, passes: int = 20, penalty: float = 0.02, **settings: Any
) -> Fit:
    """Surprise's SVD with biases, which has one thread. Further ``settings`` go to it."""
    from surprise import SVD

    model = SVD(n_factors=rank, n_epochs=passes, reg_all=penalty, random_state=0, **settings)
    trainset = _surprise_trainset(train)
    seconds, _ = timed(model.fit, trainset)
    factors = _zero_unseen(train, model.pu, model.qi)  # as its own predict does
    return Fit(seconds, _predictor(*factors, trainset.global_mean, model.bu, model.bi))


PEERS = {"LIBMF": fit_libmf, "cmfrec": fit_cmfrec, "Surprise": fit_surprise}


def _zero_unseen(train: Ratings, *factors: NDArray[Any]) -> list[NDArray[Any]]:
    """The row and the column factors, with zeros for those that have no training entry."""
    return [
        np.where(np.bincount(index, minlength=len(side))[:, None] > 0, side, 0)
        for side, index in zip(factors, (train.rows, train.cols), strict=True)
    ]


def _predictor(
    row_factors: NDArray[Any],
    col_factors: NDArray[Any],
    offset: float = 0.0,
    row_bias: NDArray[Any] | None = None,
    col_bias: NDArray[Any] | None = None,
) -> Predictor:
    def predict(rows: NDArray[np.int32], cols: NDArray[np.int32]) -> NDArray[Any]:
        values = offset + np.einsum("ij,ij->i", row_factors[rows], col_factors[cols])
        for bias, index in ((row_bias, rows), (col_bias, cols)):
            if bias is not None:
                values += bias[index]
        return values

    return predict


@functools.lru_cache(maxsize=1)
def _surprise_trainset(train: Ratings) -> Any:
    from surprise import Trainset

    by_row, by_col = defaultdict(list), defaultdict(list)
    for row, col, value in zip(*(array.tolist() for array in train.triples), strict=True):
        by_row[row].append((col, value))
        by_col[col].append((row, value))
    scale = (train.values.min(), train.values.max())
    return Trainset(by_row, by_col, *train.shape, len(train), scale, {}, {})


def _fields(kind: type, names: str) -> list[tuple[str, type]]:
    return [(name, kind) for name in names.split()]


# The structures of mf.h, as the libmf 0.9.2 package has it.
class _Problem(ctypes.Structure):
    _fields_ = (*_fields(ctypes.c_int, "m n"), ("nnz", ctypes.c_longlong), ("R", ctypes.c_void_p))


class _Settings(ctypes.Structure):
    _fields_ = (
        *_fields(ctypes.c_int, "fun k nr_threads nr_bins nr_iters"),
        *_fields(ctypes.c_float, "lambda_p1 lambda_p2 lambda_q1 lambda_q2 eta"),
        *_fields(ctypes.c_bool, "do_nmf quiet copy_data"),
    )


class _Model(ctypes.Structure):
    _fields_ = (
        *_fields(ctypes.c_int, "fun m n k"),
        ("b", ctypes.c_float),
        *_fields(ctypes.POINTER(ctypes.c_float), "P Q"),
    )


def _problem(ratings: Ratings) -> _Problem:
    nodes = np.rec.fromarrays(ratings.triples, dtype="i4,i4,f4")
    problem = _Problem(*ratings.shape, len(ratings), nodes.ctypes.data)
    problem.nodes = nodes  # keeps them alive
    return problem


def _settings(rank: int, passes: int, penalty: float, eta: float, n_threads: int) -> dict[str, Any]:
    return {
        "k": rank,
        "nr_threads": n_threads,
        "nr_iters": passes,
        "lambda_p2": penalty,
        "lambda_q2": penalty,
        "eta": eta,
    }


@functools.cache
def _libmf() -> ctypes.CDLL:
    package = importlib.util.find_spec("libmf")
    if package is None or package.origin is None:
        raise SystemExit("LIBMF is not installed: run `make bench-env`")
    path = next(Path(package.origin).parent.parent.glob("libmf*.so"))
    # A plain `pip install libmf` gives a slow build, and a comparison with it would flatter us.
    if b"omp_fn" not in path.read_bytes():
        raise SystemExit("LIBMF was built without its fast flags: run `make bench-env`")
    library = ctypes.CDLL(str(path))
    for train, n_problems in ((library.mf_train, 1), (library.mf_train_with_validation, 2)):
        train.argtypes = (*n_problems * [ctypes.POINTER(_Problem)], _Settings)
        train.restype = ctypes.POINTER(_Model)
    return library

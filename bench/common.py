"""What the benchmarks share: data, timing, memory, tables and saved results.

Run a benchmark as ``python bench/NAME.py``, with ``HAMSI_DATA`` naming the folder of real data.
"""

import json
import multiprocessing
import os
import platform
import re
import statistics
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict, dataclass, is_dataclass
from importlib import metadata
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from hamsi_cy._runtime import resolve_threads
from hamsi_cy._runtime.limits import total_memory
from hamsi_cy._synthetic import make_ratings

RESULTS = Path(__file__).resolve().parent / "results"
REAL = ("ml-100k", "ml-1m", "jester-5k", "epinions")
# Rows, columns and entries: the shapes of MovieLens 1M, 10M and 20M, and of the Netflix Prize.
# The first two are those of shops' catalogues.
SYNTHETIC = {
    "synthetic-wide": (16_000, 10_000, 100_000),
    "synthetic-tail": (60_000, 180_000, 430_000),
    "synthetic-1m": (6_040, 3_706, 1_000_209),
    "synthetic-10m": (71_567, 10_681, 10_000_054),
    "synthetic-20m": (138_493, 26_744, 20_000_263),
    "synthetic-100m": (480_000, 17_800, 100_000_000),
}
PACKAGES = (
    *("numpy", "scipy", "scikit-learn", "libmf", "cmfrec", "scikit-surprise"),
    *("implicit", "irspack"),
)

Predictor = Callable[[NDArray[np.int32], NDArray[np.int32]], NDArray[Any]]
T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Ratings:
    """Entries at positions from 0, sorted by row and then by column."""

    rows: NDArray[np.int32]
    cols: NDArray[np.int32]
    values: NDArray[np.float32]
    shape: tuple[int, int]

    def __len__(self) -> int:
        return len(self.values)

    def take(self, selection: NDArray[Any]) -> "Ratings":
        rows, cols, values = (array[selection] for array in self.triples)
        return Ratings(rows, cols, values, self.shape)

    @property
    def triples(self) -> tuple[NDArray[np.int32], NDArray[np.int32], NDArray[np.float32]]:
        return self.rows, self.cols, self.values

    def to_coo(self) -> scipy.sparse.coo_matrix:
        """The same arrays as a sparse matrix, with no copy."""
        return scipy.sparse.coo_matrix((self.values, (self.rows, self.cols)), self.shape)


def load(name: str) -> Ratings:
    """All the entries of a set in ``REAL`` or ``SYNTHETIC``."""
    with np.load(_path_of(name)) as stored:
        rows, cols, values = stored["row"], stored["col"], stored["value"]
    return Ratings(rows, cols, values, (int(rows.max()) + 1, int(cols.max()) + 1))


def load_split(name: str) -> tuple[Ratings, Ratings]:
    """The training entries and the fixed random tenth for testing, both in the full shape."""
    ratings = load(name)
    with np.load(_path_of(name)) as stored:
        test = stored["test"]
    return ratings.take(~test), ratings.take(test)


def _path_of(name: str) -> Path:
    if name in SYNTHETIC:
        return _generated(name)
    path = Path(os.environ.get("HAMSI_DATA", ""), f"{name}.npz")
    if not path.is_file():
        raise SystemExit(f"{path.name} not found: set HAMSI_DATA to the folder that holds it")
    return path


def _generated(name: str) -> Path:
    path = RESULTS / f"{name}.npz"
    if not path.is_file():
        RESULTS.mkdir(exist_ok=True)
        rows, cols, values = make_ratings(*SYNTHETIC[name], seed=0)
        test = np.random.default_rng(1).integers(10, size=len(rows), dtype=np.uint8) == 0
        partial = path.with_suffix(".partial.npz")
        np.savez(partial, row=rows, col=cols, value=values, test=test)
        partial.replace(path)
    return path


def rmse(predict: Predictor, ratings: Ratings, *, clip: bool = False) -> float:
    """Root mean squared error. With ``clip``, predictions are held to the range of the values."""
    low, high = (ratings.values.min(), ratings.values.max()) if clip else (-np.inf, np.inf)
    squares = 0.0
    chunk = 1 << 16
    for start in range(0, len(ratings), chunk):
        rows, cols, values = (array[start : start + chunk] for array in ratings.triples)
        error = np.clip(predict(rows, cols), low, high) - values
        squares += np.square(error, dtype=np.float64).sum()
    return float(np.sqrt(squares / len(ratings)))


def timed(function: Callable[..., T], /, *args: Any, **options: Any) -> tuple[float, T]:
    """The seconds that a call takes, and its result."""
    start = time.perf_counter()
    result = function(*args, **options)
    return time.perf_counter() - start, result


def alternate(runs: Mapping[str, Callable[[], float]], repeats: int = 5) -> dict[str, float]:
    """The median of what each run returns, usually its seconds.

    The runs take turns, so that a slow spell of the machine falls on all of them alike.
    """
    rounds = [{name: run() for name, run in runs.items()} for _ in range(repeats)]
    return {name: statistics.median(taken[name] for taken in rounds) for name in runs}


def peak_memory(work: Callable[[T], object], prepare: Callable[[], T]) -> int:
    """The most bytes that ``work(prepare())`` holds beyond its input, in a new process.

    Both must be picklable: module-level functions, or ``functools.partial`` of them. Linux only.
    """
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as child:
        return child.submit(_measure_peak, work, prepare).result()


def _measure_peak(work: Callable[[T], object], prepare: Callable[[], T]) -> int:
    given = prepare()
    before = _resident_bytes("VmRSS")
    return resident_peak(lambda: work(given)) - before


def resident_peak(work: Callable[[], object]) -> int:
    """The most bytes that this whole process holds during ``work()``."""
    Path("/proc/self/clear_refs").write_text("5")  # forgets any earlier peak
    work()
    return _resident_bytes("VmHWM")


def _resident_bytes(field: str) -> int:
    status = Path("/proc/self/status").read_text()
    return 1024 * int(re.findall(rf"{field}:\s*(\d+) kB", status)[0])


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], title: str = "") -> None:
    """Print a reStructuredText table, with floats to four significant digits."""
    lines = [list(header), *([_format(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    rule = ["=" * width for width in widths]
    print(f"\n{title}\n" if title else "")
    for first, *rest in (rule, lines[0], rule, *lines[1:], rule):
        cells = map(str.rjust, rest, widths[1:])
        print("  ".join([first.ljust(widths[0]), *cells]), flush=True)


def _format(cell: object) -> str:
    if isinstance(cell, float | np.floating):
        return f"{cell:,.0f}" if abs(cell) >= 1000 else f"{cell:#.4g}"
    if isinstance(cell, int | np.integer) and not isinstance(cell, bool):
        return f"{cell:,}"
    return "-" if cell is None else str(cell)


def hardware() -> dict[str, Any]:
    """The machine, and the versions of the packages that the figures depend on."""
    cpuinfo = Path("/proc/cpuinfo")
    names = re.findall(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else []
    installed = {found.name.lower(): found.version for found in metadata.distributions()}
    return {
        "cpu": names[0] if names else platform.processor(),
        "cores": resolve_threads(None),
        "memory_gib": round(total_memory() / 2**30),
        "system": f"{platform.system()} {platform.machine()}",
        "python": platform.python_version(),
        **{name: installed[name] for name in PACKAGES if name in installed},
    }


def save_results(name: str, results: Any) -> Path:
    """Write ``bench/results/NAME.json``, with the hardware beside the results."""
    RESULTS.mkdir(exist_ok=True)
    path = RESULTS / f"{name}.json"
    record = {"hardware": hardware(), "results": results}
    path.write_text(json.dumps(record, indent=1, default=_plain) + "\n", encoding="utf-8")
    return path


def _plain(value: Any) -> Any:
    return asdict(value) if is_dataclass(value) else value.tolist()

"""The whole default fit against LIBMF's default of 20 passes, and its peak memory.

python bench/defaults.py [--repeats N] [DATA ...]
"""

import argparse
import time
from functools import partial
from typing import Any

from common import alternate, load_split, peak_memory, print_table, rmse, save_results
from peers import Fit, fit_hamsi, fit_libmf

RANK = 50
DATA = (
    *("ml-100k", "douban-monti", "jester-5k", "ml-1m", "epinions"),
    *("synthetic-wide", "synthetic-tail", "synthetic-20m"),
)
PAUSE = 0.05  # for the other program's threads to stop spinning


def training(name: str) -> Any:
    return load_split(name)[0]


def race(name: str, repeats: int) -> list[Any]:
    train, test = load_split(name)
    fits: dict[Any, Fit] = {}

    def take_turn(program: Any) -> float:
        time.sleep(PAUSE)
        fits[program] = program(train, RANK)
        return fits[program].seconds

    turns = {program: partial(take_turn, program) for program in (fit_hamsi, fit_libmf)}
    ours, theirs = alternate(turns, repeats).values()
    errors = [rmse(fit.predict, test, clip=True) for fit in fits.values()]
    peak = peak_memory(partial(fit_hamsi, rank=RANK), partial(training, name))
    copies = peak / (4 * RANK * sum(train.shape))
    return [name, *errors, ours, theirs, theirs / ours, peak / 1e6, copies]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="*", default=DATA)
    parser.add_argument("--repeats", type=int, default=9)
    given = parser.parse_args()
    header = ["data", "RMSE", "LIBMF's", "seconds", "LIBMF's", "speed-up", "peak MB", "copies"]
    rows = [race(name, given.repeats) for name in given.data]
    print_table(header, rows)
    save_results("defaults", [header, *rows])


if __name__ == "__main__":
    main()

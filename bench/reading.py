"""Times read_entries against pandas' C parser, and how its time and memory grow with the input.

The race's files hold generated ratings in the shape of MovieLens 1M, with a timestamp a line.
Both run with their defaults, under which they parse on several threads.
"""

import argparse
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import alternate, load, peak_memory, print_table, save_results, timed
from reading_files import WRITERS, make_counts

from hamsi_cy import read_entries


def make_frame(n_lines: int) -> pd.DataFrame:
    ratings = load("synthetic-1m")
    rng = np.random.default_rng(0)
    picked = np.arange(n_lines) % len(ratings)
    return pd.DataFrame(
        {
            "userId": ratings.rows[picked] + 1,
            "movieId": ratings.cols[picked] + 1,
            "rating": np.round(2 * ratings.values[picked]) / 2,
            "timestamp": rng.integers(950_000_000, 1_050_000_000, n_lines),
        }
    )


def write_files(folder: Path, n_lines: int) -> dict[str, tuple[Path, Path]]:
    """For each case, the file that we read and the CSV file that pandas reads."""
    frame = make_frame(n_lines)
    named = frame.assign(
        userId="user-" + frame["userId"].astype(str), movieId="tt" + frame["movieId"].astype(str)
    )
    precise = frame.assign(rating=np.random.default_rng(1).normal(size=n_lines))
    files = {}
    for name, table in [("CSV", frame), ("CSV, text ids", named), ("CSV, 17 digits", precise)]:
        path = folder / f"{len(files)}.csv"
        table.to_csv(path, index=False)
        files[name] = path, path
    csv, dat = files["CSV"][0], folder / "ratings.dat"
    dat.write_bytes(csv.read_bytes().partition(b"\n")[2].replace(b",", b"::"))
    return {"ratings.dat": (dat, csv), **files}


def seconds_of(read: Callable[[Path], object], path: Path) -> Callable[[], float]:
    return lambda: timed(read, path)[0]


def against_pandas(files: dict[str, tuple[Path, Path]], repeats: int) -> list[list[object]]:
    rows: list[list[object]] = []
    for name, (ours, csv) in files.items():
        read_csv = partial(pd.read_csv, engine="c")
        entries, frame = read_entries(ours), read_csv(csv)
        np.testing.assert_array_equal(entries.cols, frame["movieId"])
        np.testing.assert_allclose(entries.values, frame["rating"], atol=1e-12)
        runs = {"ours": seconds_of(read_entries, ours), "pandas": seconds_of(read_csv, csv)}
        seconds = alternate(runs, repeats)
        rows.append([name, *seconds.values(), seconds["pandas"] / seconds["ours"]])
    return rows


def scaling(n_entries: int, repeats: int) -> list[list[object]]:
    rows: list[list[object]] = []
    matrices = {"small": make_counts(n_entries), "large": make_counts(10 * n_entries)}
    for name, write in WRITERS.items():
        read = partial(read_entries, time="date" if "dates" in name else None)
        with tempfile.TemporaryDirectory() as folder:
            paths = {size: Path(folder, size) for size in matrices}
            for size, counts in matrices.items():
                write(counts, paths[size])
                assert len(read(paths[size])) == counts.nnz
            runs = {size: seconds_of(read, path) for size, path in paths.items()}
            short, long = alternate(runs, repeats).values()
            low, high = (peak_memory(read, partial(Path, p)) / 2**20 for p in paths.values())
        rows.append([name, short, long, long / short, low, high, high / low])
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lines", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--only", choices=("pandas", "growth"))
    options = parser.parse_args()
    tables = {}
    if options.only != "growth":
        with tempfile.TemporaryDirectory() as folder:
            tables[f"Seconds to read {options.lines:,} lines"] = (
                ["file", "read_entries", "pandas on the CSV", "speed-up"],
                against_pandas(write_files(Path(folder), options.lines), options.repeats),
            )
    if options.only != "pandas":
        tables["Ten times the entries"] = (
            ["file", "seconds", "at 10x", "ratio", "peak MiB", "at 10x", "ratio"],
            scaling(options.lines, options.repeats),
        )
    for title, (header, rows) in tables.items():
        print_table(header, rows, title)
    save_results("reading", tables)


if __name__ == "__main__":
    main()

"""Tables of results, as CSV that is safe for spreadsheets or as Parquet with the ids untouched."""

from argparse import Namespace
from collections.abc import Iterable, Iterator, Sequence
from typing import IO, Any, NamedTuple
from uuid import UUID

import numpy as np

from .._io.parquet import SUFFIXES
from .._model.archive import replacing
from .arguments import UsageError
from .output import as_text, csv_lines, print_csv
from .targets import SIGNATURE, check_output, is_our_table


class Results(NamedTuple):
    """Each batch has some columns of ids or names, and then some of numbers."""

    header: Sequence[str]
    batches: Iterable[tuple[Sequence[np.ndarray], Sequence[np.ndarray]]]

    def csv(self) -> Iterator[list[str]]:
        yield [",".join(self.header)]
        for ids, numbers in self.batches:
            yield from csv_lines(ids, *numbers)

    def write(self, file: IO[bytes], kind: str) -> None:
        if kind == "csv":
            for lines in self.csv():
                file.write("\n".join([*lines, ""]).encode("utf-8", "backslashreplace"))
            return
        import pyarrow as pa
        from pyarrow.parquet import write_table

        pieces = zip(*([*ids, *numbers] for ids, numbers in self.batches), strict=True)
        columns = [_to_arrow(np.concatenate(each)) for each in pieces]
        write_table(pa.table(columns, list(self.header), metadata={"creator": SIGNATURE}), file)


def _to_arrow(column: np.ndarray) -> Any:
    """Integers beyond 64 bits become text, and so do those among ids that are text."""
    import pyarrow as pa

    if column.dtype == object and len(column):
        if isinstance(column[0], UUID) and len(set(map(type, column))) == 1:
            return pa.array([id_.bytes for id_ in column], pa.uuid())
        if set(map(type, column)) != {bytes}:
            is_small = all(type(id_) is int and -(2**63) <= id_ < 2**63 for id_ in column)
            return pa.array(column.tolist() if is_small else list(map(as_text, column)))
    return pa.array(column.tolist() if column.dtype.kind in "SU" else column)


def check_destination(options: Namespace) -> None:
    if options.output is not None:
        check_output(options.output, options, is_our_table, named=True)
    elif options.format == "parquet":
        raise UsageError("Parquet goes to a file; name one with -o")


def deliver(results: Results, options: Namespace) -> None:
    if options.output is None:
        print_csv(results.csv())
        return
    is_parquet = options.output.lower().endswith(SUFFIXES)
    with replacing(options.output) as file:
        results.write(file, options.format or ("parquet" if is_parquet else "csv"))

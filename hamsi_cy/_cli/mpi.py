"""``fit --mpi``: the processes of the job, and each one's share of the files."""

import os
import warnings
import zlib
from argparse import Namespace
from typing import Any

import numpy as np

from .._data import Entries
from .._data.ids import encode
from .._fit.support import refuse_unsupported
from .._processes import require_same
from .._readers import Reading, name_of
from .._readers.id_column import as_integer
from .._readers.parquet import join_columns
from .._readers.shares import Share, find_share
from .._runtime import Reducer
from .arguments import given
from .inputs import read_data

LAUNCHERS = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")  # say the job's size


def find_world() -> Any:
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:  # the second if it finds no MPI library
        raise ImportError(
            "--mpi needs mpi4py and an MPI library; run: pip install 'hamsi-cy[mpi]', and also pip "
            "install mpich if the machine has no MPI of its own"
        ) from error
    for name in LAUNCHERS if MPI.COMM_WORLD.Get_size() == 1 else ():
        if os.environ.get(name, "1") != "1":
            raise ValueError(
                f"{name} says that {os.environ[name]} processes were started, but MPI sees each "
                "alone; start them with the mpiexec of the library that mpi4py uses"
            )
    return MPI.COMM_WORLD


def read_share(options: Namespace, reducer: Reducer) -> Reading:
    """This process's entries, which may be none. The first process gives everyone's warnings."""
    share = find_share(options.data, options.member, reducer.index, reducer.size)
    require_same(
        {f"the files of {name_of(options.data)}": _summary(share)},
        reducer,
        "every machine must see the same files",
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        read = {
            path: part for path in share.paths if (part := _read(path, share, options, reducer))
        }
    cautions = reducer.each([str(each.message) for each in caught])
    for caution in dict.fromkeys(text for texts in cautions for text in texts):
        warnings.warn(caution, stacklevel=1)
    layout, are_pairs = _common_layout(read, options, reducer)
    parts = [part.data for part in read.values()]
    if reducer.sum(len(parts)) > 1:
        return Reading(_join(parts, reducer), layout, are_pairs)
    if not reducer.alone:
        warnings.warn(
            f"one process has read all of {name_of(options.data)}; to share that work and its "
            "memory, give a folder of several files, or Parquet with several row groups",
            stacklevel=1,
        )
    return Reading(parts[0] if parts else Entries([], []), layout, are_pairs)


def _summary(share: Share) -> str:
    return (
        f"{len(share.listing):,} with the checksum {zlib.crc32(ascii(share.listing).encode()):08x}"
    )


def _read(path: str, share: Share, options: Namespace, reducer: Reducer) -> Reading | None:
    groups = (reducer.index, reducer.size) if share.by_groups else (0, 1)
    try:
        part = read_data(path, options, share=groups)
    except ValueError as error:
        if share.listing and str(error).endswith("has no entries"):
            return None
        raise
    refuse_unsupported(not isinstance(part.data, Entries) and "a tensor", "--mpi")
    return part


def _common_layout(
    read: dict[str, Reading], options: Namespace, reducer: Reducer
) -> tuple[str, bool]:
    """A guess about the columns could come out otherwise in each part."""
    own = [(path, part.layout, part.are_pairs) for path, part in read.items()]
    if not (found := [each for parts in reducer.each(own) for each in parts]):
        raise ValueError(f"{name_of(options.data)} has no entries")
    first, layout, are_pairs = found[0]
    is_settled = len(given(options, "row", "col")) == 2 and given(options, "value", "pairs")
    for path, other, other_pairs in found:
        if other_pairs != are_pairs or (other != layout and not is_settled):
            raise ValueError(
                f"the parts were read in different ways: {first} as ({layout}), and {path} as "
                f"({other}). Keep one table's parts in the folder, each with the same header, or "
                "choose the columns with row=, col= and value="
            )
    return layout, are_pairs


def _join(parts: list[Entries], reducer: Reducer) -> Entries:
    if any(part.row_ids is not None for part in parts):
        raise ValueError(
            "each part must list entries with their ids, and these are matrices or wide tables, "
            "whose rows may be numbered from 0 in each; write them with an entry on each line"
        )
    rows, cols = (
        _join_ids([getattr(p, side) for p in parts], reducer) for side in ("rows", "cols")
    )
    if not parts:
        return Entries([], [])
    weights = None if parts[0].weights is None else join_columns([p.weights for p in parts])
    return Entries(rows, cols, join_columns([part.values for part in parts]), weights)


def _join_ids(columns: list[np.ndarray], reducer: Reducer) -> Any:
    """As in one file, numbers are text if any id is."""
    if reducer.any(any(isinstance(ids.item(0), str) for ids in columns)):
        _refuse_other_spellings(columns, reducer)
        columns = [_as_text(ids) if isinstance(ids.item(0), int) else ids for ids in columns]
    return join_columns(columns) if columns else None


def _refuse_other_spellings(columns: list[np.ndarray], reducer: Reducer) -> None:
    """A part whose ids were all numbers no longer says whether it wrote 2 or 2.0."""
    if not reducer.any(any(isinstance(ids.item(0), int) for ids in columns)):
        return
    for ids in columns:
        for text in encode(ids)[0].tolist() if isinstance(ids.item(0), str) else ():
            if (number := as_integer(text)) is not None and str(number) != text:
                raise ValueError(
                    f"some parts have only numbers as ids, and others text such as {text!r:.60}, "
                    f"which may or may not be the id {number}; write it as {number}"
                )


def _as_text(ids: np.ndarray) -> np.ndarray:
    distinct, numbers = encode(ids)
    return np.array(list(map(str, distinct.tolist())), object)[numbers]

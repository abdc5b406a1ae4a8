"""``fit --mpi``: the processes of the job, and each one's share of the files."""

import io
import os
import sys
import warnings
import zlib
from argparse import Namespace
from contextlib import suppress
from posixpath import dirname
from typing import Any

import numpy as np

from .._data import Entries
from .._data.ids import refuse_other_spellings, written_like
from .._fit.support import refuse_unsupported
from .._io import Contents
from .._io.contents import EmptyError
from .._io.files import naming, on_disk
from .._io.formats import known_files, parquet_parts
from .._io.parquet import find_parts, take_share
from .._io.read import check_parts
from .._io.tenx import holds_sample
from .._runtime import Reducer
from .._runtime.together import require_same
from .arguments import STDIN
from .inputs import read_data

# Each launcher tells its processes the size of the job in one of these variables.
JOB_SIZES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")


def join_job() -> Any:
    """The communicator of the whole job. From here on, only its first process prints."""
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:  # It raises the second without MPI.
        raise ImportError(
            "--mpi needs mpi4py and an MPI library; run: pip install 'hamsi-cy[mpi]', and also pip "
            "install mpich if the machine has no MPI of its own"
        ) from error
    world = MPI.COMM_WORLD
    for name in JOB_SIZES:
        if world.Get_size() == 1 and os.environ.get(name, "1") != "1":
            raise ValueError(
                f"{name} says that {os.environ[name]} processes were started, but MPI sees each "
                "alone; start them with the mpiexec of the library that mpi4py uses"
            )
    if world.Get_rank() > 0:
        sys.stdout = sys.stderr = io.StringIO()
    return world


def read_share(options: Namespace, reducer: Reducer) -> Contents:
    """This process's entries, which may be none."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        own = _read_own_parts(options, reducer)
    messages = reducer.each([str(warning.message) for warning in caught])
    for message in dict.fromkeys(text for texts in messages for text in texts):
        warnings.warn(message, stacklevel=1)
    data = [part.data for part in own.values()]
    if not all(isinstance(each, Entries) for each in data):
        refuse_unsupported("a tensor", "--mpi")

    outlines = reducer.each({path: part._replace(data=None) for path, part in own.items()})
    parts: dict[str, Contents] = {}
    for index, outline in enumerate(outlines):
        parts |= {f"{path} in process {index}": part for path, part in outline.items()}
    check_parts(parts)
    if len(parts) == 1 and not reducer.alone:
        warnings.warn(
            "one process has read all the data; to share that work and its memory, give several "
            "files or a folder of them, or Parquet with several row groups",
            stacklevel=1,
        )

    entries = data[0] if len(data) == 1 else Entries.concat(data or [Entries([], [])])
    entries.missing = next(filter(None, reducer.each(entries.missing)), None)
    # As within one file, a side's ids are all text if any is.
    for side, declared in ("rows", "row_ids"), ("cols", "col_ids"):
        ids = getattr(entries, side)
        is_text = len(ids) > 0 and isinstance(ids[0], str)
        if reducer.any(is_text) and reducer.any(len(ids) > 0 and not is_text):
            if is_text:
                refuse_other_spellings(ids)
            for name in side, declared:
                if getattr(entries, name) is not None:
                    setattr(entries, name, written_like(np.array(["text"]), getattr(entries, name)))
    return next(iter(parts.values()))._replace(data=entries)


def _read_own_parts(options: Namespace, reducer: Reducer) -> dict[str, Contents]:
    paths, by_groups = _list_parts(options)
    advice = "every machine must see the same files"
    if len(paths) == 1 and not by_groups:
        require_same({"the files": "one"}, reducer, advice)
        return {paths[0]: read_data(paths, options)} if reducer.index == 0 else {}
    sizes = [os.path.getsize(os.path.expanduser(path)) for path in paths]
    checksum = zlib.crc32(ascii([list(map(os.path.basename, paths)), sizes]).encode())
    require_same({"the files": f"{len(paths):,} with the checksum {checksum:08x}"}, reducer, advice)
    own = paths if by_groups else take_share(paths, sizes, reducer.index, reducer.size)
    share = (reducer.index, reducer.size) if by_groups else (0, 1)
    parts = {}
    for path in own:
        with suppress(EmptyError):
            parts[path] = read_data([path], options, share=share)
    return parts


def _list_parts(options: Namespace) -> tuple[list[str], bool]:
    """The files, and whether all the processes read some row groups of one Parquet table."""
    paths, name = options.data, os.path.expanduser(options.data[0])
    if len(paths) > 1 or options.member is not None or paths == [STDIN]:
        return paths, False
    if os.path.isfile(name):
        with open(name, "rb") as file:
            return paths, file.read(4) == b"PAR1"
    if not os.path.isdir(name):
        return paths, False
    with naming(paths[0]):
        folder = on_disk(name)
        if known_files(folder) or holds_sample(folder) or not (files := find_parts(folder)):
            return paths, False
        if parquet_parts(folder):
            return paths, True
        if keyed := [file for file in files if "=" in dirname(file)]:
            raise ValueError(
                f"the folder of {keyed[0]!r:.200} holds a column in its name, which is read only "
                "for Parquet; write that column into the files, in folders without it"
            )
    return [os.path.join(paths[0], file) for file in files], False

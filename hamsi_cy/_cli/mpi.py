"""``fit --mpi``: the processes of the job, and each one's share of the files."""

import os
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
from .._runtime.agreement import require_same
from .arguments import STDIN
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


def read_share(options: Namespace, reducer: Reducer) -> Contents:
    """This process's entries, which may be none. The first process gives everyone's warnings."""
    paths, by_groups = _list_parts(options)
    is_shared = by_groups or len(paths) > 1
    own, share = [] if reducer.index else paths, (0, 1)
    if is_shared:
        sizes = [os.path.getsize(os.path.expanduser(path)) for path in paths]
        listing = ascii([*zip(map(os.path.basename, paths), sizes, strict=True)]).encode()
        found = {"the files": f"{len(paths):,} with the checksum {zlib.crc32(listing):08x}"}
        own = paths if by_groups else take_share(paths, sizes, reducer.index, reducer.size)
        share = (reducer.index, reducer.size) if by_groups else share
    else:
        found = {"the files": "one"}
    require_same(found, reducer, "every machine must see the same files")
    parts = {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        for path in own:
            with suppress(*[EmptyError] * is_shared):
                parts[path] = read_data([path], options, share=share)
    cautions = reducer.each([str(each.message) for each in caught])
    for caution in dict.fromkeys(text for texts in cautions for text in texts):
        warnings.warn(caution, stacklevel=1)
    data = [part.data for part in parts.values()]
    refuse_unsupported(not all(isinstance(each, Entries) for each in data) and "a tensor", "--mpi")
    outlines = reducer.each({path: part._replace(data=None) for path, part in parts.items()})
    every = {
        f"{path} in process {at}": part
        for at, each in enumerate(outlines)
        for path, part in each.items()
    }
    check_parts(every)
    if len(every) == 1 and not reducer.alone:
        warnings.warn(
            "one process has read all the data; to share that work and its memory, give several "
            "files or a folder of them, or Parquet with several row groups",
            stacklevel=1,
        )
    entries = Entries.concat(data or [Entries([], [])])
    for side in "rows", "cols":  # as in one file, numbers are text if any id is
        ids = getattr(entries, side)
        is_text = len(ids) > 0 and isinstance(ids[0], str)
        if reducer.any(is_text) and reducer.any(len(ids) > 0 and not is_text):
            if is_text:
                refuse_other_spellings(ids)
            for name in side, f"{side[:3]}_ids":
                if (ids := getattr(entries, name)) is not None:
                    setattr(entries, name, written_like(np.array(["text"]), ids))
    return next(iter(every.values()))._replace(data=entries)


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

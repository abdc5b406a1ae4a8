"""What ``fit`` writes: a model, and beside it a private file of which cells its data had.

With those, ``recommend`` can leave out what a row has seen wherever the data has gone since. They
tell who rated what, so they are not in the model, which may be passed on.
"""

import warnings
import zlib
from argparse import Namespace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from .._data import Entries, Observed
from .._data.ids import sorting
from .._data.matching import refuse_swapped
from .._io import name_of
from .._io.files import naming
from .._model import Model
from .._model.archive import Archive, open_archive
from .._model.models import read_model
from .._model.parts import pack_stacked
from .._model.recommend import find_seen, net_of_returns
from .._model.sides import sort_ids
from .._model.stacked import Stacked, write_stacked
from .._model.storage import read_kind, read_starts
from .holdout import reducer_of
from .inputs import read_ids
from .matching import match


def seen_path(model_path: str) -> str:
    return f"{model_path.removesuffix('.npz')}.seen.npz"


def save_with_seen(path: str, model: Model, data: Entries | Observed) -> None:
    """The parts of several processes go into one file, as a whole model."""
    entries, reducer = data.as_entries() if isinstance(data, Observed) else data, reducer_of(data)
    model, order = sort_ids(model) if model._part is None else (model, model._part.order)
    entries = net_of_returns(model, entries)
    seen = find_seen(entries, model.row_ids, model.col_ids, missing=model._objective.missing)
    # Every row was asked for, in order, so their runs follow one another. A column that occurs
    # only among held-out entries is not in the model.
    known = (seen.cols >= 0) & (seen.cols < len(model.col_ids))
    starts = np.append(seen.starts, seen.stops[-1])
    starts -= np.searchsorted(np.flatnonzero(~known), starts)
    cols = seen.cols[known].astype(np.min_scalar_type(len(model.col_ids)))
    starts += reducer.before(len(cols))
    # Both files have this number, so that neither is ever paired with that of another fit.
    factors = np.ascontiguousarray(model.col_factors)
    key = {"seen_key": zlib.crc32(factors.data, reducer.sum(len(cols)) % 2**32)}
    write_stacked(path, pack_stacked(model, order, reducer) | key, reducer)
    stacks = {"seen_starts": Stacked(starts[bool(reducer.index) :]), "seen_cols": Stacked(cols)}
    write_stacked(seen_path(path), key | stacks, reducer, private=True)


def load_matrix(path: str) -> Any:
    with open_archive(path) as archive:
        if read_kind(archive) != "matrix":
            raise ValueError(f"{path} is the model of a tensor, and this command is for matrices")
        return read_model(archive)


def load_seen(model: Model, options: Namespace) -> csr_array | None:
    """The positions of the cells that ``fit`` read, unless they are not wanted."""
    if options.include_seen:
        return None
    path = seen_path(options.model)
    with open_archive(options.model) as archive:
        if "seen_cols" in archive:  # where release 0.1.0 kept them
            return _read_seen(archive, model)
        key = archive.read("seen_key", "iu") if "seen_key" in archive else None
    if key is None:
        if options.exclude:
            return None
        raise ValueError(
            f"{options.model} was not written by 'hamsi-cy fit', so it does not say what each row "
            "has seen; pass --exclude with the file of entries, or --include-seen"
        )
    try:
        with open_archive(path) as archive:
            if archive.read("seen_key", "iu") == key:
                return _read_seen(archive, model)
        cause = "is of another fit"
    except OSError as error:
        cause = f"cannot be read ({error.strerror})"
    # --exclude alone will not do, since it may list only cells beyond those of the fit.
    raise ValueError(
        f"{options.model} cannot leave out what each row has seen, since {path} {cause}; put that "
        "file back, or pass --include-seen to leave out only what --exclude lists"
    )


def _read_seen(archive: Archive, model: Model) -> csr_array:
    """The file's positions are among the sorted ids."""
    shape = len(model.row_ids), len(model.col_ids)
    cols = archive.read("seen_cols", "iu", (None,))
    starts = read_starts(archive, "seen_starts", shape[0], len(cols))
    if cols.min(initial=0) < 0 or cols.max(initial=0) >= shape[1]:
        raise archive.damaged("seen_cols has a column that the model lacks")
    row_places, col_places = (sorting(ids)[1] for ids in (model.row_ids, model.col_ids))
    cols = cols if col_places is None else col_places[cols]
    seen = csr_array((np.ones(len(cols), bool), cols.astype(np.int32), starts), shape)
    return seen if row_places is None else seen[np.argsort(row_places)]


def cells_to_leave_out(model: Model, stored: csr_array | None, options: Namespace) -> csr_array:
    shape = len(model.row_ids), len(model.col_ids)
    seen = csr_array(shape, dtype=bool) if stored is None else stored
    for path in options.exclude:
        cells = read_ids(path, 2, options)
        with naming(name_of(path)):
            refuse_swapped(cells, model._target("exclude"))
        rows, cols = map(match, (model.row_ids, model.col_ids), cells)
        known = (rows >= 0) & (cols >= 0)
        if not known.any():
            warnings.warn(
                f"{name_of(path)} has none of the model's cells to leave out", stacklevel=1
            )
        seen = seen + csr_array((known[known], (rows[known], cols[known])), shape)
    return seen

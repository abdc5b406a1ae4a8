"""A model file as ``fit`` writes it: the model, and which cells its data had.

With those, ``recommend`` can leave out what a row has seen wherever the data has gone since.
"""

import warnings
from argparse import Namespace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from .._data import Entries, Observed
from .._model import Model
from .._model.archive import open_archive
from .._model.loading import read_model
from .._model.seen import find_seen
from .._model.stacked import Stacked, write_stacked
from .._model.storage import pack_stacked, read_kind
from .._model.stored_ids import read_starts
from .._readers import name_of
from .holdout import reducer_of
from .inputs import read_ids
from .matching import match


def save_with_seen(path: str, model: Model, data: Entries | Observed) -> None:
    """The parts of several processes go into one file, as a whole model."""
    entries, reducer = data.as_entries() if isinstance(data, Observed) else data, reducer_of(data)
    seen = find_seen(
        entries, model.row_ids, model.col_ids, missing=model._objective.missing, n_threads=1
    )
    # Every row was asked for, in order, so their runs follow one another. A column that occurs
    # only among held-out entries is not in the model.
    known = (seen.cols >= 0) & (seen.cols < len(model.col_ids))
    starts = np.append(seen.starts, seen.stops[-1])
    starts -= np.searchsorted(np.flatnonzero(~known), starts)
    cols = seen.cols[known].astype(np.min_scalar_type(len(model.col_ids)))
    starts += reducer.before(len(cols))
    stacks = {"seen_starts": Stacked(starts[bool(reducer.index) :]), "seen_cols": Stacked(cols)}
    write_stacked(path, pack_stacked(vars(model), reducer) | stacks, reducer)


def load_with_seen(path: str, *, tensors: bool = False) -> tuple[Any, csr_array | None]:
    """The model, and the positions of the seen cells if the file has them."""
    with open_archive(path) as archive:
        if not tensors and read_kind(archive) != "matrix":
            raise ValueError(f"{path} is the model of a tensor, and this command is for matrices")
        model = read_model(archive)
        if not isinstance(model, Model) or "seen_cols" not in archive:
            return model, None
        shape = len(model.row_ids), len(model.col_ids)
        cols = archive.read("seen_cols", "iu", (None,))
        starts = read_starts(archive, "seen_starts", shape[0], len(cols))
        if cols.min(initial=0) < 0 or cols.max(initial=0) >= shape[1]:
            raise archive.damaged("seen_cols has a column that the model lacks")
    return model, csr_array((np.ones(len(cols), bool), cols.astype(np.int32), starts), shape)


def cells_to_leave_out(model: Model, stored: csr_array | None, options: Namespace) -> csr_array:
    if stored is None and not (options.exclude or options.include_seen):
        raise ValueError(
            f"{options.model} was not written by 'hamsi-cy fit', so it does not say what each row "
            "has seen; pass --exclude with the file of entries, or --include-seen"
        )
    shape = len(model.row_ids), len(model.col_ids)
    seen = csr_array(shape, dtype=bool) if stored is None or options.include_seen else stored
    for path in options.exclude:
        cells = read_ids(path, 2, options)
        rows, cols = map(match, (model.row_ids, model.col_ids), cells)
        known = (rows >= 0) & (cols >= 0)
        if not known.any():
            warnings.warn(
                f"{name_of(path)} has none of the model's cells to leave out", stacklevel=1
            )
        seen = seen + csr_array((known[known], (rows[known], cols[known])), shape)
    return seen

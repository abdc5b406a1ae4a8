"""A model file as ``fit`` writes it: the model, and which cells its data had.

With those, ``recommend`` can leave out what a row has seen wherever the data has gone since.
"""

import numpy as np
from scipy.sparse import csr_array

from .._data import Entries
from .._model import Model
from .._model.archive import open_archive, write_archive
from .._model.seen import find_seen
from .._model.storage import pack_matrix, read_kind, read_matrix
from .._model.stored_ids import read_starts


def save_with_seen(path: str, model: Model, entries: Entries) -> None:
    seen = find_seen(
        entries, model.row_ids, model.col_ids, missing=model._objective.missing, n_threads=1
    )
    # Every row was asked for, in order, so their runs follow one another. A column that occurs
    # only among held-out entries is not in the model.
    known = (seen.cols >= 0) & (seen.cols < len(model.col_ids))
    starts = np.append(seen.starts, seen.stops[-1])
    starts -= np.searchsorted(np.flatnonzero(~known), starts)
    cols = seen.cols[known].astype(np.min_scalar_type(len(model.col_ids)))
    write_archive(path, {**pack_matrix(vars(model)), "seen_starts": starts, "seen_cols": cols})


def load_with_seen(path: str) -> tuple[Model, csr_array | None]:
    """The model, and the positions of the seen cells if the file has them."""
    with open_archive(path) as archive:
        if read_kind(archive) != "matrix":
            raise ValueError(f"{path} is the model of a tensor, and only predict can use that")
        model = Model(**read_matrix(archive))
        if "seen_cols" not in archive:
            return model, None
        shape = len(model.row_ids), len(model.col_ids)
        cols = archive.read("seen_cols", "iu", (None,))
        starts = read_starts(archive, "seen_starts", shape[0], len(cols))
        if cols.min(initial=0) < 0 or cols.max(initial=0) >= shape[1]:
            raise archive.damaged("seen_cols has a column that the model lacks")
    return model, csr_array((np.ones(len(cols), bool), cols.astype(np.int32), starts), shape)

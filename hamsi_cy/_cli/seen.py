"""The cells that ``recommend`` and ``evaluate`` leave out of their lists.

``fit`` records the cells of its data, so that the data is not needed again. They tell who rated
what, so they are in a private file of their own, and not in the model, which may be passed on.
"""

import warnings
from argparse import Namespace
from collections.abc import Iterable

import numpy as np
from scipy.sparse import csr_array

from .._data import Entries
from .._data.ids import locate, sorting
from .._data.matching import refuse_swapped
from .._io.files import name_of, naming
from .._model import Model
from .._model.archive import Archive, open_archive
from .._model.storage import read_starts
from .ids import match


def seen_path(model_path: str) -> str:
    return f"{model_path.removesuffix('.npz')}.seen.npz"


def cells_to_leave_out(
    model: Model, saved: Model, options: Namespace, files: Iterable[Entries]
) -> csr_array:
    """A mask over the positions in ``model``, which is the ``saved`` one plus any new ids.

    ``files`` has the contents of those given with --exclude.
    """
    shape = len(model.row_ids), len(model.col_ids)
    seen = csr_array(shape, dtype=bool)
    record = None if options.include_seen else _find_record(options)
    if record:
        with open_archive(record) as archive:
            seen = _read_record(archive, model, saved)
    for path, entries in zip(options.exclude, files, strict=True):
        cells = entries.rows, entries.cols
        with naming(name_of(path)):
            refuse_swapped(cells, model._target("exclude"))
        rows, cols = match(model.row_ids, cells[0]), match(model.col_ids, cells[1])
        known = (rows >= 0) & (cols >= 0)
        if not known.any():
            if not (record or options.include_seen):  # The lists would be full of seen cells.
                raise ValueError(
                    f"{name_of(path)} has none of the model's cells, so it cannot say what each "
                    "row has seen; pass --exclude with the file that was fitted, or --include-seen"
                )
            warnings.warn(f"{name_of(path)} has none of the model's cells", stacklevel=1)
        seen = seen + csr_array((known[known], (rows[known], cols[known])), shape)
    return seen


def _find_record(options: Namespace) -> str | None:
    """The file with the cells that ``fit`` read. None if --exclude is to stand in for it."""
    with open_archive(options.model) as archive:
        if "seen_cols" in archive:  # Models of version 0.1.0 have them inside.
            return options.model
        key = archive.read("seen_key", "iu") if "seen_key" in archive else None
    if key is None:
        if options.exclude:
            return None
        raise ValueError(
            f"{options.model} was not written by 'hamsi-cy fit', so it does not say what each row "
            "has seen; pass --exclude with the file of entries, or --include-seen"
        )
    path = seen_path(options.model)
    try:
        with open_archive(path) as archive:
            if archive.read("seen_key", "iu") == key:
                return path
        cause = "is of another fit"
    except OSError as error:
        cause = f"cannot be read ({error.strerror})"
    # --exclude alone will not do, since it may list only cells beyond those of the fit.
    raise ValueError(
        f"{options.model} cannot leave out what each row has seen, since {path} {cause}; put that "
        "file back, or pass --include-seen to leave out only what --exclude lists"
    )


def _read_record(archive: Archive, model: Model, saved: Model) -> csr_array:
    """The record is a CSR matrix over the sorted ids of the saved model."""
    row_ids, col_ids = sorting(saved.row_ids)[0], sorting(saved.col_ids)[0]
    cols = archive.read("seen_cols", "iu", (None,))
    starts = read_starts(archive, "seen_starts", len(row_ids), len(cols))
    if cols.min(initial=0) < 0 or cols.max(initial=0) >= len(col_ids):
        raise archive.damaged("seen_cols has a column that the model lacks")
    cols = locate(model.col_ids, col_ids, name="cols").astype(np.int32)[cols]
    # A new row is located at -1, so the matrix gets an empty last line.
    starts, shape = np.append(starts, len(cols)), (len(row_ids) + 1, len(model.col_ids))
    seen = csr_array((np.ones(len(cols), bool), cols, starts), shape)
    return seen[locate(row_ids, model.row_ids, name="rows")]

"""``split``, which divides entries into a training set and a test set."""

from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy.sparse import coo_array, coo_matrix, issparse, isspmatrix

from .._checks import check_flag
from .._data import Entries, Matrix, Observed, admit, observe, observe_tensor
from .._data.clicks import as_entries
from .._data.entries import table_entries
from .._data.options import Options
from .._data.table import frame_table, is_frame
from .._data.values import are_present
from .._fit.dealing import deal
from .._fit.options import make_rng
from .._fit.sampling import choose_lowest, draw_keys
from .._model.ranking import cell_keys
from .._runtime import Reducer, cpu_share, resolve_threads, together
from .._runtime.together import require_same
from .._spelling import advice
from .times import are_after, are_latest, as_times


def split(
    data: Any,
    test: float | None = None,
    *,
    per_row: bool = False,
    time: Any = None,
    after: Any = None,
    random_state: int | np.random.Generator | None = 0,
    comm: Any = None,
) -> tuple[Any, Any]:
    """Divide the entries into a training set and a test set.

    In a random split, repeated entries of one cell stay together, so no test cell is trained on. In
    a split by time, every test entry is later than every training entry: equal times stay together,
    and a repeat can be a test. Missing values go in neither set. The choice does not depend on the
    order of the entries.

    Args:
        data: Any form of data that ``factorize``, ``factorize_implicit`` or ``factorize_tensor``
            takes.
        test: The size of the test set: a fraction between 0 and 1, or an integer number of cells,
            or by time of entries. None is 0.2. Equal times can make the set larger or smaller.
        per_row: Whether ``test`` applies to each row separately. Every row then keeps something for
            training, and times are compared only within a row. Not for tensors.
        time: Test on the latest entries instead of random cells. Pass True to use the ``times`` of
            ``Entries`` or a long frame's only column of times, the name of such a column, or a
            number or a date for each entry. Not for tensors.
        after: Test on the entries that are later than this, in place of ``test``. It implies
            ``time=True``. Pass a number, or a date as text or of any library. A date alone means
            its midnight, and one without a time zone is in UTC. Unix times and dates can be mixed.
        random_state: A seed, a NumPy generator, or None for a different split each time.
        comm: An mpi4py communicator, to split a matrix at random whose entries are spread over
            several processes. Each passes any of the entries, as ``Entries`` or a tuple, or None.
            Each gets ``Entries`` without times, and together they are the sets of one process.

    Returns:
        A tuple ``(train, test)``, whose type follows that of ``data``.

        - ``Entries`` or a matrix's tuple give ``Entries``, which keep any ``weights``, ``times``,
          ``row_ids`` and ``col_ids``.
        - A sparse matrix gives sparse matrices of the same shape.
        - An array or a wide pandas frame gives two of the same, with NaN in the other set's cells.
        - Any other frame or labelled table gives ``Entries``.
        - A tensor's ``(indices, values)`` gives two such tuples.

    Raises:
        ValueError: If an argument is invalid, or either set would be empty.

    Example:
        Hold out each user's latest rating:

        >>> import hamsi_cy as hamsi
        >>> users, films = ["ann", "ann", "bo", "bo"], [10, 20, 10, 30]
        >>> ratings = hamsi.Entries(users, films, [5, 3, 4, 1], times=[1, 2, 4, 3])
        >>> train, test = hamsi.split(ratings, test=1, per_row=True, time=True)
        >>> test.rows.tolist(), test.cols.tolist()
        (['ann', 'bo'], [20, 10])
    """
    with together(comm) as reducer:
        per_row, rng = check_flag("per_row", per_row), reducer.first(make_rng(random_state))
        if after is not None and (test is not None or per_row or time is False):
            raise ValueError(
                "after sets the test by time, so leave out test, per_row and time=False"
            )
        test = 0.2 if test is None else test
        is_count = isinstance(test, Integral) and not isinstance(test, bool) and test >= 1
        if not is_count and not (isinstance(test, Real) and 0 < test < 1):
            raise ValueError(f"test must be a share between 0 and 1, or an integer, not {test!r}")
        given, (data, times) = data, _read(data, after is not None if time is None else time)
        by_cells = per_row or times is not None or (is_count and not is_tensor(data))
        if reducer.alone:
            observed = observe_tensor(data) if is_tensor(data) else observe(data)
        elif by_cells or not isinstance(data, Entries | None):
            raise ValueError("with comm, split takes Entries or a tuple, and a random fraction")
        else:
            require_same({"test": test}, reducer)
            observed = deal(data, "ignore", reducer, resolve_threads(None, most=cpu_share(reducer)))

        size = observed.count()
        if times is not None and after is not None:
            held = are_after(times, after)
        elif times is not None:
            groups = observed.indices[0] if per_row else None
            sizes = np.bincount(observed.indices[0]) if per_row else np.array([size])
            held = are_latest(times, groups, sizes, _how_many(test, sizes))
        elif by_cells:
            held = _choose_cells(observed, test, per_row, draw_keys(observed, rng))
        else:
            count = int(_how_many(test, size))
            held = choose_lowest(observed, draw_keys(observed, rng), count) & (count > 0)
        n_held = reducer.sum(int(np.count_nonzero(held)))
        if n_held in (0, size):
            raise ValueError(
                f"holding out {test} of {size:,} entries leaves none to "
                f"{'train' if n_held else 'test'} on{' in any row' if per_row else ''}"
                + ("" if times is None else ", given that equal times stay together")
            )
        if reducer.alone:
            return _part(given, data, observed, ~held), _part(given, data, observed, held)
        return _share(data, observed.take(~held), reducer), _share(
            data, observed.take(held), reducer
        )


def is_tensor(data: Any) -> bool:
    if isinstance(data, tuple):
        first: Any = data[0] if len(data) == 2 else None
        return np.ndim(first[:1] if isinstance(first, list | tuple) else first) == 2
    if isinstance(data, list):
        return np.ndim(data[:1]) > 2
    return len(getattr(data, "shape", ())) > 2


def _how_many(test: float, sizes: Any) -> Any:
    """The size of the test set, out of each of these numbers of cells or entries."""
    return np.minimum(test, sizes) if test >= 1 else np.floor(test * sizes + 0.5)


def _read(data: Any, time: Any) -> tuple[Any, np.ndarray | None]:
    """The admitted data, and unless the split is random, the time of each entry that it counts."""
    is_flag = isinstance(time, bool | np.bool_)
    if is_flag and not time:
        return data if is_tensor(data) else admit(as_entries(data)), None
    if is_frame(data) and (is_flag or isinstance(time, str)):
        data = table_entries(frame_table(data), Options(time=True if is_flag else time))
    elif isinstance(time, str):
        raise ValueError("without a frame, time must be True or the times themselves, not a name")
    elif not is_tensor(data):
        data = admit(as_entries(data))
    if is_flag or isinstance(time, str):
        if not isinstance(data, Entries) or data.times is None:
            in_python = (
                "time=True needs Entries that have times, as after does, and this data has none; "
                "name the column with time= in read_entries, or pass the times themselves as time"
            )
            raise ValueError(
                advice(in_python, "the file has no times, which --time and --after need")
            )
        time = data.times
    if not isinstance(data, Entries):
        raise ValueError(
            "time needs data as Entries, a tuple or a long frame, with a time an entry"
        )
    if np.shape(time) != data.values.shape:
        raise ValueError(f"time has shape {np.shape(time)}, but data has {len(data):,} entries")
    (times, known), present = as_times(time, "time"), are_present(data.values, data.weights)
    if (unknown := present & ~known).any():
        raise ValueError(f"time is missing for entry {np.argmax(unknown):,}")
    return data, times[present]


def _choose_cells(observed: Observed, test: float, per_row: bool, keys: np.ndarray) -> np.ndarray:
    """A mask of the entries whose cells have the highest keys, in their row or overall."""
    if len(observed.shape) > 2:
        raise ValueError("per_row is for a matrix; a tensor is split at random as a whole")
    cells = cell_keys(*observed.indices)
    distinct, first = np.unique(cells, return_index=True)
    groups = observed.indices[0][first] * per_row
    sizes = np.bincount(groups)
    counts = np.minimum(_how_many(test, sizes), sizes - per_row)
    held = np.empty(len(first), bool)
    ranked = np.lexsort([keys[first], groups])
    held[ranked] = np.arange(len(first)) >= (sizes.cumsum() - counts)[groups]
    return held[distinct.searchsorted(cells)]


def _part(given: Any, data: Any, observed: Observed, chosen: np.ndarray) -> Any:
    """The chosen entries in the caller's own form. ``data`` is ``given`` after ``admit``."""
    if isinstance(data, Entries):
        return data[np.flatnonzero(are_present(data.values, data.weights))[chosen]]
    part = observed.take(chosen)
    if isinstance(data, tuple):
        return part.labels(), part.values
    if isinstance(data, Matrix) and any(ids is not None for ids in data.ids):
        row_ids, col_ids = map(observed.ids_as_given, (0, 1))
        if not hasattr(given, "iloc") or issparse(data.cells):
            rows, cols = part.labels()
            return Entries(
                rows, cols, part.values, row_ids=row_ids, col_ids=col_ids, missing=data.missing
            )
        array = np.full(part.shape, np.nan, part.values.dtype)
        array[tuple(part.positions_in((row_ids, col_ids), "data"))] = part.values
        is_whole = array.shape == given.shape  # or else a column held the rows' labels
        labels = (given.index, given.columns) if is_whole else (row_ids, col_ids)
        return type(given)(array, *labels)
    cells = data.cells if isinstance(data, Matrix) else data
    if issparse(cells):
        kind = coo_matrix if isspmatrix(cells) else coo_array
        listed = kind((part.values, part.indices), part.shape)
        compressed = listed.tocsr() if listed.ndim == 2 else listed
        # CSR adds up the entries of a repeated cell, so a matrix that has any stays COO.
        return compressed if compressed.nnz == listed.nnz else listed
    array = np.full(part.shape, np.nan, part.values.dtype)
    array[part.indices] = part.values
    return array


def _share(data: Entries | None, part: Observed, reducer: Reducer) -> Entries:
    """This process's entries of one set, with the ids and ``missing`` that the data declared."""
    entries = part.as_entries()
    entries.missing = getattr(data, "missing", None)
    for axis, name in enumerate(("row_ids", "col_ids")):
        if reducer.any(getattr(data, name, None) is not None):
            setattr(entries, name, part.ids_as_given(axis))
    return entries

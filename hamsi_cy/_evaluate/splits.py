"""``split``, which divides entries into a training set and a test set."""

from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy.sparse import coo_array, coo_matrix, issparse, isspmatrix

from .._checks import check_flag
from .._data import Entries, Matrix, Observed, admit, observe, observe_tensor
from .._data.clicks import as_entries
from .._data.values import are_present, is_missing
from .._fit.dealing import deal
from .._fit.options import make_rng
from .._fit.sampling import choose_lowest, draw_keys
from .._model.ranking import cell_keys
from .._runtime import Reducer, cpu_share, resolve_threads, together
from .._runtime.together import require_same
from .._spelling import advice


def split(
    data: Any,
    test: float = 0.2,
    *,
    per_row: bool = False,
    time: Any = None,
    random_state: int | np.random.Generator | None = 0,
    comm: Any = None,
) -> tuple[Any, Any]:
    """Divide the entries into a training set and a test set.

    Repeated entries of one cell stay together, so no test cell is trained on. Missing values go in
    neither set. The choice does not depend on the order of the entries.

    Args:
        data: Any form of data that ``factorize``, ``factorize_implicit`` or ``factorize_tensor``
            takes.
        test: The size of the test set: a fraction between 0 and 1, or an integer number of cells.
        per_row: Whether ``test`` applies to each row separately. Every row then keeps at least one
            cell for training. Not for tensors.
        time: Test on the latest cells instead of random ones. Pass True to use the ``times`` of
            ``Entries``, or a number or a date for each entry of ``Entries`` or a tuple. A repeated
            cell counts at its earliest time, and ties are broken at random. Not for tensors.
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
        is_count = isinstance(test, Integral) and not isinstance(test, bool) and test >= 1
        if not is_count and not (isinstance(test, Real) and 0 < test < 1):
            raise ValueError(f"test must be a share between 0 and 1, or an integer, not {test!r}")
        given, data = data, data if is_tensor(data) else admit(as_entries(data))
        times = _read_times(time, data)
        by_cells = per_row or times is not None or (is_count and not is_tensor(data))
        if reducer.alone:
            observed = observe_tensor(data) if is_tensor(data) else observe(data)
        elif by_cells or not isinstance(data, Entries | None):
            raise ValueError("with comm, split takes Entries or a tuple, and a random fraction")
        else:
            require_same({"test": test}, reducer)
            observed = deal(data, "ignore", reducer, resolve_threads(None, most=cpu_share(reducer)))

        keys, size = draw_keys(observed, rng), observed.count()
        if by_cells:
            held = _choose_last(observed, test, per_row, times, keys)
        else:
            count = int(_how_many(test, size))
            held = choose_lowest(observed, keys, count) & (count > 0)
        n_held = reducer.sum(int(np.count_nonzero(held)))
        if n_held in (0, size):
            raise ValueError(
                f"holding out {test} of {size:,} entries leaves none to "
                f"{'train' if n_held else 'test'} on{' in any row' if per_row else ''}"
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
    """The size of the test set, out of each of these numbers of cells."""
    return np.minimum(test, sizes) if test >= 1 else np.floor(test * sizes + 0.5)


def _read_times(time: Any, data: Any) -> np.ndarray | None:
    """The time of each entry that is not missing, or None for a random split."""
    if isinstance(time, bool | np.bool_ | None):
        if not time:
            return None
        if not isinstance(data, Entries) or data.times is None:
            in_python = (
                "time=True needs Entries that have times, and this data has none; name the column "
                "with time= in read_entries or Entries.from_frame, or pass the times themselves"
            )
            raise ValueError(advice(in_python, "the file has no times; leave out --time"))
        time = data.times
    if not isinstance(data, Entries):
        raise ValueError("time needs data as Entries or a tuple, with one time for each entry")
    if isinstance(time, str):
        raise ValueError(f"time must be True or the times, such as frame[{time!r}], not a name")
    times = np.asarray(time)
    if times.dtype == object and all(hasattr(t, "toordinal") or is_missing(t) for t in times.flat):
        times = np.array([_as_seconds(value) for value in times.flat]).reshape(times.shape)
    if times.dtype.kind not in "iufMm":
        raise ValueError(f"time must hold numbers or dates, not {times.dtype}; parse text first")
    if times.shape != data.values.shape:
        raise ValueError(f"time has shape {times.shape}, but data has {len(data):,} entries")
    present = are_present(data.values, data.weights)
    unknown = present & (np.isnan(times) | np.ma.getmaskarray(time if np.ma.isMA(time) else times))
    if unknown.any():
        raise ValueError(f"time is missing for entry {np.argmax(unknown):,}")
    return times[present]


def _as_seconds(date: Any) -> float:
    if is_missing(date):
        return np.nan
    if hasattr(date, "timestamp"):  # which takes account of a time zone
        return date.timestamp()
    return np.datetime64(date, "s").astype(float)


def _choose_last(
    observed: Observed, test: float, per_row: bool, times: np.ndarray | None, keys: np.ndarray
) -> np.ndarray:
    """A mask of the entries whose cells come last by time and then by key, in a row or overall."""
    if len(observed.shape) > 2:
        raise ValueError("per_row and time are for a matrix; a tensor is split at random")
    cells = cell_keys(*observed.indices)
    order = np.arange(len(cells)) if times is None else np.argsort(times)
    distinct, first = np.unique(cells[order], return_index=True)
    first = order[first]  # each cell's earliest entry
    groups = observed.indices[0][first] * per_row
    criteria = [keys[first]] if times is None else [keys[first], times[first]]
    ranked = np.lexsort([*criteria, groups])
    sizes = np.bincount(groups)
    counts = np.minimum(_how_many(test, sizes), sizes - per_row)
    held = np.empty(len(first), bool)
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

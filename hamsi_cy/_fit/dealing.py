"""Moves entries from the processes that were given them to those that own their rows."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._data import Entries, Matrix, Observed, admit, observe
from .._data.clicks import as_entries
from .._data.convert import NoEntriesError, size_of
from .._data.ids import encode, join_ids, locate
from .._data.matching import Target
from .._objective._bucketing import Bucketer
from .._optim import count_indices
from .._runtime import MAX_DIMENSION, Reducer
from .._runtime.reducer import cut
from .digests import digest_data

CLICKS = "clicks"  # for ``missing``: as "zero", but pairs will do, and a value of 0 is no entry
SAMPLE = 64  # of each process's ids, from which the bounds of the directory's stretches are taken
ROW_COST = 8  # entries that take as long as a row's factors do


class Directory:
    """The ids of one dimension, sorted across the processes so that none need hold them all.

    Each process keeps a stretch of all the ids, and answers the others' questions about it.

    Attributes:
        ids: The stretch, sorted.
        edges: Where the keeper changes, among the ids that this process brought.
    """

    def __init__(
        self, own: np.ndarray, reducer: Reducer, name: str, firsts: Sequence[Any] | None = None
    ) -> None:
        """``own`` is sorted and distinct. ``firsts`` may have the first id of each stretch."""
        self.reducer, name = reducer, f"the {name} ids of all the processes"
        sample = join_ids(reducer.each(own[:: len(own) // SAMPLE + 1]), name)
        if firsts is None:
            steps = range(reducer.size if len(sample) else 0)
            firsts = [sample.item(len(sample) * step // reducer.size) for step in steps]
        self.edges = edges_at(own, firsts) if firsts else [0] * (reducer.size + 1)
        asked = reducer.trade(cut(own, self.edges))
        self.ids = join_ids(asked, name)
        self.places = [locate(self.ids, each, name=name) for each in asked]

    def add_up(self, numbers: np.ndarray) -> np.ndarray:
        """From an integer for each id that a process brought, to the sum for each it keeps."""
        sums = np.zeros(len(self.ids), np.int64)
        for at, part in zip(self.places, self.reducer.trade(cut(numbers, self.edges)), strict=True):
            sums[at] += part
        return sums

    def answer(self, numbers: np.ndarray) -> np.ndarray:
        """From a number for each id that a process keeps, to one for each that it brought."""
        answers = self.reducer.trade([numbers[at].astype(np.int32) for at in self.places])
        return np.concatenate(answers)


def deal(
    data: Any, missing: str, reducer: Reducer, n_threads: int, firsts: Sequence[Any] | None = None
) -> Observed:
    """Each process gets a stretch of the sorted rows, with all their entries.

    The stretches begin at ``firsts``. By default they are equally costly and none is empty, and
    they do not depend on which process had which entries. With ``firsts`` the entries only judge a
    model, and count once if every process has them all.
    """
    own = _read(data := admit(data), missing, n_threads)
    _check_parts(data, own, reducer)
    if _are_copies(own, reducer):
        if firsts is None:
            raise ValueError(
                f"every process has passed the same entries, so each would count {reducer.size} "
                "times; each must pass only its own part of the data, or None"
            )
        own = own.take(slice(reducer.index, None, reducer.size))
    are_matrices = firsts is None and reducer.sum(int(isinstance(data, Matrix))) > 1
    n_cells, orders = _count_cells(own) if are_matrices else None, own.order
    cols = Directory(own.ids[1], reducer, "column")
    col_ids = join_ids(reducer.each(cols.ids), "cols")
    col_places = cols.answer(reducer.before(len(cols.ids)) + np.arange(len(cols.ids)))
    rows = Directory(own.ids[0], reducer, "row", firsts)
    owners = np.full(len(rows.ids), reducer.index)
    if firsts is None:
        owners = _choose_owners(
            rows.add_up(count_indices(own.indices[0], own.shape[0], n_threads)), reducer
        )
    row_ids, row_places = _hand_over(rows, owners)
    if max(len(col_ids), reducer.sum(len(row_ids))) > MAX_DIMENSION:
        raise ValueError(f"the data has more than {MAX_DIMENSION:,} rows or columns")
    columns, edges = _group(own, rows.answer(owners), [row_places, col_places], reducer, n_threads)
    del own
    rows_at, cols_at, values, weights = _send(columns, edges, reducer)
    shape, ids = (len(row_ids), len(col_ids)), (row_ids, col_ids)
    size = size_of(data) if len(values) > np.diff(edges)[reducer.index] else None
    facts: dict[str, Any] = {"reducer": reducer, "partial_size": size}
    dealt = Observed((rows_at, cols_at), values, weights, shape, ids, **facts)
    if n_cells is not None and reducer.sum(_count_cells(dealt)) < reducer.sum(n_cells):
        raise ValueError(
            "the matrices of several processes have entries in the same cells, as slices of one "
            "matrix would. Each must have the whole shape and only its own cells; pass a slice as "
            "(rows, cols, values), with the positions that it has in the whole"
        )
    sides = zip(orders, dealt.whole_shape(), strict=True)
    return replace(dealt, order=tuple(_common_order(*side, reducer) for side in sides))


def _count_cells(data: Observed) -> int:
    return len(np.unique(np.ravel_multi_index(data.indices, data.shape))) if data.values.size else 0


def _common_order(own: np.ndarray | None, size: int, reducer: Reducer) -> np.ndarray | None:
    """That of the first process whose table has all of a side's ids."""
    whole = reducer.each(own if own is not None and len(own) == size else None)
    return next((ids for ids in whole if ids is not None), None)


def first_rows(row_ids: np.ndarray, reducer: Reducer) -> list[Any]:
    return reducer.each(row_ids.item(0))


def whole_target(target: Target, order: Sequence[Any], data: Any, reducer: Reducer) -> Target:
    """With the rows of all the processes, and in the table's order, for a matrix to go by."""
    if reducer.all(data is None or isinstance(data, tuple | Entries | Observed)):
        return target
    ids, cold = list(target.ids), list(target.cold or [None] * len(target.ids))
    if not reducer.alone:
        ids[0] = join_ids(reducer.each(ids[0]), "rows")
        cold[0] = None if cold[0] is None else reducer.join(cold[0])
        target = target._replace(counts=(None, None), is_part=False)
    for axis, given in enumerate(order):
        if given is not None and len(given) == len(ids[axis]):
            places = locate(ids[axis], given, name="ids")
            ids[axis], cold[axis] = given, None if (marks := cold[axis]) is None else marks[places]
    return target._replace(ids=ids, cold=cold)


def _read(data: Any, missing: str, n_threads: int) -> Observed:
    try:
        if data is not None:
            are_clicks = missing == CLICKS
            given = as_entries(data) if are_clicks else data
            own = observe(given, missing="zero" if are_clicks else missing, n_threads=n_threads)
            return own.take(own.values != 0) if are_clicks and not own.values.all() else own
    except NoEntriesError:
        pass
    declared = (data.row_ids, data.col_ids) if isinstance(data, Entries) else (None, None)
    nothing = np.empty(0, np.int32)
    ids = tuple(nothing if each is None or not len(each) else encode(each)[0] for each in declared)
    return Observed((nothing, nothing), np.empty(0, np.float32), None, tuple(map(len, ids)), ids)


def _check_parts(data: Any, own: Observed, reducer: Reducer) -> None:
    is_matrix = len(own.values) and isinstance(data, Matrix) and data.ids[0] is None
    shapes = sorted(set(filter(None, reducer.each(own.shape if is_matrix else None))))
    if len(shapes) > 1:
        raise ValueError(
            f"the processes pass matrices of the shapes {shapes[0]} and {shapes[-1]}. A matrix's "
            "ids are its positions, so each must have the whole shape; pass a slice as (rows, "
            "cols, values), with the positions that it has in the whole"
        )
    if not reducer.sum(len(own.values)):
        raise NoEntriesError


def _are_copies(own: Observed, reducer: Reducer) -> bool:
    if reducer.alone or len(set(reducer.each((len(own.values), own.shape)))) > 1:
        return False
    return len(set(reducer.each(digest_data(own)))) == 1


def _choose_owners(counts: np.ndarray, reducer: Reducer) -> np.ndarray:
    """For each id in this process's stretch of the directory."""
    filled, steps = counts > 0, np.arange(reducer.size)
    costs = counts[filled] + ROW_COST
    cost_edges, row_edges = reducer.edges(int(costs.sum())), reducer.edges(len(costs))
    if row_edges[-1] < reducer.size:
        raise ValueError(
            f"each process needs a row with entries, and the data has {row_edges[-1]} such rows "
            f"for {reducer.size} processes; use fewer processes"
        )
    middles = cost_edges[reducer.index] + costs.cumsum() - costs / 2
    firsts = reducer.sum(middles.searchsorted(cost_edges[-1] * steps / reducer.size))
    firsts = np.maximum.accumulate(np.minimum(firsts - steps, row_edges[-1] - reducer.size)) + steps
    return firsts[1:].searchsorted(row_edges[reducer.index] + filled.cumsum() - filled, "right")


def _hand_over(rows: Directory, owners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """This process's rows, and the place at its owner of each row that it brought."""
    reducer = rows.reducer
    pieces = cut(rows.ids, owners.searchsorted(range(reducer.size + 1)))
    own = join_ids(reducer.trade(pieces), "rows")
    places = reducer.before(len(rows.ids)) + np.arange(len(rows.ids))
    return own, rows.answer(places - np.array(reducer.edges(len(own)))[owners])


def _group(
    own: Observed, owners: np.ndarray, places: list[np.ndarray], reducer: Reducer, n_threads: int
) -> tuple[list[Any], np.ndarray]:
    """The rows, columns, values and weights in the order of their owners, and the edges."""
    n, weighted = len(own.values), reducer.any(own.weights is not None)
    # The scatter gives the values and the weights one type.
    dtype = np.float64 if reducer.any(weighted or own.values.dtype == np.float64) else np.float32
    indices, values = [np.empty(n, np.int32) for _ in range(2)], np.empty(n, dtype)
    weights, edges = np.ones(n) if weighted else None, np.zeros(reducer.size + 1, np.int64)
    if n:
        labels = owners, np.zeros(own.shape[1], np.int32), np.arange(reducer.size, dtype=np.int32)
        bucketer = Bucketer(own.indices, labels, reducer.size, n_threads)
        bucketer.scatter(
            own.indices, places, indices, own.values, 0, 1, values, own.weights, 1, weights
        )
        edges = bucketer.block_starts
    return [*indices, values, weights], edges


def _send(columns: list[Any], edges: np.ndarray, reducer: Reducer) -> list[Any]:
    """Each column is let go once it is sent, so only one is ever held twice."""
    coming = np.cumsum([0, *reducer.trade(np.diff(edges).tolist())])
    for at in range(len(columns)):
        if columns[at] is not None:
            received = np.empty(coming[-1], columns[at].dtype)
            reducer.swap(cut(columns[at], edges), cut(received, coming))
            columns[at] = received
    return columns


def edges_at(ids: np.ndarray, firsts: Sequence[Any]) -> list[int]:
    """Where to cut sorted ids, so that each piece but the first begins at one of ``firsts``."""
    if len(ids):
        locate(np.array(firsts[:1], object), ids[:1], name="rows")  # refuses another kind of id
    # Python's comparisons are exact, whatever the two types.
    inner = (bisect_left(range(len(ids)), first, key=ids.item) for first in firsts[1:])
    return [0, *inner, len(ids)]

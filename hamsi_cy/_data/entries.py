"""The public container for a list of entries."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from .._checks import check_choice
from .ids import as_ids, concat_ids, first_places, refuse_other_spellings, written_like
from .long import choose_columns, read_columns
from .options import Options
from .sparse import array_cells
from .table import Table, frame_table
from .values import as_values, as_weights, check_columns
from .wide import Matrix, names_two_ids, read_wide

_PER_ENTRY = {"rows": "row", "cols": "col", "values": "value", "weights": "weight", "times": "time"}


class Entries:
    """A list of observed cells of a matrix, each with a row id, a column id and a value.

    Each argument is kept as a NumPy array in the attribute of the same name. An optional argument
    that is left out stays None, except ``values``. The arrays may share memory with the arguments,
    and are never written to. ``len(entries)`` is the number of entries. ``entries[selection]``
    gives those that a slice, a mask or an array of positions selects, with the same ``row_ids``,
    ``col_ids`` and ``missing``.

    Args:
        rows: Each entry's row id. Ids are integers of any size, strings or UUIDs. They are labels,
            not positions, so gaps between integer ids cost nothing.
        cols: Each entry's column id.
        values: Each entry's value. NaN marks an entry as missing. None gives every entry the value
            1, which suits clicks.
        weights: Each entry's weight in the loss. A weight of 0 leaves the entry out.
        times: A number or a date for each entry, for ``split(entries, time=True)``. No fit uses
            them.
        row_ids: All the row ids of the matrix, in the order that the model is to have them. It may
            include rows that have no entries. Without it, the model's ids are sorted.
        col_ids: The same for the columns.
        missing: What the cells without an entry are: ``"zero"``, or ``"ignore"`` for unknown.
            ``factorize`` follows it, unless it is given a ``missing`` of its own.

    Raises:
        ValueError: If the entries' arrays differ in length, or hold something of the wrong type.

    Example:
        >>> import hamsi_cy as hamsi
        >>> hamsi.Entries(["ann", "ann", "bo"], [10, 20, 10], [5.0, 3.0, 4.0])
        <Entries: 3 values>
    """

    rows: np.ndarray
    cols: np.ndarray
    values: np.ndarray
    weights: np.ndarray | None
    times: np.ndarray | None
    row_ids: np.ndarray | None
    col_ids: np.ndarray | None
    missing: str | None
    __iter__ = None  # or Python would iterate through __getitem__

    def __init__(
        self,
        rows: Any,
        cols: Any,
        values: Any = None,
        weights: Any = None,
        *,
        times: Any = None,
        row_ids: Any = None,
        col_ids: Any = None,
        missing: str | None = None,
    ) -> None:
        self.rows = as_ids(rows, "rows")
        self.cols = as_ids(cols, "cols")
        values = np.ones(self.rows.shape, np.float32) if values is None else values
        self.values = as_values(values, "values")
        self.weights = None if weights is None else as_weights(weights)
        self.times = None if times is None else np.asanyarray(times)
        check_columns({name: array for name, array in vars(self).items() if array is not None})
        self.row_ids = None if row_ids is None else as_ids(row_ids, "row_ids").ravel()
        self.col_ids = None if col_ids is None else as_ids(col_ids, "col_ids").ravel()
        self.missing = check_choice("missing", missing, ("ignore", "zero")) if missing else None

    @classmethod
    def from_frame(
        cls,
        frame: Any,
        *,
        row: Any = None,
        col: Any = None,
        value: Any = None,
        weight: Any = None,
        time: Any = None,
        pairs: bool | None = None,
    ) -> "Entries":
        """Take the entries from a long table, which has one line for each entry.

        Columns that are not named here are chosen as in ``read_entries``.

        Args:
            frame: A pandas, Polars or PyArrow table. The levels of an index count as columns.
            row: The name of the column of row ids.
            col: The name of the column of column ids.
            value: The name of the column of values. If only ``row`` and ``col`` are named, every
                entry has the value 1.
            weight: The name of a column of weights.
            time: The name of a column of times, for ``split``.
            pairs: True takes only the ids, and gives each line the value 1. False requires values.

        Returns:
            The ``Entries``.

        Raises:
            ValueError: If a column is absent, unclear, or holds something of the wrong type.

        Example:
            >>> import pandas as pd
            >>> import hamsi_cy as hamsi
            >>> frame = pd.DataFrame({"user": ["ann", "bo"], "film": [10, 20], "stars": [5, 3]})
            >>> hamsi.Entries.from_frame(frame, row="user", col="film", value="stars")
            <Entries: 2 values>
        """
        only_ids = row is not None and col is not None and value is None and pairs is None
        options = Options(row=row, col=col, value=value, weight=weight, time=time, pairs=pairs)
        return table_entries(frame_table(frame), replace(options, n_ids=2 if only_ids else None))

    @classmethod
    def from_wide(cls, frame: Any, *, row: Any = None) -> "Entries":
        """Take the entries from a wide table, which is laid out as the matrix, with labels as ids.

        A fit takes such a table as it is. This is for one that could pass for a long table. Null
        and NaN cells are missing, and so are the zeros that a sparse column does not store.

        Args:
            frame: A pandas, Polars or PyArrow table, or an array, whose ids are its positions.
            row: The name of the column that holds the rows' labels, or False if none does. None
                uses a pandas frame's index, or the columns at the start that hold text.

        Returns:
            The ``Entries``. Their ``row_ids`` and ``col_ids`` list all the labels in order.

        Raises:
            ValueError: If a column does not hold numbers, a label is missing, or there are totals.

        Example:
            >>> import pandas as pd
            >>> import hamsi_cy as hamsi
            >>> frame = pd.DataFrame({"Alien": [5, 4], "Dune": [None, 2]}, index=["ann", "bo"])
            >>> hamsi.Entries.from_wide(frame)
            <Entries: 3 values, 2 row_ids, 2 col_ids>
        """
        if isinstance(frame, list | np.ndarray) and np.ndim(frame) == 2:
            return matrix_entries(Matrix(as_values(frame, "the array")))
        table = frame_table(frame)
        if row is None and names_two_ids(table):
            raise ValueError("the table is headed as a long one; use from_frame, or pass row=")
        return matrix_entries(replace(read_wide(table, row, sparse=True), missing=None))

    @classmethod
    def concat(cls, parts: Iterable["Entries"]) -> "Entries":
        """Join some ``Entries``, one after another.

        If some have text ids and others integers, all become text. A part without weights gets
        weights of 1. ``row_ids`` and ``col_ids`` list the ids in the order in which they appear.

        Args:
            parts: One or more ``Entries``.

        Returns:
            The ``Entries``.

        Raises:
            ValueError: If only some parts have times, or they differ in ``missing``.

        Example:
            >>> import hamsi_cy as hamsi
            >>> monday, tuesday = hamsi.Entries([1, 2], [7, 7]), hamsi.Entries([1], [8])
            >>> hamsi.Entries.concat([monday, tuesday])[1:].cols.tolist()
            [7, 8]
        """
        given = [parts] if isinstance(parts, Entries) else list(parts)
        if not given or not all(isinstance(part, Entries) for part in given):
            raise ValueError("concat takes a list of one or more Entries")
        given = [part for part in given if len(part) or part.row_ids is not None] or given[:1]
        kinds = {None if part.times is None else part.times.dtype.kind == "M" for part in given}
        if len(kinds) > 1 or len({part.missing for part in given}) > 1:
            fault = "their times" if len(kinds) > 1 else "what their absent cells are (missing)"
            raise ValueError(f"the parts cannot be joined, since they differ in {fault}")
        rows, row_ids = _concat_side([(part.rows, part.row_ids) for part in given], "row")
        cols, col_ids = _concat_side([(part.cols, part.col_ids) for part in given], "col")
        values = np.concatenate([part.values for part in given])
        joined = cls(rows, cols, values, row_ids=row_ids, col_ids=col_ids, missing=given[0].missing)
        if any(part.weights is not None for part in given):
            weights = [np.ones(len(p)) if p.weights is None else p.weights for p in given]
            joined.weights = np.concatenate(weights)
        if None not in kinds:
            joined.times = np.concatenate([np.asarray(part.times) for part in given])
        return joined

    def to_frame(self) -> Any:
        """Make a long pandas frame of the entries.

        Returns:
            A frame with the columns ``row``, ``col`` and ``value``, and any ``weight`` or ``time``.
        """
        import pandas as pd

        columns = {name: getattr(self, key) for key, name in _PER_ENTRY.items()}
        return pd.DataFrame({name: each for name, each in columns.items() if each is not None})

    def __getitem__(self, selection: Any) -> "Entries":
        if not isinstance(selection, slice) and np.ndim(selection) != 1:
            raise TypeError("select entries with a slice, a mask or an array of positions")
        arrays = {key: getattr(self, key) for key in _PER_ENTRY if getattr(self, key) is not None}
        return changed(self, **{key: array[selection] for key, array in arrays.items()})

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        facts = [f"{len(self):,} values"]
        for word, array in ("weighted", self.weights), ("timed", self.times):
            if array is not None:
                facts.append(word)
        for name, ids in ("row_ids", self.row_ids), ("col_ids", self.col_ids):
            if ids is not None:
                facts.append(f"{len(ids):,} {name}")
        return f"<Entries: {', '.join(facts)}>"


def changed(entries: Entries, **attributes: Any) -> Entries:
    """A checked copy with some attributes replaced. It shares the other arrays."""
    return Entries(**(vars(entries) | attributes))


def _concat_side(parts: list[tuple[np.ndarray, Any]], side: str) -> tuple[np.ndarray, Any]:
    """Each part has its entries' ids on one side, and None or all the ids that it declares."""
    joined = _concat_ids([ids for ids, _ in parts], f"{side}s")
    if all(declared is None for _, declared in parts):
        return joined, None
    every = [ids if declared is None else declared for ids, declared in parts]
    listed = _concat_ids(every, f"{side}_ids")
    return joined, listed[first_places(listed)]


def _concat_ids(parts: list[np.ndarray], name: str) -> np.ndarray:
    """If some parts have text and others integers, all become text."""
    texts = [ids for ids in parts if len(ids) and isinstance(ids[0], str)]
    if 0 < len(texts) < sum(len(ids) > 0 for ids in parts):
        refuse_other_spellings(concat_ids(texts, name))
        parts = [written_like(texts[0], ids) for ids in parts]
    return concat_ids(parts, name)


def table_entries(table: Table, options: Options | None = None) -> Entries:
    """Those of a long frame with two ids a line. Without ``options``, the caller had none."""
    settled = replace(options or Options(), layout="long")
    try:
        places, _ = choose_columns(table, settled)
    except ValueError as error:
        raise ValueError(str(error) if options else f"{error}, in Entries.from_frame") from None
    arrays = read_columns(table, places, settled)
    if "row" not in arrays:
        raise ValueError("the table has three or more dimensions; choose two with row= and col=")
    return role_entries(arrays)


def role_entries(arrays: dict[str, Any]) -> Entries:
    rows, cols = arrays["row"], arrays["col"]
    return Entries(rows, cols, arrays.get("value"), arrays.get("weight"), times=arrays.get("time"))


def matrix_entries(matrix: Matrix, *, zeros: bool = True) -> Entries:
    """The cells that have a value, or without ``zeros`` one other than 0."""
    (rows, cols), values = array_cells(matrix.cells, 1, zeros_count=zeros)
    kept = ~np.isnan(values) if zeros else np.abs(values) > 0  # a sparse matrix can store either
    if not kept.all():
        rows, cols, values = rows[kept], cols[kept], values[kept]
    row_ids, col_ids = (
        np.arange(size, dtype=np.int32) if ids is None else ids
        for ids, size in zip(matrix.ids, matrix.cells.shape, strict=True)
    )
    rows, cols = row_ids[rows], col_ids[cols]
    return Entries(rows, cols, values, row_ids=row_ids, col_ids=col_ids, missing=matrix.missing)

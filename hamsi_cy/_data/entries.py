"""The public container for a list of entries."""

from typing import Any

import numpy as np

from .frames import get_column
from .ids import as_ids
from .values import as_values, as_weights, check_columns
from .wide import Wide


class Entries:
    """A list of observed cells of a matrix, each with a row id, a column id and a value.

    Each argument is kept as a NumPy array in the attribute of the same name. An optional argument
    that is left out stays None, except ``values``. The arrays may share memory with the arguments,
    and are never written to. ``len(entries)`` is the number of entries.

    Args:
        rows: Each entry's row id. Ids are integers of any size, strings or UUIDs. They are labels,
            not positions, so gaps between integer ids cost nothing.
        cols: Each entry's column id.
        values: Each entry's value. NaN marks an entry as missing. None gives every entry the value
            1, which suits clicks.
        weights: Each entry's weight in the loss. A weight of 0 leaves the entry out.
        times: A number or a date for each entry, for ``split(entries, time=True)``. No fit uses
            them.
        row_ids: All the row ids of the matrix. Pass it to include rows that have no entries.
        col_ids: All the column ids of the matrix. Pass it to include columns that have no entries.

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
    # The defaults serve entries that were pickled without these.
    times: np.ndarray | None = None
    row_ids: np.ndarray | None = None
    col_ids: np.ndarray | None = None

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
    ) -> None:
        self.rows = as_ids(rows, "rows")
        self.cols = as_ids(cols, "cols")
        ones = values is None
        self.values = np.ones(self.rows.shape, np.float32) if ones else as_values(values, "values")
        self.weights = None if weights is None else as_weights(weights)
        self.times = None if times is None else np.asanyarray(times)
        check_columns({name: array for name, array in vars(self).items() if array is not None})
        self.row_ids = None if row_ids is None else as_ids(row_ids, "row_ids").ravel()
        self.col_ids = None if col_ids is None else as_ids(col_ids, "col_ids").ravel()

    @classmethod
    def from_frame(
        cls,
        frame: Any,
        *,
        row: Any,
        col: Any,
        value: Any = None,
        weight: Any = None,
        time: Any = None,
    ) -> "Entries":
        """Take the entries from a long table, which has one line for each entry.

        Args:
            frame: A pandas, Polars or PyArrow table.
            row: The name of the column of row ids.
            col: The name of the column of column ids.
            value: The name of the column of values. None gives every entry the value 1.
            weight: The name of a column of weights.
            time: The name of a column of times, for ``split``.

        Returns:
            The ``Entries``.

        Raises:
            ValueError: If a named column is absent, or holds something of the wrong type.

        Example:
            >>> import pandas as pd
            >>> import hamsi_cy as hamsi
            >>> frame = pd.DataFrame({"user": ["ann", "bo"], "film": [10, 20], "stars": [5, 3]})
            >>> hamsi.Entries.from_frame(frame, row="user", col="film", value="stars")
            <Entries: 2 values>
        """
        ids = get_column(frame, row), get_column(frame, col)
        values, weights, times = (
            None if name is None else get_column(frame, name) for name in (value, weight, time)
        )
        return cls(*ids, values, weights, times=times)

    @classmethod
    def from_wide(cls, frame: Any, *, row: Any = None) -> "Entries":
        """Take the entries from a wide table, which is laid out as the matrix, with labels as ids.

        Null and NaN cells are missing, and so are the zeros that a sparse column does not store.
        Labels that are dates become text, such as ``"2024-01-15"``. Column names become integers if
        all of them are written as integers.

        Args:
            frame: A pandas, Polars or PyArrow table.
            row: The name of the column that holds the rows' labels. None uses a pandas frame's
                index, or the rows' positions for other tables.

        Returns:
            The ``Entries``. Their ``row_ids`` and ``col_ids`` list all the labels in the frame's
            order, so empty rows and columns are kept.

        Raises:
            ValueError: If a column does not hold numbers, or if ``row`` is None and a column seems
                to hold the rows' labels.

        Example:
            >>> import pandas as pd
            >>> import hamsi_cy as hamsi
            >>> frame = pd.DataFrame({"Alien": [5, 4], "Dune": [None, 2]}, index=["ann", "bo"])
            >>> hamsi.Entries.from_wide(frame)
            <Entries: 3 values, 2 row_ids, 2 col_ids>
        """
        wide = Wide.of(frame, row)
        if row is None and wide.key is not None:
            raise ValueError(
                f"column {wide.key_name!r} seems to hold the rows' labels; pass "
                f"row={wide.key_name!r}, or convert it to floats if it holds values"
            )
        rows, cols, values = wide.cells()
        row_ids, col_ids = wide.ids(0), wide.ids(1)
        return cls(row_ids[rows], col_ids[cols], values, row_ids=row_ids, col_ids=col_ids)

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        facts = [f"{len(self):,} values"]
        facts += ["weighted"] * (self.weights is not None) + ["timed"] * (self.times is not None)
        for name, ids in ("row_ids", self.row_ids), ("col_ids", self.col_ids):
            if ids is not None:
                facts.append(f"{len(ids):,} {name}")
        return f"<Entries: {', '.join(facts)}>"

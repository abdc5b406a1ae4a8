"""The order in which the processes need the columns, to run the strata as one process would.

Their rows are cut into the intervals that one process would have. An interval that lies in several
is run by each in turn, so a phase takes as many steps as the most that share one.
"""

from dataclasses import dataclass

import numpy as np

from .._runtime import Reducer

NOBODY = -1


@dataclass(frozen=True, eq=False)
class Route:
    """The same in every process.

    Attributes:
        col_edges: Where each interval of the columns with entries begins, and then their number.
        partners: For each phase and interval of the rows, its interval of the columns.
        runners: For each step of a phase and interval of the rows, its process, or ``NOBODY``.
    """

    col_edges: np.ndarray
    partners: np.ndarray
    runners: np.ndarray

    @classmethod
    def of(cls, intervals: list[np.ndarray], cell_block: np.ndarray, reducer: Reducer) -> "Route":
        """``intervals`` has that of each own row and of each column, of those with entries."""
        grid, (rows, cols) = len(cell_block), intervals
        spans = np.array(reducer.each((rows[0], rows[-1])))
        firsts = spans[:, 1].searchsorted(range(grid))
        stops = spans[:, 0].searchsorted(range(grid), "right")
        runners = firsts + np.arange((stops - firsts).max())[:, None]
        return cls(
            cols.searchsorted(range(grid + 1)),
            cell_block.argsort(axis=1).T,
            np.where(runners < stops, runners, NOBODY),
        )

    def users(self, phase: int, step: int) -> np.ndarray:
        """The process that needs each interval of the columns."""
        users = np.empty_like(self.runners[step])
        users[self.partners[phase]] = self.runners[step]
        return users

"""How the processes of one fit share their sums and their decisions."""

from typing import TypeVar

import numpy as np

Part = TypeVar("Part", float, np.ndarray)


class Reducer:
    """That of a process on its own. All the processes of a fit make the same calls in turn."""

    alone = True

    def sum(self, part: Part) -> Part:
        """The total of what each process found over its own terms or variables."""
        return part

    def agree(self, reason: str | None) -> str | None:
        """One reason to stop for all, if any process has one."""
        return reason

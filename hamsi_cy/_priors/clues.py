"""What the estimated prior can learn from, beside the factors."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._layout import Layout
from .._layout.blocks import Blocks
from .basis import Basis, make_basis
from .pattern import find_loads, find_patterns


@dataclass(frozen=True, eq=False)
class Clues:
    """``tables`` has each dimension's given features, with a line for each id, or None."""

    blocks: Blocks
    pattern: bool
    tables: Sequence[Any]

    def read(self, layout: Layout, curvatures: np.ndarray) -> tuple[list[Basis], np.ndarray | None]:
        """Each side's basis, and the loads if there is a pattern."""
        lanes, bases = layout.lanes, []
        patterns = find_patterns(self.blocks, layout.n_threads) if self.pattern else []
        for axis, table in enumerate(self.tables):
            pattern = patterns[axis] if patterns else None
            table = None if table is None else table[layout.kept[axis]]
            counts = layout.counts[lanes.sides[axis]]
            bases.append(
                make_basis(counts, lanes.levelled, self.pattern, pattern, table, lanes.dtype)
            )
        return bases, find_loads(self.blocks, curvatures, layout.n_threads) if patterns else None

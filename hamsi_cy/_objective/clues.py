"""What the estimated prior can learn from, beside the factors."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .basis import Basis, make_basis
from .blocks import Blocks
from .layout import Layout
from .pattern import find_loads, find_patterns

Found = tuple[list[Basis], np.ndarray | None]  # each side's basis, and the loads of any pattern


@dataclass(eq=False)
class Clues:
    """``tables`` has each dimension's given features, with a line for each id, or None."""

    blocks: Blocks
    pattern: bool
    tables: Sequence[Any]
    found: Found | None = None

    def read(self, layout: Layout, curvatures: np.ndarray) -> Found:
        """They do not depend on the rank, so a fit that widens finds them once."""
        self.found = self.found or self.find(layout, curvatures)
        return self.found

    def find(self, layout: Layout, curvatures: np.ndarray) -> Found:
        lanes, bases = layout.lanes, []
        patterns = find_patterns(self.blocks, layout.n_threads) if self.pattern else []
        for axis, table in enumerate(self.tables):
            pattern = patterns[axis] if patterns else None
            table = None if table is None else table[layout.kept[axis]]
            counts = layout.counts[lanes.sides[axis]]
            bases.append(
                make_basis(
                    counts,
                    lanes.levelled,
                    self.pattern,
                    pattern,
                    table,
                    lanes.dtype,
                    layout.reducer,
                )
            )
        return bases, find_loads(self.blocks, curvatures, layout.n_threads) if patterns else None

"""Gives the estimated prior what its mean is regressed on."""

from collections.abc import Callable, Sequence
from typing import Any

from .._priors import EstimatedPrior, Prior
from .._priors.basis import make_basis
from .._priors.pattern import find_loads, find_patterns
from .._priors.repeats import measure_repeats
from .._problems import DataTerm, ObservedTerm
from .._runtime import single_threaded_blas


def make_prior(
    kind: Callable[..., Prior], term: DataTerm, pattern: bool, tables: Sequence[Any]
) -> Prior:
    """``tables`` has each side's given features, or None."""
    layout, lanes = term.layout, term.layout.lanes
    if kind is not EstimatedPrior:
        return kind(layout, term.curvatures, term.loss)
    assert isinstance(term, ObservedTerm)
    with single_threaded_blas():
        patterns = find_patterns(term.blocks, layout.n_threads) if pattern else []
        bases = [
            make_basis(
                layout.counts[side],
                not lanes.bias or lanes.nonnegative,
                pattern,
                patterns[axis] if patterns else None,
                None if tables[axis] is None else tables[axis][layout.kept[axis]],
                lanes.dtype,
            )
            for axis, side in enumerate(lanes.sides)
        ]
        loads = find_loads(term.blocks, term.curvatures, layout.n_threads) if patterns else None
        repeats = measure_repeats(term.blocks)
        return EstimatedPrior(layout, term.curvatures, term.loss, bases, loads, repeats)

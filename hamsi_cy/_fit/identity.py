"""What makes two calls the same: those of two processes, or a call and its checkpoint."""

import json
import zlib
from collections.abc import Sequence
from dataclasses import fields, is_dataclass, replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from .._data import Observed
from .._optim import Run
from .._runtime import ALONE, Reducer
from .._runtime.agreement import require_alike, require_same
from .checkpoint import Checkpoint
from .cold import NAMES, Described
from .digests import digest_data, digest_matrix
from .given import Given
from .options import MAX_EPOCHS


def begin_call(
    run: Run, checkpoint: Any, random_state: Any, options: dict[str, Any]
) -> Checkpoint | None:
    """``options`` are all that bear on the result, beside those of ``run`` and the arrays."""
    if checkpoint is None and run.reducer.alone:
        return None
    facts = _as_text(options | {"solver": run.solver, "tol": run.rules.tol})
    limits = {
        "max_epochs": run.rules.max_epochs,
        "whether checkpoint is set": checkpoint is not None,
    }
    require_same(facts | limits, run.reducer)
    require_alike(run.reducer)
    if checkpoint is None:
        return None
    opened = Checkpoint(checkpoint, run.reducer, run.rng)
    opened.require(facts | {"random_state": _describe_seed(random_state, run.rng)})
    opened.repeat_draws()
    return opened


def for_trials(run: Run, checkpoint: Checkpoint | None) -> Run:
    """A checkpoint keeps what the trials before a fit chose, so one call may not cut them short."""
    if checkpoint is None:
        return run
    return replace(run, rules=replace(run.rules, max_time=None, max_epochs=MAX_EPOCHS))


def _describe_seed(random_state: Any, rng: np.random.Generator) -> str:
    if random_state is None or isinstance(random_state, Integral):
        return str(random_state)
    state = json.dumps(rng.bit_generator.state, sort_keys=True, default=lambda x: x.tolist())
    return f"<a generator in the state {zlib.crc32(state.encode()):08x}>"


def checksum(numbers: Any, reducer: Reducer = ALONE) -> str:
    if numbers is None:
        return "none"
    return (
        f"the checksum {digest_matrix(numbers[:, None] if numbers.ndim == 1 else numbers, reducer)}"
    )


def identify_arrays(
    checkpoint: Checkpoint | None,
    observed: Observed,
    held: Observed | None,
    given: Given | None,
    described: Sequence[Described | None],
) -> None:
    reducer = observed.reducer
    if checkpoint is None and reducer.alone:
        return
    facts = {"init": "none"}
    for axis, (name, each) in enumerate(zip(NAMES, described, strict=True)):
        facts[name] = checksum(each and each.table, ALONE if axis else reducer)
    if given is not None:
        facts["init"] = ", ".join(
            checksum(_placed(given, a), ALONE if a else reducer) for a in (0, 1)
        )
    require_same(facts, reducer)
    if checkpoint is not None:
        data = {"data": observed, "validation entries": held}
        sums = {name: f"the checksum {each and digest_data(each)}" for name, each in data.items()}
        checkpoint.require(sums | facts)


def _placed(given: Given, axis: int) -> np.ndarray:
    positions, lines = given.positions[axis], given.factors[axis]
    if given.biases is not None:
        lines = np.column_stack([lines, given.biases[axis] + given.offset])
    placed = np.zeros((len(positions), lines.shape[1]))
    placed[positions >= 0] = lines[positions[positions >= 0]]
    return placed


def _as_text(options: dict[str, Any]) -> dict[str, str]:
    """A setting's fields go one by one, so that a later release may add to them."""
    facts: dict[str, str] = {}
    for name, value in options.items():
        if is_dataclass(value):
            parts = {f"{name}.{field.name}": getattr(value, field.name) for field in fields(value)}
            facts |= {name: type(value).__name__} | _as_text(parts)
        elif isinstance(value, Real) and not isinstance(value, bool):
            facts[name] = repr(float(value)).removesuffix(".0")
        else:
            facts[name] = str(value)
    return facts

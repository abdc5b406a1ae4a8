"""From the arrays that a call was given to checked entries, a validation set and a warm start."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._checks import check_choice
from .._data import Matrix, Observed, observe
from .._data.convert import NoEntriesError, refuse_nan
from .._data.matching import Target, match_cells
from .._errors import warn
from .._objective import DataTerm, Form, Loss
from .._optim import Run
from .._optim.partition import STRATA_SCHEMES
from .._runtime import ALONE, Reducer
from .._spelling import Option
from .checkpoint import Checkpoint
from .cold import NAMES, SideFeatures, read_side_features
from .dealing import deal, first_rows, whole_target
from .digests import checksum, digest_data
from .sampling import choose_share
from .support import COMM, FRACTION, UNSTRATIFIED, WEIGHTS, refuse_unsupported
from .validation import is_fraction
from .warm_start import WarmStart, read_init

Reader = Callable[..., Observed]
Term = TypeVar("Term", bound=DataTerm)


class Arrays(NamedTuple):
    """The arguments of a call that hold data, as they were given."""

    data: Any
    init: Any = None
    validation: Any = None
    row_features: Any = None
    col_features: Any = None


@dataclass(eq=False)
class Inputs:
    """The same, checked and matched with each other. Those of a trial fit bring no warnings."""

    entries: Any
    held_out: Observed | None = None
    warm_start: WarmStart | None = None
    features: Sequence[SideFeatures | None] = ()
    is_trial: bool = False

    def make_term(self, kind: Callable[..., Term], *arguments: Any) -> Term:
        """Lay the entries out, and let any copies of them go before the solver's vectors come."""
        term, self.entries = kind(self.entries, *arguments), None
        if term.n_repeats and not self.is_trial:
            warn(
                f"{term.n_repeats:,} of the entries repeat a cell, and each counts as one more "
                "observation of it; add or average them first if that is not what you mean"
            )
        return term


def read_inputs(
    arrays: Arrays, read: Reader, missing: str, form: Form, loss: Loss, checkpoint: Checkpoint
) -> Inputs:
    """``read`` gives the entries of some data, whose absent cells are as ``missing`` says."""
    run = checkpoint.run
    entries = _read_entries(arrays.data, read, missing, run)
    refuse_unsupported(
        Option("missing", missing),
        type(run.solver).__name__,
        is_fraction(arrays.validation) and FRACTION,
        entries.weighted and WEIGHTS,
        not run.reducer.alone and COMM,
        run.solver.scheme not in STRATA_SCHEMES and UNSTRATIFIED,
    )
    loss.check(entries)
    if form.nonnegative and (lowest := entries.values.min(initial=0)) < 0:
        raise ValueError(
            f"non-negative factors cannot fit negative values, and the lowest is {lowest:g}; shift "
            f"the data, or fit signed factors: factorize with {Option('nonnegative', False)}"
        )

    warm_start = read_init(arrays.init, entries, form, loss)
    features = read_side_features((arrays.row_features, arrays.col_features), entries)
    if is_fraction(arrays.validation):
        entries, held_out = _hold_out(entries, arrays.validation, run.rng)
    elif run.reducer.all(arrays.validation is None):
        held_out = None
    else:
        if missing == "zero":  # A validation set has only the cells that it lists.
            read, missing = observe, "ignore"
        held_out = _read_validation(arrays.validation, entries, read, missing, loss, run)

    inputs = Inputs(entries, held_out, warm_start, features)
    if checkpoint.needs_facts:
        checkpoint.require(_checksums(inputs, with_entries=checkpoint.is_used))
    return inputs


def settle_missing(data: Any, missing: Any, loss: Loss, reducer: Reducer = ALONE) -> str:
    """What the absent cells are: as the caller says, or else the data, or else unknown."""
    if missing is None:
        missing = next(filter(None, reducer.each(getattr(data, "missing", None))), None)
    if (
        missing is None
        and loss.positive
        and {*reducer.each(_lists_zeros(data))} - {None} == {False}
    ):
        raise ValueError(
            "none of the counts is 0, so the absent cells may be the zeros; pass "
            f"{Option('missing', 'zero')} if they are, or {Option('missing', 'ignore')} if they "
            "are unknown"
        )
    if missing is not None and check_choice("missing", missing, ("ignore", "zero")) == "zero":
        refuse_nan(data)
    return missing or "ignore"


def _lists_zeros(data: Any) -> bool | None:
    """Whether counts have a place for their zeros. None if there are no entries."""
    if isinstance(data, Matrix) and isinstance(data.cells, np.ndarray):
        return None if np.isnan(data.cells).all() else True
    try:
        counts = observe(data)
    except NoEntriesError:
        return None
    return counts.values.size >= math.prod(counts.shape) or bool(counts.values.min() <= 0)


def _read_entries(data: Any, read: Reader, missing: str, run: Run) -> Observed:
    """With several processes, each gets those of the rows that it will own."""
    if run.reducer.alone:
        return read(data, n_threads=run.n_threads)
    dealt = deal(data, missing, run.reducer, run.n_threads)
    entries = read(dealt, n_threads=run.n_threads)
    if not entries.values.size:
        raise ValueError("one process is left without entries to fit; use fewer processes")
    return replace(entries, partial_size=dealt.partial_size)


def _hold_out(
    entries: Observed, fraction: Any, rng: np.random.Generator
) -> tuple[Observed, Observed]:
    if not 0 < fraction < 1:
        raise ValueError(f"validation must be entries or a fraction in (0, 1), not {fraction!r}")
    held = choose_share(entries, fraction, rng)
    if held.all():
        place = "" if entries.reducer.alone else " in one process; use fewer processes"
        raise ValueError(
            f"{Option('validation', fraction)} leaves none of {len(held)} entries to train "
            f"on{place}"
        )
    return entries.take(~held), entries.take(held)


def _read_validation(
    given: Any, entries: Observed, read: Reader, missing: str, loss: Loss, run: Run
) -> Observed:
    reducer = run.reducer
    target = Target("validation", entries.ids, is_part=not reducer.alone)
    given = match_cells(given, whole_target(target, entries.order, given, reducer))
    try:
        if not reducer.alone:
            given = deal(
                given, missing, reducer, run.n_threads, first_rows(entries.ids[0], reducer)
            )
        held_out = read(given, n_threads=run.n_threads)
        loss.check(held_out)
    except ValueError as error:
        raise ValueError(f"validation: {error}") from None
    if len(held_out.shape) != len(entries.shape):
        raise ValueError(
            f"validation has {len(held_out.shape)} dimensions, but data has {len(entries.shape)}"
        )
    if not all(held_out.shares_ids(entries.ids, "validation")):
        raise ValueError("validation shares no id with data in one of its dimensions")
    return held_out


def _checksums(inputs: Inputs, with_entries: bool) -> dict[str, str]:
    facts, sharing = {}, (inputs.entries.reducer, ALONE)  # Every process has all the columns.
    if with_entries:
        for name, data in (("data", inputs.entries), ("validation entries", inputs.held_out)):
            facts[name] = f"the checksum {data and digest_data(data)}"
    for name, features, reducer in zip(NAMES, inputs.features, sharing, strict=True):
        facts[name] = checksum(features and features.at_full_width(), reducer)
    facts["init"] = "none"
    if inputs.warm_start is not None:
        sides = map(checksum, inputs.warm_start.lines_by_id(), sharing)
        facts["init"] = ", ".join(sides)
    return facts

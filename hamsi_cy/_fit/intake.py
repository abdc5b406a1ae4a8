"""From what a call was given to checked entries, each in the process that owns its row."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._checks import check_choice
from .._data import Matrix, Observed, observe
from .._data.convert import NoEntriesError, refuse_nan
from .._errors import warn
from .._objective import DataTerm, Form, ImplicitTerm, Loss, ObservedTerm
from .._optim import Run
from .._optim.partition import STRATA_SCHEMES
from .._runtime import ALONE, Reducer
from .._spelling import Option, advice
from .dealing import CLICKS, deal
from .support import COMM, FRACTION, UNSTRATIFIED, WEIGHTS, refuse_unsupported
from .validation import is_fraction


def declared_missing(data: Any, reducer: Reducer) -> str | None:
    """What the data of any process says that its absent cells are."""
    return next(filter(None, reducer.each(getattr(data, "missing", None))), None)


def settle_missing(data: Any, missing: Any, loss: Loss, reducer: Reducer = ALONE) -> str:
    """What the absent cells are: as the caller says, or else the data, or else unknown."""
    if missing is None:
        missing = declared_missing(data, reducer)
    if missing is None and loss.positive:
        _refuse_counts_without_zeros(data, reducer)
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


def _refuse_counts_without_zeros(data: Any, reducer: Reducer) -> None:
    if {*reducer.each(_lists_zeros(data))} - {None} == {False}:
        raise ValueError(
            "none of the counts is 0, so the absent cells may be the zeros; pass "
            f"{Option('missing', 'zero')} if they are, or {Option('missing', 'ignore')} if they "
            "are unknown"
        )


def take_in(
    data: Any, term: type[DataTerm], form: Form, loss: Loss, run: Run, validation: Any
) -> Observed:
    if run.reducer.alone or isinstance(data, Observed):
        observed = term.read(data, n_threads=run.n_threads)
    else:
        observed = _read_shared(data, term, run)
    if not run.reducer.alone and not observed.values.size:
        raise ValueError("one process is left without entries to fit; use fewer processes")
    refuse_unsupported(
        term is not ImplicitTerm and Option("missing", term.missing),
        type(run.solver).__name__,
        is_fraction(validation) and FRACTION,
        observed.weighted and WEIGHTS,
        not run.reducer.alone and COMM,
        run.solver.scheme not in STRATA_SCHEMES and UNSTRATIFIED,
    )
    loss.check(observed)
    if form.nonnegative and (lowest := observed.values.min(initial=0)) < 0:
        raise ValueError(
            f"{Option('nonnegative', True)} cannot fit negative values, and the lowest is "
            f"{lowest:g}; shift the data, or use signed factors"
        )
    return observed


def _read_shared(data: Any, term: type[DataTerm], run: Run) -> Observed:
    reducer, missing = run.reducer, CLICKS if term is ImplicitTerm else term.missing
    dealt = deal(data, missing, reducer, run.n_threads)
    observed = term.read(dealt, n_threads=run.n_threads)
    return replace(observed, partial_size=dealt.partial_size)


def is_flat(term: type[DataTerm], observed: Observed) -> bool:
    """Whether the observed values of a matrix are all equal, so that nothing can be ranked."""
    first = observed.values[:64]
    if term is not ObservedTerm or observed.reducer.any((first != first[:1]).any()):
        return False
    low, high = observed.extremes()
    if low == high == 1 and observed.count() > 1:
        warn(
            "every value is 1 and the other cells are unknown, which leaves nothing to learn; for "
            f"clicks {advice('use factorize_implicit', 'pass --implicit')}, or pass "
            f"{Option('missing', 'zero')} to count the others as zeros"
        )
    return low == high

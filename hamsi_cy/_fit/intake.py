"""From what a call was given to checked entries, each in the process that owns its row."""

from dataclasses import replace
from typing import Any

from .._data import Entries, Observed
from .._data.doubts import warn_of, warn_of_labels
from .._layout import Form
from .._losses import Loss
from .._partition.layout import STRATA_SCHEMES
from .._problems import DataTerm, ImplicitTerm, ObservedTerm
from .._processes import CLICKS, OWN_PART, deal
from .._solver import Run
from .support import COMM, FRACTION, UNSTRATIFIED, WEIGHTS, refuse_unsupported
from .validation import is_fraction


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
        term is not ImplicitTerm and f'missing="{term.missing}"',
        type(run.solver).__name__,
        is_fraction(validation) and FRACTION,
        observed.weighted and WEIGHTS,
        not run.reducer.alone and COMM,
        run.solver.scheme not in STRATA_SCHEMES and UNSTRATIFIED,
    )
    loss.check(observed)
    if form.nonnegative and (lowest := observed.values.min(initial=0)) < 0:
        raise ValueError(
            f"nonnegative=True cannot fit negative values, and the lowest is {lowest:g}; "
            "shift the data, or use signed factors"
        )
    warn_of_labels(data)
    return observed


def _read_shared(data: Any, term: type[DataTerm], run: Run) -> Observed:
    reducer, missing = run.reducer, CLICKS if term is ImplicitTerm else term.missing
    dealt = deal(data, missing, reducer, run.n_threads)
    observed = term.read(dealt, n_threads=run.n_threads)
    # Cells that add up would hide that slices of a matrix lie on top of each other.
    n_repeats = dealt.count() - observed.count()
    if n_repeats and reducer.any(data is not None and not isinstance(data, tuple | Entries)):
        warn_of(f"{n_repeats:,} of the entries repeat a cell, and are added to it. {OWN_PART}")
    return replace(observed, partial_size=dealt.partial_size)


def warn_of_data(term: DataTerm, observed: Observed) -> None:
    if term.n_repeats:
        warn_of(
            f"{term.n_repeats:,} of the entries repeat a cell, and each counts as one more "
            "observation of it; add or average them first if that is not what you mean"
            + ("" if observed.reducer.alone else f". {OWN_PART}")
        )
    is_flat = type(term) is ObservedTerm and not term.layout.units.spread and term.n_terms > 1
    if is_flat and observed.extremes()[0] == 1:
        warn_of(
            "every value is 1 and the other cells are unknown, which leaves nothing to learn; for "
            'clicks use factorize_implicit, or pass missing="zero" to count the others as zeros'
        )

"""The combinations that no fit supports, and the warning for options that have no effect.

docs/factorize.rst lists both.
"""

from collections.abc import Sequence
from typing import Any

from .._errors import warn
from .._spelling import Option, advice, spelt

ZERO, WEIGHTS, FRACTION = Option("missing", "zero"), "weighted entries", "a fraction as validation"
NO_PATTERN, COLORING = "a number as structure", "a colouring scheme"

SIGNED_POISSON = "the Poisson loss with signed factors"
IMPLICIT, SUBSETS = "implicit feedback", "n_subsets above 1"

COMM, UNSTRATIFIED = "several processes", "a colouring or Hogwild scheme for a matrix"

NAMED_INIT, OTHER_BETA = "a name as init", "a beta other than 1 or 2"

FOR_SUBSETS = "eta", "gamma", "schedule"  # the settings of the steps over subsets

_EACH_ZERO = "it would have to visit every cell; list the zeros that count under {ignore}"
_SUBSETS = "its steps are over subsets of the observed cells; use {solver}"
_AS_ZEROS = "the held-out cells would be fitted as zeros"
_WHOLE = "the cells without a click are one term, which has no subsets; leave the solver as it is"
_MATRICES = "--bias, --missing and --pattern are for matrices"

UNSUPPORTED: dict[tuple[object, object], str] = {
    (ZERO, "ClassicHamsi"): _SUBSETS,
    (ZERO, "MiniBatchGD"): _SUBSETS,
    (ZERO, FRACTION): f"{_AS_ZEROS}; pass the entries to validate on",
    (ZERO, WEIGHTS): "it gives every cell the same weight; leave the weights out, or list the "
    "zeros too and use {ignore}",
    (ZERO, Option("loss", "logistic")): _EACH_ZERO,
    (ZERO, Option("loss", "huber")): _EACH_ZERO,
    (ZERO, SIGNED_POISSON): f"{_EACH_ZERO}, or pass {{nonnegative}}",
    (IMPLICIT, "ClassicHamsi"): _WHOLE,
    (IMPLICIT, "MiniBatchGD"): _WHOLE,
    (IMPLICIT, SUBSETS): _WHOLE,
    (NO_PATTERN, COLORING): "it needs to know each term's variables; pass a matrix as structure, "
    "or leave the scheme at its default",
    (COMM, UNSTRATIFIED): "they pass the columns round by strata; leave the scheme at its default",
    (COMM, NAMED_INIT): "scikit-learn's starts are drawn for a whole matrix; leave init out",
    (COMM, OTHER_BETA): "its loss visits every cell, and the processes share only those stored",
    ("--mpi", "--time"): "split the entries by time first, and score the later ones with evaluate",
    ("--mpi", "--plot"): "call plot_history on the saved model",
    ("--holdout", ZERO): _AS_ZEROS,
    ("a tensor", "--bias"): _MATRICES,
    ("a tensor", "--missing"): _MATRICES,
    ("a tensor", "--pattern"): _MATRICES,
    ("a tensor", "--mpi"): "only a matrix's rows can be shared among processes",
    ("a tensor", "--checkpoint"): "only a matrix's fit can be resumed",
}


def refuse_unsupported(*features: object, error: type[ValueError] = ValueError) -> None:
    """``features`` are what a call asks for. Any that the table does not name are ignored."""
    for (first, second), reason in UNSUPPORTED.items():
        if first in features and second in features:
            raise error(f"{first} cannot go with {second}: {spell_out(reason)}")


def warn_idle(names: Sequence[str], where: str) -> None:
    """Say that the options of these names, if any, were given in vain."""
    if names:
        verb, it = ("has", "it") if len(names) == 1 else ("have", "them")
        warn(f"{', '.join(map(spelt, names))} {verb} no effect {where}; leave {it} out")


def changed(settings: Any, *names: str) -> list[str]:
    """Those of these settings of a solver or an estimator that are not at their defaults."""
    defaults = type(settings)()
    return [name for name in names if getattr(settings, name) != getattr(defaults, name)]


def warn_idle_for_all_cells(solver: Any, *more: str) -> None:
    """The loss of all the cells is one term, which has no subsets."""
    steps = ("n_subsets", *FOR_SUBSETS) if (solver.n_subsets or 1) > 1 else ()
    warn_idle(changed(solver, *steps, *more), "in this fit of every cell")


def spell_out(reason: str) -> str:
    solver = advice("the default solver Hamsi()", "--solver hamsi")
    options = {"ignore": Option("missing", "ignore"), "nonnegative": Option("nonnegative", True)}
    return reason.format(solver=solver, **options)

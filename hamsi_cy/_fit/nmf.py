"""Non-negative fits with scikit-learn's starts, penalties and stopping rule."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from .._data import Matrix, Whole, observe
from .._model import Model
from .._objective import (
    CompleteTerm,
    CountsTerm,
    FactorProblem,
    Form,
    KullbackLeibler,
    ListedTerm,
    Loss,
    ObservedTerm,
    Squared,
    fixed_prior,
)
from .._optim import Hamsi, Run, Stepper, make_stepper
from .coordinate_descent import SlopeStoppedStepper
from .nmf_starts import NamedStart
from .pipeline import Recipe, fit_factors
from .random_start import write_random

# The first epochs settle which local minimum a fit will reach. Plain ones are scikit-learn's own
# iterations, so from the same start they head for the same one. An SVD has half settled it.
# A penalty kills components, and while they grow back it stays open.
PLAIN_EPOCHS, PLAIN_EPOCHS_AFTER_SVD, PLAIN_EPOCHS_WITH_PENALTY = 40, 20, 100

# scikit-learn stops when ten updates lower the divergence's root by tol of its first value. An
# epoch that gains this share of tol is never more than that.
TOL_SHARE = 0.15


def fit_nmf(
    data: Any,
    has_gaps: bool,
    form: Form,
    loss: Loss,
    start: NamedStart,
    costs: np.ndarray,
    run: Run,
) -> Model:
    """``costs`` has the L2 weight of each side, and then the L1 weight of each."""
    prior = partial(fixed_prior, flat=costs[0], l1=costs[1])
    stepper: Any = patient_stepper if loss.positive else make_stepper
    recipe = partial(Recipe, form=form, loss=loss, prior=prior, stepper=stepper)
    if has_gaps:
        init = _around_gaps(data, form, start, run) if isinstance(start.init, str) else start.init
        return fit_factors(Matrix(data), recipe(term=ObservedTerm, start=write_random), run, init)
    if loss.positive:
        term = CountsTerm if isinstance(loss, KullbackLeibler) else ListedTerm
        return fit_factors(Whole.of(data), recipe(term=term, start=start), run)
    from_svd = start.init is None or (isinstance(start.init, str) and start.init != "random")
    plain = PLAIN_EPOCHS_AFTER_SVD if from_svd else PLAIN_EPOCHS
    stepper = partial(
        SlopeStoppedStepper, plain_epochs=PLAIN_EPOCHS_WITH_PENALTY if costs.any() else plain
    )
    return fit_factors(Whole.of(data), recipe(term=CompleteTerm, start=start, stepper=stepper), run)


def patient_stepper(problem: FactorProblem, run: Run) -> Stepper:
    """It keeps one pair. On real counts more cost time, and saved no epochs."""
    rules = replace(run.rules, tol=TOL_SHARE * run.rules.tol)
    return make_stepper(problem, replace(run, solver=Hamsi(memory=1), rules=rules))


def _around_gaps(data: Any, form: Form, start: NamedStart, run: Run) -> list[np.ndarray]:
    """The start for zeros in the gaps, with the known cells scaled up to keep their mean."""
    known = observe(Matrix(data), n_threads=run.n_threads)
    share = len(known.values) / math.prod(known.shape)
    spread = csr_array((known.values / share, known.indices), shape=known.shape)
    term = CompleteTerm(Whole.of(spread), form, Squared(), run)
    return start.factors(term.cells, form.rank)

"""The fit of signed factors to every cell of a matrix, whose absent cells are zeros.

It minimises |X - UV'|^2 / 2, with any biases and a fixed penalty. Without those, the minimum is the
truncated SVD (Eckart and Young, 1936). A randomized SVD comes close, and L-BFGS finishes it.
"""

import numpy as np

from .._data import read_complete
from .._model import Model
from .._objective import CompleteTerm, FactorProblem, FixedPenalty, Form, Squared
from .._optim import HamsiStepper, Run
from .checkpoint import Checkpoint
from .inputs import Arrays, read_inputs
from .randomized_svd import write_svd
from .results import ModelBuilder
from .running import run_epochs
from .support import warn_idle_for_all_cells
from .validation import loss_validator


def fit_svd(
    arrays: Arrays, form: Form, penalty: FixedPenalty, run: Run, checkpoint: Checkpoint
) -> Model:
    inputs = read_inputs(arrays, read_complete, "zero", form, Squared(), checkpoint)
    warn_idle_for_all_cells(run.solver, "scheme")
    build = ModelBuilder(inputs, Squared())
    term = inputs.make_term(CompleteTerm, form, run)
    problem = FactorProblem(term, penalty.prior(term.layout))
    stepper = HamsiStepper(problem, run)

    def start(x: np.ndarray) -> None:
        write_svd(problem, term.cells, run.rng, x, inputs.warm_start)

    validator = loss_validator(inputs.held_out, stepper, build)
    return run_epochs(stepper, start, build, checkpoint, validator)

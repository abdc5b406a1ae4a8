"""The three solvers, as frozen settings."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

from .._checks import check_choice, check_integer, check_number
from .partition import SCHEMES

SCHEDULES = ("det", "stoc")
PAPER_SUBSETS, PAPER_MEMORY = 16, 5  # K and M in the paper's experiments
MAX_SUBSETS, MAX_MEMORY = 4096, 256  # far beyond any use, so that a slip is refused


@dataclass(frozen=True, kw_only=True)
class Solver:
    """``guarded`` says whether a line search and the undoing of epochs keep the steps safe."""

    guarded: ClassVar[bool] = False

    scheme: str = "strata-b"
    n_subsets: int | None = None
    schedule: str = "det"
    eta: float | None = None
    gamma: float = 0.51

    def __post_init__(self) -> None:
        check_choice("scheme", self.scheme, SCHEMES)
        check_choice("schedule", self.schedule, SCHEDULES)
        check_number("gamma", self.gamma)
        if self.gamma > 1:
            raise ValueError(f"gamma must be from 0 to 1, not {self.gamma!r}")
        if self.n_subsets is not None:
            check_integer("n_subsets", self.n_subsets, 1, MAX_SUBSETS)
        if self.eta is not None:
            check_number("eta", self.eta, positive=True)


@dataclass(frozen=True, kw_only=True)
class Hamsi(Solver):
    """The settings of the default solver: preconditioned L-BFGS, optionally over subsets.

    **By default there is one subset**, which holds all the entries (for ``minimize``, all the
    terms). Each epoch is then one preconditioned L-BFGS step on the full gradient, with a line
    search, and **eta, gamma and schedule have no effect**. They do matter with ``n_subsets`` above
    1, and for ``ClassicHamsi`` and ``MiniBatchGD``.

    With ``n_subsets`` above 1, an epoch takes a step on the gradient of each subset in turn, as in
    the HAMSI paper. An epoch that raises the objective is undone. Once progress stalls, the subsets
    are merged into one. So with a fixed penalty no epoch raises the objective.

    Some epochs use another method. A matrix's fit may begin with stochastic gradient descent, and a
    fit to clicks with alternating least squares.

    A fit with ``missing="zero"`` has one subset, and under the squared loss no ``scheme``. Squared
    NMF uses coordinate descent, and so has no ``memory``. A fit warns of a setting that it ignores.

    Args:
        scheme: How the entries are divided among subsets and threads.

            - ``"strata-b"``: a grid of blocks, cut so that its strips hold equally many entries.
            - ``"strata"``: a grid of blocks, cut into strips of equal width.
            - ``"color"``: a greedy graph colouring. Entries of one colour share no row or column.
            - ``"color-b"``: a randomized colouring, whose colours are more equal in size.
            - ``"hogwild"``: random blocks, which threads process without locks. With two or more
              threads the result is not reproducible.
        n_subsets: The number of subsets (mini-batches), K in the paper, from 1 to 4096. None is 1.
        schedule: The order of the subsets in an epoch: ``"det"`` for a cycle, or ``"stoc"`` for a
            new random order each time. It has no effect with one subset.
        eta: Damps the steps over subsets: in epoch t they are divided by
            ``max(1, (eta * t) ** gamma)``. None is ``n_subsets - 1``. It has no effect with one
            subset.
        gamma: The exponent in that formula, from 0 to 1. It has no effect with one subset.
        memory: The number of L-BFGS correction pairs, M in the paper, from 0 to 256. Each takes as
            much memory as two copies of the variables. None lets the fit choose: 1 for clicks and
            for NMF, 10 for ``minimize``, and otherwise 5. But a matrix of 10,000 entries or more
            under ``penalty="auto"`` has one pair for at least its first 20 epochs.

    Raises:
        ValueError: If a setting is out of range.
    """

    guarded: ClassVar[bool] = True

    memory: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.memory is not None:
            check_integer("memory", self.memory, 0, MAX_MEMORY)


@dataclass(frozen=True, kw_only=True)
class ClassicHamsi(Solver):
    """The settings of Algorithm 2 of the HAMSI paper, with the constants of its authors' program.

    Use it to reproduce the paper. It has no line search and undoes no epoch, so a fit raises
    ``DivergenceError`` if the steps are too long. A larger ``eta`` or ``n_subsets`` shortens them.

    Args:
        scheme: How the entries are divided among subsets and threads, as in ``Hamsi``.
        n_subsets: The number of subsets, K in the paper. None is the paper's 16. The strata
            schemes use a K x K grid, so at most K threads work.
        schedule: The order of the subsets in an epoch: ``"det"`` for a cycle, or ``"stoc"`` for a
            new random order each time.
        eta: Damps the steps: step number t is divided by ``(eta * t) ** gamma``. None is 0.06.
        gamma: The exponent in that formula, from 0 to 1.
        memory: The number of L-BFGS correction pairs, from 1 to 256. Until that many have been
            collected, the steps are those of ``MiniBatchGD`` with ``eta / 60``.

    Raises:
        ValueError: If a setting is out of range.
    """

    memory: int = PAPER_MEMORY

    def __post_init__(self) -> None:
        super().__post_init__()
        check_integer("memory", self.memory, 1, MAX_MEMORY)


@dataclass(frozen=True, kw_only=True)
class MiniBatchGD(Solver):
    """The settings of mini-batch gradient descent, the baseline of the HAMSI paper.

    An epoch takes one step along the gradient of each subset in turn. As with ``ClassicHamsi``, a
    fit raises ``DivergenceError`` if the steps are too long.

    Args:
        scheme: How the entries are divided among subsets and threads, as in ``Hamsi``.
        n_subsets: The number of subsets (mini-batches). None is 16.
        schedule: The order of the subsets in an epoch: ``"det"`` for a cycle, or ``"stoc"`` for a
            new random order each time.
        eta: Damps the steps. Step number t is the subset's gradient, divided by the total number of
            entries and by ``(eta * t) ** gamma``. None is 0.001.
        gamma: The exponent in that formula, from 0 to 1.

    Raises:
        ValueError: If a setting is out of range.
    """

    memory: ClassVar[int] = 0


AnySolver = Hamsi | ClassicHamsi | MiniBatchGD


def check_solver(solver: Any) -> AnySolver:
    if not isinstance(solver, AnySolver):
        raise ValueError(f"solver must be Hamsi(), ClassicHamsi() or MiniBatchGD(), not {solver!r}")
    return solver


def count_subsets(solver: AnySolver) -> int:
    return int(solver.n_subsets or (1 if solver.guarded else PAPER_SUBSETS))


def with_default_memory(solver: AnySolver, memory: int) -> AnySolver:
    """The solver with this ``memory``, unless the user has chosen one."""
    return solver if solver.memory is not None else replace(solver, memory=memory)  # type: ignore[call-arg]

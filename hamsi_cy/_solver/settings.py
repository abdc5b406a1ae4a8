"""The three solvers, as frozen settings."""

from dataclasses import dataclass
from typing import Any, ClassVar

from .._checks import check_choice, check_integer, check_number
from .._partition import SCHEMES

SCHEDULES = ("det", "stoc")
CLASSIC_SUBSETS = 16
MAX_SUBSETS = 4096
MAX_MEMORY = 256


@dataclass(frozen=True, kw_only=True)
class Solver:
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
    """The default solver: HAMSI with a preconditioner, a safeguard and merging of subsets.

    No epoch leaves the objective higher than it found it. When steps over subsets stall in their
    own noise, the subsets are merged and the fit ends as plain preconditioned L-BFGS.

    Args:
        scheme: How terms are grouped for threads: "strata-b", "strata", "color-b", "color" or
            "hogwild". Hogwild takes no locks, so with two or more threads it is not reproducible.
        n_subsets: K, the number of subsets. None leaves it to the problem.
        schedule: "det" takes the subsets in a cycle, "stoc" in a new random order each epoch.
        memory: M, the number of L-BFGS pairs. Each takes two copies of the variables. Left at 5, a
            large matrix under ``penalty="auto"`` begins with one.
        eta, gamma: In epoch t a step over a subset is divided by max(1, (eta t)^gamma). None
            takes eta from the number of subsets.
    """

    memory: int = 5

    def __post_init__(self) -> None:
        super().__post_init__()
        check_integer("memory", self.memory, 0, MAX_MEMORY)


@dataclass(frozen=True, kw_only=True)
class ClassicHamsi(Solver):
    """Algorithm 2 of the HAMSI paper, with the constants of its authors' program.

    It has no safeguard, and raises ``DivergenceError`` if its steps prove too long.

    Args:
        scheme, schedule, memory: As for ``Hamsi``.
        n_subsets: K. The strata schemes use a K x K grid, so at most K threads work. None is the
            paper's 16. Fewer subsets take longer steps, and diverge more often.
        eta, gamma: Step number t is divided by (eta t)^gamma. None is 0.06. Until ``memory``
            pairs are held, the steps are those of ``MiniBatchGD`` with a sixtieth of eta.
    """

    memory: int = 5

    def __post_init__(self) -> None:
        super().__post_init__()
        check_integer("memory", self.memory, 1, MAX_MEMORY)


@dataclass(frozen=True, kw_only=True)
class MiniBatchGD(Solver):
    """The paper's baseline: one step along the gradient of each subset in turn.

    Args:
        scheme, n_subsets, schedule: As for ``ClassicHamsi``.
        eta, gamma: Step number t is the subset's gradient, divided by the number of all terms
            and by (eta t)^gamma. None is 0.001.
    """

    memory: ClassVar[int] = 0


AnySolver = Hamsi | ClassicHamsi | MiniBatchGD


def check_solver(solver: Any) -> AnySolver:
    if not isinstance(solver, AnySolver):
        raise ValueError(f"solver must be Hamsi(), ClassicHamsi() or MiniBatchGD(), not {solver!r}")
    return solver


def count_subsets(solver: AnySolver, suggested: int) -> int:
    """The solver's K, where ``suggested`` is what suits the problem under ``Hamsi``."""
    return int(solver.n_subsets or (suggested if isinstance(solver, Hamsi) else CLASSIC_SUBSETS))

"""Saves a fit as it goes, and takes it up again. docs/saved-files.rst describes the format.

A call is identified by its *facts*: its options and the checksums of its data, as text. They must
match those of its checkpoint, and those of the other processes.
"""

import json
import os
import time
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields, is_dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from .._errors import DivergenceError
from .._history import Epoch
from .._model.archive import Archive, real_path, remove_drafts
from .._model.schema import HISTORY
from .._model.stacked import Stacked, read_stacked, write_stacked
from .._optim import Best, LoopState, Problem, Run, Stepper
from .._optim.problem import OtherProblemError
from .._runtime.together import require_alike, require_same
from .._spelling import advice, spelt

FORMAT_VERSION = 2
WORK_PER_WRITE = 20  # times as long as the last write took, so that writes take 5% of the time
FINAL = ("tol", "validation")  # after any other reason to stop, the same call goes on


class Checkpoint:
    """That of one call. If the call names no file, it only checks that the processes agree.

    Attributes:
        saved: The state that an earlier call left, or None.
        choices: What the fit decided before its first epoch, which is saved with its problem.
    """

    def __init__(self, run: Run, **options: Any) -> None:
        """``options`` are all that bear on the result, beside those of ``run`` and the arrays."""
        self.run, self.reducer, self.is_used = run, run.reducer, run.checkpoint is not None
        self.facts: dict[str, str] = {}
        self.choices: dict[str, Any] = {}
        self.saved: Any = None
        self.due = 0.0
        if not self.needs_facts:
            return

        facts = _as_text(options | {"solver": run.solver, "tol": run.tol})
        limits = {"max_epochs": run.max_epochs, "whether checkpoint is set": self.is_used}
        require_same(facts | limits, self.reducer)
        require_alike(self.reducer)
        if self.is_used:
            self._open(run.checkpoint)
            self.require(facts | {"random_state": _describe_seed(run)})
            self.first_draws = run.rng.bit_generator.state
        if self.saved:  # The same entries must be held out again, even without a seed.
            with self.reading():
                run.rng.bit_generator.state = self.first_draws = self.saved["first_draws"]

    @property
    def needs_facts(self) -> bool:
        return self.is_used or not self.reducer.alone

    def require(self, facts: Mapping[str, str]) -> None:
        """Add facts, and check them. If the file lacks one, its release did not have it."""
        require_same(facts, self.reducer)
        self.facts |= facts
        with self.reading():
            stored = self.saved["facts"] if self.saved else {}
            changed = [name for name in facts if stored.get(name, facts[name]) != facts[name]]
        if changed:
            raise self.mismatch_error(
                _describe_change(changed[0], stored[changed[0]], facts[changed[0]])
            )

    def mismatch_error(self, what: str) -> ValueError:
        return ValueError(
            f"the checkpoint {self.name} is of a fit with other {what}; repeat that call to resume "
            "it, or else delete the file or name another"
        )

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Around code that takes the saved state for what it should be."""
        try:
            yield
        except OtherProblemError as error:
            raise self.mismatch_error(str(error)) from None
        except (LookupError, TypeError, AttributeError, ArithmeticError, ValueError) as error:
            is_clear = str(error).removeprefix("the checkpoint ").startswith(f"{self.name} ")
            if is_clear or isinstance(error, MemoryError):
                raise
            raise ValueError(
                f"the checkpoint {self.name} is damaged ({error!r:.200}); delete it to start again"
            ) from error

    def save_if_due(self, stepper: Stepper, loop: LoopState) -> None:
        """It is due after the first epoch, after the last, and now and then between them."""
        began = time.perf_counter()
        if self.is_used and self.reducer.first(bool(loop.stop_reason) or began >= self.due):
            self.save(stepper, loop)
            self.due = began + (1 + WORK_PER_WRITE) * (time.perf_counter() - began)

    def save(self, stepper: Stepper, loop: LoopState) -> None:
        state, vectors = stepper.state()
        state["problem"] |= self.choices
        columns = *HISTORY, "score_name"
        state |= {
            "facts": self.facts,
            "first_draws": self.first_draws,
            "draws": self.run.rng.bit_generator.state,
            "history": {name: [getattr(each, name) for each in loop.history] for name in columns},
            "starting": loop.starting,
            "reason": loop.stop_reason,
            "merit": None,
        }
        tables = {name: self._own_tables(stepper.problem, each) for name, each in vectors.items()}
        if (best := loop.best) is not None:
            state |= {"merit": (best.merit, best.epoch), "flaw": best.error and str(best.error)}
            tables["best"] = self._own_tables(best.problem, best.x)

        text = json.dumps(state, default=lambda array: array.tolist())
        arrays: dict[str, Any] = {"hamsi_checkpoint": FORMAT_VERSION}
        arrays["state"] = np.frombuffer(text.encode(), np.uint8)
        for name, sides in tables.items():
            arrays |= {f"{name}_{axis}": Stacked(lines) for axis, lines in enumerate(sides)}
        write_stacked(self.path or self.name, arrays, self.reducer)

    def resume(self, stepper: Stepper) -> LoopState:
        """Give the stepper any saved state, and say how far the fit has come."""
        saved, loop = self.saved, LoopState()
        if not saved:
            return loop
        with self.reading():
            columns = saved["history"]
            for record in zip(*columns.values(), strict=True):
                loop.history.append(Epoch(**dict(zip(columns, record, strict=True))))
            if len(loop.history) > self.run.max_epochs:
                raise self.mismatch_error(
                    f"options: it has {len(loop.history):,} epochs, more than {spelt('max_epochs')}"
                )
            loop.starting, loop.earlier_seconds = saved["starting"], loop.history[-1].seconds
            if saved["reason"] in FINAL:
                loop.stop_reason = saved["reason"]
            elif len(loop.history) == self.run.max_epochs:
                loop.stop_reason = "max_epochs"

            stepper.problem.passes = loop.history[-1].passes
            self.run.rng.bit_generator.state = saved["draws"]
            stepper.restore(saved, lambda name: self._read_vector(name, stepper))
            if saved["merit"] is not None:
                merit, epoch = saved["merit"]
                error = saved["flaw"] and DivergenceError(saved["flaw"])
                best = self._read_vector("best", stepper)
                loop.best = Best(merit, epoch, stepper.problem, best, error)
        return loop

    def _own_tables(self, problem: Problem, vector: np.ndarray) -> list[np.ndarray]:
        """If every process has the whole vector, the first stands for all."""
        is_copy = problem.add_pieces is None and self.reducer.index > 0
        return [table[:0] if is_copy else table for table in problem.as_tables(vector)]

    def _read_vector(self, name: str, stepper: Stepper) -> np.ndarray:
        problem, tables = stepper.problem, []
        with self._opened() as archive:
            for axis, own in enumerate(self._own_tables(problem, stepper.x)):
                table = read_stacked(archive, f"{name}_{axis}", len(own), self.reducer)
                tables.append(table if problem.add_pieces else self.reducer.join(table))
        return problem.from_tables(tables)

    def _open(self, path: Any) -> None:
        """Only the first process's path counts, and only that process touches the file."""
        if not isinstance(path, str | os.PathLike):
            raise ValueError(f"checkpoint must be a file's name or None, not {path!r:.100}")
        self.name = self.reducer.first(os.fspath(path))
        self.path = None if self.reducer.index else real_path(path)
        self.saved = self.reducer.first(self.path and self._read_state(self.path))

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        if self.path is None:
            yield None
        else:
            with open(self.path, "rb") as file:
                yield Archive(file, self.name, "a checkpoint")

    def _read_state(self, path: str) -> Any:
        folder = os.path.dirname(path)
        if not os.path.isdir(folder) or not os.access(folder, os.W_OK):
            raise ValueError(
                f"cannot write the checkpoint {self.name}: its folder is missing or read-only"
            )
        if os.path.exists(path) and not os.path.isfile(path):
            raise ValueError(f"the checkpoint {self.name} must be a regular file, or a new name")
        remove_drafts(path)
        if not os.path.exists(path) or not os.path.getsize(path):  # as a temporary file begins
            return None

        with self._opened() as archive, self.reading():
            if "hamsi_checkpoint" not in archive:
                raise ValueError(
                    f"{self.name} is not a checkpoint, and would be lost; name another file"
                )
            version = archive.read("hamsi_checkpoint", "iu").item()
            if not 1 <= version <= FORMAT_VERSION:
                raise ValueError(
                    f"the checkpoint {self.name} has the format {version}, and this version of "
                    f"hamsi_cy reads up to format {FORMAT_VERSION}; upgrade hamsi-cy"
                )
            state = json.loads(archive.read("state", "iu", (None,)).tobytes())
            return _upgrade(state, version)


def _upgrade(state: dict[str, Any], version: int) -> dict[str, Any]:
    """The state of any format as that of today's."""
    facts = state["facts"]
    if version == 1:
        facts.pop("solver.memory", None)  # It has a number where the default is now None.
        state["stepper"].setdefault("sigma", 0.0)  # MiniBatchGD had none, and does not use it.
    return state


def _describe_seed(run: Run) -> str:
    if run.random_state is None or isinstance(run.random_state, Integral):
        return str(run.random_state)
    state = json.dumps(run.rng.bit_generator.state, sort_keys=True, default=lambda x: x.tolist())
    return f"<a generator in the state {zlib.crc32(state.encode()):08x}>"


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


def _describe_change(name: str, stored: str, given: str) -> str:
    if "checksum" in stored + given:
        return "data" if name == "data" else f"data for {name}"
    option = advice(f"{name}=", f"{spelt(name)} ")
    return f"options: it has {option}{stored}, and this call {option}{given}"

"""The file of a checkpoint, and whether it belongs to this call."""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._model.archive import Archive, real_path, remove_drafts
from .._model.stacked import Stacked, read_stacked, write_stacked
from .._runtime import Reducer
from .._spelling import advice, spelt

FORMAT_VERSION = 1


class Checkpoint:
    """Only the first process's path counts.

    Attributes:
        facts: What identifies the call, as text by name.
        saved: The state that an earlier call left, or None.
    """

    def __init__(self, path: Any, reducer: Reducer, rng: np.random.Generator) -> None:
        if not isinstance(path, str | os.PathLike):
            raise ValueError(f"checkpoint must be a file's name or None, not {path!r:.100}")
        self.name, self.reducer = reducer.first(os.fspath(path)), reducer
        self.facts: dict[str, str] = {}
        self.path = None if reducer.index else real_path(path)
        self.saved: Any = reducer.first(self.path and self._read_state(self.path))
        self.rng, self.first_draws = rng, rng.bit_generator.state

    def require(self, facts: Mapping[str, str]) -> None:
        """A fact that the file lacks is one that its release did not have."""
        self.facts |= (facts := self.reducer.first(facts))
        with self.reading():
            stored = self.saved["facts"] if self.saved else {}
            changed = [name for name in facts if stored.get(name, facts[name]) != facts[name]]
        if changed:
            raise self.foreign(_describe(changed[0], stored, facts))

    def foreign(self, what: str) -> ValueError:
        return ValueError(
            f"the checkpoint {self.name} is of a fit with other {what}; repeat that call to resume "
            "it, or else delete the file or name another"
        )

    def repeat_draws(self) -> None:
        """So that the same entries are held out, even without a seed."""
        if self.saved:
            with self.reading():
                self.rng.bit_generator.state = self.first_draws = self.saved["first_draws"]

    def write(self, state: dict[str, Any], vectors: Mapping[str, list[np.ndarray]]) -> None:
        """Each vector is this process's lines of each side."""
        draws = {"first_draws": self.first_draws, "draws": self.rng.bit_generator.state}
        text = json.dumps({"facts": self.facts, **draws, **state}, default=lambda x: x.tolist())
        arrays: dict[str, Any] = {"hamsi_checkpoint": FORMAT_VERSION}
        arrays["state"] = np.frombuffer(text.encode(), np.uint8)
        for name, sides in vectors.items():
            arrays |= {f"{name}_{axis}": Stacked(lines) for axis, lines in enumerate(sides)}
        write_stacked(self.path or self.name, arrays, self.reducer)

    def read(self, name: str, shape: tuple[int, ...]) -> list[np.ndarray]:
        """A vector, of whose sides this process takes so many lines."""
        with self._opened() as archive:
            sides = enumerate(shape)
            return [read_stacked(archive, f"{name}_{axis}", n, self.reducer) for axis, n in sides]

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Around code that takes the saved state for what it should be."""
        try:
            yield
        except (LookupError, TypeError, AttributeError, ArithmeticError, ValueError) as error:
            is_clear = str(error).removeprefix("the checkpoint ").startswith(f"{self.name} ")
            if is_clear or isinstance(error, MemoryError):
                raise
            raise ValueError(
                f"the checkpoint {self.name} is damaged ({error!r:.200}); delete it to start again"
            ) from error

    @contextmanager
    def _opened(self) -> Iterator[Archive | None]:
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
            assert archive is not None
            if "hamsi_checkpoint" not in archive:
                raise ValueError(
                    f"{self.name} is not a checkpoint, and would be lost; name another file"
                )
            if (version := archive.read("hamsi_checkpoint", "iu").item()) != FORMAT_VERSION:
                raise ValueError(
                    f"the checkpoint {self.name} has the format {version}, and this version of "
                    f"hamsi_cy reads up to format {FORMAT_VERSION}; upgrade hamsi-cy"
                )
            state = json.loads(archive.read("state", "iu", (None,)).tobytes())
            # Without its facts it is damaged, and must not pass for no checkpoint.
            return {"facts": state["facts"], **state}


def _describe(name: str, stored: Mapping[str, str], facts: Mapping[str, str]) -> str:
    if "checksum" in stored[name] + facts[name]:
        return "data" if name == "data" else f"data for {name}"
    option = advice(f"{name}=", f"{spelt(name)} ")
    return f"options: it has {option}{stored[name]}, and this call {option}{facts[name]}"

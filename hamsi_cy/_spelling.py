"""Options in messages, spelt as the caller would type them: in Python, or as flags."""

import shlex
from collections.abc import Mapping
from contextvars import ContextVar
from typing import Any, NamedTuple

# While the command runs, it keeps here the flag that sets each of the library's options.
FLAGS: ContextVar[Mapping[str, str]] = ContextVar("flags")
_TAKE_USERS_TEXT = ("row", "col", "value", "weight", "time", "member", "name_column", "decimal")


class Option(NamedTuple):
    """In a message, ``layout="wide"`` or ``--layout wide``. The value may be left out."""

    name: str
    value: Any = ...

    def __str__(self) -> str:
        name, value = self
        if (flag := FLAGS.get({}).get(name)) is None:
            is_choice = isinstance(value, str) and name not in _TAKE_USERS_TEXT
            return (
                f'{name}="{value}"'
                if is_choice
                else f"{name}={'' if value is ... else repr(value)}"
            )
        if value is ... or isinstance(value, bool):
            return flag.replace("--", "--no-", 1) if value is False else flag
        # A bare point or comma would be lost in the sentence's own punctuation.
        word = f"'{value}'" if value in (".", ",") else shlex.quote(str(value))
        return f"{flag}{'=' if word.startswith('-') else ' '}{word}"


def spelt(name: str) -> str:
    """An option's bare name, or its flag."""
    return FLAGS.get({}).get(name, name)


def advice(in_python: str, to_command: str) -> str:
    """For a remedy that differs by more than its spelling."""
    return to_command if FLAGS.get({}) else in_python

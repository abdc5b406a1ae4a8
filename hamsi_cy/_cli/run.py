"""Runs a command, and turns whatever ends it into a line of text and a status."""

import io
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout
from contextvars import copy_context
from typing import Any

from .._runtime.together import INTERRUPTED_STATUS
from .._spelling import FLAGS
from . import fit, scoring, serve, show
from .arguments import UsageError, parse, warn_of_idle_flags
from .output import note

COMMANDS = {
    "fit": fit.fit,
    "predict": serve.predict,
    "recommend": serve.recommend,
    "similar": serve.similar,
    "evaluate": scoring.evaluate,
    "components": show.components,
    "export": show.export,
    "demo": fit.demo,
    "info": show.info,
}

# The last is what a shell reports for SIGPIPE.
FAILED, MISUSED, PIPE_CLOSED = 1, 2, 141


def main(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    # A command changes the streams, the warnings and FLAGS. The caller gets its own back.
    with redirect_stdout(sys.stdout), redirect_stderr(sys.stderr), warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = _show_warning
        return copy_context().run(_run, sys.argv[1:] if argv is None else list(argv))


def _run(argv: list[str]) -> int:
    try:
        options = parse(argv)
        FLAGS.set(options.flags)
        warn_of_idle_flags(options)
        COMMANDS[options.command](options)
    except BrokenPipeError:
        _flush_or_discard()
        return PIPE_CLOSED
    except KeyboardInterrupt:
        note("hamsi-cy: interrupted")
        return INTERRUPTED_STATUS
    except (ValueError, OSError, MemoryError, ImportError) as error:
        note(f"hamsi-cy: error: {_one_line(error)}")
        _flush_or_discard()
        return MISUSED if isinstance(error, UsageError) else FAILED
    return 0


def _flush_or_discard() -> None:
    """Python flushes standard output again as it exits, and would report a second failure."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    note(f"hamsi-cy: warning: {_one_line(message)}")


def _one_line(problem: Exception | str) -> str:
    if isinstance(problem, OSError) and problem.strerror:
        return f"{problem.filename}: {problem.strerror}" if problem.filename else problem.strerror
    if isinstance(problem, MemoryError) and not problem.args:
        return "out of memory; use a lower rank or fewer entries"
    return " ".join(str(problem).splitlines())

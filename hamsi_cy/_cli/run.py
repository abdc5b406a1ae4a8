"""Runs a command, and turns whatever ends it into a line of text and a status."""

import io
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

from .._spelling import FLAGS
from .._startup import INTERRUPTED, INTERRUPTED_LINE, end_startup
from . import factors, fit, info, scoring, serve
from .arguments import UsageError, parse
from .mpi import find_world
from .output import note, silenced

COMMANDS = {
    "fit": fit.fit,
    "predict": serve.predict,
    "recommend": serve.recommend,
    "similar": serve.similar,
    "evaluate": scoring.evaluate,
    "components": factors.components,
    "export": factors.export,
    "demo": fit.demo,
    "info": info.info,
}

# The last is what a shell reports for SIGPIPE.
FAILED, MISUSED, PIPE_CLOSED = 1, 2, 141


def main(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    with ExitStack() as exits:
        return _run(argv, exits)


def _run(argv: Sequence[str] | None, exits: ExitStack) -> int:
    try:
        end_startup()
        with warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)
            options = parse(sys.argv[1:] if argv is None else list(argv))
            warnings.showwarning = _show_warning
            exits.callback(FLAGS.reset, FLAGS.set(options.flags))
            options.comm = find_world() if getattr(options, "mpi", False) else None
            if options.comm is not None and options.comm.Get_rank():  # the first speaks for all
                exits.enter_context(silenced())
            COMMANDS[options.command](options)
        sys.stdout.flush()
    except BrokenPipeError:
        _discard_output()
        return PIPE_CLOSED
    except KeyboardInterrupt:
        note(INTERRUPTED_LINE)
        return INTERRUPTED
    except (ValueError, OSError, MemoryError, ImportError) as error:
        note(f"hamsi-cy: error: {_one_line(error)}")
        try:
            sys.stdout.flush()
        except OSError:
            _discard_output()
        return MISUSED if isinstance(error, UsageError) else FAILED
    return 0


def _discard_output() -> None:
    """Python flushes standard output again as it exits, and would report a second failure."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    note(f"hamsi-cy: warning: {_one_line(message)}")


def _one_line(problem: Exception | str) -> str:
    if isinstance(problem, OSError) and problem.strerror:
        return f"{problem.filename}: {problem.strerror}" if problem.filename else problem.strerror
    if isinstance(problem, MemoryError) and not problem.args:
        return "out of memory; use a lower rank or fewer entries"
    return " ".join(str(problem).splitlines())

"""The library's messages, in terms of the command's flags."""

import re
import shlex
from argparse import Namespace
from ast import literal_eval

from .arguments import FILE_OPTIONS, FIT_OPTIONS, UsageError

# The tests provoke each of these, so that a reworded message is noticed.
PHRASES = {
    "add lines of gaps, as frame.reindex(ids) does": "add lines that have only the id",
    "pass n=None": "pass -n 0",
    "in exclude too": "among those that fit read or --exclude lists",
    "exclude only the training data": "test on other entries",
    "use factorize_implicit": "pass --implicit",
    "use factorize for ratings": "leave out --implicit for ratings",
    "the default solver Hamsi()": "--solver hamsi",
    "read it with read_entries and fit a model first": "run 'hamsi-cy fit' on it first",
}
_NAMES = "|".join(
    (
        *(*FILE_OPTIONS, *FIT_OPTIONS, "eta", "relevant", "name_column"),
        *("row_features", "col_features", "n_subsets", "n_rows", "n_cols", "n_entries"),
    )
)
_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
# Options as the library spells them: "delimiter=", "tol=0", 'layout="wide"', "max_epochs".
_KEYWORD = (
    rf"(?<![^\s(])(?P<name>{_NAMES})(?:=(?P<value>{_QUOTED}|[-+]?\w(?:[\w.+-]*\w)?)?|(?![\w./-]))"
)
_PATHS = ("data", "test", "model", "cells", "exclude", "names", "row_names", "output", "plot")


def one_line(problem: Exception | str, options: Namespace) -> str:
    if isinstance(problem, OSError) and problem.strerror:
        return f"{problem.filename}: {problem.strerror}" if problem.filename else problem.strerror
    if isinstance(problem, MemoryError) and not problem.args:
        return "out of memory; use a lower rank or fewer entries"
    text = " ".join(str(problem).splitlines())
    if isinstance(problem, UsageError):
        return text
    # What is quoted comes from the user's files, and like their names it must stay as it is.
    kept = rf"(?<!\w)(?:{_QUOTED})", *(rf"(?<!\S){re.escape(p)}(?![\w=])" for p in _paths(options))
    pattern = "|".join((*kept, *map(re.escape, PHRASES), _KEYWORD))
    return re.sub(pattern, lambda match: _translate(match, options), text)


def _paths(options: Namespace) -> list[str]:
    typed = [
        getattr(options, name, None)
        for name in (*_PATHS, "row_features", "col_features", "checkpoint")
    ]
    paths = [path for each in typed for path in (each if isinstance(each, list) else [each])]
    return sorted(filter(None, paths), key=len, reverse=True)


def _translate(match: re.Match[str], options: Namespace) -> str:
    name, value = match["name"], match["value"]
    if name is None:
        return PHRASES.get(match[0], match[0])
    if match[0] == name and "_" not in name:  # an ordinary word
        return name
    flag = "--" + name.removeprefix("n_").replace("random_state", "seed").replace("_", "-")
    if (name, value) == ("pairs", "True"):
        return flag + _needed_with_pairs(options)
    if value in (None, "True"):
        return flag
    if value == "False":
        return flag.replace("--", "--no-", 1)
    return f"no {flag}" if value == "None" else _with_value(flag, value)


def _needed_with_pairs(options: Namespace) -> str:
    """Or the advice would lead to another refusal."""
    if getattr(options, "pairs", True):
        return ""
    if options.command == "fit":
        return "" if options.implicit or options.missing == "zero" else " --implicit"
    return " without -n 0" if options.command == "evaluate" and options.n == 0 else ""


def _with_value(flag: str, value: str) -> str:
    if value[0] not in "'\"":
        return f"{flag} {value}"
    try:
        text = literal_eval(value).replace("\t", r"\t")
    except (SyntaxError, ValueError):
        return f"{flag} {value}"
    # A bare mark would be lost in the sentence's own punctuation.
    word = f"'{text}'" if text in (".", ",") else shlex.quote(text)
    return f"{flag}={word}" if text.startswith("-") else f"{flag} {word}"

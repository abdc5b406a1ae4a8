"""The commands' arguments and their help."""

import argparse
from typing import Any, NoReturn

from .._losses import NAMES as LOSSES
from .._model.lookup import UNKNOWN
from .._partition import SCHEMES
from .._readers.options import LAYOUTS
from .._solver.settings import SCHEDULES, ClassicHamsi, Hamsi, MiniBatchGD
from .._version import __version__

SOLVERS = {"hamsi": Hamsi, "classic": ClassicHamsi, "minibatch": MiniBatchGD}
FILE_OPTIONS = (
    *("layout", "row", "col", "value", "weight", "time", "pairs", "header"),
    *("skip_lines", "delimiter", "decimal", "encoding", "member"),
)
FIT_OPTIONS = (
    *("loss", "penalty", "pattern", "bias", "nonnegative", "missing", "dtype", "validation"),
    *("missing_weight", "popularity"),
    *("max_epochs", "max_time", "tol", "n_threads", "random_state", "checkpoint"),
)
STDIN = "-"
EXAMPLE = """example:
  hamsi-cy fit ratings.csv --holdout 0.1    writes model.npz
  hamsi-cy recommend model.npz 196          the best ten items that user 196 has not rated
  hamsi-cy fit clicks.csv --implicit        the same for clicks, plays or purchases
  hamsi-cy export model.npz                 writes the factors as CSV
"""


class UsageError(ValueError):
    """The arguments are wrong in themselves, whatever the files hold."""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when an option is added.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message} (see {self.prog} --help)")


def parse(argv: list[str]) -> argparse.Namespace:
    parser = _Parser(
        prog="hamsi-cy",
        description="Factorize a matrix with missing entries, and predict or recommend from it.",
        epilog=EXAMPLE,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"hamsi-cy {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, title="commands")
    for name, add_arguments, summary in (
        ("fit", _fit, "fit a model to a file of entries, and save it"),
        ("predict", _predict, "predict cells, as CSV"),
        ("recommend", _recommend, "list the best unseen columns for rows, as CSV"),
        ("similar", _similar, "list the columns or rows most like some others, as CSV"),
        ("evaluate", _evaluate, "score a model on a file of test entries"),
        ("components", _components, "list each component's top columns or rows, as CSV"),
        ("export", _export, "write the factors as labelled tables"),
        ("demo", _demo, "fit generated ratings, and show the held-out error and the time"),
        ("info", _info, "describe this installation, or a saved model"),
    ):
        command = commands.add_parser(name, help=summary, description=summary)
        command.set_defaults(command=name)
        add_arguments(command)
    if argv and argv[0] in commands.choices:
        # Only a command's own parser can accept ids on both sides of an option.
        options = commands.choices[argv[0]].parse_intermixed_args(argv[1:])
    else:
        options = parser.parse_args(argv)
    if listed_files(options).count(STDIN) > 1:
        raise UsageError("- is standard input, which can be read only once; name the other files")
    return options


def listed_files(options: argparse.Namespace) -> list[str]:
    """The files of entries or cells."""
    cells = getattr(options, "cells", [])
    single = cells if len(cells) == 1 else given(options, "data", "test").values()
    return [*single, *getattr(options, "exclude", [])]


def given(options: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Those of these options that were typed. The others keep the library's defaults."""
    return {name: value for name in names if (value := getattr(options, name, None)) is not None}


def _fit(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("data", metavar="DATA", help="a file of entries or of pairs, or - for standard input")
    add("-o", "--output", default="model.npz", metavar="MODEL", help="default: model.npz")
    add("--holdout", type=fraction, metavar="FRACTION", help="leave this out, and score it")
    add("--checkpoint", metavar="FILE", help="save the fit as it goes, and resume it from there")
    add("--mpi", action="store_true", help="under mpiexec: share a folder's files or row groups")
    add("--plot", metavar="IMAGE", help="save the scores by epoch, such as curve.png")
    _shared_by_fits(parser)

    add = parser.add_argument_group("model").add_argument
    add("--implicit", action="store_true", help="the entries are clicks: pairs, or with counts")
    add("--missing-weight", type=setting, help="with --implicit: auto (the default), or a number")
    add(
        "--popularity",
        type=float,
        nargs=2,
        metavar=("ROWS", "COLS"),
        help="with --implicit: two powers from 0 to 1, in place of those that it finds",
    )
    add("--loss", choices=LOSSES, help="default: squared")
    add("--penalty", type=penalty, help="auto (the default), or a number")
    add("--pattern", action=argparse.BooleanOptionalAction, help="learn from which cells a row has")
    add("--bias", action=argparse.BooleanOptionalAction, help="an offset, row and column biases")
    add("--nonnegative", action="store_true", default=None, help="keep the factors at 0 or above")
    add("--missing", choices=("ignore", "zero"), help="what absent cells are (default: ignore)")
    add("--dtype", choices=("float32", "float64"), help="default: float32")
    _features(add, "")

    add = parser.add_argument_group("solver").add_argument
    add("--solver", choices=SOLVERS, default="hamsi", help="default: hamsi")
    add("--scheme", choices=SCHEMES, help="how entries are shared out (default: strata-b)")
    add("--schedule", choices=SCHEDULES, help="the order of the subsets (default: det)")
    add("--subsets", dest="n_subsets", type=int, metavar="K", help="the number of subsets")
    add("--eta", type=float, help="a larger value shortens the steps")
    add("--validation", type=fraction, metavar="FRACTION", help="stop early, judged on this share")
    add("--max-epochs", type=int, metavar="N")
    add("--max-time", type=float, metavar="SECONDS")
    add("--tol", type=float, help="stop at a relative gain this small; 0 runs all the epochs")
    _file_options(parser, values=True)


def _demo(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--rows", type=int, default=6_040, metavar="N", help="default: 6040")
    parser.add_argument("--cols", type=int, default=3_706, metavar="N", help="default: 3706")
    parser.add_argument("--entries", type=int, default=10**6, metavar="N", help="default: 1000000")
    _shared_by_fits(parser)


def _predict(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL")
    add("cells", nargs="+", metavar="FILE | ID", help="a file of cells or -, or the ids of one")
    add("--unknown", choices=UNKNOWN, default="baseline", help="for an id that the model lacks")
    add("--std", "--return-std", action="store_true", help="add a new value's standard deviation")
    _features(add, "new ")
    _threads(parser)
    _file_options(parser, values=False)


def _recommend(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL")
    add("rows", nargs="*", default=[], metavar="ROW", help="ids of rows, such as users")
    add("--all", action="store_true", help="every row of the model")
    add("-n", type=int, default=10, help="how many columns for each row (default: 10)")
    _features(add, "new ")
    _seen_options(parser)
    _names(parser)
    _threads(parser)
    _file_options(parser, values=False)


def _similar(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL")
    add("ids", nargs="+", metavar="ID", help="ids of columns, such as items")
    add("--rows", action="store_true", help="the ids are those of rows")
    add("-n", type=int, default=10, help="how many for each id (default: 10)")
    _names(parser)
    _names_encoding(parser)
    _threads(parser)


def _components(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL")
    add("-n", type=int, default=10, help="how many for each component (default: 10)")
    add("--rows", action="store_true", help="list rows in place of columns")
    add("--dimension", type=int, metavar="N", help="which to list, from 0 (default: the last)")
    add("--lowest", action="store_true", help="list the other end of each component")
    _names(parser)
    _names_encoding(parser)


def _export(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL")
    add("-o", "--output", default="factors", metavar="FOLDER", help="default: factors")
    _names(parser)
    add("--row-names", type=named_file, metavar="FILE", help="a file of names for the rows")
    add("--dimension", type=int, metavar="N", help="that of --names, from 0 (default: the last)")
    _names_encoding(parser)


def _evaluate(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL")
    add("test", metavar="TEST", help="a file of entries that the model was not fitted to, or -")
    add("-n", type=int, default=10, help="the length of each list (default: 10), or 0 for none")
    add("--relevant", type=float, metavar="VALUE", help="the least value that counts as a hit")
    _seen_options(parser)
    _threads(parser)
    _file_options(parser, values=True)


def _seen_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--exclude", action="append", default=[], metavar="FILE", help="more cells to leave out")
    add("--include-seen", action="store_true", help="do not leave out the cells that fit read")


def _features(add: Any, which: str) -> None:
    for side, name in {"row": "rows", "col": "columns"}.items():
        add(
            f"--{side}-features",
            type=named_file,
            metavar="FILE",
            help=f"the ids of {which}{name}, and their features",
        )


def _names(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--names", type=named_file, metavar="FILE", help="a file of ids and their names, to print")
    add("--name-column", type=column, metavar="COLUMN", help="which of its columns has the names")


def _names_encoding(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--encoding", help="that of the names, such as cp1250")


def _info(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", nargs="?", metavar="MODEL")


def _shared_by_fits(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-r", "--rank", type=int, default=50, help="the number of factors (default: 50)")
    add("--seed", dest="random_state", type=seed, default=0, metavar="N", help="default: 0")
    add("-q", "--quiet", action="store_true", help="show no progress")
    _threads(parser)


def _threads(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--threads", dest="n_threads", type=int, metavar="N", help="default: all")


def _file_options(parser: argparse.ArgumentParser, *, values: bool) -> None:
    add = parser.add_argument_group("reading a file, where it is ambiguous").add_argument
    add("--layout", choices=LAYOUTS, help="long has an entry on each line, and wide a row")
    roles = {"row": "row ids", "col": "column ids", "value": "values"}
    if values:
        roles |= {"weight": "weights", "time": "times, of which fit holds out the latest"}
    for role, held in roles.items():
        add(
            f"--{role}",
            type=column,
            metavar="COLUMN",
            help=f"the {held}: a name or a number from 0",
        )
    add("--pairs", action=argparse.BooleanOptionalAction, help="read no values: each line is 1")
    add("--header", action=argparse.BooleanOptionalAction, help="whether a line names the columns")
    add("--skip-lines", type=int, metavar="N", help="lines to pass over at the top")
    add("--delimiter", type=delimiter, help=r"what separates the fields; \t is a tab")
    add("--decimal", choices=(".", ","), metavar="MARK", help="a point or a comma")
    add("--encoding", help="such as cp1250")
    add("--member", metavar="NAME", help="what to read from an archive, a folder or HDF5")


# argparse puts these functions' names in its messages: "invalid penalty value".


def fraction(text: str) -> float:
    if not 0 < float(text) < 1:
        raise argparse.ArgumentTypeError(f"must be between 0 and 1, such as 0.1, not {text}")
    return float(text)


def seed(text: str) -> int:
    if int(text) < 0:
        raise argparse.ArgumentTypeError(f"must be at least 0, not {text}")
    return int(text)


def penalty(text: str) -> str | float:
    return text if text == "auto" else float(text)


def setting(text: str) -> str | float:
    return penalty(text)


def named_file(text: str) -> str:
    if text == STDIN:
        raise argparse.ArgumentTypeError("needs a file; only entries and cells can come from -")
    return text


def column(text: str) -> str | int:
    return int(text) if text.isdecimal() else text


def delimiter(text: str) -> str:
    return text.replace(r"\t", "\t")

"""The commands' arguments and their help."""

import argparse
from typing import Any, NoReturn

from .._data.options import LAYOUTS
from .._fit.support import warn_idle
from .._model.predict import UNKNOWN
from .._objective import NAMES as LOSSES
from .._optim import SCHEMES, ClassicHamsi, Hamsi, MiniBatchGD
from .._optim.settings import SCHEDULES
from .._version import __version__

SOLVERS = {"hamsi": Hamsi, "classic": ClassicHamsi, "minibatch": MiniBatchGD}
# The options that go to the reader and to the fit under their own names.
FILE_OPTIONS = (
    "layout", "row", "col", "value", "weight", "time", "pairs", "header", "skip_lines",
    "delimiter", "decimal", "encoding", "member",
)  # fmt: skip
FIT_OPTIONS = (
    "loss", "penalty", "pattern", "bias", "nonnegative", "missing", "dtype", "missing_weight",
    "popularity", "validation", "max_epochs", "max_time", "tol", "n_threads", "random_state",
    "checkpoint",
)  # fmt: skip
FEATURES = ("row_features", "col_features")
STDIN = "-"
FORMATS = ("csv", "parquet")
SWITCH = argparse.BooleanOptionalAction  # as in --bias and --no-bias
EXAMPLE = """example:
  hamsi-cy fit ratings.csv --holdout 0.1    writes model.npz, which predicts ratings
  hamsi-cy predict model.npz 196 242        user 196's rating of item 242
  hamsi-cy fit ratings.csv --implicit -o lists.npz
                                            a model that ranks, also for clicks or purchases
  hamsi-cy recommend lists.npz 196          the ten new items that user 196 is likeliest to take
  hamsi-cy export model.npz                 writes the factors as CSV or Parquet
"""
SOLVER_NOTE = (
    "The default solver, hamsi, uses one subset, so an ordinary epoch is one "
    "preconditioned L-BFGS step on the full gradient, and --eta and --schedule have no effect. "
    "They matter only with --subsets above 1, or with --solver classic or minibatch."
)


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
        ("predict", _predict, "predict cells"),
        ("recommend", _recommend, "list the best unseen columns for rows; fit with --implicit"),
        ("similar", _similar, "list the columns or rows most like some others"),
        ("evaluate", _evaluate, "score a model, or any lists, on a file of test entries"),
        ("components", _components, "list each component's top columns or rows"),
        ("export", _export, "write the factors as labelled tables"),
        ("demo", _demo, "fit generated ratings, and show the held-out error and the time"),
        ("info", _info, "describe this installation, or a saved model"),
    ):
        command = commands.add_parser(name, help=summary, description=summary)
        if name not in ("fit", "demo", "info"):
            command.add_argument("model", metavar="MODEL", help="a saved model, such as model.npz")
        add_arguments(command)
        command.set_defaults(command=name, flags=_flags_of(command))
    if argv and argv[0] in commands.choices:
        # Only a command's own parser can accept ids on both sides of an option.
        options = commands.choices[argv[0]].parse_intermixed_args(argv[1:])
    else:
        options = parser.parse_args(argv)
    if listed_files(options).count(STDIN) > 1:
        raise UsageError("- is standard input, which can be read only once; name the other files")
    return options


def _flags_of(parser: argparse.ArgumentParser) -> dict[str, str]:
    """Each option's flag, which the library's messages use in place of its name in Python."""
    flags: dict[str, str] = {}
    for action in parser._actions:
        # The long flags come first.
        for flag in sorted(action.option_strings, key=lambda flag: not flag.startswith("--")):
            flags.setdefault(action.dest, flag)
    return flags


def warn_of_idle_flags(options: argparse.Namespace) -> None:
    """Those of the fit itself are left to the library."""
    if not listed_files(options):
        idle = given(options, *FILE_OPTIONS)
        if given(options, "names", "row_names", *FEATURES):
            idle.pop("encoding", None)
        if given(options, *FEATURES):
            idle.pop("decimal", None)
        warn_idle(list(idle), "without a file to read")
    if options.command not in ("fit", "export") and getattr(options, "force", False):
        warn_idle([] if options.output else ["force"], "on standard output")


def listed_files(options: argparse.Namespace) -> list[str]:
    """The files of entries or cells."""
    lists = given(options, "data", "test", "exclude", "cells")
    if len(lists.get("cells", ())) > 1:  # These are the ids of one cell.
        del lists["cells"]
    return [path for paths in lists.values() for path in paths]


def given(options: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Those of these options that were typed. The others keep the library's defaults."""
    return {name: value for name in names if (value := getattr(options, name, None)) is not None}


def _fit(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("data", nargs="+", metavar="DATA", help="the files of entries, or - for standard input")
    _output(parser, "MODEL", "the file to save the model in (default: a new model.npz)")
    add("--holdout", type=fraction, metavar="FRACTION", help="keep this out of the fit, to test on")
    add(
        "--after",
        metavar="TIME",
        help="instead test on what is later than this date or number",
    )
    add("--repeats", action="store_true", help="let a held-out repeat of a click count as a hit")
    add("--checkpoint", metavar="FILE", help="save the fit's state here, and resume from it")
    add("--mpi", action="store_true", default=None, help="fit on all the processes of mpiexec")
    add("--plot", metavar="IMAGE", help="plot the scores by epoch in a .png, .svg or .pdf file")
    _shared_by_fits(parser)

    add = parser.add_argument_group("model").add_argument
    add("--loss", choices=LOSSES, help="the loss to minimise (default: squared)")
    add("--penalty", type=number_or_auto, help="the L2 penalty per entry (default: auto)")
    add("--pattern", action=SWITCH, help="also learn from which cells are observed (default: on)")
    add("--bias", action=SWITCH, help="fit an offset and biases (default: as factorize decides)")
    add("--nonnegative", action="store_true", default=None, help="keep the factors at 0 or above")
    add(
        "--missing",
        choices=("ignore", "zero"),
        help="leave absent cells out of the loss, or fit them as zeros (default: zero for 10x, "
        "sparse .h5ad and docword files, and otherwise ignore)",
    )
    add("--dtype", choices=("float32", "float64"), help="the factors' precision (default: float32)")
    _features(add, "")

    add = parser.add_argument_group("clicks").add_argument
    add(
        "--implicit",
        action="store_true",
        help="fit a ranking model, to clicks or to who rated what",
    )
    add("--missing-weight", type=number_or_auto, help="of cells without a click (default: auto)")
    add(
        "--popularity",
        type=float,
        nargs=2,
        metavar=("ROWS", "COLS"),
        help="two exponents from 0 to 1, which weight those cells by their row's and column's "
        "clicks (default: tuned, or 0 0 if --penalty or --missing-weight is a number)",
    )

    add = parser.add_argument_group("stopping").add_argument
    add("--validation", type=fraction, metavar="FRACTION", help="hold this out, to stop early on")
    add("--max-epochs", type=int, metavar="N", help="the most epochs to run (default: 1000)")
    add("--max-time", type=float, metavar="SECONDS", help="begin no new epoch after this time")
    add(
        "--tol",
        type=float,
        help="stop when the objective's relative decrease per epoch is below this; 0 turns the "
        "test off (default: 1e-4, or 3e-4 with --implicit)",
    )

    add = parser.add_argument_group("solver", SOLVER_NOTE).add_argument
    add("--solver", choices=SOLVERS, default="hamsi", help="classic is that of the HAMSI paper")
    add("--scheme", choices=SCHEMES, help="how threads divide the entries (default: strata-b)")
    add("--schedule", choices=SCHEDULES, help="take the subsets in a cycle (default) or at random")
    add(
        "--subsets",
        dest="n_subsets",
        type=int,
        metavar="K",
        help="the number of subsets, or mini-batches (default: 1 for hamsi, otherwise 16)",
    )
    add("--eta", type=float, help="damps the steps over subsets; a larger value shortens them")
    _file_options(parser, values=True)


def _demo(parser: argparse.ArgumentParser) -> None:
    for name, size in {"rows": 6_040, "cols": 3_706, "entries": 1_000_000}.items():
        parser.add_argument(
            f"--{name}", dest=f"n_{name}", type=int, default=size, help=f"default: {size}"
        )
    _shared_by_fits(parser)


def _predict(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("cells", nargs="+", metavar="FILE | ID", help="a file of cells, -, or the ids of one cell")
    add(
        "--unknown",
        choices=UNKNOWN,
        default="baseline",
        help="what to do for an id that is not in the model (default: baseline)",
    )
    add("--std", "--return-std", action="store_true", help="add each cell's standard deviation")
    _features(add, "new ")
    _table_output(parser)
    _threads(parser)
    _file_options(parser, values=False)


def _recommend(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("rows", nargs="*", default=[], metavar="ROW", help="ids of rows, such as users")
    add("--all", action="store_true", help="recommend for every row of the model")
    add("-n", type=int, default=10, help="how many columns for each row (default: 10)")
    _features(add, "new ")
    _seen_options(parser)
    _names(parser, encoding=False)
    _table_output(parser)
    _threads(parser)
    _file_options(parser, values=False)


def _similar(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("ids", nargs="+", metavar="ID", help="ids of columns, such as items")
    add("--rows", action="store_true", help="compare rows instead of columns")
    add("-n", type=int, default=10, help="how many for each id (default: 10)")
    _names(parser)
    _table_output(parser)
    _threads(parser)


def _components(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-n", type=int, default=10, help="how many for each component (default: 10)")
    add("--rows", action="store_true", help="list rows in place of columns")
    add("--dimension", type=int, metavar="N", help="the one to list, from 0 (default: the last)")
    add("--lowest", action="store_true", help="list the lowest factors instead of the highest")
    _table_output(parser)
    _names(parser)


def _export(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    _output(parser, "FOLDER", "the folder for the tables (default: factors)")
    add("--format", choices=FORMATS, default="csv", help="Parquet keeps ids as they are")
    _names(parser)
    add("--row-names", type=named_file, metavar="FILE", help="a file of names for the rows")
    add("--dimension", type=int, metavar="N", help="that of --names, from 0 (default: the last)")


def _evaluate(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("test", nargs="+", metavar="TEST", help="files of entries that the fit did not have, or -")
    add("-n", type=int, default=10, help="each list's length (default: 10); 0 gives only errors")
    add(
        "--relevant",
        type=float,
        metavar="VALUE",
        help="the lowest test value that counts as relevant for ranking (default: every rating, "
        "and any click or count above 0)",
    )
    add("--repeats", action="store_true", help="let seen cells be listed, and count as hits")
    add("--lists", action="store_true", help="MODEL is a table of lines row,col, the best first")
    _seen_options(parser)
    _threads(parser)
    _file_options(parser, values=True)


def _info(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", nargs="?", metavar="MODEL", help="a saved model to describe")


def _output(parser: argparse.ArgumentParser, kind: str, meaning: str) -> None:
    parser.add_argument("-o", "--output", metavar=kind, help=meaning)
    parser.add_argument("--force", action="store_true", help="replace files of any kind")


def _table_output(parser: argparse.ArgumentParser) -> None:
    _output(parser, "FILE", "write to this file, not to standard output")
    parser.add_argument("--format", choices=FORMATS, help="default: csv, unless FILE is .parquet")


def _seen_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--exclude",
        action="append",
        default=[],
        metavar="FILE",
        help="also leave this file's cells out of the recommendations; may be repeated",
    )
    add("--include-seen", action="store_true", help="also recommend cells of the data given to fit")


def _features(add: Any, which: str) -> None:
    for side, name in {"row": "rows", "col": "columns"}.items():
        meaning = f"a table with the ids of {which}{name} and their features"
        add(f"--{side}-features", type=named_file, metavar="FILE", help=meaning)


def _names(parser: argparse.ArgumentParser, *, encoding: bool = True) -> None:
    add = parser.add_argument
    add("--names", type=named_file, metavar="FILE", help="a file of ids and their names, to print")
    add("--name-column", type=column, metavar="COLUMN", help="the column of names in that file")
    if encoding:
        add("--encoding", help="the encoding of the names, such as cp1250")


def _shared_by_fits(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-r", "--rank", type=int, default=50, help="the number of factors (default: 50)")
    add(
        "--seed",
        dest="random_state",
        type=seed,
        default=0,
        metavar="N",
        help="the random seed (default: 0)",
    )
    add("-q", "--quiet", action="store_true", help="show no progress")
    _threads(parser)


def _threads(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--threads",
        dest="n_threads",
        type=int,
        metavar="N",
        help="the number of threads (default: all available CPUs)",
    )


def _file_options(parser: argparse.ArgumentParser, *, values: bool) -> None:
    add = parser.add_argument_group("reading a file (the format is usually detected)").add_argument
    add(
        "--layout",
        choices=LAYOUTS,
        help="long: an entry on each line; wide: a matrix row on each line; lists: a row id and "
        "then its column ids; blocks: a column id with its entries below",
    )
    roles = {"row": "row ids", "col": "column ids", "value": "values"}
    if values:
        uses = "fit holds out the latest entries, and evaluate finds the latest in --exclude"
        roles |= {"weight": "weights", "time": f"times ({uses})"}
    for role, held in roles.items():
        meaning = f"the column of {held}, by name or by position from 0"
        add(f"--{role}", type=column, metavar="COLUMN", help=meaning)
    add("--no-row", dest="row", action="store_const", const=False, help="the rows have no labels")
    add("--pairs", action=SWITCH, help="read only the two ids, and give each line the value 1")
    add("--header", action=SWITCH, help="whether a line names the columns")
    add("--skip-lines", type=int, metavar="N", help="lines to skip at the top of the file")
    add("--delimiter", type=delimiter, help=r"what separates the fields; \t is a tab")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal point or comma")
    add("--encoding", help="the text's encoding, such as cp1250")
    add("--member", metavar="NAME", help="what to read from an archive, a folder or HDF5")


# argparse puts these functions' names in its messages: "invalid fraction value".


def fraction(text: str) -> float:
    if not 0 < float(text) < 1:
        raise argparse.ArgumentTypeError(f"must be between 0 and 1, such as 0.1, not {text}")
    return float(text)


def seed(text: str) -> int:
    if int(text) < 0:
        raise argparse.ArgumentTypeError(f"must be at least 0, not {text}")
    return int(text)


def number_or_auto(text: str) -> str | float:
    return text if text == "auto" else float(text)


def named_file(text: str) -> str:
    if text == STDIN:
        raise argparse.ArgumentTypeError("needs a file; only entries and cells can come from -")
    return text


def column(text: str) -> str | int:
    return int(text) if text.isdecimal() else text


def delimiter(text: str) -> str:
    return text.replace(r"\t", "\t")

"""The commands' arguments and their help."""

import argparse
from typing import Any, NoReturn

from .._data.options import LAYOUTS
from .._model.predict import UNKNOWN
from .._objective import NAMES as LOSSES
from .._optim import SCHEMES
from .._optim.settings import SCHEDULES, ClassicHamsi, Hamsi, MiniBatchGD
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
FORMATS = ("csv", "parquet")
_DEMO_FLAGS = {"n_rows": "--rows", "n_cols": "--cols", "n_entries": "--entries"}
EXAMPLE = """example:
  hamsi-cy fit ratings.csv --holdout 0.1    writes model.npz
  hamsi-cy recommend model.npz 196          the best ten items that user 196 has not rated
  hamsi-cy fit clicks.csv --implicit        the same for clicks, plays or purchases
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
        ("recommend", _recommend, "list the best unseen columns for rows"),
        ("similar", _similar, "list the columns or rows most like some others"),
        ("evaluate", _evaluate, "score a model on a file of test entries"),
        ("components", _components, "list each component's top columns or rows"),
        ("export", _export, "write the factors as labelled tables"),
        ("demo", _demo, "fit generated ratings, and show the held-out error and the time"),
        ("info", _info, "describe this installation, or a saved model"),
    ):
        command = commands.add_parser(name, help=summary, description=summary)
        add_arguments(command)
        command.set_defaults(
            command=name, flags=_flags_of(command) | (_DEMO_FLAGS if name == "demo" else {})
        )
    if argv and argv[0] in commands.choices:
        # Only a command's own parser can accept ids on both sides of an option.
        options = commands.choices[argv[0]].parse_intermixed_args(argv[1:])
    else:
        options = parser.parse_args(argv)
    if listed_files(options).count(STDIN) > 1:
        raise UsageError("- is standard input, which can be read only once; name the other files")
    return options


def _flags_of(parser: argparse.ArgumentParser) -> dict[str, str]:
    """The flag for each option that it sets, by which the library's messages then call that."""
    named = (action for action in parser._actions[::-1] if action.option_strings)
    return {
        a.dest: min(a.option_strings, key=lambda flag: not flag.startswith("--")) for a in named
    }


def listed_files(options: argparse.Namespace) -> list[str]:
    """The files of entries or cells."""
    cells = getattr(options, "cells", [])
    others = given(options, "data", "test", "exclude").values()
    return [*cells * (len(cells) == 1), *(path for paths in others for path in paths)]


def given(options: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Those of these options that were typed. The others keep the library's defaults."""
    return {name: value for name in names if (value := getattr(options, name, None)) is not None}


def _fit(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "data",
        nargs="+",
        metavar="DATA",
        help="the files of ratings, counts or clicks, or - for standard input",
    )
    add(
        "-o",
        "--output",
        metavar="MODEL",
        help="the file to save the model in, which may replace a model (default: a new model.npz)",
    )
    _force(parser)
    add(
        "--holdout",
        type=fraction,
        metavar="FRACTION",
        help="keep this fraction of the entries out of the fit, and print the scores on it",
    )
    add(
        "--checkpoint",
        metavar="FILE",
        help="save the fit's state here regularly, and resume from it if it exists",
    )
    add(
        "--mpi",
        action="store_true",
        help="fit on several processes under mpiexec; they share out the files of a folder, or "
        "the row groups of a Parquet file",
    )
    add("--plot", metavar="IMAGE", help="plot the scores by epoch in a .png, .svg or .pdf file")
    _shared_by_fits(parser)

    add = parser.add_argument_group("model").add_argument
    add("--implicit", action="store_true", help="fit a ranking model to clicks, plays or purchases")
    add(
        "--missing-weight",
        type=setting,
        help="with --implicit: the weight of cells without a click; a number, or auto (default)",
    )
    add(
        "--popularity",
        type=float,
        nargs=2,
        metavar=("ROWS", "COLS"),
        help="with --implicit: two exponents from 0 to 1, which weight the cells without a click "
        "by their row's and column's clicks (default: tuned, or 0 0 if --penalty or "
        "--missing-weight is a number)",
    )
    add("--loss", choices=LOSSES, help="the loss to minimise (default: squared)")
    add(
        "--penalty",
        type=penalty,
        help="the L2 penalty per entry, or auto (default) to estimate it",
    )
    add(
        "--pattern",
        action=argparse.BooleanOptionalAction,
        help="let --penalty auto also learn from which cells are observed (default: on)",
    )
    add(
        "--bias",
        action=argparse.BooleanOptionalAction,
        help="fit an offset and row and column biases (default: on, except with --missing zero, "
        "or with --nonnegative and any loss but logistic)",
    )
    add("--nonnegative", action="store_true", default=None, help="keep the factors at 0 or above")
    add(
        "--missing",
        choices=("ignore", "zero"),
        help="leave absent cells out of the loss, or fit them as zeros (default: zero for 10x, "
        "sparse .h5ad and docword files, and otherwise ignore)",
    )
    add("--dtype", choices=("float32", "float64"), help="the factors' precision (default: float32)")
    _features(add, "")

    add = parser.add_argument_group("solver", SOLVER_NOTE).add_argument
    add(
        "--solver",
        choices=SOLVERS,
        default="hamsi",
        help="hamsi (default), classic (the HAMSI paper's) or minibatch (gradient descent)",
    )
    add(
        "--scheme",
        choices=SCHEMES,
        help="how the entries are divided among subsets and threads (default: strata-b)",
    )
    add(
        "--schedule",
        choices=SCHEDULES,
        help="take the subsets in a cycle (det, the default) or in random order (stoc)",
    )
    add(
        "--subsets",
        dest="n_subsets",
        type=int,
        metavar="K",
        help="the number of subsets, or mini-batches (default: 1 for hamsi, otherwise 16)",
    )
    add("--eta", type=float, help="damps the steps over subsets; a larger value shortens them")
    add(
        "--validation",
        type=fraction,
        metavar="FRACTION",
        help="hold out this fraction, and stop early when its score no longer improves",
    )
    add("--max-epochs", type=int, metavar="N", help="the most epochs to run (default: 1000)")
    add("--max-time", type=float, metavar="SECONDS", help="begin no new epoch after this time")
    add(
        "--tol",
        type=float,
        help="stop when the objective's relative decrease per epoch is below this; 0 turns the "
        "test off (default: 1e-4, or 3e-4 with --implicit)",
    )
    _file_options(parser, values=True)


def _demo(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--rows", type=int, default=6_040, metavar="N", help="default: 6040")
    parser.add_argument("--cols", type=int, default=3_706, metavar="N", help="default: 3706")
    parser.add_argument("--entries", type=int, default=10**6, metavar="N", help="default: 1000000")
    _shared_by_fits(parser)


def _predict(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL", help="a saved model, such as model.npz")
    add(
        "cells",
        nargs="+",
        metavar="FILE | ID",
        help="a file of cells to predict, - for standard input, or the ids of a single cell",
    )
    add(
        "--unknown",
        choices=UNKNOWN,
        default="baseline",
        help="what to do for an id that is not in the model (default: baseline)",
    )
    add(
        "--std",
        "--return-std",
        action="store_true",
        help="also print the standard deviation of a new observation",
    )
    _features(add, "new ")
    _output(parser)
    _threads(parser)
    _file_options(parser, values=False)


def _recommend(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL", help="a saved model, such as model.npz")
    add("rows", nargs="*", default=[], metavar="ROW", help="ids of rows, such as users")
    add("--all", action="store_true", help="recommend for every row of the model")
    add("-n", type=int, default=10, help="how many columns for each row (default: 10)")
    _features(add, "new ")
    _seen_options(parser)
    _names(parser)
    _output(parser)
    _threads(parser)
    _file_options(parser, values=False)


def _similar(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL", help="a saved model, such as model.npz")
    add("ids", nargs="+", metavar="ID", help="ids of columns, such as items")
    add("--rows", action="store_true", help="compare rows instead of columns")
    add("-n", type=int, default=10, help="how many for each id (default: 10)")
    _names(parser)
    _names_encoding(parser)
    _output(parser)
    _threads(parser)


def _components(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL", help="a saved model, such as model.npz")
    add("-n", type=int, default=10, help="how many for each component (default: 10)")
    add("--rows", action="store_true", help="list rows in place of columns")
    add(
        "--dimension",
        type=int,
        metavar="N",
        help="the dimension to list, from 0 (default: the last)",
    )
    add("--lowest", action="store_true", help="list the lowest factors instead of the highest")
    _output(parser)
    _names(parser)
    _names_encoding(parser)


def _export(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL", help="a saved model, such as model.npz")
    add(
        "-o",
        "--output",
        metavar="FOLDER",
        help="the folder for the tables, which may replace those of an export (default: factors)",
    )
    add(
        "--format",
        choices=FORMATS,
        default="csv",
        help="Parquet keeps ids as they are (default: csv)",
    )
    _force(parser)
    _names(parser)
    add("--row-names", type=named_file, metavar="FILE", help="a file of names for the rows")
    add(
        "--dimension",
        type=int,
        metavar="N",
        help="the dimension that --names applies to, from 0 (default: the last)",
    )
    _names_encoding(parser)


def _evaluate(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL", help="a saved model, such as model.npz")
    add(
        "test",
        nargs="+",
        metavar="TEST",
        help="files of entries that the model was not fitted to, or -",
    )
    add(
        "-n",
        type=int,
        default=10,
        help="recommendations per row (default: 10); 0 gives only the prediction errors",
    )
    add(
        "--relevant",
        type=float,
        metavar="VALUE",
        help="the lowest test value that counts as relevant for ranking (default: every rating, "
        "and any click or count above 0)",
    )
    _seen_options(parser)
    _threads(parser)
    _file_options(parser, values=True)


def _force(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--force", action="store_true", help="replace files of any kind")


def _output(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", metavar="FILE", help="write to this file, not to standard output")
    add(
        "--format",
        choices=FORMATS,
        help="Parquet keeps ids as they are (default: parquet for a FILE.parquet, and else csv)",
    )
    _force(parser)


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
        add(
            f"--{side}-features",
            type=named_file,
            metavar="FILE",
            help=f"a table with the ids of {which}{name} and their features",
        )


def _names(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--names", type=named_file, metavar="FILE", help="a file of ids and their names, to print")
    add("--name-column", type=column, metavar="COLUMN", help="the column of names in that file")


def _names_encoding(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--encoding", help="the encoding of the names, such as cp1250")


def _info(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", nargs="?", metavar="MODEL", help="a saved model to describe")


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
    parser.add_argument(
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
        roles |= {"weight": "weights", "time": "times (fit holds out the latest entries)"}
    for role, held in roles.items():
        add(
            f"--{role}",
            type=column,
            metavar="COLUMN",
            help=f"the column of {held}, by name or by position from 0",
        )
    add(
        "--no-row",
        dest="row",
        action="store_const",
        const=False,
        help="a wide table's rows have no labels",
    )
    add(
        "--pairs",
        action=argparse.BooleanOptionalAction,
        help="read only the two ids, and give each line the value 1",
    )
    add("--header", action=argparse.BooleanOptionalAction, help="whether a line names the columns")
    add("--skip-lines", type=int, metavar="N", help="lines to skip at the top of the file")
    add("--delimiter", type=delimiter, help=r"what separates the fields; \t is a tab")
    add(
        "--decimal",
        choices=(".", ","),
        metavar="MARK",
        help="the decimal mark: a point or a comma",
    )
    add("--encoding", help="the text's encoding, such as cp1250")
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

"""The commands that fit a model: fit and demo."""

import os
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

from .._fit import factorize, factorize_tensor
from .._fit.support import refuse_unsupported
from .._model import Model, TensorModel
from .._model.fitted import require_matplotlib
from .._readers import read_entries
from .._synthetic import make_ratings
from .arguments import FILE_OPTIONS, SOLVERS, UsageError, given
from .holdout import Cells, held_out_errors, split
from .info import describe
from .model_file import save_with_seen
from .output import note, print_facts

FIT_OPTIONS = (
    *("loss", "penalty", "bias", "nonnegative", "missing", "dtype", "validation"),
    *("max_epochs", "max_time", "tol", "n_threads", "random_state"),
)
DEMO_HOLDOUT = 0.1


def fit(options: Namespace) -> None:
    # Whatever can be refused is refused first, so that no fit is lost to it.
    solver = SOLVERS[options.solver](**given(options, "scheme", "schedule", "n_subsets", "eta"))
    flags = options.holdout and "--holdout", f"--missing {options.missing}"
    refuse_unsupported(*flags, error=UsageError)
    _check_writable(options.output, options.data)
    if options.plot:
        _check_writable(options.plot, options.data, options.output)
        _check_image(options.plot)

    _progress(options, f"reading {options.data}")
    cells = Cells.of(read_entries(options.data, **given(options, *FILE_OPTIONS)))
    train, held = cells, None
    if options.holdout:
        train, held = split(cells, options.holdout, options.random_state)
    try:
        model = _factorize(train, options, solver=solver)
    except KeyboardInterrupt as interrupt:
        if (best := getattr(interrupt, "model", None)) is not None:
            _save(best, cells, options.output)
            note(f"the best model so far is saved in {options.output}")
        raise
    _save(model, cells, options.output)
    if options.plot:
        _plot(model, options.plot)
    print_facts({**_results(model, train, held), "model": options.output})


def demo(options: Namespace) -> None:
    _progress(options, f"generating {options.entries:,} synthetic ratings of 1 to 5 stars")
    rows, cols, values = make_ratings(
        options.rows, options.cols, options.entries, seed=options.random_state
    )
    train, held = split(Cells((rows, cols), values), DEMO_HOLDOUT, options.random_state)
    print_facts(_results(_factorize(train, options), train, held))


def _factorize(train: Cells, options: Namespace, **settings: Any) -> Model | TensorModel:
    settings |= given(options, *FIT_OPTIONS)
    settings["progress"] = not options.quiet and sys.stderr.isatty()
    is_matrix = len(train.ids) == 2
    refuse_unsupported(is_matrix or "a tensor", *(f"--{name}" for name in settings))
    _progress(options, f"fitting rank {options.rank} to {len(train.values):,} entries")
    return (factorize if is_matrix else factorize_tensor)(train.as_data(), options.rank, **settings)


def _results(model: Model | TensorModel, train: Cells, held: Cells | None) -> dict[str, object]:
    errors = {} if held is None else held_out_errors(model, train, held)
    return {"entries": int(train.observed().sum()), **describe(model), **errors}


def _save(model: Model | TensorModel, cells: Cells, path: str) -> None:
    if isinstance(model, Model):
        save_with_seen(path, model, cells.as_data())
    else:
        model.save(path)


def _progress(options: Namespace, text: str) -> None:
    if not options.quiet:
        note(text)


def _check_writable(path: str, *others: str) -> None:
    target = _resolved(path)
    if target in map(_resolved, others):
        raise UsageError(f"{path} would be overwritten; give each file its own name")
    if not target.parent.is_dir():
        raise ValueError(f"cannot write {path}: its folder does not exist")
    if target.exists() and not target.is_file():
        raise ValueError(f"cannot write {path}: it is not a regular file")
    if not os.access(target.parent, os.W_OK):
        raise ValueError(f"cannot write {path}: its folder is read-only")


def _resolved(path: str) -> Path:
    return Path(os.path.realpath(os.path.expanduser(path)))


def _check_image(path: str) -> None:
    require_matplotlib()
    from matplotlib.backend_bases import FigureCanvasBase

    if Path(path).suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise UsageError(f"--plot needs a name that ends in .png, .svg or .pdf, not {path}")


def _plot(model: Model | TensorModel, path: str) -> None:
    from matplotlib.figure import Figure  # without pyplot, no display is needed

    figure = Figure(layout="constrained")
    model.plot_history(ax=figure.subplots())
    figure.savefig(os.path.expanduser(path))

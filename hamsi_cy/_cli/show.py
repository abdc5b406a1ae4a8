"""The commands that show what is in a saved model: info, components and export."""

import os
import re
import warnings
from argparse import Namespace
from contextlib import ExitStack, suppress

import numpy as np

from .._build_info import build_info
from .._checks import check_integer
from .._history import best_epoch
from .._model import Model, TensorModel, load
from .._model.archive import replacing
from .arguments import UsageError
from .ids import ids_of
from .inputs import name_column
from .output import Table, deliver, print_facts, write_table
from .overwriting import check_output, check_table_output, check_writable, is_our_table, resolved

_EXPORTED = re.compile(r"(rows|cols|index\d+)\.(csv|parquet)")


def info(options: Namespace) -> None:
    print_facts(build_info() if options.model is None else describe(load(options.model)))


def describe(model: Model | TensorModel) -> dict[str, object]:
    factors = list(_factors(model).values())
    facts: dict[str, object] = {"shape": " x ".join(str(len(each)) for each in factors)}
    if isinstance(model, Model) and model._part:
        facts["part"] = f"{model._part.index} of {model._part.size}"
    facts |= {"rank": factors[0].shape[1], "loss": model.loss}
    if isinstance(model, Model):
        facts |= {name.replace("_", " "): value for name, value in model.settings.items()}
    facts |= {"epochs": len(model.history), "stopped by": model.stop_reason}
    if model.history:
        last, best = model.history[-1], best_epoch(model.history)
        facts["seconds"] = round(last.seconds, 3)
        if last.train_score is not None:
            facts[f"training {last.score_name}, last epoch"] = last.train_score
        if best.validation_score is not None:
            facts[f"validation {last.score_name}, best epoch"] = best.validation_score
    return facts


def components(options: Namespace) -> None:
    check_table_output(options)
    if options.rows and options.dimension is not None:
        raise UsageError("--rows is --dimension 0; give one of them")
    n, model = check_integer("n", options.n, 1), load(options.model)
    side = _side(model, 0 if options.rows else options.dimension)
    ids, factors = ids_of(model)[side], _factors(model)[side]
    labels = {side: ids} | name_column(ids, options.names, options.name_column, options.encoding)
    batches = []
    for number, loadings in enumerate(factors.T):
        order = np.argsort(loadings if options.lowest else -loadings, kind="stable")
        top = order[loadings[order] != 0][:n]
        named = {name: each[top] for name, each in labels.items()}
        batches.append({"component": np.full(len(top), number), **named, "loading": loadings[top]})
    deliver(batches, options)
    if n_empty := np.count_nonzero(~factors.any(axis=0)):
        message = f"{n_empty} of the {factors.shape[1]} components are all 0, and have no lines"
        warnings.warn(message, stacklevel=1)


def export(options: Namespace) -> None:
    model, folder = load(options.model), options.output or "factors"
    names, link = _names_by_side(model, options), model._loss.link
    tables: dict[str, Table] = {}
    for side, ids in ids_of(model).items():
        table = {side: ids} | names.get(side, {})
        if isinstance(model, Model) and model._objective.bias:
            table["bias"] = model.row_bias if side == "row" else model.col_bias
        table |= {f"component{at}": each for at, each in enumerate(_factors(model)[side].T)}
        tables[f"{side}s" if isinstance(model, Model) else side] = table
    tables["offset"] = {"offset": np.array([model.offset]), "link": np.array([link])}
    files = {f"{name}.{options.format}": table for name, table in tables.items()}
    paths = {os.path.join(folder, name): table for name, table in files.items()}
    _write_folder(folder, paths, options)
    if others := set(filter(_EXPORTED.fullmatch, os.listdir(resolved(folder)))) - set(files):
        message = f"{folder} also has {', '.join(sorted(others))}, of an earlier export"
        warnings.warn(message, stacklevel=1)
    print_facts({"files": list(paths), "offset": repr(model.offset), "link": link})


def _factors(model: Model | TensorModel) -> dict[str, np.ndarray]:
    factors = (model.row_factors, model.col_factors) if isinstance(model, Model) else model.factors
    return dict(zip(ids_of(model), factors, strict=True))


def _side(model: Model | TensorModel, dimension: int | None) -> str:
    """The name of a dimension. By default it is the last, which for a matrix is the columns."""
    sides = list(ids_of(model))
    if dimension is None:
        return sides[-1]
    return sides[check_integer("dimension", dimension, 0, len(sides) - 1)]


def _names_by_side(model: Model | TensorModel, options: Namespace) -> dict[str, dict]:
    ids, first, side = ids_of(model), _side(model, 0), _side(model, options.dimension)
    if options.dimension is not None and options.names is None:
        raise UsageError("--dimension says whose ids the file of names has; add --names")
    if options.row_names is not None and side == first:
        raise UsageError("--row-names is --names with --dimension 0; give one of them")
    column, encoding = options.name_column, options.encoding
    if options.names is None:  # --name-column is then for the only file that there can be.
        return {first: name_column(ids[first], options.row_names, column, encoding)}
    names = {first: name_column(ids[first], options.row_names, None, encoding)}
    return names | {side: name_column(ids[side], options.names, column, encoding)}


def _write_folder(folder: str, tables: dict[str, Table], options: Namespace) -> None:
    """No file is replaced until all are on the disk, since they mean nothing apart."""
    place = resolved(folder)
    is_new = not place.exists()
    if is_new:
        check_writable(folder)
        place.mkdir()
    elif not place.is_dir():
        raise ValueError(f"cannot write into {folder}: it is not a folder")
    try:
        for path in tables:
            check_output(path, options, is_our_table, named=options.output is not None)
        with ExitStack() as drafts:
            for path, table in tables.items():
                file = drafts.enter_context(replacing(path))
                write_table([table], file, options.format)
                file.flush()
                os.fsync(file.fileno())
    except BaseException:
        if is_new:
            with suppress(OSError):
                place.rmdir()
        raise

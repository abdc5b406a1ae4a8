"""The commands that show a model's factors: export and components."""

import os
import re
import warnings
from argparse import Namespace
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np

from .._checks import check_integer
from .._model import Model, TensorModel, load
from .._model.archive import replacing
from .arguments import UsageError
from .matching import ids_of
from .names import asked_names, find_names
from .output import print_facts
from .tables import Results, check_destination, deliver
from .targets import check_output, check_writable, is_our_table, resolved

_TABLE = re.compile(r"(rows|cols|index\d+)\.(csv|parquet)")


def export(options: Namespace) -> None:
    model, folder = load(options.model), options.output or "factors"
    names, tables = _names_by_side(model, options), dict[str, Results]()
    for side in ids_of(model):
        name = f"{side}s" if isinstance(model, Model) else side
        tables[name] = _table(model, side, names.get(side, []))
    offset, link = model.offset, model._loss.link
    tables["offset"] = Results(["offset", "link"], [([np.array([offset]), np.array([link])], [])])
    tables = {
        os.path.join(folder, f"{name}.{options.format}"): each for name, each in tables.items()
    }
    _write_folder(folder, tables, options)
    _warn_of_leftovers(folder, tables)
    print_facts({"files": list(tables), "offset": repr(offset), "link": link})


def components(options: Namespace) -> None:
    check_destination(options)
    n, model = check_integer("-n", options.n, 1), load(options.model)
    side = _choose_side(model, options)
    ids, factors = ids_of(model)[side], _factors(model)[side]
    labels, batches = [ids, *asked_names(ids, options)], []
    for number, loadings in enumerate(factors.T):
        order = np.argsort(loadings if options.lowest else -loadings, kind="stable")
        top = order[loadings[order] != 0][:n]
        batches.append(
            ([np.full(len(top), number), *(each[top] for each in labels)], [loadings[top]])
        )
    deliver(
        Results(["component", side, *["name"] * (len(labels) - 1), "loading"], batches), options
    )
    if n_empty := np.count_nonzero(~factors.any(axis=0)):
        warnings.warn(
            f"{n_empty} of the {factors.shape[1]} components are all 0, and have no lines",
            stacklevel=1,
        )


def _factors(model: Model | TensorModel) -> dict[str, np.ndarray]:
    factors = (model.row_factors, model.col_factors) if isinstance(model, Model) else model.factors
    return dict(zip(ids_of(model), factors, strict=True))


def _choose_side(model: Model | TensorModel, options: Namespace) -> str:
    """By default the last, which for a matrix is the columns."""
    sides, rows = list(ids_of(model)), getattr(options, "rows", False)
    if options.dimension is None:
        return sides[0 if rows else -1]
    if rows:
        raise UsageError("--rows is --dimension 0; give one of them")
    return sides[check_integer("--dimension", options.dimension, 0, len(sides) - 1)]


def _names_by_side(model: Model | TensorModel, options: Namespace) -> dict[str, list[np.ndarray]]:
    ids, side = ids_of(model), _choose_side(model, options)
    first = next(iter(ids))
    if options.dimension is not None and options.names is None:
        raise UsageError("--dimension says whose ids the file of names has; add --names")
    if options.row_names is not None and side == first:
        raise UsageError("--row-names is --names with --dimension 0; give one of them")
    if options.row_names is None:
        return {side: asked_names(ids[side], options)}
    # --name-column is for the rows' file only if that is the only one.
    column = None if options.names else options.name_column
    names = {first: [find_names(ids[first], options.row_names, options.encoding, column)]}
    return names | ({side: asked_names(ids[side], options)} if options.names else {})


def _table(model: Model | TensorModel, side: str, names: list[np.ndarray]) -> Results:
    numbers = {f"component{at}": each for at, each in enumerate(_factors(model)[side].T)}
    if isinstance(model, Model) and model._objective.bias:
        numbers = {"bias": getattr(model, f"{side}_bias"), **numbers}
    batch = [ids_of(model)[side], *names], list(numbers.values())
    return Results([side, *["name"] * len(names), *numbers], [batch])


def _write_folder(folder: str, tables: dict[str, Results], options: Namespace) -> None:
    place = resolved(folder)
    if place.exists() and not place.is_dir():
        raise ValueError(f"cannot write into {folder}: it is not a folder")
    if is_new := not place.exists():
        check_writable(folder)
        place.mkdir()
    try:
        for path in tables:
            check_output(path, options, is_our_table, named=options.output is not None)
        _write_together(tables, options.format)
    except BaseException:
        if is_new:
            with suppress(OSError):
                place.rmdir()
        raise


def _write_together(tables: dict[str, Results], kind: str) -> None:
    """No file is replaced until all are on the disk, since they mean nothing apart."""
    with ExitStack() as drafts:
        for path, table in tables.items():
            table.write(file := drafts.enter_context(replacing(path)), kind)
            file.flush()
            os.fsync(file.fileno())


def _warn_of_leftovers(folder: str, written: Iterable[str]) -> None:
    found = set(filter(_TABLE.fullmatch, os.listdir(resolved(folder))))
    if others := sorted(found - {Path(path).name for path in written}):
        warnings.warn(f"{folder} also has {', '.join(others)}, of an earlier export", stacklevel=1)

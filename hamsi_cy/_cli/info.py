"""The info command."""

from argparse import Namespace

from .._build_info import build_info
from .._history import leading_score
from .._model import Model, TensorModel, load
from .matching import ids_of
from .output import print_facts


def info(options: Namespace) -> None:
    print_facts(build_info() if options.model is None else describe(load(options.model)))


def describe(model: Model | TensorModel) -> dict[str, object]:
    factors = model.row_factors if isinstance(model, Model) else model.factors[0]
    facts: dict[str, object] = {
        "shape": " x ".join(str(len(ids)) for ids in ids_of(model).values()),
        "rank": factors.shape[1],
        "epochs": len(model.history),
        "stopped by": model.stop_reason,
    }
    if model.history:
        facts["seconds"] = round(model.history[-1].seconds, 3)
        names, trains, helds = zip(*map(leading_score, model.history), strict=True)
        facts[f"training {names[0]}, last epoch"] = trains[-1]
        if errors := [error for error in helds if error is not None]:
            facts[f"validation {names[0]}, best epoch"] = min(errors)
    return facts

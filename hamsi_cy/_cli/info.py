"""The info command."""

from argparse import Namespace

from .._build_info import build_info
from .._history import best_epoch
from .._model import Model, TensorModel, load
from .matching import ids_of
from .output import print_facts


def info(options: Namespace) -> None:
    print_facts(build_info() if options.model is None else describe(load(options.model)))


def describe(model: Model | TensorModel) -> dict[str, object]:
    factors = model.row_factors if isinstance(model, Model) else model.factors[0]
    settings = model.settings if isinstance(model, Model) else {}
    part = model._part if isinstance(model, Model) else None
    facts: dict[str, object] = {
        "shape": " x ".join(str(len(ids)) for ids in ids_of(model).values()),
        **({"part": f"{part.index} of {part.size}"} if part else {}),
        "rank": factors.shape[1],
        "loss": model.loss,
        **{name.replace("_", " "): value for name, value in settings.items()},
        "epochs": len(model.history),
        "stopped by": model.stop_reason,
    }
    if model.history:
        last = model.history[-1]
        facts["seconds"] = round(last.seconds, 3)
        if last.train_score is not None:
            facts[f"training {last.score_name}, last epoch"] = last.train_score
        if (best := best_epoch(model.history).validation_score) is not None:
            facts[f"validation {last.score_name}, best epoch"] = best
    return facts

"""The image of ``fit --plot``."""

from pathlib import Path
from typing import Any

from .._history import RANKING_SCORE, best_epoch
from .._model import Model, TensorModel
from .._model.archive import replacing
from .._model.fitted import draw_history, require_matplotlib
from .arguments import UsageError
from .overwriting import SIGNATURE

_MAKER_KEYS = {"png": "Software", "svg": "Creator", "pdf": "Creator"}  # in each format's metadata


def check_image(path: str) -> None:
    require_matplotlib()
    from matplotlib.backend_bases import FigureCanvasBase

    if Path(path).suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise UsageError(f"--plot needs a name that ends in .png, .svg or .pdf, not {path}")


def save_plot(
    path: str, model: Model | TensorModel, held_out: list[Any], baseline: float | None
) -> None:
    """``held_out`` has each epoch's test score or None, and is empty if there is no test set."""
    from matplotlib.figure import Figure  # Without pyplot, no display is needed.

    figure = Figure(layout="constrained")
    ax = figure.subplots()
    draw_history(ax, model.history, model._loss.score_name, held_out=held_out)
    if held_out:
        kept = best_epoch(model.history).epoch
        score = held_out[kept - 1]
        ax.plot(kept, score, "ko", fillstyle="none", ms=10, label=f"saved model: {score:.5g}")
    if baseline is not None:
        rival = "popularity" if model.history[-1].score_name == RANKING_SCORE else "the mean"
        label = f"{rival}, on {'held-out' if held_out else 'training'} entries"
        ax.axhline(baseline, color="grey", linestyle="--", label=label)
        if not held_out:  # Otherwise a rise of a hundredth would fill the picture.
            ax.set_ylim(0, 1.05 * ax.get_ylim()[1])
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.14), ncol=2, frameon=False)
    kind = Path(path).suffix[1:].lower()
    settings: dict[str, Any] = {"format": kind}
    if kind in _MAKER_KEYS:
        settings["metadata"] = {_MAKER_KEYS[kind]: SIGNATURE}
    with replacing(path) as file:
        figure.savefig(file, **settings)

"""The image of ``fit --plot``."""

from pathlib import Path
from typing import Any

from .._fit.spectator import Spectator
from .._history import RANKING_SCORE, best_epoch
from .._model import Model, TensorModel
from .._model.archive import replacing
from .._model.fitted import draw_history, require_matplotlib
from .arguments import UsageError
from .scoring import baseline_score, own_score
from .targets import SIGNATURE


class Plot:
    """Scores the held-out entries, if there are any, after each epoch of the fit."""

    def __init__(self, train: Any, held: Any, n_threads: int) -> None:
        self.train, self.held, self.n_threads = train, held, n_threads
        self.scores: list[float] = []

    def spectator(self) -> Spectator:
        return Spectator(lambda model: self.scores.append(self._score(model)))

    def save(self, model: Model | TensorModel, path: str) -> None:
        from matplotlib.figure import Figure  # without pyplot, no display is needed

        figure = Figure(layout="constrained")
        self._draw(model, figure.subplots())
        with replacing(path) as file:
            key = {"png": "Software", "svg": "Creator", "pdf": "Creator"}.get(_kind(path))
            signed: dict[str, Any] = {"metadata": {key: SIGNATURE}} if key else {}
            figure.savefig(file, format=_kind(path), **signed)

    def _score(self, model: Model | TensorModel) -> float:
        return own_score(model, self.train, self.held, self.n_threads)

    def _draw(self, model: Model | TensorModel, ax: Any) -> None:
        kept = best_epoch(model.history).epoch
        if self.held is not None:
            # What an unknown id gets is settled only when the fit ends.
            self.scores[kept - 1] = score = self._score(model)
        draw_history(ax, model.history, model._loss.score_name, held_out=self.scores)
        if self.held is not None:
            ax.plot(kept, score, "ko", fillstyle="none", ms=10, label=f"saved model: {score:.5g}")
        if (baseline := baseline_score(model, self.train, self.held, self.n_threads)) is not None:
            rival = "popularity" if model.history[-1].score_name == RANKING_SCORE else "the mean"
            part = "training" if self.held is None else "held-out"
            ax.axhline(baseline, color="grey", linestyle="--", label=f"{rival}, on {part} entries")
            if self.held is None:  # or a rise of a hundredth would fill the picture
                ax.set_ylim(0, 1.05 * ax.get_ylim()[1])
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.14), ncol=2, frameon=False)


def check_image(path: str) -> None:
    require_matplotlib()
    from matplotlib.backend_bases import FigureCanvasBase

    if _kind(path) not in FigureCanvasBase.get_supported_filetypes():
        raise UsageError(f"--plot needs a name that ends in .png, .svg or .pdf, not {path}")


def _kind(path: str) -> str:
    return Path(path).suffix[1:].lower()

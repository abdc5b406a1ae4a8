"""What every model knows about the fit that made it."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from .._checks import check_choice, check_flag
from .._history import RANKING_SCORE, Epoch
from .._objective import Loss, Squared
from .lookup import products_at
from .sides import Side, take
from .spread import predict_spread, require_spread

RISING = "The training error may rise as the penalty curbs overfitting.\n"


class Fitted:
    def __init__(
        self, history: Sequence[Epoch], stop_reason: str, loss: Loss | None, sides: Sequence[Side]
    ) -> None:
        self.history = tuple(history)
        self.stop_reason = stop_reason
        self._loss = loss or Squared()
        self._sides = tuple(sides)

    @property
    def loss(self) -> str:
        """The loss of the fit: ``"squared"``, ``"poisson"``, ``"logistic"`` or ``"huber"``."""
        return self._loss.name

    def plot_history(self, *, x: str = "epoch", ax: Any = None) -> Any:
        """Plot the training score, and any validation score, of each epoch. Needs Matplotlib.

        The score is the metric that ``Epoch.score_name`` names, such as RMSE. The training score
        can rise while ``penalty="auto"`` strengthens the penalty, and the plot's title then says
        so. A fit to clicks has no training score, so without validation its objective is plotted.

        Args:
            x: The horizontal axis: ``"epoch"`` or ``"seconds"``.
            ax: The Matplotlib axes to draw on. None makes a new figure.

        Returns:
            The axes.

        Raises:
            ImportError: If Matplotlib is not installed.
        """
        check_choice("x", x, ("epoch", "seconds"))
        ax = make_axes(ax)
        draw_history(ax, self.history, self._loss.score_name, x=x)
        return ax

    def _spread(self, return_std: Any, of_clicks: bool = False) -> Callable[..., Any] | None:
        if not check_flag("return_std", return_std):
            return None
        require_spread(self._sides, of_clicks)
        return partial(predict_spread, self._loss, self._sides)

    def _mend_unknown(
        self,
        products: np.ndarray,
        factors: Sequence[np.ndarray],
        cells: Sequence[np.ndarray],
        threads: int,
    ) -> None:
        """Where the factors carry the mean, an id that the model lacks has the usual ones."""
        if self._sides[0].usual is None or not len(at := np.flatnonzero(np.min(cells, axis=0) < 0)):
            return
        sides = zip(factors, cells, self._sides, strict=True)
        lines = [take(rows, index[at], side.usual) for rows, index, side in sides]
        products[at] = products_at(
            lines, [np.arange(len(at), dtype=np.int64)] * len(lines), threads
        )

    def _summary(self, shape: Sequence[int], rank: int) -> str:
        sizes = " x ".join(f"{size:,}" for size in shape)
        epochs = f"{len(self.history)} epoch{'' if len(self.history) == 1 else 's'}"
        return (
            f"<{type(self).__name__}: {sizes}, rank {rank}, {epochs}, "
            f"stop_reason={self.stop_reason!r}>"
        )


def draw_history(
    ax: Any,
    history: Sequence[Epoch],
    name: str,
    *,
    x: str = "epoch",
    held_out: Sequence[float] = (),
) -> None:
    """``name`` is that of the loss's score, and ``held_out`` has a score for each epoch."""
    name = (history and history[-1].score_name) or name
    curves: dict[str, Sequence[float | None]] = {
        "training": [record.train_score for record in history],
        "validation": [record.validation_score for record in history],
        "held-out": held_out,
    }
    judged = bool(held_out) or any(score is not None for score in curves["validation"])
    if name == RANKING_SCORE and not judged:
        name, curves = "objective", {"training": [record.objective for record in history]}
    elif _rises(history):
        advice = (
            "Go by the other entries." if judged else "Only held-out entries can judge the fit."
        )
        ax.set_title(RISING + advice, fontsize="medium")
    for label, scores in curves.items():
        points = zip((getattr(record, x) for record in history), scores, strict=False)
        if known := [point for point in points if point[1] is not None]:
            ax.plot(*zip(*known, strict=True), marker=".", label=label)
            ax.legend()
    ax.set(xlabel=x, ylabel=name)
    if x == "epoch":
        ax.locator_params(axis="x", integer=True)


def _rises(history: Sequence[Epoch]) -> bool:
    """Whether the training score ends above its lowest by enough to be seen."""
    scores = [record.train_score for record in history if record.train_score is not None]
    return bool(scores) and scores[-1] - min(scores) > 0.05 * (max(scores) - min(scores))


def make_axes(ax: Any) -> Any:
    """Those given, or else those of a new figure."""
    if ax is not None:
        return ax
    require_matplotlib()
    from matplotlib import pyplot

    return pyplot.subplots()[1]


def require_matplotlib() -> None:
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise ImportError("plots need Matplotlib; run: pip install matplotlib") from None

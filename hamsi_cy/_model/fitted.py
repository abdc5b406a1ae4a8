"""What every model knows about the fit that made it."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from .._checks import check_choice, check_flag
from .._history import RANKING_SCORE, Epoch
from .._losses import Loss, Squared
from .lookup import products_at
from .sides import Side, take
from .spread import predict_spread, require_spread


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
        """The name of the loss that the model was fitted with."""
        return self._loss.name

    def plot_history(self, *, x: str = "epoch", ax: Any = None) -> Any:
        """Draw the loss's score on the training and any validation entries. Needs Matplotlib.

        A fit to clicks has no training score, and without validation its objective is drawn.

        Args:
            x: "epoch" or "seconds".
            ax: The Matplotlib axes to draw on. By default those of a new figure.

        Returns:
            The axes.
        """
        check_choice("x", x, ("epoch", "seconds"))
        ax = make_axes(ax)
        name = self.history[-1].score_name if self.history else self._loss.score_name
        curves = {"training": "train_score", "validation": "validation_score"}
        if name == RANKING_SCORE and self.history[-1].validation_score is None:
            name, curves = "objective", {"training": "objective"}
        for label, field in curves.items():
            points = [(getattr(record, x), getattr(record, field)) for record in self.history]
            if points := [point for point in points if point[1] is not None]:
                ax.plot(*zip(*points, strict=True), marker=".", label=label)
                ax.legend()
        ax.set(xlabel=x, ylabel=name)
        if x == "epoch":
            ax.locator_params(axis="x", integer=True)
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

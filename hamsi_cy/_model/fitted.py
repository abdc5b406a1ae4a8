"""What every model knows about the fit that made it."""

from collections.abc import Sequence
from typing import Any

from .._checks import check_choice
from .._history import Epoch
from .._losses import Loss, Squared


class Fitted:
    def __init__(self, history: Sequence[Epoch], stop_reason: str, loss: Loss | None) -> None:
        self.history = tuple(history)
        self.stop_reason = stop_reason
        self._loss = loss or Squared()

    @property
    def loss(self) -> str:
        """The name of the loss that the model was fitted with."""
        return self._loss.name

    def plot_history(self, *, x: str = "epoch", ax: Any = None) -> Any:
        """Draw the loss's score on the training and any validation entries. Needs Matplotlib.

        Args:
            x: "epoch" or "seconds".
            ax: The Matplotlib axes to draw on. By default those of a new figure.

        Returns:
            The axes.
        """
        check_choice("x", x, ("epoch", "seconds"))
        if ax is None:
            require_matplotlib()
            from matplotlib import pyplot

            ax = pyplot.subplots()[1]
        for field, label in (("train_score", "training"), ("validation_score", "validation")):
            points = [(getattr(record, x), getattr(record, field)) for record in self.history]
            if points := [point for point in points if point[1] is not None]:
                ax.plot(*zip(*points, strict=True), marker=".", label=label)
                ax.legend()
        ax.set(xlabel=x, ylabel=self._loss.score_name)
        if x == "epoch":
            ax.locator_params(axis="x", integer=True)
        return ax

    def _summary(self, shape: Sequence[int], rank: int) -> str:
        sizes = " x ".join(f"{size:,}" for size in shape)
        epochs = f"{len(self.history)} epoch{'' if len(self.history) == 1 else 's'}"
        return (
            f"<{type(self).__name__}: {sizes}, rank {rank}, {epochs}, "
            f"stop_reason={self.stop_reason!r}>"
        )


def require_matplotlib() -> None:
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise ImportError("plots need Matplotlib; run: pip install matplotlib") from None

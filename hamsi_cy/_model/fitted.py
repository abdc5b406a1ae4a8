"""What the models of matrices and of tensors share, and the plot of a fit's history."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._checks import check_choice, check_flag
from .._history import RANKING_SCORE, Epoch
from .._objective import Loss, Squared
from .._runtime import resolve_threads
from .._spelling import Option
from .archive import FilePath, write_archive
from .predict import predict_cells
from .sides import Side

RISING = "The training error may rise as the penalty curbs overfitting.\n"


class Fitted(ABC):
    def __init__(
        self, history: Sequence[Epoch], stop_reason: str, loss: Loss | None, sides: Sequence[Side]
    ) -> None:
        self.history = tuple(history)
        self.stop_reason = stop_reason
        self._loss = loss or Squared()
        self._sides = tuple(sides)

    @property
    def loss(self) -> str | float:
        """The loss of the fit: ``"squared"``, ``"poisson"``, ``"logistic"`` or ``"huber"``.

        For another beta divergence it is ``"itakura-saito"`` if beta is 0, and otherwise beta.
        """
        if self._loss.name != "beta":
            return self._loss.name
        return "itakura-saito" if self._loss.parameter == 0 else float(self._loss.parameter)

    def save(self, path: FilePath) -> None:
        """Write the model to one file in NumPy's ``.npz`` format, which ``load`` reads.

        Args:
            path: The file's exact name: no extension is added. An existing file is replaced, but
                only once the new one is complete.

        Raises:
            OSError: If the file cannot be written.
        """
        write_archive(path, self._arrays())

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

    @abstractmethod
    def _named_ids(self) -> dict[str, np.ndarray]:
        """Each dimension's ids, under the name that errors give it."""

    @abstractmethod
    def _scores(self, cells: Sequence[np.ndarray], n_threads: int) -> np.ndarray:
        """The scores at a vector of int64 positions for each dimension. -1 is an unknown id."""

    @abstractmethod
    def _arrays(self) -> dict[str, Any]:
        """The arrays of the model's file."""

    def _predict(
        self, wanted: Sequence[Any], unknown: str, return_std: bool, n_threads: int | None
    ) -> Any:
        if check_flag("return_std", return_std):
            self._require_deviations()
        threads = resolve_threads(n_threads)
        return predict_cells(self, wanted, unknown, threads, self._loss.mean, return_std=return_std)

    def _require_deviations(self) -> None:
        if self._loss.name == "beta":
            raise ValueError(
                f"a model with loss={self.loss!r} has no standard deviation, as its fit does not "
                'estimate the noise; return_std needs another loss, such as "squared" or "poisson"'
            )
        if any(side.leverages is None for side in self._sides):
            raise ValueError(
                "this model has no standard deviations: it follows its entries too closely to tell "
                "their noise, as under a weak fixed penalty, or else it is from an earlier version "
                f"or a fit with no epoch; try a lower rank, or {Option('penalty', 'auto')}"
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
    held_out: Sequence[float | None] = (),
) -> None:
    """``name`` labels the scores if the history does not. ``held_out`` has one for each epoch."""
    if history and history[-1].score_name:
        name = history[-1].score_name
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
    """Whether the training score ends above its lowest by 5% of its range, which a plot shows."""
    scores = [record.train_score for record in history if record.train_score is not None]
    return bool(scores) and scores[-1] - min(scores) > 0.05 * (max(scores) - min(scores))


def make_axes(ax: Any) -> Any:
    """The given axes, or else those of a new figure."""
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

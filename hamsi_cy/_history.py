"""What a fit records about each epoch."""

from collections.abc import Sequence
from dataclasses import dataclass

STOP_REASONS = ("tol", "max_epochs", "max_time", "callback", "validation", "interrupted")
# A fit to clicks judges itself by lists of this length. Of all the scores, only this one rises.
RANKING_CUT = 20
RANKING_SCORE = f"NDCG@{RANKING_CUT}"


@dataclass(frozen=True, kw_only=True)
class Epoch:
    """The record of one epoch, as found in a model's ``history`` and passed to ``callback``.

    Attributes:
        epoch: The epoch's number, from 1.
        seconds: The time since the call began, including the set-up.
        objective: The value of the objective, including the penalty.
        train_rmse: The root mean squared error on the training entries. None for ``minimize`` and
            ``factorize_implicit``.
        validation_rmse: The root mean squared error on the validation entries. None without
            ``validation``, and for ``factorize_implicit``.
        score_name: The name of the metric in the next two attributes. It follows the loss:
            ``"RMSE"``, ``"Poisson deviance"``, ``"log loss"`` or ``"Huber loss"``, where lower is
            better. For ``factorize_implicit`` it is ``"NDCG@20"``, where higher is better. None for
            ``minimize``.
        train_score: That metric on the training entries, using their weights. None for
            ``minimize`` and ``factorize_implicit``.
        validation_score: That metric on the validation entries. None without ``validation``.
        n_subsets: The number of subsets in this epoch. It drops to 1 when ``Hamsi`` merges them.
        passes: The gradient evaluations so far, counted in full passes over the entries or terms.
        gradient_seconds: The time that this epoch spent computing gradients.
        update_seconds: The time that it spent updating the variables.
        curvature_seconds: The time that it spent on L-BFGS correction pairs, the preconditioner
            and the estimate of the penalty.
    """

    epoch: int
    seconds: float
    objective: float
    train_rmse: float | None = None
    validation_rmse: float | None = None
    score_name: str | None = None
    train_score: float | None = None
    validation_score: float | None = None
    n_subsets: int = 1
    passes: float = 0.0
    gradient_seconds: float = 0.0
    update_seconds: float = 0.0
    curvature_seconds: float = 0.0


def best_epoch(history: Sequence[Epoch]) -> Epoch:
    """The one that a fit returns: the first with the best validation score, or else the last."""
    judged = [record for record in history if record.validation_score is not None]
    sign = -1 if history[-1].score_name == RANKING_SCORE else 1
    return min(
        judged, key=lambda record: sign * (record.validation_score or 0), default=history[-1]
    )

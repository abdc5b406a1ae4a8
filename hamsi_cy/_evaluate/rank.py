"""``choose_rank``, which compares ranks by cross-validation."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import check_choice, check_integer
from .._data import Observed, admit, observe
from .._data.clicks import as_entries
from .._errors import warn
from .._fit import factorize
from .._fit.cold import NAMES, read_side_features
from .._fit.inputs import settle_missing
from .._fit.options import check_loss, make_rng
from .._fit.support import WEIGHTS, ZERO, refuse_unsupported
from .._fit.validation import is_fraction
from .._model import Model
from .._model.fitted import make_axes
from .._objective import Loss
from .._runtime import resolve_threads
from .folds import FOLDS, HeldCounts, HeldEntries, HeldRows
from .splits import is_tensor

# A higher rank must win by more than chance would give, and by enough to matter.
STANDARD_ERRORS, LEAST_GAIN = 2.0, 0.002
# Exact fits differ in squared error by rounding alone, up to this share of the values' variance.
ROUNDING = 1e-9
# So many held-out entries give small standard errors, so no further fold is worth its time.
ENOUGH_ENTRIES = 100_000
# Counts that vary more than this times Poisson's variance make thinning choose too high a rank.
MAX_DISPERSION = 1.1


@dataclass(frozen=True, eq=False)
class RankChoice:
    """The result of ``choose_rank``.

    Attributes:
        rank: The chosen rank: the lowest whose score is within two ``errors`` of the best.
        ranks: An array of the ranks that were tried, in increasing order.
        scores: An array with the held-out score of each rank. Lower is better.
        errors: An array with the standard error of each score's difference from the best score. It
            is raised where needed, so that two of them span at least 0.2% of the deviance.
        score_name: The name of the metric in ``scores``, such as ``"RMSE"``. It follows the loss.
    """

    rank: int
    ranks: np.ndarray
    scores: np.ndarray
    errors: np.ndarray
    score_name: str

    def plot(self, *, ax: Any = None) -> Any:
        """Plot the scores against the ranks, with bars of two standard errors. Needs Matplotlib.

        Args:
            ax: The Matplotlib axes to draw on. None makes a new figure.

        Returns:
            The axes.
        """
        ax = make_axes(ax)
        ax.errorbar(self.ranks, self.scores, STANDARD_ERRORS * self.errors, marker=".", capsize=2)
        ax.axvline(self.rank, color="gray", linestyle=":", label=f"chosen: {self.rank}")
        ax.set(xlabel="rank", ylabel=f"held-out {self.score_name}")
        ax.locator_params(axis="x", integer=True)
        ax.legend()
        return ax


def choose_rank(
    data: Any, ranks: Iterable[int], *, holdout: str = "cells", **options: Any
) -> RankChoice:
    """Compare ranks by cross-validation, and find the lowest that predicts as well as the best.

    The data is divided into five folds, and each rank is fitted once without each fold. From
    125,000 entries on, fewer folds are used. No model is returned, so fit the chosen rank to all
    the data afterwards.

    Args:
        data: A matrix, in any form that ``factorize`` takes.
        ranks: The ranks to try, such as ``range(1, 21)``.
        holdout: What a fold holds out. ``"cells"`` holds out whole cells. ``"thinning"`` holds out
            a random share of every count. Thinning needs ``missing="zero"``, and is refused if the
            counts vary more than Poisson counts do, since it would choose too high a rank. So its
            choice is checked on whole cells, which takes up to as long again.
        **options: Options for ``factorize``. ``init`` is refused, and ``validation`` can only be a
            fraction.

    Returns:
        A ``RankChoice``, with the chosen ``rank`` and the score of every rank.

    Raises:
        ValueError: If the data or an option is invalid, or the data is a tensor.

    Warns:
        UserWarning: If the highest rank is chosen, since a higher one may be better still.

    Example:
        >>> import numpy as np
        >>> import hamsi_cy as hamsi
        >>> rng = np.random.default_rng(0)
        >>> full = rng.normal(size=(60, 2)) @ rng.normal(size=(2, 40))
        >>> hamsi.choose_rank(rng.normal(full, 0.3), ranks=[1, 2, 3]).rank
        2
    """
    listed = list(ranks) if np.iterable(ranks) else []
    if not listed:
        raise ValueError(f"ranks must be some integers, such as range(1, 21), not {ranks!r}")
    tried = sorted({check_integer("each of ranks", rank, 1) for rank in listed})
    if options.get("init") is not None:
        raise ValueError("init has one rank, so choose_rank cannot take it")
    if options.get("validation") is not None and not is_fraction(options["validation"]):
        raise ValueError("choose_rank holds out its own cells, so validation cannot be entries")
    if is_tensor(data):
        raise ValueError("choose_rank is for a matrix; compare a tensor's ranks with evaluate")
    threads = resolve_threads(options.get("n_threads"))
    data = admit(as_entries(data))
    loss = check_loss(options.get("loss", "squared"), options.get("nonnegative", False))
    missing = options["missing"] = settle_missing(data, options.get("missing"), loss)
    observed = observe(data, missing=missing, n_threads=threads)
    loss.check(observed)
    options |= _features_with_ids(options, observed)
    kind = _kind_of_folds(holdout, missing, observed)
    rng = make_rng(options.get("random_state", 0))
    folds = kind(observed, rng, threads)
    whole_cells = HeldRows(observed, rng, threads) if holdout == "thinning" else None
    n_folds = min(math.ceil(FOLDS * ENOUGH_ENTRIES / len(observed.values)), FOLDS)
    variance = float(observed.values.var(dtype=np.float64))
    del observed  # The folds have what they need, and the fits can use the memory.

    def cross_validate(folds: Any, ranks: list[int]) -> tuple[RankChoice, Model]:
        """The choice, and the last model that was fitted."""
        deviances = []
        for rank in ranks:
            judged = []
            for fold in range(n_folds):
                model = factorize(folds.train(fold), rank, **options)
                judged.append(folds.judge(model, fold))
            # The entries of one cell or row are not independent, so each such unit is one sample.
            units, each = map(np.concatenate, zip(*judged, strict=True))
            sums = np.bincount(units, each)[np.bincount(units) > 0]
            deviances.append(sums * (len(sums) / len(each)))
        return _compare(ranks, deviances, model._loss, variance), model

    choice, model = cross_validate(folds, tried)
    if whole_cells is not None:
        if (ratio := folds.dispersion(model, n_folds - 1)) > MAX_DISPERSION:
            raise ValueError(
                f"even at rank {tried[-1]} the counts vary {ratio:.1f} times as much as Poisson's "
                "law says. If that is noise, thinning chooses too high a rank; use "
                'holdout="cells", or try higher ranks'
            )
        # Spare components can absorb the extra noise and so hide it, but they predict no new cell.
        lower = tried[: tried.index(choice.rank) + 1]
        if lower[1:] and (check := cross_validate(whole_cells, lower)[0]).rank < choice.rank:
            raise ValueError(
                f"thinning finds rank {choice.rank}, but rank {check.rank} predicts whole cells as "
                'well, as happens if counts vary more than Poisson\'s law says; use holdout="cells"'
            )
    if choice.rank == tried[-1] > tried[0]:
        warn(f"the highest rank tried, {choice.rank}, did best; a higher one may do better")
    return choice


def _features_with_ids(options: dict[str, Any], observed: Observed) -> dict[str, Any]:
    """A fold may lack some ids, so a table of features that goes by position is given its ids."""
    tables = {name: options.get(name) for name in NAMES}
    read_side_features(list(tables.values()), observed)  # which refuses a table that does not fit
    if options["missing"] == "zero":  # Those folds judge the factors before any features.
        return dict.fromkeys(NAMES)
    for axis, (name, table) in enumerate(tables.items()):
        if table is not None and not isinstance(table, tuple) and not hasattr(table, "iloc"):
            tables[name] = observed.ids_as_given(axis), table
    return tables


def _kind_of_folds(holdout: str, missing: str, observed: Observed) -> Any:
    thinning = check_choice("holdout", holdout, ("cells", "thinning")) == "thinning"
    if missing == "ignore":
        if thinning:
            raise ValueError('holdout="thinning" is for counts under missing="zero"')
        return HeldEntries
    if observed.weighted:
        refuse_unsupported(ZERO, WEIGHTS)
    return HeldCounts if thinning else HeldRows


def _compare(
    ranks: list[int], deviances: list[np.ndarray], loss: Loss, variance: float
) -> RankChoice:
    """Choose the lowest rank whose paired difference from the best is small or uncertain."""
    means = np.array([parts.mean() for parts in deviances])
    if not np.isfinite(means).all():
        raise ValueError(f"rank {ranks[np.isfinite(means).argmin()]} has no finite held-out score")
    best = int(means.argmin())
    # The uncertainty is that of the ratio to the best, on the log scale by the delta method. That
    # of the difference would let a few huge rows hide even a large gain that all the rows share.
    relative = [parts / (mean or 1) for parts, mean in zip(deviances, means, strict=True)]
    spreads = np.array([(parts - relative[best]).std() / len(parts) ** 0.5 for parts in relative])
    least = max(LEAST_GAIN * means[best], ROUNDING * variance if loss.quadratic else 0)
    lowest = np.minimum(means * np.exp(-STANDARD_ERRORS * spreads), means - least).clip(min=0)
    lowest[best] = means[best]
    scores, ends = (np.array(list(map(loss.score, each))) for each in (means, lowest))
    chosen, errors = ranks[np.argmax(ends <= scores[best])], (scores - ends) / STANDARD_ERRORS
    return RankChoice(chosen, np.array(ranks), scores, errors, loss.score_name)

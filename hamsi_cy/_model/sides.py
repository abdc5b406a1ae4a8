"""What a model knows of one dimension, beside its factors."""

from dataclasses import dataclass, replace

import numpy as np

from .._data.feature_encoding import Encoder

PER_ID = ("counts", "noises", "places", "feature_means", "cold")


@dataclass(frozen=True, eq=False, kw_only=True)
class Side:
    """All is in the user's units, and any of it may be None. "Lanes" are the factors and the bias.

    Attributes:
        counts: Each id's entries, counted as ``RowObjective`` does.
        noises: Each id's noise, over the usual.
        places: A line for each id, whose sums describe the pattern of the other side's ids.
        feature_means: What its features added to the prior mean of each id's lanes.
        cold: For an id that has only features, ``cold_doubt``. For any other, 0.
        usual: The factors of an id without entries or features, if they are not zeros.
        noise: The usual entry's variance, over the loss's ``variance``. It is that of the model.
        leverages: The doubt about an id's scores over that, for each count in ``spread.GRID``.
        mean_centre: The usual log(1 + count) and pattern of an id.
        mean_terms: From an id's difference from that, and a 1, to the prior mean of its lanes.
        mean_gauge: Takes that difference to a length of up to 1, if the fit had such an id.
        usual_doubt: That of the usual entry's id, if the other side's cost per entry follows it.
        encoder: From given features to numbers.
        feature_terms: From those numbers and a 1 to ``feature_means``.
        feature_gains: For each lane, how many times smaller they make the prior's variance.
        cold_terms: From those numbers and a 1 to the lanes of an id without entries.
        cold_doubt: The share of the doubt about such an id that its features leave.
    """

    counts: np.ndarray | None = None
    noises: np.ndarray | None = None
    places: np.ndarray | None = None
    feature_means: np.ndarray | None = None
    cold: np.ndarray | None = None
    usual: np.ndarray | None = None
    noise: np.ndarray | None = None
    leverages: np.ndarray | None = None
    mean_centre: np.ndarray | None = None
    mean_terms: np.ndarray | None = None
    mean_gauge: np.ndarray | None = None
    usual_doubt: np.ndarray | None = None
    encoder: Encoder | None = None
    feature_terms: np.ndarray | None = None
    feature_gains: np.ndarray | None = None
    cold_terms: np.ndarray | None = None
    cold_doubt: np.ndarray | None = None

    def take(self, positions: np.ndarray) -> "Side":
        """For other ids, each of them one of these or -1."""
        blanks = {"noises": 1, "places": 0 if self.places is None else self.places.mean(axis=0)}
        arrays = {name: getattr(self, name) for name in PER_ID if getattr(self, name) is not None}
        taken = {name: take(old, positions, blanks.get(name, 0)) for name, old in arrays.items()}
        return replace(self, **taken)  # type: ignore[arg-type]


def take(lines: np.ndarray, positions: np.ndarray, blank: np.ndarray | float | None) -> np.ndarray:
    """A copy of some lines. Position -1 gets ``blank``, where None stands for zeros."""
    taken = lines[positions]
    taken[positions < 0] = 0 if blank is None else blank
    return taken

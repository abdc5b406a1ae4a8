"""The model of a matrix."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._checks import check_choice, check_flag, check_integer
from .._data.doubts import warn_of
from .._data.matching import Target
from .._history import Epoch
from .._losses import Absence, Loss
from .._runtime import resolve_threads
from .archive import FilePath, write_archive
from .fitted import Fitted
from .lookup import find, find_candidates, label_lists, predict_cells, products_at, refuse_unknown
from .newcomers import fold_rows, read_newcomers
from .objective import RowObjective
from .parts import Part, gather, require_whole, warn_of_other_rows, warn_of_partial
from .rows import transposed
from .seen import find_seen, match_seen
from .sides import Side
from .storage import pack_matrix
from .top import Scorer, Seen, top_columns, top_popular, top_similar


class Model(Fitted):
    """A factorized matrix, as ``factorize``, ``factorize_implicit`` and ``load`` return it.

    The cell in row i and column j has the score
    ``offset + row_bias[i] + col_bias[j] + row_factors[i] @ col_factors[j]``. That is also its
    prediction, unless the loss has a link: then it is a rate's logarithm, or log-odds.

    Attributes:
        row_factors: Shape (m, rank), in the order of ``row_ids``.
        col_factors: Shape (n, rank), in the order of ``col_ids``.
        offset: A float, which is 0 in a model without biases.
        row_bias: Shape (m,), all 0 in a model without biases.
        col_bias: Shape (n,), likewise.
        row_ids: The sorted ids of the rows. A matrix's ids are its positions.
        col_ids: The same for the columns.
        history: One record for each epoch of the fit.
        stop_reason: What ended the fit.

    A fit with ``comm`` gives each process a part: a model of its own rows and all the columns.
    """

    _part: Part | None = None  # also for models that were pickled without it

    def __init__(
        self,
        *,
        row_factors: np.ndarray,
        col_factors: np.ndarray,
        offset: float,
        row_bias: np.ndarray,
        col_bias: np.ndarray,
        row_ids: np.ndarray,
        col_ids: np.ndarray,
        history: Sequence[Epoch],
        stop_reason: str,
        objective: RowObjective,
        loss: Loss | None = None,
        col_objective: RowObjective | None = None,
        absence: Absence | None = None,
        sides: Sequence[Side] = (Side(), Side()),
        part: Part | None = None,
    ) -> None:
        super().__init__(history, stop_reason, loss, sides)
        self.row_factors = row_factors
        self.col_factors = col_factors
        self.offset = float(offset)
        self.row_bias = row_bias
        self.col_bias = col_bias
        self.row_ids = row_ids
        self.col_ids = col_ids
        self._objective = objective
        self._col_objective = col_objective
        self._absence = absence
        self._part = part

    @property
    def settings(self) -> dict[str, Any]:
        """The options of ``factorize_implicit`` that give its loss. Empty for any other fit."""
        if self._absence is None:
            return {}
        return {
            "missing_weight": self._absence.missing_weight,
            "penalty": float(self._objective.per_entry[0]),
            "popularity": self._absence.popularity,
        }

    def __repr__(self) -> str:
        text = self._summary((len(self.row_ids), len(self.col_ids)), self.row_factors.shape[1])
        return text if self._part is None else f"{text[:-1]}, {self._part}>"

    def gather(self, comm: Any = None) -> "Model | None":
        """Join the parts of a fit with ``comm``. All its processes must call this together.

        Args:
            comm: Only for parts that were saved, and loaded each by the process of its number.

        Returns:
            The whole model in process 0, and None in the others. A whole model returns itself.
        """
        return gather(self, comm)

    def predict(
        self,
        rows: Any,
        cols: Any,
        *,
        unknown: str = "baseline",
        return_std: bool = False,
        n_threads: int | None = None,
    ) -> Any:
        """Predict the mean for each pair of ids. Values are not clipped to any range.

        Args:
            rows: A row id, or an array of them.
            cols: A column id, or an array of them. It is broadcast against ``rows``.
            unknown: What a pair gets if the model lacks one of its ids: "baseline" for the
                offset plus the bias that is known, "nan", or "raise" for a ValueError. Where the
                factors carry the values' mean, "baseline" gives that id the usual factors.
            return_std: Whether to return the standard deviation of a new observation too. It has
                both the noise and the doubt about the factors.
            n_threads: By default, as many as the process may use.

        Returns:
            A float64 array in the broadcast shape, or a float for two single ids. With
            ``return_std``, a pair of those.
        """
        threads, spread = resolve_threads(n_threads), self._spread(return_std, bool(self._absence))
        warn_of_other_rows(self, rows, unknown)
        return self._predict((rows, cols), unknown, threads, self._loss.mean, spread)

    def _predict(
        self, wanted: Sequence[Any], unknown: str, threads: int, link: Any, spread: Any = None
    ) -> Any:
        def evaluate(i: np.ndarray, j: np.ndarray) -> np.ndarray:
            factors = self.row_factors, self.col_factors
            values = products_at(factors, (i, j), threads)
            self._mend_unknown(values, factors, (i, j), threads)
            values += np.where(i < 0, 0, self.row_bias[i])
            values += np.where(j < 0, 0, self.col_bias[j])
            values += self.offset
            return link(values)

        ids = self.row_ids, self.col_ids
        return predict_cells(ids, wanted, ("rows", "cols"), unknown, evaluate, spread)

    def recommend(
        self,
        rows: Any,
        n: int = 10,
        *,
        exclude: Any = None,
        among: Any = None,
        unknown: str = "baseline",
        n_threads: int | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The ``n`` columns with the highest predictions for each row.

        Args:
            rows: A row id, or an array of them.
            n: The most columns to give for a row.
            exclude: What the rows have already seen, usually the training data: anything that
                ``factorize`` takes, or a tuple ``(rows, cols)``. These cells are never returned.
                A frame goes by its labels, unless the model was fitted on it by position.
            among: The ids of the only columns that may be returned, for all the rows alike.
            unknown: "baseline" ranks by the columns' biases for a row that the model lacks, or in
                a model of clicks by popularity. It leaves out unknown candidates, with a warning.
                "raise" gives a ValueError for either.
            n_threads: By default, as many as the process may use.

        Returns:
            ``(ids, scores)``, best first, with the lower id first in a tie. The scores equal
            ``predict``'s. Both have the shape of ``rows`` plus one axis, as long as the longest
            list. A shorter list is padded with scores of ``-inf``, and with ids that no column
            has: -1, "" or None.
        """
        n = check_integer("n", n, 1)
        check_choice("unknown", unknown, ("baseline", "raise"))
        threads = resolve_threads(n_threads)
        rows, positions = find(self.row_ids, rows, "rows")
        positions = positions.reshape(-1)
        if unknown == "raise":
            refuse_unknown(positions, rows, name="rows", advice="fold_in gives new rows factors")
        warn_of_other_rows(self, rows, unknown)
        warn_of_partial(self, exclude)
        chosen = None if among is None else find_candidates(self.col_ids, among, unknown)
        ids = self.col_ids if chosen is None else self.col_ids[chosen]
        missing = self._objective.missing
        exclude, doubt = match_seen(self, exclude, missing)
        seen = find_seen(exclude, rows.ravel(), ids, missing=missing, n_threads=threads)
        warn_of(doubt)
        cols, scores = self._rank(positions, n, seen, threads, chosen)
        if self._loss.link != "identity":
            scores = np.where(cols < 0, scores, self._loss.mean(scores))
        return label_lists(ids, cols, scores, rows.shape)

    def _target(self, name: str, new: int | None = None, keep: bool = False) -> Target:
        rows, cols = self._sides
        return Target(
            name,
            (self.row_ids, self.col_ids),
            (rows.cold, cols.cold),
            new,
            keep,
            self._part is not None,
        )

    def _rank(
        self, rows: np.ndarray, n: int, seen: Seen, threads: int, among: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """``recommend`` in terms of positions. Those of columns are among the candidates."""
        part = slice(None) if among is None else among
        factors, biases = self.col_factors[part], self.col_bias[part]
        usual = self._sides[0].usual
        scorer = Scorer(self.row_factors, factors, self.row_bias, biases, self.offset, usual)
        cols, scores = top_columns(scorer, rows, n, seen, threads)
        if self._absence is not None:
            row_counts, col_counts = self._absence.counts
            # All the scores of a row without clicks or features are 0.
            if np.count_nonzero(cold := (rows < 0) | (row_counts[rows] == 0)):
                cold &= (rows < 0) | ~self.row_factors[rows].any(axis=1)
                cols[cold] = top_popular(col_counts[part], n, seen.take(cold), threads)
        return cols, scores

    def similar_cols(
        self, cols: Any, n: int = 10, *, n_threads: int | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The ``n`` other columns whose factors have the highest cosine with each of ``cols``.

        A column whose factors are all 0 has a cosine of 0 with every other.

        Returns:
            ``(ids, cosines)``, arranged as by ``recommend``.
        """
        return _similar(self.col_factors, self.col_ids, "col", cols, n, resolve_threads(n_threads))

    def similar_rows(
        self, rows: Any, n: int = 10, *, n_threads: int | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """As ``similar_cols``, for rows."""
        require_whole(self, "similar_rows")
        return _similar(self.row_factors, self.row_ids, "row", rows, n, resolve_threads(n_threads))

    def fold_in(
        self,
        data: Any = None,
        *,
        row_features: Any = None,
        keep: bool = False,
        n_threads: int | None = None,
    ) -> "Model":
        """A model for the rows of ``data``, with this model's columns held fixed.

        Each row gets the exact minimum of the loss that this model was fitted with, under its
        penalties and its bound at zero. Entries in unknown columns are left out, with a warning.
        Under ``penalty="auto"`` its prior has the mean that its own cells and features imply.

        Args:
            data: The new rows' entries, in any form that the fit took. None if they have none.
                A frame goes by its labels, unless the model was fitted by position.
            row_features: Theirs, if the fit had some. A row with no entries is predicted from them.
            keep: Whether to keep this model's rows too, but for those with entries in ``data``.
            n_threads: By default, as many as the process may use.

        Returns:
            A new model. It shares the columns' arrays and the history with this one, which is
            unchanged.
        """
        threads, keep = resolve_threads(n_threads), check_flag("keep", keep)
        new = None if data is None else read_newcomers(self, data, 0, keep, threads)
        folded = fold_rows(self, new, row_features, keep, "row", threads)
        folded._part = self._part if keep else None
        return folded

    def fold_in_cols(
        self,
        data: Any = None,
        *,
        col_features: Any = None,
        keep: bool = False,
        n_threads: int | None = None,
    ) -> "Model":
        """As ``fold_in``, for the columns of ``data``, with this model's rows held fixed."""
        require_whole(self, "fold_in_cols")
        threads, keep = resolve_threads(n_threads), check_flag("keep", keep)
        new = None if data is None else read_newcomers(self, data, 1, keep, threads).transposed()
        if self._col_objective is None:
            warnings.warn(
                "this model's file has only the rows' penalties, so the new columns get those; "
                'under penalty="auto" the columns\' own differ, and a new fit would have them',
                stacklevel=2,
            )
        folded = transposed(fold_rows(transposed(self), new, col_features, keep, "col", threads))
        folded._col_objective = self._col_objective
        return folded

    def save(self, path: FilePath) -> None:
        """Write the model to one .npz file, for ``load``. If that fails, an earlier file stays."""
        write_archive(path, pack_matrix(vars(self)))


def _similar(
    factors: np.ndarray, ids: np.ndarray, side: str, wanted: Any, n: int, n_threads: int
) -> tuple[np.ndarray, np.ndarray]:
    n = check_integer("n", n, 1)
    positions = find(ids, wanted, f"{side}s")[1]
    refuse_unknown(positions, wanted, name=f"{side}s", advice=f"choose from {side}_ids")
    best = top_similar(factors, positions.reshape(-1), n, n_threads)
    return label_lists(ids, *best, positions.shape)

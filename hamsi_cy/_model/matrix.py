"""The model of a matrix."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._checks import check_choice, check_flag, check_integer
from .._data.matching import Target
from .._history import Epoch
from .._objective import CellWeights, Loss
from .._runtime import resolve_threads
from .._spelling import advice
from .archive import FilePath, write_archive
from .fitted import Fitted
from .lookup import find, find_candidates, label_lists, predict_cells, products_at, refuse_unknown
from .newcomers import fold_rows, read_newcomers
from .objective import RowObjective
from .parts import Part, gather, refuse_other_rows, refuse_partial, require_whole
from .rows import sort_ids, transposed
from .seen import find_seen, match_seen
from .sides import Side
from .storage import pack_matrix
from .top import Scorer, Seen, top_columns, top_popular, top_similar


class Model(Fitted):
    """A factorized matrix, which predicts cells, recommends columns and takes in new rows.

    Models come from ``factorize``, ``factorize_implicit`` and ``load``. The constructor is not
    public: use the class only for ``isinstance`` and type hints.

    The cell at the positions i and j of ``row_ids`` and ``col_ids`` has the *score*::

        offset + row_bias[i] + col_bias[j] + row_factors[i] @ col_factors[j]

    The prediction is the score itself, with two exceptions. For the logistic loss it is
    ``1 / (1 + exp(-score))``, and for the Poisson loss without ``nonnegative`` it is
    ``exp(score)``. The methods take and return ids, not positions.

    A fit with ``comm`` gives each process a *part*: a model of some rows and all the columns.

    Attributes:
        row_ids: The m ids of the rows. Those of a labelled table are in its order, those of an
            array are 0, 1, 2 and so on, and any others are sorted.
        col_ids: The n ids of the columns, likewise.
        row_factors: An array of shape (m, rank), in the order of ``row_ids``.
        col_factors: An array of shape (n, rank), in the order of ``col_ids``.
        offset: The global offset, a float. It is 0 in a model without biases.
        row_bias: An array of shape (m,). It is all 0 in a model without biases.
        col_bias: An array of shape (n,). It is all 0 in a model without biases.
        history: A tuple with an ``Epoch`` for each epoch of the fit.
        stop_reason: What ended the fit: ``"tol"``, ``"max_epochs"``, ``"max_time"``,
            ``"callback"``, ``"validation"`` or ``"interrupted"``.

    Example:
        >>> import hamsi_cy as hamsi
        >>> users = ["ann", "ann", "bo", "bo", "bo", "cy", "cy"]
        >>> films = ["Alien", "Brazil", "Alien", "Brazil", "Casablanca", "Alien", "Dune"]
        >>> ratings = hamsi.Entries(users, films, [5, 3, 5, 2, 5, 4, 1])
        >>> model = hamsi.factorize(ratings, rank=2, penalty=0.1)
        >>> model.predict("ann", ["Casablanca", "Dune"]).shape
        (2,)
        >>> best, scores = model.recommend("ann", n=2, exclude=ratings)
        >>> best.tolist()
        ['Casablanca', 'Dune']
        >>> new = hamsi.Entries(["di", "di"], ["Alien", "Dune"], [5, 2])
        >>> model.fold_in(new, keep=True).row_ids.tolist()
        ['ann', 'bo', 'cy', 'di']
    """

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
        cell_weights: CellWeights | None = None,
        sides: Sequence[Side] = (Side(), Side()),
        part: Part | None = None,
        is_flat: bool = False,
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
        self._cell_weights = cell_weights
        self._part = part
        self._is_flat = is_flat  # whether all the values were equal

    @property
    def settings(self) -> dict[str, Any]:
        """The ``missing_weight``, ``penalty`` and ``popularity`` of a fit to clicks, as a dict.

        Pass ``**model.settings`` to ``factorize_implicit`` to skip its search. The dict is empty
        for a model from ``factorize``.
        """
        if self._cell_weights is None:
            return {}
        return {
            "missing_weight": self._cell_weights.missing_weight,
            "penalty": float(self._objective.per_entry[0]),
            "popularity": self._cell_weights.popularity,
        }

    def __repr__(self) -> str:
        text = self._summary((len(self.row_ids), len(self.col_ids)), self.row_factors.shape[1])
        return text if self._part is None else f"{text[:-1]}, {self._part}>"

    def gather(self, comm: Any = None) -> "Model | None":
        """Join the parts of a fit with ``comm`` into one model.

        All the processes of that fit must call this method together.

        Args:
            comm: The mpi4py communicator. It is needed only if the parts were saved and loaded
                again. Each process must then have loaded the part with its own process number.

        Returns:
            The whole model in process 0, and None in the others. A model that is already whole
            returns itself.

        Raises:
            ValueError: If the models are not the parts of one fit, or ``comm`` is needed.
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
        """Predict the expected value of some cells. Predictions are not clipped to any range.

        Args:
            rows: A row id, or an array of them.
            cols: A column id, or an array of them. ``rows`` and ``cols`` are paired element by
                element, with NumPy's broadcasting.
            unknown: What to do for a cell whose row or column is not in the model. ``"baseline"``
                predicts from the offset and the bias of whichever id is known. (A model without
                biases, fitted with ``penalty="auto"`` to values whose mean is not near 0, gives the
                unknown id average factors.) ``"nan"`` gives NaN, and ``"raise"`` an error.
            return_std: Whether to also return the standard deviation of a new observation of each
                cell. It includes both the noise and the uncertainty of the factors.
            n_threads: The number of threads. None uses all the CPUs available to the process.

        Returns:
            A float64 array of the broadcast shape, or a float for two single ids. With
            ``return_std=True``, a tuple ``(means, deviations)`` of two such results.

        Raises:
            ValueError: If an id has the wrong type, such as ``"1"`` for integer ids; if an id is
                unknown and ``unknown="raise"``; or for ``return_std=True`` on a model of clicks.
        """
        threads, spread = (
            resolve_threads(n_threads),
            self._spread(return_std, bool(self._cell_weights)),
        )
        refuse_other_rows(self, rows, unknown)
        return self._predict((rows, cols), unknown, threads, self._loss.mean, spread)

    def _predict(
        self,
        wanted: Sequence[Any],
        unknown: str,
        threads: int,
        link: Any,
        spread: Any = None,
        by_spelling: bool = False,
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
        return predict_cells(ids, wanted, ("rows", "cols"), unknown, evaluate, spread, by_spelling)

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
        """Find the ``n`` columns with the highest predictions for each of some rows.

        A model does not remember its training data. Pass that data as ``exclude`` to leave out the
        columns that each row already has.

        Args:
            rows: A row id, or an array of them.
            n: The maximum number of columns for each row.
            exclude: Cells that must not be returned: any form of data that ``factorize`` takes, or
                a tuple ``(rows, cols)``. A frame is matched to the model by its labels, and an
                array by position.
            among: The ids of the candidate columns, the same for all the rows. None is all columns.
            unknown: What to do with ids that are not in the model. With ``"baseline"``, an unknown
                row gets the columns with the highest biases, or in a model of clicks the most
                clicked ones, and unknown ids in ``among`` are left out with a warning. With
                ``"raise"``, either is an error.
            n_threads: The number of threads. None uses all the CPUs available to the process.

        Returns:
            A tuple ``(ids, scores)`` of the columns' ids and their predictions, best first. In a
            tie they follow ``col_ids``. Both arrays have the shape of ``rows`` plus one last axis,
            as long as the longest list. Shorter lists are padded with the score ``-inf`` and an id
            that no column has, such as -1 or ``""``, so ``scores > -np.inf`` marks the real items.

        Raises:
            ValueError: If an argument is invalid, if an id is unknown and ``unknown="raise"``, or
                if all the values in the fit were equal.
        """
        n = check_integer("n", n, 1)
        check_choice("unknown", unknown, ("baseline", "raise"))
        if self._is_flat:
            raise ValueError(
                "every value in the fit was the same, so no column is better than another; for "
                f"clicks {advice('use factorize_implicit', 'fit with --implicit')}"
            )
        threads = resolve_threads(n_threads)
        rows, positions = find(self.row_ids, rows, "rows")
        positions = positions.reshape(-1)
        if unknown == "raise":
            refuse_unknown(positions, rows, name="rows", advice="fold_in gives new rows factors")
        refuse_other_rows(self, rows, unknown)
        refuse_partial(self, exclude)
        chosen = None if among is None else find_candidates(self.col_ids, among, unknown)
        ids = self.col_ids if chosen is None else self.col_ids[chosen]
        exclude = match_seen(self, exclude, rows)
        seen = find_seen(exclude, rows.ravel(), ids, missing=self._objective.missing)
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
            self._counts(),
            new,
            keep,
            self._part is not None,
        )

    def _counts(self) -> Sequence[Any]:
        """Each side's entries for each id in the fit, if the model has kept them."""
        return (
            self._cell_weights.counts
            if self._cell_weights
            else [side.counts for side in self._sides]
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
        if self._cell_weights is not None:
            row_counts, col_counts = self._cell_weights.counts
            # All the scores of a row without clicks or features are 0.
            if np.count_nonzero(cold := (rows < 0) | (row_counts[rows] == 0)):
                cold &= (rows < 0) | ~self.row_factors[rows].any(axis=1)
                cols[cold] = top_popular(col_counts[part], n, seen.take(cold), threads)
        return cols, scores

    def similar_cols(
        self, cols: Any, n: int = 10, *, n_threads: int | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Find the ``n`` other columns most like each of ``cols``, by the cosine of their factors.

        A column whose factors are all 0 has a cosine similarity of 0 with every other.

        Args:
            cols: A column id, or an array of them.
            n: The maximum number of similar columns for each.
            n_threads: The number of threads. None uses all the CPUs available to the process.

        Returns:
            A tuple ``(ids, cosines)``, most similar first, in the shapes that ``recommend`` gives.

        Raises:
            ValueError: If an id is not in the model.
        """
        return _similar(self.col_factors, self.col_ids, "col", cols, n, resolve_threads(n_threads))

    def similar_rows(
        self, rows: Any, n: int = 10, *, n_threads: int | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Find the ``n`` other rows most like each of ``rows``, by the cosine of their factors.

        Args:
            rows: A row id, or an array of them.
            n: The maximum number of similar rows for each.
            n_threads: The number of threads. None uses all the CPUs available to the process.

        Returns:
            A tuple ``(ids, cosines)``, most similar first, in the shapes that ``recommend`` gives.

        Raises:
            ValueError: If an id is not in the model, or the model is only one process's part.
        """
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
        """Compute factors for new rows, such as new users, without fitting the model again.

        The columns' factors stay fixed. Each row gets the factors and bias that exactly minimise
        the loss of the original fit, with the same penalty and any non-negativity constraint. With
        ``penalty="auto"``, a row's prior mean comes from its own observed cells and features.

        Args:
            data: The new rows' entries, in any form that the fitting function takes, or None if
                they have only features. To update a known row, pass all its entries, old and new.
                Entries in unknown columns are left out, with a warning. A frame is matched to the
                model by its labels, and an array by position.
            row_features: The new rows' features, if the fit had ``row_features``. A row without
                entries is predicted from its features.
            keep: Whether the result also has this model's rows. Those with entries in ``data`` are
                replaced.
            n_threads: The number of threads. None uses all the CPUs available to the process.

        Returns:
            A new ``Model``, which shares the columns' arrays and the history with this one. This
            model is unchanged.

        Raises:
            ValueError: If the entries or features are invalid, or neither is given.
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
        """Compute factors for new columns, such as new items, with the rows' factors fixed.

        This is ``fold_in`` with rows and columns exchanged.

        Args:
            data: The new columns' entries, with the row ids first as usual, or None if they have
                only features. Entries in unknown rows are left out, with a warning.
            col_features: The new columns' features, if the fit had ``col_features``.
            keep: Whether the result also has this model's columns, so that ``recommend`` ranks the
                new columns among the old. Those with entries in ``data`` are replaced.
            n_threads: The number of threads. None uses all the CPUs available to the process.

        Returns:
            A new ``Model``. This model is unchanged.

        Raises:
            ValueError: As in ``fold_in``, or if the model is only one process's part.
        """
        require_whole(self, "fold_in_cols")
        threads, keep = resolve_threads(n_threads), check_flag("keep", keep)
        new = None if data is None else read_newcomers(self, data, 1, keep, threads).transposed()
        if self._col_objective is None and self._objective.flat.any():
            raise ValueError(
                "this model's file has only the rows' penalties, and the columns' own may differ; "
                "fit it again, which init=model makes quick"
            )
        folded = transposed(fold_rows(transposed(self), new, col_features, keep, "col", threads))
        folded._col_objective = self._col_objective
        return folded

    def save(self, path: FilePath) -> None:
        """Write the model to one file in NumPy's ``.npz`` format, which ``load`` reads.

        Args:
            path: The file's exact name: no extension is added. An existing file is replaced, but
                only once the new one is complete.

        Raises:
            OSError: If the file cannot be written.
        """
        ordered, order = sort_ids(self)
        write_archive(path, pack_matrix(vars(ordered), order))


def _similar(
    factors: np.ndarray, ids: np.ndarray, side: str, wanted: Any, n: int, n_threads: int
) -> tuple[np.ndarray, np.ndarray]:
    n = check_integer("n", n, 1)
    positions = find(ids, wanted, f"{side}s")[1]
    refuse_unknown(positions, wanted, name=f"{side}s", advice=f"choose from {side}_ids")
    best = top_similar(factors, positions.reshape(-1), n, n_threads)
    return label_lists(ids, *best, positions.shape)

"""The public models, of a matrix and of a tensor, and ``load``."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._checks import check_choice, check_flag, check_integer
from .._data.matching import Target
from .._history import Epoch
from .._objective import CellWeights, Loss
from .._runtime import resolve_threads
from .._spelling import advice
from .archive import Archive, FilePath, open_archive
from .fitted import Fitted
from .fold_in import fold_rows, read_new_entries
from .parts import Part, gather, refuse_other_rows, refuse_partial, require_whole
from .predict import find, products_or_usual, refuse_unknown
from .ranking import Scorer, Seen, top_columns, top_popular, top_similar
from .recommend import find_candidates, find_seen, label_lists, match_seen
from .row_solver import RowObjective
from .sides import Side, in_order, sort_ids, transposed
from .storage import pack_matrix, pack_tensor, read_kind, read_matrix, read_order, read_tensor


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
        # Without a flat term the two sides' penalties are the same, so the rows' will do.
        if col_objective is None and not objective.flat.any():
            col_objective = objective
        self._col_objective = col_objective
        self._cell_weights = cell_weights
        self._part = part
        self._is_flat = is_flat  # whether all the values in the fit were equal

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
                unknown and ``unknown="raise"``; or for ``return_std=True`` on a model of clicks,
                or of a beta divergence other than the squared and Poisson losses.
        """
        refuse_other_rows(self, rows, unknown)
        return self._predict((rows, cols), unknown, return_std, n_threads)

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
            ValueError: If the entries or features are invalid, or neither is given. Under a beta
                divergence with a beta of 0 or less, a zero is invalid.
        """
        threads, keep = resolve_threads(n_threads), check_flag("keep", keep)
        new = None if data is None else read_new_entries(self, data, 0, keep, threads)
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
        new = None if data is None else read_new_entries(self, data, 1, keep, threads).transposed()
        if self._col_objective is None:
            raise ValueError(
                "this model's file has only the rows' penalties, and the columns' own may differ; "
                "fit it again, which init=model makes quick"
            )
        return transposed(fold_rows(transposed(self), new, col_features, keep, "col", threads))

    def _named_ids(self) -> dict[str, np.ndarray]:
        return {"rows": self.row_ids, "cols": self.col_ids}

    def _scores(self, cells: Sequence[np.ndarray], n_threads: int) -> np.ndarray:
        i, j = cells
        factors = self.row_factors, self.col_factors
        scores = products_or_usual(factors, self._sides, cells, n_threads)
        scores += np.where(i < 0, 0, self.row_bias[i])
        scores += np.where(j < 0, 0, self.col_bias[j])
        scores += self.offset
        return scores

    def _arrays(self) -> dict[str, Any]:
        return pack_matrix(*sort_ids(self))

    def _require_deviations(self) -> None:
        if self._cell_weights is not None:
            raise ValueError(
                "a model of clicks has no standard deviation: its scores rank the columns, and "
                'predict no value. For a probability, fit zeros and ones with loss="logistic"'
            )
        super()._require_deviations()

    def _target(self, name: str, new: int | None = None, keep: bool = False) -> Target:
        """What ``match_cells`` needs to match the data in the argument ``name`` to this model."""
        ids, cold = (self.row_ids, self.col_ids), [side.cold for side in self._sides]
        return Target(name, ids, cold, self._counts(), new, keep, self._part is not None)

    def _counts(self) -> Sequence[Any]:
        """For each side, the number of entries of each id in the fit, or None if it is not kept."""
        if self._cell_weights is not None:
            return self._cell_weights.counts
        return [side.counts for side in self._sides]

    def _rank(
        self, rows: np.ndarray, n: int, seen: Seen, threads: int, among: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """``recommend`` by position. With ``among``, columns are positions in that array."""
        part = slice(None) if among is None else among
        cols, scores = top_columns(self._scorer(part), rows, n, seen, threads)
        if (cold := self._cold_rows(rows)) is not None:
            cols[cold] = top_popular(self._counts()[1][part], n, seen.take(cold), threads)
        return cols, scores

    def _scorer(self, cols: np.ndarray | slice = slice(None)) -> Scorer:
        factors, biases, usual = self.col_factors[cols], self.col_bias[cols], self._sides[0].usual
        return Scorer(self.row_factors, factors, self.row_bias, biases, self.offset, usual)

    def _cold_rows(self, rows: np.ndarray) -> np.ndarray | None:
        """A mask of those that get the popular columns instead, or None if none can.

        In a model of clicks, a row without clicks or features scores 0 everywhere.
        """
        if self._cell_weights is None:
            return None
        cold = (rows < 0) | (self._cell_weights.counts[0][rows] == 0)
        if not np.count_nonzero(cold):
            return None
        return cold & ((rows < 0) | ~self.row_factors[rows].any(axis=1))


def _similar(
    factors: np.ndarray, ids: np.ndarray, side: str, wanted: Any, n: int, n_threads: int
) -> tuple[np.ndarray, np.ndarray]:
    n = check_integer("n", n, 1)
    positions = find(ids, wanted, f"{side}s")[1]
    refuse_unknown(positions, wanted, name=f"{side}s", advice=f"choose from {side}_ids")
    best = top_similar(factors, positions.reshape(-1), n, n_threads)
    return label_lists(ids, *best, positions.shape)


class TensorModel(Fitted):
    """A factorized tensor in CP (PARAFAC) form, which predicts cells.

    Models come from ``factorize_tensor`` and ``load``. The constructor is not public: use the class
    only for ``isinstance`` and type hints.

    The cell at the positions (i, j, k, ...) of ``ids`` has the *score*::

        offset + sum(factors[0][i] * factors[1][j] * factors[2][k] * ...)

    The prediction follows from the score as in ``Model``.

    Attributes:
        ids: A tuple with each dimension's sorted ids. For a fit to an array they are 0, 1, 2 and
            so on.
        factors: A tuple with an array of shape (size, rank) for each dimension, in the order of its
            ids.
        offset: A float. It is 0 unless the score is a logarithm or log-odds.
        history: A tuple with an ``Epoch`` for each epoch of the fit.
        stop_reason: What ended the fit, as in ``Model``.
    """

    def __init__(
        self,
        *,
        factors: Sequence[np.ndarray],
        offset: float,
        ids: Sequence[np.ndarray],
        history: Sequence[Epoch],
        stop_reason: str,
        loss: Loss | None = None,
        sides: Sequence[Side] | None = None,
    ) -> None:
        super().__init__(history, stop_reason, loss, sides or [Side()] * len(factors))
        self.factors = tuple(factors)
        self.offset = float(offset)
        self.ids = tuple(ids)

    def __repr__(self) -> str:
        return self._summary([len(ids) for ids in self.ids], self.factors[0].shape[1])

    def predict(
        self,
        *indices: Any,
        unknown: str = "baseline",
        return_std: bool = False,
        n_threads: int | None = None,
    ) -> Any:
        """Predict the expected value of some cells. Predictions are not clipped to any range.

        Args:
            *indices: One argument for each dimension, as in ``predict(i, j, k)``. Each is an id or
                an array of ids, and they are broadcast against each other. Or a single argument: an
                array of shape (cells, dimensions), or a list with one array for each dimension.
            unknown: What to do for a cell with an id that is not in the model. ``"baseline"``
                predicts from the offset. (A model fitted with ``penalty="auto"`` to values whose
                mean is not near 0 gives the unknown id average factors.) ``"nan"`` gives NaN, and
                ``"raise"`` an error.
            return_std: Whether to also return the standard deviation of a new observation of each
                cell.
            n_threads: The number of threads. None uses all the CPUs available to the process.

        Returns:
            A float64 array of the broadcast shape, or a float for a single cell. With
            ``return_std=True``, a tuple ``(means, deviations)`` of two such results.

        Raises:
            ValueError: If the number of dimensions or the type of an id is wrong, or if an id is
                unknown and ``unknown="raise"``.
        """
        order = len(self.factors)
        wanted = _by_dimension(indices[0], order) if len(indices) == 1 else indices
        if len(wanted) != order:
            raise ValueError(
                f"the model has {order} dimensions: give {order} arrays of ids, "
                f"or one array of shape (n, {order})"
            )
        return self._predict(wanted, unknown, return_std, n_threads)

    def _named_ids(self) -> dict[str, np.ndarray]:
        return {f"dimension {axis}": ids for axis, ids in enumerate(self.ids)}

    def _scores(self, cells: Sequence[np.ndarray], n_threads: int) -> np.ndarray:
        dtype = np.result_type(np.float32, *self.factors)
        factors = [np.ascontiguousarray(array, dtype) for array in self.factors]
        return products_or_usual(factors, self._sides, cells, n_threads) + self.offset

    def _arrays(self) -> dict[str, Any]:
        return pack_tensor(self)


def _by_dimension(indices: Any, order: int) -> Sequence[Any]:
    """Split the single argument of ``predict`` into the ids of each dimension."""
    if isinstance(indices, tuple | list):
        if len(indices) == order:
            return indices
        indices = np.array(indices, dtype=object)
    table = np.asarray(indices)
    return list(np.moveaxis(table, -1, 0)) if table.ndim else []


def load(path: FilePath) -> Model | TensorModel:
    """Read a model that ``save`` or ``hamsi-cy fit`` wrote. Nothing in the file is unpickled.

    Args:
        path: The model's file.

    Returns:
        A ``Model`` or a ``TensorModel``, whichever was saved.

    Raises:
        OSError: If the file cannot be opened.
        ValueError: If the file is not a model, is truncated or damaged, has a newer format, or
            declares arrays too large for memory. The message says which.

    Example:
        >>> import hamsi_cy as hamsi
        >>> model = hamsi.factorize([[5, 3, 1], [4, 2, 1], [1, 1, 5]], rank=1, penalty=0.1)
        >>> model.save("model.npz")
        >>> hamsi.load("model.npz").predict(0, 2) == model.predict(0, 2)
        True
    """
    with open_archive(path) as archive:
        return read_model(archive)


def read_model(archive: Archive) -> Model | TensorModel:
    if read_kind(archive) == "tensor":
        return TensorModel(**read_tensor(archive))
    fields = read_matrix(archive)
    if fields["part"] is not None:
        fields["part"] = part = Part(*fields["part"].tolist())
        if part.index >= part.size:
            raise archive.damaged(f"it claims to be {part}")
    model = Model(**fields)
    rows = read_order(archive, "row_order", model.row_ids)
    cols = read_order(archive, "col_order", model.col_ids)
    return in_order(model, (rows, cols))

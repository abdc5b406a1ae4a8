"""The model of a matrix."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._checks import check_choice, check_integer
from .._data import locate, observe
from .._data.ids import as_ids
from .._history import Epoch
from .._losses import Loss
from .._runtime import resolve_threads
from ._predict import pair_products
from .archive import FilePath, write_archive
from .fitted import Fitted
from .folding import RowSolver, by_rows, in_known_columns
from .lookup import label_lists, predict_cells, refuse_unknown
from .objective import RowObjective
from .seen import find_seen
from .storage import pack_matrix
from .top import Seen, top_columns


class Model(Fitted):
    """A factorized matrix, as ``factorize`` and ``load`` return it.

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
    ) -> None:
        super().__init__(history, stop_reason, loss)
        self.row_factors = row_factors
        self.col_factors = col_factors
        self.offset = float(offset)
        self.row_bias = row_bias
        self.col_bias = col_bias
        self.row_ids = row_ids
        self.col_ids = col_ids
        self._objective = objective

    def __repr__(self) -> str:
        return self._summary((len(self.row_ids), len(self.col_ids)), self.row_factors.shape[1])

    def predict(
        self, rows: Any, cols: Any, *, unknown: str = "baseline", n_threads: int | None = None
    ) -> Any:
        """Predict the mean for each pair of ids. Values are not clipped to any range.

        Args:
            rows: A row id, or an array of them.
            cols: A column id, or an array of them. It is broadcast against ``rows``.
            unknown: What a pair gets if the model lacks one of its ids: "baseline" for the
                offset plus the bias that is known, "nan", or "raise" for a ValueError.
            n_threads: By default, as many as the process may use.

        Returns:
            A float64 array in the broadcast shape, or a float for two single ids.
        """
        return self._predict((rows, cols), unknown, resolve_threads(n_threads), self._loss.mean)

    def _predict(self, wanted: Sequence[Any], unknown: str, threads: int, link: Any) -> Any:
        def evaluate(i: np.ndarray, j: np.ndarray) -> np.ndarray:
            values = np.empty(len(i))
            pair_products(self.row_factors, self.col_factors, i, j, values, threads)
            values += np.where(i < 0, 0, self.row_bias[i])
            values += np.where(j < 0, 0, self.col_bias[j])
            values += self.offset
            return link(values)

        ids = self.row_ids, self.col_ids
        return predict_cells(ids, wanted, ("rows", "cols"), unknown, evaluate)

    def recommend(
        self,
        rows: Any,
        n: int = 10,
        *,
        exclude: Any = None,
        unknown: str = "baseline",
        n_threads: int | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The ``n`` columns with the highest predictions for each row.

        Args:
            rows: A row id, or an array of them.
            n: The most columns to give for a row.
            exclude: What the rows have already seen, usually the training data: anything that
                ``factorize`` takes, or a tuple ``(rows, cols)``. These cells are never returned.
            unknown: "baseline" ranks by the columns' biases for a row that the model lacks, and
                "raise" gives a ValueError.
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
        rows = as_ids(rows, "rows")
        positions = locate(self.row_ids, rows, name="rows").reshape(-1)
        if unknown == "raise":
            refuse_unknown(positions, rows, name="rows", advice="fold_in gives new rows factors")
        missing = self._objective.missing
        seen = find_seen(exclude, rows.ravel(), self.col_ids, missing=missing, n_threads=threads)
        cols, scores = top_columns(
            self.row_factors,
            self.col_factors,
            positions,
            n,
            row_bias=self.row_bias,
            col_bias=self.col_bias,
            offset=self.offset,
            seen=seen,
            n_threads=threads,
        )
        if self._loss.link != "identity":
            scores = np.where(cols < 0, scores, self._loss.mean(scores))
        return label_lists(self.col_ids, cols, scores, rows.shape)

    def similar_cols(
        self, cols: Any, n: int = 10, *, n_threads: int | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The ``n`` other columns whose factors have the highest cosine with each of ``cols``.

        A column whose factors are all 0 has a cosine of 0 with every other.

        Returns:
            ``(ids, cosines)``, arranged as by ``recommend``.
        """
        n = check_integer("n", n, 1)
        positions = locate(self.col_ids, cols, name="cols")
        refuse_unknown(positions, cols, name="cols", advice="choose from col_ids")
        directions = self.col_factors.astype(np.float64)
        norms = np.sqrt(np.einsum("ik,ik->i", directions, directions))
        directions /= np.where(norms > 0, norms, 1)[:, None]
        queries, no_bias = positions.reshape(-1), np.zeros(len(norms))
        each = np.arange(len(queries), dtype=np.int64)
        best = top_columns(
            directions,
            directions,
            queries,
            n,
            row_bias=no_bias,
            col_bias=no_bias,
            offset=0.0,
            seen=Seen(each, each + 1, queries.astype(np.int32)),
            n_threads=resolve_threads(n_threads),
        )
        ids, cosines = label_lists(self.col_ids, *best, positions.shape)
        return ids, cosines.clip(-1, 1)

    def fold_in(self, data: Any, *, n_threads: int | None = None) -> "Model":
        """A model for the rows of ``data``, with this model's columns held fixed.

        Each row gets the exact minimum of the loss that this model was fitted with, under its
        penalties and its bound at zero. Entries in unknown columns are left out, with a warning.

        Args:
            data: The new rows' entries, in any form that ``factorize`` takes.
            n_threads: By default, as many as the process may use.

        Returns:
            A model that has only the new rows. It shares the columns' arrays and the history with
            this one, which is unchanged.
        """
        threads = resolve_threads(n_threads)
        new = observe(data, missing=self._objective.missing, n_threads=threads)
        self._loss.check(new)
        baseline = self.offset + self.col_bias.astype(np.float64)
        solver = RowSolver(self._loss, self._objective, self.col_factors, baseline, threads)
        factors, bias = solver.solve(*by_rows(in_known_columns(new, self.col_ids)))
        limit = np.finfo(self.col_factors.dtype).max
        if not (np.abs(factors).max() <= limit and np.abs(bias).max() <= limit):
            raise ValueError(
                f"the new rows' factors overflow {self.col_factors.dtype}; give the values and "
                "weights in the unit that the model was fitted on"
            )
        folded = copy.copy(self)
        folded.row_factors = factors.astype(self.col_factors.dtype)
        folded.row_bias = bias.astype(self.row_bias.dtype)
        folded.row_ids = new.ids[0]
        return folded

    def save(self, path: FilePath) -> None:
        """Write the model to one .npz file, for ``load``. If that fails, an earlier file stays."""
        write_archive(path, pack_matrix(vars(self)))

"""The model of a tensor."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._history import Epoch
from .._objective import Loss
from .._runtime import resolve_threads
from .archive import FilePath, write_archive
from .fitted import Fitted
from .lookup import predict_cells, products_at
from .sides import Side
from .storage import pack_tensor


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
        spread = self._spread(return_std)
        return self._predict(wanted, unknown, resolve_threads(n_threads), self._loss.mean, spread)

    def save(self, path: FilePath) -> None:
        """Write the model to one file in NumPy's ``.npz`` format, which ``load`` reads.

        Args:
            path: The file's exact name: no extension is added. An existing file is replaced, but
                only once the new one is complete.

        Raises:
            OSError: If the file cannot be written.
        """
        write_archive(path, pack_tensor(vars(self)))

    def _predict(
        self,
        wanted: Sequence[Any],
        unknown: str,
        threads: int,
        link: Any,
        spread: Any = None,
        by_spelling: bool = False,
    ) -> Any:
        dtype = np.result_type(np.float32, *self.factors)
        factors = [np.ascontiguousarray(factor, dtype) for factor in self.factors]

        def evaluate(*positions: np.ndarray) -> np.ndarray:
            products = products_at(factors, positions, threads)
            self._mend_unknown(products, factors, positions, threads)
            return link(products + self.offset)

        names = [f"dimension {dimension}" for dimension in range(len(factors))]
        return predict_cells(self.ids, wanted, names, unknown, evaluate, spread, by_spelling)


def _by_dimension(indices: Any, order: int) -> Sequence[Any]:
    """Split the single argument of ``predict`` into the ids of each dimension."""
    if isinstance(indices, tuple | list):
        if len(indices) == order:
            return indices
        indices = np.array(indices, dtype=object)
    table = np.asarray(indices)
    return list(np.moveaxis(table, -1, 0)) if table.ndim else []

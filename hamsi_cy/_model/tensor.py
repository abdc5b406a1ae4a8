"""The model of a tensor."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._history import Epoch
from .._losses import Loss
from .._runtime import resolve_threads
from .archive import FilePath, write_archive
from .fitted import Fitted
from .lookup import predict_cells, products_at
from .sides import Side
from .storage import pack_tensor


class TensorModel(Fitted):
    """A tensor in CP form, as ``factorize_tensor`` and ``load`` return it.

    The cell (i, j, k, ...) has the score
    ``offset + sum(factors[0][i] * factors[1][j] * factors[2][k] * ...)``. That is also its
    prediction, unless the loss has a link.

    Attributes:
        factors: For each dimension, an array of shape (size, rank) in the order of its ids.
        offset: A float.
        ids: For each dimension, its sorted ids. An array's ids are its positions.
        history: One record for each epoch of the fit.
        stop_reason: What ended the fit.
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
        """Predict the mean for each cell. Values are not clipped to any range.

        Args:
            indices: One argument for each dimension: an id, or an array of them. They are
                broadcast against each other. Or a single argument, in either form that
                ``factorize_tensor`` takes: an (n, order) array or a sequence of ``order`` arrays.
            unknown: What a cell gets if the model lacks one of its ids: "baseline" for the
                offset, "nan", or "raise" for a ValueError. Where the factors carry the values'
                mean, "baseline" gives that id the usual factors.
            return_std: Whether to return the standard deviation of a new observation too.
            n_threads: By default, as many as the process may use.

        Returns:
            A float64 array in the broadcast shape, or a float for a single cell. With
            ``return_std``, a pair of those.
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
        """Write the model to one .npz file, for ``load``. If that fails, an earlier file stays."""
        write_archive(path, pack_tensor(vars(self)))

    def _predict(
        self, wanted: Sequence[Any], unknown: str, threads: int, link: Any, spread: Any = None
    ) -> Any:
        dtype = np.result_type(np.float32, *self.factors)
        factors = [np.ascontiguousarray(factor, dtype) for factor in self.factors]

        def evaluate(*positions: np.ndarray) -> np.ndarray:
            products = products_at(factors, positions, threads)
            self._mend_unknown(products, factors, positions, threads)
            return link(products + self.offset)

        names = [f"dimension {dimension}" for dimension in range(len(factors))]
        return predict_cells(self.ids, wanted, names, unknown, evaluate, spread)


def _by_dimension(indices: Any, order: int) -> Sequence[Any]:
    """Split the single argument of ``predict`` into the ids of each dimension."""
    if isinstance(indices, tuple | list):
        if len(indices) == order:
            return indices
        indices = np.array(indices, dtype=object)
    table = np.asarray(indices)
    return list(np.moveaxis(table, -1, 0)) if table.ndim else []

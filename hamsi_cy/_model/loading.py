"""From a file to a model of either kind."""

from .archive import Archive, FilePath, open_archive
from .matrix import Model
from .rows import in_order
from .storage import read_kind, read_matrix, read_order, read_tensor
from .tensor import TensorModel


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
    if read_kind(archive) == "matrix":
        model = Model(**read_matrix(archive))
        sides = {"row": model.row_ids, "col": model.col_ids}
        return in_order(model, [read_order(archive, *side) for side in sides.items()])
    return TensorModel(**read_tensor(archive))

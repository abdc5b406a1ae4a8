"""From a file to a model of either kind."""

from .archive import Archive, FilePath, open_archive
from .matrix import Model
from .storage import read_kind, read_matrix, read_tensor
from .tensor import TensorModel


def load(path: FilePath) -> Model | TensorModel:
    """Read a model that ``save`` wrote. Nothing in the file is unpickled or run.

    Raises:
        ValueError: The file is not a model, is cut off or damaged, has a newer format, or claims
            more than memory holds. The message says which.
    """
    with open_archive(path) as archive:
        return read_model(archive)


def read_model(archive: Archive) -> Model | TensorModel:
    if read_kind(archive) == "matrix":
        return Model(**read_matrix(archive))
    return TensorModel(**read_tensor(archive))

"""Fast, reproducible factorization of matrices and tensors with missing entries."""

from ._build_info import build_info
from ._data import Entries
from ._errors import ConvergenceWarning, DivergenceError
from ._evaluate import RankChoice, choose_rank, evaluate, split
from ._fit import (
    check_terms,
    factorize,
    factorize_implicit,
    factorize_tensor,
    inspect_partition,
    minimize,
    nmf,
)
from ._history import Epoch
from ._io import read_entries
from ._model import Model, TensorModel, load
from ._objective import Penalty
from ._optim import ClassicHamsi, Hamsi, MiniBatchGD, PartitionReport
from ._version import __version__

__all__ = [
    "ClassicHamsi",
    "ConvergenceWarning",
    "DivergenceError",
    "Entries",
    "Epoch",
    "Hamsi",
    "MiniBatchGD",
    "Model",
    "PartitionReport",
    "Penalty",
    "RankChoice",
    "TensorModel",
    "__version__",
    "build_info",
    "check_terms",
    "choose_rank",
    "evaluate",
    "factorize",
    "factorize_implicit",
    "factorize_tensor",
    "inspect_partition",
    "load",
    "minimize",
    "nmf",
    "read_entries",
    "split",
]

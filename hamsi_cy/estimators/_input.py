"""Reading X by the rules of ``factorize``, with the dtypes and the errors of scikit-learn."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import coo_array, issparse
from sklearn.utils.validation import validate_data

from .._data.convert import as_matrix
from .._data.entries import Entries
from .._data.sparse import stored_cells
from .._data.table import column_names, is_frame
from .._data.values import as_values


class InputError(ValueError, TypeError):
    """It is both, since scikit-learn's checks expect the one or the other, depending on X."""


def read_samples(estimator: Any, X: Any, *, reset: bool, n_threads: int) -> Any:
    """Read X as ``read_matrix`` does, and record or check the estimator's features."""
    matrix = read_matrix(X, n_threads, zeros_count=getattr(estimator, "missing", "") == "ignore")
    for size, name in zip(matrix.shape, ("sample", "feature"), strict=True):
        if size == 0:
            raise InputError(
                f"X has no entries: 0 {name}(s) (shape={matrix.shape}) while a minimum of 1 is "
                "required."
            )
    validate_data(estimator, X if is_frame(X) else matrix, reset=reset, skip_check_array=True)
    # scikit-learn checks the order of the columns only if their labels are all text.
    labels = column_names(X) if is_frame(X) else []
    if reset:
        estimator._labels = labels
    fitted = getattr(estimator, "_labels", [])
    if labels != fitted and set(labels) == set(fitted):
        raise InputError(f"X has the columns of fit in another order; pass X[{fitted!r:.200}]")
    return matrix


def align(factors: Any, X: Any, axis: int, name: str) -> Any:
    """A frame of factors with its rows or columns in X's order, if both have labels there."""
    own, wanted = _labels_along(factors, axis), _labels_along(X, axis)
    if own is None or wanted is None or own == wanted:
        return factors
    places = {label: at for at, label in enumerate(own)}
    if len(places) != len(wanted) or set(wanted) != set(places):
        raise ValueError(
            f"{name} and X have different labels for their {('rows', 'columns')[axis]}, such as "
            f"{own[:3]!r:.100} and {wanted[:3]!r:.100}; make them alike, or pass an array"
        )
    return np.take(read_matrix(factors), [places[label] for label in wanted], axis)


def _labels_along(frame: Any, axis: int) -> list[Any] | None:
    """None if it has no labels there, or only pandas' default numbering."""
    if not is_frame(frame) or (axis == 0 and not hasattr(frame, "iloc")):
        return None
    index = frame.index if axis == 0 else frame.columns
    if type(index).__name__ == "RangeIndex" and index.start == 0 and index.step > 0:
        return None
    return list(index) if axis == 0 else column_names(frame)


def read_matrix(X: Any, n_threads: int = 1, *, zeros_count: bool = False) -> Any:
    """An array of floats with NaN in its gaps, which may be X itself, or a COO array.

    ``zeros_count`` says whether a sparse matrix's stored zeros differ from its absent cells.
    """
    if isinstance(X, Entries):
        raise InputError("Only factorize takes entries; an estimator needs a row for each sample.")
    given = _unwrap(X)
    try:
        matrix = as_matrix(_frame_values(given) if is_frame(given) else given)
        if issparse(matrix):
            matrix = _checked_cells(matrix, n_threads, zeros_count)
    except ValueError as error:
        raise InputError(f"{error}{_scikit_learns_words(X, str(error))}") from None
    return matrix if _has_float32(given) else matrix.astype(np.float64, copy=False)


def check_finite(matrix: Any) -> tuple[float, bool]:
    """Refuse infinity. Returns the lowest value or 0, and whether any is NaN."""
    values = matrix.data if issparse(matrix) else matrix
    low, high = values.min(initial=0), values.max(initial=0)
    has_nan = bool(np.isnan(low))
    if has_nan:
        low, high = np.nanmin(values, initial=0), np.nanmax(values, initial=0)
    if np.isinf(low) or np.isinf(high):
        raise ValueError(
            f"Input X contains infinity, at {place(matrix, np.isinf(values))}; values must be "
            "finite, or NaN if missing"
        )
    return low, has_nan


def place(matrix: Any, marked: np.ndarray) -> tuple[int, int]:
    """The row and column of the first marked one among a matrix's stored values."""
    first = int(np.argmax(marked))
    if not issparse(matrix):
        return divmod(first, matrix.shape[1])
    cells = matrix.tocoo()
    return int(cells.row[first]), int(cells.col[first])


def _unwrap(X: Any) -> Any:
    """Turn the containers that only scikit-learn takes into ones that ``as_matrix`` does."""
    is_buffer = isinstance(X, memoryview) or hasattr(X, "__array_interface__")
    if is_buffer and not hasattr(X, "__array__"):
        return np.asarray(X)
    if isinstance(X, Sequence) and not isinstance(X, list | str | bytes):
        return list(X)
    if is_frame(X) and hasattr(X, "sparse") and len(X.columns) and all(map(_omits_zeros, X.dtypes)):
        return X.sparse.to_coo()
    return X


def _omits_zeros(dtype: Any) -> bool:
    fill = getattr(dtype, "fill_value", None)
    return isinstance(fill, int | float | np.number) and fill == 0 and dtype.kind in "biuf"


def _frame_values(frame: Any) -> np.ndarray:
    """Every column is a feature, as in scikit-learn, whatever it is called."""
    if hasattr(frame, "iloc"):  # The names of pandas' columns may repeat.
        columns = list(frame.items())
    else:
        columns = [(name, frame[name]) for name in column_names(frame)]
    values = [as_values(column, f"column {name!r}") for name, column in columns]
    return np.stack(values, axis=1) if values else np.empty(frame.shape)


def _checked_cells(matrix: Any, n_threads: int, zeros_count: bool) -> Any:
    """A COO array of the same cells. SciPy's conversion would trust the indices and sum repeats."""
    (rows, cols), values = stored_cells(matrix, n_threads, zeros_count=zeros_count)
    values = as_values(values, "data")
    kept = values != 0 if matrix.format == "dia" else slice(None)  # DIA pads with zeros.
    values = values[kept].astype(values.dtype if _has_float32(matrix) else np.float64, copy=False)
    return coo_array((values, (rows[kept], cols[kept])), shape=matrix.shape)


def _has_float32(given: Any) -> bool:
    """Small integers would fit in float32 too, but scikit-learn makes them float64."""
    dtypes = given.dtypes if hasattr(given, "iloc") else [getattr(given, "dtype", None)]
    return any(getattr(dtype, "type", None) is np.float32 for dtype in dtypes)


def _scikit_learns_words(X: Any, message: str) -> str:
    """What to add to our message, because scikit-learn's checks look for these words in it."""
    kind = getattr(getattr(X, "dtype", None), "kind", "")
    if "reshape" in message:
        return ". Reshape your data to a row for each sample."
    if kind == "c":
        return ". Complex data not supported."
    if kind == "O":
        return (
            ". The argument must be free of strings and other objects, with a number in each cell."
        )
    return ""

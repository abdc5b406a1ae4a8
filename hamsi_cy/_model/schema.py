"""The arrays of a model file: their names, types, shapes and allowed values.

Writing and reading both go by these tables. docs/saved-files.rst says what each array means.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._data.feature_encoding import LIMIT
from .._data.feature_table import KIND_NAMES
from .._history import STOP_REASONS
from .._runtime import MAX_DIMENSION
from .archive import Archive
from .sides import GRID

FORMAT_VERSION = 3
MAX_ORDER = 64  # the most dimensions that a NumPy array can have


class Rule(NamedTuple):
    """What every element of an array must be: in words, and as a test."""

    words: str
    holds: Callable[[np.ndarray], np.ndarray]


def between(low: float, high: float) -> Rule:
    return Rule(f"from {low} to {high}", lambda array: (low <= array) & (array <= high))


def one_of(*choices: str) -> Rule:
    return Rule(f"one of {choices}", lambda array: np.isin(array, choices))


FINITE = Rule("finite", np.isfinite)
NONNEGATIVE = Rule("finite and not negative", lambda array: np.isfinite(array) & (array >= 0))
POSITIVE = Rule("finite and above 0", lambda array: np.isfinite(array) & (array > 0))


class Array(NamedTuple):
    """One array of the file.

    Attributes:
        dtype: What it is converted to. With ``np.floating``, float32 and float64 both stay.
        shape: Each length is a number, None for any, or a name. Equal names mean equal lengths.
        optional: Whether it may be absent, as long as those in ``needed_by`` are absent too.
    """

    dtype: type
    shape: tuple[int | str | None, ...] = ()
    rule: Rule | None = None
    optional: bool = False
    needed_by: tuple[str, ...] = ()


def optional(dtype: type, shape: tuple, rule: Rule | None, *needed_by: str) -> Array:
    return Array(dtype, shape, rule, True, needed_by)


Schema = Mapping[str, Array]

HEADER = {
    "kind": Array(str, (), one_of("matrix", "tensor")),
    "offset": Array(np.float64, (), FINITE),
    "stop_reason": Array(str, (), one_of(*STOP_REASONS)),
    "loss": Array(str, (), one_of("squared", "poisson", "logistic", "huber", "beta")),
    "link": Array(str),
    "threshold": Array(np.float64, (), NONNEGATIVE),
    "beta": optional(np.float64, (), FINITE),
}
# The fields are listed here, and not taken from Epoch, so that the format changes only on purpose.
HISTORY = {
    "epoch": Array(np.int64, ("epochs",)),
    "seconds": Array(np.float64, ("epochs",)),
    "objective": Array(np.float64, ("epochs",)),
    "train_rmse": Array(np.float64, ("epochs",)),
    "validation_rmse": Array(np.float64, ("epochs",)),
    "train_score": Array(np.float64, ("epochs",)),
    "validation_score": Array(np.float64, ("epochs",)),
    "n_subsets": Array(np.int64, ("epochs",)),
    "passes": Array(np.float64, ("epochs",)),
    "gradient_seconds": Array(np.float64, ("epochs",)),
    "update_seconds": Array(np.float64, ("epochs",)),
    "curvature_seconds": Array(np.float64, ("epochs",)),
}
FACTORS = Array(np.floating, (None, "rank"), FINITE)
TENSOR = {"order": Array(np.int64, (), between(3, MAX_ORDER))}
MATRIX = {
    "row_bias": Array(np.floating, ("rows",), FINITE),
    "col_bias": Array(np.floating, ("cols",), FINITE),
    "equal_values": optional(bool, (), None),
    "part": optional(np.int64, (2,), between(0, MAX_DIMENSION)),
}
# "parameters" is rank + 1: a row's factors, and then its bias.
PENALTIES = {
    "per_entry": Array(np.float64, ("parameters",), NONNEGATIVE),
    "flat": Array(np.float64, ("parameters",), NONNEGATIVE),
    "l1": Array(np.float64, ("parameters",), NONNEGATIVE),
    "shape": Array(np.float64, ("parameters",), NONNEGATIVE),
}
OBJECTIVE = {
    **PENALTIES,
    "bias": Array(bool),
    "nonnegative": Array(bool),
    "missing": Array(str, (), one_of("ignore", "zero")),
    "weight_unit": Array(np.float64, (), POSITIVE),
    "count_terms": Array(np.float64, (2,), FINITE),
    "limits": optional(np.float64, (3,), FINITE),
}
CLICKS = {
    "missing_weight": Array(np.float64, (), NONNEGATIVE),
    "popularity": Array(np.float64, (2,), between(0, 1)),
    "norms": Array(np.float64, (2,), POSITIVE),
    "row_counts": Array(np.float64, ("rows",), NONNEGATIVE),
    "col_counts": Array(np.float64, ("cols",), NONNEGATIVE),
}
SIDE = {
    "usual": optional(np.floating, ("rank",), FINITE),
    "counts": optional(
        np.float64, ("ids",), NONNEGATIVE, "leverages", "mean_terms", "usual_variance"
    ),
    "noise": optional(np.float64, (), NONNEGATIVE, "leverages"),
    "noises": optional(np.float64, ("ids",), NONNEGATIVE),
    "precisions": optional(np.float64, ("ids",), POSITIVE),
    "leverages": optional(np.float64, GRID.shape, NONNEGATIVE),
    "places": optional(np.floating, ("ids", None), FINITE),
    "mean_centre": optional(np.floating, ("inputs",), FINITE, "mean_terms"),
    "mean_gauge": optional(np.floating, ("inputs", None), FINITE, "mean_terms"),
    "mean_terms": optional(np.floating, (None, "parameters"), FINITE),
    "usual_variance": optional(np.float64, (), POSITIVE),
    "feature_terms": optional(np.floating, ("terms", "parameters"), FINITE, "feature_gains"),
    "feature_means": optional(np.floating, ("ids", "parameters"), FINITE, "feature_terms"),
    "feature_gains": optional(np.float64, ("parameters",), POSITIVE, "feature_terms"),
    "cold_terms": optional(np.floating, ("terms", "parameters"), FINITE, "encoder_kinds"),
    "cold_variance": optional(np.float64, (), NONNEGATIVE, "encoder_kinds"),
    "cold": optional(np.float64, ("ids",), NONNEGATIVE, "encoder_kinds"),
    "predicted": optional(np.floating, ("ids", "parameters"), FINITE, "feature_flat", "worth"),
    "feature_flat": optional(np.float64, ("parameters",), POSITIVE),
    "worth": optional(np.float64, (), POSITIVE, "scales"),
    "scales": optional(np.float64, ("parameters",), POSITIVE, "worth"),
}
# The arrays whose names in a file differ from those in the tables.
STORED_AS = {"usual_variance": "usual_doubt", "cold_variance": "cold_doubt"}
# An encoder also has two lists of texts, "names" and "labels".
ENCODER = {
    "kinds": Array(np.int8, (None,), between(0, len(KIND_NAMES) - 1)),
    "sparse": Array(bool),
    "centre": Array(np.float64, ("numbers",), FINITE),
    "unit": Array(np.float64, ("numbers",), NONNEGATIVE),
    "usual": Array(np.float64, ("numbers",), between(-LIMIT, LIMIT)),
    "gapped": Array(bool, ("numbers",)),
    "name_is_integer": Array(bool, (None,)),
    "label_counts": Array(np.int64, (None,), between(0, MAX_DIMENSION)),
    "columns": optional(np.int64, ("numbers",), NONNEGATIVE, "full_width"),
    "full_width": optional(np.int64, (), POSITIVE, "columns"),
}


def pack(schema: Schema, values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """The arrays to write for a table. An optional one is left out if its value is None."""
    arrays = {}
    for name, spec in schema.items():
        if not spec.optional or values[name] is not None:
            dtype = None if spec.dtype is np.floating else spec.dtype
            arrays[_key(prefix, name)] = np.asarray(values[name], dtype)
    return arrays


def unpack(
    archive: Archive, schema: Schema, prefix: str = "", lengths: Mapping[str, int] | None = None
) -> dict[str, Any]:
    """Read and check a table's arrays. A single value is a Python one, and an absent array None.

    ``lengths`` has the named lengths that are known. Any other is set by the first array with it.
    """
    known: dict[Any, int] = dict(lengths or {})
    values: dict[str, Any] = dict.fromkeys(schema)
    for name, spec in schema.items():
        key = _key(prefix, name)
        is_needed = any(_key(prefix, other) in archive for other in spec.needed_by)
        if not spec.optional or is_needed or key in archive:
            shape = tuple(known.get(size) if isinstance(size, str) else size for size in spec.shape)
            array = _read(archive, key, spec, shape)
            known.update(zip(spec.shape, array.shape, strict=True))
            values[name] = array if array.ndim else array.item()
    return values


def _key(prefix: str, name: str) -> str:
    return prefix + STORED_AS.get(name, name)


def _read(archive: Archive, key: str, spec: Array, shape: tuple[int | None, ...]) -> np.ndarray:
    kind = "f" if spec.dtype is np.floating else np.dtype(spec.dtype).kind
    array = archive.read(key, "iu" if kind == "i" else kind, shape)
    if spec.rule is not None:
        is_valid = spec.rule.holds(array)
        if not is_valid.all():
            wrong = array.item(int(is_valid.argmin()))
            raise archive.damaged(f"{key} holds {wrong!r:.50}, but must be {spec.rule.words}")
    return array if spec.dtype is np.floating else array.astype(spec.dtype, copy=False)

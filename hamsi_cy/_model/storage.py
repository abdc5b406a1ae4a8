"""The arrays of a model file. docs/saved-files.rst describes the format."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._data.ids import join_ids, locate
from .._history import RANKING_SCORE, STOP_REASONS, Epoch
from .._objective import NAMES, CellWeights, Loss, Squared, named_loss
from .._runtime import MAX_DIMENSION, MAX_RANK, Reducer
from .._spelling import advice
from .archive import Archive
from .objective import Limits, RowObjective
from .parts import Part
from .sides import PER_ID
from .stacked import Stacked
from .stored_ids import pack_ids, read_ids
from .stored_sides import pack_sides, read_sides

FORMAT_VERSION = 2
MAX_ORDER = 64  # as for a NumPy array

# Listed here, and not taken from Epoch, so that the format changes only on purpose.
HISTORY_TYPES = {
    "epoch": np.int64,
    "seconds": np.float64,
    "objective": np.float64,
    "train_rmse": np.float64,
    "validation_rmse": np.float64,
    "train_score": np.float64,
    "validation_score": np.float64,
    "n_subsets": np.int64,
    "passes": np.float64,
    "gradient_seconds": np.float64,
    "update_seconds": np.float64,
    "curvature_seconds": np.float64,
}
MAY_BE_NONE = ("train_rmse", "validation_rmse", "train_score", "validation_score")
# Format 1 had only the squared loss, whose score is the RMSE.
FORMAT_1_SCORES = {"train_score": "train_rmse", "validation_score": "validation_rmse"}
LOSS_PARTS = ("objective", "col_objective", "cell_weights")
COSTS = ("per_entry", "flat", "l1", "shape")  # format 1 has the first two
PER_ROW = ("row_factors", "row_bias", "row_counts", *(f"side0_{name}" for name in PER_ID))
CELL_WEIGHTS_SHAPES = {"missing_weight": (), "popularity": (2,), "norms": (2,)}


def pack_matrix(model: dict[str, Any], order: Sequence[np.ndarray | None]) -> dict[str, object]:
    """``model`` has the attributes of a ``Model`` with sorted ids, and ``order`` its own order."""
    objective, col_objective, cell_weights = (model[f"_{key}"] for key in LOSS_PARTS)
    arrays = {
        **_pack_common("matrix", model),
        **{key: model[key] for key in ("row_factors", "col_factors", "row_bias", "col_bias")},
        **pack_ids("row_ids", model["row_ids"]),
        **pack_ids("col_ids", model["col_ids"]),
        **_pack_costs("loss", objective),
        "loss_bias": bool(objective.bias),
        "loss_nonnegative": bool(objective.nonnegative),
        "loss_missing": objective.missing,
        "loss_weight_unit": float(objective.weight_unit),
        "loss_count_terms": np.asarray(objective.count_terms, np.float64),
    }
    for side, ids in zip(("row", "col"), order, strict=True):
        if ids is not None:
            arrays[f"{side}_order"] = locate(model[f"{side}_ids"], ids, name="ids")
    if model["_is_flat"]:
        arrays["equal_values"] = True
    if (part := model.get("_part")) is not None:
        arrays["part"] = np.array([part.index, part.size], np.int64)
    if objective.limits is not None:
        arrays["loss_limits"] = np.array(objective.limits)
    if col_objective is not None:
        arrays |= _pack_costs("col_loss", col_objective)
    if cell_weights is not None:
        arrays |= {key: np.float64(getattr(cell_weights, key)) for key in CELL_WEIGHTS_SHAPES}
        arrays |= {"row_counts": cell_weights.counts[0], "col_counts": cell_weights.counts[1]}
    return arrays


def pack_stacked(
    model: dict[str, Any], order: Sequence[np.ndarray | None], reducer: Reducer
) -> dict[str, object]:
    """For ``write_stacked``, the whole model of which each process has a part."""
    pieces = reducer.trade(reducer.only(0, model["row_ids"]))
    ids = model["row_ids"] if reducer.index or reducer.alone else join_ids(pieces, "rows")
    arrays: dict[str, Any] = pack_matrix(
        model | {"row_ids": ids, "_part": None}, (None, None) if reducer.index else order
    )
    return arrays | {key: Stacked(arrays[key]) for key in PER_ROW if key in arrays}


def _pack_costs(prefix: str, objective: RowObjective) -> dict[str, object]:
    size = len(objective.flat)
    return {f"{prefix}_{k}": np.resize(np.float64(getattr(objective, k)), size) for k in COSTS}


def pack_tensor(model: dict[str, Any]) -> dict[str, object]:
    arrays = {**_pack_common("tensor", model), "order": len(model["factors"])}
    for dimension, (factors, ids) in enumerate(zip(model["factors"], model["ids"], strict=True)):
        arrays |= {f"factors_{dimension}": factors, **pack_ids(f"ids_{dimension}", ids)}
    return arrays


def _pack_common(kind: str, model: dict[str, Any]) -> dict[str, object]:
    arrays = {"hamsi_format": FORMAT_VERSION, "kind": kind, "offset": float(model["offset"])}
    loss = model["_loss"]
    arrays |= {"stop_reason": model["stop_reason"], "loss": loss.name, "link": loss.link}
    arrays["threshold"] = loss.parameter if loss.name == "huber" else 0.0
    for field, dtype in HISTORY_TYPES.items():
        # None becomes NaN.
        arrays[f"history_{field}"] = np.array([getattr(e, field) for e in model["history"]], dtype)
    return arrays | pack_sides(model["_sides"])


def read_kind(archive: Archive) -> str:
    """Check that this is a model file that we can read, and say whether of a matrix or a tensor."""
    if "hamsi_checkpoint" in archive:
        raise ValueError(
            f"{archive.name} is a checkpoint, not a model; run its fit again to get one"
        )
    if "hamsi_format" not in archive:
        raise ValueError(
            f"{archive.name} is not a model file: it has no array 'hamsi_format'. "
            "If it holds data, "
            + advice("read it with read_entries and fit a model first", "run fit on it first")
        )
    version = _version(archive)
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{archive.name} has the newer format {version}, and this version of hamsi_cy reads "
            f"up to format {FORMAT_VERSION}; upgrade hamsi-cy"
        )
    if version < 1:
        raise archive.damaged(f"there is no format {version}")
    return _read_choice(archive, "kind", ("matrix", "tensor"))


def read_matrix(archive: Archive) -> dict[str, Any]:
    """The arguments of ``Model``."""
    fields = _read_common(archive)
    factors = _read_factors(archive, ["row_factors", "col_factors"])
    for side, array in zip(("row", "col"), factors, strict=True):
        fields[f"{side}_factors"] = array
        fields[f"{side}_bias"] = archive.read_finite(f"{side}_bias", (len(array),))
        fields[f"{side}_ids"] = read_ids(archive, f"{side}_ids", len(array))
    rank, fields["sides"] = factors[0].shape[1], read_sides(archive, factors)
    fields["objective"] = objective = _read_objective(archive, rank)
    if "col_loss_flat" in archive:
        fields["col_objective"] = replace(objective, **_read_costs(archive, "col_loss", rank))
    if "missing_weight" in archive:
        fields["cell_weights"] = _read_cell_weights(archive, list(map(len, factors)))
    fields["is_flat"] = "equal_values" in archive
    if "part" in archive:
        fields["part"] = part = Part(*archive.read("part", "iu", (2,)).tolist())
        if not 0 <= part.index < part.size:
            raise archive.damaged(f"it claims to be {part}")
    return fields


def read_order(archive: Archive, side: str, ids: np.ndarray) -> np.ndarray | None:
    """A side's ids in the order of the table that was fitted, unless that was sorted."""
    if f"{side}_order" not in archive:
        return None
    places = archive.read(f"{side}_order", "iu", (None,))
    if len(np.unique(places[(places >= 0) & (places < len(ids))])) < len(places):
        raise archive.damaged(f"{side}_order does not list distinct positions")
    return ids[places]


def read_tensor(archive: Archive) -> dict[str, Any]:
    """The arguments of ``TensorModel``."""
    order = archive.read("order", "iu").item()
    if not 3 <= order <= MAX_ORDER:
        raise archive.damaged(f"its order is {order}, not from 3 to {MAX_ORDER}")
    factors = _read_factors(archive, [f"factors_{dimension}" for dimension in range(order)])
    ids = [read_ids(archive, f"ids_{d}", len(array)) for d, array in enumerate(factors)]
    return {
        **_read_common(archive),
        "factors": factors,
        "ids": ids,
        "sides": read_sides(archive, factors),
    }


def _version(archive: Archive) -> int:
    return archive.read("hamsi_format", "iu").item()


def _read_common(archive: Archive) -> dict[str, Any]:
    loss = Squared() if _version(archive) == 1 else _read_loss(archive)
    return {
        "loss": loss,
        "offset": archive.read_finite("offset").item(),
        "stop_reason": _read_choice(archive, "stop_reason", STOP_REASONS),
        "history": _read_history(archive, loss),
    }


def _read_loss(archive: Archive) -> Loss:
    name, link = _read_choice(archive, "loss", NAMES), archive.read("link", "U").item()
    loss = named_loss(name, link == "identity")
    threshold = archive.read_finite("threshold").item()
    if link != loss.link or threshold < 0 or (threshold > 0) != (name == "huber"):
        raise archive.damaged(
            f"the {name} loss cannot have the link {link!r:.50} and the threshold {threshold:g}"
        )
    return replace(loss, parameter=threshold) if threshold else loss


def _read_history(archive: Archive, loss: Loss) -> list[Epoch]:
    columns: dict[str, list[Any]] = {}
    n_epochs, renamed = None, FORMAT_1_SCORES if _version(archive) == 1 else {}
    for field, dtype in HISTORY_TYPES.items():
        key = f"history_{renamed.get(field, field)}"
        column = archive.read(key, "iu" if dtype is np.int64 else "f", (n_epochs,))
        n_epochs = len(column)
        if field in MAY_BE_NONE:
            column = np.where(np.isnan(column), None, column)  # type: ignore[call-overload]
        columns[field] = column.tolist()
    name = RANKING_SCORE if "missing_weight" in archive else loss.score_name
    columns["score_name"] = [name] * len(columns["epoch"])
    records = zip(*columns.values(), strict=True)
    return [Epoch(**dict(zip(columns, record, strict=True))) for record in records]


def _read_factors(archive: Archive, keys: list[str]) -> list[np.ndarray]:
    factors: list[np.ndarray] = []
    for key in keys:
        array = archive.read_finite(key, (None, factors[0].shape[1] if factors else None))
        if not (1 <= len(array) <= MAX_DIMENSION and 1 <= array.shape[1] <= MAX_RANK):
            raise archive.damaged(f"{key} has the impossible shape {array.shape}")
        if factors and array.dtype != factors[0].dtype:
            raise archive.damaged(f"{key} holds {array.dtype}, and {keys[0]} {factors[0].dtype}")
        factors.append(array)
    return factors


def _read_objective(archive: Archive, rank: int) -> RowObjective:
    objective = RowObjective(
        **_read_costs(archive, "loss", rank),
        bias=archive.read("loss_bias", "b").item(),
        nonnegative=archive.read("loss_nonnegative", "b").item(),
        missing=_read_choice(archive, "loss_missing", ("ignore", "zero")),
        weight_unit=archive.read_finite("loss_weight_unit").item(),
    )
    if objective.weight_unit <= 0:
        raise archive.damaged("the unit of the weights is not positive")
    if _version(archive) == 1:
        return objective
    terms = archive.read_finite("loss_count_terms", (2,))
    if "loss_limits" in archive:
        limits = Limits(*archive.read_finite("loss_limits", (3,)).tolist())
        if limits.low > limits.high:
            raise archive.damaged("the lower of loss_limits is above the upper")
        objective = replace(objective, limits=limits)
    return replace(objective, count_terms=tuple(terms.tolist()))


def _read_costs(archive: Archive, prefix: str, rank: int) -> dict[str, Any]:
    names = COSTS[:2] if _version(archive) == 1 else COSTS
    return {name: archive.read_amounts(f"{prefix}_{name}", (rank + 1,)) for name in names}


def _read_cell_weights(archive: Archive, shape: list[int]) -> CellWeights:
    arrays = CELL_WEIGHTS_SHAPES.items()
    weight, powers, norms = (archive.read_amounts(*array).tolist() for array in arrays)
    if min(norms) == 0 or max(powers) > 1:
        raise archive.damaged("norms must be above 0, and popularity at most 1")
    sizes = zip(("row_counts", "col_counts"), shape, strict=True)
    counts = tuple(archive.read_amounts(key, (size,)) for key, size in sizes)
    return CellWeights(weight, tuple(powers), counts, tuple(norms))


def _read_choice(archive: Archive, key: str, choices: tuple[str, ...]) -> str:
    value = archive.read(key, "U").item()
    if value not in choices:
        raise archive.damaged(f"{key} is {value!r:.50}, not one of {choices}")
    return value

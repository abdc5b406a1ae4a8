"""From a model to the arrays of its file, and from those to the arguments of its constructor."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import chain, pairwise
from typing import Any, NamedTuple
from uuid import UUID

import numpy as np

from .._data.feature_encoding import Encoder, Scales
from .._data.feature_table import TEXT
from .._data.ids import locate
from .._history import RANKING_SCORE, Epoch
from .._objective import Beta, CellWeights, Loss, named_loss
from .._runtime import MAX_DIMENSION, MAX_RANK
from .._spelling import advice
from . import schema
from .archive import Archive
from .row_solver import Limits, RowObjective
from .schema import FORMAT_VERSION, pack, unpack
from .sides import Side

# The fields of an Epoch that may be None. A file has NaN in its place.
MAY_BE_NONE = ("train_rmse", "validation_rmse", "train_score", "validation_score")


def upgrade(archive: Archive) -> None:
    """Check that this is a model file, and supply the arrays that an older format lacks."""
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
    version = archive.read("hamsi_format", "iu").item()
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{archive.name} has the newer format {version}, and this version of hamsi_cy reads "
            f"up to format {FORMAT_VERSION}; upgrade hamsi-cy"
        )
    if version < 1:
        raise archive.damaged(f"there is no format {version}")
    if version == 1:  # It had only the squared loss, whose score is the RMSE, and L2 penalties.
        archive.supplied = {
            "loss": np.array("squared"),
            "link": np.array("identity"),
            "threshold": np.array(0.0),
            "history_train_score": archive.read("history_train_rmse", "f", (None,)),
            "history_validation_score": archive.read("history_validation_rmse", "f", (None,)),
        }
        if "loss_flat" in archive:
            size = len(archive.read("loss_flat", "f", (None,)))
            archive.supplied["loss_l1"] = np.zeros(size)
            archive.supplied["loss_shape"] = np.zeros(size)
            archive.supplied["loss_count_terms"] = np.array([1.0, 0.0])


def read_kind(archive: Archive) -> str:
    """Upgrade a model file, and say whether it is of a ``"matrix"`` or a ``"tensor"``."""
    upgrade(archive)
    return unpack(archive, schema.HEADER)["kind"]


def pack_matrix(model: Any, order: Sequence[np.ndarray | None]) -> dict[str, Any]:
    """``model`` has sorted ids. ``order`` has each side's ids in the user's order, or None."""
    arrays = _pack_common(model, "matrix")
    for side, given in zip(("row", "col"), order, strict=True):
        ids = getattr(model, f"{side}_ids")
        arrays[f"{side}_factors"] = getattr(model, f"{side}_factors")
        arrays |= _pack_ids(f"{side}_ids", ids)
        if given is not None:
            arrays[f"{side}_order"] = locate(ids, given, name="ids")
    values = {
        "row_bias": model.row_bias,
        "col_bias": model.col_bias,
        "equal_values": True if model._is_flat else None,
        "part": None if model._part is None else (model._part.index, model._part.size),
    }
    arrays |= pack(schema.MATRIX, values)
    arrays |= pack(schema.OBJECTIVE, _objective_values(model._objective), "loss_")
    if model._col_objective is not None:
        arrays |= pack(schema.PENALTIES, _objective_values(model._col_objective), "col_loss_")
    if model._cell_weights is not None:
        row_counts, col_counts = model._cell_weights.counts
        counts = {"row_counts": row_counts, "col_counts": col_counts}
        arrays |= pack(schema.CLICKS, vars(model._cell_weights) | counts)
    return arrays


def _objective_values(objective: RowObjective) -> dict[str, Any]:
    """Its fields, with any penalty that is one number repeated for each parameter."""
    size = len(objective.flat)
    penalties = {name: np.resize(getattr(objective, name), size) for name in schema.PENALTIES}
    return vars(objective) | penalties


def read_matrix(archive: Archive) -> dict[str, Any]:
    """The arguments of ``Model``, with sorted ids. ``part`` is a pair of numbers, or None."""
    row_factors, col_factors = factors = _read_factors(archive, ["row_factors", "col_factors"])
    lengths = {
        "rows": len(row_factors),
        "cols": len(col_factors),
        "parameters": row_factors.shape[1] + 1,
    }
    fields = _read_common(archive, factors) | unpack(archive, schema.MATRIX, "", lengths)
    fields["is_flat"] = bool(fields.pop("equal_values"))
    fields["row_factors"], fields["col_factors"] = factors
    fields["row_ids"] = _read_ids(archive, "row_ids", len(row_factors))
    fields["col_ids"] = _read_ids(archive, "col_ids", len(col_factors))
    fields["objective"] = _read_objective(archive, lengths)
    if "col_loss_flat" in archive:
        penalties = unpack(archive, schema.PENALTIES, "col_loss_", lengths)
        fields["col_objective"] = replace(fields["objective"], **penalties)
    if "missing_weight" in archive:
        clicks = unpack(archive, schema.CLICKS, "", lengths)
        fields["cell_weights"] = CellWeights(
            missing_weight=clicks["missing_weight"],
            popularity=tuple(clicks["popularity"].tolist()),
            counts=(clicks["row_counts"], clicks["col_counts"]),
            norms=tuple(clicks["norms"].tolist()),
        )
    return fields


def _read_objective(archive: Archive, lengths: dict[str, int]) -> RowObjective:
    values = unpack(archive, schema.OBJECTIVE, "loss_", lengths)
    values["count_terms"] = tuple(values["count_terms"].tolist())
    if values["limits"] is not None:
        values["limits"] = limits = Limits(*values["limits"].tolist())
        if limits.low > limits.high:
            raise archive.damaged("the lower of loss_limits is above the upper")
    return RowObjective(**values)


def read_order(archive: Archive, key: str, ids: np.ndarray) -> np.ndarray | None:
    """A side's ids in the order of the table that was fitted, or None if that was sorted."""
    if key not in archive:
        return None
    places = archive.read(key, "iu", (None,))
    if len(np.unique(places[(places >= 0) & (places < len(ids))])) < len(places):
        raise archive.damaged(f"{key} does not list distinct positions")
    return ids[places]


def pack_tensor(model: Any) -> dict[str, Any]:
    arrays = _pack_common(model, "tensor") | pack(schema.TENSOR, {"order": len(model.factors)})
    for axis, (factors, ids) in enumerate(zip(model.factors, model.ids, strict=True)):
        arrays[f"factors_{axis}"] = factors
        arrays |= _pack_ids(f"ids_{axis}", ids)
    return arrays


def read_tensor(archive: Archive) -> dict[str, Any]:
    """The arguments of ``TensorModel``."""
    axes = range(unpack(archive, schema.TENSOR)["order"])
    factors = _read_factors(archive, [f"factors_{axis}" for axis in axes])
    ids = [_read_ids(archive, f"ids_{axis}", len(factors[axis])) for axis in axes]
    return _read_common(archive, factors) | {"factors": factors, "ids": ids}


def _read_factors(archive: Archive, keys: list[str]) -> list[np.ndarray]:
    factors = list(unpack(archive, dict.fromkeys(keys, schema.FACTORS)).values())
    for key, array in zip(keys, factors, strict=True):
        if not (1 <= len(array) <= MAX_DIMENSION and 1 <= array.shape[1] <= MAX_RANK):
            raise archive.damaged(f"{key} has the impossible shape {array.shape}")
        if array.dtype != factors[0].dtype:
            raise archive.damaged(f"{key} holds {array.dtype}, and {keys[0]} {factors[0].dtype}")
    return factors


def _pack_common(model: Any, kind: str) -> dict[str, Any]:
    """What matrices and tensors share: the header, the history and the sides."""
    loss = model._loss
    header = {
        "kind": kind,
        "offset": model.offset,
        "stop_reason": model.stop_reason,
        "loss": loss.name,
        "link": loss.link,
        "threshold": loss.parameter if loss.name == "huber" else 0,
        "beta": loss.parameter if loss.name == "beta" else None,
    }
    history = {name: [getattr(epoch, name) for epoch in model.history] for name in schema.HISTORY}
    arrays = {"hamsi_format": FORMAT_VERSION} | pack(schema.HEADER, header)
    arrays |= pack(schema.HISTORY, history, "history_")
    for axis, side in enumerate(model._sides):
        arrays |= pack(schema.SIDE, vars(side), f"side{axis}_")
        if side.encoder is not None:
            arrays |= pack_encoder(f"side{axis}_encoder", side.encoder)
    return arrays


def _read_common(archive: Archive, factors: Sequence[np.ndarray]) -> dict[str, Any]:
    header = unpack(archive, schema.HEADER)
    loss = _make_loss(archive, header)
    score_name = RANKING_SCORE if "missing_weight" in archive else loss.score_name
    return {
        "offset": header["offset"],
        "stop_reason": header["stop_reason"],
        "loss": loss,
        "history": _read_history(archive, score_name),
        "sides": _read_sides(archive, factors),
    }


def _make_loss(archive: Archive, header: dict[str, Any]) -> Loss:
    name, link, threshold = header["loss"], header["link"], header["threshold"]
    if name == "beta" and header["beta"] in (None, 1):  # 1 is stored as the Poisson loss
        raise archive.damaged("the beta loss needs an array 'beta' that is not 1")
    loss = (
        Beta(parameter=header["beta"]) if name == "beta" else named_loss(name, link == "identity")
    )
    if link != loss.link or (threshold > 0) != (name == "huber"):
        raise archive.damaged(
            f"the {name} loss cannot have the link {link!r:.50} and the threshold {threshold:g}"
        )
    return replace(loss, parameter=threshold) if name == "huber" else loss


def _read_history(archive: Archive, score_name: str) -> list[Epoch]:
    stored = unpack(archive, schema.HISTORY, "history_")
    columns = {name: column.tolist() for name, column in stored.items()}
    for name in MAY_BE_NONE:
        columns[name] = [None if math.isnan(score) else score for score in columns[name]]
    records = zip(*columns.values(), strict=True)
    return [Epoch(score_name=score_name, **dict(zip(columns, r, strict=True))) for r in records]


def _read_sides(archive: Archive, factors: Sequence[np.ndarray]) -> list[Side]:
    sides = []
    for axis, array in enumerate(factors):
        prefix, encoder = f"side{axis}_", None
        lengths = {"ids": len(array), "rank": array.shape[1], "parameters": array.shape[1] + 1}
        if any(
            prefix + name in archive for name in ("encoder_kinds", "feature_terms", "cold_terms")
        ):
            encoder = read_encoder(archive, f"{prefix}encoder")
            lengths["terms"] = encoder.width + 1
        sides.append(Side(encoder=encoder, **unpack(archive, schema.SIDE, prefix, lengths)))
    for own, other in zip(sides, sides[::-1], strict=True):
        if own.mean_terms is not None and own.mean_centre is not None:
            n_inputs = 1 if other.places is None else 1 + other.places.shape[1]
            if (len(own.mean_centre), len(own.mean_terms)) != (n_inputs, n_inputs + 1):
                raise archive.damaged("the terms of the prior's mean do not match the places")
    if len({side.usual is None for side in sides}) > 1:
        raise archive.damaged("only some of its dimensions have usual factors")
    return sides


def pack_encoder(key: str, encoder: Encoder) -> dict[str, Any]:
    """The same few arrays, however many columns the table of features has."""
    names, labels = encoder.names or (), encoder.labels.values()
    values = vars(encoder) | encoder.scales._asdict()
    values["name_is_integer"] = [isinstance(name, int) for name in names]
    values["label_counts"] = [len(column) for column in labels]
    arrays = pack(schema.ENCODER, values, f"{key}_")
    arrays |= _pack_objects(f"{key}_names", "string", list(map(str, names)))
    arrays |= _pack_objects(f"{key}_labels", "string", list(chain.from_iterable(labels)))
    return arrays


def read_encoder(archive: Archive, key: str) -> Encoder:
    values = unpack(archive, schema.ENCODER, f"{key}_")
    kinds, counts = values["kinds"], values["label_counts"].tolist()
    labelled = np.flatnonzero(kinds >= TEXT).tolist()
    if (len(values["gapped"]), len(counts)) != (len(kinds) - len(labelled), len(labelled)):
        raise archive.damaged(f"{key}_kinds does not match the encoder's other arrays")

    is_integer = values["name_is_integer"]
    names = _read_objects(archive, f"{key}_names", "string", len(is_integer))
    try:
        names = [int(name) if flag else name for name, flag in zip(names, is_integer, strict=True)]
    except ValueError as error:
        raise archive.damaged(f"one of {key}_names is not a valid integer") from error
    if names and not len(names) == len(set(names)) == len(kinds):
        raise archive.damaged(f"{key}_names are not {len(kinds):,} distinct names")

    texts = _read_objects(archive, f"{key}_labels", "string", sum(counts))
    labels = [tuple(texts[start:stop]) for start, stop in pairwise(np.cumsum([0, *counts]))]
    if any(first >= second for column in labels for first, second in pairwise(column)):
        raise archive.damaged(f"{key}_labels are not sorted and distinct")

    columns, full_width = values["columns"], values["full_width"]
    if full_width and (labels or (np.diff(columns, append=full_width) <= 0).any()):
        raise archive.damaged(f"{key}_columns are not rising positions of columns of numbers")

    encoder = Encoder(
        names=tuple(names) or None,
        kinds=kinds,
        scales=Scales(values["centre"], values["unit"], values["usual"]),
        gapped=values["gapped"],
        labels=dict(zip(labelled, labels, strict=True)),
        sparse=values["sparse"],
        columns=columns,
        full_width=full_width,
    )
    if encoder.width == 0:
        raise archive.damaged(f"{key} encodes no column")
    return encoder


class Codec(NamedTuple):
    """Python objects are stored as bytes, since NumPy would pickle them."""

    holds: type
    encode: Callable[[Any], bytes]
    decode: Callable[[bytes], Any]


CODECS = {
    "integer": Codec(
        int,
        lambda id_: id_.to_bytes(id_.bit_length() // 8 + 1, "little", signed=True),
        lambda data: int.from_bytes(data, "little", signed=True),
    ),
    "string": Codec(
        str,
        lambda id_: id_.encode("utf-8", "surrogatepass"),
        lambda data: data.decode("utf-8", "surrogatepass"),
    ),
    "bytes": Codec(bytes, bytes, bytes),
    "uuid": Codec(UUID, lambda id_: id_.bytes, lambda data: UUID(bytes=data)),
}


def _pack_ids(key: str, ids: np.ndarray) -> dict[str, Any]:
    if ids.dtype != object:
        return {key: ids}
    kind = next(kind for kind, codec in CODECS.items() if isinstance(ids[0], codec.holds))
    return _pack_objects(key, kind, ids.tolist()) | {f"{key}_kind": kind}


def _read_ids(archive: Archive, key: str, count: int) -> np.ndarray:
    spec = schema.optional(str, (), schema.one_of(*CODECS))
    kind = unpack(archive, {"kind": spec}, f"{key}_")["kind"]
    if kind is None:
        ids = archive.read(key, "iuUS", (count,))
    else:
        ids = np.fromiter(_read_objects(archive, key, kind, count), object, count)
    if not (ids[:-1] < ids[1:]).all():
        raise archive.damaged(f"{key} are not sorted and distinct")
    return ids


def _pack_objects(key: str, kind: str, objects: Sequence[Any]) -> dict[str, Any]:
    """All their bytes in one array, and where each one starts in another."""
    pieces = list(map(CODECS[kind].encode, objects))
    return {
        key: np.frombuffer(b"".join(pieces), np.uint8),
        f"{key}_starts": np.cumsum([0, *map(len, pieces)], dtype=np.int64),
    }


def _read_objects(archive: Archive, key: str, kind: str, count: int) -> list[Any]:
    data = archive.read(key, "iu", (None,)).tobytes()
    starts = read_starts(archive, f"{key}_starts", count, len(data)).tolist()
    try:
        return [CODECS[kind].decode(data[start:stop]) for start, stop in pairwise(starts)]
    except ValueError as error:
        raise archive.damaged(f"one of {key} is not a valid {kind}") from error


def read_starts(archive: Archive, key: str, count: int, total: int) -> np.ndarray:
    """The bounds of ``count`` consecutive runs that cover ``total`` items."""
    starts = archive.read(key, "iu", (count + 1,)).astype(np.int64)
    if starts[0] != 0 or starts[-1] != total or (starts[1:] < starts[:-1]).any():
        raise archive.damaged(f"{key} does not rise from 0 to {total:,}")
    return starts

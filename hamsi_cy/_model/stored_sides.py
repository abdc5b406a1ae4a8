"""The arrays of a model file that hold its ``Side``s. Each may be absent."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .archive import Archive
from .sides import Side
from .spread import GRID
from .stored_encoder import pack_encoder, read_encoder

# None of these is negative.
AMOUNTS = (
    "counts",
    "noises",
    "noise",
    "leverages",
    "usual_doubt",
    "cold",
    "cold_doubt",
    "feature_gains",
)
NEEDS = {
    "leverages": ("counts", "noise"),
    "mean_terms": ("counts", "mean_centre", "mean_gauge"),
    "usual_doubt": ("counts",),
    "feature_terms": ("encoder", "feature_means", "feature_gains"),
    "cold_terms": ("encoder",),
    "encoder": ("cold_terms", "cold", "cold_doubt"),
}


def pack_sides(sides: Sequence[Side]) -> dict[str, object]:
    arrays: dict[str, object] = {}
    for axis, side in enumerate(sides):
        for name, part in vars(side).items():
            if part is not None:
                key = f"side{axis}_{name}"
                arrays |= pack_encoder(key, part) if name == "encoder" else {key: part}
    return arrays


def read_sides(archive: Archive, factors: Sequence[np.ndarray]) -> list[Side]:
    sides = [_read_side(archive, f"side{axis}", rows) for axis, rows in enumerate(factors)]
    for own, other in zip(sides, sides[::-1], strict=True):
        size = 1 + (0 if other.places is None else other.places.shape[1])
        parts = (own.mean_centre, size), (own.mean_gauge, size), (own.mean_terms, size + 1)
        if any(part is not None and len(part) != right for part, right in parts):
            raise archive.damaged("the terms of the prior's mean do not match the places")
    if len({side.usual is None for side in sides}) > 1:
        raise archive.damaged("only some of its dimensions have usual factors")
    return sides


def _read_side(archive: Archive, prefix: str, factors: np.ndarray) -> Side:
    (size, rank), parts = factors.shape, dict[str, Any]()
    if f"{prefix}_encoder_kinds" in archive:
        parts["encoder"] = read_encoder(archive, f"{prefix}_encoder")
    terms = (parts["encoder"].width + 1 if parts else None, rank + 1)
    shapes = {
        **{"counts": (size,), "noises": (size,), "places": (size, None), "usual": (rank,)},
        **{"noise": (), "leverages": GRID.shape, "usual_doubt": (), "mean_terms": (None, rank + 1)},
        **{"mean_centre": (None,), "mean_gauge": (None, None)},
        **{"cold": (size,), "cold_doubt": (), "feature_gains": (rank + 1,)},
        **{"feature_means": (size, rank + 1), "feature_terms": terms, "cold_terms": terms},
    }
    for name, shape in shapes.items():
        if (key := f"{prefix}_{name}") in archive:
            parts[name] = (archive.read_amounts if name in AMOUNTS else archive.read_finite)(
                key, shape
            )
    for name in parts:
        if lacking := [needed for needed in NEEDS.get(name, ()) if needed not in parts]:
            raise archive.damaged(f"it has {prefix}_{name}, but not {prefix}_{lacking[0]}")
    for name in ("usual_doubt", "feature_gains"):
        if not np.all(parts.get(name, 1)):
            raise archive.damaged(f"a number in {prefix}_{name} is 0")
    return Side(**parts)

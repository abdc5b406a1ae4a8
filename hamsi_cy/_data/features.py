"""Side information about rows or columns, matched with their ids."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array, vstack

from .._spelling import advice, spelt
from .feature_encoding import Encoder, learn_encoder
from .feature_table import as_table
from .ids import as_ids, encode, join_ids, kind_of, locate, written_like
from .observed import Observed
from .table import is_frame

_EDGE = 50  # a frame may be very wide, so ids are looked for only in so many columns at each end


@dataclass(frozen=True, eq=False)
class Features:
    """``table`` has an encoded line for each of the sorted, distinct ``ids``.

    ``known`` marks the lines that say something: those with a number or a label of the encoder's.
    """

    ids: np.ndarray
    table: Any
    encoder: Encoder
    known: np.ndarray

    def take(self, lines: np.ndarray) -> "Features":
        return Features(self.ids[lines], self.table[lines], self.encoder, self.known[lines])


def read_features(
    given: Any,
    ids: np.ndarray | None,
    has_entries: np.ndarray | None,
    *,
    name: str,
    encoder: Encoder | None = None,
    order: np.ndarray | None = None,
) -> Features:
    """The features of the data's sorted ``ids``, and of any other ids that ``given`` has.

    Without ``encoder``, one is learnt from the lines that were given. Lines without ids of their
    own follow ``order``, which is that of the data's table, or else ``ids``.
    """
    name = spelt(name)
    needed = ids if ids is None or has_entries is None else ids[has_entries]
    if hasattr(given, "iloc") and needed is not None:
        _refuse_ids_in_column(given, needed, name)
    own, given = _split(given, name)
    table = as_table(given, name, encoder.names if encoder else None)
    n_lines = table.numbers.shape[0]
    if own is not None:
        if own.ndim != 1:
            raise ValueError(f"the ids of {name} must be one-dimensional, not of shape {own.shape}")
        if len(own) != n_lines:
            raise ValueError(f"{name} has {own.size:,} ids, but its table has {n_lines:,} lines")
        ids, lines = _match(own, ids, needed, name)
    elif ids is None:
        raise ValueError(f"{name} does not say which ids its lines are for; pass (ids, table)")
    elif n_lines == len(ids):
        lines = np.arange(n_lines) if order is None else np.argsort(order)
    else:
        raise ValueError(
            f"{name} has {n_lines:,} lines, but the data has {len(ids):,} ids, from "
            f"{ids.item(0)!r:.60} to {ids.item(-1)!r:.60}; give a line for each in the order of "
            "the data's labels, or else of its sorted ids, or pass (ids, table)"
        )
    encoder = encoder or learn_encoder(table, name)
    encoded, known = encoder.apply(table, name)
    if lines.min() < 0:  # so that line -1 is one of gaps
        both = [encoded, encoder.gaps()]
        encoded = csr_array(vstack(both, format="csr")) if encoder.sparse else np.vstack(both)
    is_in_order = np.array_equal(lines, np.arange(n_lines))
    known = known[lines] & (lines >= 0)
    return Features(ids, encoded if is_in_order else encoded[lines], encoder, known)


def with_ids(observed: Observed, axis: int, ids: np.ndarray) -> Observed:
    """The same entries, numbered among sorted ``ids``, which include all those on that axis."""
    if len(ids) == observed.shape[axis]:
        return observed
    return observed.widened({"rows": None if axis else ids, "columns": ids if axis else None})


def _split(given: Any, name: str) -> tuple[np.ndarray | None, Any]:
    """The ids of the lines, or None if these are in the order of the data's, and the table."""
    if isinstance(given, tuple):
        if len(given) != 2:
            raise ValueError(
                f"as a tuple, {name} must be (ids, table), but it has {len(given)} items; "
                "use a list for a table's lines"
            )
        return as_ids(given[0], f"the ids of {name}"), given[1]
    if hasattr(given, "iloc"):
        return as_ids(given.index, f"the ids of {name}"), given
    if is_frame(given) or isinstance(given, Mapping):
        raise ValueError(
            f"{name} is a {type(given).__name__} without an index to hold the ids; pass "
            "(ids, frame), where the frame has the other columns"
        )
    return None, given


def _match(own: np.ndarray, ids: Any, needed: Any, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The table's ``own`` ids joined with any of the data's, and the line of each, or -1."""
    own = own if ids is None else written_like(ids, own)
    every, positions = encode(own)
    if len(every) < len(own):
        counts = np.bincount(positions)
        raise ValueError(
            f"{name} has {counts.max():,} lines for the id {every.item(counts.argmax())!r:.60}; "
            "each id must have one"
        )
    if ids is not None:
        if len(ids) and kind_of(ids) != kind_of(own):
            raise ValueError(
                f"{name} has ids such as {own.item(0)!r:.60}, but the data's are of another kind, "
                f"such as {ids.item(0)!r:.60}; convert one to the other"
            )
        lacking = needed[locate(every, needed, name=name) < 0]
        if len(lacking):
            raise ValueError(
                f"{name} has no line for the id {lacking.item(0)!r:.60}, which has entries "
                f"({len(lacking):,} such ids in all; its own run from {every.item(0)!r:.60} to "
                f"{every.item(-1)!r:.60}). If nothing is known of them, add lines "
                + advice("of gaps, as frame.reindex(ids) does", "that have only the id")
            )
        every = join_ids([ids, every], name)
        every = ids if len(every) == len(ids) else every  # which keeps their dtype
    lines = np.full(len(every), -1)
    lines[locate(every, own, name=name)] = np.arange(len(own))
    return every, lines


def _refuse_ids_in_column(frame: Any, ids: np.ndarray, name: str) -> None:
    """The numbers of the lines would pass for ids, and give each id another's features."""
    index = np.asarray(frame.index)
    if frame.ndim == 1 or frame.index.name is not None or index.dtype.kind != "i":
        return
    if not 0 < len(ids) <= len(index) or not np.array_equal(np.sort(index), np.arange(len(index))):
        return
    places = range(frame.shape[1])
    for at in sorted({*places[:_EDGE], *places[-_EDGE:]}):
        column = frame.iloc[:, at]
        try:
            found = encode(as_ids(column, name))[0]
            holds_ids = len(found) == len(index) and locate(found, ids, name=name).min() >= 0
        except ValueError:
            continue
        if holds_ids and not np.array_equal(np.asarray(column), index):
            raise ValueError(
                f"the index of {name} only numbers its lines, and column {column.name!r} seems "
                f"to hold the ids, such as {ids.item(0)!r:.60}; pass "
                f"frame.set_index({column.name!r}), or (frame.index, frame) if the index is right"
            )

"""Side information about rows or columns, matched with their ids."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array, vstack

from .._spelling import advice, spelt
from .feature_encoding import Encoder, learn_encoder
from .feature_table import as_table, has_named_columns
from .ids import as_ids, encode, join_ids, locate, written_like
from .observed import Observed

_EDGE = 50  # in a wide frame, ids are looked for in so many columns at each end


@dataclass(frozen=True, eq=False)
class Features:
    """``table`` has an encoded line for each of the sorted, distinct ``ids``."""

    ids: np.ndarray
    table: Any
    encoder: Encoder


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
    if hasattr(given, "iloc") and ids is not None:
        _refuse_ids_in_column(given, ids if has_entries is None else ids[has_entries], name)
    own, given = _split(given, ids, name)
    table = as_table(given, name, encoder.names if encoder else None)
    n_lines = table.numbers.shape[0]
    if own is None:
        assert ids is not None
        _check_count(n_lines, ids, name)
        every, lines = ids, np.arange(n_lines) if order is None else np.argsort(order)
    else:
        own = own if ids is None else written_like(ids, own)
        if len(own) != n_lines:
            raise ValueError(f"{name} has {len(own):,} ids, but its table has {n_lines:,} lines")
        every, lines = _match(own, ids, has_entries, name)
    encoder = encoder or learn_encoder(table, name)
    return Features(every, _take(encoder.apply(table, name), lines, encoder), encoder)


def with_ids(observed: Observed, axis: int, ids: np.ndarray) -> Observed:
    """The same entries, numbered among sorted ``ids``, which include all those on that axis."""
    if len(ids) == observed.shape[axis]:
        return observed
    positions = locate(ids, observed.ids[axis], name="ids").astype(np.int32)

    def put(items: tuple[Any, ...], item: Any) -> tuple[Any, ...]:
        return tuple(item if at == axis else old for at, old in enumerate(items))

    return replace(
        observed,
        indices=put(observed.indices, positions[observed.indices[axis]]),
        shape=put(observed.shape, len(ids)),
        ids=put(observed.ids, ids),
    )


def _split(given: Any, ids: np.ndarray | None, name: str) -> tuple[np.ndarray | None, Any]:
    """The ids of the lines, or None if these are in the order of the data's, and the table."""
    if isinstance(given, tuple):
        if len(given) != 2:
            raise ValueError(
                f"as a tuple, {name} must be (ids, table), but it has {len(given)} items; "
                "use a list for a table's lines"
            )
        own, given = given
    elif hasattr(given, "iloc"):
        own = given.index
    elif has_named_columns(given):
        raise ValueError(
            f"{name} is a {type(given).__name__} without an index to hold the ids; pass "
            "(ids, frame), where the frame has the other columns"
        )
    elif ids is None:
        raise ValueError(f"{name} does not say which ids its lines are for; pass (ids, table)")
    else:
        return None, given
    own = as_ids(own, f"the ids of {name}")
    if own.ndim != 1:
        raise ValueError(f"the ids of {name} must be one-dimensional, not of shape {own.shape}")
    return own, given


def _check_count(n_lines: int, ids: np.ndarray, name: str) -> None:
    if n_lines != len(ids):
        raise ValueError(
            f"{name} has {n_lines:,} lines, but the data has {len(ids):,} ids, from "
            f"{ids.item(0)!r:.60} to {ids.item(-1)!r:.60}; give a line for each in the order of "
            "the data's labels, or else of its sorted ids, or pass (ids, table)"
        )


def _match(
    own: np.ndarray, ids: np.ndarray | None, has_entries: np.ndarray | None, name: str
) -> tuple[np.ndarray, np.ndarray]:
    """All the ids, and the line of each, or -1."""
    distinct, positions = encode(own)
    if len(distinct) < len(own):
        counts = np.bincount(positions)
        raise ValueError(
            f"{name} has {counts.max():,} lines for the id {distinct.item(counts.argmax())!r:.60}; "
            "each id must have one"
        )
    every = distinct if ids is None else _union(ids, distinct, has_entries, name)
    lines = np.full(len(every), -1)
    lines[locate(every, distinct, name=name)[positions]] = np.arange(len(own))
    return every, lines


def _union(
    ids: np.ndarray, own: np.ndarray, has_entries: np.ndarray | None, name: str
) -> np.ndarray:
    try:
        lacking = locate(own, ids, name=name, by_spelling=False) < 0
    except ValueError:
        raise ValueError(
            f"{name} has ids such as {own.item(0)!r:.60}, but the data's are of another kind, "
            f"such as {ids.item(0)!r:.60}; convert one to the other"
        ) from None
    needed = ids[lacking if has_entries is None else lacking & has_entries]
    if len(needed):
        raise ValueError(
            f"{name} has no line for the id {needed.item(0)!r:.60}, which has entries "
            f"({len(needed):,} such ids in all; its own run from {own.item(0)!r:.60} to "
            f"{own.item(-1)!r:.60}). If nothing is known of them, add lines "
            + advice("of gaps, as frame.reindex(ids) does", "that have only the id")
        )
    if len(ids) - lacking.sum() == len(own):
        return ids
    return join_ids([ids[lacking], own], name)


def _take(table: Any, lines: np.ndarray, encoder: Encoder) -> Any:
    """Line -1 is one of gaps."""
    if np.array_equal(lines, np.arange(table.shape[0])):
        return table
    if lines.min() < 0:
        both = [table, encoder.gaps()]
        table = csr_array(vstack(both, format="csr")) if encoder.sparse else np.vstack(both)
    return table[lines]


def _refuse_ids_in_column(frame: Any, ids: np.ndarray, name: str) -> None:
    """The numbers of the lines would pass for ids, and give each id another's features."""
    index = np.asarray(frame.index)
    if frame.index.name is not None or index.dtype.kind != "i" or not len(ids):
        return
    if not np.array_equal(np.sort(index), np.arange(len(index))) or frame.ndim == 1:
        return
    width = frame.shape[1]
    for at in (at for at in range(width) if not _EDGE <= at < width - _EDGE):
        column = frame.iloc[:, at]
        if _could_be_ids(column, ids) and not np.array_equal(np.asarray(column), index):
            raise ValueError(
                f"the index of {name} only numbers its lines, and column {column.name!r} seems "
                f"to hold the ids, such as {ids.item(0)!r:.60}; pass "
                f"frame.set_index({column.name!r}), or (frame.index, frame) if the index is right"
            )


def _could_be_ids(column: Any, ids: np.ndarray) -> bool:
    if len(column) < len(ids):
        return False
    try:
        distinct, _ = encode(as_ids(column, "ids"))
        return len(distinct) == len(column) and bool((locate(distinct, ids, name="ids") >= 0).all())
    except ValueError:
        return False

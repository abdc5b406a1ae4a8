"""Ids: checking them, mapping them to positions, and finding them again."""

import functools
import re
import weakref
from bisect import bisect_left
from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal
from itertools import takewhile
from numbers import Integral, Real
from typing import Any
from uuid import UUID

import numpy as np

from ._scan import distinct_below, look_up, number_integers, number_objects, types_in
from .values import is_missing, to_array

_KINDS = {Integral: "integers", str: "strings", bytes: "bytes", UUID: "UUID objects"}
_PLAIN, _PLAIN_SCALARS = (np.dtype(np.int64), np.dtype(np.int32)), (int, np.int64, np.int32)
_BATCH = 1 << 18  # fixed-width strings become objects so many at a time
_MAX_TABLE = 1 << 26  # a table with a place for every possible id then takes at most 256 MB
_MAX_DECIMAL = Decimal("1e100")  # a short decimal can stand for an integer that fills the memory
_FEW = 256  # so few ids are searched for without first finding the distinct ones
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,99}")  # not 007, which would be the same id as 7
_WHOLE_FLOAT = re.compile(  # how integers that have passed through floats are written
    r"-?(0|[1-9][0-9]{0,14})\.0+"  # by pandas
    r"|-?[0-9]\.[0-9]{15,}e\+(0[0-9]|1[0-4])"  # by numpy.savetxt
    r"|-?[1-9](\.[0-9]+)?e\+0[0-9]"  # by R, for which 100000 is 1e+05
)
_sortings: dict[int, tuple[np.ndarray, np.ndarray] | None] = {}  # by the id() of an array of ids


def as_ids(given: Any, name: str) -> np.ndarray:
    """An array, of any shape, of integers, strings, bytes or UUIDs: one kind, none missing."""
    if type(given) is np.ndarray and given.dtype in _PLAIN and given.size:
        return given
    if type(given) in _PLAIN_SCALARS and -(2**63) <= given < 2**63:
        return np.array(given)
    if np.ma.is_masked(given):
        raise _missing_id(name, np.ma.getmaskarray(given))
    # Left to itself, NumPy turns [1, "a"] into strings and [-1, 2**63] into rounded floats.
    ids = to_array(given) if hasattr(given, "__array__") else np.array(given, dtype=object)
    if ids.size == 0:
        return np.empty(ids.shape, np.int64)
    if ids.dtype.kind in "OT":
        return _from_objects(ids.astype(object, copy=False), name)
    if ids.dtype.kind == "f":
        return _from_floats(ids, name)
    if ids.dtype.kind not in "iuUS":
        raise ValueError(f"{name} must be integers or strings, not {ids.dtype}; convert them first")
    return ids.astype(ids.dtype.newbyteorder("="), copy=False)


def _missing_id(name: str, missing: np.ndarray) -> ValueError:
    return ValueError(
        f"{name} has a missing id at position {np.argmax(missing):,} "
        f"({np.count_nonzero(missing):,} in all); drop those entries or give them an id"
    )


def _from_floats(ids: np.ndarray, name: str) -> np.ndarray:
    """Whole floats count as integers, since that is how numpy.loadtxt gives ids."""
    if np.isnan(ids).any():
        raise _missing_id(name, np.isnan(ids))
    broken = ids != np.floor(ids)
    if broken.any():
        raise ValueError(f"{name} must be integers or strings, but one is {ids[broken][0]}")
    if np.abs(ids).max() >= 2 ** min(np.finfo(ids.dtype).nmant + 1, 63):
        raise ValueError(
            f"{name} are {ids.dtype} numbers so large that different ids may have been rounded "
            "to the same one; load them as integers or strings"
        )
    return ids.astype(np.int64)


@functools.cache
def _kind_of(type_: type) -> str:
    if type_ is bool:
        return "bool"
    return next((kind for base, kind in _KINDS.items() if issubclass(type_, base)), type_.__name__)


def _from_objects(ids: np.ndarray, name: str) -> np.ndarray:
    types = types_in(ids)
    kinds = {_kind_of(type_) for type_ in types}
    if kinds == {"integers"}:
        return _from_integers(ids if types == {int} else _as_ints(ids))
    if len(kinds) == 1 and kinds <= set(_KINDS.values()):
        return ids
    if kinds <= {"integers", "Decimal"}:
        with suppress(ArithmeticError):  # a NaN raises that, and is reported as missing below
            return _from_decimals(ids, name)
    missing = np.fromiter(map(is_missing, ids.flat), bool, ids.size)
    if missing.any():
        raise _missing_id(name, missing)
    if all(issubclass(type_, Real) and type_ is not bool for type_ in types):
        _from_floats(np.array([id_ for id_ in ids.flat if not isinstance(id_, Integral)]), name)
        return _from_integers(_as_ints(ids))
    raise ValueError(
        f"{name} must be all integers or all strings, not {' and '.join(sorted(kinds))}; "
        "convert them to one type"
    )


def _from_decimals(ids: np.ndarray, name: str) -> np.ndarray:
    """Whole decimals count as integers, since that is how databases give long ids."""
    broken = np.asarray((ids <= -_MAX_DECIMAL) | (ids >= _MAX_DECIMAL))
    if not broken.any():
        whole = _as_ints(ids)
        broken = np.asarray(whole != ids)
    if broken.any():
        raise ValueError(f"{name} must be integers or strings, but one is {ids[broken][0]}")
    return _from_integers(whole)


def _as_ints(ids: np.ndarray) -> np.ndarray:
    return np.fromiter(map(int, ids.flat), object, ids.size).reshape(ids.shape)


def _from_integers(ids: np.ndarray) -> np.ndarray:
    try:
        return ids.astype(np.int64)
    except OverflowError:
        return ids.astype(np.uint64) if ids.min() >= 0 and ids.max() < 2**64 else ids


def as_integer(text: str) -> int | None:
    if _INTEGER.fullmatch(text):
        return int(text)
    is_whole = _WHOLE_FLOAT.fullmatch(text) and Decimal(text) == int(Decimal(text))
    return int(Decimal(text)) if is_whole else None


def ids_from_text(texts: Sequence[str]) -> np.ndarray:
    """Integers if all are written as such and no two would become one, or else the texts."""
    integers = list(takewhile(lambda number: number is not None, map(as_integer, texts)))
    is_exact = len(integers) == len(texts) and len(set(integers)) == len(set(texts))
    return as_ids(integers, "ids") if is_exact else np.array(texts, object)


def written_like(known: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """Integers as text or text as integers, whichever ``known`` has, if that loses nothing.

    A file's ids are integers on a day when none of them happens to have a letter.
    """
    if not len(known) or not len(ids) or {kind_of(known), kind_of(ids)} != {"integers", "strings"}:
        return ids
    distinct, places = encode(ids)
    texts = list(map(str, distinct.tolist()))
    respelled = np.array(texts, object) if kind_of(known) == "strings" else ids_from_text(texts)
    return respelled[places]


def refuse_other_spellings(ids: np.ndarray) -> None:
    """For text that is to be joined with integers, whose file may have written 2 or 2.0."""
    for text in number_in_order(ids)[0].tolist():
        if (number := as_integer(text)) is not None and str(number) != text:
            raise ValueError(
                f"some parts have only numbers as ids, and others text such as {text!r:.60}, "
                f"which may or may not be the id {number}; write it as {number}"
            )


def kind_of(ids: np.ndarray) -> str:
    return _kind_of(ids.flat[0].__class__)


def as_signed(ids: np.ndarray) -> np.ndarray:
    """Integers as contiguous int32 or int64. uint64 keeps its bits, so it may turn negative."""
    if ids.dtype == np.uint64:
        ids = ids.view(np.int64)
    return np.require(ids, np.int32 if np.can_cast(ids.dtype, np.int32) else np.int64, ["C", "A"])


def encode(ids: np.ndarray, n_threads: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """The sorted distinct ids of a non-empty vector, and each entry's int32 position among them."""
    if ids.dtype.kind not in "iu":
        distinct, numbers = number_in_order(ids)
    else:
        signed = as_signed(ids)
        # A table over the whole range beats hashing while it is not much longer than the data.
        span = min(2 << len(ids).bit_length(), _MAX_TABLE)
        present = distinct_below(signed, span, n_threads)
        if present is not None:
            return present.astype(ids.dtype), _positions_by_table(signed, present, n_threads)
        distinct, numbers = number_integers(signed)
        distinct = distinct.astype(ids.dtype)
    order = np.argsort(distinct)
    ranks = np.empty(len(order), np.int32)
    ranks[order] = np.arange(len(order), dtype=np.int32)
    look_up(numbers, ranks, numbers, n_threads)
    return distinct[order], numbers


def concat_ids(parts: Sequence[np.ndarray], name: str) -> np.ndarray:
    filled = [part for part in parts if len(part)]
    if not filled:
        return parts[0]
    # NumPy would join signed and unsigned integers as floats.
    alike = len({part.dtype.kind for part in filled}) == 1
    return as_ids(np.concatenate(filled, dtype=None if alike else object), name)


def join_ids(parts: Sequence[np.ndarray], name: str) -> np.ndarray:
    """The sorted distinct ids of some vectors."""
    joined = concat_ids(parts, name)
    return encode(joined)[0] if len(joined) else joined


def first_places(ids: np.ndarray) -> np.ndarray:
    """Where each distinct id first occurs, in order."""
    return np.sort(np.unique(encode(ids)[1], return_index=True)[1]) if len(ids) else np.arange(0)


def _positions_by_table(ids: np.ndarray, present: np.ndarray, n_threads: int) -> np.ndarray:
    if present[-1] == len(present) - 1 and ids.dtype == np.int32:
        return ids
    table = np.empty(present[-1] + 1, np.int32)
    table[present] = np.arange(len(present), dtype=np.int32)
    positions = np.empty(len(ids), np.int32)
    look_up(ids, table, positions, n_threads)
    return positions


def number_in_order(ids: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As ``encode``, for ids other than numbers, but in the order in which they first occur."""
    known: dict[Any, int] = {}
    numbers = np.empty(len(ids), np.int32)
    for start in range(0, len(ids), _BATCH):
        number_objects(ids[start : start + _BATCH], known, numbers[start:])
    distinct = np.fromiter(known, object, len(known))
    return _compact_text(distinct), numbers


def _compact_text(ids: np.ndarray) -> np.ndarray:
    """Text in NumPy's fixed-width type, unless one long id would inflate all the others."""
    if not isinstance(ids[0], str | bytes):
        return ids
    lengths = np.fromiter(map(len, ids), np.int64, len(ids))
    if lengths.max() > 64 + 4 * lengths.mean():
        return ids
    fixed = np.array(ids.tolist())
    # That type drops trailing NULs, which could make two ids equal.
    return fixed if np.array_equal(np.char.str_len(fixed), lengths) else ids


def sorting(ids: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """Distinct ids in sorted order, and the place that each came from, or None if none moved.

    A model is asked about the same ids again and again, so this is kept for as long as they are.
    """
    if (key := id(ids)) not in _sortings:
        places = None if (ids[:-1] < ids[1:]).all() else np.argsort(ids)
        _sortings[key] = None if places is None else (ids[places], places)
        weakref.finalize(ids, _sortings.pop, key, None)
    return _sortings[key] or (ids, None)


def is_numbered(ids: np.ndarray) -> bool:
    """Whether distinct ids are their own positions."""
    is_range = ids.dtype.kind in "iu" and ids.item(0) == 0 and ids.item(-1) == len(ids) - 1
    return is_range and sorting(ids)[1] is None


def locate(ids: np.ndarray, wanted: Any, *, name: str, by_spelling: bool = True) -> np.ndarray:
    """The int64 positions of ``wanted``, in its own shape, among distinct ``ids``; -1 if unknown.

    With ``by_spelling``, 7 and "7" find each other. Ids of another kind are refused if none does.
    """
    wanted = as_ids(wanted, name)
    if wanted.size == 0 or len(ids) == 0:
        return np.full(wanted.shape, -1, np.int64)
    held, asked = kind_of(ids), kind_of(wanted)
    if held != asked:
        if by_spelling and {held, asked} == {"integers", "strings"}:
            found = locate(ids.astype(str), wanted.astype(str), name=name)
            if found.max() >= 0:
                return found
        raise ValueError(
            f"{name}: the model's ids are {held}, such as {ids.item(0)!r}, but it was "
            f"asked for {asked}, such as {wanted.item(0)!r}; convert them to {held}"
        )
    ids, places = sorting(ids)
    if wanted.size == 1:  # Python's own comparisons are exact, and here quicker than NumPy's
        id_ = wanted.item()
        place = bisect_left(range(len(ids) - 1), id_, key=ids.item)
        found = np.array(place if ids.item(place) == id_ else -1, np.int64, ndmin=wanted.ndim)
    elif wanted.size <= _FEW:
        found = _search(ids, wanted.ravel()).reshape(wanted.shape)
    else:
        distinct, numbers = encode(wanted.ravel())
        found = _search(ids, distinct)[numbers].reshape(wanted.shape)
    return found if places is None else np.where(found < 0, -1, places[found])


def places_among(declared: np.ndarray, used: np.ndarray, name: str) -> np.ndarray:
    """The int32 positions of ids among the sorted ones that were declared to be all."""
    alike = len(declared) and kind_of(declared) == kind_of(used)
    places = _search(declared, used) if alike else np.full(len(used), -1)
    if places.min() < 0:
        raise ValueError(
            f"an entry has the id {used.item(places.argmin())!r:.60}, which {name} lacks; "
            f"{name} lists every id, and the entries hold ids, not positions in it"
        )
    return places.astype(np.int32)


def _search(ids: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    possible = np.ones(len(wanted), bool)
    if ids.dtype.kind in "iu":
        # A search between int64 and uint64 would go through floats, and confuse large ids.
        cast = (wanted % 2**64).astype(np.uint64) if wanted.dtype == object else wanted
        cast = cast.astype(ids.dtype)
        possible = (cast.astype(wanted.dtype) == wanted) & ((cast < 0) == (wanted < 0))
        wanted = cast
    elif object in (ids.dtype, wanted.dtype):
        ids, wanted = ids.astype(object, copy=False), wanted.astype(object, copy=False)
    positions = np.searchsorted(ids, wanted).clip(max=len(ids) - 1).astype(np.int64)
    return np.where(possible & (ids[positions] == wanted), positions, -1)

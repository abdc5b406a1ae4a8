"""A long table, with an entry on each line: which column is which, and its entries.

Options come first, and then well-known names. The other columns, but for times and line numbers, go
from left to right. That needs as many of them as there are roles left, each looking like its role.
"""

import re
from itertools import filterfalse, islice
from numbers import Integral
from typing import Any

import numpy as np

from .._spelling import Option, advice
from . import looks
from .ids import encode, number_in_order
from .options import Options
from .roles import hinted_role, names_code, names_id, names_index, names_time, role_of
from .table import Column, Table

Places = dict[str, int]  # each role's column: the ids first, and then value, weight and time

_AXES = ("ijklmn", "xyz")
_NUMBERED_AXIS = re.compile(r"(index|idx|dim|mode|axis|i)[ _]?[0-9]")
_DIMENSION_NAMES = {"k", "z", "slice", "layer", "depth", "tube", "mode", "context"}
_COUNTERS = ("id", "index")  # names of a column that may only count the lines


def find_column(table: Table, role: str, key: Any) -> int:
    """By its name or position. The key True finds the column of times."""
    names = table.names or []
    if key is True:
        found = [at for at in range(len(table.columns)) if holds_times(table, at, loosely=True)]
        found = [at for at in found if at > 1] or found
    elif isinstance(key, Integral) and not any(isinstance(name, Integral) for name in names):
        found = [at for at in range(len(table.columns)) if at == key]
    else:
        texts = [str(name).casefold() for name in names]
        found = [at for at, name in enumerate(names) if name == key]
        found = found or [at for at, text in enumerate(texts) if text == str(key).casefold()]
    if len(found) != 1:
        raise ValueError(f"{Option(role, key)} matches {len(found)} columns; {table.listed()}")
    return found[0]


def holds_times(table: Table, at: int, *, loosely: bool = False) -> bool:
    """Numbers need a name that says so, unless ``loosely``, since amounts can be as large."""
    name, column = table.name(at), table.columns[at]
    if names_time(name) or column.kind == "dates":
        return True
    is_hinted = "time" in str(name).casefold() or (loosely and role_of(name) is None)
    return is_hinted and looks.could_be_times(column)


def named_columns(table: Table, options: Options) -> Places:
    """The columns that the options and the names settle."""
    chosen = {role: find_column(table, role, key) for role, key in options.columns.items()}
    if chosen.get("row", -1) == chosen.get("col"):
        raise ValueError(f"{Option('row')} and {Option('col')} are one column; {table.listed()}")
    if options.n_ids != 2 and set(chosen) <= {"value"}:
        chosen = _axes(table) | chosen
    # In a grouped frame the index has the ids, whatever the columns that were counted are called.
    n_keys = sum(not holds_times(table, at) for at in range(table.n_index))
    for role in ["value"] if "dimension 0" in chosen else ["row", "col", "value"]:
        places = range(table.n_index if n_keys > 1 and role != "value" else len(table.names or []))
        free = (at for at in places if at not in chosen.values())
        found = [at for at in free if role_of(table.name(at)) == role]
        if role != "value" and all(re.search("(?i)(id|name)$", table.name(at)) for at in found):
            found = [at for at in found if names_id(table.name(at))] or found  # user_id, not _name
        if role not in chosen and found[1:] and (role != "value" or options.wants_values):
            raise _unclear(table, [role], options)
        if found:
            chosen.setdefault(role, found[0])
    return chosen


def _axes(table: Table) -> Places:
    """A tensor's ids, if three or more names such as i, j, k say that it is one."""
    names = [str(name).casefold() for name in table.names or []]
    runs = [list(letters[:count]) for letters in _AXES for count in range(len(letters), 2, -1)]
    if names and not _NUMBERED_AXIS.fullmatch(names[-1]):  # or they are a wide table's labels
        runs.append(sorted(filter(_NUMBERED_AXIS.fullmatch, names)))
    axes = next((run for run in runs if len(run) > 2 and {*run} <= {*names}), [])
    if len(names) == len(axes) and axes == ["x", "y", "z"]:  # z may be the value
        return {}
    has_users = any(role_of(name) == "row" for name in names if name not in axes)
    return {} if has_users else {f"dimension {n}": names.index(name) for n, name in enumerate(axes)}


def choose_columns(table: Table, options: Options) -> tuple[Places, bool]:
    """The columns to read, and whether any went by its place alone."""
    chosen = named_columns(table, options)
    ids = [role for role in chosen if role.startswith("dimension")] or ["row", "col"]
    roles = [role for role in (*ids, "value") if role not in chosen]
    spare, times = _spare_columns(table, chosen, len(roles))
    if not roles and options.wants_values and not options.columns:
        _refuse_further_dimension(table, spare)
    if "value" in roles and (not options.wants_values or len(spare) == len(roles) - 1):
        # The lines are pairs, unless a time comes before the ids, as in date,store,sales.
        is_split = any(at < later for at in times for later in spare[: len(roles) - 1])
        if options.needs_values or is_split or (len(ids) > 2 and options.wants_values):
            raise _unclear(table, roles, options)
        roles.pop()
    # Columns may be left over behind the ids only if the caller has said where the values are.
    may_be_more = not options.wants_values or (table.names is None and "value" in options.columns)
    if spare and str(table.name(spare[0])).casefold() in _COUNTERS:
        may_be_more = False
    if len(spare) < len(roles) or (len(spare) > len(roles) > 0 and not may_be_more):
        raise _unclear(table, roles, options)
    guessed = _in_order(table, roles, spare[: len(roles)])
    places = chosen | guessed
    _check_guesses(table, places, guessed, options)
    order = [*ids, "value", "weight", "time"] if options.wants_values else [*ids, "weight", "time"]
    return {role: places[role] for role in order if role in places}, bool(guessed)


def _spare_columns(table: Table, chosen: Places, n_roles: int) -> tuple[list[int], list[int]]:
    """The columns that are left for ``n_roles`` roles, and those passed over as times."""
    free = [at for at in range(len(table.columns)) if at not in chosen.values()]
    if table.names is not None and table.n_index < 2:
        counters = _COUNTERS if {"row", "col"} <= set(chosen) else ()
        free = [at for at in free if not names_index(table.name(at))]
        free = [at for at in free if str(table.name(at)).casefold() not in counters]
    times = [at for at in free if n_roles and holds_times(table, at)]
    spare = [at for at in free if at not in times]
    # MovieLens' files, and many like them, have no header and end each line with a time.
    is_fourth = table.names is None and "value" not in chosen and len(spare) == n_roles + 1
    return spare[:-1] if is_fourth and (table.columns[-1].sample >= 1e7).all() else spare, times


def _in_order(table: Table, roles: list[str], spare: list[int]) -> Places:
    """From left to right, unless a word in a name says otherwise."""
    hints = [hinted_role(table.name(at)) for at in spare]
    hinted = {role: spare[hints.index(role)] for role in roles if hints.count(role) == 1}
    rest = iter(at for at in spare if at not in hinted.values())
    return {role: hinted[role] if role in hinted else next(rest) for role in roles}


def _refuse_further_dimension(table: Table, spare: list[int]) -> None:
    for at in spare:
        if str(table.name(at)).casefold() in _DIMENSION_NAMES:
            raise ValueError(
                f"{table.columns[at].name} may be a further dimension; for a tensor head the ids "
                f"i, j and k, and for a matrix choose them with {Option('row')} and {Option('col')}"
            )


def _check_guesses(table: Table, places: Places, guessed: Places, options: Options) -> None:
    """Refuse columns that were ``guessed`` by position, and do not look like their roles."""
    for role, at in guessed.items():
        name, column = table.name(at), table.columns[at]
        if role == "value":
            if options.pairs is False or hinted_role(name) in ("value", "weight"):
                continue
            look = looks.other_than_amounts(column)
            if look or names_code(name):
                raise ValueError(
                    f"{column.name} looks like {look or 'codes or times'}, not amounts; pass "
                    f"{Option('value', table.key(at))} if it holds the values, or "
                    f"{Option('pairs', True)} to read only the ids"
                )
        elif not names_id(name) and hinted_role(name) != role:
            later = range(at + 1, min(len(table.columns), at + 4))
            others = [table.columns[other] for other in later if not holds_times(table, other)]
            if look := _other_than_ids(column, others if at == min(places.values()) else []):
                raise _unclear(table, [*guessed], options, f"{column.name} looks like {look}")
    if table.names is None or options.layout or options.columns:
        return
    # Nothing says that the table is long, so the guessed columns may be those of a matrix.
    if {"col", "value"} <= set(guessed) and not names_id(table.name(places["col"])):
        rows, cols, values = (table.columns[places[role]] for role in ("row", "col", "value"))
        recur = len(set(zip(rows.head, cols.head, strict=True))) < 0.8 * len(rows.head)
        is_matrix = "row" in guessed and looks.are_alike([rows, cols, values], 10 if recur else 2)
        is_labelled = cols.kind == "numbers" and looks.are_distinct(rows.head)
        if len(rows.head) > 1 and (is_matrix or is_labelled):
            raise unclear_layout()
    is_indexed = [*guessed] == ["row", "col"] and names_index(table.name(0))
    if is_indexed and all(looks.are_small(table.columns[at]) for at in guessed.values()):
        raise unclear_layout()


def _other_than_ids(column: Column, later: list[Column]) -> str | None:
    """What a column looks like, if not ids. The first has those to its right in ``later``."""
    head, numbers = column.head, column.sample
    if column.kind == "numbers" and not looks.are_whole(numbers[~np.isnan(numbers)]):
        return "fractions"
    if column.holds_strings and "" in head:
        return "notes"
    # Long numbers that recur are as likely to be ids, and so are those of 18 digits or more.
    is_sorted, are_ids = (np.diff(numbers) >= 0).all(), all(map(looks.could_be_ids, later[:2]))
    is_spread = np.ptp(numbers) > 10 * len(head) or is_sorted
    is_log = is_sorted and len(later) > 1 and are_ids and not looks.are_small(later[1])
    varies = is_log or (is_spread and len(set(head)) > max(len(head) / 2, 4))
    is_clock = (varies or not (numbers % 3600).any()) and len(head[0]) < 18
    if looks.are_compact_dates(column) or (is_clock and looks.could_be_times(column)):
        return "times"
    # It numbers the lines if it never repeats, and two more columns could be the ids instead.
    if len(later) > 1 and are_ids and looks.are_distinct(head):
        is_long = len(head) >= 10 or (len(head) > 5 and (np.diff(numbers) == 1).all())
        if is_long and not looks.are_distinct(later[0].head):
            ids = column.ids()
            return "serial numbers" if len(encode(ids)[0]) == len(ids) else None
    return None


def unclear_layout() -> ValueError:
    remedy = f"pass {Option('layout', 'long')} or {Option('layout', 'wide')}"
    remedy += advice(" for a file, or else use Entries.from_frame or Entries.from_wide", "")
    return ValueError(f"each line could be an entry or a row of a matrix; {remedy}")


def _unclear(table: Table, roles: list[str], options: Options, why: str = "") -> ValueError:
    remedy = f"choose with {' and '.join(str(Option(role)) for role in roles)}"
    if "value" in roles and options.wants_values and not options.needs_values:
        remedy += ", or in place of the last" if len(roles) > 1 else ", or"
        remedy += f" pass {Option('pairs', True)}"
    if "col" in roles and not options.columns and not options.layout:
        remedy += f". If each line is a row of a matrix, pass {Option('layout', 'wide')}"
    return ValueError(f"{why or 'cannot tell which columns to read'}: {table.listed()}; {remedy}")


def read_columns(table: Table, places: Places, options: Options) -> dict[str, np.ndarray]:
    """An array for each role."""
    readers = {"value": Column.numbers, "weight": Column.numbers, "time": Column.times}
    arrays = {role: readers.get(role, Column.ids)(table.columns[at]) for role, at in places.items()}
    ids = {role: array for role, array in arrays.items() if role not in readers}
    names = [table.name(places[role]) for role in ids]
    # A user who has chosen the columns of ids knows that they may hold words.
    _refuse_other_lines(ids, arrays.get("value"), names, 0 if {*ids} <= {*options.columns} else 2)
    return arrays


def _refuse_other_lines(ids: dict[str, Any], values: Any, names: list[Any], few: int) -> None:
    """Totals, a header that comes again, or a ``few`` words among ids that all have digits."""
    texts = {role: each for role, each in ids.items() if len(each) and isinstance(each[0], str)}
    are_odd = np.full(1, len(texts) == len(ids))
    for (role, given), name in zip(texts.items(), names, strict=False):
        distinct, codes = number_in_order(given)
        looks.refuse_totals(distinct, codes, values, role.replace("col", "column"), False)
        if are_odd.any():
            words = list(islice(filterfalse(re.compile(r"\d").search, distinct.tolist()), 3))
            words = words if len(words) < min(few + 1, len(distinct) / 3) else []
            are_odd = are_odd & np.isin(distinct, [*words, str(name)]).take(codes)
    if are_odd.any():
        line = [str(given[are_odd.argmax()]) for given in ids.values()]
        raise ValueError(
            f"the line of {line!r:.100} does not seem to be an entry; remove it, or else choose "
            f"the columns with {Option('row')} and {Option('col')}"
        )

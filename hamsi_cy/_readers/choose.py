"""Which of a table's columns hold the row ids, the column ids and the values."""

import re

from .._data.roles import role_of
from .options import Options

# Times, and the index that pandas writes.
_NEVER_MEANT = re.compile(r"|unnamed: 0|__index_level_\d+__|(unix)?[ _]?(date|time)+[ _]?(stamp)?")
# Other names of moments. "playtime" and its like are amounts.
_MOMENT = re.compile(r"ts|created|.*[ _](at|on|ts|date)|.*timestamp.*", re.IGNORECASE)
_ID = re.compile(r"(?i:(.*[ _.-])?id)|[A-Z]?[a-z]+I[dD]")
_COUNTERS = ("id", "index")


def choose_named(names: list[str], options: Options) -> list[int]:
    """The positions of the columns for ``options.roles``, in a table with a header."""
    listed = f"the columns are {names!r:.500}"
    chosen = _given(names, options, listed)
    # The values are looked for even if they are not needed, so as not to take them for ids.
    for role in ("row", "col", "value"):
        found = [at for at, name in enumerate(names) if role_of(name) == role]
        found = [at for at in found if at not in chosen.values()]
        if role not in chosen and len(found) == 1:
            chosen[role] = found[0]
        elif role not in chosen and found and role in options.roles:
            raise _unclear([role], listed)
    spare = [
        at
        for at, name in enumerate(names)
        if at not in chosen.values() and not _NEVER_MEANT.fullmatch(name.casefold())
    ]
    positions = _fill_in_order(chosen, spare, options, listed)
    guessed = [at for at in positions[:2] if at not in chosen.values()]
    # Where a column is left over, "id" is as likely to number the lines.
    unsure = options.pairs is not False and len(spare) > len(guessed) and "value" not in chosen
    if unsure and any(names[at].casefold() in _COUNTERS for at in guessed):
        raise _unclear(["row", "col"], listed)
    return positions


def choose_unnamed(first: list[str], options: Options, *, ends_in_time: bool) -> list[int]:
    """The same for a table without a header, whose ``first`` entry is shown in errors."""
    listed = f"there is no header, and the columns, counted from 0, start with {first!r:.500}"
    chosen = _given([None] * len(first), options, listed)
    spare = [at for at in range(len(first) - ends_in_time) if at not in chosen.values()]
    if "value" in chosen and not {"row", "col", 0, 1} & {*chosen, *chosen.values()}:
        spare = [0, 1]
    return _fill_in_order(chosen, spare, options, listed)


def names_values(names: list[str]) -> bool:
    """Whether a header has more than two ids, and any times."""
    return sum(not _NEVER_MEANT.fullmatch(name.casefold()) for name in names) > 2


def names_id(name: str) -> bool:
    return _ID.fullmatch(name) is not None


def holds_amounts(name: str, *, times: bool = False, words: bool = False) -> bool:
    """Whether to read the column that is left beside a pair, given what it seems to hold."""
    if role_of(name) in ("value", "weight"):
        return True
    if times or _MOMENT.fullmatch(name):
        return False
    if words or names_id(name) or name.casefold() in _COUNTERS:
        raise ValueError(
            f"{f'column {name!r:.60}' if name else 'the third column'} does not seem to hold "
            "amounts; pass pairs=True to read only the ids, or choose the amounts with value="
        )
    return True


def _given(names: list[str] | list[None], options: Options, listed: str) -> dict[str, int]:
    chosen = {}
    for role, column in options.columns.items():
        if isinstance(column, str):
            found = [at for at, name in enumerate(names) if name == column] or [
                at for at, name in enumerate(names) if name and name.casefold() == column.casefold()
            ]
        else:
            found = [column] if column < len(names) else []
        if len(found) != 1:
            raise ValueError(f"{role}={column!r} matches {len(found)} columns; {listed}")
        chosen[role] = found[0]
    if len(set(chosen.values())) < len(chosen):
        raise ValueError(f"one column was chosen for two roles in {options.columns}; {listed}")
    return chosen


def _fill_in_order(
    chosen: dict[str, int], spare: list[int], options: Options, listed: str
) -> list[int]:
    """Give the spare columns to the roles that have none, if none is left over."""
    unfilled = [role for role in options.roles if role not in chosen]
    unread = int(not options.needs_values and "value" not in chosen)
    if unfilled and not len(unfilled) <= len(spare) <= len(unfilled) + unread:
        optional = options.pairs is None and "value" in unfilled
        raise _unclear(unfilled, listed, ", or pass pairs=True" if optional else "")
    chosen = chosen | dict(zip(unfilled, spare, strict=False))
    return [chosen[role] for role in options.roles]


def _unclear(roles: list[str], listed: str, more: str = "") -> ValueError:
    wanted = " and ".join(f"{role}=" for role in roles)
    return ValueError(f"cannot tell which columns to read: {listed}; choose with {wanted}{more}")

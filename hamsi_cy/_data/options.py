"""What the caller has said about a table or a file. None always means: find out from it."""

from dataclasses import dataclass

from .._checks import check_choice, check_flag, check_integer
from .._spelling import Option, spelt

LAYOUTS = ("long", "wide", "lists", "blocks")
ROLES = ("row", "col", "value", "weight", "time")
Key = str | int | None  # a column's name or position


@dataclass(frozen=True, kw_only=True)
class Options:
    row: Key = None  # or False, for a wide table whose rows have no labels
    col: Key = None
    value: Key = None
    weight: Key = None
    time: Key = None  # or True, for the only column of times
    layout: str | None = None
    pairs: bool | None = None
    header: bool | None = None
    skip_lines: int = 0
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    member: str | None = None
    is_one_of_several: bool = False  # if so, ``member`` may be meant for another of the files
    n_ids: int | None = None  # given where only the ids of cells are wanted
    share: tuple[int, int] = (0, 1)  # which of how many shares of a Parquet table's row groups

    def check(self) -> "Options":
        for role, key in self.columns.items():
            if not isinstance(key, str) and not (role == "time" and key is True):
                check_integer(f"{spelt(role)}, unless it is a column's name,", key, 0)
        for name, choices in {"layout": LAYOUTS, "decimal": (".", ",")}.items():
            if getattr(self, name) is not None:
                check_choice(name, getattr(self, name), choices)
        for name in "pairs", "header":
            if getattr(self, name) is not None:
                check_flag(name, getattr(self, name))
        check_integer("skip_lines", self.skip_lines, 0)
        for name in "delimiter", "encoding", "member":
            if (text := getattr(self, name)) is not None and not (isinstance(text, str) and text):
                raise ValueError(f"{spelt(name)} must be some text, not {text!r}")
        if set(self.delimiter or "") & set('"\r\n\0'):
            raise ValueError(f"{spelt('delimiter')} cannot have a quote or a line break")
        if self.pairs and {"value", "weight"} & set(self.columns):
            leave = f"{Option('value')} and {Option('weight')}"
            raise ValueError(f"{Option('pairs', True)} reads no numbers, so leave out {leave}")
        return self

    @property
    def wants_values(self) -> bool:
        return self.n_ids is None and not self.pairs

    @property
    def needs_values(self) -> bool:
        """Whether it is an error if there are none."""
        return self.wants_values and (self.pairs is False or self.weight is not None)

    @property
    def columns(self) -> dict[str, str | int]:
        """The columns that were chosen, by role."""
        keys = {role: getattr(self, role) for role in ROLES}
        return {role: key for role, key in keys.items() if key is not None and key is not False}

    def refuse_columns(self, what: str, *allowed: str) -> None:
        """A choice of columns must not be ignored where the format fixes them."""
        given = [*self.columns, "layout"] if self.layout else self.columns
        listed = " and ".join(str(Option(name)) for name in given if name not in allowed)
        if listed:
            raise ValueError(
                f"the file holds {what}, with no columns to choose; leave out {listed}"
            )

"""What the caller has said about a file. None always means: find out from the file."""

from dataclasses import dataclass

from .._checks import check_choice, check_flag, check_integer

Column = str | int | None
LAYOUTS = ("long", "wide", "lists", "blocks")


@dataclass(frozen=True, kw_only=True)
class Options:
    row: Column = None
    col: Column = None
    value: Column = None
    weight: Column = None
    time: Column = None  # or True, for the only column of times
    layout: str | None = None
    header: bool | None = None
    skip_lines: int = 0
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    member: str | None = None
    n_ids: int | None = None  # given where only the ids of cells are wanted
    pairs: bool | None = None
    share: tuple[int, int] = (0, 1)  # which of how many shares of a Parquet table's row groups

    def __post_init__(self) -> None:
        for role, column in self.columns.items():
            if not isinstance(column, str) and not (role == "time" and column is True):
                check_integer(f"{role}, unless it is a column's name,", column, 0)
        if self.layout is not None:
            check_choice("layout", self.layout, LAYOUTS)
        check_integer("skip_lines", self.skip_lines, 0)
        if self.header is not None:
            check_flag("header", self.header)
        if self.decimal is not None:
            check_choice("decimal", self.decimal, (".", ","))
        mark = self.delimiter
        if mark is not None and (
            not isinstance(mark, str) or not mark or set(mark) & set('"\r\n\0')
        ):
            raise ValueError(f"delimiter must be text with no quote or line break, not {mark!r}")
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except (LookupError, TypeError):
                raise ValueError(
                    f"encoding must name a text encoding, such as 'cp1250', not {self.encoding!r}"
                ) from None

    @property
    def wants_values(self) -> bool:
        return self.n_ids is None

    @property
    def needs_values(self) -> bool:
        """Whether it is an error if there are none."""
        numbered = self.value is not None or self.weight is not None
        return self.wants_values and (self.pairs is False or numbered)

    @property
    def columns(self) -> dict[str, str | int]:
        """The columns that were chosen, by role."""
        roles = ("row", "col", "value", "weight", "time")
        return {role: column for role in roles if (column := getattr(self, role)) is not None}

    def refuse_table_options(self, what: str, *allowed: str) -> None:
        """Choosing columns must not be silently ignored where the format fixes them."""
        given = [role for role in self.columns if role not in allowed]
        if self.layout is not None and "layout" not in allowed:
            given.append("layout")
        if given:
            listed = " and ".join(f"{role}=" for role in given)
            raise ValueError(
                f"the file holds {what}, with no columns to choose; leave out {listed}"
            )

"""A table whose cells have been read, as a list of columns."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import pandas as pd

from cstl._io.column import Column
from cstl._io.names import Names, folded
from cstl._messages import InputError, listed, suggestion
from cstl._types import Flags, Floats, Ints


class Sheet:
    """The columns keep their numbers in one matrix, `values`, so that a wide table is not copied.

    Attributes
    ----------
    lines : ndarray of int
        Where each row is in the file. `place` is the word for that, such as "line".
    descriptions : dict
        By the name of a column, such as Stata's variable labels.
    """

    def __init__(self, file: str, names: Names, lines: Ints, values: Floats, place: str) -> None:
        self.file = file
        self.names = names
        self.lines = lines
        self.place = place
        self.values = values
        self.columns = list(map(Column, names, values.T))
        self.notes: list[str] = []
        self.descriptions: dict[str, str] = {}

    def put(self, position: int, column: Column) -> None:
        self.values[:, position] = column.values
        column.values = self.values[:, position]
        self.columns[position] = column

    def named(self, name: str) -> list[Column]:
        """All the columns of this name, whatever its letter case."""
        return [self.columns[j] for j in self.names.matches(name)]

    def column(self, name: str, advice: str = "") -> Column:
        """The only one of this name. `advice` ends the message if there is none."""
        return self.columns[self.position(name, advice)]

    def position(self, name: str, advice: str = "") -> int:
        positions = self.names.matches(name)
        if not positions:
            has_header = any(any(map(str.isalpha, known)) for known in self.names)
            hint = suggestion(name, self.names) if has_header else "It seems to have no header."
            raise InputError(f"{self.file} has no column {name!r}. {hint}{advice}")
        if len(positions) > 1:
            places = listed(j + 1 for j in positions)
            raise InputError(f"{self.file}: columns {places} are all named {name!r}.")
        return positions[0]

    def check_numeric(self, column: Column, rows: Flags | bool = True) -> None:
        """Raise InputError unless these rows hold numbers or dates, and gaps."""
        if column.doubt:
            raise self.complaint(column, *column.doubt)
        if column.strays is None or not (is_stray := column.strays & rows).any():
            return
        if column.is_in_schema:
            remedy = "Correct it, declare it with --na, or change the schema"
        else:
            remedy = (
                "Correct it, declare it with --na, or name the column in --exclude or "
                "--categorical. --schema can give it a value"
            )
        kind = "date" if column.is_date else "number"
        raise self.complaint(column, int(is_stray.argmax()), f"is not a {kind}. {remedy}")

    def complaint(self, column: Column, row: int, cause: str) -> InputError:
        where = f"{self.file}, {self.place} {self.lines[row]}, column {column.name!r}"
        cell = column.labels[row]
        return InputError(f"{where}: {repr(cell[:40]) if cell else 'an empty cell'} {cause}.")

    def warnings(self, columns: Iterable[Column]) -> list[str]:
        return [
            f"{self.file}: {column.name} {caution}."
            for column in columns
            for caution in column.cautions
        ]


def change_notes(title: str, columns: Iterable[Column]) -> list[str]:
    """A sentence for each change, with the names of the columns to which it was made."""
    names_by_change: dict[str, list[str]] = {}
    for column in columns:
        for change in column.changes:
            names_by_change.setdefault(change, []).append(column.name)
    return [
        f"{title}: {change[0].upper()}{change[1:]}: {listed(names)}."
        for change, names in names_by_change.items()
    ]


def is_transposed(
    names: Sequence[str], first: Callable[[], list[Any]], wanted: Sequence[str]
) -> bool:
    """Whether the `wanted` names are in the first column, and not in the header."""
    keys = set(map(folded, wanted))
    if not keys or keys & {folded(name).removeprefix("# ") for name in names}:
        return False
    return any(folded(str(cell)) in keys for cell in first())


class Part(NamedTuple):
    title: str
    sheet: Sheet
    rows: Flags

    def varies(self, name: str) -> bool:
        """Whether it has such a column, with more than one value."""
        for column in self.sheet.named(name):
            cells = (column.labels if column.is_category else column.values)[self.rows]
            if pd.unique(cells[pd.notna(cells)]).size > 1:
                return True
        return False

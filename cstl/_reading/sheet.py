"""A table whose cells have been read: each column is numbers, dates or text."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from cstl._messages import InputError, listed, suggestion
from cstl._reading.dates import as_times, parse_dates
from cstl._reading.names import Names, folded
from cstl._reading.numbers import CODE, MISSING, TEXT, Numbers, changes, declared_numbers, settle
from cstl._reading.options import Reading
from cstl._types import Flags, Floats, Ints

Texts = NDArray[np.object_]  # None where a cell is missing
_USUAL_CODE = re.compile(r"-9+|9{2,}|-?(9{2,}[0-8]|8{2,}|7{3,}|9{2,}\.9+)|-9[78]")


@dataclass
class Sheet:
    file: str
    names: Names
    lines: Ints
    values: Floats  # dates are in days, and text is NaN
    place: str = "line"  # what `lines` count
    notes: list[str] = field(default_factory=list)
    texts: dict[int, Texts] = field(default_factory=dict)  # of the columns that are not plain
    categories: set[int] = field(default_factory=set)  # the columns that are mostly text
    dates: dict[int, str | None] = field(default_factory=dict)  # with their order of day and month
    strays: dict[int, Flags] = field(default_factory=dict)  # text among numbers or dates
    doubts: dict[int, tuple[int, str]] = field(default_factory=dict)
    retyped: dict[int, list[str]] = field(default_factory=dict)
    descriptions: dict[str, str] = field(default_factory=dict)  # by name

    def position(self, name: str) -> int:
        found = self.names.matches(name)
        if not found:
            has_header = any(any(map(str.isalpha, known)) for known in self.names)
            hint = suggestion(name, self.names) if has_header else "It seems to have no header."
            raise InputError(f"{self.file} has no column {name!r}. {hint}")
        if len(found) > 1:
            places = listed(j + 1 for j in found)
            raise InputError(f"{self.file}: columns {places} are all named {name!r}.")
        return found[0]

    def labels(self, column: int) -> Texts:
        """Any column as text."""
        if column in self.texts:
            return self.texts[column]
        codes, numbers = pd.factorize(self.values[:, column])
        if column in self.dates:
            return np.array([*as_times(numbers).astype(str), None], object)[codes]
        return np.array([*(f"{number:.15g}" for number in numbers), None], object)[codes]

    def check_numeric(self, column: int, rows: Flags) -> None:
        if column in self.doubts:
            raise self.complaint(column, *self.doubts[column])
        if column in self.strays and (is_stray := self.strays[column] & rows).any():
            kind = "date" if column in self.dates else "number"
            cause = f"is not a {kind}. Correct it, declare it missing, or leave the column out"
            raise self.complaint(column, int(is_stray.argmax()), cause)

    def complaint(self, column: int, row: int, cause: str) -> InputError:
        where = f"{self.file}, {self.place} {self.lines[row]}, column {self.names[column]!r}"
        return InputError(f"{where}: {str(self.labels(column)[row])[:40]!r} {cause}.")

    def retypings(self, columns: Iterable[int]) -> list[str]:
        by_change: dict[str, list[str]] = {}
        for j in columns:
            for change in self.retyped.get(j, ()):
                by_change.setdefault(change, []).append(self.names[j])
        return [f"{change.capitalize()}: {listed(names)}." for change, names in by_change.items()]

    def likely_codes(self, columns: Sequence[int]) -> list[str]:
        """A warning for each value such as -999 that lies far from the rest of its column."""
        found: dict[str, list[str]] = {}
        for ends in (np.fmin.reduce(self.values), np.fmax.reduce(self.values)):
            for j in (j for j in columns if _USUAL_CODE.fullmatch(f"{ends[j]:g}")):
                rest = self.values[abs(self.values[:, j] - ends[j]) > 0, j]
                if rest.size > 2 and abs(rest - ends[j]).min() > np.ptp(rest) > 0:
                    found.setdefault(f"{ends[j]:g}", []).append(self.names[j])
        return [
            f"{self.file}: {code} lies far from the other values of {listed(names)}, and is used "
            f"as a number. If it means missing, declare it with --na {code}, or na={code}."
            for code, names in found.items()
        ]

    def interpret(
        self,
        columns: Ints,
        numbers: Numbers,
        cells_of: Callable[[int], pa.Array],
        reading: Reading,
        delimiter: str = ",",
    ) -> None:
        """Settle the types of some columns. `cells_of` takes a position among those."""
        doubts = settle(numbers, reading.decimal, delimiter)
        if (is_code := np.isin(numbers.values, declared_numbers(reading.na))).any():
            numbers.values[is_code], numbers.kinds[is_code] = np.nan, CODE
        if numbers.values is not self.values:
            self.values[:, columns] = numbers.values
        self.retyped |= {int(columns[k]): done for k, done in changes(numbers).items()}
        for k in sorted({*np.flatnonzero(numbers.having(TEXT).any(axis=0)).tolist(), *doubts}):
            j, cells, is_text = int(columns[k]), cells_of(k), numbers.kinds[:, k] & TEXT > 0
            is_gap = np.array(pc.is_in(pc.utf8_lower(cells), pa.array(MISSING, cells.type)))
            is_gap |= numbers.kinds[:, k] == CODE
            self.texts[j] = cells.to_numpy(zero_copy_only=False)
            self.texts[j][is_gap] = None
            self.strays[j] = is_text
            if is_text.sum() > np.isfinite(self.values[:, j]).sum():
                self._read_text(j, reading.dates)
            elif k in doubts:
                self.doubts[j] = doubts[k]

    def _read_text(self, column: int, order: str | None) -> None:
        self.retyped.pop(column, None)
        if (dates := parse_dates(self.texts[column], order)) is None:
            self.categories.add(column)
            return
        self.dates[column] = dates.order
        self.strays[column] = (self.strays[column] | ~np.isnan(self.values[:, column])) & np.isnan(
            dates.days
        )
        self.values[:, column] = dates.days
        if dates.is_ambiguous:
            cause = "may have its day or its month first. Give --dates dmy or mdy"
            self.doubts[column] = int(np.argmax(~np.isnan(dates.days))), cause


def is_transposed(names: Sequence[str], first: Iterable[str], wanted: Sequence[str]) -> bool:
    """Whether the `wanted` names are in the first column, and not in the header."""
    keys = set(map(folded, wanted))
    if not keys or keys & {folded(name).removeprefix("# ") for name in names}:
        return False
    return any(folded(str(cell)) in keys for cell in first)

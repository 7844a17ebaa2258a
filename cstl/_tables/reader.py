"""The one reader of users' tables: CSV, TSV, Parquet and xlsx, told apart by their content."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from cstl._messages import InputError, listed, require, suggestion
from cstl._tables.binary import read_parquet, read_workbook
from cstl._tables.delimited import read_delimited
from cstl._tables.layout import split_header, tidy_name
from cstl._tables.numbers import Numbers, parse_numbers


class Names(list[str]):
    """Column names, found whatever their letter case or stray spaces."""

    def matches(self, name: str) -> list[int]:
        close = self._folded.get(tidy_name(name).casefold(), [])
        return [j for j in close if self[j] == tidy_name(name)] or close

    @cached_property
    def _folded(self) -> dict[str, list[int]]:
        positions = defaultdict(list)
        for j, name in enumerate(self):
            positions[name.casefold()].append(j)
        return positions


@dataclass(frozen=True)
class Sheet:
    file: str
    names: Names
    cells: pa.Array  # row after row
    lines: Sequence[int]
    numbers: Numbers
    notes: list[str]

    def position(self, name: str) -> int:
        found = self.names.matches(name)
        if not found:
            has_header = any(any(map(str.isalpha, known)) for known in self.names)
            hint = suggestion(name, self.names) if has_header else "It seems to have no header."
            raise InputError(f"{self.file} has no column {name!r}. {hint}")
        places = listed(j + 1 for j in found)
        require(len(found) == 1, f"{self.file}: columns {places} are all named {name!r}.")
        return found[0]

    def texts(self, column: int) -> list[str]:
        return self.cells[column :: len(self.names)].to_pylist()

    def complaint(self, row: int, column: int, cause: str) -> InputError:
        where = f"{self.file}, line {self.lines[row]}, column {self.names[column]!r}"
        return InputError(f"{where}: {self.texts(column)[row][:40]!r} {cause}.")


def read_sheet(
    location: str | Path,
    expected: Sequence[str] = (),
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    default_names: list[str] | None = None,
) -> Sheet:
    """Read FILE, or FILE#SHEET. `default_names` serve a file that has no header."""
    require(decimal in (None, ".", ","), f"The decimal sign must be '.' or ',', not {decimal!r}.")
    path, sheet = Path(location).expanduser(), None
    if not path.exists() and "#" in path.name:
        name, _, sheet = path.name.rpartition("#")
        path = path.with_name(name or "#")
    require(path.is_file(), f"{path} is a folder." if path.is_dir() else f"{path} does not exist.")
    with path.open("rb") as file:
        magic = file.read(4)
    require(
        magic != b"\xd0\xcf\x11\xe0", f"{path} is an old or encrypted workbook. Save it as xlsx."
    )
    require(sheet is None or magic == b"PK\x03\x04", f"{path} is no workbook, so it has no sheets.")

    notes: list[str] = []
    lines: Sequence[int]
    delimiter = ","
    if magic == b"PAR1":
        names, cells = read_parquet(path)
        names, lines = list(map(tidy_name, names)), range(1, len(cells) // len(names) + 1)
    else:
        if magic == b"PK\x03\x04":
            rows = read_workbook(path, sheet)
        else:
            rows, delimiter = read_delimited(path, encoding, notes)
        names, cells, lines = split_header(str(location), rows, expected, default_names, notes)
    require(lines, f"{location} has no rows below its header.")
    cells = pc.utf8_trim_whitespace(cells)
    numbers = parse_numbers(cells, len(names), decimal, delimiter)
    notes = [f"{location}: {note}" for note in notes]
    return Sheet(str(location), Names(names), cells, lines, numbers, notes)

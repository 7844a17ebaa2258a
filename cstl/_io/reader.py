"""The one reader of users' tables. Formats are told apart by their content."""

import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cstl._core.data.checks import as_pandas
from cstl._io import frames, unpacking
from cstl._io.column import Column
from cstl._io.conversion import Conversion, may_be_plain
from cstl._io.delimited import read_delimited
from cstl._io.layout import Grid, find_grids
from cstl._io.losses import LineLedger
from cstl._io.margins import observations
from cstl._io.missing_codes import drop_likely_codes
from cstl._io.names import Names
from cstl._io.numbers import Numbers, scan
from cstl._io.options import Convention, Reading, as_texts
from cstl._io.schema_file import TARGET, Schemas
from cstl._io.sheet import Sheet, change_notes, is_transposed
from cstl._io.typed import WITH_PARTS, File, Typed, parquet_parts, read_typed, typed_kind
from cstl._io.workbooks import read_workbook
from cstl._messages import InputError, listed, require, suggesting_keywords
from cstl._types import Ints

Table: TypeAlias = str | os.PathLike[str] | pd.DataFrame
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


@suggesting_keywords
def read_table(
    path: Table,
    *,
    na: Any = (),
    decimal: str | None = None,
    encoding: str | None = None,
    dates: str | None = None,
    transpose: bool = False,
    names: Sequence[str] | None = None,
    exclude: Sequence[str] | str = (),
    schema: Any = None,
    keep_codes: bool = False,
) -> pd.DataFrame:
    """Read a table as people save it. An unclear decimal sign or order of dates is refused.

    Parameters
    ----------
    path : path, or a pandas, Polars or Arrow table
        A text, Excel, Parquet, Arrow, Stata, SAS, SPSS or R file, which may be compressed.
        ``"book.xlsx#Sheet"`` names a sheet, or a table in a SAS transport file or R workspace.
    na : value or sequence of values
        Further codes for a missing value, such as -999.
    decimal : "." or ",", optional
    encoding : str, optional
    dates : "dmy" or "mdy", optional
        These three decide where the file does not.
    transpose : bool, default=False
        Each row is a feature, which its first cell names.
    names : sequence of str, optional
        The columns of a file that has no header.
    exclude : str or sequence of str
        Columns to leave out.
    schema : path or dict, optional
        How some columns are to be read, as in the ``schema.json`` that a fit saves.
    keep_codes : bool, default=False
        Take a value such as -999 as a number, even if it lies far from the rest of its column.

    Returns
    -------
    DataFrame
        Its columns are floats, times or text. ``attrs["notes"]`` lists what was skipped, retyped
        or looks wrong, and a warning repeats it.

    Raises
    ------
    ValueError
        With the file, the cause and, where there is one, the line and the column.
    """
    schemas = Schemas(schema)
    reading = Reading(na, decimal, encoding, dates, transpose, names, schema=schemas.of(TARGET))
    sheet = read_sheet(path, (), reading)
    schemas.check({TARGET: sheet.names})
    if not keep_codes:
        drop_likely_codes([sheet], lambda _: False)
    left_out = {sheet.position(name) for name in as_texts(exclude)}
    kept = [
        j for j, column in enumerate(sheet.columns) if j not in left_out and not _is_padding(column)
    ]
    columns = [sheet.columns[j] for j in kept]
    for column in columns:
        if column.name:
            sheet.position(column.name)  # which refuses a repeated name
        if not column.is_category or column.doubt:
            sheet.check_numeric(column)
    frame = frames.to_frame(sheet, kept)
    notes = [*sheet.notes, *change_notes(sheet.file, columns), *sheet.warnings(columns)]
    frame.attrs["notes"] = notes
    if notes:
        warnings.warn("\n".join(notes), stacklevel=3)
    return frame


def _is_padding(column: Column) -> bool:
    """Whether it comes only from a delimiter at the end of each line."""
    return not column.name and column.texts is None and bool(column.gaps.all())


def read_sheet(
    table: Table, expected: Sequence[str], reading: Reading, title: str = "The table"
) -> Sheet:
    """`expected` names help to find the header, and tell which way the table lies."""
    (sheet,) = read_parts(table, expected, reading, title, in_parts=False)
    return sheet


def read_parts(
    table: Table, expected: Sequence[str], reading: Reading, title: str, in_parts: bool = True
) -> Iterator[Sheet]:
    """Text and plain Parquet files come in parts, so that their size does not matter."""
    if isinstance(table := as_pandas(table), pd.DataFrame):
        yield _from_typed(title, Typed(table), expected, reading)
        return
    kind = type(table).__name__
    require(isinstance(table, str | os.PathLike), f"{title} is a {kind}, not a path or DataFrame.")
    file, (path, page) = os.fspath(table), locate(table)
    require(path.exists(), f"{path} does not exist.")
    require(
        path.is_file(), f"{path} is a folder." if path.is_dir() else f"{path} is no plain file."
    )
    start = unpacking.start(path)
    is_workbook = start.startswith(_WORKBOOKS)
    typed = typed_kind(start)
    has_parts = is_workbook or typed in WITH_PARTS
    in_parts = in_parts and not reading.transpose
    require(page is None or has_parts, f"{path} is no workbook, so it has no sheets.")
    if typed == "Parquet" and in_parts and not unpacking.is_packed(path):
        done = 0
        for part in parquet_parts(path):
            sheet = _from_typed(file, part, expected, reading)
            sheet.lines, done = done + sheet.lines, done + sheet.lines.size
            yield sheet
        require(done, f"{file} has no rows.")
        return
    if typed:
        whole = read_typed(typed, File(str(path), unpacking.whole(path), reading.encoding, page))
        yield _from_typed(file, whole, expected, reading)
        return

    ledger = LineLedger()
    if is_workbook:
        rows = read_workbook(str(path), unpacking.whole(path), page)
        delimiter = ""
    else:
        rows, delimiter = read_delimited(path, reading.encoding, ledger, not in_parts)
    for grid in find_grids(file, rows, expected, reading, ledger, in_parts):
        sheet = _from_grid(file, grid, expected, reading, delimiter, ledger)
        sheet.notes[:0] = [f"{file}: {note}" for note in ledger.notes]
        ledger.notes.clear()
        yield sheet


def expected_lines(location: str) -> int | None:
    """The number of lines in a text file, for a progress bar."""
    if not (path := locate(location)[0]).is_file():
        return None
    if typed_kind(start := unpacking.start(path)) or start.startswith(_WORKBOOKS):
        return None
    return sum(chunk.count(b"\n") for chunk in unpacking.chunks(path, False)) or None


def locate(location: str | os.PathLike[str]) -> tuple[Path, str | None]:
    """The file and the sheet of FILE, or of FILE#SHEET."""
    path = Path(location).expanduser()
    if path.exists() or "#" not in path.name:
        return path, None
    name, _, page = path.name.rpartition("#")
    return path.with_name(name or "#"), page


def _must_turn(
    file: str,
    names: Sequence[str],
    first: Callable[[], list[Any]],
    expected: Sequence[str],
    reading: Reading,
) -> bool:
    """Among several tables, `transpose` turns only those that need it."""
    looks_turned = is_transposed(names, first, expected)
    require(
        reading.transpose or not looks_turned,
        f"{file} looks transposed: its first column names the features, one in each row. "
        "Add --transpose, or transpose=True.",
    )
    return looks_turned or (reading.transpose and not expected)


def _from_typed(title: str, table: Typed, expected: Sequence[str], reading: Reading) -> Sheet:
    notes: list[str] = []
    if not reading.transpose:
        table = table._replace(frame=frames.with_index(table.frame, expected, notes))
    names = list(map(str, table.frame.columns))
    if _must_turn(title, names, lambda: frames.row_labels(table.frame), expected, reading):
        table = Typed(frames.transposed(table.frame))
    sheet = frames.from_typed(title, table, reading)
    sheet.notes += [f"{title}: {note}" for note in notes]
    return sheet


def _from_grid(
    file: str,
    grid: Grid,
    expected: Sequence[str],
    reading: Reading,
    delimiter: str,
    ledger: LineLedger,
) -> Sheet:
    place = "line"
    if _must_turn(file, grid.names, grid.column(0).to_pylist, expected, reading):
        _refuse_misfits(file, grid, np.arange(len(grid.lines)))
        require(len(grid.names) > 1, f"{file} has one column, and cannot be transposed.")
        ledger.account(grid.lines, "Transposed, so that each column is an observation.")
        grid = grid.transposed()
        place = "column"
        notes = ledger.notes
        (ledger := LineLedger()).notes = notes  # what it counts from here on are no lines
    names, n_subheadings = Names(grid.names), 0
    if reading.is_new:  # of which only the schema's columns are read
        rows = _without_subheadings(grid, reading.bound_columns(names), ledger)
        require(rows.size, f"{file} has no rows below its header.")
        numbers = Numbers(np.zeros((len(names), rows.size)).T, np.zeros((0, 0), np.uint16))
    else:
        numbers = scan(grid.blocks, len(names), reading.na, may_be_plain(reading, delimiter))
        body, n_subheadings = observations(grid, numbers, ledger)
        rows = np.arange(len(grid.lines))[body]
        numbers = Numbers(numbers.values[body], numbers.kinds[body])
    _refuse_misfits(file, grid, rows)
    sheet = Sheet(file, names, np.array(grid.lines)[rows], numbers.values, place)
    ledger.account(sheet.lines)

    def text_of(j: int) -> pa.Array:
        return grid.column(j) if rows.size == len(grid.lines) else grid.column(j).take(rows)

    conversion = Conversion(sheet, text_of, reading, delimiter)
    if not reading.is_new:
        conversion.infer_columns(range(len(names)), numbers)
    conversion.finish()
    for j, cells in enumerate(zip(*map(grid.row, range(n_subheadings)), strict=True)):
        sheet.columns[j].settle(subheadings=cells)
    return sheet


def _without_subheadings(grid: Grid, bound: dict[int, Convention], ledger: LineLedger) -> Ints:
    """New rows are all predicted, but for one that repeats the target's row of units exactly."""
    is_kept = np.ones(len(grid.lines), bool)
    depth = min((len(heading.subheadings) for heading in bound.values()), default=0)
    for k in range(depth):
        same = [
            np.array(pc.equal(grid.column(j), heading.subheadings[k]))
            for j, heading in bound.items()
        ]
        is_kept &= ~np.all(same, axis=0) | (
            not any(heading.subheadings[k] for heading in bound.values())
        )
    lines = np.array(grid.lines)[~is_kept] if depth else np.empty(0, int)
    ledger.account(
        lines, f"Skipped line {listed(lines)}, which holds the target's units or labels."
    )
    return np.flatnonzero(is_kept)


def _refuse_misfits(file: str, grid: Grid, rows: Ints) -> None:
    for row, fields in grid.misfits.items():
        if row in rows:
            width = len(grid.names)
            raise InputError(
                f"{file}, line {grid.lines[row]}: {fields} fields, but the header has {width}."
            )

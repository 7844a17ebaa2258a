"""The one reader of users' tables. Formats are told apart by their content."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from cstl._messages import InputError, require
from cstl._reading import frames, unpacking
from cstl._reading.delimited import read_delimited
from cstl._reading.layout import Grid, find_grid
from cstl._reading.margins import observations
from cstl._reading.names import Names
from cstl._reading.numbers import Numbers, parse_cells
from cstl._reading.options import Reading, as_texts
from cstl._reading.sheet import Sheet, is_transposed
from cstl._reading.typed import read_typed, typed_kind
from cstl._reading.workbooks import read_workbook

Table: TypeAlias = str | os.PathLike[str] | pd.DataFrame
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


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
) -> pd.DataFrame:
    """Read a table as people save it, and refuse whatever could be read in two ways.

    Parameters
    ----------
    path : path
        A text, Excel, Parquet, Arrow, Stata, SAS, SPSS or R file, which may be compressed.
        ``"book.xlsx#Sheet"`` names a sheet.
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
    sheet = read_sheet(path, (), Reading(na, decimal, encoding, dates, transpose, names))
    left_out = {sheet.position(name) for name in as_texts(exclude)}
    unnamed = (j for j, name in enumerate(sheet.names) if not name and j not in sheet.texts)
    left_out |= {j for j in unnamed if np.isnan(sheet.values[:, j]).all()}  # a closing delimiter
    kept = [j for j in range(len(sheet.names)) if j not in left_out]
    numeric = [j for j in kept if j not in sheet.categories]
    for j in kept:
        if sheet.names[j]:
            sheet.position(sheet.names[j])  # which refuses a repeated name
        if j not in sheet.categories:
            sheet.check_numeric(j, np.ones(1, bool))
    frame = frames.to_frame(sheet, kept)
    retyped = [f"{sheet.file}: {note}" for note in sheet.retypings(numeric)]
    frame.attrs["notes"] = notes = [*sheet.notes, *retyped, *sheet.likely_codes(numeric)]
    if notes:
        warnings.warn("\n".join(notes), stacklevel=2)
    return frame


def read_sheet(
    table: Table, expected: Sequence[str], reading: Reading, title: str = "The table"
) -> Sheet:
    """`expected` names help to find the header, and tell which way the table lies."""
    if isinstance(table, pd.DataFrame):
        return _from_frame(title, table, expected, reading)
    kind = type(table).__name__
    require(isinstance(table, str | os.PathLike), f"{title} is a {kind}, not a path or DataFrame.")
    file, (path, page) = os.fspath(table), locate(table)
    require(path.exists(), f"{path} does not exist.")
    require(
        path.is_file(), f"{path} is a folder." if path.is_dir() else f"{path} is no plain file."
    )
    start = unpacking.start(path)
    is_workbook = start.startswith(_WORKBOOKS)
    require(page is None or is_workbook, f"{path} is no workbook, so it has no sheets.")
    if typed := typed_kind(start):
        frame = read_typed(file, typed, unpacking.whole(path), reading.encoding)
        return _from_frame(file, frame, expected, reading)

    notes: list[str] = []
    if is_workbook:
        rows, delimiter = read_workbook(str(path), unpacking.whole(path), page), ","
    else:
        rows, delimiter = read_delimited(path, reading.encoding, notes)
    grid, place = find_grid(file, rows, expected, reading.names, notes), "line"
    if _must_turn(file, grid.names, grid.column(0).to_pylist(), expected, reading):
        _refuse_misfits(file, grid, range(len(grid.lines)))
        require(len(grid.names) > 1, f"{file} has one column, and cannot be transposed.")
        grid, place = grid.transposed(), "column"
        notes.append("Transposed, so that each column is an observation.")
    sheet = _from_grid(file, grid, reading, delimiter, notes)
    sheet.place, sheet.notes = place, [f"{file}: {note}" for note in notes]
    return sheet


def locate(location: str | os.PathLike[str]) -> tuple[Path, str | None]:
    """The file and the sheet of FILE, or of FILE#SHEET."""
    path = Path(location).expanduser()
    if path.exists() or "#" not in path.name:
        return path, None
    name, _, page = path.name.rpartition("#")
    return path.with_name(name or "#"), page


def _must_turn(
    file: str, names: Sequence[str], first: list[Any], expected: Sequence[str], reading: Reading
) -> bool:
    """Among several tables, `transpose` turns only those that need it."""
    looks_turned = is_transposed(names, first, expected)
    require(
        reading.transpose or not looks_turned,
        f"{file} looks transposed: its first column names the features, one in each row. "
        "Add --transpose, or transpose=True.",
    )
    return looks_turned or (reading.transpose and not expected)


def _from_frame(
    title: str, frame: pd.DataFrame, expected: Sequence[str], reading: Reading
) -> Sheet:
    names = list(map(str, frame.columns))
    if _must_turn(title, names, frames.row_labels(frame), expected, reading):
        frame = frames.transposed(frame)
    return frames.from_frame(title, frame, reading)


def _from_grid(file: str, grid: Grid, reading: Reading, delimiter: str, notes: list[str]) -> Sheet:
    is_plain = reading.decimal == "." or (reading.decimal is None and delimiter != ";")
    numbers = parse_cells(grid.blocks, len(grid.names), reading.na, is_plain)
    rows = observations(grid, numbers, notes)
    _refuse_misfits(file, grid, range(len(grid.lines))[rows])
    numbers = Numbers(numbers.values[rows], numbers.kinds[rows])
    sheet = Sheet(file, Names(grid.names), np.array(grid.lines[rows]), numbers.values)
    columns = np.arange(len(grid.names))
    sheet.interpret(columns, numbers, lambda j: grid.column(j)[rows], reading, delimiter)
    return sheet


def _refuse_misfits(file: str, grid: Grid, rows: range) -> None:
    for row, fields in grid.misfits.items():
        if row in rows:
            width = len(grid.names)
            raise InputError(
                f"{file}, line {grid.lines[row]}: {fields} fields, but the header has {width}."
            )

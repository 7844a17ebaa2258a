"""The one reader of users' tables. Formats are told apart by their content."""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cstl._core.checks import as_pandas
from cstl._io import frames, unpacking
from cstl._io.by_schema import read_cells, read_values
from cstl._io.delimited import read_delimited
from cstl._io.interpreting import follow_known, interpret, may_be_plain, read_packed_dates
from cstl._io.layout import Grid, find_grids
from cstl._io.losses import Ledger, merges_in
from cstl._io.margins import observations
from cstl._io.missing_codes import drop_likely_codes
from cstl._io.names import Names
from cstl._io.numbers import EMPTY, NA, OTHER_GAP, PADDED, Numbers, parse_cells
from cstl._io.options import Convention, Reading, as_texts
from cstl._io.schema_file import TARGET, Schemas
from cstl._io.sheet import Sheet, is_transposed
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
    unnamed = (j for j, name in enumerate(sheet.names) if not name and j not in sheet.texts)
    left_out |= {j for j in unnamed if np.isnan(sheet.values[:, j]).all()}  # a closing delimiter
    kept = [j for j in range(len(sheet.names)) if j not in left_out]
    for j in kept:
        if sheet.names[j]:
            sheet.position(sheet.names[j])  # which refuses a repeated name
        if j not in sheet.categories:
            sheet.check_numeric(j, np.ones(1, bool))
    frame = frames.to_frame(sheet, kept)
    retyped = [f"{sheet.file}: {note}" for note in sheet.retypings(kept)] + sheet.warnings(kept)
    frame.attrs["notes"] = notes = [*sheet.notes, *retyped]
    if notes:
        warnings.warn("\n".join(notes), stacklevel=3)
    return frame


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
    is_workbook, typed = start.startswith(_WORKBOOKS), typed_kind(start)
    has_parts, in_parts = is_workbook or typed in WITH_PARTS, in_parts and not reading.transpose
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

    ledger = Ledger()
    if is_workbook:
        rows, delimiter = read_workbook(str(path), unpacking.whole(path), page), ""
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
    sheet, cells = frames.from_typed(title, table, reading)
    sheet.notes += [f"{title}: {note}" for note in notes]
    return _finished(sheet, cells.get, cells, reading, "")


def _from_grid(
    file: str,
    grid: Grid,
    expected: Sequence[str],
    reading: Reading,
    delimiter: str,
    ledger: Ledger,
) -> Sheet:
    place = "line"
    if _must_turn(file, grid.names, grid.column(0).to_pylist, expected, reading):
        _refuse_misfits(file, grid, np.arange(len(grid.lines)))
        require(len(grid.names) > 1, f"{file} has one column, and cannot be transposed.")
        ledger.account(grid.lines, "Transposed, so that each column is an observation.")
        grid, place, notes = grid.transposed(), "column", ledger.notes
        (ledger := Ledger()).notes = notes  # what it counts from here on are no lines
    names, lines = Names(grid.names), np.array(grid.lines)
    if reading.is_new:
        places, numbers = _without_subheadings(grid, reading.bound_columns(names), ledger), None
    else:
        numbers = parse_cells(grid.blocks, len(names), reading.na, may_be_plain(reading, delimiter))
        rows, n_subheadings = observations(grid, numbers, ledger)
        places, numbers = (
            np.arange(lines.size)[rows],
            Numbers(numbers.values[rows], numbers.kinds[rows]),
        )
    _refuse_misfits(file, grid, places)
    ledger.account(lines[places])

    def cells_of(j: int) -> pa.Array:
        return grid.column(j) if places.size == lines.size else grid.column(j).take(places)

    if numbers is None:
        require(places.size, f"{file} has no rows below its header.")
        sheet = Sheet(file, names, lines[places], np.zeros((len(names), places.size)).T, place)
        return _finished(sheet, cells_of, (), reading, delimiter)
    sheet = Sheet(file, names, lines[places], numbers.values, place)
    seen = np.bitwise_or.reduce(numbers.kinds, axis=0)
    interpret(sheet, np.arange(len(names)), numbers, cells_of, reading, delimiter)
    may_merge = (seen & (OTHER_GAP | PADDED) > 0) | (seen & (EMPTY | NA) == EMPTY | NA)
    may_merge |= np.fmax.reduce(sheet.values) > 2**53
    sheet = _finished(sheet, cells_of, np.flatnonzero(may_merge).tolist(), reading, delimiter)
    for j, cells in enumerate(zip(*map(grid.row, range(n_subheadings)), strict=True)):
        sheet.settle(j, subheadings=cells)
    return sheet


def _finished(
    sheet: Sheet,
    cells_of: Callable[[int], pa.Array | None],
    may_merge: Iterable[int],
    reading: Reading,
    delimiter: str,
) -> Sheet:
    """With the schema applied, and a note wherever different texts have become one value.

    That can happen in a column that was more than plain numbers, and in those that `may_merge`.
    """
    if not reading.is_new:
        read_packed_dates(sheet)
        follow_known(sheet, reading)
    for j, own in (bound := reading.bound_columns(sheet.names)).items():
        if (cells := cells_of(j)) is None:
            read_values(sheet, j, own, reading)
        else:
            read_cells(sheet, j, cells, own, reading, delimiter)
    for j in sorted({*may_merge, *sheet.texts, *(() if reading.is_new else bound)}):
        cells = None if j in sheet.doubts else cells_of(j)
        if cells is not None and (found := merges_in(sheet, j, cells)):
            sheet.retyped.setdefault(j, []).extend(found)
    return sheet


def _without_subheadings(grid: Grid, bound: dict[int, Convention], ledger: Ledger) -> Ints:
    """New rows are all predicted, but for one that repeats the target's row of units exactly."""
    is_kept = np.ones(len(grid.lines), bool)
    depth = min((len(own.subheadings) for own in bound.values()), default=0)
    for k in range(depth):
        same = [np.array(pc.equal(grid.column(j), own.subheadings[k])) for j, own in bound.items()]
        is_kept &= ~np.all(same, axis=0) | (not any(own.subheadings[k] for own in bound.values()))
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

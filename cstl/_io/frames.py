"""A table whose columns have types as a sheet. Its text is read as that of any file is."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api import types

from cstl._core.schema import LABELS, descriptions_of
from cstl._io.codes import apply_labels, drop_codes
from cstl._io.dates import as_times, in_days
from cstl._io.interpreting import interpret, may_be_plain
from cstl._io.names import Names, cell_text, tidy
from cstl._io.numbers import Numbers, declared_numbers, parse_cells
from cstl._io.options import Reading
from cstl._io.sheet import Sheet
from cstl._io.typed import Typed
from cstl._messages import listed, require


def from_typed(title: str, table: Typed, reading: Reading) -> tuple[Sheet, dict[int, pa.Array]]:
    """The sheet, and by position the cells of its columns of text."""
    frame = table.frame
    require(frame.size, f"{title} is empty: its shape is {frame.shape}.")
    names, lines = Names(map(_name, frame.columns)), np.arange(1, len(frame) + 1)
    sheet = Sheet(title, names, lines, np.full(frame.shape, np.nan), "row")
    sheet.descriptions = {_name(k): str(v) for k, v in descriptions_of(frame).items() if v}
    is_number = np.array([dtype.kind in "biuf" for dtype in frame.dtypes])
    sheet.values[:, is_number] = frame.iloc[:, is_number].to_numpy(float, na_value=np.nan)
    is_code = np.isin(sheet.values, declared_numbers(reading.na))
    sheet.values[is_code] = np.nan
    for j in np.flatnonzero(is_code.any(axis=0)).tolist():
        sheet.retyped[j] = ["declared codes read as missing"]
    for j in np.flatnonzero(np.isinf(sheet.values).any(axis=0)).tolist():
        sheet.doubts[j] = int(np.isinf(sheet.values[:, j]).argmax()), "is infinite"
    for j, name in enumerate(frame.columns if table.missing or table.labels else ()):
        if is_number[j]:
            drop_codes(sheet, j, table.missing.get(name, ()))
            if labels := {c: t for c, t in table.labels.get(name, {}).items() if _is_number(c)}:
                apply_labels(sheet, j, labels, reading.na)
    for name in table.hours:
        j = frame.columns.get_loc(name)
        sheet.retyped[j] = ["times read as hours"]
        sheet.settle(j, unit="hours")

    cells, bound = {}, reading.bound_columns(names)
    for j in np.flatnonzero(~is_number).tolist():
        column = frame.iloc[:, j]
        if reading.is_new and j not in bound:
            continue
        if types.is_datetime64_any_dtype(column):
            sheet.values[:, j] = in_days(column)
            sheet.dates.add(j)
        elif types.is_timedelta64_dtype(column):
            sheet.values[:, j] = column.dt.total_seconds() / 86_400
            sheet.retyped[j] = ["durations read as days"]
            sheet.settle(j, unit="days")
        else:
            cells[j] = _cells(column, table)
    if free := {j: cell for j, cell in cells.items() if j not in bound}:
        columns, by_column = np.array(list(free)), list(free.values())
        numbers = parse_cells(by_column, len(frame), reading.na, may_be_plain(reading, ""))
        numbers = Numbers(numbers.values.T, numbers.kinds.T)
        interpret(sheet, columns, numbers, by_column.__getitem__, reading)
    for j in free.keys() - sheet.dates:
        if isinstance(frame.dtypes.iloc[j], pd.CategoricalDtype):  # also where they are numbers
            sheet.texts[j] = sheet.labels(j)
            sheet.categories.add(j)
    for j in cells:
        if getattr(dtype := frame.dtypes.iloc[j], "ordered", False):
            sheet.orders[j] = [tidy(cell_text(level)) for level in dtype.categories]
    return sheet, cells


def with_index(frame: pd.DataFrame, expected: Sequence[str], notes: list[str]) -> pd.DataFrame:
    """A named index becomes a column if it is expected, and otherwise gets a note."""
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    wanted = [name for name in named if Names(expected).matches(str(name))]
    if rest := listed(name for name in named if name not in wanted):
        notes.append(f"The index {rest} is not read. To make it a column, use reset_index().")
    return frame.reset_index(wanted) if wanted else frame


def transposed(frame: pd.DataFrame) -> pd.DataFrame:
    if frame.dtypes.iloc[0].kind not in "biuf":
        frame = frame.set_index(frame.columns[0])
    return frame.T.infer_objects()


def row_labels(frame: pd.DataFrame) -> list[Any]:
    return [*frame.index, *frame.iloc[:, 0]] if frame.size else []


def to_frame(sheet: Sheet, columns: list[int]) -> pd.DataFrame:
    values = sheet.values if len(columns) == len(sheet.names) else sheet.values[:, columns]
    frame = pd.DataFrame(values, columns=columns, copy=bool(sheet.dates))
    for j in columns:
        if j in sheet.categories:
            frame[j] = sheet.texts[j]
        elif j in sheet.dates:
            frame[j] = as_times(sheet.values[:, j])
    frame.columns = [sheet.names[j] or f"Unnamed: {j}" for j in columns]
    if sheet.descriptions:
        frame.attrs[LABELS] = sheet.descriptions
    return frame


def _cells(column: pd.Series, table: Typed) -> pa.Array:
    labels = table.labels.get(column.name, {})
    gaps = {low for low, _ in table.missing.get(column.name, ())}
    values = column.astype(object).where(column.notna().to_numpy(), None).tolist()
    if labels or gaps:
        is_labelled = set(values) - gaps - {None, ""} <= labels.keys()
        values = [None if v in gaps else labels.get(v) if is_labelled else v for v in values]
    return pa.array([cell_text(value).strip() for value in values], pa.large_string())


def _is_number(code: Any) -> bool:
    return not isinstance(code, str) and not pd.isna(code)


def _name(label: Any) -> str:
    return tidy(" ".join(map(str, label)) if isinstance(label, tuple) else str(label))

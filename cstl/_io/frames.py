"""A table whose columns have types as a sheet. Its text is read as that of any file is."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api import types

from cstl._core.data.schema import LABELS, descriptions_of
from cstl._io.codes import apply_labels, drop_codes
from cstl._io.column import Column
from cstl._io.conversion import Conversion, may_be_plain
from cstl._io.dates import as_times, in_days
from cstl._io.names import Names, cell_text, tidy
from cstl._io.numbers import CODES_DROPPED, Numbers, declared_numbers, scan
from cstl._io.options import Reading
from cstl._io.sheet import Sheet
from cstl._io.typed import Typed
from cstl._messages import listed, require
from cstl._types import Flags


def from_typed(title: str, table: Typed, reading: Reading) -> Sheet:
    frame = table.frame
    require(frame.size, f"{title}: the table is empty, as its shape is {frame.shape}.")
    names = Names(map(_name, frame.columns))
    lines = np.arange(1, len(frame) + 1)
    sheet = Sheet(title, names, lines, np.full(frame.shape, np.nan), "row")
    descriptions = {**descriptions_of(frame), **table.descriptions}
    sheet.descriptions = {_name(name): str(text) for name, text in descriptions.items() if text}
    is_number = np.array([dtype.kind in "biuf" for dtype in frame.dtypes])
    _take_numbers(sheet, table, is_number, reading.na)

    texts, bound = {}, reading.bound_columns(names)
    for j in np.flatnonzero(~is_number).tolist():
        if j in bound or not reading.is_new:
            stored = frame.iloc[:, j]
            if not _take_times(sheet.columns[j], stored):
                texts[j] = _cells(stored, table)
            if getattr(stored.dtype, "ordered", False):
                sheet.columns[j].order = [tidy(cell_text(v)) for v in stored.dtype.categories]
    conversion = Conversion(sheet, texts.get, reading)
    if free := [j for j in texts if j not in bound]:
        scanned = scan([texts[j] for j in free], len(frame), reading.na, may_be_plain(reading, ""))
        conversion.infer_columns(free, Numbers(scanned.values.T, scanned.kinds.T))
    for j in free:  # a factor is a category, even if its levels are numbers
        if isinstance(frame.dtypes.iloc[j], pd.CategoricalDtype) and not sheet.columns[j].is_date:
            sheet.columns[j].make_category()
    return conversion.finish()


def _take_numbers(sheet: Sheet, table: Typed, is_number: Flags, na: Sequence[str]) -> None:
    """With the codes for missing values, the value labels and the units that the format has."""
    frame = table.frame
    sheet.values[:, is_number] = frame.iloc[:, is_number].to_numpy(float, na_value=np.nan)
    is_code = np.isin(sheet.values, declared_numbers(na))
    sheet.values[is_code] = np.nan
    for j in np.flatnonzero(is_code.any(axis=0)).tolist():
        sheet.columns[j].changes = [CODES_DROPPED]
    for j in np.flatnonzero(np.isinf(sheet.values).any(axis=0)).tolist():
        sheet.columns[j].note_doubt(np.isinf(sheet.values[:, j]), "is infinite")
    for j in np.flatnonzero(is_number).tolist() if table.missing or table.labels else ():
        column, name = sheet.columns[j], frame.columns[j]
        drop_codes(column, table.missing.get(name, ()))
        if labels := {c: text for c, text in table.labels.get(name, {}).items() if _is_number(c)}:
            sheet.notes += [f"{sheet.file}: {note}" for note in apply_labels(column, labels, na)]
    for name in table.hours:
        column = sheet.columns[frame.columns.get_loc(name)]
        column.changes = ["times read as hours"]
        column.settle(unit="hours")


def _take_times(column: Column, stored: pd.Series) -> bool:
    """Whether it holds dates or durations, which the column then has in days."""
    if types.is_datetime64_any_dtype(stored):
        column.values[:] = in_days(stored)
        column.settle(kind="date")
    elif types.is_timedelta64_dtype(stored):
        column.values[:] = stored.dt.total_seconds() / 86_400
        column.changes = ["durations read as days"]
        column.settle(unit="days")
    else:
        return False
    return True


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


def to_frame(sheet: Sheet, positions: list[int]) -> pd.DataFrame:
    values = sheet.values if len(positions) == len(sheet.names) else sheet.values[:, positions]
    has_dates = any(column.is_date for column in sheet.columns)
    frame = pd.DataFrame(values, columns=positions, copy=has_dates)
    for j in positions:
        if sheet.columns[j].is_category:
            frame[j] = sheet.columns[j].labels
        elif sheet.columns[j].is_date:
            frame[j] = as_times(sheet.columns[j].values)
    frame.columns = [sheet.names[j] or f"Unnamed: {j}" for j in positions]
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

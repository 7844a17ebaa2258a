"""Reading several tables so that a column means the same in each."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cstl._io.column import Column, Texts
from cstl._io.dates import serial_days
from cstl._io.names import folded
from cstl._io.numbers import MISSING
from cstl._io.options import Convention, Reading
from cstl._io.quantities import HOURS
from cstl._io.reader import Table, read_sheet
from cstl._io.schema_file import TARGET, Schemas
from cstl._io.sheet import Sheet
from cstl._messages import require
from cstl._prepare.tables.uncoded import MOST_LEVELS


def read_all(
    target: Table,
    sources: Mapping[str, Table],
    responses: Sequence[str],
    reading: Reading,
    schema: Any,
    categorical: Sequence[str],
) -> list[Sheet]:
    """The target and then the sources. One is read again if the others settle what it left open."""
    require(
        TARGET not in sources or schema is None, "With a schema, no source can be called target."
    )
    schemas = Schemas(schema)
    keys = [TARGET, *sources]
    tables = [target, *sources.values()]
    as_text = {
        name: Convention("text")
        for given in categorical
        for name in {given, *given.split(",")}
        if folded(name) not in map(folded, responses)
    }

    def read(k: int, known: Mapping[str, Convention]) -> Sheet:
        options = replace(reading, schema=schemas.of(keys[k]) | as_text, known=known)
        return read_sheet(tables[k], [responses[k]], options, keys[k] if k else "The target")

    sheets = [read(k, reading.known) for k in range(len(tables))]
    for k in range(len(tables)):
        if known := _settled_elsewhere(sheets[k], sheets[:k] + sheets[k + 1 :], is_target=not k):
            sheets[k] = read(k, known)
    schemas.check({key: sheet.names for key, sheet in zip(keys, sheets, strict=True)})
    return sheets


def named_groups(split_by: str | None, *values: Any) -> dict[str, Convention]:
    """A group that the user names is one, even if it is called NA."""
    names = [folded(str(value)) for value in values if folded(str(value)) in MISSING]
    return {folded(split_by): Convention("text", levels=names)} if split_by and names else {}


def with_options(column: Convention, reading: Reading) -> Convention:
    """Add what the options have settled, so that the schema is complete without them."""
    if not (reading.na or reading.dates or reading.decimal):
        return column
    column = replace(column, na=list(dict.fromkeys([*column.na, *reading.na])))
    if column.kind == "date":
        return replace(column, date_order=column.date_order or reading.dates)
    return replace(column, decimal=reading.decimal or column.decimal)


def _folded_levels(texts: Texts) -> list[str]:
    return sorted({folded(text) for text in pd.unique(texts) if text is not None})


def _settled_elsewhere(sheet: Sheet, others: list[Sheet], is_target: bool) -> dict[str, Convention]:
    known: dict[str, Convention] = {}
    doubtful = {folded(column.name) for column in sheet.columns if column.doubt}
    for other in others:
        for theirs in other.columns:
            is_telling = _is_unusual(theirs) or (doubtful and folded(theirs.name) in doubtful)
            for ours in sheet.named(theirs.name) if is_telling and not theirs.doubt else ():
                if not ours.is_in_schema and (
                    better := _better_convention(ours, theirs, is_target)
                ):
                    known.setdefault(ours.name, better)
    return known


def _is_unusual(column: Column) -> bool:
    """Whether it is more than plain numbers with a decimal point."""
    has_commas = column.convention.decimal == ","
    return has_commas or column.texts is not None or bool(column.changes) or column.is_date


def _better_convention(ours: Column, theirs: Column, is_target: bool) -> Convention | None:
    """What our column can learn from the same one in another table, if anything."""
    mine, other = ours.convention, theirs.convention
    if other.kind == "text":
        return _as_levels_of(ours, theirs)
    if mine.kind != other.kind:
        are_day_numbers = (np.isnan(serial_days(ours.values)) == np.isnan(ours.values)).all()
        return other if mine.kind == "number" and theirs.is_date and are_day_numbers else None
    has_other_times = mine.unit != other.unit and {mine.unit, other.unit} <= HOURS.keys()
    # A column of whole numbers has no point that could have grouped thousands.
    may_group = mine.decimal == "." and other.decimal == "," and np.nansum(ours.values % 1) > 0
    if ours.doubt or may_group or (has_other_times and not is_target):
        unit = mine.unit if is_target else other.unit
        return replace(other, first_year=None, unit=unit, missing=())
    return None


def _as_levels_of(ours: Column, theirs: Column) -> Convention | None:
    """A column of numbers is their category, if each of its values is one of their levels."""
    if ours.convention.kind != "number" or theirs.convention.labels:
        return None
    if pd.unique(theirs.labels).size > MOST_LEVELS:
        return None
    levels = _folded_levels(theirs.labels)
    numbers = np.unique(theirs.values)
    texts = _folded_levels(ours.labels)
    is_part = all(text in levels or pd.to_numeric(text, "coerce") in numbers for text in texts)
    return Convention("text", levels=levels) if texts and is_part else None

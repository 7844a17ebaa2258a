"""Reading several tables so that a column means the same in each."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cstl._io.dates import serial_days
from cstl._io.names import folded
from cstl._io.numbers import MISSING
from cstl._io.options import Convention, Reading
from cstl._io.quantities import HOURS
from cstl._io.reader import Table, read_sheet
from cstl._io.schema_file import TARGET, Schemas
from cstl._io.sheet import Sheet, Texts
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
    schemas, keys, tables = Schemas(schema), [TARGET, *sources], [target, *sources.values()]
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
        if known := _settled_elsewhere(sheets[k], sheets[:k] + sheets[k + 1 :], is_first=not k):
            sheets[k] = read(k, known)
    schemas.check({key: sheet.names for key, sheet in zip(keys, sheets, strict=True)})
    return sheets


def named_groups(split_by: str | None, *values: Any) -> dict[str, Convention]:
    """A group that the user names is one, even if it is called NA."""
    names = [folded(str(value)) for value in values if folded(str(value)) in MISSING]
    return {folded(split_by): Convention("text", levels=names)} if split_by and names else {}


def with_options(column: Convention, reading: Reading) -> Convention:
    """Add what the options have settled, so that the schema is complete without them."""
    column = replace(column, na=list(dict.fromkeys([*column.na, *reading.na])))
    if column.kind == "date":
        return replace(column, date_order=column.date_order or reading.dates)
    return replace(column, decimal=reading.decimal or column.decimal)


def with_levels(convention: Convention, texts: Texts) -> Convention:
    levels = sorted({folded(text) for text in pd.unique(texts) if text is not None})
    return replace(convention, kind="text", levels=levels)


def _settled_elsewhere(sheet: Sheet, others: list[Sheet], is_first: bool) -> dict[str, Convention]:
    known: dict[str, Convention] = {}
    doubtful = [sheet.names[j] for j in sheet.doubts]
    for other in others:
        with_commas = (k for k, sign in other.decimals.items() if sign == ",")
        telling = {*with_commas, *other.texts, *other.retyped, *other.dates}
        telling |= {k for name in doubtful for k in other.names.matches(name)}
        for k in sorted(telling - other.doubts.keys()):
            for j in sheet.names.matches(other.names[k]):
                if found := _lesson(sheet, j, other, k, is_first):
                    known.setdefault(sheet.names[j], found)
    return known


def _lesson(sheet: Sheet, j: int, other: Sheet, k: int, is_first: bool) -> Convention | None:
    ours, theirs = sheet.convention(j), other.convention(k)
    if j in sheet.by_schema:
        return None
    if theirs.kind == "text":
        if ours.kind != "number" or theirs.labels or pd.unique(other.texts[k]).size > MOST_LEVELS:
            return None
        levels, own = with_levels(theirs, other.texts[k]), with_levels(ours, sheet.labels(j)).levels
        numbers = np.unique(other.values[:, k])
        is_part = all(t in levels.levels or pd.to_numeric(t, "coerce") in numbers for t in own)
        return levels if own and is_part else None
    if ours.kind != theirs.kind:
        is_serial = np.isnan(serial_days(sheet.values[:, j])) == np.isnan(sheet.values[:, j])
        return (
            theirs if (ours.kind, theirs.kind) == ("number", "date") and is_serial.all() else None
        )
    has_other_times = ours.unit != theirs.unit and {ours.unit, theirs.unit} <= HOURS.keys()
    # A column of whole numbers has no point that could have grouped thousands.
    values = sheet.values[:, j]
    may_group = ours.decimal == "." and theirs.decimal == "," and np.nansum(values % 1) > 0
    if j in sheet.doubts or may_group or (has_other_times and not is_first):
        unit = ours.unit if is_first else theirs.unit
        return replace(theirs, first_year=None, unit=unit, missing=())
    return None

"""Finding the target's and the sources' rows, in several tables or in the groups of one."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cstl._io.column import Column
from cstl._io.names import folded, tidy
from cstl._io.sheet import Part, Sheet
from cstl._messages import counted, require, suggestion
from cstl._types import Flags


def named_sources(sources: Any) -> dict[str, Any]:
    """A file goes by its name, or by its whole path where the name would not tell it apart."""
    if isinstance(sources, Mapping):
        return {str(name): table for name, table in sources.items()}
    tables = [] if sources is None else sources if isinstance(sources, list | tuple) else [sources]
    paths = [os.fspath(t) if isinstance(t, str | os.PathLike) else None for t in tables]
    given = list(filter(None, paths))
    for path in given:
        require(given.count(path) == 1, f"The source {path} is given twice.")
    names = {Path(path).name for path in given}
    is_short = len(names) == len(given) and "model.cstl" not in names  # as every fit calls it
    return {
        f"source {k}" if path is None else Path(path).name if is_short else path: table
        for k, (path, table) in enumerate(zip(paths, tables, strict=True), 1)
    }


def split_sheet(
    sheet: Sheet, heading: str, target: Any, source: Any, pool: bool, notes: list[str]
) -> list[Part]:
    """The target, and then `source`, or else every other group: by itself, or all in a `pool`."""
    column = sheet.column(heading)
    name, in_target = column.name, _rows_with(sheet, column, target)
    parts = [Part("The target", sheet, in_target)]
    if source is not None or pool:
        in_source = ~in_target if source is None else _rows_with(sheet, column, source)
        require(not (in_target & in_source).any(), "The target and the source are the same rows.")
        return [*parts, Part("The source", sheet, in_source)]
    codes, labels = pd.factorize(column.labels)
    if (codes < 0).any():
        notes.append(
            f"{sheet.file}: Dropped {counted(int((codes < 0).sum()), 'row')} with no {name}, as "
            "their cell is empty or a text such as NA."
        )
    groups, keys = pd.factorize(np.array(list(map(folded, labels)), object))
    group_of_row = np.append(groups, -1)[codes]
    for group in np.argsort(keys):
        if (rows := (group_of_row == group) & ~in_target).any():
            parts.append(Part(tidy(labels[np.argmax(groups == group)]), sheet, rows))
    require(len(parts) > 1, f"{sheet.file}: every row has {name} {target!r}, so none is a source.")
    return parts


def _rows_with(sheet: Sheet, column: Column, value: Any) -> Flags:
    codes, labels = pd.factorize(column.labels)
    key = folded(str(value))
    rows = np.array([*(folded(label) == key for label in labels), False])[codes]
    number = {"true": 1, "false": 0}.get(key, pd.to_numeric(key, errors="coerce"))
    if not rows.any():
        rows = column.values == number
    hint = suggestion(str(value), sorted(labels))
    require(rows.any(), f"{sheet.file}: the column {column.name!r} is never {value!r}. {hint}")
    return rows

"""Which of a sheet's rows and columns enter a regression. Whatever does not is noted."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from cstl._messages import InputError, listed, require, suggestion
from cstl._tables.reader import Names, Sheet
from cstl._types import Floats

MIN_ROWS = 5
_UNNAMED = re.compile(r"|unnamed: \d+(\.\d+)?|\.\.\.\d+|__index_level_\d+__")
_COUNTER = re.compile(r"x(\.\d+)?|v1|index|level_0|id|no\.?|#|row(_?(id|number)|\.?names?)?")
_LISTED = 40


@dataclass(frozen=True)
class Regression:
    """X keeps its missing values, so that they can be filled from training rows alone."""

    names: Names
    X: Floats
    y: Floats
    notes: list[str]


def check_excluded(exclude: Sequence[str], sheets: Sequence[Sheet]) -> None:
    known = Names(name for sheet in sheets for name in sheet.names)
    for name in exclude:
        if not known.matches(name):
            hint = suggestion(name, known)
            raise InputError(f"No table has a column {name!r} to leave out. {hint}")


def to_regression(
    sheet: Sheet,
    response: str,
    exclude: Sequence[str],
    rows: NDArray[np.bool_] | None = None,
    label: str | None = None,
) -> Regression:
    label, values = label or sheet.file, sheet.numbers.values
    rows = np.ones(len(values), bool) if rows is None else rows
    outcome = sheet.position(response)
    check_numeric(sheet, outcome, rows)
    notes, unanswered = [], rows & np.isnan(values[:, outcome])
    if unanswered.any():
        lines = listed(np.asarray(sheet.lines)[unanswered])
        notes.append(f"Dropped {unanswered.sum()} rows with no response: line {lines}.")
    rows = rows & ~unanswered
    require(rows.sum() >= MIN_ROWS, f"{label} has {rows.sum()} usable rows, but needs {MIN_ROWS}.")

    left_out = {j for name in exclude for j in sheet.names.matches(name)}
    kept, changes = [], defaultdict(list)
    for j, name in enumerate(sheet.names):
        if j in left_out or j == outcome:
            continue
        if reason := _reason_to_drop(sheet, j, rows):
            changes[f"Dropped as {reason}"].append(name or f"column {j + 1}")
            continue
        check_numeric(sheet, j, rows)
        kept.append(sheet.position(name))
        if gaps := np.isnan(values[rows, j]).sum():
            changes["Missing values filled with the median"].append(f"{name} ({gaps})")
    for j in (outcome, *kept):
        if j in sheet.numbers.retyped:
            changes[sheet.numbers.retyped[j].capitalize()].append(sheet.names[j])
    notes += [f"{change}: {listed(names, _LISTED)}." for change, names in changes.items()]
    require(kept, f"{label} has no usable predictor. {' '.join(notes)}")
    names, notes = Names(sheet.names[j] for j in kept), [f"{label}: {note}" for note in notes]
    return Regression(names, values[rows].take(kept, axis=1), values[rows, outcome], notes)


def check_numeric(sheet: Sheet, column: int, rows: NDArray[np.bool_]) -> None:
    if column in sheet.numbers.doubts:
        row, cause = sheet.numbers.doubts[column]
        raise sheet.complaint(row, column, cause)
    if (is_text := sheet.numbers.is_text[:, column] & rows).any():
        cause = "is not a number. Correct it, or leave the column out"
        raise sheet.complaint(int(is_text.argmax()), column, cause)


def aligned(source: Regression, names: Names) -> Regression | None:
    """The source with its columns in the order of `names`, if it has exactly those."""
    order = [j for name in names for j in source.names.matches(name)]
    if len(order) != len(names) or sorted(order) != list(range(len(source.names))):
        return None
    return replace(source, names=Names(source.names[j] for j in order), X=source.X[:, order])


def _reason_to_drop(sheet: Sheet, column: int, rows: NDArray[np.bool_]) -> str | None:
    name, values = sheet.names[column].casefold(), sheet.numbers.values[rows, column]
    numbers, n_text = values[~np.isnan(values)], sheet.numbers.is_text[rows, column].sum()
    if _UNNAMED.fullmatch(name):
        return "row numbers or unnamed"
    if n_text > numbers.size:
        return "text"
    if n_text or column in sheet.numbers.doubts:
        return None
    if 2 * numbers.size < values.size:
        return "more than half missing"
    if _COUNTER.fullmatch(name) and (values % 1 == 0).all() and (np.diff(values) > 0).all():
        return "row numbers or unnamed"
    return "constant" if np.ptp(numbers) == 0 else None

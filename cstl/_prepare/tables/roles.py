"""The columns that are no predictors: which rows have them, and whether they allow a fit."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from cstl._io.options import as_texts
from cstl._messages import counted, require
from cstl._prepare.tables.groups import Part
from cstl._prepare.tables.response import Response
from cstl._prepare.tables.survival import ask_if_censored, status_column
from cstl._prepare.tables.uncoded import MIN_ROWS, usable_rows
from cstl._types import Floats


class Roles(NamedTuple):
    """The headings of one table's columns that are no predictors."""

    response: str
    exposure: str | None
    status: str | None  # of a censored time


class Remarks(NamedTuple):
    notes: list[str]
    warnings: list[str]


def usable_part(
    part: Part, roles: Roles, notes: list[str], targets_exposure: str | None = None
) -> Part:
    """The table without the rows that lack a response, a status or an exposure."""
    (title, sheet, rows), column = part, part.sheet.position(roles.response)
    if column not in sheet.categories:
        sheet.check_numeric(column, rows)
    is_empty = rows.any() and sheet.gaps(column)[rows].all()
    require(not is_empty, f"{title}: the response column {sheet.names[column]!r} is empty.")
    lacking = {"response": sheet.gaps(column)}
    if roles.status:
        status = status_column(sheet, roles.status)[0]
        require(status != column, "The event cannot be the response, which is the time.")
        lacking["status"] = sheet.gaps(status)
    if roles.exposure:
        hint = " --source-exposure names a source's." if roles.exposure == targets_exposure else ""
        at_risk = sheet.position(roles.exposure, hint)
        sheet.check_numeric(at_risk, rows)
        lacking["exposure"] = sheet.gaps(at_risk) | (sheet.values[:, at_risk] == 0)
    for what, is_lacking in lacking.items():
        rows = usable_rows(sheet, is_lacking, rows, what, title, notes)
    usable = counted(int(rows.sum()), "usable row")
    require(rows.sum() >= MIN_ROWS, f"{title} has {usable}, but needs {MIN_ROWS}.")
    return part._replace(rows=rows)


def default_family(
    target: tuple[Part, str], sources: Sequence[tuple[Part, str]], is_declared: bool
) -> str | None:
    """For a response of numbers. Each table comes with its heading of that column.

    0 and 1 are two classes. So are two other numbers, unless a source has further ones.
    """
    (part, heading), values = target, _first_values(*target)
    if is_declared or part.sheet.position(heading) in part.sheet.categories:
        return None
    is_pair = len(values) == 2 and all(_first_values(*source) <= values for source in sources)
    if values == {0, 1} or is_pair:
        return "binomial"
    ask_if_censored(part, heading)
    return None


def _first_values(part: Part, heading: str) -> set[float]:
    values = part.sheet.values[part.rows, part.sheet.position(heading)]
    return set(np.unique(values[~np.isnan(values)])[:3].tolist())


def check_response(
    response: Response, y: Floats, source_family: str, exposure: str | None
) -> Remarks:
    """Refuse a target's response from which nothing can be learnt."""
    family, remarks = response.kind, Remarks([], [])
    require(exposure is None or family.takes_exposure, "An exposure needs family poisson.")
    if note := response.note(y):
        remarks.notes.append(note)
    require(
        source_family == family.name or "multinomial" not in (family.name, source_family),
        "Unordered classes borrow only from sources with the same classes.",
    )
    if family.name == "cox":
        events = "1 event" if y.any() else "no events"
        require(y.sum() > 1, f"The target has {events}, but a hazard needs two at least.")
    elif family.name == "binomial":
        rarer, count = response.classes[int(y.mean() < 0.5)], min(y.sum(), (1 - y).sum())
        require(count > 1, f"The target has only one row of class {rarer!r}.")
    elif not np.ptp(y):
        require(y[0] not in family.bounds, f"The target has {family.when_empty}.")
        remarks.warnings.append(f"{response.name} is {y[0]:g} in every row of the target.")
    return remarks


def told_classes(
    response: Response, given: Mapping[Any, Any] | None, source_event: Any
) -> dict[str, str]:
    """For each class of a source that the user has paired, the target's."""
    told = {text: str(ours) for ours, theirs in (given or {}).items() for text in as_texts(theirs)}
    if response.family == "binomial" and source_event is not None:
        told[str(source_event)] = response.classes[1]
    require(response.classes or not told, f"{response.name} has no classes to pair.")
    return told

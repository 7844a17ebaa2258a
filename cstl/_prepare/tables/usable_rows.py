"""The columns that are no predictors, and the rows that have them."""

import numpy as np

from cstl._io.sheet import Part, Sheet
from cstl._messages import counted, listed, require
from cstl._responses.response import Roles
from cstl._responses.status import status_column
from cstl._types import Flags, Floats

MIN_TABLE_ROWS = 5


def usable_part(
    part: Part, roles: Roles, notes: list[str], targets_exposure: str | None = None
) -> Part:
    """The table without the rows that lack a response, a status or an exposure."""
    title, sheet, rows = part
    response = part.sheet.column(roles.response)
    if not response.is_category:
        sheet.check_numeric(response, rows)
    is_empty = rows.any() and response.gaps[rows].all()
    require(not is_empty, f"{title}: the response column {response.name!r} is empty.")
    gaps = {"response": response.gaps}
    if roles.status:
        status = status_column(sheet, roles.status)[0]
        require(status is not response, "The event cannot be the response, which is the time.")
        gaps["status"] = status.gaps
    if roles.exposure:
        hint = " --source-exposure names a source's." if roles.exposure == targets_exposure else ""
        exposure = sheet.column(roles.exposure, hint)
        sheet.check_numeric(exposure, rows)
        gaps["exposure"] = exposure.gaps | (exposure.values == 0)
    for role, is_gap in gaps.items():
        if (lacking := rows & is_gap).any():
            dropped = counted(int(lacking.sum()), "row")
            lines = listed(sheet.lines[lacking])
            notes.append(f"{title}: Dropped {dropped} with no {role}: {sheet.place} {lines}.")
        rows = rows & ~lacking
    usable = counted(int(rows.sum()), "usable row")
    require(rows.sum() >= MIN_TABLE_ROWS, f"{title} has {usable}, but needs {MIN_TABLE_ROWS}.")
    return part._replace(rows=rows)


def log_exposures(sheet: Sheet, name: str, rows: Flags) -> Floats:
    column = sheet.column(name)
    sheet.check_numeric(column, rows)
    if (is_bad := rows & ~(column.values > 0)).any():
        raise sheet.complaint(column, int(is_bad.argmax()), "is no exposure, which is above 0")
    return np.log(column.values[rows])

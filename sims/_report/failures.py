"""Failed fits, by their kind."""

import pandas as pd

from sims._report.study import Study
from sims._store.manifest import CellOutline

_NUMBER = r"0x[0-9a-f]+|[-+]?\d+\.?\d*(?:[eE][-+]?\d+)?"


def failure_kinds(study: Study) -> pd.DataFrame:
    """The first failure of each setting, method and kind, under its index in the results.

    It has their `cause` and their `count`. Messages that differ only in numbers are of one kind.
    """
    failed = study.results[study.results["status"] == "failed"]
    errors = failed[study.outline.built_in_column("error")].astype(str)
    causes = errors.str.partition("\n").get(0, errors)
    kinds = causes.astype(str).str.replace(_NUMBER, "#", regex=True)
    groups = causes.groupby([failed["setting"], failed["method"], kinds], sort=False)
    failures = failed[["setting", "method", "replicate"]].assign(
        cause=causes, count=groups.transform("size")
    )
    return failures[groups.cumcount() == 0].sort_values("count", ascending=False, kind="stable")


def cell_of(study: Study, fit: int) -> CellOutline:
    row = study.results.loc[fit]
    return next(
        cell
        for cell in study.cells(row["setting"])
        if all(row[axis] in (level, str(level)) for axis, level in cell.levels.items())
    )


def draw_call(cell: CellOutline, replicate: int, *, names_setting: bool) -> str:
    """The call that gives one replicate's data."""
    arguments = [f"replicate={replicate}"]
    if cell.levels:
        arguments.append(f"where={cell.levels}")
    if names_setting:
        arguments.append(f"setting={cell.setting!r}")
    return f"draw({', '.join(arguments)})"

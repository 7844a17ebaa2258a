"""Which stored fits a plan may use. One that may not is withdrawn, and stays in its part."""

import json
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from sims._common.errors import listed
from sims._common.replicates import differ
from sims._plan.cells import Cell
from sims._plan.named_files import changed_files
from sims._plan.plan import Plan
from sims._store.files import Location, modified
from sims._store.fits import StoredFits
from sims._store.schema import RENAMED, WITHDRAWN, Row

_COLUMNS = ["code", "files", "draw"]


@dataclass(frozen=True)
class Review:
    marks: list[Row]  # to be stored before any new fit
    reasons: list[str]  # why fits are redone
    notes: list[str]  # on fits that are used


def review(plan: Plan, parts: list[Location], refit: Collection[str]) -> Review:
    fits = StoredFits(parts, _COLUMNS)
    stored, marks = set(fits.rows["work"].unique()), []
    for cell in plan.cells:
        for work, former in zip(cell.work().values(), cell.format1_work().values(), strict=True):
            if former != work and former in stored:
                marks.append(_mark(work, RENAMED) | {"error": former})
    if marks:
        fits = StoredFits(parts, _COLUMNS, marks)

    by_work = fits.rows.groupby("work", sort=False).indices
    redone: dict[str, dict[str, None]] = defaultdict(dict)
    outdated: dict[bool, Counter[str]] = defaultdict(Counter)
    for cell in plan.cells:
        for method, work in cell.work().items():
            rows = fits.rows.iloc[by_work.get(work, [])]
            if rows.empty:
                continue
            asked = ["refit asks for it"] * (method in refit)
            if reasons := asked or list(_reasons(cell, method, rows, fits)):
                marks.append(_mark(work, WITHDRAWN))
                redone[reasons[0]][method] = None
                continue
            code = rows["code"][rows["status"] != "failed"]
            base = plan.methods[method].get("base", method)
            outdated[False][base] += int(code.isna().sum())
            outdated[True][base] += int((code.dropna() != cell.methods[method].code).sum())
    reasons = [
        f"Stored fits of {listed(names)} are redone: {why}." for why, names in redone.items()
    ]
    notes = [_outdated(+counts, is_sure) for is_sure, counts in outdated.items() if counts.total()]
    return Review(marks, reasons, notes)


def _mark(work: str, status: str) -> Row:
    return {"work": work, "replicate": -1, "status": status}


def _reasons(cell: Cell, method: str, rows: pd.DataFrame, fits: StoredFits) -> Iterator[str]:
    digests = cell.entry.files.digests | cell.methods[method].files.digests
    records = [json.loads(text) for text in rows["files"].dropna().unique()]
    changed = changed_files(records, digests)
    in_format1 = rows.index[rows["files"].isna() & (rows["status"] != "failed")]
    if len(in_format1):  # which kept no digests, so only the clock can tell
        last = modified(fits.part_of(in_format1[-1]))
        written = {name for record in records for name, digest in record if digest is None}
        changed += [n for n in digests if n not in written and Path(n).stat().st_mtime > last]
    if changed:
        yield f"{listed(dict.fromkeys(changed), 3)} has changed"
    first = rows["draw"][rows["replicate"] == 0]
    was_unseeded = len(in_format1) and cell.trial.uses_global_generators
    if was_unseeded or differ(first, cell.trial.checksum).any():
        yield f"the setting {cell.setting} now draws other data"


def _outdated(counts: Counter[str], is_sure: bool) -> str:
    what = "has changed since" if is_sure else "may have changed since an earlier release stored"
    return (
        f"The installed code of {listed(counts)} {what} {counts.total()} of the fits here"
        f"{' were stored' * is_sure}. To redo them, add 'refit=[{','.join(counts)}]'."
    )

"""The files and lines that follow from a folder's parts. Nothing here fits anything."""

from pathlib import Path
from typing import Any

import pandas as pd

from sims._common.console import say, show, warn
from sims._report.figure_folder import clear_figures
from sims._report.study import Study, make_sections
from sims._report.summary import summarise
from sims._report.tables import error_table
from sims._store.parts import intact_parts
from sims._store.results import (
    COEFFICIENTS,
    RESULTS,
    SUMMARY,
    cell_keys,
    collect_results,
    write_coefficients,
    write_table,
)

REPORT = "report.html"


def publish(folder: Path, manifest: dict[str, Any], *, report: bool) -> int:
    """Write the tables and the report, print the summary, and count the failed fits."""
    outline, parts = manifest["plan"], intact_parts(folder)
    results = collect_results(parts, outline)
    write_coefficients(folder, parts, results, outline)
    write_table(folder / SUMMARY, summarise(results, cell_keys(outline), outline["reference"]))
    write_table(folder / RESULTS, results)
    return present(folder, [Study.load(folder, manifest)], report=report)


def present(folder: Path, studies: list[Study], *, report: bool) -> int:
    sections = make_sections(studies)
    for section in sections:
        table = error_table(section, section.headline)
        show(f"{section.title}. {table.caption}", table.cells)
    failed = _warn_of_trouble(pd.concat(study.results for study in studies))
    if report:
        from sims._report.page import write_report  # matplotlib is slow to import

        write_report(folder / REPORT, studies, sections)
    say()
    for name in (RESULTS, SUMMARY, *[REPORT] * report):
        say(f"{Path(name).stem.capitalize():8} {folder / name}")
    return failed


def withdraw(folder: Path) -> None:
    """Remove what an earlier plan published, so that it cannot pass for this plan's."""
    for name in (RESULTS, SUMMARY, COEFFICIENTS, REPORT):
        (folder / name).unlink(missing_ok=True)
    clear_figures(folder)


def _warn_of_trouble(results: pd.DataFrame) -> int:
    failed = results[results["status"] == "failed"]
    for method, rows in failed.groupby("method", sort=False):
        first = rows.iloc[0]
        warn(
            f"\n{method} failed in {len(rows)} fits, first in {first['setting']} at "
            f"n_t={first['n_t']}: {first['error'].splitlines()[0]}\n"
            f"To debug it, add replay={first['replicate']} to this command."
        )
    stalled = results[results["converged"].eq(False).fillna(False)]
    for method, count in stalled["method"].value_counts().items():
        warn(f"\n{method} did not converge in {count} fits. See the column 'warnings'.")
    return len(failed)

"""The files and lines that follow from a folder's parts. Nothing here fits anything."""

import textwrap
from collections.abc import Iterator
from pathlib import PurePath

import pandas as pd

from sims._common.checksums import differ
from sims._common.console import announced, say, show, warn
from sims._common.digests import digest
from sims._estimates.measuring import BUILT_IN
from sims._regression.columns import COEFFICIENTS
from sims._report.failures import cell_of, draw_call, failure_kinds
from sims._report.figure_folder import FIGURES, clear_figures
from sims._report.findings import findings
from sims._report.methods_text import methods_text
from sims._report.solutions import solutions_frame
from sims._report.study import Section, Study, make_sections
from sims._report.tables import leading_tables
from sims._run.additions import Additions
from sims._run.record import running_code
from sims._store.collecting import Collected
from sims._store.fits import StoredFits
from sims._store.folder import Folder
from sims._store.manifest import Outline, Publication, RecordedNames, StudyManifest
from sims._store.output import write_manifest
from sims._store.parts import Parts
from sims._store.tables import (
    ESTIMATES,
    RESULTS,
    SUMMARY,
    estimates_file,
    write_estimates,
    write_table,
)
from sims._summary.cases import Cases

REPORT, METHODS, SOLUTIONS = "report.html", "methods.txt", "solutions.parquet"
_SCREEN, _TABLE_FRAME = 40, 4  # lines


def publish(
    folder: Folder, manifest: StudyManifest, parts: Parts, additions: Additions, *, report: bool
) -> bool:
    """Write the tables and the report, print the summary, and say whether all went well."""
    shown = manifest.model_dump(exclude={"history", "published", "import_paths"})
    state = digest(shown, [path.name for path in parts.files], running_code())
    files = {
        RESULTS,
        SUMMARY,
        estimates_file(manifest.plan),
        *([REPORT, FIGURES] if report else []),
    }
    is_foreseeable = not additions.summaries and not additions.figures
    is_same = manifest.published and manifest.published.state == state
    if is_same and is_foreseeable and files <= set(folder.names()):
        write_manifest(folder, manifest)
        return present(folder, [Study.load(folder, manifest)], report=report, is_drawn=True)

    withdraw(folder)
    with announced("Writing the tables."):
        results, names, problems = _collect(folder, manifest.plan, parts)
        outline = manifest.plan.as_shown(names)
        summary, names.summaries = additions.summary(Cases(results, outline, outline.axes, []))
    manifest.published = Publication(state=state, problems=problems, names=names)
    names.own_figures = additions.draw(Study(folder, manifest, results, summary))
    manifest.published.problems += additions.problems
    write_table(folder, SUMMARY, summary)
    if manifest.plan.solutions:
        write_table(folder, SOLUTIONS, solutions_frame(Study(folder, manifest, results, summary)))
    write_manifest(folder, manifest)
    write_table(folder, RESULTS, results)  # last, as it shows that the study is published
    return present(folder, [Study(folder, manifest, results, summary)], report=report)


def _collect(
    folder: Folder, outline: Outline, parts: Parts
) -> tuple[pd.DataFrame, RecordedNames, list[str]]:
    """The results, their names and their problems. The estimates are written on the way."""
    collected = Collected(parts.files, outline)
    write_estimates(folder, collected.fits, collected.finished, outline)
    problems = list(_problems(collected.fits, collected.labels, outline))
    return collected.results(), collected.names, problems


def _problems(fits: StoredFits, labels: pd.DataFrame, outline: Outline) -> Iterator[str]:
    keys = {name: name for name in BUILT_IN} | {n: m.key for n, m in outline.metrics.items()}
    failed = fits.failed_metrics()
    for name, key in ((name, key) for name, key in keys.items() if key in failed):
        errors = fits.metric(key)["error"].dropna()
        if len(errors := errors[errors.index.isin(labels.index)]):
            first = labels.loc[errors.index[:1]].iloc[0]
            yield (
                f"The metric {name} failed for {len(errors)} fits, which are kept. The first is "
                f"{first['method']} in replicate {first['replicate']} of {first['setting']}: "
                f"{errors.iloc[0].splitlines()[0]}"
            )
    sums = fits.rows["checksum"][labels.index].to_numpy()
    sums, labels = pd.Series(sums), labels.reset_index(drop=True)
    by_replicate = sums.groupby([labels["_cell"], labels["replicate"]])
    for setting in labels["setting"][differ(sums, by_replicate.transform("max"))].unique():
        yield (
            f"In {setting}, methods saw other data in the same replicate, so their differences are "
            "not paired. Add check=true to find the cause, and then refit them."
        )


def present(folder: Folder, studies: list[Study], *, report: bool, is_drawn: bool = False) -> bool:
    sections = make_sections(studies)
    for section in sections:
        _show_tables(section)
        say("\n" + "\n".join(textwrap.fill(sentence, 100) for sentence in findings(section)))
    failed = sum(map(_warn_of_trouble, studies))
    problems = [problem for study in studies for problem in study.problems]
    for problem in problems:
        warn(f"\n{problem}")
    if report and not is_drawn:
        with announced("Drawing the report."):
            from sims._report.page import write_report  # matplotlib is slow to import

            write_report(folder, REPORT, studies, sections)
            folder.write(METHODS, methods_text(studies, sections).encode())
    say()
    for name in (RESULTS, SUMMARY, REPORT) if report else (RESULTS, SUMMARY):
        say(f"{PurePath(name).stem.capitalize():8} {folder / name}")
    return not failed and not problems


def _show_tables(section: Section) -> None:
    """As many as fit on a screen beside the findings. The report has all."""
    room = _SCREEN
    for table in leading_tables(section, _SCREEN):
        rows = table._as_text()
        if room < _SCREEN and len(rows) + _TABLE_FRAME > room:
            break
        show(f"{section.title}. {table._caption}", rows, most=room - _TABLE_FRAME)
        room -= len(rows) + _TABLE_FRAME


def withdraw(folder: Folder) -> None:
    """Remove what an earlier plan published, so that it cannot pass for this plan's."""
    folder.remove([RESULTS])  # first, as it shows that the study is published
    folder.remove([SUMMARY, COEFFICIENTS, ESTIMATES, SOLUTIONS, REPORT, METHODS])
    clear_figures(folder / FIGURES)


def _warn_of_trouble(study: Study) -> int:
    results = study.results
    kinds = failure_kinds(study)
    for fit, first in kinds.groupby("method").head(3).iterrows():
        cell = cell_of(study, fit)
        call = draw_call(cell, first["replicate"], names_setting=len(study.outline.titles) > 1)
        warn(
            f"\n{first['method']} failed in {first['count']} fits, first in {cell}: "
            f"{first['cause']}\nTo debug it, add replay={first['replicate']} to this command. "
            f"Its data is sims.load({str(study.folder)!r}).{call}."
        )
    stalled = results["method"][results["converged"].eq(False).fillna(False)]
    for method, count in stalled.value_counts().items():
        warn(f"\n{method} did not converge in {count} fits. See the column 'warnings'.")
    return len(kinds)

"""The self-contained page, and the same figures and tables as separate files."""

import base64
import warnings
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import matplotlib
import pandas as pd
import yaml
from matplotlib.layout_engine import ConstrainedLayoutEngine

from sims._common.errors import listed
from sims._regression.figures import coefficient_figures
from sims._regression.paper import paper_tables
from sims._report.drawing import APPEARANCE, Picture, figure_files
from sims._report.explorer import explorer
from sims._report.failures import cell_of, failure_kinds
from sims._report.figure_folder import FIGURES, OWN_FIGURES, save_figures
from sims._report.figures import overview, section_figures
from sims._report.findings import findings, overall
from sims._report.measures import MOST_ESTIMANDS, named_estimands, reported_estimands
from sims._report.study import Section, Study, file_name
from sims._report.table import PrintedTable
from sims._report.tables import main_measures, recovery_measures, section_tables
from sims._store.folder import Folder

_MOST_FAILURES = 50  # kinds


def write_report(folder: Folder, name: str, studies: list[Study], sections: list[Section]) -> None:
    files: dict[str, bytes] = {}
    with matplotlib.rc_context(APPEARANCE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        opening = [
            figure for study in studies for figure in _own_figures(files, study, len(studies))
        ]
        opening += [_saved(files, picture) for picture in overview(sections)]
        contents = [_content(files, section) for section in sections]
    save_figures(folder / FIGURES, files)

    columns = ["setting", "method", "status", "converged"]
    results = pd.concat([study.results[columns] for study in studies], ignore_index=True)
    methods = {k: v for study in studies for k, v in study.outline.methods.items()}
    notes = dict.fromkeys(
        note for study in studies for note in study.manifest.notes + study.problems
    )
    notes |= dict.fromkeys([*_omissions(contents), *_unreported(sections)])
    shown = {
        measure.name
        for section in sections
        for measure in (*main_measures(section), *recovery_measures(section))
        if measure.name not in section.outline.own_columns
    }
    shown |= {"performance" for section in sections if reported_estimands(section)}
    targets = [str(section.config.get("_target_")) for section in sections]
    uses_cstl = any("lambda1" in study.results for study in studies)
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True)
    page = environment.get_template("page.html").render(
        title=_title(studies, sections),
        overall=overall(sections) if len(sections) > 1 else None,
        counts=results["status"].value_counts(),
        unconverged=results["converged"].eq(False).sum(),
        notices=[note for note in notes if not note.startswith("Setting ")],
        notes=[note for note in notes if note.startswith("Setting ")],
        remarks={method.label: method.remark for method in methods.values() if method.remark},
        failures=list(islice(_failures(studies), _MOST_FAILURES)),
        shown=shown,
        is_ranked=any(len(section.styles) > 1 for section in sections),
        has_oracle=any(method.knows_truth for method in methods.values()),
        is_cut=any(section.is_cut for section in sections),
        cites_paper=uses_cstl or any(s.is_ours for s in sections),
        cites_crime=any(target.startswith("sims.settings.Crime") for target in targets),
        opening=opening,
        contents=contents,
        explorer=explorer(sections),
        versions=studies[0].manifest.versions,
        commands=[command for study in studies for command in study.manifest.history.commands],
        configs=[
            yaml.safe_dump(study.manifest.config, sort_keys=False, allow_unicode=True)
            for study in studies
        ],
    )
    folder.write(name, page.encode())


def _title(studies: list[Study], sections: list[Section]) -> str:
    if given := studies[0].outline.title:
        return str(given)
    if len(sections) == 1:
        return sections[0].title
    labels = dict.fromkeys(style.label for section in sections for style in section.styles.values())
    return f"{listed(labels, 6)} in {len(sections)} settings"


class _Content(NamedTuple):
    """What the page shows of one section. `omitted` says why it lacks some figures."""

    section: Section
    findings: list[str]
    omitted: dict[int, str]
    beside_paper: list[PrintedTable]
    tables: list[PrintedTable]
    figures: list[dict[str, str]]


def _content(files: dict[str, bytes], section: Section) -> _Content:
    beside_paper = list(paper_tables(section))
    tables = section_tables(section)
    for table in (*beside_paper, *tables):
        name = f"{section.name}_{file_name(table._name)}"
        caption = f"{section.title}. {table._full_caption()}"
        files[f"{name}.tex"] = table.to_latex(caption=caption, label=f"tab:{name}").encode()
    omitted: dict[int, str] = {}
    pictures = [*section_figures(section, omitted), *coefficient_figures(section)]
    figures = [_saved(files, picture) for picture in pictures]
    return _Content(section, findings(section), omitted, beside_paper, tables, figures)


def _omissions(contents: list[_Content]) -> Iterator[str]:
    """Of the figures that were asked for, those that fit no setting."""
    for number, cause in contents[0].omitted.items() if contents else ():
        if all(number in content.omitted for content in contents):
            yield f"Figure {number} of the config is left out: {cause}"


def _failures(studies: list[Study]) -> Iterator[dict[str, Any]]:
    for study in studies:
        for fit, first in failure_kinds(study).iterrows():
            yield {**first, "cell": cell_of(study, fit)}


def _unreported(sections: list[Section]) -> Iterator[str]:
    for section in sections:
        count = len(named_estimands(section))
        if section.outline.asked_estimands is None and count > MOST_ESTIMANDS:
            yield (
                f"This page has the first {MOST_ESTIMANDS} of {count:,} estimands. The config's "
                "estimands chooses others, and study.performance() has all."
            )


def _own_figures(files: dict[str, bytes], study: Study, jobs: int) -> Iterator[dict[str, str]]:
    present = (study.folder / OWN_FIGURES).sizes() if study.outline.names.own_figures else {}
    for figure in study.outline.names.own_figures:
        name = file_name(" ".join([*study.overrides, figure.name]) if jobs > 1 else figure.name)
        if {f"{figure.name}.pdf", f"{figure.name}.png"} <= present.keys():
            for suffix in ("pdf", "png"):
                files[f"{name}.{suffix}"] = study.folder.read(
                    f"{OWN_FIGURES}/{figure.name}.{suffix}"
                )
            yield _embedded(files[f"{name}.png"], figure.caption, figure.width)


def _saved(files: dict[str, bytes], picture: Picture) -> dict[str, str]:
    ConstrainedLayoutEngine().execute(picture.figure)
    picture.figure.set_layout_engine(None)  # or each format would be laid out and drawn twice
    files |= figure_files(picture.name, picture.figure)
    return _embedded(files[f"{picture.name}.png"], picture.caption, picture.figure.get_figwidth())


def _embedded(png: bytes, caption: str, inches: float) -> dict[str, str]:
    return {
        "caption": caption,
        "png": base64.b64encode(png).decode(),
        "width": f"{inches * 90:.0f}",
    }

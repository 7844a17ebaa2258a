"""A study that is still running, as the report would see it."""

from pathlib import Path

import pandas as pd

from sims._plan.functions import OwnFunction
from sims._report.study import Section, Study, make_sections
from sims._run.additions import Additions
from sims._store.collecting import Collected
from sims._store.folder import Folder
from sims._store.manifest import Publication, StudyManifest
from sims._store.tables import write_estimates
from sims._summary.cases import Cases
from sims._summary.definitions import DEFINITIONS


def interim_sections(
    collected: Collected,
    results: pd.DataFrame,
    summaries: dict[str, OwnFunction],
    scratch: Path,
) -> list[Section]:
    """For some of the collected `results`. `scratch` is the folder that they read from."""
    names, summary = collected.names, pd.DataFrame()
    if summaries:
        outline = collected.outline.as_shown(names)
        cases = Cases(results, outline, outline.axes, [])
        summary, names.summaries = Additions(summaries).summary(cases)
    manifest = StudyManifest.of_fits(collected.outline)
    manifest.published = Publication(state="", problems=[], names=names)
    return make_sections([Study(Folder(scratch), manifest, results, summary)])


def provide_coefficients(
    collected: Collected, metric: str | None, estimand: str | int | None, scratch: Path
) -> None:
    """The performance of a coefficient is read from a file."""
    if collected.outline.has_coefficients and (metric in DEFINITIONS or estimand is not None):
        write_estimates(Folder(scratch), collected.fits, collected.finished, collected.outline)

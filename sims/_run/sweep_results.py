"""One summary and report for all the jobs of a sweep."""

import os
from collections.abc import Iterator, Sequence

import pandas as pd

from sims._common.console import say, warn
from sims._common.credentials import redacted
from sims._report.study import Study
from sims._run.publishing import present
from sims._store.folder import Folder
from sims._store.manifest import StudyManifest, SweepManifest, SweptJob
from sims._store.output import job_folder, read_as, write_manifest
from sims._store.tables import RESULTS, SUMMARY, uniform_axes, write_table


def describe_sweep(
    folder: Folder, jobs: dict[Folder, list[str]], notes: list[str]
) -> SweepManifest:
    """Write the manifest. `jobs` gives each job's folder, and the overrides that set it apart."""
    listed = []
    for place, overrides in jobs.items():
        path = os.path.relpath(str(place), str(folder)).replace(os.sep, "/")
        name = path.removeprefix("../")
        listed.append(SweptJob(folder=name, overrides=overrides, is_beside=name != path))
    manifest = SweepManifest(jobs=listed, notes=list(map(redacted, notes)))
    write_manifest(folder, manifest)
    return manifest


def finished_jobs(folder: Folder, sweep: SweepManifest) -> Iterator[Study]:
    for job in sweep.jobs:
        place = job_folder(folder, job)
        if place.has(RESULTS) and (manifest := read_as(place, StudyManifest)):
            yield Study.load(place, manifest, job.overrides)


def by_job(studies: Sequence[Study], tables: list[pd.DataFrame]) -> pd.DataFrame:
    """The jobs' tables as one, with a column `job`."""
    names = [" ".join(study.overrides) for study in studies]
    keys = {key for s in studies for key in (*s.outline.cell_keys, *s.outline.method_keys)}
    combined = pd.concat(tables, keys=names, names=["job"]).reset_index("job")
    return uniform_axes(combined.reset_index(drop=True), list(keys))


def publish_sweep(folder: Folder, sweep: SweepManifest, *, report: bool) -> int:
    """Count the jobs that have finished."""
    studies = list(finished_jobs(folder, sweep))
    finished = [study.overrides for study in studies]
    for job in sweep.jobs:
        if job.overrides not in finished:
            warn(f"Job {' '.join(job.overrides)} has not finished, and is left out.")
    if studies:
        write_table(folder, RESULTS, by_job(studies, [study.results for study in studies]))
        write_table(folder, SUMMARY, by_job(studies, [study.summary for study in studies]))
        studies[0].manifest.notes += sweep.notes
        say(f"\nAll {len(studies)} finished jobs together")
        present(folder, studies, report=report)
    return len(studies)

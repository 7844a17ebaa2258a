"""One summary and report for all the jobs of a sweep."""

import os
from collections.abc import Iterator
from typing import Any

import pandas as pd

from sims._common.console import say, warn
from sims._report.study import Study
from sims._store.files import Location
from sims._store.folder import STUDY, SWEEP, read_manifest, write_manifest
from sims._store.results import (
    RESULTS,
    SUMMARY,
    cell_keys,
    method_keys,
    read_table,
    uniform_axes,
    write_table,
)
from sims._study.publish import present


def describe_sweep(
    folder: Location, jobs: dict[Location, list[str]], notes: list[str]
) -> dict[str, Any]:
    """Write the manifest. `jobs` gives each job's folder, and the overrides that set it apart."""
    listed = [
        {"folder": os.path.relpath(str(path), str(folder)), "overrides": overrides}
        for path, overrides in jobs.items()
    ]
    manifest = {"jobs": listed, "notes": notes}
    write_manifest(folder, SWEEP, manifest)
    return manifest


def finished_jobs(folder: Location, manifest: dict[str, Any]) -> Iterator[Study]:
    for job in manifest["jobs"]:
        path = folder / job["folder"]
        if (path / RESULTS).exists() and (own := read_manifest(path, STUDY)):
            yield Study.load(path, own, job["overrides"])


def by_job(studies: list[Study], tables: list[pd.DataFrame]) -> pd.DataFrame:
    """The jobs' tables as one, with a column `job`."""
    names = [" ".join(study.overrides) for study in studies]
    keys = {key for s in studies for key in (*cell_keys(s.outline), *method_keys(s.outline))}
    combined = pd.concat(tables, keys=names, names=["job"]).reset_index("job")
    return uniform_axes(combined.reset_index(drop=True), list(keys))


def publish_sweep(folder: Location, manifest: dict[str, Any], *, report: bool) -> int:
    """Count the jobs that have finished."""
    studies = list(finished_jobs(folder, manifest))
    finished = [study.overrides for study in studies]
    for job in manifest["jobs"]:
        if job["overrides"] not in finished:
            warn(f"Job {' '.join(job['overrides'])} has not finished, and is left out.")
    if studies:
        write_table(folder / RESULTS, by_job(studies, [study.results for study in studies]))
        write_table(
            folder / SUMMARY, by_job(studies, [read_table(s.folder / SUMMARY) for s in studies])
        )
        studies[0].manifest["notes"] += manifest["notes"]
        say(f"\nAll {len(studies)} finished jobs together")
        present(folder, studies, report=report)
    return len(studies)

"""One summary and report for all the jobs of a sweep."""

import os
from pathlib import Path
from typing import Any

import pandas as pd

from sims._common.console import say
from sims._report.study import Study
from sims._store.folder import STUDY, SWEEP, read_manifest, write_manifest
from sims._store.results import RESULTS, SUMMARY, uniform_axes, write_table
from sims._study.publish import present


def describe_sweep(folder: Path, jobs: dict[Path, list[str]], notes: list[str]) -> dict[str, Any]:
    """Write the manifest. `jobs` gives each job's folder, and the overrides that set it apart."""
    listed = [{"folder": os.path.relpath(path, folder), "overrides": jobs[path]} for path in jobs]
    manifest = {"jobs": listed, "notes": notes}
    write_manifest(folder, SWEEP, manifest)
    return manifest


def publish_sweep(folder: Path, manifest: dict[str, Any], *, report: bool) -> None:
    finished = {}
    for job in manifest["jobs"]:
        path = folder / job["folder"]
        if (path / RESULTS).exists() and (own := read_manifest(path, STUDY)):
            own["notes"] += manifest["notes"]
            finished[path] = Study.load(path, own, job["overrides"])
    if not finished:
        return
    outline = {"cells": [c for study in finished.values() for c in study.outline["cells"]]}
    for name in (RESULTS, SUMMARY):
        tables = {
            " ".join(s.overrides): pd.read_parquet(path / name) for path, s in finished.items()
        }
        combined = pd.concat(tables, names=["job"]).reset_index("job")
        write_table(folder / name, uniform_axes(combined, outline))
    say(f"\nAll {len(finished)} finished jobs together")
    present(folder, list(finished.values()), report=report)

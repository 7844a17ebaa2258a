"""One composed config, and where its results go."""

import hashlib
import os
import re
import sys
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class Job:
    config: dict[str, Any]
    setting_name: str | None
    folder: Path
    overrides: list[str]
    error: str | None = None  # why the config could not be composed
    import_paths: tuple[str, ...] = ()  # the folder where it was typed, then --config-dir
    arguments: tuple[str, ...] = ()  # all its overrides, for a launcher to compose it anew

    def make_importable(self) -> None:
        sys.path += [path for path in self.import_paths if path not in sys.path]


def lay_out_sweep(jobs: list[Job]) -> tuple[Path, list[Job]]:
    """The sweep's folder, and its jobs with folders of their own and only the swept overrides.

    A folder is named after those overrides, so a sweep with more values finds the earlier ones.
    """
    common = set.intersection(*(set(job.overrides) for job in jobs))
    distinct = {tuple(o for o in job.overrides if o not in common): job for job in jobs}
    jobs = [replace(job, overrides=list(swept)) for swept, job in distinct.items()]
    sound = [job for job in jobs if job.error is None] or jobs  # the others' folders are unknown
    folders = {job.folder for job in sound}
    root = sound[0].folder if len(folders) == 1 else Path(os.path.commonpath(folders), "combined")
    if len(folders) < len(sound) or len(folders) == 1:
        jobs = [replace(job, folder=job.folder / _folder_name(job.overrides)) for job in jobs]
    return root, jobs


def _folder_name(overrides: list[str]) -> str:
    name = ",".join(overrides) or "job"
    safe = re.sub(r"[^\w=,.+-]", "_", name)[:80]
    return name if safe == name else f"{safe}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"

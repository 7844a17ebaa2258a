"""A sweep's folders are named after what varies, so a wider sweep gives its jobs new ones.

Each job therefore takes over the stored fits that other folders of the sweep have for it.
"""

from contextlib import suppress
from dataclasses import replace

from sims._common.errors import UserError
from sims._plan.job import Job
from sims._plan.plan import Plan
from sims._reuse.series import Work
from sims._store.folder import Folder
from sims._store.manifest import StudyManifest
from sims._store.output import read_as
from sims._store.parts import copy_parts


def in_earlier_folders(sweep: Folder, jobs: list[Job]) -> list[Job]:
    """The order in which the arguments were typed makes no other folder."""
    names = sweep.names()
    by_words = {frozenset(name.split(",")): name for name in names}
    moved = []
    for job in jobs:
        earlier = by_words.get(frozenset(job.folder.name.split(",")))
        is_new = job.folder == sweep / job.folder.name and job.folder.name not in names
        moved.append(
            replace(job, folder=sweep / earlier)
            if earlier and is_new and not job.subfolder
            else job
        )
    return moved


def inherit_fits(sweep: Folder, plans: list[Plan]) -> None:
    manifests = {}
    for name in sweep.names():
        if "=" in name or name == "job":
            with suppress(UserError):  # it is not this sweep's to complain of
                manifests[sweep / name] = read_as(sweep / name, StudyManifest)
    current = {plan.job.folder for plan in plans}
    holdings = {folder: _holdings(manifest) for folder, manifest in manifests.items() if manifest}
    for plan in plans:
        is_new = plan.job.folder not in holdings
        wanted = {
            holding
            for cell in plan.cells
            for method in cell.methods
            for holding in (Work.of(cell, method)[:2], (f"{cell} {cell.seed}", method))
        }
        for folder, held in holdings.items():
            if (is_new or folder not in current) and held & wanted:
                copy_parts(folder, plan.job.folder)


def _holdings(manifest: StudyManifest) -> set[tuple[str, ...]]:
    """The keys of a folder's series, or their names if they have no record."""
    return {
        name[:2] if (name := Work.named(work)) else (f"{cell} {manifest.plan.seed}", method)
        for cell, methods in manifest.history.works.items()
        for method, runs in methods.items()
        for works in runs
        for work in works
    }

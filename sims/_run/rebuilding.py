"""The report of a folder, made again without fitting anything."""

from sims._common.errors import require
from sims._report.study import Study
from sims._run.additions import Additions
from sims._run.publishing import present, publish
from sims._run.sweep_results import publish_sweep
from sims._store.folder import Folder
from sims._store.manifest import StudyManifest, SweepManifest
from sims._store.output import claimed, read_manifest
from sims._store.parts import Parts
from sims._store.tables import RESULTS


def rebuild_report(output: str) -> None:
    folder = Folder.at(output)
    require(manifest := read_manifest(folder), f"There is no study in {folder}.")
    if isinstance(manifest, SweepManifest):
        with claimed(folder, SweepManifest):
            finished = publish_sweep(folder, manifest, report=True)
        require(finished, f"No job of the sweep in {folder} has finished.")
        return
    with claimed(folder, StudyManifest) as study:
        assert study is not None
        if folder.has(RESULTS):
            present(folder, [Study.load(folder, study)], report=True)
        else:  # an interrupted run
            parts = Parts(folder)
            require(parts.files, f"{folder} holds no finished fit yet.")
            publish(folder, study, parts, Additions(), report=True)

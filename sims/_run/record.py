"""What a run adds to its folder's record: the manifest, the history and the versions."""

import platform
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path

from sims._common.credentials import redacted
from sims._common.digests import digest
from sims._common.errors import listed
from sims._execution.actor import code_digest
from sims._plan.plan import Plan
from sims._reuse.review import Selection
from sims._run.preparing import Prepared
from sims._store.manifest import Command, History, StudyManifest

_FRAMEWORKS = ("cstl", "numpy", "scipy", "scikit-learn", "numba", "pandas", "pyarrow", "ray")

running_code = cache(code_digest)  # a process goes on running what it first imported


def versions(study: Prepared) -> dict[str, str]:
    """Of Python, of the framework's own packages, and of all that the study's code uses."""
    return _framework_versions() | study.conditions.versions


@cache  # as for the running code
def _framework_versions() -> dict[str, str]:
    every = {"python": platform.python_version()}
    for package in _FRAMEWORKS:
        with suppress(metadata.PackageNotFoundError):  # Ray is not on every platform
            every[package] = metadata.version(package)
    return every


def requirements(versions: dict[str, str]) -> str:
    """For pip. What it cannot install by name and version stands as a comment."""
    lines = []
    for name, version in versions.items():
        is_for_pip = name not in ("python", "cstl", "R") and " " not in name + version
        lines.append(f"{name}=={version}\n" if is_for_pip else f"# {name} {version}\n")
    return "".join(sorted(lines, key=lambda line: line[0] != "#"))


def software_digest(study: Prepared) -> str:
    """Of everything that is installed or written. After a change, more fits are replayed."""
    sources = sorted((file.name, file.digest) for file in study.catalog.sources)
    return digest(sources, versions(study), running_code())


def make_manifest(study: Prepared, selection: Selection, history: History) -> StudyManifest:
    plan, now = study.plan, versions(study)
    notes = [
        *plan.notes,
        *_left_out(plan, history),
        *_other_versions(history, now),
        *selection.notes,
    ]
    roots = (file.root for cell in plan.cells for file in cell.entry.sources)
    history = history.model_copy(deep=True)
    for cell, by_method in zip(plan.cells, selection.works, strict=True):
        history.parameters[cell.key] = cell.parameters
        runs = history.works.setdefault(str(cell), {})
        for method, works in by_method.items():
            history.parameters[cell.methods[method].key] = cell.methods[method].parameters
            runs[method] = [works, *(w for w in runs.get(method, []) if not {*w} <= {*works})]
    history.conditions |= selection.records
    history.metrics = list(dict.fromkeys([*history.metrics, *plan.metrics]))
    history.versions = [*(earlier for earlier in history.versions if earlier != now), now]
    history.verified = software_digest(study) if plan.config.verify else ""
    return StudyManifest(
        config=plan.job.recorded,
        versions=now,
        notes=list(map(redacted, notes)),
        import_paths=list(dict.fromkeys([str(Path.cwd()), *plan.job.import_paths, *roots])),
        plan=plan.outline(selection.works, study.conditions.metric_keys),
        history=history,
    )


def add_command(manifest: StudyManifest, text: str) -> None:
    command = Command(command=text, code=manifest.code.version)
    manifest.history.commands = [*(c for c in manifest.history.commands if c != command), command]


def _other_versions(history: History, now: dict[str, str]) -> list[str]:
    changes = {
        f"{name} {then[name]} (now {version})"
        for then in history.versions
        for name, version in now.items()
        if then.get(name, version) != version
    }
    if not changes:
        return []
    return [f"This folder holds work from other versions: {listed(sorted(changes))}."]


def _left_out(plan: Plan, history: History) -> list[str]:
    """A notice of what the folder holds, but this plan's tables will not show."""
    ours = {str(cell): cell.methods for cell in plan.cells}
    searched = tuple(f"{setting} " for setting in plan.lines)  # which may yet ask for any level
    ours = {cell: methods for cell, methods in ours.items() if not cell.startswith(searched)}
    cells = [cell for cell in history.works if cell not in ours and not cell.startswith(searched)]
    methods = dict.fromkeys(m for c in ours for m in history.works.get(c, ()) if m not in ours[c])
    metrics = [name for name in history.metrics if name not in plan.metrics]
    held, example = [], ""
    if methods:
        bases = dict.fromkeys(name.partition(" ")[0] for name in [*methods, *plan.methods])
        held.append(f"the methods {listed(methods)}")
        example = f", as in 'method=[{','.join(bases)}]'"
    if cells:
        held.append(f"the cells {'; '.join(cells[:3])}{' and more' if len(cells) > 3 else ''}")
    if metrics:
        held.append(f"the metrics {listed(metrics)}")
    if not held:
        return []
    return [
        f"This folder also holds {', and '.join(held)}, which this run's tables leave out. "
        f"To see them, name them too{example}. What is stored is not computed again."
    ]

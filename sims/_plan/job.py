"""One composed config, and where its results go."""

import hashlib
import os
import posixpath
import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from sims._common.credentials import (
    MASK,
    is_secret,
    redacted,
    remember_secrets,
    users_secrets,
    with_references,
)
from sims._common.errors import require
from sims._common.nodes import Node
from sims._plan.hydra_job import HydraJob
from sims._store.folder import Folder
from sims._store.output import COMBINED


@dataclass(frozen=True)
class Job:
    """
    Attributes
    ----------
    config : dict
        As Hydra has composed and resolved it, with any objects from Python.
    unresolved : dict
        The same, but with each ${oc.env:...} as it was written.
    overrides : list of str
        In a sweep, those that set it apart from the other jobs.
    import_paths : tuple of str
        The folder where the command was typed, and then its --config-dir.
    error : str, optional
        Why the config could not be composed.
    environment : dict
        The variables that it sets.
    subfolder : str, optional
        In a sweep, the name that the config gives to its folder.
    hydra : HydraJob, optional
        If the config asks for Hydra's callbacks, logs or files.
    """

    config: Node
    unresolved: Node
    setting_name: str | None
    folder: Folder
    overrides: list[str]
    import_paths: tuple[str, ...] = ()
    command: str = ""
    error: str | None = None
    environment: dict[str, str] = field(default_factory=dict)
    subfolder: str | None = None
    hydra: HydraJob | None = None

    @property
    def recorded(self) -> Node:
        """The config as a folder keeps it: plain data without any secret."""
        return without_secrets(self.unresolved)


def remember_secrets_in(value: Any, key: str = "") -> None:
    if isinstance(value, dict):
        for name, item in value.items():
            remember_secrets_in(item, str(name))
    elif isinstance(value, list | tuple):
        for item in value:
            remember_secrets_in(item, key)
    else:
        remember_secrets(key, value)


def without_secret(override: str) -> str:
    key, equals, value = override.partition("=")
    return f"{key}{equals}{MASK}" if is_secret(key, value) else redacted(override)


def without_secrets(node: Any) -> Any:
    return _recorded("", node, users_secrets())


def _recorded(key: str, value: Any, secrets: dict[str, str]) -> Any:
    if isinstance(value, dict):
        return {str(name): _recorded(str(name), item, secrets) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_recorded(key, item, secrets) for item in value]
    if value is None or isinstance(value, int | float):
        return value
    text = with_references(str(value), secrets)
    if is_secret(key, text):
        return MASK
    return redacted(text) if "${oc.env" not in text else _without_default(key, text)


def _without_default(key: str, text: str) -> str:
    """${oc.env:NAME,default} may spell out the very secret."""
    return re.sub(r",[^}]*\}", "}", text) if is_secret(key, "any") else text


def lay_out_sweep(jobs: list[Job]) -> tuple[Folder, list[Job]]:
    """The sweep's folder, and its jobs with folders of their own and only the swept overrides."""
    common = set.intersection(*(set(job.overrides) for job in jobs))
    distinct = {tuple(o for o in job.overrides if o not in common): job for job in jobs}
    jobs = [replace(job, overrides=list(map(without_secret, o))) for o, job in distinct.items()]
    sound = [job for job in jobs if job.error is None] or jobs  # the others' folders are unknown
    folders = {job.folder for job in sound}
    root = sound[0].folder if len(folders) == 1 else _common_parent(folders) / COMBINED
    if any(job.subfolder for job in sound):
        jobs = [replace(job, folder=job.folder / (job.subfolder or "job")) for job in jobs]
        places = [job.folder for job in jobs if job.error is None]
        require(len(set(places)) == len(places), "hydra.sweep.subdir gives two jobs one folder.")
        if len(folders) > 1:
            root = _common_parent(set(places)) / COMBINED
    elif len(folders) < len(sound) or len(folders) == 1:
        jobs = [replace(job, folder=job.folder / _folder_name(job.overrides)) for job in jobs]
    return root, jobs


def _common_parent(folders: set[Folder]) -> Folder:
    texts = list(map(str, folders))
    if all(folder.path for folder in folders):
        return Folder(Path(os.path.commonpath(texts)))
    scheme, _, common = posixpath.commonpath(texts).partition(":/")
    require(common, "The outputs of a sweep must all lie in one bucket.")
    return Folder(f"{scheme}://{common}")


def _folder_name(overrides: list[str]) -> str:
    name = ",".join(overrides) or "job"
    safe = re.sub(r"[^\w=,.+-]", "_", name)[:80]
    return name if safe == name else f"{safe}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"

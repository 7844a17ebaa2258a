"""An output folder: who may write to it, and its manifest."""

import json
import platform
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import metadata
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from sims._common.errors import UserError, listed, require
from sims._store.files import UNFINISHED, write_text
from sims._store.schema import FORMAT_VERSION

STUDY, SWEEP = "cstl study", "cstl sweep"
_MANIFEST = "manifest.json"
_LOCK = ".lock"
_PACKAGES = ("cstl", "numpy", "scipy", "scikit-learn", "numba", "pandas", "pyarrow", "ray")


def package_versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):  # Ray is not on every platform
            versions[package] = metadata.version(package)
    return versions


def read_manifest(folder: Path, kind: str | None = None) -> dict[str, Any] | None:
    """The manifest, or None for a folder that is absent or empty. Any other folder is refused."""
    require(not folder.is_file(), f"{folder} is a file, not a folder. Choose another output.")
    names = sorted(path.name for path in folder.glob("*"))
    names = [n for n in names if n not in (_LOCK, ".DS_Store") and not n.endswith(UNFINISHED)]
    if not names:
        return None
    other = f"{folder} holds something else ({listed(names, 3)}). Choose another output."
    require(_MANIFEST in names, other)
    try:
        manifest = json.loads((folder / _MANIFEST).read_bytes())
    except ValueError as error:
        raise UserError(
            f"{folder / _MANIFEST} is not valid JSON. If it was a study's, copy the folder's "
            "parts/ into the output of any other study, and run this command on that."
        ) from error
    require(isinstance(manifest, dict) and manifest.get("kind") in (STUDY, SWEEP), other)
    version = manifest.get("format_version")
    require(
        isinstance(version, int) and version <= FORMAT_VERSION,
        f"{folder} is in format {version}, which is newer than this release's {FORMAT_VERSION}. "
        "Upgrade cstl, or choose another output.",
    )
    wrong = f"{folder} holds a {manifest['kind']}, not a {kind}. Choose another output."
    require(kind in (None, manifest["kind"]), wrong)
    return manifest


def write_manifest(folder: Path, kind: str, content: dict[str, Any]) -> None:
    manifest = {"kind": kind, "format_version": FORMAT_VERSION, **content}
    write_text(folder / _MANIFEST, json.dumps(manifest, indent=1, default=str) + "\n")


@contextmanager
def claimed(folder: Path, kind: str | None) -> Iterator[dict[str, Any] | None]:
    """Hold the folder for this process, and yield its manifest. A dead process holds nothing."""
    read_manifest(folder, kind)  # a refused folder must not gain a lock file
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / _LOCK)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        message = f"{folder} is in use by another run. Wait for it, or choose another output."
        raise UserError(message) from None
    try:
        for draft in [*folder.glob(f".*{UNFINISHED}"), *folder.glob(f"parts/.*{UNFINISHED}")]:
            draft.unlink()
        yield read_manifest(folder, kind)
    finally:
        lock.release()

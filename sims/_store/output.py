"""An output folder: opening its manifest, and keeping other runs out."""

import json
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TypeVar

from filelock import FileLock, Timeout

from sims._common.errors import UserError, listed, require
from sims._store.folder import UNFINISHED, Folder
from sims._store.manifest import STUDY, SWEEP, StudyManifest, SweepManifest, SweptJob
from sims._store.migrate import upgraded_manifest
from sims._store.schema import FORMAT_VERSION

Manifest = TypeVar("Manifest", StudyManifest, SweepManifest)

COMBINED = "combined"  # the folder of a sweep whose jobs have outputs of their own
_MANIFEST = "manifest.json"
_LOCK, _RESERVED = ".lock", ".reserved"
# What a folder may hold before it is a study's. The last three are Hydra's.
_HARMLESS = re.compile(r"\.lock|\.DS_Store|\.hydra|multirun\.yaml|.*\.log")


def read_manifest(folder: Folder) -> StudyManifest | SweepManifest | None:
    """None for a folder that is absent, empty or holds only parts. Any other folder is refused."""
    is_file = folder.path is not None and folder.path.is_file()
    require(not is_file, f"{folder} is a file, not a folder. Choose another output.")
    names = [name for name in folder.names() if not _HARMLESS.fullmatch(name)]
    if _RESERVED in names and _MANIFEST not in names:
        return None
    if not names or (set(names) <= {"parts", "packs"} and _holds_parts(folder)):
        return None
    other = f"{folder} holds something else ({listed(names, 3)}). Choose another output."
    require(_MANIFEST in names, other)
    text = folder.read(_MANIFEST)
    advice = "copy the folder's parts/ into a new folder, and run this command on that."
    try:
        content = json.loads(text)
    except ValueError as error:
        message = f"{folder / _MANIFEST} is not valid JSON. If it was a study's, {advice}"
        raise UserError(message) from error
    require(isinstance(content, dict) and content.get("kind") in (STUDY, SWEEP), other)
    version = content.get("format_version")
    require(
        isinstance(version, int) and version <= FORMAT_VERSION,
        f"{folder} is in format {version}, which is newer than this release's {FORMAT_VERSION}. "
        "Upgrade cstl, or choose another output.",
    )
    kind = StudyManifest if content["kind"] == STUDY else SweepManifest
    try:
        return kind.checked(upgraded_manifest(content))
    except (UserError, LookupError, TypeError, AttributeError) as error:
        cause = error if isinstance(error, UserError) else f"It lacks or misstates {error}."
        message = f"{folder / _MANIFEST} cannot be used. {cause} To keep the fits, {advice}"
        raise UserError(message) from error


def read_as(folder: Folder, kind: type[Manifest]) -> Manifest | None:
    manifest = read_manifest(folder)
    if manifest is None or isinstance(manifest, kind):
        return manifest
    wanted = kind.model_fields["kind"].default
    raise UserError(f"{folder} holds a {manifest.kind}, not a {wanted}. Choose another output.")


def reserve(folder: Folder) -> None:
    """Mark an unused folder as ours, before Hydra's logs and callbacks put other files there."""
    if read_manifest(folder) is None:
        folder.write(_RESERVED, b"")


def write_manifest(folder: Folder, manifest: StudyManifest | SweepManifest) -> None:
    text = json.dumps(manifest.model_dump(), indent=1, default=str)
    folder.write(_MANIFEST, f"{text}\n".encode())


def job_folder(sweep: Folder, job: SweptJob) -> Folder:
    message = f"The manifest of {sweep} names ../{job.folder}, which lies outside its folder."
    require(not job.is_beside or sweep.name == COMBINED, message)
    return sweep / (f"../{job.folder}" if job.is_beside else job.folder)


@contextmanager
def claimed(folder: Folder, kind: type[Manifest]) -> Iterator[Manifest | None]:
    """Yield the folder's manifest, and keep other runs out where the file system has locks.

    Nothing relies on the lock, as no two runs write the same part. It spares work done twice.
    """
    manifest = read_as(folder, kind)  # a refused folder must not gain a lock file
    with ExitStack() as stack:
        if folder.path and _lock(folder.path, stack):
            for pattern in (f".*{UNFINISHED}", f"pa*s/.*{UNFINISHED}"):
                for draft in folder.path.glob(pattern):
                    draft.unlink()
            manifest = read_as(folder, kind)  # another run may just have ended
        yield manifest


def _lock(path: Path, stack: ExitStack) -> bool:
    """Only the system's own locks are used, since they end with their process.

    filelock closes the lock in a forked child, so a method's process pool does not hold it.
    """
    path.mkdir(parents=True, exist_ok=True)
    try:
        stack.enter_context(FileLock(path / _LOCK, blocking=False, fallback_to_soft=False))
    except Timeout:
        message = f"{path} is in use by another run. Wait for it, or choose another output."
        raise UserError(message) from None
    except PermissionError:
        raise
    except (OSError, NotImplementedError):
        return False
    return True


def _holds_parts(folder: Folder) -> bool:
    return all(name[0].isdigit() or name[0] == "." for name in (folder / "parts").names())

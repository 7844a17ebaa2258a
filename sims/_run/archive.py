"""The user's code, kept in the folder so that it stands on its own."""

import hashlib
import json
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import FunctionType

from sims._common.credentials import redacted
from sims._common.digests import digest
from sims._plan.cells import Cell
from sims._plan.plan import Plan
from sims._plugins.loading import Entry
from sims._plugins.packages import is_installed
from sims._plugins.pickling import sealed
from sims._plugins.sources import cell_text, module_text
from sims._store.folder import Folder
from sims._store.manifest import Archive, StudyManifest
from sims.methods._r import script_of


def archive(
    folder: Folder, plan: Plan, manifest: StudyManifest, earlier: StudyManifest | None
) -> None:
    """Write `code/VERSION/` and `settings/`, and name them in the manifest."""
    texts = {name: _without_secrets(text) for name, text in dict(_texts(plan)).items()}
    version = digest(texts) if texts else None
    if version and not (earlier and earlier.code.version == version):
        (folder / f"code/{version}").write_all(texts)
    modules = {cell.setting: [file.name for file in cell.entry.sources] for cell in plan.cells}
    manifest.code = Archive(version=version, files=sorted(texts), modules=modules)

    names: dict[int, str | None] = {}
    pickles = {}
    for cell, outline in zip(plan.cells, manifest.plan.cells, strict=True):
        setting = cell.entry.instance
        if id(setting) not in names and not _is_plain(cell):
            names[id(setting)] = None
            # Without its pickle, only `evaluate` is lost, which says what to do instead.
            with suppress(Exception):
                content = sealed(setting)
                names[id(setting)] = name = f"{hashlib.sha256(content).hexdigest()[:20]}.pickle"
                pickles[name] = content
        outline.pickle = names.get(id(setting))
    present = (folder / "settings").sizes() if pickles else {}
    (folder / "settings").write_all({n: pickles[n] for n in pickles.keys() - present.keys()})


def _without_secrets(text: bytes) -> bytes:
    return redacted(text.decode(errors="surrogateescape")).encode(errors="surrogateescape")


def _texts(plan: Plan) -> Iterator[tuple[str, bytes]]:
    script = Path(getattr(sys.modules["__main__"], "__file__", None) or "")
    is_command = script.parent == Path(sys.executable).parent  # such as pytest
    is_called = plan.job.command.startswith("sims.run") and script.is_file()
    if is_called and not is_command and not is_installed(script):
        yield script.name, script.read_bytes()
    for config_folder in map(Path, plan.job.import_paths[1:]):
        for group in ("setting", "method", "experiment"):
            for path in config_folder.glob(f"{group}/*.yaml"):
                yield path.relative_to(config_folder).as_posix(), path.read_bytes()
    entries = {id(entry.reach): entry for entry in plan.entries}.values()
    cells = dict.fromkeys(text for entry in entries for text in _notebook_cells(entry))
    for number, text in enumerate(filter(None, cells), 1):
        yield f"cell_{number}.py", text.encode()
    for entry in entries:
        for namespace in entry.reach.namespaces.values():
            if namespace.get("__name__") == "__main__" and (source := module_text(namespace)):
                yield Path(namespace["__file__"]).name, source
        yield from ((file.name, file.text) for file in entry.sources)
        if described := script_of(entry.instance):
            for name, text in described[1].items():
                is_outside = Path(name).is_absolute() or ".." in Path(name).parts
                yield Path(name).name if is_outside else Path(name).as_posix(), text.encode()


def _notebook_cells(entry: Entry) -> Iterator[str]:
    for value in (entry.instance, *(d.value for d, _ in entry.reach.definitions.values())):
        members = vars(value).values() if isinstance(value, type) else [value]
        yield from (cell_text(member) for member in members if isinstance(member, FunctionType))


def _is_plain(cell: Cell) -> bool:
    """Whether the manifest's JSON is enough to build its setting again."""
    try:
        return "__main__." not in json.dumps(cell.entry.config)
    except (TypeError, ValueError):
        return False

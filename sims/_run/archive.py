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
from sims._store.manifest import Archive, CellOutline, StudyManifest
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

    pickles: dict[str, bytes] = {}
    for setting in manifest.plan.titles:
        pairs = zip(plan.cells, manifest.plan.cells, strict=True)
        pickles |= _pickled_cells([pair for pair in pairs if pair[0].setting == setting])
    present = (folder / "settings").sizes() if pickles else {}
    (folder / "settings").write_all({n: pickles[n] for n in pickles.keys() - present.keys()})


def _pickled_cells(cells: list[tuple[Cell, CellOutline]]) -> dict[str, bytes]:
    """One file with the settings that the manifest cannot build. Each outline is told its place."""
    content, spans = bytearray(), dict[int, tuple[int, int]]()
    for cell, outline in cells:
        setting = cell.entry.instance
        if id(setting) not in spans and not _is_plain(cell):
            # Without its pickle, only `evaluate` and `draw` are lost, which say what to do instead.
            with suppress(Exception):
                start = len(content)
                content += sealed(setting)
                spans[id(setting)] = start, len(content)
        outline.pickle_span = spans.get(id(setting))
    name = f"{hashlib.sha256(content).hexdigest()[:20]}.pickle"
    for _, outline in cells:
        outline.pickle = name if outline.pickle_span else None
    return {name: bytes(content)} if content else {}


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
    plug_in = getattr(entry.instance, "function", entry.instance)
    for value in (plug_in, *(d.value for d, _ in entry.reach.definitions.values())):
        members = vars(value).values() if isinstance(value, type) else [value]
        yield from (cell_text(member) for member in members if isinstance(member, FunctionType))


def _is_plain(cell: Cell) -> bool:
    """Whether the manifest's JSON is enough to build its setting again."""
    config = cell.entry.config
    if any(config.get(axis, level) != level for axis, level in cell.levels.items()):
        return False  # a level that is shown by its text
    try:
        return "__main__." not in json.dumps(cell.entry.config)
    except (TypeError, ValueError):
        return False

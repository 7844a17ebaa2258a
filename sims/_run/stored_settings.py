"""The settings of a finished study, built again from its folder alone."""

import sys
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, chdir, nullcontext
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from platform import python_version, python_version_tuple
from typing import Any, TypeVar, cast

from sims._common.errors import UserError, require
from sims._common.nodes import Level, Node
from sims._execution.executor import Executor
from sims._execution.inline import InlineExecutor
from sims._execution.process import ProcessExecutor
from sims._execution.tasks import Catalog
from sims._plan.cells import load_setting, takes_size
from sims._plan.composing import with_environment
from sims._plan.config import setting_config
from sims._plan.levels import SIZE_AXIS
from sims._plugins.copying import PlugIn
from sims._plugins.functions import SETTING_ARGUMENTS
from sims._plugins.loading import Entry, Given, Loader
from sims._plugins.modules import SourceFile, importing
from sims._store.folder import Folder
from sims._store.manifest import CellOutline, StudyManifest
from sims._store.migrate import has_key_of, stored_setting

Result = TypeVar("Result")

_archived_modules = ExitStack()  # of a process that was started for them, and ends with them


def with_stored_settings(
    folder: Folder,
    manifest: StudyManifest,
    cells: Collection[int],
    others: Catalog,
    work: Callable[[Catalog, Executor], Result],
) -> Result:
    """Do some `work` with these cells of one setting, beside the plug-ins of `others`.

    It raises UserError if a setting draws other data than its fits saw. Then the folder's copy of
    the project's modules is tried in their place.
    """
    outline = manifest.plan
    stored = dict(_stored_settings(folder, manifest, cells))
    name = next(iter(stored.values())).name
    imported = f"The results in {folder} were computed elsewhere, so there are no draws."
    require(manifest.setting_config(name), imported)

    def in_new_process(modules: list[SourceFile]) -> Result:
        settings = {index: cast(PlugIn, replace(s, modules=modules)) for index, s in stored.items()}
        return work(replace(others, settings=settings), ProcessExecutor(sys.path))

    try:
        if any(setting.pickle for setting in stored.values()):
            return in_new_process([])
        entries = {index: setting.loaded() for index, setting in stored.items()}
        for index, entry in entries.items():
            _require_same_key(outline.cells[index], entry, outline.seed)
        sources = {*others.sources, *(file for entry in entries.values() for file in entry.sources)}
        settings = {index: entry.plug_in for index, entry in entries.items()}
        catalog = replace(others, settings=settings, sources=sorted(sources))
        return work(catalog, InlineExecutor.for_trials(None))
    except UserError:
        if not (names := manifest.code.modules.get(name)):
            raise
        code = folder / f"code/{manifest.code.version}"
        return in_new_process([SourceFile(str(code), file, code.read(file)) for file in names])


def _require_same_key(cell: CellOutline, entry: Entry, seed: int) -> None:
    identity = getattr(entry.instance, "fingerprint", entry.config)
    for works in cell.works.values():
        require(
            has_key_of(works[0], cell.setting, identity, cell.levels, seed, entry.sources),
            f"The setting {cell.setting} no longer draws the data that its stored fits saw, so "
            "they cannot be measured. Run the study again.",
        )


@dataclass(frozen=True)
class _StoredSetting:
    """The setting of one cell, as its folder has it. Unpickling this gives its `PlugIn`."""

    name: str
    config: Node
    levels: dict[str, Level]
    pickle: bytes | None
    python: str  # the version that wrote it
    import_paths: list[str]
    modules: list[SourceFile]
    variables = ()  # as a PlugIn has them

    def __reduce__(self) -> Any:
        return _plug_in_of, tuple(vars(self).values())

    def loaded(self) -> Entry:
        loader = Loader(self.import_paths)
        start = next(iter(self.import_paths), "")
        axes = {axis: level for axis, level in self.levels.items() if axis != SIZE_AXIS}
        is_object = " " in self.config["_target_"]
        config = self.config | ({"_target_": Given(object)} if is_object or self.pickle else {})
        with chdir(start) if start and Path(start).is_dir() else nullcontext():
            parameters = (
                setting_config(self.name, with_environment(config), loader).parameters | axes
            )
            if is_object or self.pickle:
                del parameters["_target_"]
                parameters = {"_target_": Given(self._unpickled(parameters))}
            size = {axis: level for axis, level in self.levels.items() if axis == SIZE_AXIS}
            if loader.is_function(f"Setting {self.name}", parameters, SETTING_ARGUMENTS):
                parameters |= size
            entry = load_setting(self.name, parameters, loader)
        return entry.with_arguments(size) if takes_size(entry) else entry

    def _unpickled(self, parameters: Node) -> Any:
        try:
            require(self.pickle, "the folder has no pickle of it")
            pickle = self.pickle or b""
            # A pickled function is bytecode, which another Python would misread without an error.
            is_this_python = self.python.split(".")[:2] == list(python_version_tuple()[:2])
            require(
                is_this_python or b"CodeType" not in pickle,
                f"its code was pickled by Python {self.python}, and this is {python_version()}",
            )
            return stored_setting(pickle, parameters)
        except Exception as error:  # unpickling can raise anything
            raise UserError(
                f"The setting {self.name} was an object, and cannot be restored ({error}). Give it "
                "to sims.run with these metrics and this output, and nothing will be refitted."
            ) from error


def _plug_in_of(*fields: Any) -> PlugIn:
    setting = _StoredSetting(*fields)
    for file in setting.modules:  # in the place of any others of those names
        sys.modules.pop(file.module, None)
    _archived_modules.enter_context(importing(setting.modules))
    return setting.loaded().plug_in


def _stored_settings(
    folder: Folder, manifest: StudyManifest, cells: Collection[int]
) -> Iterator[tuple[int, _StoredSetting]]:
    present = (folder / "settings").sizes()
    read = cache((folder / "settings").read)
    python = manifest.versions.get("python", python_version())
    for index in cells:
        cell, pickle = manifest.plan.cells[index], None
        if cell.pickle in present:
            pickle = read(cell.pickle)[slice(*cell.pickle_span or (None,))]
        config = manifest.setting_config(cell.setting)
        paths = manifest.import_paths
        yield index, _StoredSetting(cell.setting, config, cell.levels, pickle, python, paths, [])

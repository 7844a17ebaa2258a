"""Adding metrics and summaries to a finished study, from its folder alone."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, chdir, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

from sims._common.digests import digest
from sims._common.errors import UserError, require
from sims._common.nodes import Level, Node
from sims._execution.inline import InlineExecutor
from sims._execution.process import ProcessExecutor
from sims._execution.tasks import Catalog
from sims._plan.cells import load_setting
from sims._plan.composing import with_environment
from sims._plan.config import setting_config
from sims._plan.functions import OwnFunction, load_functions, taken_names
from sims._plan.levels import SIZE_AXIS
from sims._plugins.copying import PlugIn
from sims._plugins.loading import Entry, Given, Loader
from sims._plugins.modules import SourceFile, importing, make_importable
from sims._run.additions import Additions
from sims._run.measuring import measure_stored
from sims._run.publishing import REPORT, publish
from sims._store.folder import Folder
from sims._store.manifest import CellOutline, MetricOutline, Names, StudyManifest
from sims._store.migrate import has_key_of, stored_setting
from sims._store.output import claimed
from sims._store.parts import Parts
from sims._store.schema import OUTDATED, mark

_archived_modules = ExitStack()  # of a process that was started for them, and ends with them


def add_to_study(folder: Folder, metric_nodes: Node, summary_nodes: Node) -> None:
    with claimed(folder, StudyManifest) as manifest:
        assert manifest is not None
        outline, parts = manifest.plan, Parts(folder)
        require(parts.files, f"{folder} has lost its parts.")
        names = manifest.published.names if manifest.published else Names()
        make_importable(manifest.import_paths)
        loader = Loader(manifest.import_paths)
        axes = [*outline.cell_keys, *outline.method_keys]
        taken = taken_names(axes, has_coefficients=outline.has_coefficients)
        metrics = load_functions("metric", metric_nodes, {*taken, *names.summaries}, loader)
        taken |= {*metrics, *names.metrics, *names.estimands.values()}
        additions = Additions(load_functions("summary", summary_nodes, taken, loader))
        additions.keep_earlier(folder, names)

        keys = {n: digest(n, m.entry.parameters, m.entry.reach.digests) for n, m in metrics.items()}
        # Nothing is replayed here, so values from before could rest on other files or packages.
        parts.write([mark(OUTDATED, subject=key) for key in keys.values()])
        for setting in outline.titles if metrics else ():
            _measure(folder, parts, manifest, setting, {keys[n]: m for n, m in metrics.items()})
        outline.metrics |= {
            n: MetricOutline(key=keys[n], label=m.label) for n, m in metrics.items()
        }
        publish(folder, manifest, parts, additions, report=folder.has(REPORT))


def _measure(
    folder: Folder,
    parts: Parts,
    manifest: StudyManifest,
    name: str,
    metrics: dict[str, OwnFunction],
) -> None:
    """With the project's modules if they still draw the same data, and else with the folder's."""
    sources = sorted({file for metric in metrics.values() for file in metric.entry.sources})
    plug_ins = {key: metric.entry.plug_in for key, metric in metrics.items()}
    outline, stored = manifest.plan, dict(_stored_settings(folder, manifest, name))

    def in_new_process(modules: list[SourceFile]) -> None:
        settings = {index: cast(PlugIn, replace(s, modules=modules)) for index, s in stored.items()}
        catalog = Catalog(settings, {}, plug_ins, sources)
        measure_stored(parts, outline, catalog, ProcessExecutor(sys.path))

    try:
        if any(setting.pickle for setting in stored.values()):
            in_new_process([])
            return
        entries = {index: setting.loaded() for index, setting in stored.items()}
        for index, entry in entries.items():
            _require_same_key(outline.cells[index], entry, outline.seed)
        sources_here = sorted({*sources, *(f for entry in entries.values() for f in entry.sources)})
        catalog = Catalog(
            {i: entry.plug_in for i, entry in entries.items()}, {}, plug_ins, sources_here
        )
        measure_stored(parts, outline, catalog, InlineExecutor.for_trials(None))
    except UserError:
        if not (names := manifest.code.modules.get(name)):
            raise
        code = folder / f"code/{manifest.code.version}"
        in_new_process([SourceFile(str(code), file, code.read(file)) for file in names])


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
    import_paths: list[str]
    modules: list[SourceFile]
    variables = ()  # as a PlugIn has them

    def __reduce__(self) -> Any:
        return _plug_in_of, tuple(vars(self).values())

    def loaded(self) -> Entry:
        loader, start = Loader(self.import_paths), next(iter(self.import_paths), "")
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
            entry = load_setting(self.name, parameters, loader)
        return entry.with_arguments(self.name, {SIZE_AXIS: self.levels[SIZE_AXIS]})

    def _unpickled(self, parameters: Node) -> Any:
        try:
            require(self.pickle, "the folder has no pickle of it")
            return stored_setting(self.pickle or b"", parameters)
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
    folder: Folder, manifest: StudyManifest, name: str
) -> Iterator[tuple[int, _StoredSetting]]:
    config, present = manifest.setting_config(name), (folder / "settings").sizes()
    for index, cell in enumerate(manifest.plan.cells):
        if cell.setting == name:
            pickle = folder.read(f"settings/{cell.pickle}") if cell.pickle in present else None
            yield (
                index,
                _StoredSetting(name, config, cell.levels, pickle, manifest.import_paths, []),
            )

"""The data of one replicate of a finished study, drawn again."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from sims._common.checksums import differ
from sims._common.errors import UserError, check_whole, require, suggestion
from sims._common.nodes import level_text, levels_among
from sims._contracts import Draw
from sims._execution.executor import Executor, run_few
from sims._execution.inline import InlineExecutor
from sims._execution.tasks import Catalog, Task
from sims._plugins.modules import make_importable
from sims._report.failures import draw_call
from sims._report.study import Study
from sims._run.stored_settings import with_stored_settings
from sims._store.fits import StoredFits
from sims._store.parts import Parts
from sims._store.tables import series_in_use


def chosen_cell(
    studies: list[Study], setting: str | None, where: Mapping[str, Any]
) -> tuple[Study, int]:
    cells = [
        (study, index, cell) for study in studies for index, cell in enumerate(study.outline.cells)
    ]
    settings = dict.fromkeys(cell.setting for _, _, cell in cells)
    if setting is not None:
        require(
            setting in settings, f"There is no setting {setting}. {suggestion(setting, settings)}"
        )
        cells = [each for each in cells if each[2].setting == setting]
    axes = dict.fromkeys(axis for _, _, cell in cells for axis in cell.levels)
    texts = [
        {axis: level_text(level) for axis, level in cell.levels.items()} for _, _, cell in cells
    ]
    kept = list(range(len(cells)))
    for axis, given in where.items():
        require(axis in axes, f"There is no axis {axis}. {suggestion(str(axis), axes)}")
        wanted = levels_among(
            axis,
            given,
            dict.fromkeys(cell_levels[axis] for cell_levels in texts if axis in cell_levels),
        )
        kept = [place for place in kept if texts[place].get(axis) in wanted]
    require(kept, "No cell has all of these levels.")
    # Jobs of a sweep that differ only in their methods have the same draws.
    distinct = {(str(cells[k][2]), cells[k][0].variant(cells[k][2].setting)) for k in kept}
    if len(distinct) > 1:
        example = draw_call(cells[kept[0]][2], 0, names_setting=len(settings) > 1)
        is_swept = len({name for name, _ in distinct}) == 1
        advice = "Load the folder of one job." if is_swept else f"Name one, as in {example}."
        raise UserError(f"{len(distinct)} cells have these levels. {advice}")
    return cells[kept[0]][:2]


def redraw(study: Study, index: int, replicate: int, catalog: Catalog | None) -> Draw:
    """`catalog` has the study's own objects, if it was run in this process."""
    cell, folder = study.outline.cells[index], study.folder
    replicate = check_whole("replicate", replicate, 0)
    fits = StoredFits(Parts(folder).files, ["checksum"], series_in_use(study.outline)).rows
    is_of_draw = fits["work"].isin([works[0] for works in cell.works.values()])
    seen = fits["checksum"][is_of_draw & (fits["replicate"] == replicate)].to_numpy()

    def drawn(settings: Catalog, executor: Executor) -> Draw:
        task = Task("", index, study.outline.seed, replicate)
        settings = replace(settings, methods={}, metrics={}, returns_draws=True)
        ((_, row),) = run_few(executor, settings, [task])
        require(
            row["status"] == "ok", f"{cell} cannot draw replicate {replicate}: {row.get('error')}"
        )
        changed = f"The setting {cell.setting} no longer draws the data that its stored fits saw."
        require(not differ(seen, row["checksum"]).any(), changed)
        return row["draw"]

    if catalog:
        with suppress(UserError):  # a variable that it reads may have been changed since
            return drawn(catalog, InlineExecutor.for_trials(None))
    make_importable(study.manifest.import_paths)
    return with_stored_settings(folder, study.manifest, [index], Catalog({}, {}, {}, []), drawn)

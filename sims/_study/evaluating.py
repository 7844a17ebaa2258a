"""Measuring stored fits with further metrics. The data is drawn again, and nothing is refitted."""

import pickle
from collections.abc import Callable
from contextlib import chdir, nullcontext
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import cloudpickle
import pandas as pd

from sims._common.console import progress, say
from sims._common.errors import UserError, require
from sims._common.replicates import checksum, differ, draw_replicate, fit_seed, globals_restored
from sims._contracts import Draw, Streams
from sims._estimates.measuring import measure
from sims._plan.cells import build_setting
from sims._plan.entry import Entry, digest
from sims._plan.loading import importing
from sims._plan.metrics import OwnMetric
from sims._plan.objects import Given
from sims._plan.plan import Plan
from sims._store.files import Location, write_bytes
from sims._store.fits import StoredFits
from sims._store.parts import PartWriter, intact_parts
from sims._store.results import planned
from sims._store.schema import ESTIMATE_FIELDS, MEASURED, Row

_COLUMNS = ["work", "replicate", "details", "converged", "draw", *dict(ESTIMATE_FIELDS)]
_FORMAT1 = "It was stored in format 1, without its intercept, predictions or intervals. Refit it."


def measure_stored(
    folder: Location,
    manifest: dict[str, Any],
    metrics: dict[str, OwnMetric],
    setting_of: Callable[[int], Entry],
) -> None:
    """Store each metric for the planned fits that lack it. `setting_of` takes a cell's index."""
    if not metrics:
        return
    fits, cells = StoredFits(intact_parts(folder), []), manifest["plan"]["cells"]
    labels = planned(fits.rows[fits.rows["status"] == "ok"], manifest["plan"])
    cell_of = labels["_cell"][~labels.index.duplicated()].sort_index()
    functions = {metric.entry.key: metric.entry.instance for metric in metrics.values()}
    known = {key: fits.metric(key).query("error.isna()").index for key in functions}
    lacks = pd.DataFrame({key: ~cell_of.index.isin(known[key]) for key in functions}, cell_of.index)
    lacks = lacks[lacks.any(axis=1)]
    if lacks.empty:
        return
    say(f"Measuring {len(lacks)} stored fits.")
    settings = {index: setting_of(index) for index in cell_of.unique().tolist()}
    entries = [*settings.values(), *(metric.entry for metric in metrics.values())]
    sources = sorted({file for entry in entries for file in entry.sources})

    @lru_cache(maxsize=2)
    def drawn(index: int, replicate: int) -> tuple[Draw, float, int]:
        streams = Streams(manifest["config"]["seed"], replicate)
        draw = draw_replicate(settings[index].instance, cells[index]["n_t"], streams)
        return draw, checksum(draw), fit_seed(streams)

    rows = (row for part in fits.take(lacks.index.to_numpy(), _COLUMNS) for row in part.to_pylist())
    todo = zip(rows, cell_of[lacks.index].tolist(), lacks.to_numpy().tolist(), strict=True)
    with (
        importing(sources),
        globals_restored(),
        PartWriter(folder) as writer,
        progress(len(lacks)) as advance,
    ):
        for row, index, flags in todo:
            draw, draw_sum, seed = drawn(index, row["replicate"])
            entry, cell = settings[index], (cells[index]["n_t"], manifest["config"]["seed"])
            if row["draw"] is None:  # format 1 kept no checksum, so the setting must be the same
                is_same = row["work"].startswith(
                    (digest(entry.key, *cell), digest(entry.format1_key, *cell))
                )
            else:
                is_same = not differ(draw_sum, row["draw"])
            require(
                is_same,
                f"The setting {cells[index]['setting']} no longer draws the data that its stored "
                "fits saw, so they cannot be measured. Run the study again, with refit if needed.",
            )
            wanted = {
                key: functions[key] for key, flag in zip(functions, flags, strict=True) if flag
            }
            writer.add(_measured(row, draw, wanted, seed))
            advance()


def _measured(row: Row, draw: Draw, functions: dict[str, Any], seed: int) -> Row:
    found = measure(row, draw, functions, seed)["metrics"]
    if row["intercept"] is None:
        found = [m | {"error": _FORMAT1} if m["value"] is None else m for m in found]
    return {
        "work": row["work"],
        "replicate": row["replicate"],
        "status": MEASURED,
        "metrics": found,
    }


def keep_objects(folder: Location, plan: Plan) -> None:
    """A setting that was given as an object has no config from which to draw its data again."""
    nodes = plan.config["settings"].values() or [plan.config["setting"]]
    for given in (node["_target_"] for node in nodes if isinstance(node["_target_"], Given)):
        (folder / "settings").mkdir(exist_ok=True)
        write_bytes(_object_path(folder, given), cloudpickle.dumps(given.instance))


def stored_settings(folder: Location, manifest: dict[str, Any]) -> Callable[[int], Entry]:
    """Builds the setting of a cell as the folder describes it."""
    config, folders = manifest["config"], manifest.get("folders", [])

    @cache
    def node_of(name: str) -> dict[str, Any]:
        node = config["settings"].get(name) or config["setting"]
        if " " not in node["_target_"]:
            return node
        try:
            instance = pickle.loads(_object_path(folder, node["_target_"]).read_bytes())
        except Exception as error:
            raise UserError(
                f"The setting {name} was an object, and cannot be restored ({error}). Give it to "
                "sims.run with these metrics and this output, and nothing will be refitted."
            ) from error
        return node | {"_target_": Given.of(instance)}

    def setting_of(index: int) -> Entry:
        cell = manifest["plan"]["cells"][index]
        with chdir(folders[0]) if folders and Path(folders[0]).is_dir() else nullcontext():
            return build_setting(cell["setting"], node_of(cell["setting"]), cell["axes"], folders)

    return setting_of


def _object_path(folder: Location, target: str) -> Location:
    return folder / "settings" / f"{target.split()[-1]}.pickle"

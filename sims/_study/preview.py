"""Looking at a plan before it is run: the dry run, its pilot, and the replay."""

from dataclasses import replace
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from sims._common.console import say, show, warn
from sims._execution.inline import InlineExecutor
from sims._execution.machine import usable_cpus
from sims._execution.tasks import Catalog, Executor, Task
from sims._plan.plan import Plan
from sims._store.files import Location
from sims._store.fits import StoredFits
from sims._store.folder import STUDY, claimed, read_manifest
from sims._store.parts import FLUSH_SECONDS, PartWriter, encoded, intact_parts
from sims._store.schema import PART_SCHEMA, Row
from sims._study.ledger import Ledger
from sims._study.manifest import make_manifest
from sims._study.reuse import review
from sims._study.study import compute, prepare

_SAMPLED_FITS = 2000


def pilot(plan: Plan, folder: Location, executor: Executor) -> None:
    """Run the first replicates of each cell into the folder, and then the dry run."""
    with claimed(folder, STUDY) as earlier:
        ledger = prepare(plan, folder, make_manifest(plan, earlier), earlier)
        ledger.goals = [min(cell.replicates, plan.options.pilot or 1) for cell in plan.cells]
        with PartWriter(folder) as writer:
            compute(plan, ledger, Catalog.of(plan), executor, writer)
    dry_run(replace(plan, refit=[], notes=[]), folder)


def dry_run(plan: Plan, folder: Location) -> None:
    read_manifest(folder, STUDY)
    parts = intact_parts(folder)
    found = review(plan, parts, plan.refit)
    ledger = Ledger(plan, parts, found.marks)
    while ledger.raise_goals():
        pass
    rows = [
        {"cell": str(cell)}
        | {name: f"{goal - len(lacking)}/{goal}" for name, lacking in ledger.missing(index).items()}
        for index, (cell, goal) in enumerate(zip(plan.cells, ledger.goals, strict=True))
    ]
    for note in plan.notes + found.notes + found.reasons:
        warn(note)
    show(f"Replicates done and planned in {folder}", pd.DataFrame(rows).fillna("–"))
    least = "At least " if plan.options.stopping.target_se else ""
    say(f"\n{least}{ledger.count_missing()} fits to compute.")
    if ledger.count_missing():
        say(_forecast(plan, ledger, StoredFits(parts, ["elapsed"])))


def _forecast(plan: Plan, ledger: Ledger, fits: StoredFits) -> str:
    """From the stored fits of each cell and method."""
    lacking = pd.Series(
        {
            cell.work()[method]: len(replicates)
            for index, cell in enumerate(plan.cells)
            for method, replicates in ledger.missing(index).items()
            if len(replicates)
        }
    )
    rows = fits.rows[fits.rows["work"].isin(lacking.index)]
    pace = rows.groupby("work")["elapsed"].mean().reindex(lacking.index)
    if pace.isna().any():
        return "To estimate their time and disk space, add pilot=3. Its fits are kept."
    executor: dict[str, Any] = plan.config["executor"]
    actors = (executor["actors"] or usable_cpus()) if "actors" in executor else 1
    seconds = float(pace @ lacking)

    sample = np.unique(rows.index[:: max(len(rows) // _SAMPLED_FITS, 1)])
    table = pa.concat_tables(fits.take(sample, PART_SCHEMA.names)).cast(PART_SCHEMA)
    overhead = len(encoded(table[:1]))
    per_fit = (len(encoded(table)) - overhead) / max(len(table) - 1, 1)
    # A fit is held by its part and again by the tables.
    size = 2 * per_fit * lacking.sum() + overhead * seconds / actors / FLUSH_SECONDS
    return (
        f"They should take about {timedelta(seconds=round(seconds / actors))} on {actors} "
        f"CPU{'s' * (actors > 1)}, and {float(f'{size / 1e6:.2g}'):,g} MB of disk."
    )


def replay(plan: Plan, replicate: int) -> None:
    """Run one replicate in this process, and let any error reach the debugger."""
    tasks = {
        Task(work, cell.entry.key, cell.n_t, cell.seed, replicate, cell.methods[name].key): {
            "cell": str(cell),
            "method": name,
        }
        for cell in plan.cells
        for name, work in cell.work().items()
    }

    def shown(row: Row) -> Row:
        own = {metric["key"]: metric["value"] for metric in row.get("metrics", ())}
        values = {key: row.get(key) for key in ("status", "sse", "mse")}
        values |= {name: own.get(metric.entry.key) for name, metric in plan.metrics.items()}
        return {name: "–" if value is None else value for name, value in values.items()}

    executor = InlineExecutor(raise_errors=True, retries=0, time_limit=None)
    finished = executor.run(Catalog.of(plan), iter([list(tasks)]), len(tasks))
    show(f"Replicate {replicate}", pd.DataFrame([tasks[t] | shown(row) for t, row in finished]))

"""Looking at a plan before it is run: the dry run, its pilot, and the replay."""

from collections.abc import Iterator
from datetime import timedelta

import numpy as np
import pandas as pd
import pyarrow as pa

from sims._common.console import say, show, warn
from sims._common.errors import listed
from sims._execution.executor import Executor
from sims._execution.inline import InlineExecutor
from sims._execution.machine import usable_cpus
from sims._execution.tasks import Task
from sims._plan.plan import Plan
from sims._regression.columns import ERRORS
from sims._run.ledger import Ledger
from sims._run.preparing import Prepared
from sims._run.stages import Run, review
from sims._store.fits import StoredFits
from sims._store.manifest import History, Outline, StudyManifest
from sims._store.output import claimed, read_as
from sims._store.parts import FLUSH_SECONDS, Parts, encoded
from sims._store.schema import (
    MARKS,
    OPTIONAL_METRICS,
    PART_SCHEMA,
    Row,
    output_method,
    outputs_of,
    split_entry_key,
)
from sims._store.tables import series_in_use

_SAMPLED_FITS, _MOST_CELLS = 2000, 200


def pilot(study: Prepared, executor: Executor, replicates: int) -> None:
    """Run the first replicates of each cell into the folder, and then say what is left."""
    plan = study.plan
    with claimed(plan.job.folder, StudyManifest) as earlier:
        run = Run(study, earlier, executor)
        run.ledger.aim_at([min(cell.replicates, replicates) for cell in plan.cells])
        run.compute()
    _show_progress(plan, run.manifest.plan, run.parts, [])
    say(_replicates_needed(plan, run.ledger))


def _replicates_needed(plan: Plan, ledger: Ledger) -> str:
    """A standard error falls with the square root of the number of replicates."""
    precision = ledger.precision()
    target = plan.config.stopping.target_se
    errors = precision.errors(ledger.goals)
    if np.isnan(errors).all():
        return "The pilot is too small to show a standard error."
    variances = errors**2 * ledger.goals
    what = f"the {listed(precision.labels, 3)}"
    if not target:
        error = np.sqrt(np.nanmax(variances / [cell.replicates for cell in plan.cells]))
        return (
            f"As planned, the standard error of {what} should be at most about {error:.2g}. For "
            "the replicates that another needs, add stopping.target_se=VALUE."
        )
    needed = np.ceil(variances / target**2)
    ends = dict.fromkeys(
        f"{float(f'{n:.2g}'):,.0f}" for n in (np.nanmin(needed), np.nanmax(needed))
    )
    return (
        f"For a standard error of {target:g} in {what}, a cell needs about {' to '.join(ends)} "
        f"replicates. The most are for {plan.cells[int(np.nanargmax(needed))]}."
    )


def dry_run(study: Prepared) -> None:
    """It checks the stored fits in this process, so that no cluster is needed."""
    plan, folder = study.plan, study.plan.job.folder
    earlier, parts = read_as(folder, StudyManifest), Parts(folder)
    executor = InlineExecutor.for_trials(plan.config.executor.time_limit)
    selection = review(study, parts, earlier.history if earlier else History(), executor)
    for note in plan.notes + selection.notes + selection.reasons:
        warn(note)
    marks = [row for row in selection.rows if row["status"] in MARKS]
    _show_progress(plan, plan.outline(selection.works, study.conditions.metric_keys), parts, marks)


def _show_progress(plan: Plan, outline: Outline, parts: Parts, marks: list[Row]) -> None:
    ledger = Ledger(plan, outline, parts, marks)
    while ledger.raise_goals():
        pass
    rows = [
        {"cell": str(cell)}
        | {name: f"{goal - len(lacking)}/{goal}" for name, lacking in ledger.missing(index).items()}
        for index, (cell, goal) in enumerate(zip(plan.cells, ledger.goals, strict=True))
    ]
    show(
        f"Replicates done and planned in {plan.job.folder}",
        pd.DataFrame(rows).fillna("–"),
        _MOST_CELLS,
    )
    least = "At least " if plan.config.stopping.target_se or plan.lines else ""
    say(f"\n{least}{ledger.count_missing()} fits to compute.")
    if ledger.count_missing():
        fits = StoredFits(parts.files, ["elapsed"], series_in_use(outline), marks)
        say(_forecast(plan, outline, ledger, fits))


def _forecast(plan: Plan, outline: Outline, ledger: Ledger, fits: StoredFits) -> str:
    """Estimate the rest of the study from the stored fits of each cell and method."""
    lacking = pd.Series(
        {
            cell.works[method][0]: len(replicates)
            for index, cell in enumerate(outline.cells)
            for method, replicates in ledger.missing(index).items()
            if len(replicates)
        }
    )
    rows = fits.rows[fits.rows["work"].isin(lacking.index)]
    pace = rows.groupby("work")["elapsed"].mean().reindex(lacking.index)
    if pace.isna().any():
        return "To estimate their time and disk space, add pilot=3. Its fits are kept."
    executor = plan.config.executor
    actors = (executor.actors or usable_cpus()) if executor.takes("actors") else 1
    seconds = float(pace @ lacking)

    sample = np.unique(rows.index[:: max(len(rows) // _SAMPLED_FITS, 1)])
    table = pa.concat_tables(fits.take(sample, PART_SCHEMA.names)).cast(PART_SCHEMA)
    overhead = len(encoded(table[:1]))
    per_fit = (len(encoded(table)) - overhead) / max(len(table) - 1, 1)
    # A fit is held by its part and again by the tables.
    size = 2 * per_fit * lacking.sum() + overhead * seconds / actors / FLUSH_SECONDS
    return (
        f"They should take about {timedelta(seconds=round(seconds / actors))} on {actors} "
        f"{'CPUs' if actors > 1 else 'CPU'}, and {float(f'{size / 1e6:.2g}'):,g} MB of disk."
    )


def replay(study: Prepared, replicate: int) -> None:
    """Run one replicate in this process, and let any error reach the debugger."""
    cells = study.plan.cells
    metrics = {k: name for name, k in study.conditions.metric_keys.items()}
    tasks = [
        Task(name, index, cell.seed, replicate, method.name)
        for index, cell in enumerate(cells)
        for name, method in cell.methods.items()
    ]
    executor = InlineExecutor(raise_errors=True, retries=0, time_limit=None)
    rows, done = list[Row](), 0
    try:
        for batch in executor.run(study.catalog, iter([tasks]), len(tasks)):
            ((task, row),) = batch.rows()
            rows += [
                {"cell": str(cells[task.cell])} | each for each in _shown(task.work, row, metrics)
            ]
            done += 1
    except Exception as error:
        error.add_note(
            f"This is {tasks[done].work} in replicate {replicate} of {cells[tasks[done].cell]}."
        )
        raise
    table = pd.DataFrame(rows).dropna(axis=1, how="all")
    show(f"Replicate {replicate}", table.astype(object).where(table.notna(), "–"))


def _shown(method: str, row: Row, names: dict[str, str]) -> Iterator[Row]:
    """The main numbers of each of a fit's estimates. `names` are those of the metrics, by key."""
    for output, stored in outputs_of(row).items():
        shown = {"method": output_method(method, output), "status": row["status"]}
        built_in = (
            ERRORS[:2] if stored.get(ERRORS[0]) is not None else (ERRORS[1], *OPTIONAL_METRICS)
        )
        shown |= {name: stored.get(name) for name in built_in}
        shown |= {value["name"]: value.get("estimate") for value in stored.get("values", ())}
        shown |= {
            f"{value['name']}_p_value": value.get("p_value") for value in stored.get("values", ())
        }
        for entry in row.get("metrics", ()):
            key, owner, name = split_entry_key(entry["key"])
            if owner == output:
                shown[name or names[key]] = entry["value"]
        yield shown

"""Looking at a plan without writing anything: the dry run and the replay."""

from pathlib import Path

import pandas as pd

from sims._common.console import say, show, warn
from sims._execution.inline import InlineExecutor
from sims._execution.tasks import Catalog, Task
from sims._plan.plan import Plan
from sims._store.folder import STUDY, read_manifest
from sims._store.parts import intact_parts
from sims._study.ledger import Ledger


def dry_run(plan: Plan, folder: Path) -> None:
    read_manifest(folder, STUDY)
    ledger = Ledger(plan, intact_parts(folder))
    while ledger.raise_goals():
        pass
    rows = [
        {"cell": str(cell)}
        | {name: f"{goal - len(lacking)}/{goal}" for name, lacking in ledger.missing(index).items()}
        for index, (cell, goal) in enumerate(zip(plan.cells, ledger.goals, strict=True))
    ]
    for note in plan.notes:
        warn(note)
    show(f"Replicates done and planned in {folder}", pd.DataFrame(rows).fillna("–"))
    least = "At least " if plan.options.stopping.target_se else ""
    say(f"\n{least}{ledger.count_missing()} fits to compute.")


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
    executor = InlineExecutor(raise_errors=True, retries=0, time_limit=None)
    rows = [
        tasks[task] | {key: row.get(key, "–") for key in ("status", "sse", "mse")}
        for task, row in executor.run(Catalog.of(plan.cells), iter([list(tasks)]), len(tasks))
    ]
    show(f"Replicate {replicate}", pd.DataFrame(rows))

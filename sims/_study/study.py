"""Running one plan into one folder."""

import gc
import json
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from sims._common.console import progress, say, warn
from sims._execution.shares import whole_rows
from sims._execution.tasks import Catalog, Executor
from sims._plan.plan import Plan
from sims._store.folder import STUDY, claimed, package_versions, write_manifest
from sims._store.parts import PartWriter, intact_parts
from sims._study.ledger import Ledger
from sims._study.publish import publish, withdraw
from sims.methods._regressor import Regressor


def run_study(plan: Plan, folder: Path, executor: Executor) -> int:
    """Compute what the folder lacks, write its tables and report, and count the failed fits."""
    with claimed(folder, STUDY) as earlier:
        manifest = _manifest(plan, earlier)
        for note in manifest["notes"]:
            warn(note)
        write_manifest(folder, STUDY, manifest)
        withdraw(folder)
        ledger = Ledger(plan, intact_parts(folder, set_aside=True))
        catalog = Catalog.of(plan.cells)
        with PartWriter(folder) as writer:
            _compute(plan, ledger, catalog, executor, writer)
            while ledger.raise_goals():
                _compute(plan, ledger, catalog, executor, writer)

        for cell, goal in zip(manifest["plan"]["cells"], ledger.goals, strict=True):
            cell["replicates"] = goal
        manifest["data"] = {
            cell.setting: cell.entry.instance.describe()
            for cell in plan.cells
            if hasattr(cell.entry.instance, "describe")
        }
        write_manifest(folder, STUDY, manifest)
        return publish(folder, manifest, report=plan.options.report)


def _compute(
    plan: Plan, ledger: Ledger, catalog: Catalog, executor: Executor, writer: PartWriter
) -> None:
    missing = ledger.count_missing()
    wanted = sum(len(c.methods) * n for c, n in zip(plan.cells, ledger.goals, strict=True))
    say(f"{wanted} fits in {len(plan.cells)} cells: {wanted - missing} done, {missing} to compute.")
    if not missing:
        return
    methods = {m.key: m.instance for cell in plan.cells for m in cell.methods.values()}
    for method in methods.values():
        if isinstance(method, Regressor):
            method.precompile()  # while the executor starts
    shares = plan.options.grid_parts
    if not isinstance(shares, int):
        shares = max(-(-executor.capacity() // ledger.count_draws()), 1)
    finished: Any = executor.run(catalog, ledger.bundles(shares), ledger.count_missing(shares))
    with progress(missing) as advance, closing(finished), _older_objects_frozen():
        for row in whole_rows(finished, methods):
            writer.add(row)
            ledger.record(row)
            advance()


@contextmanager
def _older_objects_frozen() -> Iterator[None]:
    """Otherwise a third of the driver's time goes to searching the imported modules for garbage."""
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()


def _manifest(plan: Plan, earlier: dict[str, Any] | None) -> dict[str, Any]:
    versions = package_versions()
    used = [*earlier["earlier_versions"], earlier["versions"]] if earlier else []
    others = [old for i, old in enumerate(used) if old != versions and old not in used[:i]]
    changes = {
        f"{name} {old[name]} (now {now})"
        for old in others
        for name, now in versions.items()
        if old.get(name, now) != now
    }
    notes = plan.notes[:]
    if changes:
        notes.append(f"This folder holds work from other versions: {', '.join(sorted(changes))}.")
    return {
        "versions": versions,
        "earlier_versions": others,
        "notes": notes,
        "config": json.loads(json.dumps(plan.config, default=str)),  # without any objects
        "plan": plan.outline(),
        "data": {},
    }

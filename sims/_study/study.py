"""Running one plan into one folder."""

import gc
from collections.abc import Iterator
from contextlib import closing, contextmanager
from itertools import chain, islice
from typing import Any

from sims._common.console import announced, progress, say, warn
from sims._common.errors import listed
from sims._execution.shares import whole_rows
from sims._execution.tasks import Catalog, Executor
from sims._plan.named_files import edited_since
from sims._plan.plan import Plan
from sims._store.files import Location
from sims._store.folder import STUDY, claimed, write_manifest
from sims._store.parts import PartWriter, intact_parts
from sims._study.evaluating import keep_objects, measure_stored
from sims._study.ledger import Ledger
from sims._study.manifest import make_manifest
from sims._study.publish import publish, withdraw
from sims._study.reuse import review
from sims.methods._regressor import Regressor


def run_study(plan: Plan, folder: Location, executor: Executor) -> bool:
    """Compute what the folder lacks, write its tables and report, and say whether all went well."""
    with claimed(folder, STUDY) as earlier:
        manifest = make_manifest(plan, earlier)
        ledger, catalog = prepare(plan, folder, manifest, earlier), Catalog.of(plan)
        with PartWriter(folder) as writer:
            compute(plan, ledger, catalog, executor, writer)
            while ledger.raise_goals():
                compute(plan, ledger, catalog, executor, writer)

        for cell, goal in zip(manifest["plan"]["cells"], ledger.goals, strict=True):
            cell["replicates"] = goal
        manifest["data"] = {
            cell.setting: cell.entry.instance.describe()
            for cell in plan.cells
            if hasattr(cell.entry.instance, "describe")
        }
        manifest["refitting"] = {}
        return publish(folder, manifest, report=plan.options.report)


def prepare(
    plan: Plan, folder: Location, manifest: dict[str, Any], earlier: dict[str, Any] | None
) -> Ledger:
    """Make the folder this plan's: withdraw what it may not use, and measure what it may."""
    # After an interruption the same command resumes, and does not start its refit again.
    refitting = {
        m: [c.work()[m] + c.methods[m].code for c in plan.cells if m in c.methods]
        for m in plan.refit
    }
    begun = (earlier or {}).get("refitting", {})
    refit = [method for method, works in refitting.items() if begun.get(method) != works]
    found = review(plan, intact_parts(folder, set_aside=True), refit)
    manifest["notes"] += found.notes
    for note in manifest["notes"] + found.reasons:
        warn(note)
    write_manifest(folder, STUDY, manifest)
    withdraw(folder)
    with PartWriter(folder) as writer:
        for mark in found.marks:
            writer.add(mark)
    if refitting:
        write_manifest(folder, STUDY, manifest | {"refitting": refitting})
    keep_objects(folder, plan)
    measure_stored(folder, manifest, plan.metrics, lambda index: plan.cells[index].entry)
    return Ledger(plan, intact_parts(folder))


def compute(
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
    records = set()
    with progress(missing) as advance, closing(finished), _older_objects_frozen():
        rows = whole_rows(finished, methods)
        with announced("Waiting for the first fit. On a first run, the methods are compiled."):
            first = list(islice(rows, 1))
        for row in chain(first, rows):
            writer.add(row)
            ledger.record(row)
            records.add(row.get("files"))
            advance()
    if edited := edited_since(filter(None, records)):
        warn(f"{listed(edited, 3)} changed while the study ran. Run it again, to redo its fits.")


@contextmanager
def _older_objects_frozen() -> Iterator[None]:
    """Otherwise a third of the driver's time goes to searching the imported modules for garbage."""
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()

"""Testing a plan's plug-ins against the contract, on one cell of each setting."""

import pickle
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from sims._common.checksums import differ
from sims._common.console import say, show
from sims._common.errors import UserError, require
from sims._execution.executor import Executor, run_few
from sims._execution.inline import InlineExecutor
from sims._execution.process import ProcessExecutor
from sims._execution.tasks import Catalog, Task, failure
from sims._plugins.loading import Entry
from sims._plugins.randomness import GLOBAL_GENERATORS
from sims._reuse.differences import differences, is_same
from sims._run.preparing import Prepared
from sims._store.schema import MEASURED, Row

_CHECKS = (
    "valid result",
    "same for the same seed",
    "no global randomness",
    "draw unchanged",
    "travels",
)
_VALID, _REPEATS, _OWN_SEED, _UNCHANGED, _TRAVELS = _CHECKS
_OTHER_SEED = 1  # for the generators that a plug-in should not use
_GLOBAL_MODULES = {
    "numpy.random": GLOBAL_GENERATORS["numpy"],
    "random": GLOBAL_GENERATORS["python"],
}


class _Subject(NamedTuple):
    name: str
    entry: Entry
    task: Task


def check_plug_ins(study: Prepared) -> None:
    """Print a table, and raise UserError if any check fails."""
    catalog = replace(study.catalog, is_checking=True)
    inline = InlineExecutor(False, 0, None)
    faults: dict[str, dict[str, str | None]] = defaultdict(dict)
    firsts: dict[Task, Row] = {}
    valid = []
    for subject in _subjects(study, firsts):
        # Another call comes between the two that are compared, to show any state that is kept.
        task = subject.task
        between = task._replace(replicate=1) if task.stored is None else task._replace(work="again")
        calls = [
            task,
            between,
            task._replace(work="once more"),
            task._replace(other_seed=_OTHER_SEED),
        ]
        rows = _rows(inline, catalog, calls)
        firsts[task] = rows[0]
        faults[subject.name] = _faults(subject.entry, rows)
        if faults[subject.name].get(_VALID, "not applicable") is None:
            valid.append(subject)
    for subject, row in zip(valid, _in_new_process(catalog, [s.task for s in valid]), strict=True):
        if error := _error(row):
            faults[subject.name][_TRAVELS] = f"fails in a new process ({error})"
        elif faults[subject.name][_REPEATS] or _same(row, firsts[subject.task]):
            faults[subject.name][_TRAVELS] = None
        else:
            faults[subject.name][_TRAVELS] = "gives another result in a new process"

    marks = [
        {"plug-in": name}
        | {c: "–" if c not in by_check else "FAILS" if by_check[c] else "ok" for c in _CHECKS}
        for name, by_check in faults.items()
    ]
    show("Checks", pd.DataFrame(marks))
    broken = [f"{name} {f}." for name, by_check in faults.items() for f in by_check.values() if f]
    require(not broken, "\n".join(["The contract is broken.", *broken]))
    say("\nAll is well.")


def _subjects(study: Prepared, firsts: dict[Task, Row]) -> Iterator[_Subject]:
    """`firsts` has the rows of the earlier ones by the time that a later one is made."""
    plan = study.plan
    indices = {cell.setting: index for index, cell in reversed(list(enumerate(plan.cells)))}
    for setting, index in reversed(indices.items()):
        cell = plan.cells[index]
        drawing = Task("", index, plan.config.seed, 0)
        yield _Subject(f"Setting {setting}", cell.entry, drawing)
        where, fits = f" on {setting}" if len(indices) > 1 else "", []
        for method, entry in cell.methods.items() if firsts[drawing]["status"] == "ok" else ():
            yield _Subject(
                f"Method {method}{where}", entry, task := drawing._replace(method=entry.name)
            )
            if firsts[task]["status"] == "ok":
                fits.append(firsts[task])
        for name, metric in plan.metrics.items() if fits else ():
            keys = (study.conditions.metric_keys[name],)
            task = drawing._replace(stored=pickle.dumps(fits[0]), metrics=keys)
            yield _Subject(f"Metric {name}{where}", metric.entry, task)


def _rows(executor: Executor, catalog: Catalog, tasks: list[Task]) -> list[Row]:
    return [row for _, row in run_few(executor, catalog, tasks)]


def _in_new_process(catalog: Catalog, tasks: list[Task]) -> list[Row]:
    try:
        return _rows(ProcessExecutor([]), catalog, tasks)
    except UserError as error:
        return [failure(str(error)) for _ in tasks]


def _faults(entry: Entry, rows: list[Row]) -> dict[str, str | None]:
    """For each check that can be made, its fault or None."""
    first, _, again, reseeded = rows
    if first["status"] == "not_applicable":
        return {}
    if error := next(filter(None, map(_error, rows)), None):
        faults: dict[str, str | None] = {_VALID: f"raises {error}"}
        if "read-only" in error:
            faults[_UNCHANGED] = "writes into arrays that it must copy"
        return faults
    faults = dict.fromkeys([_VALID, _REPEATS, _OWN_SEED])
    if not _same(first, again):
        faults[_REPEATS] = "gives another result for the same seed"
    asks_for_global = reseeded.get("drew_globally") and _names_global_generator(entry)
    if asks_for_global or (_same(first, again) and not _same(first, reseeded)):
        faults[_OWN_SEED] = "uses np.random or random, and not the seed that it is given"
    if "changes_draw" in first:
        faults[_UNCHANGED] = "changes the draw" if first["changes_draw"] else None
    return faults


def _error(row: Row) -> str | None:
    errors = [row["error"]] if row["status"] == "failed" else []
    if row["status"] == MEASURED:
        errors = [entry["error"] for entry in row["metrics"] if entry["error"]]
    return errors[0].splitlines()[0].rstrip(".") if errors else None


def _names_global_generator(entry: Entry) -> bool:
    """A library may take global numbers that decide nothing, but the user's own code should not."""
    calls = (name.rpartition(".") for name in entry.reach.installed)
    return any(hasattr(_GLOBAL_MODULES.get(module), name) for module, _, name in calls if name)


def _same(left: Row, right: Row) -> bool:
    """To rounding, and apart from the details, which may hold a time."""
    if left["status"] != right["status"]:
        return False
    if left["status"] == MEASURED:
        return is_same(*({e["key"]: [e["value"]] for e in row["metrics"]} for row in (left, right)))
    if differ(left["checksum"], right["checksum"]):
        return False
    return all(field.startswith("details.") for field in differences(left, right))

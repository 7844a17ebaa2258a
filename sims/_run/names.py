"""Checking the names that a config uses, before any work.

Only a fit can tell what its values, details and estimates are called, or the keys of a metric's
dict. So if a config uses a name that the plan does not know, the first replicate is tried.
"""

import json
from collections.abc import Iterator
from dataclasses import replace

from sims._common.errors import UserError, misspelt, require, suggestion
from sims._estimates.measuring import BUILT_IN
from sims._execution.executor import run_few
from sims._execution.inline import InlineExecutor
from sims._execution.tasks import Catalog, Task
from sims._plan.plan import Plan
from sims._store.schema import Row, output_method, outputs_of, split_entry_key
from sims._summary.definitions import DEFINITIONS


def check_names(plan: Plan, catalog: Catalog, metric_keys: dict[str, str]) -> None:
    truths = {name for cell in plan.cells for name in cell.trial.truths}
    known = {
        "metric": {
            *BUILT_IN,
            *DEFINITIONS,
            *plan.metrics,
            *plan.summaries,
            *truths,
            "seconds",
            "log_mse",
        },
        "estimand": truths,
        "reference": {*plan.methods, *map(plan.base_of, plan.methods)},
    }
    known["method"] = known["reference"] | {shown.label for shown in plan.methods.values()}
    if all(name in known[kind] for kind, name, _ in _used(plan)):
        return
    if not _learn(plan, catalog, metric_keys, known):
        return
    for kind, name, message in _used(plan):
        hint = suggestion(str(name), sorted(filter(None, known[kind])))
        require(name in known[kind], f"{message} {hint}")


def check_estimands(plan: Plan, cell: int, method: str, row: Row) -> None:
    """Refuse a fit whose values would be compared with nothing, as they are named otherwise.

    Further values without a truth are in order, and so are those for the user's own code or config.
    """
    truths = plan.cells[cell].trial.truths
    for output, stored in outputs_of(row).items():
        entries = stored.get("values", ())
        given = {entry["name"] for entry in entries}
        unmatched = [e["name"] for e in entries if e["truth"] is None and e["name"] not in truths]
        lacking = [name for name in truths if name not in given]
        is_for_user = (
            plan.metrics or plan.summaries or any(name in given for _, name, _ in _used(plan))
        )
        for name in unmatched if lacking else ():
            meant = misspelt(name, lacking)
            if meant or (len(unmatched) == len(entries) and not is_for_user):
                hint = f"Did you mean {meant!r}?" if meant else suggestion(name, lacking)
                raise UserError(
                    f"Method {output_method(method, output)} estimates {name}, for which "
                    f"{plan.cells[cell].setting} has no truth or null. {hint} A number that "
                    "estimates nothing belongs in details."
                )


def _used(plan: Plan) -> Iterator[tuple[str, str, str]]:
    """The kind of each name, the name, and what to say if it is unknown."""
    yield "reference", plan.reference, f"The reference {plan.reference} is not among the methods."
    if (metric := plan.config.stopping.metric) is not None:
        yield "metric", metric, f"stopping.metric must be a metric, not {metric!r}."
    used: list[tuple[str, str, object]] = []
    used += [("estimands", "estimand", name) for name in plan.config.estimands or []]
    used.append(("stopping", "estimand", plan.config.stopping.estimand))
    for search in (lines.search for lines in plan.lines.values()):
        used += [("solve", "metric", search.metric), ("solve", "estimand", search.estimand)]
        if isinstance(search.target, str) and search.target != "reference":
            used.append(("solve", "method", search.target))
    for figure in plan.config.figures:
        used += [("A figure", "metric", figure.metric), ("A figure", "estimand", figure.estimand)]
        if figure.x not in plan.axes:
            used.append(("A figure", "metric", figure.x))
        used += [("A figure", "method", method) for method in figure.methods]
    for aim in (aim for aims in plan.headlines.values() for aim in aims):
        used += [("The headline", "metric", aim.metric), ("The headline", "estimand", aim.estimand)]
        if plan.config.headline:  # a setting's own must serve any choice of methods
            used.append(("The headline", "method", aim.focus))
    for owner, kind, name in used:
        if name is not None and not (kind == "estimand" and isinstance(name, int)):
            what = (
                "axis or metric"
                if any(name == figure.x for figure in plan.config.figures)
                else kind
            )
            yield kind, str(name), f"{owner} has the unknown {what} {name}."


def _learn(
    plan: Plan, catalog: Catalog, metric_keys: dict[str, str], known: dict[str, set[str]]
) -> bool:
    """Add the names that the first cell of each setting gives. Say whether those are all."""
    firsts = {cell.setting: index for index, cell in reversed(list(enumerate(plan.cells)))}
    tasks = [
        Task(name, index, plan.config.seed, 0, method.name)
        for index in firsts.values()
        for name, method in plan.cells[index].methods.items()
        if method.name not in catalog.resources  # which this machine may lack
    ]
    usual = {name: m for name, m in catalog.methods.items() if name not in catalog.resources}
    metrics = {key: name for name, key in metric_keys.items()}
    executor = InlineExecutor.for_trials(plan.config.executor.time_limit)
    is_complete = not catalog.resources
    for task, row in run_few(executor, replace(catalog, methods=usual), tasks):
        is_complete &= row["status"] != "failed"
        names = set()
        for output, stored in outputs_of(row).items():
            values = {value["name"] for value in stored.get("values", ())}
            known["reference"].add(output_method(task.work, output))
            known["method"] |= {output_method(task.work, output), output}
            known["estimand"] |= values
            names |= {*values, *json.loads(stored.get("details", "{}"))}
        for entry in row.get("metrics", ()):
            key, _, name = split_entry_key(entry["key"])
            if name:
                names |= {name, f"{metrics[key]}_{name}"}
        known["metric"] |= names
    executor.close()
    return is_complete

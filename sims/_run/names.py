"""Checking the names that a config uses, before any work.

Only a fit can tell what its values, details and estimates are called, or the keys of a metric's
dict. So if a config uses a name that the plan does not know, the first replicate is tried.
"""

import json
from collections.abc import Iterator

from sims._common.choices import PERFORMANCE
from sims._common.errors import require, suggestion
from sims._estimates.measuring import BUILT_IN
from sims._execution.inline import InlineExecutor
from sims._execution.tasks import Catalog, Task
from sims._plan.plan import Plan
from sims._store.schema import output_method, outputs_of, split_entry_key


def check_names(plan: Plan, catalog: Catalog, metric_keys: dict[str, str]) -> None:
    truths = {name for cell in plan.cells for name in cell.trial.truths}
    columns = {*BUILT_IN, *plan.metrics, *truths, "seconds"}
    known = {
        "column": columns,
        "metric": {*columns, *PERFORMANCE, *plan.summaries, "log_mse"},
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


def _used(plan: Plan) -> Iterator[tuple[str, str, str]]:
    """The kind of each name, the name, and what to say if it is unknown."""
    yield "reference", plan.reference, f"The reference {plan.reference} is not among the methods."
    if (metric := plan.config.stopping.metric) is not None:
        yield "column", metric, f"stopping.metric must be a metric, not {metric!r}."
    used: list[tuple[str, str, object]] = []
    used += [("estimands", "estimand", name) for name in plan.config.estimands or []]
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
    ]
    metrics = {key: name for name, key in metric_keys.items()}
    executor, is_complete = InlineExecutor.for_trials(plan.config.executor.time_limit), True
    for task, row in executor.run(catalog, iter([tasks]), len(tasks)):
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
        known["column"] |= names
        known["metric"] |= names
    executor.close()
    return is_complete

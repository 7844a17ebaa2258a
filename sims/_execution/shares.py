"""Splitting a fit's tuning grid among tasks, and choosing afterwards as the whole grid would."""

import json
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from sims._contracts import SplitGrid
from sims._execution.tasks import Catalog, Task
from sims._store.schema import Row


def share_count(method: Any, wanted: int) -> int:
    return min(wanted, method.max_shares) if wanted > 1 and isinstance(method, SplitGrid) else 1


def whole_rows(finished: Iterator[tuple[Task, Row]], catalog: Catalog) -> Iterator[Row]:
    """One row for each fit, as soon as all its shares are in."""
    waiting: dict[tuple[str, int], dict[int, Row]] = defaultdict(dict)
    for task, row in finished:
        row["work"], row["replicate"] = fit = task.work, task.replicate
        if task.shares == 1:
            yield row
            continue
        waiting[fit][task.share] = row
        if len(waiting[fit]) == task.shares:
            in_order = [share for _, share in sorted(waiting.pop(fit).items())]
            yield _whole(in_order, catalog.methods[task.method].instance)


def _whole(rows: list[Row], method: SplitGrid) -> Row:
    unusable = [row for row in rows if row["status"] != "ok"]
    if unusable:
        return unusable[0]
    rows.sort(key=lambda row: method.preference(json.loads(row["details"])))
    best, details = rows[0], [json.loads(row["details"]) for row in rows]
    warned = [row.get("warnings") for row in rows if row is best or not row["converged"]]
    inputs = {k: v for row in rows for k, v in json.loads(row.get("inputs", "{}")).items()}
    return best | {
        "details": json.dumps(method.merged_details(details)),
        "seconds": sum(row["seconds"] for row in rows),
        "elapsed": sum(row["elapsed"] for row in rows),
        "converged": all(row["converged"] for row in rows),
        "warnings": "\n".join(sorted(set(filter(None, warned)))) or None,
        "inputs": json.dumps(inputs) if inputs else None,
    }

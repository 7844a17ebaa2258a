"""Splitting a fit's tuning grid among tasks, and choosing afterwards as the whole grid would."""

import json
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from sims._contracts import SplitGrid
from sims._execution.batches import Batch
from sims._execution.tasks import Catalog
from sims._store.schema import Row


def share_count(method: Any, wanted: int) -> int:
    return min(wanted, method.max_shares) if wanted > 1 and isinstance(method, SplitGrid) else 1


def whole_fits(batches: Iterator[Batch], catalog: Catalog) -> Iterator[Batch]:
    """With one row for each fit, as soon as all its shares are in."""
    waiting: dict[tuple[str, int], dict[int, Row]] = defaultdict(dict)
    for batch in batches:
        if {task.shares for task in batch.tasks} == {1}:
            yield batch
            continue
        finished = []
        for task, row in batch.rows():
            fit = task.work, task.replicate
            waiting[fit][task.share] = row
            if len(waiting[fit]) == task.shares:
                rows = [share for _, share in sorted(waiting.pop(fit).items())]
                method = catalog.methods[task.method].instance
                finished.append((task, row if task.shares == 1 else _whole(rows, method)))
        if finished:
            yield Batch.of_rows(finished)


def _whole(rows: list[Row], method: SplitGrid) -> Row:
    unusable = [row for row in rows if row["status"] != "ok"]
    if unusable:
        return unusable[0]
    rows.sort(key=lambda row: method.preference(json.loads(row["details"])))
    best = rows[0]
    details = [json.loads(row["details"]) for row in rows]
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

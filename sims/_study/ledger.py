"""What a study has, and what it still needs."""

import math
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sims._execution.shares import share_count
from sims._execution.tasks import Row, Task
from sims._plan.plan import Plan
from sims._store.results import stored_rows

_GROWTH = 1.25  # of a cell's replicates, from one look at its standard errors to the next


class Ledger:
    """Failed rows of earlier runs do not count as done, so the same command tries them again."""

    def __init__(self, plan: Plan, parts: list[Path]) -> None:
        self._cells, self._stopping = plan.cells, plan.options.stopping
        self._work = [cell.work() for cell in plan.cells]
        self._errors: dict[str, dict[int, tuple[float, float]]] = defaultdict(dict)
        rows = stored_rows(parts, ["work", "replicate", "status", "sse", "mse"])
        for work, replicate, status, sse, mse in rows.itertuples(index=False):
            if status != "failed":
                self._errors[work][replicate] = sse, mse
        first = self._stopping.min_replicates if self._stopping.target_se else math.inf
        self.goals = [int(min(cell.replicates, first)) for cell in plan.cells]

    def record(self, row: Row) -> None:
        errors = row.get("sse", math.nan), row.get("mse", math.nan)
        self._errors[row["work"]][row["replicate"]] = errors

    def missing(self, index: int) -> dict[str, list[int]]:
        """For each method of a cell, the replicates that it lacks."""
        return {
            method: [r for r in range(self.goals[index]) if r not in self._errors[work]]
            for method, work in self._work[index].items()
        }

    def count_missing(self, shares: int = 1) -> int:
        return sum(
            len(replicates) * share_count(cell.methods[method].instance, shares)
            for index, cell in enumerate(self._cells)
            for method, replicates in self.missing(index).items()
        )

    def count_draws(self) -> int:
        return sum(len(set().union(*self.missing(i).values())) for i in range(len(self._cells)))

    def bundles(self, shares: int) -> Iterator[list[Task]]:
        """The missing tasks, one replicate at a time: its cells share their target's Lasso.

        Cells with equally many rows come together, as they also share their designs.
        """
        cells = sorted(
            zip(self._cells, self._work, self.goals, strict=True), key=lambda c: c[0].n_t
        )
        tasks = [
            (
                goal,
                self._errors[work[name]],
                work[name],
                cell.entry.key,
                cell.n_t,
                cell.seed,
                (method.key, i, n),
            )
            for cell, work, goal in cells
            for name, method in cell.methods.items()
            for n in [share_count(method.instance, shares)]
            for i in range(n)
        ]
        for replicate in range(max(self.goals)):
            bundle = [
                Task(work, setting, n_t, seed, replicate, *share)
                for goal, done, work, setting, n_t, seed, share in tasks
                if replicate < goal and replicate not in done
            ]
            if bundle:
                yield bundle

    def raise_goals(self) -> bool:
        """Ask for more where a standard error is too large; say whether any cell needs more.

        Only whole prefixes of the replicates are judged, so timing cannot change the outcome.
        """
        before, target = self.goals[:], self._stopping.target_se or 0.0
        for index, cell in enumerate(self._cells):
            is_judged = target and not any(self.missing(index).values())
            if is_judged and self._standard_error(index) > target:
                self.goals[index] = min(cell.replicates, math.ceil(_GROWTH * before[index]))
        return self.goals != before

    def _standard_error(self, index: int) -> float:
        """The largest over a cell's methods. One that has no SSE is judged by its MSE."""
        largest = 0.0
        for work in self._work[index].values():
            sse, mse = np.array([self._errors[work][r] for r in range(self.goals[index])]).T
            metric = self._stopping.metric or ("mse" if np.isnan(sse).all() else "sse")
            values = sse if metric == "sse" else mse
            values = values[~np.isnan(values)]
            if values.size > 1:
                largest = max(largest, values.std(ddof=1) / math.sqrt(values.size))
        return largest

"""What a study has, and what it still needs."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from sims._contracts import Floats
from sims._execution.batches import Batch
from sims._execution.shares import share_count
from sims._execution.tasks import Task
from sims._plan.plan import Plan
from sims._run.precision import Precision
from sims._store.collecting import Collected
from sims._store.fits import StoredFits
from sims._store.manifest import Outline
from sims._store.parts import Parts
from sims._store.schema import Row, column
from sims._store.tables import series_in_use

_GROWTH = 1.25  # of a cell's replicates, from one look at its standard errors to the next


class Ledger:
    """Failed rows of earlier runs do not count as done, so the same command tries them again.

    `unsaved` rows count as if they were stored.
    """

    def __init__(
        self, plan: Plan, outline: Outline, parts: Parts, unsaved: Sequence[Row] = ()
    ) -> None:
        self._cells, self._stopping = plan.cells, plan.config.stopping
        self._work = [{m: works[0] for m, works in cell.works.items()} for cell in outline.cells]
        self._cell_of = {
            work: index for index, works in enumerate(self._work) for work in works.values()
        }
        self._find_precision = lambda: Precision(Collected(parts.files, outline, unsaved), plan)
        self._precision: Precision | None = None
        fits = StoredFits(parts.files, ["checksum"], series_in_use(outline), unsaved)
        rows = fits.rows[(fits.rows["status"] != "failed") & fits.rows["work"].isin(self._cell_of)]
        self._done = {work: np.zeros(0, bool) for work in self._cell_of}  # by replicate
        self._checksums = [np.zeros(0) for _ in plan.cells]
        replicates = rows["replicate"].to_numpy()
        for work, index in rows.groupby("work").indices.items():
            self._make_room(self._cell_of[work], replicates[index].max() + 1)
            self._done[work][replicates[index]] = True
            checksums = self._checksums[self._cell_of[work]]
            stored = rows["checksum"].to_numpy()[index]
            checksums[replicates[index]] = np.fmax(checksums[replicates[index]], stored)
        self.aim_at(plan.first_goals)

    def aim_at(self, goals: list[int]) -> None:
        """Set the number of replicates that each cell should have."""
        self.goals = goals
        for index, goal in enumerate(goals):
            self._make_room(index, goal)

    def take_over(self, earlier: "Ledger") -> None:
        """What has failed earlier in this run is not tried again."""
        for work, done in earlier._done.items():
            self._make_room(self._cell_of[work], len(done))
            self._done[work][: len(done)] |= done

    def _make_room(self, index: int, size: int) -> None:
        more = max(size - len(self._checksums[index]), 0)
        self._checksums[index] = np.r_[self._checksums[index], np.full(more, np.nan)]
        for work in self._work[index].values():
            self._done[work] = np.r_[self._done[work], np.zeros(more, bool)]

    def record(self, batch: Batch) -> None:
        for task, checksum in zip(batch.tasks, column(batch.table, "checksum"), strict=True):
            self._done[task.work][task.replicate] = True
            if checksum is not None and not math.isnan(checksum):
                self._checksums[task.cell][task.replicate] = checksum
        self._precision = None

    def checksums(self) -> list[Floats]:
        """The checksum of each draw, or NaN, by cell and replicate."""
        return [checksum[:goal] for checksum, goal in zip(self._checksums, self.goals, strict=True)]

    def missing(self, index: int) -> dict[str, np.ndarray]:
        """For each method of a cell, the replicates that it lacks."""
        return {
            method: np.flatnonzero(~self._done[work][: self.goals[index]])
            for method, work in self._work[index].items()
        }

    def count_missing(self, shares: int = 1) -> int:
        return sum(
            len(replicates) * share_count(cell.methods[method].instance, shares)
            for index, cell in enumerate(self._cells)
            for method, replicates in self.missing(index).items()
        )

    def count_draws(self) -> int:
        lacking = (self.missing(index).values() for index in range(len(self._cells)))
        return sum(np.unique(np.concatenate(list(each))).size for each in lacking)

    def bundles(self, shares: int) -> Iterator[list[Task]]:
        """The missing tasks, one replicate at a time, as its cells may share steps.

        Cells of one sample size come together, as they may also share their designs.
        """
        order = sorted(
            range(len(self._cells)), key=lambda i: self._cells[i].entry.plug_in.arguments
        )
        templates = []
        for index in order:
            cell = self._cells[index]
            for name, method in cell.methods.items():
                work = self._work[index][name]
                count = share_count(method.instance, shares)
                done = self._done[work].tobytes()  # which is quicker to index than an array
                for share in range(count):
                    task = Task(work, index, cell.seed, 0, method.name, share, count)
                    templates.append((self.goals[index], done, task[:3], task[4:]))
        for replicate in range(max(self.goals)):
            bundle = [
                Task._make((*before, replicate, *after))
                for goal, done, before, after in templates
                if replicate < goal and not done[replicate]
            ]
            if bundle:
                yield bundle

    def raise_goals(self) -> bool:
        """Ask for more where a standard error is too large; say whether any cell needs more.

        Only whole prefixes of the replicates are judged, so timing cannot change the outcome. What
        was recorded must have been saved.
        """
        goals, target = self.goals[:], self._stopping.target_se
        open_cells = [
            index
            for index, cell in enumerate(self._cells)
            if target
            and goals[index] < cell.replicates
            and not any(map(len, self.missing(index).values()))
        ]
        if target and open_cells:
            errors = self.precision().errors(self.goals)
            for index in (index for index in open_cells if not errors[index] <= target):
                goals[index] = min(self._cells[index].replicates, math.ceil(_GROWTH * goals[index]))
        has_grown = goals != self.goals
        self.aim_at(goals)
        return has_grown

    def precision(self) -> Precision:
        if self._precision is None:
            self._precision = self._find_precision()
        return self._precision

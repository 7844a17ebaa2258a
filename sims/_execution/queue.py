"""Which actor gets which task, and when a task is tried again."""

from collections import Counter, defaultdict, deque
from collections.abc import Hashable, Iterator
from dataclasses import dataclass

from sims._execution.batches import Batch
from sims._execution.tasks import Task
from sims._store.schema import Row, column


@dataclass(frozen=True)
class Limits:
    retries: int
    time_limit: float | None


class TaskQueue:
    """Gives each actor a whole bundle, whose tasks share data and steps.

    Once the bundles run out, an idle actor takes half of the longest remainder. If methods share
    steps, it takes only whole draws, or it would compute those steps a second time.
    """

    def __init__(self, bundles: Iterator[list[Task]], count: int, retries: int) -> None:
        self.unfinished = count
        self._bundles, self._retries = bundles, retries
        self._reserved: dict[Hashable, deque[Task]] = defaultdict(deque)
        self._suspects: deque[Task] = deque()
        self._failures: Counter[Task] = Counter()
        self._shares_steps = False

    def take(self, actor: Hashable, most: int) -> list[Task]:
        reserve = self._reserved[actor]
        while len(reserve) < most and (bundle := next(self._bundles, None)):
            reserve.extend(bundle)
        if not reserve:
            longest = max(self._reserved.values(), key=len)
            reserve.extendleft([longest.pop() for _ in range(self._spare(longest))])
        return [reserve.popleft() for _ in range(min(most, len(reserve)))]

    def _spare(self, tasks: deque[Task]) -> int:
        """How many of the last ones another actor may take."""
        count = (len(tasks) + 1) // 2
        if not self._shares_steps:
            return count
        draws = [(task.cell, task.replicate) for task in tasks]
        starts = (
            i for i in range(max(len(tasks) - count, 1), len(tasks)) if draws[i] != draws[i - 1]
        )
        return len(tasks) - next(starts, len(tasks))

    def take_suspect(self) -> Task | None:
        """A task that was in an actor when it died. It must run alone, so that blame is sure."""
        return self._suspects.popleft() if self._suspects else None

    def give_back(self, actor: Hashable, tasks: list[Task]) -> None:
        self._reserved[actor].extendleft(reversed(tasks))

    def settle(self, actor: Hashable, batch: Batch) -> Batch:
        """Those of its tasks that will not be tried again."""
        self._shares_steps |= any("shares_steps" in row for row in batch.remarks.values())
        if not self._failures and "failed" not in column(batch.table, "status"):
            self.unfinished -= len(batch.tasks)
            return batch
        finished, again = [], []
        for task, row in batch.rows():
            if row["status"] == "failed" and self._failures[task] < self._retries:
                self._failures[task] += 1
                again.append(task)
            else:
                finished.append(self._finish(task, row))
        self.give_back(actor, again)
        return Batch.of_rows(finished)

    def settle_death(self, tasks: list[Task], row: Row, *, is_to_blame: bool) -> Batch:
        """As `settle`, for tasks that may have ended their actor."""
        finished = []
        for task in tasks:
            if is_to_blame and self._failures[task] >= self._retries:
                finished.append(self._finish(task, row))
            else:
                self._failures[task] += 1
                self._suspects.append(task)
        return Batch.of_rows(finished)

    def _finish(self, task: Task, row: Row) -> tuple[Task, Row]:
        self.unfinished -= 1
        return task, row | {"attempts": 1 + self._failures.pop(task, 0)}

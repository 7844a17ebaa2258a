"""Which actor gets which task, and when a task is tried again."""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from itertools import chain

from sims._execution.batches import Batch
from sims._execution.pace import Pace, rank_of
from sims._execution.tasks import Task
from sims._store.schema import Row, column


@dataclass(frozen=True)
class QueueLimits:
    retries: int
    time_limit: float | None


class TaskQueue:
    """Gives each actor a whole bundle, whose tasks share data and steps.

    Once the bundles run out, an idle actor takes half of the longest remainder. If methods share
    steps, it takes only whole draws, or it would compute those steps a second time.

    Attributes
    ----------
    unfinished : int
        The tasks that wait, and those that actors have.
    """

    def __init__(self, bundles: Iterator[list[Task]], count: int, retries: int) -> None:
        self.unfinished = count
        self._bundles, self._retries = bundles, retries
        self._next: deque[list[Task]] = deque()  # bundles that come before the others
        self._reserved: dict[Hashable, deque[Task]] = defaultdict(deque)
        self._suspects: deque[Task] = deque()
        self._failures: Counter[Task] = Counter()
        self._shares_steps = False

    @property
    def has_spare(self) -> bool:
        """Whether a further actor would get any task."""
        if not self._next and (bundle := next(self._bundles, None)):
            self._next.append(bundle)
        return bool(self._next or self._suspects) or any(map(self._spare, self._reserved.values()))

    def take(self, actor: Hashable, most: int) -> list[Task]:
        reserve = self._reserved[actor]
        while len(reserve) < most and (bundle := self._next_bundle()):
            reserve.extend(bundle)
        if not reserve:
            self._steal_for(reserve)
        return [reserve.popleft() for _ in range(min(most, len(reserve)))]

    def take_for(self, actor: Hashable, most: int, seconds: float, pace: Pace) -> list[Task]:
        """At least one task, and no more than should take these `seconds`."""
        tasks = self.take(actor, 1)
        seconds -= sum(map(pace.expected, tasks))
        reserve = self._reserved[actor]
        while tasks and len(tasks) < most and (reserve or self._next):
            expected = pace.expected(reserve[0] if reserve else self._next[0][0])
            if expected > seconds:
                break
            tasks += self.take(actor, 1)
            seconds -= expected
        return tasks

    def _next_bundle(self) -> list[Task] | None:
        return self._next.popleft() if self._next else next(self._bundles, None)

    def _steal_for(self, reserve: deque[Task]) -> None:
        for other in sorted(self._reserved.values(), key=len, reverse=True):
            if reserve or not other:
                return
            reserve.extendleft([other.pop() for _ in range(self._spare(other))])

    def put_longest_first(self, pace: Pace) -> None:
        """Sort all that waits. Fits of unknown length come first, and stay with their draws."""
        draws: dict[tuple[int, int], list[Task]] = defaultdict(list)
        bundles: list[list[Task]] = []

        def is_bound(task: Task) -> bool:
            return self._shares_steps or pace.expected(task) == math.inf

        def file(task: Task) -> None:
            if is_bound(task):
                draws[task.cell, task.replicate].append(task)
            else:
                bundles.append([task])

        for reserve in filter(None, self._reserved.values()):
            begun = (reserve[0].cell, reserve[0].replicate)
            tasks = list(reserve)
            reserve.clear()
            for task in tasks:
                if (task.cell, task.replicate) == begun and is_bound(task):
                    reserve.append(task)
                else:
                    file(task)
        for task in chain.from_iterable(chain(self._next, self._bundles)):
            file(task)
        for number, tasks in enumerate(draws.values()):
            start = number % len(tasks)  # so that all methods' lengths are learnt at once
            bundles.append(tasks[start:] + tasks[:start])
        bundles.sort(key=lambda bundle: -rank_of(sum(map(pace.expected, bundle))))
        self._next = deque(bundles)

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

    def set_free(self, actor: Hashable) -> None:
        """Let any other actor take what was kept for this one."""
        if reserve := self._reserved.pop(actor, None):
            self._next.appendleft(list(reserve))

    def add_suspects(self, tasks: list[Task]) -> None:
        self._suspects += tasks

    def move(self, task: Task, other: "TaskQueue") -> None:
        """Make a task that an actor of this queue had a suspect of the other."""
        self.unfinished = self.unfinished - 1
        other.unfinished = other.unfinished + 1
        other._failures[task] = self._failures.pop(task, 0)
        other._suspects.append(task)

    def settle(self, actor: Hashable, batch: Batch) -> Batch:
        """Those of its tasks that will not be tried again."""
        self._shares_steps |= any("shares_steps" in row for row in batch.remarks.values())
        has_retries = self._failures and not self._failures.keys().isdisjoint(batch.tasks)
        if not has_retries and "failed" not in column(batch.table, "status"):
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

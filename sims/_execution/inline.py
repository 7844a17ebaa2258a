"""The executor for a debugger: the same tasks in this process, without Ray."""

import signal
import time
from collections.abc import Generator, Iterator
from contextlib import ExitStack, contextmanager
from itertools import takewhile
from threading import Event, Thread, current_thread, main_thread
from typing import Self

from threadpoolctl import threadpool_limits

from sims._common.environment import environment, thread_limits
from sims._common.errors import require
from sims._execution.batches import Batch
from sims._execution.pace import Pace
from sims._execution.queue import QueueLimits, TaskQueue
from sims._execution.signals import Signals
from sims._execution.tasks import Catalog, Task, overdue
from sims._execution.worker import Worker
from sims._plugins.inputs import OUR_THREAD
from sims._plugins.randomness import states_restored

_BATCH_SECONDS = 0.1  # of finished fits, which an interruption can lose
_LARGEST_BATCH = 1000


class _Overdue(BaseException):
    """Not an Exception, so that a method's own handlers let it pass."""


class InlineExecutor:
    def __init__(self, raise_errors: bool, retries: int, time_limit: float | None) -> None:
        self._limits = QueueLimits(retries, time_limit)
        self._raises = raise_errors
        self._worker = Worker(raise_errors=self._raises)

    @staticmethod
    def can_time() -> bool:
        return hasattr(signal, "SIGALRM") and current_thread() is main_thread()

    @classmethod
    def for_trials(cls, time_limit: float | None) -> Self:
        """For a few fits on the driver, under the time limit of the study's own executor."""
        return cls(False, 1, time_limit if cls.can_time() else None)

    def check(self, catalog: Catalog) -> None:
        message = "Inline, executor.time_limit needs a Unix system and the main thread."
        require(self._limits.time_limit is None or self.can_time(), message)

    def capacity(self) -> int:
        return 1

    def run(
        self, catalog: Catalog, bundles: Iterator[list[Task]], count: int
    ) -> Generator[Batch, None, None]:
        with states_restored(), Signals() as signals, ExitStack() as stack:
            stack.callback(self._worker.unload)
            signals.call(self._worker.load, catalog)
            stack.enter_context(threadpool_limits(1))  # as in an actor, for the same rounding
            queue = TaskQueue(bundles, count, self._limits.retries)
            # A limit is for one fit, and so is a debugger.
            most = 1 if self._limits.time_limit or self._raises else _LARGEST_BATCH
            watchman = stack.enter_context(_Watchman(Pace(catalog), self._worker))
            while tasks := queue.take(self, most):
                watchman.begin(tasks)
                batch = signals.call(self._attempt_alike, catalog, tasks)
                watchman.end(batch)
                queue.give_back(self, tasks[len(batch.tasks) :])
                if (finished := queue.settle(self, batch)).tasks:
                    yield finished

    def close(self) -> None:
        self._worker = Worker(raise_errors=self._raises)  # which frees what the fits shared

    def _attempt_alike(self, catalog: Catalog, tasks: list[Task]) -> Batch:
        """Those leading tasks that have the same number of threads."""
        if not catalog.resources:
            return self._attempt(tasks)
        cpus = catalog.needs_of(tasks[0].method).cpus
        alike = list(takewhile(lambda task: catalog.needs_of(task.method).cpus == cpus, tasks))
        if cpus == 1:
            return self._attempt(alike)
        with threadpool_limits(cpus), environment(thread_limits(cpus)):
            return self._attempt(alike)

    def _attempt(self, tasks: list[Task]) -> Batch:
        if self._limits.time_limit is None:
            return self._worker.run_batch(tasks, _BATCH_SECONDS)
        try:
            with _alarm(self._limits.time_limit):
                return self._worker.run_batch(tasks, _BATCH_SECONDS)
        except _Overdue:
            return Batch.of_rows([(tasks[0], overdue(self._limits.time_limit))])


class _Watchman:
    """A thread that names a fit which runs far longer than its kind."""

    def __init__(self, pace: Pace, worker: Worker) -> None:
        self._pace = pace
        self._worker = worker
        self._ended = Event()
        self._running: tuple[list[Task], float] | None = None

    def __enter__(self) -> Self:
        Thread(target=self._watch, name=OUR_THREAD, daemon=True).start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._ended.set()

    def begin(self, tasks: list[Task]) -> None:
        self._worker.cursor[0], self._next_notice = 0, 0.0
        self._running = tasks, time.monotonic()

    def end(self, batch: Batch) -> None:
        if self._running:
            self._pace.record(batch, time.monotonic() - self._running[1])
        self._running = None

    def _watch(self) -> None:
        while not self._ended.wait(1.0):
            if running := self._running:
                tasks, seconds = running[0], time.monotonic() - running[1]
                task = tasks[min(self._worker.cursor[0], len(tasks) - 1)]
                if seconds > max(self._pace.slow_from(task), self._next_notice):
                    self._pace.tell_of_slow(task, seconds)
                    self._next_notice = 4 * seconds


@contextmanager
def _alarm(seconds: float) -> Iterator[None]:
    def ring(*_: object) -> None:
        raise _Overdue

    previous = signal.signal(signal.SIGALRM, ring)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)

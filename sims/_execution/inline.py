"""The executor for a debugger: the same tasks in this process, without Ray."""

import signal
from collections.abc import Generator, Iterator
from contextlib import ExitStack, contextmanager
from threading import current_thread, main_thread
from typing import Self

from threadpoolctl import threadpool_limits

from sims._common.errors import require
from sims._execution.batches import Batch
from sims._execution.queue import Limits, TaskQueue
from sims._execution.signals import Signals
from sims._execution.tasks import Catalog, Task, overdue
from sims._execution.worker import Worker
from sims._plugins.randomness import states_restored

_BATCH_SECONDS = 0.1  # of finished fits, which an interruption can lose
_LARGEST_BATCH = 1000


class _Overdue(BaseException):
    """Not an Exception, so that a method's own handlers let it pass."""


class InlineExecutor:
    def __init__(self, raise_errors: bool, retries: int, time_limit: float | None) -> None:
        self._limits = Limits(retries, time_limit)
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
            while tasks := queue.take(self, most):
                batch = signals.call(self._attempt, tasks)
                queue.give_back(self, tasks[len(batch.tasks) :])
                if (finished := queue.settle(self, batch)).tasks:
                    yield finished

    def close(self) -> None:
        self._worker = Worker(raise_errors=self._raises)  # which frees what the fits shared

    def _attempt(self, tasks: list[Task]) -> Batch:
        if self._limits.time_limit is None:
            return self._worker.run_batch(tasks, _BATCH_SECONDS)
        try:
            with _alarm(self._limits.time_limit):
                return self._worker.run_batch(tasks, _BATCH_SECONDS)
        except _Overdue:
            return Batch.of_rows([(tasks[0], overdue(self._limits.time_limit))])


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

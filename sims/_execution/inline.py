"""The executor for a debugger: the same tasks in this process, without Ray."""

import signal
from collections.abc import Generator, Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain, islice
from threading import current_thread, main_thread
from typing import Self

from threadpoolctl import threadpool_limits

from sims._common.errors import require
from sims._execution.queue import Limits
from sims._execution.signals import Signals
from sims._execution.tasks import Catalog, Task, overdue
from sims._execution.worker import Worker
from sims._plugins.randomness import states_restored
from sims._store.schema import Row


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
    ) -> Generator[tuple[Task, Row], None, None]:
        with states_restored(), Signals() as signals, ExitStack() as stack:
            stack.callback(self._worker.unload)
            signals.call(self._worker.load, catalog)
            stack.enter_context(threadpool_limits(1))  # as in an actor, for the same rounding
            tasks, waiting = chain.from_iterable(bundles), list[Task]()
            while waiting := waiting or list(islice(tasks, self._appetite())):
                rows = signals.call(self._attempt, waiting[: self._appetite()])
                for task, row in zip(waiting, rows, strict=False):
                    attempts = 1
                    while row["status"] == "failed" and attempts <= self._limits.retries:
                        (row,), attempts = signals.call(self._attempt, [task]), attempts + 1
                    row["attempts"] = attempts
                    yield task, row
                del waiting[: len(rows)]

    def close(self) -> None:
        self._worker = Worker(raise_errors=self._raises)  # which frees what the fits shared

    def _appetite(self) -> int:
        return self._worker.appetite if self._limits.time_limit is None and not self._raises else 1

    def _attempt(self, tasks: list[Task]) -> list[Row]:
        if self._limits.time_limit is None:
            return self._worker.run_leading(tasks)
        try:
            with _alarm(self._limits.time_limit):
                return self._worker.run_leading(tasks)
        except _Overdue:
            return [overdue(self._limits.time_limit)]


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

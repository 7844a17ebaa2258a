"""What a signal's handler raises is no failure of the fit that it happened to interrupt.

submitit's handler, for one, calls sys.exit when Slurm pre-empts a job, so that it is requeued.
"""

import signal
from collections.abc import Callable
from threading import current_thread, main_thread
from typing import Any, Self, TypeVar

Result = TypeVar("Result")


class _Signalled(BaseException):
    """Not an Exception or a SystemExit, which would become a failed row."""


class Signals:
    def __enter__(self) -> Self:
        numbers = signal.valid_signals() if current_thread() is main_thread() else ()
        handlers = {number: signal.getsignal(number) for number in numbers}
        self._handlers: dict[int, Any] = {n: h for n, h in handlers.items() if callable(h)}
        self._is_calling = False
        for number in self._handlers:
            signal.signal(number, self._handle)
        return self

    def __exit__(self, *exception: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, handler)

    def call(self, function: Callable[..., Result], *arguments: Any) -> Result:
        try:
            self._is_calling = True
            return function(*arguments)
        except _Signalled as carrier:
            raise carrier.args[0] from None
        finally:
            self._is_calling = False

    def _handle(self, number: int, frame: Any) -> None:
        try:
            self._handlers[number](number, frame)
        except (Exception, SystemExit) as error:
            if self._is_calling:
                raise _Signalled(error) from None
            raise

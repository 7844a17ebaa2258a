"""How far long work has come: a bar in a terminal, and a line now and then in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import Lock

from cstl._waiting import announced

_QUIET_SECONDS = 5.0


@contextmanager
def shown_progress(
    total: int | None, unit: str, title: str, is_wanted: bool = True
) -> Iterator[Callable[[int], None]]:
    """Yield a function to call with each step's size."""
    if is_wanted and sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(title, total=total)
            yield lambda step: bar.advance(task, step)
        return
    done = 0
    last = time.monotonic()
    lock = Lock()

    def log(step: int) -> None:
        nonlocal done, last
        with lock:
            done += step
            if is_wanted and time.monotonic() - last > _QUIET_SECONDS:
                print(f"{done}/{total or '?'} {unit}", file=sys.stderr, flush=True)
                last = time.monotonic()

    with announced(f"{title}.", is_wanted):
        yield log

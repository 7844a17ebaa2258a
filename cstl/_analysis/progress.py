"""How far long work has come: a bar in a terminal, and a line now and then in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count

_QUIET_SECONDS = 5.0


@contextmanager
def shown_progress(steps: int, is_wanted: bool) -> Iterator[Callable[[], None]]:
    """Yield a function to call after each step."""
    if is_wanted and sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True) as bar:
            task = bar.add_task("Fitting and cross-validating", total=steps)
            yield lambda: bar.advance(task)
        return
    counter, last = count(1), time.monotonic()

    def log() -> None:
        nonlocal last
        done = next(counter)
        if is_wanted and time.monotonic() - last > _QUIET_SECONDS:
            print(f"{done}/{steps} fits", file=sys.stderr, flush=True)
            last = time.monotonic()

    yield log

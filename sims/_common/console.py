"""What the commands print. Names and messages from users are never read as markup."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from threading import Timer
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn
from rich.table import Table

from sims._common.credentials import redacted

if TYPE_CHECKING:
    import pandas as pd

_PLAIN_INTERVAL = 10.0  # seconds between progress lines in a log
_PATIENCE = 2.0  # seconds
_CONTROL = {code: "\ufffd" for code in (*range(32), *range(127, 160)) if chr(code) not in "\n\t"}
_log_files: list[logging.Handler] = []


def _console(*, stderr: bool = False, width: int | None = None) -> Console:
    """A notebook gets plain text too, and no line is broken."""
    return Console(
        stderr=stderr, width=width, force_jupyter=False, markup=False, emoji=False, highlight=False
    )


def say(message: str = "") -> None:
    _print(message, logging.INFO)


def warn(message: str) -> None:
    _print(message, logging.WARNING)


def _print(message: str, level: int) -> None:
    text = redacted(message).translate(_CONTROL)
    _console(stderr=level > logging.INFO).out(text)
    for handler in _log_files if text.strip() else ():
        handler.handle(logging.LogRecord("sims", level, "", 0, text.strip(), None, None))


@contextmanager
def logged() -> Iterator[None]:
    """Copy the messages to the files that logging now has. Its console would show them twice."""
    _log_files[:] = (
        each for each in logging.root.handlers if isinstance(each, logging.FileHandler)
    )
    try:
        yield
    finally:
        _log_files.clear()


@contextmanager
def announced(text: str) -> Iterator[None]:
    """Say what the block does, if it is slow."""
    timer = Timer(_PATIENCE, warn, [text])
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


def show(title: str, cells: "pd.DataFrame", most: int | None = None) -> None:
    """Print at `most` so many rows of a table, each whole, however narrow the terminal."""
    cells, left_out = cells[:most], len(cells) - len(cells[:most])
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for name in cells:
        is_text = cells[name].astype(str).str.match(r"[^\d+–-]").any()
        table.add_column(str(name).translate(_CONTROL), justify="left" if is_text else "right")
    for row in cells.itertuples(index=False):
        table.add_row(*(str(value).translate(_CONTROL) for value in row))
    say(f"\n{title}")
    _console(width=10_000).print(table)
    if left_out:
        say(f"… and {left_out:,} more rows")


@contextmanager
def progress(total: int, unit: str = "fits") -> Iterator[Callable[[int], None]]:
    """Yield a function that takes the number of new steps. It draws a bar, or writes to a log."""
    console = _console(stderr=True)
    if not console.is_interactive:
        yield _PlainProgress(total, unit)
        return
    columns = BarColumn(), MofNCompleteColumn(), unit, TimeRemainingColumn(), "left"
    with Progress(*columns, console=console, transient=True, speed_estimate_period=120) as bar:
        task = bar.add_task("", total=total)
        yield lambda steps: bar.advance(task, steps)


class _PlainProgress:
    def __init__(self, total: int, unit: str) -> None:
        self._total, self._unit, self._done = total, unit, 0

    def __call__(self, steps: int) -> None:
        now = time.monotonic()
        if not self._done:  # starting up says nothing about the pace
            self._first, self._shown, self._done_first = now, now, steps
        self._done += steps
        if now - self._shown >= _PLAIN_INTERVAL or self._done == self._total:
            pace = (now - self._first) / max(self._done - self._done_first, 1)
            left = timedelta(seconds=round(pace * (self._total - self._done)))
            warn(f"{self._done}/{self._total} {self._unit}, {left} left")
            self._shown = now

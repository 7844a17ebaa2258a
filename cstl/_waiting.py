"""Saying what a wait is for."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Timer

_PATIENCE = 2.0  # seconds
_said: set[str] = set()


@contextmanager
def announced(text: str, is_wanted: bool = True, once: bool = False) -> Iterator[None]:
    """Log `text` if the block is slow. Unless logging is configured, that goes to stderr."""

    def say() -> None:
        if not (once and text in _said):
            _said.add(text)
            logging.getLogger("cstl").warning(text)

    timer = Timer(_PATIENCE, say)
    timer.daemon = True
    if is_wanted:
        timer.start()
    try:
        yield
    finally:
        timer.cancel()

"""How every command starts, and ends: one message for a known cause, and a telling exit status."""

import gc
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from sims._common.console import announced, warn
from sims._common.errors import UserError


@contextmanager
def guarded(on_interrupt: str = "Stopped.") -> Iterator[None]:
    received = signal.SIGINT

    def terminate(*_: object) -> None:
        nonlocal received
        received = signal.SIGTERM
        raise KeyboardInterrupt  # the same way out as Ctrl-C

    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # a legacy terminal has no λ
    previous = signal.signal(signal.SIGTERM, terminate)
    try:
        yield
    except KeyboardInterrupt:
        warn(f"\n{on_interrupt}")
        sys.exit(128 + received)
    except (UserError, OSError) as error:
        warn(f"Error: {error}")
        sys.exit(1)
    finally:
        signal.signal(signal.SIGTERM, previous)


@contextmanager
def importing() -> Iterator[None]:
    """For the slow imports, which --help does without. They leave no garbage worth a search."""
    gc.disable()
    try:
        with announced("Loading the libraries."):
            yield
    finally:
        gc.freeze()
        gc.enable()

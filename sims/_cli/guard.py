"""How every command starts, and ends: one message for a known cause, and a telling exit status."""

import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from sims._common.console import warn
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
            stream.reconfigure(errors="replace")  # not every terminal has a λ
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

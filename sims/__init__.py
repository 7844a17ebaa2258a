"""The study framework: `run`, and what a setting or method of your own is written with.

config -> plan -> executor -> store -> summary -> report
"""

from typing import TYPE_CHECKING, Any

from sims._contracts import Draw, Estimate, Method, NotApplicable, Setting, Streams

if TYPE_CHECKING:
    from sims._study.calling import run

__all__ = ["Draw", "Estimate", "Method", "NotApplicable", "Setting", "Streams", "run"]


def __getattr__(name: str) -> Any:
    if name != "run":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from sims._study.calling import run  # slow to import, and a plug-in does not need it

    return run

"""The study framework: `run`, `load`, and what a setting, method or metric is written with.

config -> plan -> reuse -> executor -> stored estimates -> measures -> findings, tables, figures
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sims._contracts import Draw, Estimate, Method, NotApplicable, Setting, SplitGrid, Streams

if TYPE_CHECKING:
    from sims._run.call import run
    from sims._run.frames import from_frame
    from sims._run.results import load

__all__ = [
    "Draw",
    "Estimate",
    "Method",
    "NotApplicable",
    "Setting",
    "SplitGrid",
    "Streams",
    "from_frame",
    "load",
    "run",
]

# These are slow to import, and a plug-in does not need them.
_FUNCTIONS = {
    "run": "sims._run.call",
    "load": "sims._run.results",
    "from_frame": "sims._run.frames",
}


def __getattr__(name: str) -> Any:
    if name in ("methods", "metrics", "settings"):
        return import_module(f"sims.{name}")
    if name not in _FUNCTIONS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_FUNCTIONS[name]), name)

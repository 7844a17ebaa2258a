"""What the driver and its workers exchange."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, Self, TypeAlias

import cloudpickle

from sims._plan.plugins import SourceFile

if TYPE_CHECKING:
    from sims._plan.cells import Cell

Row: TypeAlias = dict[str, Any]


class Task(NamedTuple):
    """One fit: a method on one replicate of a cell, on one share of its λ-grid."""

    work: str
    setting: str
    n_t: int
    seed: int
    replicate: int
    method: str
    share: int = 0
    shares: int = 1


@dataclass(frozen=True)
class Catalog:
    """A study's settings and methods by key. A worker gets it once, and draws its own data."""

    pickles: dict[str, bytes]  # opened only after the sources are importable
    sources: list[SourceFile]

    @classmethod
    def of(cls, cells: "list[Cell]") -> Self:
        entries = {e.key: e for cell in cells for e in (cell.entry, *cell.methods.values())}
        sources = {file for entry in entries.values() for file in entry.sources}
        return cls(
            {key: cloudpickle.dumps(e.instance) for key, e in entries.items()}, sorted(sources)
        )


class Executor(Protocol):
    def check(self) -> None:
        """Raise UserError if it cannot work on this machine."""

    def capacity(self) -> int:
        """How many tasks can run at once."""

    def run(
        self, catalog: Catalog, bundles: Iterator[list[Task]], count: int
    ) -> Iterator[tuple[Task, Row]]:
        """Yield each of `count` tasks exactly once. Those in a bundle share data."""

    def close(self) -> None: ...


def failure(cause: str) -> Row:
    return {"status": "failed", "error": cause}


def overdue(time_limit: float) -> Row:
    return failure(f"The fit passed the time limit of {time_limit:g} s.")

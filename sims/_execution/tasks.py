"""What the driver and its workers exchange."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, Protocol, Self

from sims._plan.named_files import NamedFiles
from sims._plan.plugins import SourceFile
from sims._store.schema import Row

if TYPE_CHECKING:
    from sims._plan.plan import Plan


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


class Packed(NamedTuple):
    pickle: bytes  # opened only after the sources are importable
    files: NamedFiles
    code: str


@dataclass(frozen=True)
class Catalog:
    """A study's plug-ins by key. A worker gets it once, and draws its own data."""

    plug_ins: dict[str, Packed]
    metrics: list[str]
    sources: list[SourceFile]

    @classmethod
    def of(cls, plan: "Plan") -> Self:
        metrics = [metric.entry for metric in plan.metrics.values()]
        entries = [e for cell in plan.cells for e in (cell.entry, *cell.methods.values())] + metrics
        return cls(
            {entry.key: Packed(entry.pickle, entry.files, entry.code) for entry in entries},
            [metric.key for metric in metrics],
            sorted({file for entry in entries for file in entry.sources}),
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

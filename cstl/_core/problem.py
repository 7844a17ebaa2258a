"""What every method is given."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from cstl._core.data.column_map import ColumnMap
from cstl._core.data.dataset import Dataset
from cstl._core.data.sources import Sources
from cstl._core.notes import NotConverged


@dataclass(frozen=True)
class Problem:
    """Checked data in the user's units, and the options that all methods share."""

    target: Dataset
    sources: Sources
    fit_intercept: bool
    seed: int
    n_jobs: int | None = None
    maps: Sequence[ColumnMap] = ()  # one for each source, if the method matches columns
    notes: list[Warning] = field(default_factory=list)  # a method adds its own to these

    def expect_convergence(
        self, converged: bool, message: str, kind: type[NotConverged] = NotConverged
    ) -> None:
        if not converged:
            self.notes.append(kind(message))

    @property
    def has_converged(self) -> bool:
        return not any(isinstance(note, NotConverged) for note in self.notes)

    @property
    def distinct_notes(self) -> list[Warning]:
        return list({str(note): note for note in self.notes}.values())

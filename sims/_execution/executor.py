"""What runs a study's tasks."""

from collections.abc import Generator, Iterator
from contextlib import closing
from typing import Protocol

from sims._execution.batches import Batch
from sims._execution.tasks import Catalog, Task
from sims._store.schema import Row


class Executor(Protocol):
    def check(self, catalog: Catalog) -> None:
        """Raise UserError if it cannot run this study on this machine."""

    def capacity(self) -> int:
        """How many tasks can run at once."""

    def run(
        self, catalog: Catalog, bundles: Iterator[list[Task]], count: int
    ) -> Generator[Batch, None, None]:
        """Yield each of `count` tasks exactly once. Those in a bundle share data.

        The plug-ins are unpacked anew whenever `catalog` is another object than the last.
        """

    def close(self) -> None: ...


def run_few(executor: Executor, catalog: Catalog, *bundles: list[Task]) -> list[tuple[Task, Row]]:
    """Each task with its row, in the order in which they finished."""
    with closing(executor.run(catalog, iter(bundles), sum(map(len, bundles)))) as batches:
        return [finished for batch in batches for finished in batch.rows()]

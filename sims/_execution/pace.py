"""How long each method's fits take in each cell, and the notice of one that takes far longer."""

import math

from sims._common.console import warn
from sims._execution.batches import Batch
from sims._execution.tasks import Catalog, Task
from sims._store.schema import column

_SHORTEST_TOLD_APART = 0.02  # seconds. Shorter fits cannot leave an actor idle for long.
_ENOUGH_FITS, _LARGE_BATCH = 10_000, 100  # beyond both, timing cheap fits would only slow them
_FAR_LONGER, _LEAST_SLOW = 10.0, 10.0  # a factor, and seconds
_SLOW_IF_UNKNOWN = 600.0  # seconds


class Pace:
    """
    Attributes
    ----------
    longest : float
        The largest of the mean times, in seconds.
    revision : int
        It grows whenever a `rank` changes.
    """

    def __init__(self, catalog: Catalog) -> None:
        self._catalog = catalog
        self._counts: dict[tuple[int, str], int] = {}
        self._means: dict[tuple[int, str], float] = {}
        self._ranks: dict[tuple[int, str], float] = {}
        self._n_fits, self._total = 0, 0.0
        self.longest, self.revision = 0.0, 0

    @property
    def mean(self) -> float:
        return self._total / max(self._n_fits, 1)

    def record(self, batch: Batch, seconds: float) -> None:
        self._n_fits, self._total = self._n_fits + len(batch.tasks), self._total + seconds
        if self._n_fits > _ENOUGH_FITS and len(batch.tasks) > _LARGE_BATCH:
            return
        changed = set()
        for task, elapsed in zip(batch.tasks, column(batch.table, "elapsed"), strict=True):
            if elapsed and elapsed > 0:
                changed.add(kind := (task.cell, task.method))
                self._counts[kind] = count = self._counts.get(kind, 0) + 1
                mean = self._means.get(kind, 0.0)
                self._means[kind] = mean + (elapsed - mean) / count
        for kind in changed:
            self.longest = max(self.longest, self._means[kind])
            if (rank := rank_of(self._means[kind])) != self._ranks.get(kind):
                self._ranks[kind], self.revision = rank, self.revision + 1

    def expected(self, task: Task) -> float:
        """In seconds. It is infinite until a fit of its kind has ended."""
        return self._means.get((task.cell, task.method), math.inf)

    def slow_from(self, task: Task) -> float:
        """The seconds after which it has run far longer than its kind."""
        usual = self._usual(task)
        return _SLOW_IF_UNKNOWN if usual is None else max(_FAR_LONGER * usual, _LEAST_SLOW)

    def tell_of_slow(self, task: Task, seconds: float) -> None:
        cell = self._catalog.cell_names.get(task.cell, "its cell")
        usual = self._usual(task)
        beside = "" if usual is None else f", where such a fit takes {usual:.2g} s"
        warn(
            f"{task.method or 'The draw'} is still running on replicate {task.replicate} of {cell} "
            f"after {seconds:.0f} s{beside}. executor.time_limit ends such fits, and "
            f"replay={task.replicate} debugs it."
        )

    def _usual(self, task: Task) -> float | None:
        """That of its cell, or else the longest of its method in any cell."""
        if (mean := self.expected(task)) < math.inf:
            return mean
        means = self._means.copy().items()  # as a watching thread may be asking
        return max((mean for (_, method), mean in means if method == task.method), default=None)


def rank_of(seconds: float) -> float:
    """Times within a factor of two rank alike, so that their tasks can stay with their draws."""
    if seconds == math.inf:
        return seconds
    return math.floor(math.log2(max(seconds, _SHORTEST_TOLD_APART)))

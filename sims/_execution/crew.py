"""The actors that have the same resources, and the tasks that need those."""

import time
from collections import Counter
from collections.abc import Callable

from sims._common.resources import Resources
from sims._execution.allotment import Amounts, Wish
from sims._execution.pace import Pace
from sims._execution.queue import TaskQueue
from sims._execution.remote import RemoteActor

_BATCH_SECONDS = 1.0  # long enough to hide a call's cost, and short enough to lose
_CALLS_A_SECOND = 250  # beyond so many actors, batches grow longer
_SHORTEST_BATCH = 0.02  # seconds
_LAST_STRETCH = 20  # times the longest fit
_SORTING_SHARE = 0.05  # of the driver's time


class Crew:
    """`needs` is what each actor holds of its node. `hire` starts one.

    Attributes
    ----------
    batch_seconds : float
        How long a call may go on starting tasks.
    """

    def __init__(
        self, resources: Resources, needs: Amounts, hire: Callable[[], RemoteActor]
    ) -> None:
        self.resources, self.needs, self._hire = resources, needs, hire
        self.actors: list[RemoteActor] = []
        self.start(TaskQueue(iter([]), 0, 0))

    def start(self, queue: TaskQueue) -> None:
        self.queue, self.batch_seconds = queue, _BATCH_SECONDS
        self._is_near_the_end = False
        self._sorted_at = -1
        self._next_sorting = 0.0

    @property
    def placed(self) -> list[RemoteActor]:
        return [actor for actor in self.actors if actor.node]

    def wish(self) -> Wish:
        """As many actors as could now have a task."""
        count = sum(bool(actor.calls) and not actor.is_loading for actor in self.actors)
        if self.queue.has_spare:
            running = sum(len(call.kept) for actor in self.actors for call in actor.calls)
            count += self.queue.unfinished - running
        return Wish(self.needs, count, Counter(str(actor.node) for actor in self.placed))

    def resize(self, count: int) -> None:
        """Only actors that are not yet placed go."""
        pending = [actor for actor in self.actors if not actor.node]
        for actor in pending[::-1][: max(len(self.actors) - count, 0)]:
            self.remove(actor)
        self.actors += [self._hire() for _ in range(count - len(self.actors))]

    def make_room(self, allotted: Counter[str]) -> None:
        """Those beyond what each node is `allotted` go, once their fits have ended."""
        self.resize(0)
        room = allotted.copy()
        for actor in sorted(self.actors, key=lambda each: (each.is_retiring, not each.calls)):
            room[str(actor.node)] -= 1
            actor.is_retiring |= room[str(actor.node)] < 0

    def release_idle(self, seconds: float) -> None:
        for actor in self.actors[:]:
            has_no_task = not actor.calls or (actor.is_loading and actor.node)
            if has_no_task and actor.age >= seconds and not self.queue.has_spare:
                self.remove(actor)

    def remove(self, actor: RemoteActor) -> None:
        self.actors.remove(actor)
        self.queue.set_free(actor)
        actor.end()

    def plan_ahead(self, pace: Pace) -> None:
        """Near the end the longest fits go first, so that all actors finish together.

        Until then the order cannot leave any idle, and whole replicates share more.
        """
        n_actors = max(len(self.actors), 1)
        ages = (actor.age for actor in self.actors if actor.calls and len(actor.calls[0].kept) == 1)
        longest = max(pace.longest, *ages, 0.0)
        fits_each = self.queue.unfinished / n_actors
        seconds_left = fits_each * pace.mean
        self._is_near_the_end |= fits_each < _LAST_STRETCH or seconds_left < _LAST_STRETCH * longest
        longest_batch = _BATCH_SECONDS * max(n_actors / _CALLS_A_SECOND, 1)
        self.batch_seconds = min(max(seconds_left / 4, _SHORTEST_BATCH), longest_batch)

    def feed(self, pace: Pace) -> None:
        if self._is_near_the_end and self._sorted_at != pace.revision:
            self._sort(pace)
        for actor in self.actors[:]:
            if actor.is_retiring and (not actor.calls or actor.is_loading):
                self.remove(actor)
            elif not actor.calls:
                self._feed_idle(actor, pace)
            # A second call travels while the first runs. A long fit needs none behind it.
            is_quick = len(actor.calls) == 1 and len(actor.calls[0].kept) > 1
            if is_quick and not (self._is_near_the_end or actor.is_retiring):
                is_late = actor.age > self.batch_seconds
                if not is_late and (tasks := self.queue.take(actor, actor.batch_size)):
                    actor.send(tasks, self.batch_seconds)

    def _feed_idle(self, actor: RemoteActor, pace: Pace) -> None:
        suspect = self.queue.take_suspect()
        actor.has_suspect = suspect is not None
        if suspect:
            tasks = [suspect]
        elif self._is_near_the_end:
            tasks = self.queue.take_for(actor, actor.batch_size, self.batch_seconds, pace)
        else:
            tasks = self.queue.take(actor, actor.batch_size)
        if tasks:
            actor.send(tasks, self.batch_seconds)

    def _sort(self, pace: Pace) -> None:
        if (start := time.monotonic()) >= self._next_sorting:
            self.queue.put_longest_first(pace)
            self._sorted_at = pace.revision
            self._next_sorting = start + (time.monotonic() - start) / _SORTING_SHARE

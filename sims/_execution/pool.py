"""A pool of long-lived Ray actors that follows the size of the cluster."""

import os
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import ray
from ray.exceptions import RayError
from threadpoolctl import threadpool_limits

from sims._common.environment import ONE_THREAD
from sims._common.errors import UserError
from sims._execution.queue import Limits, TaskQueue
from sims._execution.tasks import Catalog, Row, Task, failure, overdue
from sims._execution.worker import Worker

_DEPTH = 2  # calls in flight for each actor: one runs while the next travels
_TICK = 0.25  # seconds between looks at the cluster and the clock
_FAILED_STARTS = 5


class _RemoteWorker(Worker):
    def __init__(self, environment: dict[str, str]) -> None:
        os.environ.update(ONE_THREAD | environment)  # for libraries that are not loaded yet
        threadpool_limits(1)
        super().__init__(ray.get_runtime_context().get_node_id()[:8])


@dataclass(eq=False)
class _Actor:
    handle: Any
    calls: deque[tuple[Any, Task | None]] = field(default_factory=deque)  # None: loading
    since: float = 0.0  # when the oldest call began
    has_suspect: bool = False

    @property
    def is_loading(self) -> bool:
        return bool(self.calls) and self.calls[0][1] is None


class ActorPool:
    def __init__(
        self, most: int | None, limits: Limits, *, can_grow: bool, environment: dict[str, str]
    ) -> None:
        self._most, self._limits, self._can_grow = most, limits, can_grow
        self._environment = environment
        self._class = ray.remote(num_cpus=1, max_restarts=0)(_RemoteWorker)
        self._actors: list[_Actor] = []
        self._catalog: Catalog | None = None
        self._failed_starts = 0

    def capacity(self) -> int:
        cpus = int(ray.cluster_resources().get("CPU", 0))
        return min(cpus, self._most or cpus)

    def run(
        self, catalog: Catalog, bundles: Iterator[list[Task]], count: int
    ) -> Iterator[tuple[Task, Row]]:
        queue = TaskQueue(bundles, count, self._limits.retries)
        if catalog is not self._catalog:
            self._catalog, self._stored_catalog = catalog, ray.put(catalog)
            for actor in self._actors:
                self._load(actor)
        next_tick = 0.0
        try:
            while queue.unfinished:
                if time.monotonic() >= next_tick:
                    yield from self._end_overdue(queue)
                    self._resize(queue.unfinished)
                    next_tick = time.monotonic() + _TICK
                self._feed(queue)
                for actor in self._wait():
                    yield from self._collect(actor, queue)
        finally:
            for actor in [actor for actor in self._actors if actor.calls]:
                self._remove(actor)

    def close(self) -> None:
        for actor in self._actors[:]:
            self._remove(actor)

    def _resize(self, unfinished: int) -> None:
        """Actors beyond the free CPUs stay pending, and that is the autoscaler's signal to grow.

        Unlike a standing request for resources, they vanish with a driver that is killed.
        """
        capacity = self.capacity()
        wanted = max(2 * capacity, 4) if self._can_grow else capacity
        for _ in range(min(wanted, unfinished, self._most or wanted) - len(self._actors)):
            self._actors.append(_Actor(self._class.remote(self._environment)))
            self._load(self._actors[-1])

    def _load(self, actor: _Actor) -> None:
        actor.calls.append((actor.handle.load.remote(self._stored_catalog), None))

    def _feed(self, queue: TaskQueue) -> None:
        # Near the end, a task that waited behind another could have run elsewhere.
        depth = _DEPTH if queue.unfinished > 2 * _DEPTH * len(self._actors) else 1
        for actor in self._actors:
            if not actor.calls:
                actor.since, suspect = time.monotonic(), queue.take_suspect()
                actor.has_suspect = suspect is not None
                if suspect:
                    actor.calls.append((actor.handle.run.remote(suspect), suspect))
            while len(actor.calls) < depth and not (actor.is_loading or actor.has_suspect):
                if (task := queue.take(actor)) is None:
                    break
                actor.calls.append((actor.handle.run.remote(task), task))

    def _wait(self) -> list[_Actor]:
        """The actors whose oldest call has ended."""
        oldest = {actor.calls[0][0]: actor for actor in self._actors if actor.calls}
        if not oldest:
            time.sleep(_TICK)
            return []
        ready, rest = ray.wait(list(oldest), timeout=_TICK)
        if ready and len(rest) > 1:
            ready += ray.wait(rest, num_returns=len(rest), timeout=0)[0]
        return [oldest[call] for call in ready]

    def _collect(self, actor: _Actor, queue: TaskQueue) -> Iterator[tuple[Task, Row]]:
        call, task = actor.calls[0]
        try:
            row = ray.get(call)
        except RayError as error:
            self._failed_starts += task is None
            if self._failed_starts >= _FAILED_STARTS + len(self._actors):
                message = f"Ray actors cannot start. Is cstl installed on every node?\n{error}"
                raise UserError(message) from error
            cause = failure(f"The worker process died during this fit.\n\n{error}")
            yield from self._bury(actor, queue, cause, is_to_blame=actor.has_suspect)
            return
        actor.calls.popleft()
        actor.since, self._failed_starts = time.monotonic(), 0
        if task and (final := queue.settle(actor, task, row)):
            yield task, final

    def _end_overdue(self, queue: TaskQueue) -> Iterator[tuple[Task, Row]]:
        limit = self._limits.time_limit
        if limit is None:
            return
        for actor in self._actors[:]:
            is_late = actor.calls and time.monotonic() - actor.since > limit
            if is_late and not actor.is_loading and not ray.wait([actor.calls[0][0]], timeout=0)[0]:
                yield from self._bury(actor, queue, overdue(limit), is_to_blame=True)

    def _bury(
        self, actor: _Actor, queue: TaskQueue, cause: Row, *, is_to_blame: bool
    ) -> Iterator[tuple[Task, Row]]:
        self._remove(actor)
        running, *waiting = (task for _, task in actor.calls)
        for task in filter(None, waiting):
            queue.give_back(actor, task)
        if running and (final := queue.settle_death(running, cause, is_to_blame=is_to_blame)):
            yield running, final

    def _remove(self, actor: _Actor) -> None:
        self._actors.remove(actor)
        ray.kill(actor.handle)

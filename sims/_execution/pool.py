"""A pool of long-lived Ray actors that follows the size of the cluster."""

import pickle
import time
from collections import deque
from collections.abc import Generator, Iterator
from dataclasses import dataclass, field
from typing import Any

import ray
from ray.exceptions import OutOfMemoryError, RayError

from sims._common.console import warn
from sims._common.environment import FIXED_HASHES, ONE_THREAD
from sims._common.errors import UserError, require
from sims._execution import actor as remote_code
from sims._execution.batches import Batch
from sims._execution.queue import Limits, TaskQueue
from sims._execution.tasks import Catalog, Task, interruption, overdue
from sims._store.schema import Row

_DEPTH = 2  # calls in flight for each actor: one runs while the next travels
_BATCH_SECONDS = 1.0  # long enough to hide a call's cost, and short enough to lose
_GROWTH, _LARGEST_BATCH = 4, 2000
_TICK = 0.25  # seconds between looks at the cluster and the clock
_FAILED_STARTS = 5
_PATIENCE = 5.0  # seconds without any actor, before the user hears why


@dataclass(eq=False)
class _Actor:
    handle: Any
    started: Any  # ready once it has a CPU
    calls: deque[tuple[Any, list[Task]]] = field(default_factory=deque)  # no task: loading
    since: float = 0.0  # when the oldest call began
    has_suspect: bool = False
    batch_size: int = 1

    @property
    def is_loading(self) -> bool:
        return bool(self.calls) and not self.calls[0][1]

    def send(self, tasks: list[Task]) -> None:
        self.calls.append((self.handle.run.remote(list(map(tuple, tasks)), _BATCH_SECONDS), tasks))


class ActorPool:
    def __init__(
        self, most: int | None, limits: Limits, *, can_grow: bool, environment: dict[str, str]
    ) -> None:
        self._most, self._limits, self._can_grow = most, limits, can_grow
        self._environment, self._digest = ONE_THREAD | environment, remote_code.code_digest()
        ray.cloudpickle.register_pickle_by_value(remote_code)
        # A Ray of our own was started with these, and can use the workers that it holds ready.
        options = {"runtime_env": {"env_vars": FIXED_HASHES}} if can_grow else {}
        self._class = ray.remote(num_cpus=1, max_restarts=0, **options)(remote_code.Actor)
        self._actors: list[_Actor] = []
        self._catalog: Catalog | None = None
        self._failed_starts = 0

    def capacity(self) -> int:
        cpus = int(ray.cluster_resources().get("CPU", 0))
        return min(cpus, self._most or cpus)

    def run(
        self, catalog: Catalog, bundles: Iterator[list[Task]], count: int
    ) -> Generator[Batch, None, None]:
        queue = TaskQueue(bundles, count, self._limits.retries)
        if catalog is not self._catalog:
            self._catalog, self._stored_catalog = catalog, ray.put(pickle.dumps(catalog.packed()))
            for actor in self._actors:
                self._load(actor)
        next_tick, self._idle_since = 0.0, time.monotonic()
        try:
            while queue.unfinished:
                if time.monotonic() >= next_tick:
                    yield from self._end_overdue(queue)
                    self._resize(queue.unfinished)
                    if self._can_grow:  # on a Ray of our own, only our actors hold CPUs
                        self._explain_waiting()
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
        if self._most and len(self._actors) > self._most:  # memory ran out
            for actor in [actor for actor in self._actors[self._most :] if actor.is_loading]:
                self._remove(actor)
        for _ in range(min(wanted, unfinished, self._most or wanted) - len(self._actors)):
            handle = self._class.remote(self._environment)
            self._actors.append(_Actor(handle, handle.__ray_ready__.remote()))
            self._load(self._actors[-1])

    def _explain_waiting(self) -> None:
        now = time.monotonic()
        if not all(actor.is_loading for actor in self._actors):
            self._idle_since = now
        elif now - self._idle_since > _PATIENCE:
            self._idle_since = now
            has_started = ray.wait([actor.started for actor in self._actors], timeout=0)[0]
            if not has_started and ray.available_resources().get("CPU", 0) < 1:
                warn(
                    f"Waiting for a free CPU. The cluster has {self.capacity()}, and none is free."
                )
                self._idle_since = now + 60

    def _load(self, actor: _Actor) -> None:
        actor.calls.append((actor.handle.load.remote(self._digest, self._stored_catalog), []))
        actor.batch_size = 1

    def _feed(self, queue: TaskQueue) -> None:
        # Near the end, a task that waited behind another could have run elsewhere.
        fair_share = queue.unfinished // (2 * _DEPTH * max(len(self._actors), 1))
        depth = _DEPTH if fair_share else 1
        for actor in self._actors:
            if not actor.calls:
                actor.since, suspect = time.monotonic(), queue.take_suspect()
                actor.has_suspect = suspect is not None
                if suspect:
                    actor.send([suspect])
            while len(actor.calls) < depth and not (actor.is_loading or actor.has_suspect):
                if not (tasks := queue.take(actor, min(actor.batch_size, fair_share or 1))):
                    break
                actor.send(tasks)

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

    def _collect(self, actor: _Actor, queue: TaskQueue) -> Iterator[Batch]:
        call, tasks = actor.calls[0]
        try:
            answer = ray.get(call)
        except RayError as error:
            if isinstance(error, OutOfMemoryError) or "running low on memory" in str(error):
                yield from self._shrink(actor, queue, error)
                return
            self._failed_starts += not tasks
            if self._failed_starts >= _FAILED_STARTS + len(self._actors):
                message = f"Ray actors cannot start. Is cstl installed on every node?\n{error}"
                raise UserError(message) from error
            cause = interruption(f"The worker process died during this fit.\n\n{error}")
            yield from self._bury(actor, queue, cause, is_to_blame=actor.has_suspect)
            return
        require(tasks or answer is None, answer)
        actor.calls.popleft()
        actor.since, self._failed_starts = time.monotonic(), 0
        if not tasks:
            return
        packed, seconds = answer
        batch = Batch.unpacked(tasks, *packed)
        queue.give_back(actor, tasks[len(batch.tasks) :])
        if self._limits.time_limit is None:  # a limit is for one fit, which must then go alone
            fitting = round(len(batch.tasks) * _BATCH_SECONDS / max(seconds, 1e-6))
            actor.batch_size = max(min(fitting, _GROWTH * actor.batch_size, _LARGEST_BATCH), 1)
        if (finished := queue.settle(actor, batch)).tasks:
            yield finished

    def _shrink(self, actor: _Actor, queue: TaskQueue, error: RayError) -> Iterator[Batch]:
        """Ray goes by the memory of the whole node, so only a fit that ran alone is to blame."""
        others = [other for other in self._actors if other is not actor]
        working = (
            ray.wait([o.started for o in others], num_returns=len(others), timeout=0)[0]
            if others
            else []
        )
        if working:
            self._most = len(working)
            warn(f"Ray ended an actor, as its node ran out of memory. Going on with {self._most}.")
            self._remove(actor)
            for _, tasks in reversed(actor.calls):
                queue.give_back(actor, tasks)
            return
        self._failed_starts += actor.is_loading
        shortage = "The node ran out of memory, though it had no other actor of this study."
        require(self._failed_starts < _FAILED_STARTS, f"{shortage}\n{error}")
        cause = interruption(f"{shortage}\n\n{error}")
        yield from self._bury(actor, queue, cause, is_to_blame=actor.has_suspect)

    def _end_overdue(self, queue: TaskQueue) -> Iterator[Batch]:
        limit = self._limits.time_limit
        if limit is None:
            return
        for actor in self._actors[:]:
            is_late = actor.calls and time.monotonic() - actor.since > limit
            if is_late and not actor.is_loading and not ray.wait([actor.calls[0][0]], timeout=0)[0]:
                yield from self._bury(actor, queue, overdue(limit), is_to_blame=True)

    def _bury(
        self, actor: _Actor, queue: TaskQueue, cause: Row, *, is_to_blame: bool
    ) -> Iterator[Batch]:
        self._remove(actor)
        running, *waiting = (tasks for _, tasks in actor.calls)
        for tasks in waiting:
            queue.give_back(actor, tasks)
        if (finished := queue.settle_death(running, cause, is_to_blame=is_to_blame)).tasks:
            yield finished

    def _remove(self, actor: _Actor) -> None:
        self._actors.remove(actor)
        ray.kill(actor.handle)

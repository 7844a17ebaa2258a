"""Long-lived Ray actors at work: what they answer, and what happens when one is slow or dies."""

import logging
import time
from collections import Counter, defaultdict
from collections.abc import Generator, Iterator
from threading import Lock, Timer

import ray
from ray.exceptions import OutOfMemoryError, RayError, TaskCancelledError

from sims._common.console import warn
from sims._common.errors import UserError, require
from sims._common.resources import USUAL, Resources
from sims._execution.batches import Batch
from sims._execution.crew import Crew
from sims._execution.machine import Site
from sims._execution.pace import Pace
from sims._execution.queue import QueueLimits, TaskQueue
from sims._execution.remote import RemoteActor
from sims._execution.staffing import Staffing
from sims._execution.tasks import Catalog, Task, interruption, overdue
from sims._store.schema import Row

_GROWTH, _LARGEST_BATCH = 4, 2000
_TICK = 0.25  # seconds between looks at the cluster and the clock
_GRACE = 0.5  # seconds, by which a call may take longer than twice its time
_BETWEEN_RUNS = 5.0  # seconds for which a shared cluster's actors wait for further work
_FAILED_STARTS = 5


class ActorPool:
    def __init__(self, most: int | None, limits: QueueLimits, site: Site) -> None:
        self._limits = limits
        self._site = site
        self._staffing = Staffing(most, site)
        self._catalog: Catalog | None = None
        self._failed_starts = 0
        self._lock = Lock()  # held while there is work, or while the actors are dismissed
        self._dismissal = Timer(0, self.close)

    def capacity(self) -> int:
        return self._staffing.capacity()

    def run(
        self, catalog: Catalog, bundles: Iterator[list[Task]], count: int
    ) -> Generator[Batch, None, None]:
        self._dismissal.cancel()
        with self._lock:
            try:
                self._start(catalog, bundles, count)
                yield from (batch for batch in self._work() if batch.tasks)
            finally:
                for crew in self._staffing.crews:
                    for actor in [actor for actor in crew.actors if actor.calls]:
                        crew.remove(actor)
        if self._site.can_grow:
            self._dismissal = Timer(_BETWEEN_RUNS, self._dismiss_if_idle)
            self._dismissal.daemon = True
            self._dismissal.start()

    def close(self) -> None:
        self._dismissal.cancel()
        if self._dismissal.is_alive():
            self._dismissal.join()
        self._staffing.dismiss()

    def _dismiss_if_idle(self) -> None:
        if self._lock.acquire(blocking=False):
            try:
                self._staffing.dismiss()
            finally:
                self._lock.release()

    def _start(self, catalog: Catalog, bundles: Iterator[list[Task]], count: int) -> None:
        if catalog is not self._catalog:
            self._catalog, self._pace = catalog, Pace(catalog)
        self._shortages = Counter[Task]()  # how often memory has run out under each
        staffing, retries = self._staffing, self._limits.retries
        staffing.load(catalog, logging.root.level if logging.root.handlers else None)
        for crew in staffing.crews:
            crew.start(TaskQueue(iter([]), 0, retries))
        if not catalog.resources:
            staffing.crew(USUAL).start(TaskQueue(bundles, count, retries))
            return
        for resources, its_bundles in _by_resources(catalog, bundles).items():
            staffing.check(crew := staffing.crew(resources))
            crew.start(TaskQueue(iter(its_bundles), sum(map(len, its_bundles)), retries))

    def _work(self) -> Iterator[Batch]:
        next_tick, crews = 0.0, self._staffing.crews
        while any(crew.queue.unfinished for crew in crews):
            if time.monotonic() >= next_tick:
                self._staffing.adjust(self._pace.longest)
                for crew in crews:
                    crew.plan_ahead(self._pace)
                    for actor in crew.actors[:]:
                        yield from self._watch(crew, actor)
                next_tick = time.monotonic() + _TICK
            for crew in crews:
                crew.feed(self._pace)
            for crew, actor in _wait(crews):
                yield from self._collect(crew, actor)
            crews = self._staffing.crews

    def _watch(self, crew: Crew, actor: RemoteActor) -> Iterator[Batch]:
        """End a fit that passes the time limit, free what waits behind a slow one, and name it."""
        limit = self._limits.time_limit
        is_late = actor.age > 2 * crew.batch_seconds + _GRACE
        is_overdue = limit is not None and actor.age > limit
        if not actor.calls or actor.is_loading or not (is_late or is_overdue):
            return
        if ray.wait([actor.calls[0].answer], timeout=0)[0]:
            return
        if limit is not None and is_overdue:
            yield self._lose(crew, actor, overdue(limit), is_to_blame=True)
            return
        crew.queue.give_back(actor, actor.recall())
        task = actor.running_task()
        if task and actor.age > max(self._pace.slow_from(task), actor.next_notice):
            self._pace.tell_of_slow(task, actor.age)
            actor.next_notice = 4 * actor.age
            crew.queue.set_free(actor)

    def _collect(self, crew: Crew, actor: RemoteActor) -> Iterator[Batch]:
        try:
            answer = ray.get(actor.calls[0].answer)
        except TaskCancelledError:
            actor.end_call()
            return
        except RayError as error:
            yield from self._after_death(crew, actor, error)
            return
        call = actor.end_call()
        if not actor.node:
            actor.settle_at(*answer)
            return
        self._failed_starts = 0
        if not call.tasks:
            require(answer is None, answer)
            return
        packed, seconds, records = answer
        for record in map(logging.makeLogRecord, records):
            logging.getLogger(record.name).handle(record)
        batch = Batch.unpacked(list(call.tasks), *packed)
        self._pace.record(batch, seconds)
        n_run = len(batch.tasks)
        if self._limits.time_limit is None:  # a limit is for one fit, which must then go alone
            fitting = round(n_run * crew.batch_seconds / max(seconds, 1e-6))
            actor.batch_size = max(min(fitting, _GROWTH * actor.batch_size, _LARGEST_BATCH), 1)
        if len(call.kept) < len(call.tasks):
            crew.queue.give_back(actor, [call.tasks[k] for k in call.kept if k >= n_run])
            batch = batch.only([k for k in call.kept if k < n_run])
        else:
            crew.queue.give_back(actor, list(call.tasks[n_run:]))
        yield crew.queue.settle(actor, batch)

    def _after_death(self, crew: Crew, actor: RemoteActor, error: RayError) -> Iterator[Batch]:
        is_rays_doing = isinstance(error, OutOfMemoryError) or "low on memory" in str(error)
        if is_rays_doing or actor.was_killed_for_memory():
            yield from self._after_shortage(crew, actor, error)
            return
        self._failed_starts += actor.is_loading
        if self._failed_starts >= _FAILED_STARTS + len(crew.actors):
            message = f"Ray actors cannot start. Is cstl installed on every node?\n{error}"
            raise UserError(message) from error
        cause = interruption(f"The worker process died during this fit.\n\n{error}")
        yield self._lose(crew, actor, cause, is_to_blame=actor.has_suspect)

    def _after_shortage(self, crew: Crew, actor: RemoteActor, error: RayError) -> Iterator[Batch]:
        """Memory runs out for a whole node, so only a fit that had one to itself is to blame."""
        staffing = self._staffing
        if staffing.is_alone_on_its_node(actor):
            self._failed_starts += actor.is_loading
            shortage = "The node ran out of memory, though it had no other actor of this study."
            require(self._failed_starts < _FAILED_STARTS, f"{shortage}\n{error}")
            cause = interruption(f"{shortage}\n\n{error}")
            yield self._lose(crew, actor, cause, is_to_blame=actor.has_suspect)
            return
        running = self._take_back(crew, actor)
        staffing.memory_limit.lower(sum(len(each.placed) for each in staffing.crews))
        warn(
            "An actor was ended, as its node ran out of memory. Going on with "
            f"{staffing.memory_limit.most:.0f} for a while. A method's resources.memory "
            "prevents this."
        )
        self._shortages.update(running)
        if len(running) == 1 and self._shortages[running[0]] > 1:
            alone = staffing.crew(crew.resources, is_alone=True)
            if not alone.queue.unfinished:
                alone.start(TaskQueue(iter([]), 0, self._limits.retries))
            crew.queue.move(running[0], alone.queue)
        else:
            crew.queue.add_suspects(running)

    def _lose(self, crew: Crew, actor: RemoteActor, cause: Row, *, is_to_blame: bool) -> Batch:
        return crew.queue.settle_death(self._take_back(crew, actor), cause, is_to_blame=is_to_blame)

    def _take_back(self, crew: Crew, actor: RemoteActor) -> list[Task]:
        """Remove the actor, and return the tasks of the call that it was running."""
        running, *waiting = (call.kept_tasks for call in actor.calls)
        for tasks in reversed(waiting):
            crew.queue.give_back(actor, tasks)
        crew.remove(actor)
        return running


def _by_resources(
    catalog: Catalog, bundles: Iterator[list[Task]]
) -> dict[Resources, list[list[Task]]]:
    """Each crew draws its own data, from the same seeds, so all methods' fits stay paired."""
    split = defaultdict(list)
    for bundle in bundles:
        parts = defaultdict(list)
        for task in bundle:
            parts[catalog.needs_of(task.method)].append(task)
        for resources, tasks in parts.items():
            split[resources].append(tasks)
    return split


def _wait(crews: list[Crew]) -> list[tuple[Crew, RemoteActor]]:
    """The actors whose oldest call has ended."""
    oldest = {a.calls[0].answer: (crew, a) for crew in crews for a in crew.actors if a.calls}
    if not oldest:
        time.sleep(_TICK)
        return []
    ready, rest = ray.wait(list(oldest), timeout=_TICK)
    if ready and len(rest) > 1:
        ready += ray.wait(rest, num_returns=len(rest), timeout=0)[0]
    return [oldest[answer] for answer in ready]

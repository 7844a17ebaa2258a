"""Which actors the cluster should have. The crews that need most of a node are served first."""

import math
import pickle
import time
from collections import Counter
from typing import Any

import ray

from sims._common.console import warn
from sims._common.environment import FIXED_HASHES, thread_limits
from sims._common.errors import UserError, listed
from sims._common.resources import Resources, described
from sims._execution import actor as remote_code
from sims._execution.allotment import Amounts, allot, how_many_fit
from sims._execution.crew import Crew
from sims._execution.machine import JOB_MEMORY, Site
from sims._execution.memory import MemoryLimit
from sims._execution.remote import RemoteActor
from sims._execution.tasks import Catalog

_NO_GPUS = dict.fromkeys(("CUDA_VISIBLE_DEVICES", "HIP_VISIBLE_DEVICES"), "")
_LEAST_PENDING = 4  # actors, so that a cluster can grow from nothing
_IDLE_SECONDS = 2.0
_PLACING_SECONDS = 15.0  # after which the room that a crew was allotted must be somebody else's
_FIRST_NOTICE, _NEXT_NOTICE = 5.0, 60.0  # seconds for which a crew has had no actor
_SURVEY_SECONDS = 1.0


class Staffing:
    """`most` limits the number of actors."""

    def __init__(self, most: int | None, site: Site) -> None:
        self._most, self._site = most or math.inf, site
        self.memory_limit = MemoryLimit()
        self._digest = remote_code.code_digest()
        ray.cloudpickle.register_pickle_by_value(remote_code)
        self._class: Any = ray.remote(max_restarts=0)(remote_code.Actor)
        self._crews: dict[tuple[Resources, bool], Crew] = {}
        self._catalog: Catalog | None = None
        self._nodes: dict[str, Amounts] = {}
        self._next_survey = 0.0
        self._short_since: dict[Crew, float] = {}
        self._next_notice: dict[Crew, float] = {}

    @property
    def crews(self) -> list[Crew]:
        """From the most demanding to the least."""

        def demand(key: tuple[Resources, bool]) -> tuple[float, ...]:
            resources, is_alone = key
            return is_alone, resources.gpus, resources.cpus, resources.memory

        return [self._crews[key] for key in sorted(self._crews, key=demand, reverse=True)]

    def capacity(self) -> int:
        return int(min(ray.cluster_resources().get("CPU", 0), self._most))

    def load(self, catalog: Catalog, log_level: int | None) -> None:
        self._survey(at_once=True)
        self._short_since, self._next_notice = {}, {}
        if catalog is self._catalog:
            return
        if self._catalog and self._catalog.environment != catalog.environment:
            self.dismiss()  # a module may have read the variables at import
        self._catalog, self._log_level = catalog, log_level
        self._parcel = ray.put(pickle.dumps(catalog.packed()))
        self.memory_limit = MemoryLimit()
        for crew in self.crews:
            for actor in crew.actors:
                self._load(actor, crew.resources)

    def crew(self, resources: Resources, *, is_alone: bool = False) -> Crew:
        """With `is_alone`, each of its actors has a node to itself."""
        if (resources, is_alone) not in self._crews:
            needs = self._needs(resources)
            if is_alone:
                able = (node for node in self._nodes.values() if how_many_fit(needs, node))
                needs["CPU"] = max((node["CPU"] for node in able), default=resources.cpus)
            self._crews[resources, is_alone] = Crew(
                resources, needs, lambda: self._hire(resources, needs)
            )
        return self._crews[resources, is_alone]

    def check(self, crew: Crew) -> None:
        """Refuse a demand that no node can meet, unless the cluster may yet get such a node."""
        if not self._site.can_grow and not self._can_hold(crew):
            raise UserError(f"{self._unmet(crew)} Lower its resources, or run it on a cluster.")

    def adjust(self, longest_fit: float) -> None:
        """Actors beyond the free resources stay pending, which is the autoscaler's signal to grow.

        Unlike a standing request for resources, they vanish with a driver that is killed.
        """
        self._survey()
        self.memory_limit.relax(longest_fit)
        crews = self.crews
        most = min(self._most, self.memory_limit.most)
        wishes = [crew.wish() for crew in crews]
        served = [
            wish._replace(n_actors=min(wish.n_actors, len(crew.placed)))
            if self._is_shut_out(crew)
            else wish
            for crew, wish in zip(crews, wishes, strict=True)
        ]
        allotments = allot(served, self._nodes, most)
        n_spare = most - sum(allotted.total() for allotted in allotments)
        must_yield = sum(len(crew.placed) for crew in crews) > most
        for crew, wish, allotted in zip(crews, wishes, allotments, strict=True):
            count = allotted.total()
            if must_yield:
                crew.make_room(allotted)
            else:
                pending = self._further_actors(crew, wish.n_actors - count, count, n_spare)
                crew.resize(count + pending)
                n_spare -= pending
            must_yield |= self._is_short(crew, count)
            if self._site.can_grow:
                crew.release_idle(_IDLE_SECONDS)
                self._explain_waiting(crew)

    def dismiss(self) -> None:
        for crew in self.crews:
            for actor in crew.actors[:]:
                crew.remove(actor)

    def is_alone_on_its_node(self, actor: RemoteActor) -> bool:
        others = (other for crew in self.crews for other in crew.placed if other is not actor)
        return all(other.node != actor.node for other in others)

    def _further_actors(self, crew: Crew, n_wanted: int, n_allotted: int, n_spare: float) -> int:
        if n_wanted <= 0 or not self._site.can_grow:
            return 0
        at_least = int(not n_allotted and (not self._can_hold(crew) or self._is_shut_out(crew)))
        return int(max(min(n_wanted, max(n_allotted, _LEAST_PENDING), n_spare), at_least))

    def _is_short(self, crew: Crew, n_allotted: int) -> bool:
        """Whether it still waits for room that lesser crews must not take."""
        is_short = len(crew.placed) < n_allotted
        if is_short and any(actor.is_retiring for each in self.crews for actor in each.actors):
            self._short_since[crew] = time.monotonic()
        elif is_short:
            self._short_since.setdefault(crew, time.monotonic())
        elif not self._is_shut_out(crew) or len(crew.placed) == len(crew.actors):
            self._short_since.pop(crew, None)
        return is_short

    def _is_shut_out(self, crew: Crew) -> bool:
        """Whether other users of the cluster hold the room for its actors."""
        waited = time.monotonic() - self._short_since.get(crew, math.inf)
        return self._site.can_grow and len(self._crews) > 1 and waited > _PLACING_SECONDS

    def _explain_waiting(self, crew: Crew) -> None:
        now = time.monotonic()
        if crew.placed or not crew.actors:
            self._next_notice.pop(crew, None)
        elif now > self._next_notice.setdefault(crew, now + _FIRST_NOTICE):
            is_any_cpu = crew.needs == {"CPU": 1}
            if not is_any_cpu and not self._can_hold(crew):
                warn(f"{self._unmet(crew)} Its fits wait for such a node to join.")
            elif how_many_fit(crew.needs, ray.available_resources()):
                return  # its actors are starting
            elif is_any_cpu:
                warn(
                    f"Waiting for a free CPU. The cluster has {self.capacity()}, and none is free."
                )
            else:
                warn(f"{self._methods_of(crew)} waits for a node with {crew.resources} free.")
            self._next_notice[crew] = now + _NEXT_NOTICE

    def _can_hold(self, crew: Crew) -> bool:
        return any(how_many_fit(crew.needs, node) for node in self._nodes.values())

    def _methods_of(self, crew: Crew) -> str:
        needs = self._catalog.resources if self._catalog else {}
        names = [name for name in needs if needs[name] == crew.resources]
        return f"Method {listed(names, 3)}" if names else "A fit"

    def _unmet(self, crew: Crew) -> str:
        kinds = Counter(
            described(node.get("CPU", 0), node.get("GPU", 0), node.get(self._memory_name(), 0))
            for node in self._nodes.values()
        )
        offered = " or ".join(f"({kind})" for kind, _ in kinds.most_common(3))
        return f"{self._methods_of(crew)} needs {crew.resources}, but the nodes have {offered}."

    def _memory_name(self) -> str:
        return JOB_MEMORY if any(JOB_MEMORY in node for node in self._nodes.values()) else "memory"

    def _needs(self, resources: Resources) -> dict[str, float]:
        needs = {
            "CPU": resources.cpus,
            "GPU": resources.gpus,
            self._memory_name(): resources.memory,
        }
        return {name: float(amount) for name, amount in needs.items() if amount}

    def _survey(self, *, at_once: bool = False) -> None:
        if at_once or time.monotonic() >= self._next_survey:
            nodes = {node["NodeID"]: node["Resources"] for node in ray.nodes() if node["Alive"]}
            if nodes.keys() != self._nodes.keys():
                self._short_since = {}
            self._nodes = nodes
            self._next_survey = time.monotonic() + _SURVEY_SECONDS

    def _hire(self, resources: Resources, needs: Amounts) -> RemoteActor:
        assert self._catalog is not None
        variables = self._site.environment | _NO_GPUS | self._catalog.environment
        if resources.gpus:  # Ray names those that are the actor's own
            variables = {name: value for name, value in variables.items() if name not in _NO_GPUS}
        options: dict[str, Any] = {"num_cpus": needs["CPU"], "num_gpus": needs.get("GPU", 0)}
        if JOB_MEMORY in needs:
            options["resources"] = {JOB_MEMORY: needs[JOB_MEMORY]}
        elif "memory" in needs:
            options["memory"] = int(needs["memory"])
        if self._site.can_grow:  # a Ray of our own has these, and holds such workers ready
            options["runtime_env"] = {"env_vars": FIXED_HASHES}
        handle = self._class.options(**options).remote(
            variables | thread_limits(resources.cpus), self._site.folder
        )
        self._load(actor := RemoteActor(handle), resources)
        return actor

    def _load(self, actor: RemoteActor, resources: Resources) -> None:
        actor.load(self._digest, self._parcel, pickle.dumps(resources), self._log_level)

"""The driver's view of one actor: where it is, and what it has been asked."""

import pickle
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count
from typing import Any

import ray
from ray.exceptions import RayError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from sims._execution import actor as remote_code
from sims._execution.tasks import Task

_PATIENCE = 10.0  # seconds for a node to say why an actor died


@dataclass(eq=False)
class Call:
    """One without tasks places or loads the actor. `kept` are the positions that still count."""

    answer: Any  # Ray's reference
    number: int = 0
    tasks: tuple[Task, ...] | list[Task] = ()
    kept: range | list[int] = range(0)

    @property
    def kept_tasks(self) -> list[Task]:
        return [self.tasks[position] for position in self.kept]


class RemoteActor:
    """
    Attributes
    ----------
    node : str or None
        None until Ray has found room for it.
    since : float
        When its oldest call began, or else since when it has had none.
    has_suspect : bool
        Whether it runs one task that may have ended another actor.
    is_retiring : bool
        Whether it is to go once its calls have ended.
    next_notice : float
        The seconds that its fit must have run before it is named again.
    """

    def __init__(self, handle: Any) -> None:
        self._handle, self._numbers = handle, count(1)
        self.calls = deque([Call(handle.place.remote())])
        self.node: str | None = None
        self.since = time.monotonic()
        self.next_notice = 0.0
        self.batch_size = 1
        self.has_suspect = self.is_retiring = False
        self._cursor_path, self._cgroup = "", None
        self._cursor: Any = None  # a reference, while it is being read

    @property
    def is_loading(self) -> bool:
        return bool(self.calls) and not self.calls[0].tasks

    @property
    def age(self) -> float:
        return time.monotonic() - self.since

    def load(self, *arguments: Any) -> None:
        self.calls.append(Call(self._handle.load.remote(*arguments)))
        self.batch_size = 1

    def send(self, tasks: list[Task], seconds: float) -> None:
        if not self.calls:
            self.since = time.monotonic()
        number = next(self._numbers)
        plain = pickle.dumps(list(map(tuple, tasks)))  # as Ray's own way is slow for many items
        answer = self._handle.run.remote(number, plain, seconds)
        self.calls.append(Call(answer, number, tasks, range(len(tasks))))

    def end_call(self) -> Call:
        self.since = time.monotonic()
        self.next_notice = 0.0
        self._cursor = None
        return self.calls.popleft()

    def settle_at(self, node: str, cursor_path: str, cgroup: Any) -> None:
        self.node = node
        self._cursor_path = cursor_path
        self._cgroup = cgroup

    def running_task(self) -> Task | None:
        """If it is known."""
        call = self.calls[0]
        return call.tasks[call.kept[0]] if len(call.kept) == 1 else None

    def recall(self) -> list[Task]:
        """Take back all tasks but the one that holds the actor up, as soon as that is known.

        Those before it are computed again, as their rows are stuck with it.
        """
        running, *later = self.calls
        recalled = []
        if len(running.kept) > 1 and (position := self._position_in(running)) is not None:
            recalled = [running.tasks[other] for other in running.kept if other != position]
            running.kept = [position]
        for call in later:
            if call.kept:
                recalled += call.kept_tasks
                call.kept = []
                ray.cancel(call.answer)
        return recalled

    def _position_in(self, call: Call) -> int | None:
        if self._cursor is None:
            self._cursor = self._on_its_node(remote_code.read_cursor, self._cursor_path)
        if not ray.wait([self._cursor], timeout=0)[0]:
            return None
        answer, self._cursor = self._cursor, None
        try:
            position, number = ray.get(answer)
        except (RayError, OSError):  # the node is lost, which the call will show too
            return None
        return position if number == call.number else None

    def was_killed_for_memory(self) -> bool:
        """By the kernel, at the limit of its control group."""
        if self._cgroup is None:
            return False
        try:
            now = ray.get(self._on_its_node(remote_code.cgroup_memory), timeout=_PATIENCE)
        except RayError:
            return False
        return now is not None and now[1] > self._cgroup[1]

    def _on_its_node(self, function: Callable[..., Any], *arguments: Any) -> Any:
        there = NodeAffinitySchedulingStrategy(str(self.node), soft=False)
        task = ray.remote(num_cpus=0, max_retries=0, scheduling_strategy=there)(function)
        return task.remote(*arguments)

    def end(self) -> None:
        if self.calls:
            ray.kill(self._handle)
        else:  # so that it removes its files
            self._handle.__ray_terminate__.remote()

"""The Ray executor: it joins a cluster, or starts a private one that stays on this machine."""

import logging
import re
import signal
import sys
import threading
from collections.abc import Generator, Iterator
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sims._common.console import announced
from sims._common.environment import environment
from sims._common.errors import UserError
from sims._execution.batches import Batch
from sims._execution.machine import (
    ANY_RAY,
    Site,
    granted_resources,
    private_ray,
    ray_folder,
    require_ray,
    usable_cpus,
)
from sims._execution.queue import QueueLimits
from sims._execution.tasks import Catalog, Task

if TYPE_CHECKING:
    from sims._execution.pool import ActorPool


class RayExecutor:
    """Ray is imported and started only when there is work for it."""

    def __init__(
        self, address: str | None, actors: int | None, retries: int, time_limit: float | None
    ) -> None:
        self._address = None if address in (None, "", "local") else str(address)
        self._actors = actors
        self._limits = QueueLimits(retries, time_limit)
        self._cleanup = ExitStack()

    def check(self, catalog: Catalog) -> None:
        require_ray()
        catalog.packed()

    def capacity(self) -> int:
        return self._pool.capacity()

    def run(
        self, catalog: Catalog, bundles: Iterator[list[Task]], count: int
    ) -> Generator[Batch, None, None]:
        return self._pool.run(catalog, bundles, count)

    def close(self) -> None:
        self._cleanup.close()

    @cached_property
    def _pool(self) -> "ActorPool":
        on_sigterm = signal.getsignal(signal.SIGTERM)
        ray = sys.modules.get("ray")
        site = Site(can_grow=True, environment={})
        if ray and ray.is_initialized():
            pass  # it is the caller's own, and stays as it is
        elif self._address is None:
            home = dict.fromkeys(("HOME", "USERPROFILE"), str(Path.home()))
            site = Site(can_grow=False, environment=home, folder=self._start())
        else:
            with environment(ANY_RAY):
                self._connect(self._address)
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, on_sigterm)  # Ray's own would skip the saving of rows

        from sims._execution.pool import ActorPool

        pool = ActorPool(self._actors, self._limits, site)
        self._cleanup.callback(pool.close)
        return pool

    def _start(self) -> str:
        """Return a folder that every node has."""
        with private_ray(self._cleanup):
            return self._start_head(max(self._actors or 1, usable_cpus()))

    def _start_head(self, cpus: int) -> str:
        """Return its folder."""
        folder = ray_folder(self._cleanup)
        size = {"num_cpus": cpus, "resources": granted_resources()}
        self._connect("local", **size, include_dashboard=False, _temp_dir=folder)
        return folder

    def _connect(self, address: str | None, **options: Any) -> None:
        import ray

        self._cleanup.callback(ray.shutdown)
        try:
            with announced(
                f"Connecting to Ray at {address}." if self._address else "Starting Ray."
            ):
                ray.init(address, logging_level=logging.ERROR, log_to_driver=False, **options)
        except Exception as error:  # Ray raises a bare Exception when it starts too slowly
            if self._address:
                raise UserError(_refusal(self._address, str(error))) from error
            advice = "If the machine is busy, try again, or add executor=inline."
            raise UserError(f"Cannot start Ray: {error}\n{advice}") from error


def _refusal(address: str, error: str) -> str:
    """Why the cluster could not be joined, and how to mend it."""
    versions = re.findall(r"Ray: (\S+)\s+Python: (\d+\.\d+)", error)
    if len(versions) == 2:
        (ray, python), (our_ray, our_python) = versions
        theirs = f"The cluster at {address} runs Ray {ray} on Python {python}"
        ours = f"this is Ray {our_ray} on Python {our_python}"
        where = (
            "Run" if python == our_python else f"Install cstl under Python {python}, and run there"
        )
        return f"{theirs}, but {ours}. {where}: pip install 'ray[default]=={ray}'"
    advice = ""
    if "token" in error.lower():
        advice = (
            " If it requires a token, set RAY_AUTH_MODE=token, and if not, RAY_AUTH_MODE=disabled."
        )
    return f"Cannot reach Ray at {address}: {error}{advice}"

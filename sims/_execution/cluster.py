"""The Ray executor: it joins a cluster, or starts a private one that stays on this machine."""

import logging
import signal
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
from sims._execution.machine import ANY_RAY, private_ray, ray_folder, require_ray, usable_cpus
from sims._execution.queue import Limits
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
        self._limits = Limits(retries, time_limit)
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
        with environment(ANY_RAY):
            import ray

        from sims._execution.pool import ActorPool

        on_sigterm, variables = signal.getsignal(signal.SIGTERM), {}
        is_private = self._address is None and not ray.is_initialized()
        if is_private:
            variables = dict.fromkeys(("HOME", "USERPROFILE"), str(Path.home()))
            self._start()
        elif not ray.is_initialized():  # or else it is the caller's own, and stays as it is
            with environment(ANY_RAY):
                self._connect(self._address)
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, on_sigterm)  # Ray's own would skip the saving of rows
        pool = ActorPool(self._actors, self._limits, can_grow=not is_private, environment=variables)
        self._cleanup.callback(pool.close)
        return pool

    def _start(self) -> None:
        with private_ray(self._cleanup):
            self._start_head(self._actors or usable_cpus())

    def _start_head(self, cpus: int) -> str:
        """Return its folder."""
        folder = ray_folder(self._cleanup)
        self._connect("local", num_cpus=cpus, include_dashboard=False, _temp_dir=folder)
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
                raise UserError(f"Cannot reach Ray at {self._address}: {error}") from error
            advice = "If the machine is busy, try again, or add executor=inline."
            raise UserError(f"Cannot start Ray: {error}\n{advice}") from error

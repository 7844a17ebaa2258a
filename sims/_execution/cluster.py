"""The Ray executor: it joins a cluster, or starts a private one that stays on this machine."""

import logging
import secrets
import signal
import site
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from sims._common.environment import ONE_THREAD, environment
from sims._common.errors import UserError, check_whole
from sims._execution.queue import Limits
from sims._execution.tasks import Catalog, Row, Task

if TYPE_CHECKING:
    from sims._execution.pool import ActorPool

_ANY_RAY = {
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # workers use this interpreter, and install nothing
}
_PRIVATE_RAY = {
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # on any system, this keeps Ray on loopback
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/",
}


class RayExecutor:
    """Ray is imported and started only when there is work for it."""

    def __init__(
        self, address: str | None, actors: int | None, retries: int, time_limit: float | None
    ) -> None:
        self._address = None if address in (None, "", "local") else str(address)
        self._actors = None if actors is None else check_whole("executor.actors", actors, 1)
        self._limits = Limits(retries, time_limit)
        self._cleanup = ExitStack()

    def capacity(self) -> int:
        return self._pool.capacity()

    def run(
        self, catalog: Catalog, bundles: Iterator[list[Task]], count: int
    ) -> Iterator[tuple[Task, Row]]:
        return self._pool.run(catalog, bundles, count)

    def close(self) -> None:
        self._cleanup.close()

    @cached_property
    def _pool(self) -> "ActorPool":
        is_private = self._address is None
        real_home = {"HOME": str(Path.home())} if is_private else {}
        on_sigterm = signal.getsignal(signal.SIGTERM)
        with private_ray(self._cleanup) if is_private else environment(_ANY_RAY):
            self._connect()
        signal.signal(signal.SIGTERM, on_sigterm)  # Ray's own would skip the saving of rows

        from sims._execution.pool import ActorPool

        pool = ActorPool(self._actors, self._limits, can_grow=not is_private, environment=real_home)
        self._cleanup.callback(pool.close)
        return pool

    def _connect(self) -> None:
        import ray

        private = {"num_cpus": self._actors, "include_dashboard": False}
        self._cleanup.callback(ray.shutdown)
        try:
            ray.init(
                self._address or "local",
                logging_level=logging.ERROR,
                log_to_driver=False,
                **({} if self._address else private),
            )
        except (ConnectionError, ValueError, ray.exceptions.RayError) as error:
            where = f"reach Ray at {self._address}" if self._address else "start Ray"
            raise UserError(f"Cannot {where}: {error}") from error


@contextmanager
def private_ray(cleanup: ExitStack) -> Iterator[None]:
    """Ray, if imported and started inside this block, makes no outside request.

    Its head asks cloud metadata addresses which provider it is on, unless the home folder holds
    a cluster file. So its processes get a home of their own, which lasts until `cleanup` ends.
    """
    home = cleanup.enter_context(tempfile.TemporaryDirectory(prefix="cstl-ray-"))
    Path(home, "ray_bootstrap_config.yaml").write_text("provider: {type: local}\n")
    Path(home, ".ray").mkdir(mode=0o700)
    token = Path(home, ".ray", "auth_token")
    token.touch(mode=0o600)
    token.write_text(secrets.token_hex(32))
    moved = {"HOME": home, "USERPROFILE": home, "PYTHONUSERBASE": site.getuserbase()}
    with environment(_ANY_RAY | _PRIVATE_RAY | ONE_THREAD | moved):
        yield

"""What runs on a node. It travels by value and needs only the standard library at first, so it
can tell when the node's cstl is absent or another one.
"""

import atexit
import hashlib
import importlib.util
import logging
import mmap
import os
import pickle
import socket
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any


def code_digest() -> str:
    """A checksum of the installed source. Two installs with one version number may still differ."""
    digest = hashlib.sha256()
    for package in ("cstl", "sims"):
        spec = importlib.util.find_spec(package)
        if spec is None or spec.origin is None:
            return "none"
        root = Path(spec.origin).parent
        for name in sorted(path.relative_to(root).as_posix() for path in root.rglob("*.py")):
            digest.update(name.encode() + (root / name).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]


def mismatch(expected: str) -> str | None:
    """Why this machine must not compute, if it must not."""
    if (source := code_digest()) == expected:
        return None
    has = "no cstl" if source == "none" else f"another cstl (source {source})"
    return (
        f"The node {socket.gethostname()} has {has}, while the driver has source {expected}. "
        "Install the same one there, as a new `ray up` does, and the same command resumes."
    )


def cgroup_memory(root: Path = Path("/")) -> tuple[int, int] | None:
    """The least limit on this process's memory in bytes, and how many the kernel has killed for it.

    Ray reads only the root of the control groups, and so misses the limit of a Slurm job.
    """
    limits = []
    for folder, limit_file, events_file in _cgroup_folders(root):
        with suppress(OSError, ValueError, KeyError):  # "max" stands for no limit
            events = dict(map(str.split, (folder / events_file).read_text().splitlines()))
            limits.append((int((folder / limit_file).read_text()), int(events["oom_kill"])))
    if not (limits := [each for each in limits if each[0] < 2**60]):
        return None
    return min(limit for limit, _ in limits), sum(kills for _, kills in limits)


def _cgroup_folders(root: Path) -> Iterator[tuple[Path, str, str]]:
    """This process's own and those above it, each with the names of two of its files."""
    listing, top = root / "proc/self/cgroup", root / "sys/fs/cgroup"
    for line in listing.read_text().splitlines() if listing.exists() else ():
        _, controllers, path = line.split(":", 2)
        group = Path(path.lstrip("/"))
        for each in (group, *group.parents):
            if not controllers:
                yield top / each, "memory.max", "memory.events"
            elif "memory" in controllers.split(","):
                yield top / "memory" / each, "memory.limit_in_bytes", "memory.oom_control"


def read_cursor(path: str) -> tuple[int, int]:
    """The position of an actor's running task, and the number of the call that it belongs to.

    It runs in another process of the node, as a fit that hangs may hold the actor's interpreter.
    """
    position, call = memoryview(Path(path).read_bytes()).cast("q")
    return position, call


class _Records(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.kept: list[dict[str, Any]] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.kept.append({"name": record.name, "levelno": record.levelno})
        self.kept[-1] |= {"levelname": record.levelname, "msg": self.format(record)}


class Actor:
    def __init__(self, environment: dict[str, str], folder: str | None) -> None:
        os.environ.update(environment)  # before numba chooses its cache, and BLAS its threads
        self._worker: Any = None
        self._records = _Records()
        descriptor, self._cursor_path = tempfile.mkstemp(prefix="cstl-cursor-", dir=folder)
        atexit.register(Path(self._cursor_path).unlink, missing_ok=True)
        os.write(descriptor, bytes(16))
        self._cursor = memoryview(mmap.mmap(descriptor, 16)).cast("q")

    def place(self) -> tuple[str, str, tuple[int, int] | None]:
        """Its node, the file of its cursor, and `cgroup_memory`."""
        import ray

        return ray.get_runtime_context().get_node_id(), self._cursor_path, cgroup_memory()

    def load(
        self, expected: str, content: bytes, needs: bytes, log_level: int | None
    ) -> str | None:
        """Get ready for a study, or say why this node cannot.

        `content` and `needs` are its pickled parcel and resources. With a `log_level`, what the
        fits log goes to the driver.
        """
        if self._worker is None:
            import ray

            if refusal := mismatch(expected):
                return f"{refusal} Its address is {ray.util.get_node_ip_address()}."

            from sims._execution.worker import Worker

            self._worker = Worker(ray.get_runtime_context().get_node_id()[:8])
            self._worker.cursor = self._cursor
        from threadpoolctl import threadpool_limits

        threadpool_limits((resources := pickle.loads(needs)).cpus)
        if log_level is not None:
            logging.root.addHandler(self._records)
            logging.root.setLevel(log_level)
        parcel, node = pickle.loads(content), socket.gethostname()
        if requirements := parcel.other_versions():
            return (
                f"The node {node} has other versions of packages that the study imports, so its "
                f"fits could differ. Run there: pip install {' '.join(requirements)}"
            )
        try:
            self._worker.load(parcel, resources)
        except Exception as error:
            return f"The node {node} cannot load the study's code: {type(error).__name__}: {error}"
        return None

    def run(self, call: int, tasks: bytes, seconds: float) -> Any:
        """The packed batch, the time that it took, and its records for the log."""
        self._cursor[0], self._cursor[1] = 0, call
        packed, seconds = self._worker.answer(pickle.loads(tasks), seconds)
        records, self._records.kept = self._records.kept, []
        return packed, seconds, records

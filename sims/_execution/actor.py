"""What runs on a node. It travels by value and needs only the standard library at first, so it
can tell when the node's cstl is absent or another one.
"""

import hashlib
import importlib.util
import os
import pickle
import socket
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


class Actor:
    def __init__(self, environment: dict[str, str]) -> None:
        os.environ.update(environment)  # before numba chooses its cache, and BLAS its threads
        self._worker: Any = None

    def load(self, expected: str, content: bytes) -> str | None:
        """Get ready for a study, or say why this node cannot."""
        if self._worker is None:
            import ray

            if refusal := mismatch(expected):
                return f"{refusal} Its address is {ray.util.get_node_ip_address()}."

            from threadpoolctl import threadpool_limits

            from sims._execution.worker import Worker

            threadpool_limits(1)
            self._worker = Worker(ray.get_runtime_context().get_node_id()[:8])
        parcel, node = pickle.loads(content), socket.gethostname()
        if requirements := parcel.other_versions():
            return (
                f"The node {node} has other versions of packages that the study imports, so its "
                f"fits could differ. Run there: pip install {' '.join(requirements)}"
            )
        try:
            self._worker.load(parcel)
        except Exception as error:
            return f"The node {node} cannot load the study's code: {type(error).__name__}: {error}"
        return None

    def run(self, tasks: list[tuple[Any, ...]], seconds: float) -> Any:
        return self._worker.answer(tasks, seconds)

"""What this machine offers a Ray of our own, and how to keep that Ray to itself."""

import importlib.util
import os
import platform
import secrets
import site
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path
from typing import NamedTuple

from joblib import cpu_count

from sims._common.environment import FIXED_HASHES, ONE_THREAD, environment
from sims._common.errors import UserError, require
from sims._execution.actor import cgroup_memory

ANY_RAY = {
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # workers use this interpreter, and install nothing
    "RAY_DEFAULT_PYTHON_VERSION_MATCH_LEVEL": "minor",
}
_QUIET = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/"}
# A socket's path ends at about 104 bytes, and Ray's own part of it takes most of those.
_LONGEST_TEMPORARY = 20
JOB_MEMORY = "job_memory"  # a resource of ours, in bytes, as Ray would offer the whole node's
_LOOPBACK = "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"  # at 0, it keeps Ray there on any system


class Site(NamedTuple):
    """Where the actors run."""

    can_grow: bool  # whether it is a cluster that others started, and may share or resize
    environment: dict[str, str]
    folder: str | None = None  # for their own small files, if not the usual temporary one


def require_ray() -> None:
    require(
        sys.modules["ray"] if "ray" in sys.modules else importlib.util.find_spec("ray"),
        "Ray is not installed. It comes with cstl only where it has wheels: 64-bit Linux and "
        f"Windows, and Macs with Apple silicon. This is {platform.system()} on "
        f"{platform.machine()}. Add executor=inline to run in one process.",
    )


def usable_cpus() -> int:
    """Ray would count the whole machine, whatever `taskset` or Slurm has granted."""
    granted = os.environ.get("SLURM_CPUS_ON_NODE") or os.environ.get("SLURM_CPUS_PER_TASK")
    return min(cpu_count(), int(granted)) if granted else cpu_count()


def granted_resources() -> dict[str, float]:
    """Under Slurm, the memory that the job has on this node."""
    if "SLURM_JOB_ID" not in os.environ:
        return {}
    per_cpu = int(os.environ.get("SLURM_MEM_PER_CPU") or 0) * usable_cpus()
    limits = [2**20 * (int(os.environ.get("SLURM_MEM_PER_NODE") or 0) or per_cpu)]
    if cgroup := cgroup_memory():
        limits.append(cgroup[0])
    return {JOB_MEMORY: min(filter(None, limits))} if any(limits) else {}


def ray_folder(cleanup: ExitStack) -> str:
    """A folder of this run's own, with a path short enough for Ray's sockets."""
    choices = [os.environ.get("RAY_TMPDIR"), tempfile.gettempdir(), "/tmp", "/var/tmp"]
    for parent in filter(None, choices):
        is_short = os.name == "nt" or len(os.fsencode(parent)) <= _LONGEST_TEMPORARY
        if is_short and os.access(parent, os.W_OK):
            folder = tempfile.TemporaryDirectory("", "ray", parent, ignore_cleanup_errors=True)
            return cleanup.enter_context(folder)
    raise UserError(
        f"Ray's sockets need a folder whose path has at most {_LONGEST_TEMPORARY} bytes. "
        "Set RAY_TMPDIR to one."
    )


@cache
def process_token() -> str:
    """Ray keeps the first token that a process reads, so all its clusters must share one."""
    token_file = Path(os.environ.get("RAY_AUTH_TOKEN_PATH") or Path.home() / ".ray" / "auth_token")
    saved = token_file.read_text().strip() if token_file.is_file() else ""
    return os.environ.get("RAY_AUTH_TOKEN") or saved or secrets.token_hex(32)


@contextmanager
def private_ray(cleanup: ExitStack, *, on_loopback: bool = True) -> Iterator[None]:
    """Ray, if started inside this block, makes no outside request, and requires a token.

    Its head asks cloud metadata addresses which provider it is on, unless the home folder holds
    a cluster file. So its processes get a home of their own, which lasts until `cleanup` ends.
    """
    home = cleanup.enter_context(tempfile.TemporaryDirectory(prefix="cstl-ray-"))
    Path(home, "ray_bootstrap_config.yaml").write_text("provider: {type: local}\n")
    Path(home, ".ray").mkdir(mode=0o700)
    token = Path(home, ".ray", "auth_token")
    token.touch(mode=0o600)
    token.write_text(process_token())
    moved = {"HOME": home, "USERPROFILE": home, "PYTHONUSERBASE": site.getuserbase()}
    cleanup.enter_context(environment({"RAY_AUTH_MODE": "token"}))  # not every Ray's default
    switch = {_LOOPBACK: "0"} if on_loopback else {}
    is_allowed_out = os.environ.get(_LOOPBACK, str(int(sys.platform == "linux"))) not in (
        "0",
        "false",
    )
    with environment(ANY_RAY | _QUIET | ONE_THREAD | FIXED_HASHES | moved | switch):
        importlib.import_module("ray")
        if on_loopback and is_allowed_out:
            _reread_switch(cleanup)
        yield


def _reread_switch(cleanup: ExitStack) -> None:
    """Ray reads it once, at import, which serves a process that starts Ray and does nothing else.

    One that has imported Ray before, or joins a cluster afterwards, needs Ray's private copy. A
    release that has none there does without, and its token still keeps others out.
    """
    constants = sys.modules.get("ray._private.ray_constants")
    if hasattr(constants, "ENABLE_RAY_CLUSTER"):
        vars(constants)["ENABLE_RAY_CLUSTER"] = False
        cleanup.callback(vars(constants).update, ENABLE_RAY_CLUSTER=True)

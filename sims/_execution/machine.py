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

from joblib import cpu_count

from sims._common.environment import FIXED_HASHES, ONE_THREAD, environment
from sims._common.errors import UserError, require

ANY_RAY = {
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # workers use this interpreter, and install nothing
    "RAY_DEFAULT_PYTHON_VERSION_MATCH_LEVEL": "minor",
}
_QUIET = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9/"}
# A socket's path ends at about 104 bytes, and Ray's own part of it takes most of those.
_LONGEST_TEMPORARY = 20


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
    own = Path(os.environ.get("RAY_AUTH_TOKEN_PATH") or Path.home() / ".ray" / "auth_token")
    saved = own.read_text().strip() if own.is_file() else ""
    return os.environ.get("RAY_AUTH_TOKEN") or saved or secrets.token_hex(32)


@contextmanager
def private_ray(cleanup: ExitStack, *, on_loopback: bool = True) -> Iterator[None]:
    """Ray, if started inside this block, makes no outside request.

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
    with environment(ANY_RAY | _QUIET | ONE_THREAD | moved):
        from ray._private import ray_constants

    # On any system, this switch keeps Ray on loopback. It is read at import, perhaps long ago.
    switch = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"} if on_loopback else {}
    if on_loopback:
        before, ray_constants.ENABLE_RAY_CLUSTER = ray_constants.ENABLE_RAY_CLUSTER, False
        cleanup.callback(setattr, ray_constants, "ENABLE_RAY_CLUSTER", before)
    with environment(ANY_RAY | _QUIET | ONE_THREAD | FIXED_HASHES | moved | switch):
        yield

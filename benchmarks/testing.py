"""How long the tests take in a fresh checkout, beside those of the latest release."""

import os
import subprocess
import sys
import sysconfig
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measuring import Row, comparison
from benchmarks.released import RELEASE, unpacked
from tests.sims.installing import OFFLINE_PIP, new_environment


def measure() -> Iterator[Row]:
    """Compilation is included. Installing the dependencies is not."""
    (ours, our_count), (theirs, their_count) = map(_tests, ("HEAD", RELEASE))
    yield comparison(f"`pytest`: {our_count}", ours, f"{RELEASE}: {their_count}", theirs)


def _tests(commit: str) -> tuple[float, str]:
    with unpacked(commit) as root:
        commands = new_environment(root / ".venv")
        install = commands / "pip", "install", "--no-deps", "--ignore-installed", "-e", root
        subprocess.run(install, env=os.environ | OFFLINE_PIP, check=True, capture_output=True)
        (commands / "ray").symlink_to(Path(sys.executable).with_name("ray"))
        start = time.perf_counter()
        test = commands / "python", "-m", "pytest", "-q"
        borrowed = os.environ | {"PYTHONPATH": sysconfig.get_path("purelib")}  # for its own venvs
        done = subprocess.run(test, cwd=root, env=borrowed, capture_output=True, text=True)
        return time.perf_counter() - start, done.stdout.splitlines()[-1].rpartition(" in ")[0]

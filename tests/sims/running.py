"""Running the commands as a user would, and reading what they wrote."""

import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

import sims

ROOT = Path(__file__).parents[2]
PLUGINS = Path(__file__).with_name("user_code")
SIM = str(Path(sys.executable).with_name("cstl-sim"))
SMALL = ["setting=setting2", "setting.d=20", "setting.n_s=60", "setting.m=[0,2]", "n_t=40"]
PROBED = ["--config-dir", str(PLUGINS), "setting=example1", "method=[probe]", "report=false"]
TIMED = ["--config-dir", str(PLUGINS), "experiment=timed", "report=false"]


def run(*command, status=0, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout + done.stderr


@contextmanager
def in_background(*arguments, **options):
    with subprocess.Popen(
        [SIM, *arguments], stderr=subprocess.PIPE, text=True, **options
    ) as driver:
        try:
            yield driver
        finally:
            driver.kill()


def wait_until(condition, seconds=180, pause=0.05):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "It never happened."
        time.sleep(pause)


def results(folder):
    return pd.read_parquet(Path(folder, "results.parquet"))


def saved_rows(folder):
    return sum(len(pd.read_parquet(part)) for part in Path(folder).glob("parts/[0-9]*.parquet"))


def calls(folder, method="probe"):
    return Path(f"{folder}.{method}.log").read_text().split()


def assert_same_numbers(left, right):
    columns = ["setting", "n_t", "replicate", "method", "status", "sse", "mse"]
    pd.testing.assert_frame_equal(
        *(table[columns].reset_index(drop=True) for table in (left, right)), rtol=0, atol=1e-9
    )


def study(*overrides, **keys):
    """A small one, inline."""
    defaults = {"setting": "example1", "replicates": 3, "report": False, "executor": "inline"}
    return sims.run(*overrides, **defaults | {"output": "a"} | keys)

"""The Ray that `cstl-sim` starts for itself."""

import os
import signal
from contextlib import ExitStack
from pathlib import Path

import pandas as pd

from sims._execution.machine import private_ray
from tests.sims.running import (
    PLUGINS,
    SIM,
    SMALL,
    assert_same_numbers,
    calls,
    in_background,
    results,
    run,
    saved_rows,
    wait_until,
)

STUDY = [*SMALL, "replicates=4", "method=[lasso,cstl,bayesian_cstl]", "report=false"]


def test_two_actors_agree_with_inline_in_a_sweep_that_starts_ray_once(inline):
    inline(*STUDY, "output=inline")
    run(SIM, "-m", *STUDY, "grid_parts=1,3", "executor.actors=2", "output=sweep")
    for job in ("grid_parts=1", "grid_parts=3"):
        assert_same_numbers(results(f"sweep/{job}"), results("inline"))
    assert results("sweep")["worker"].nunique() <= 2
    assert len(pd.read_parquet("sweep/summary.parquet")) == 12


def test_one_actor_agrees_with_inline_whatever_it_inherits_and_after_sigterm(inline):
    study = "--config-dir", PLUGINS, *STUDY, "method=[cstl,probe]", "replicates=6"
    slow = *study, "method.probe.pause=0.3", "output=a"
    inherited = {"OMP_NUM_THREADS": "8", "OPENBLAS_NUM_THREADS": "8"}
    inherited["RAY_ENABLE_UV_RUN_RUNTIME_ENV"] = "1"
    with in_background(*slow, "executor.actors=1", env=os.environ | inherited) as driver:
        wait_until(lambda: saved_rows("a") >= 2)
        driver.send_signal(signal.SIGTERM)
        assert driver.wait() == 143
    assert saved_rows("a") < 24
    inline(*slow)
    inline(*study, "output=undisturbed")
    assert len(calls("a")) <= 12 + 2  # the tasks in flight
    assert_same_numbers(results("a"), results("undisturbed"))
    assert results("a")["threads"].max() == 1


def test_ray_is_started_with_its_outside_requests_turned_off():
    with ExitStack() as cleanup, private_ray(cleanup):
        assert (Path.home() / "ray_bootstrap_config.yaml").exists()
        assert os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] == "0"
        assert os.environ["RAY_USAGE_STATS_REPORT_URL"].startswith("http://127.0.0.1")
        assert os.environ["RAY_ENABLE_UV_RUN_RUNTIME_ENV"] == "0"

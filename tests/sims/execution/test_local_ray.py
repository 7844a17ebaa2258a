"""The Ray that `cstl-sim` starts for itself."""

import os
import signal
import sys
from contextlib import ExitStack
from pathlib import Path

import pandas as pd
import pytest
from joblib import cpu_count

from sims._execution.machine import private_ray, usable_cpus
from sims._execution.tasks import Task
from sims._execution.worker import Worker
from sims._plan.composing import Composer
from sims._run.preparing import prepare
from tests.sims.running import (
    PLUGINS,
    PROBED,
    SIM,
    SMALL,
    TIMED,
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


@pytest.mark.slow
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
    inline(*slow, "verify=false")
    inline(*study, "output=undisturbed")
    assert len(calls("a")) <= 12 + 2 * 4  # two batches in flight, of a second each
    assert_same_numbers(results("a"), results("undisturbed"))
    assert results("a")["threads"].max() == 1


def test_ray_is_started_with_its_outside_requests_turned_off():
    with ExitStack() as cleanup, private_ray(cleanup):
        assert (Path.home() / "ray_bootstrap_config.yaml").exists()
        assert os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] == "0"
        assert os.environ["RAY_USAGE_STATS_REPORT_URL"].startswith("http://127.0.0.1")
        assert os.environ["RAY_ENABLE_UV_RUN_RUNTIME_ENV"] == "0"
        assert os.environ["RAY_AUTH_MODE"] == "token"


@pytest.mark.slow
def test_each_job_of_a_sweep_may_start_its_own_ray_under_a_long_tmpdir(inline, tmp_path):
    (long := tmp_path / ("deep" * 30)).mkdir()
    sweep = "-m", *PROBED, "replicates=2", "executor.actors=1,2", "output=a"
    run(SIM, *sweep, env=os.environ | {"TMPDIR": str(long)})
    assert set(results("a")["status"]) == {"ok"}
    assert results("a")["job"].nunique() == 2


def test_cpus_are_those_that_were_granted(monkeypatch):
    code = "import os; os.sched_setaffinity(0, [min(os.sched_getaffinity(0))]); "
    code += "from sims._execution.machine import usable_cpus; print(usable_cpus())"
    if hasattr(os, "sched_setaffinity"):
        assert run(sys.executable, "-c", code).strip() == "1"
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "1")
    assert usable_cpus() == 1
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "2")
    assert usable_cpus() == min(cpu_count(), 2)


def test_a_ray_that_fails_to_start_is_one_message(call, monkeypatch):
    def time_out(*_, **__):
        assert os.environ["RAY_DEFAULT_PYTHON_VERSION_MATCH_LEVEL"] == "minor"
        raise Exception("The current node timed out during startup.")

    with ExitStack() as cleanup, private_ray(cleanup):
        monkeypatch.setattr("ray.init", time_out)
    assert "Cannot start Ray: The current node timed" in call("cstl-sim", *PROBED, status=1)


@pytest.mark.alone
def test_memory_is_named_and_the_pool_recovers(call):
    """Ray's threshold is for the whole machine, so other work would cause further shortages."""
    total, _, free = map(int, Path("/proc/meminfo").read_text().split()[1:8:3])  # in KiB
    share = (total - free + 2.2 * 2**20) / total
    keys = *TIMED, "+method.plain.swells_at=3", "method.plain.seconds=0.2", "replicates=250"
    variables = os.environ | {"RAY_memory_usage_threshold": str(share)}
    limits = "executor.retries=0", "executor.actors=2"
    output = run(SIM, *keys, *limits, "output=a", env=variables, status=1)
    assert "ran out of memory. Going on with 1 for a while." in output
    fits = results("a")
    assert fits["replicate"][fits["status"] == "failed"].tolist() == [3]
    assert "out of memory" in fits["error"][3]
    assert fits.nlargest(20, "start")["worker"].nunique() == 2, output


@pytest.mark.slow
def test_under_slurm_a_method_cannot_ask_for_more_than_the_jobs_memory(call):
    job = {"SLURM_JOB_ID": "7", "SLURM_MEM_PER_NODE": "1000"}
    keys = *TIMED, "+method.plain.resources.memory=2GB", "replicates=2"
    output = run(SIM, *keys, env=os.environ | job, status=1)
    assert "Method plain needs 1 CPU, 2 GB, but the nodes have (" in output
    assert "1.05 GB" in output


def test_without_ray_a_study_says_why_before_any_work(call, monkeypatch):
    monkeypatch.setitem(sys.modules, "ray", None)
    assert "only where it has wheels" in call("cstl-sim", *PROBED, "output=a", status=1)
    assert not Path("a").exists()


def test_the_slurm_executor_needs_an_allocation(call, monkeypatch):
    monkeypatch.delenv("SLURM_JOB_NUM_NODES", raising=False)
    assert "sbatch" in call("cstl-sim", *PROBED, "executor=slurm", status=1)


def test_a_batch_ends_when_its_time_is_up(inline):
    study = prepare(Composer([*PROBED[2:], "replicates=5", "output=a"], PLUGINS).job())
    (worker := Worker()).load(study.catalog)
    tasks = [Task("work", 0, 0, replicate, "probe") for replicate in range(5)]
    assert [len(worker.run_batch(tasks, seconds).tasks) for seconds in (0, 600)] == [1, 5]
    worker.unload()

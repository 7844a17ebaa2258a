"""Sweeps, and Hydra's launchers and sweepers."""

from pathlib import Path

import pytest

from tests.marks import slow
from tests.sims.running import PROBED, SIM, assert_same_numbers, results, run

SWEEP = ["-m", *PROBED, "replicates=3", "n_t=20,30"]


@pytest.mark.slow
@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
def test_a_launchers_jobs_run_in_its_processes(inline, launcher):
    inline(*SWEEP, "output=here")
    two = ["hydra.launcher.n_jobs=2"] * (launcher == "joblib")
    command = SIM, *SWEEP, f"hydra/launcher={launcher}", *two, "output=there"
    run(*command, "report=true", "method.probe.pause=1")
    assert_same_numbers(results("there"), results("here"))
    assert results("there")["worker"].nunique() == 2
    assert "data:image/png" in Path("there/report.html").read_text("utf-8")
    assert "has failed fits" in run(*command, "method.probe.fault=raise", status=1)


@pytest.mark.parametrize("launcher", ["joblib", *slow("submitit_local")])
def test_a_launched_job_that_dies_takes_no_other_with_it(call, launcher):
    two = ["hydra.launcher.n_jobs=2"] * (launcher == "joblib")
    keys = "-m", *PROBED, "replicates=3", f"hydra/launcher={launcher}", *two, "output=a"
    output = run(SIM, *keys, "method.probe.pause=1", "method.probe.fault=crash,null", status=1)
    assert f"fault=crash failed. It had not finished when {launcher} gave up" in output
    assert "1 of 2 jobs went wrong" in output
    assert results("a")["job"].tolist() == ["method.probe.fault=null"] * 3
    Path("a/method.probe.fault=null/results.parquet").unlink()
    assert "No job of the sweep" in call("cstl-report", "a", status=1)


@pytest.mark.slow
def test_a_pre_empted_job_is_requeued_and_resumes(call):
    keys = "-m", *PROBED, "replicates=3", "method.probe.fault=signal", "output=a"
    run(SIM, *keys, "hydra/launcher=submitit_local")
    assert results("a")[["status", "attempts"]].to_numpy().tolist() == [["ok", 1]] * 3


@pytest.mark.parametrize("kind", ["launcher", "sweeper"])
def test_a_plug_in_that_is_not_supported_is_refused_by_name(inline, kind):
    Path(f"own/hydra/{kind}").mkdir(parents=True)
    Path(f"own/hydra/{kind}/exotic.yaml").write_text("_target_: hydra_plugins.exotic.Exotic")
    output = inline("-m", "--config-dir", "own", f"hydra/{kind}=exotic", status=1)
    assert f"The {kind} exotic is not supported" in output
    assert [path.name for path in Path().iterdir()] == ["own"]


def test_hydras_own_keys_name_the_folder_and_the_values(inline):
    Path("own/experiment").mkdir(parents=True)
    own = "# @package _global_\nhydra: {mode: MULTIRUN, sweeper: {params: {n_t: '20,30'}}}"
    Path("own/experiment/sizes.yaml").write_text(own)
    keys = "--config-dir", "own", "experiment=sizes", "hydra.sweep.dir=chosen"
    inline("setting=example1", "method=ols", "replicates=2", "report=false", *keys)
    assert results("chosen")["n_t"].tolist() == [20, 20, 30, 30]


def test_a_job_that_does_not_compose_is_named_and_the_others_finish(inline):
    jobs = "setting=example1,setting2", "setting.m=1", "method=oracle", "n_t=30", "replicates=2"
    said = inline("-m", *jobs, "report=false", status=1)
    assert "Job setting=example1 failed. Unknown key setting.m" in said
    assert set(results("outputs/sweep")["setting"]) == {"setting2"}


def test_a_wider_or_reordered_sweep_computes_only_what_is_missing(inline):
    keys = "-m", "setting=example1", "method=ols", "replicates=2", "report=false"
    inline(*keys, "n_t=20,30")
    assert inline(*keys, "n_t=20,30", "seed=0,1").count("2 done, 0 to compute") == 2
    assert inline(*keys, "seed=0,1", "n_t=20,30").count("2 done, 0 to compute") == 4
    assert inline(*keys, "seed=1", "n_t=20,30").count("2 done, 0 to compute") == 2

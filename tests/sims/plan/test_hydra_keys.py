"""Hydra's own keys either work or are refused."""

from pathlib import Path

import pytest
import yaml

import sims
from tests.sims.running import PROBED, SIM, TIMED, results, run

STUDY = *PROBED, "replicates=3", "method.probe.log=calls"
LISTENER = "+hydra.callbacks.mine._target_=listening.Listener"


def heard():
    return Path("heard").read_text().split()


def test_callbacks_fire_round_the_work_and_may_write_into_its_folder(inline):
    inline(*STUDY, LISTENER, "hydra.run.dir=a")
    assert heard() == ["run:0", "job:0", "COMPLETED:1", "end:1"]
    assert Path("a/mine.txt").read_text() == "3"
    inline(*STUDY, LISTENER, "method.probe.fault=raise", "replicates=9", "output=b", status=1)
    assert heard()[-2] == "FAILED:2"


@pytest.mark.parametrize("launcher", [[], ["hydra/launcher=joblib", "hydra.launcher.n_jobs=1"]])
def test_callbacks_fire_for_each_job_of_a_sweep(inline, launcher):
    inline("-m", *STUDY, LISTENER, "seed=0,1", *launcher)
    assert heard() == ["sweep:0", "job:0", "COMPLETED:1", "job:1", "COMPLETED:2", "end:2"]


@pytest.mark.slow
def test_variables_reach_the_actors_and_their_logs_reach_the_file(call):
    keys = (
        "seed=1,2",
        "+hydra.job.env_set.CSTL_TEST_SHIFT=${seed}",
        "hydra/job_logging=default",
        "executor.actors=1",
    )
    run(SIM, "-m", *TIMED, *keys, "replicates=2", "hydra.sweep.subdir=${hydra.job.num}", "output=a")
    assert [set(results(f"a/{job}")["shift"]) for job in (0, 1)] == [{2}, {4}]
    log = Path("a/1/cstl-sim.log").read_text()
    assert "[mine][INFO] - fitted 1" in log
    assert "2 fits in 1 cells" in log


def test_another_value_of_a_variable_redoes_the_fits(inline):
    study = *STUDY, "output=a"
    inline(*study, "+hydra.job.env_set.MODE=x")
    assert "3 done" in inline(*study, "+hydra.job.env_set.MODE=x")
    assert "the variable MODE has changed" in inline(*study, "+hydra.job.env_set.MODE=y")


def test_hydras_usual_files_lie_beside_the_results_and_hold_no_secret(inline):
    usual = "hydra.run.dir=a", "hydra.output_subdir=.hydra", "hydra/job_logging=default"
    for count in ("0 done", "3 done"):
        assert count in inline(*STUDY, *usual, "+hydra.job.env_set.DB_PASSWORD=hunter22")
    assert yaml.safe_load(Path("a/.hydra/config.yaml").read_text())["replicates"] == 3
    assert "replicates=3" in yaml.safe_load(Path("a/.hydra/overrides.yaml").read_text())
    assert not any(b"hunter22" in p.read_bytes() for p in Path("a").rglob("*") if p.is_file())


def test_the_folder_of_another_hydra_application_can_take_a_study(inline):
    Path("a/.hydra").mkdir(parents=True)
    Path("a/my_app.log").touch()
    inline(*STUDY, "output=a")
    assert len(results("a")) == 3


def test_the_jobs_folders_are_named_by_subdir(inline):
    inline("-m", *STUDY, "seed=4,5", "hydra.sweep.dir=a", "hydra.sweep.subdir=seeds/${seed}")
    assert len(results("a/seeds/5")) == 3
    assert sims.load("a").results["job"].unique().tolist() == ["seed=4", "seed=5"]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("hydra.job.chdir=true", "chdir is not supported"),
        ("+hydra.job.env_set.OMP_NUM_THREADS=4", "resources.cpus"),
        ("+hydra.job.env_set.PYTHONHASHSEED=4", "when a process starts"),
        ("+hydra.callbacks.mine._target_=no.Such", "callback mine cannot be built"),
        ("-m seed=0,1 hydra.sweep.subdir=same", "two jobs one folder"),
        ("-m seed=0,1 hydra.sweep.subdir=../${seed}", "must lie inside"),
        ("-m seed=0,1 hydra.sweeper.max_batch_size=1", "max_batch_size is not supported"),
    ],
)
def test_what_cannot_work_is_refused(inline, keys, cause):
    assert cause in inline(*STUDY, *keys.split(), status=1)
    assert not Path("calls").exists()

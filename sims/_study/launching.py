"""Handing a sweep's checked jobs to one of Hydra's launchers."""

import traceback
from collections.abc import Callable
from contextlib import chdir, redirect_stderr, redirect_stdout
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import pandas as pd
from hydra._internal.callbacks import Callbacks
from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.types import HydraContext
from omegaconf import DictConfig

from sims._common.console import say
from sims._common.errors import UserError, require
from sims._execution.actor import code_digest, mismatch
from sims._plan.composing import Composer, quoted
from sims._plan.job import Job
from sims._plan.plan import Plan
from sims._store.folder import STUDY, claimed
from sims._store.results import RESULTS
from sims._study.publish import withdraw
from sims._study.runner import run_job

_SUPPORTED = ("hydra_plugins.hydra_joblib_launcher.", "hydra_plugins.hydra_submitit_launcher.")
_INLINE = {"_target_": "sims._execution.inline.InlineExecutor", "raise_errors": False}


class Outcome(NamedTuple):
    succeeded: bool
    error: str | None = None  # if the job did not reach its end


def attempt(run: Callable[..., bool], *arguments: Any) -> Outcome:
    try:
        return Outcome(run(*arguments))
    except UserError as error:
        return Outcome(False, str(error))


@dataclass(frozen=True)
class Launcher:
    name: str
    cpus: int  # for each job
    composer: Composer

    @classmethod
    def chosen(cls, composer: Composer, master: DictConfig) -> Self | None:
        """None for Hydra's default, which runs the jobs in turn in this process."""
        config, name = master.hydra.launcher, master.hydra.runtime.choices["hydra/launcher"]
        if config._target_.endswith(".BasicLauncher"):
            return None
        require(
            config._target_.startswith(_SUPPORTED),
            f"The launcher {name} is not supported. Choose joblib, submitit_local or "
            "submitit_slurm, or reach a Ray cluster with executor.address.",
        )
        require(
            config.get("nodes", 1) == config.get("tasks_per_node", 1) == 1,
            f"The launcher {name} would run each job several times. Leave nodes and "
            "tasks_per_node at 1, and raise hydra.launcher.cpus_per_task.",
        )
        return cls(name, config.get("cpus_per_task") or 1, composer)

    def adapted(self, job: Job) -> Job:
        """Jobs run side by side, so none may start a Ray that takes its whole machine."""
        executor = job.config.get("executor") or {}
        if "address" not in executor or executor["address"] or executor.get("actors"):
            return job
        limits = {key: executor[key] for key in ("retries", "time_limit")}
        own = _INLINE | limits if self.cpus == 1 else executor | {"actors": self.cpus}
        return replace(job, config=job.config | {"executor": own})

    def run(self, checked: list[tuple[Job, Plan]], folder: Path) -> list[Outcome]:
        jobs, logs = [job for job, _ in checked], folder / "launcher"
        for job in (job for job, plan in checked if plan.options.writes and job.folder.exists()):
            with claimed(job.folder, STUDY):
                withdraw(job.folder)  # so that only a job that finishes now has results
        master = self.composer.master(f"hydra.sweep.dir={quoted(logs)}", "hydra.sweep.subdir=.")
        launcher = Plugins.instance().instantiate_launcher(
            hydra_context=HydraContext(self.composer.loader, Callbacks(master)),
            task_function=_LaunchedJobs(jobs, logs, code_digest()),
            config=master,
        )
        say(f"{self.name} runs {len(jobs)} jobs. Their logs are in {logs}.")
        try:
            return [done.return_value for done in launcher.launch([j.arguments for j in jobs], 0)]
        except Exception as error:  # each launcher has errors of its own
            cause = str(error).strip().partition("\n")[0]
            lost = Outcome(
                False,
                f"It had not finished when {self.name} gave up ({type(error).__name__}: {cause}). "
                "Finished fits are saved, and the same command resumes.",
            )
            return [_left_behind(job) or lost for job in jobs]


@dataclass(frozen=True)
class _LaunchedJobs:
    """Hydra's task function. It runs the job as the driver resolved it."""

    jobs: list[Job]
    logs: Path
    digest: str

    def __call__(self, _: DictConfig) -> Outcome:
        if refusal := mismatch(self.digest):
            return Outcome(False, refusal)
        number = HydraConfig.get().job.num
        job, path = self.jobs[number], self.logs / f"{number}.log"
        with path.open("w", encoding="utf-8") as log, redirect_stdout(log), redirect_stderr(log):
            say(" ".join(job.arguments))
            try:
                with chdir(job.import_paths[0]):
                    return attempt(run_job, job)
            except Exception as error:
                traceback.print_exc()
                return Outcome(False, f"{type(error).__name__}: {error}. See {path}.")


def _left_behind(job: Job) -> Outcome | None:
    if not (job.folder / RESULTS).exists():
        return None
    return Outcome("failed" not in set(pd.read_parquet(job.folder / RESULTS)["status"]))

"""Handing a sweep's checked jobs to one of Hydra's launchers."""

import json
import traceback
from collections.abc import Callable, Iterator
from contextlib import chdir, contextmanager, redirect_stderr, redirect_stdout
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Self
from unittest import mock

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
from sims._store.files import Location, write_bytes
from sims._store.folder import STUDY, claimed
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

    def run(self, checked: list[tuple[Job, Plan]], folder: Location) -> list[Outcome]:
        jobs = [job for job, _ in checked]
        logs = (
            folder if isinstance(folder, Path) else Path("outputs", folder.name).absolute()
        ) / "launcher"
        for job in (job for job, plan in checked if plan.options.writes and job.folder.exists()):
            with claimed(job.folder, STUDY):
                withdraw(job.folder)  # so that only a job that finishes now has results
        for old in [*logs.glob("*.log"), *logs.glob("*.json")]:
            old.unlink()
        say(f"{self.name} runs {len(jobs)} jobs. Their logs are in {logs}.")
        outcomes: dict[int, Outcome] = {}
        rounds = [dict(enumerate(jobs))]
        while rounds:
            cause = self._launch(together := rounds.pop(), logs)
            outcomes |= {n: outcome for n in together if (outcome := _recorded(logs, n))}
            lost = {n: job for n, job in together.items() if n not in outcomes}
            started = [n for n in lost if (logs / f"{n}.log").exists()]
            if "joblib" in self.name and len(together) > 1 and started:
                # joblib ends all its workers when one dies. Alone, a job shows if it was that one.
                waiting = {n: job for n, job in lost.items() if n not in started}
                rounds += [waiting] * bool(waiting) + [{n: lost[n]} for n in started]
                continue
            error = f"It had not finished when {self.name} gave up ({cause}). Finished fits are "
            outcomes |= dict.fromkeys(
                lost, Outcome(False, f"{error}saved, and the same command resumes.")
            )
        return [outcomes[number] for number in range(len(jobs))]

    def _launch(self, jobs: dict[int, Job], logs: Path) -> str | None:
        """Wait for all of them, and return the launcher's error."""
        master = self.composer.master(f"hydra.sweep.dir={quoted(logs)}", "hydra.sweep.subdir=.")
        launcher = Plugins.instance().instantiate_launcher(
            hydra_context=HydraContext(self.composer.loader, Callbacks(master)),
            task_function=_LaunchedJobs(list(jobs.items()), logs, code_digest()),
            config=master,
        )
        with _submitted(type(launcher)) as running:
            try:
                launcher.launch([job.arguments for job in jobs.values()], 0)
            except Exception as error:  # each launcher has errors of its own
                for job in running:
                    job.wait()
                cause = str(error).strip().partition("\n")[0]
                return f"{type(error).__name__}: {cause}"
        return None


@contextmanager
def _submitted(launcher: type) -> Iterator[list[Any]]:
    """submitit's jobs. Hydra raises at the first that fails, and drops those that still run."""
    if "submitit" not in launcher.__module__:
        yield []
        return
    from submitit.core.core import Executor

    jobs: list[Any] = []
    submit = Executor.map_array

    def recording(*arguments: Any) -> list[Any]:
        jobs.extend(submit(*arguments))
        return jobs

    with mock.patch.object(Executor, "map_array", recording):
        yield jobs


@dataclass(frozen=True)
class _LaunchedJobs:
    """Hydra's task function. It runs the job as the driver resolved it."""

    jobs: list[tuple[int, Job]]  # with their numbers in the sweep
    logs: Path
    digest: str

    def __call__(self, _: DictConfig) -> None:
        number, job = self.jobs[HydraConfig.get().job.num]
        outcome = self._run(job, self.logs / f"{number}.log")
        write_bytes(self.logs / f"{number}.json", json.dumps(outcome).encode())

    def _run(self, job: Job, path: Path) -> Outcome:
        if refusal := mismatch(self.digest):
            return Outcome(False, refusal)
        with path.open("a", encoding="utf-8") as log, redirect_stdout(log), redirect_stderr(log):
            say(" ".join(job.arguments))
            try:
                with chdir(job.import_paths[0]):
                    return attempt(run_job, job)
            except Exception as error:
                traceback.print_exc()
                return Outcome(False, f"{type(error).__name__}: {error}. See {path}.")


def _recorded(logs: Path, number: int) -> Outcome | None:
    path = logs / f"{number}.json"
    return Outcome(*json.loads(path.read_bytes())) if path.exists() else None

"""Handing a sweep's checked jobs to one of Hydra's launchers."""

import json
import traceback
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import chdir, redirect_stderr, redirect_stdout
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from sims._common.console import say, warn
from sims._common.credentials import redacted
from sims._common.environment import FIXED_HASHES, environment
from sims._common.errors import UserError
from sims._execution.actor import code_digest, mismatch
from sims._plan.composing import Launcher
from sims._plan.job import Job
from sims._plan.plan import Plan
from sims._plugins.pickling import sealed, unsealed
from sims._run.publishing import withdraw
from sims._run.runner import run_job
from sims._store.folder import Folder
from sims._store.manifest import StudyManifest
from sims._store.output import claimed

_INLINE = {"_target_": "sims._execution.inline.InlineExecutor", "raise_errors": False}


class Outcome(NamedTuple):
    succeeded: bool
    error: str | None = None  # if the job did not reach its end


def attempt(run: Callable[..., bool], *arguments: Any) -> Outcome:
    try:
        return Outcome(run(*arguments))
    except UserError as error:
        return Outcome(False, redacted(str(error)))


def for_launcher(job: Job, launcher: Launcher) -> Job:
    """Jobs run side by side, so none may start a Ray that takes its whole machine."""
    executor = job.config.get("executor") or {}
    if "address" not in executor or executor["address"] or executor.get("actors"):
        return job
    if launcher.cpus == 1:
        executor = _INLINE | {key: executor[key] for key in ("retries", "time_limit")}
    else:
        executor = executor | {"actors": launcher.cpus}
    change = {"executor": executor}
    return replace(job, config=job.config | change, unresolved=job.unresolved | change)


def launch(launcher: Launcher, plans: list[Plan], sweep: Folder) -> list[Outcome]:
    logs = (sweep.path or Path("outputs", sweep.name).absolute()) / "launcher"
    for folder in (plan.job.folder for plan in plans if plan.config.publishes):
        if folder.names():
            with claimed(folder, StudyManifest):
                withdraw(folder)  # so that only a job that finishes now has results
    for old in [*logs.glob("*.log"), *logs.glob("*.json")]:
        old.unlink()
    logs.mkdir(parents=True, exist_ok=True)
    say(f"{launcher.name} runs {len(plans)} jobs. Their logs are in {logs}.")
    jobs = _LaunchedJobs([sealed(plan.job) for plan in plans], logs, code_digest())
    start = launcher.prepare(logs, jobs)
    numbers = list(range(len(plans)))
    with environment(FIXED_HASHES):
        if "joblib" in launcher.name:
            causes = _in_rounds(start, numbers, logs)
        else:
            # One launch ends at its first job that fails, and forgets those that still run.
            with ThreadPoolExecutor(launcher.most_at_once or len(numbers)) as pool:
                causes = dict(enumerate(pool.map(lambda n: _error_of(start, [n]), numbers)))
    return [
        _recorded(logs, number)
        or Outcome(
            False,
            f"It had not finished when {launcher.name} gave up ({causes[number]}). Finished fits "
            "are saved, and the same command resumes.",
        )
        for number in numbers
    ]


def _in_rounds(
    start: Callable[[Sequence[int]], None], numbers: list[int], logs: Path
) -> dict[int, str | None]:
    """joblib ends all its workers when one dies. Alone, a job shows whether it was that one."""
    causes: dict[int, str | None] = {}
    rounds = [numbers]
    while rounds:
        together = rounds.pop()
        causes |= dict.fromkeys(together, _error_of(start, together))
        lost = [number for number in together if not _recorded(logs, number)]
        started = [number for number in lost if (logs / f"{number}.log").exists()]
        if len(together) > 1 and started:
            waiting = [number for number in lost if number not in started]
            rounds += filter(None, [waiting, *([number] for number in started)])
    return causes


def _error_of(start: Callable[[Sequence[int]], None], numbers: list[int]) -> str | None:
    try:
        start(numbers)
    except Exception as error:  # each launcher has errors of its own
        cause = str(error).strip().partition("\n")[0]
        return f"{type(error).__name__}: {cause}"
    return None


@dataclass(frozen=True)
class _LaunchedJobs:
    """Runs a job as the driver resolved it. A launcher may write this object into its logs."""

    jobs: list[bytes]
    logs: Path
    digest: str

    def __call__(self, number: int) -> None:
        outcome = self._run(unsealed(self.jobs[number]), self.logs / f"{number}.log")
        Folder(self.logs).write(f"{number}.json", json.dumps(outcome).encode())

    def _run(self, job: Job, path: Path) -> Outcome:
        if refusal := mismatch(self.digest):
            return Outcome(False, refusal)
        with path.open("a", encoding="utf-8") as log, redirect_stdout(log), redirect_stderr(log):
            say(job.command)
            try:
                with chdir(job.import_paths[0]):
                    return attempt(run_job, job)
            except Exception as error:
                warn(traceback.format_exc())
                return Outcome(False, redacted(f"{type(error).__name__}: {error}. See {path}."))


def _recorded(logs: Path, number: int) -> Outcome | None:
    path = logs / f"{number}.json"
    return Outcome(*json.loads(path.read_bytes())) if path.exists() else None

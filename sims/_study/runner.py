"""Running the jobs of one command, with one executor for as long as its config stays the same."""

import errno
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any

from sims._common.console import say, warn
from sims._common.errors import UserError, require
from sims._execution.tasks import Executor
from sims._plan.entry import build
from sims._plan.job import Job, lay_out_sweep
from sims._plan.plan import Plan, make_plan
from sims._store.folder import STUDY, SWEEP, claimed, read_manifest
from sims._study.preview import dry_run, replay
from sims._study.publish import withdraw
from sims._study.study import run_study
from sims._study.sweep import describe_sweep, publish_sweep


def run_jobs(jobs: list[Job]) -> bool:
    """Say whether every fit of every job succeeded."""
    executors = _Executors()
    try:
        if jobs[0].in_sweep:
            return _run_sweep(jobs, executors)
        return _run(jobs[0], _check(jobs[0]), executors)
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        message = f"Cannot write the results: {error.strerror}. Make room, and the same command"
        raise UserError(f"{message} resumes from what was saved.") from error
    finally:
        executors.close()


class _Executors:
    def __init__(self) -> None:
        self._current: tuple[dict[str, Any], Executor] | None = None

    def get(self, config: dict[str, Any]) -> Executor:
        if self._current is None or self._current[0] != config:
            self.close()
            self._current = config, build("The executor", config)
        return self._current[1]

    def close(self) -> None:
        if self._current:
            self._current[1].close()


def _check(job: Job) -> Plan:
    require(job.error is None, str(job.error))
    plan = make_plan(job.config, job.setting_name)
    build("The executor", job.config["executor"])
    if plan.options.replay is None:
        read_manifest(job.folder, STUDY)
    return plan


def _run(job: Job, plan: Plan, executors: _Executors) -> bool:
    if plan.options.replay is not None:
        replay(plan, plan.options.replay)
    elif plan.options.dry_run:
        dry_run(plan, job.folder)
    else:
        return run_study(plan, job.folder, executors.get(job.config["executor"])) == 0
    return True


def _run_sweep(jobs: list[Job], executors: _Executors) -> bool:
    """A job that is invalid or fails is reported, and the others go on."""
    folder, jobs = lay_out_sweep(jobs)
    read_manifest(folder, SWEEP)
    problems: list[str] = []

    def attempt(job: Job, step: Callable[[], Any]) -> Any:
        try:
            return step()
        except UserError as error:
            problems.append(f"Job {' '.join(job.overrides)} failed. {error}")
            warn(f"Error: {problems[-1]}")
            return None

    checked = [(job, plan) for job in jobs if (plan := attempt(job, partial(_check, job)))]
    options = [plan.options for _, plan in checked]
    writes = any(not option.dry_run and option.replay is None for option in options)
    listing = {job.folder: job.overrides for job, _ in checked}
    with ExitStack() as stack:
        if writes:
            stack.enter_context(claimed(folder, SWEEP))
            describe_sweep(folder, listing, problems)
            withdraw(folder)
        for number, (job, plan) in enumerate(checked, 1):
            say(f"\nJob {number} of {len(checked)}: {' '.join(job.overrides)}")
            succeeded = attempt(job, partial(_run, job, plan, executors))
            if succeeded is None:
                del listing[job.folder]
            elif not succeeded:
                problems.append(f"Job {' '.join(job.overrides)} has failed fits.")
        if writes:
            manifest = describe_sweep(folder, listing, problems)
            publish_sweep(folder, manifest, report=any(option.report for option in options))
    if problems:
        warn("\n".join([f"\n{len(problems)} of {len(jobs)} jobs went wrong:", *problems]))
    return not problems

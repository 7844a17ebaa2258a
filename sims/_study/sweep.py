"""A sweep: a job that is invalid or fails is named, and the others go on."""

from collections.abc import Iterator
from contextlib import ExitStack

from sims._common.console import say, warn
from sims._common.errors import UserError
from sims._plan.composing import Composer
from sims._plan.job import Job, lay_out_sweep
from sims._plan.plan import Plan
from sims._store.folder import SWEEP, claimed, read_manifest
from sims._store.results import RESULTS
from sims._study.combining import describe_sweep, publish_sweep
from sims._study.launching import Launcher, Outcome, attempt
from sims._study.publish import withdraw
from sims._study.runner import Runner, check_job


def run_sweep(composer: Composer) -> bool:
    """Say whether every fit of every job succeeded."""
    master = composer.master()
    launcher = Launcher.chosen(composer, master)
    folder, jobs = lay_out_sweep(composer.sweep(master))
    read_manifest(folder, SWEEP)
    problems: list[str] = []

    def note(job: Job, problem: str) -> None:
        problems.append(f"Job {' '.join(job.overrides)} {problem}")
        warn(f"Error: {problems[-1]}")

    checked = []
    for job in map(launcher.adapted, jobs) if launcher else jobs:
        try:
            checked.append((job, check_job(job)))
        except UserError as error:
            note(job, f"failed. {error}")
    writes = any(plan.options.writes for _, plan in checked)
    listing = {job.folder: job.overrides for job, _ in checked}
    with ExitStack() as stack:
        runner = stack.enter_context(Runner())
        if writes:
            stack.enter_context(claimed(folder, SWEEP))
            describe_sweep(folder, listing, problems)
            withdraw(folder)
        outcomes = launcher.run(checked, folder) if launcher and writes else _here(checked, runner)
        for (job, _), outcome in zip(checked, outcomes, strict=True):
            if outcome.error:
                if (job.folder / RESULTS).exists():  # they are an earlier run's
                    del listing[job.folder]
                note(job, f"failed. {outcome.error}")
            elif not outcome.succeeded:
                note(job, "has failed fits or metrics.")
        if writes:
            manifest = describe_sweep(folder, listing, problems)
            publish_sweep(folder, manifest, report=any(plan.options.report for _, plan in checked))
    if problems:
        warn("\n".join([f"\n{len(problems)} of {len(jobs)} jobs went wrong:", *problems]))
    return not problems


def _here(checked: list[tuple[Job, Plan]], runner: Runner) -> Iterator[Outcome]:
    for number, (job, plan) in enumerate(checked, 1):
        say(f"\nJob {number} of {len(checked)}: {' '.join(job.overrides)}")
        yield attempt(runner.run, job, plan)

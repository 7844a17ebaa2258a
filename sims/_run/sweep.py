"""A sweep: a job that is invalid or fails is named, and the others go on."""

from collections.abc import Iterator
from contextlib import ExitStack

from sims._common.console import say, warn
from sims._common.errors import UserError
from sims._plan.composing import Composer
from sims._plan.job import Job, lay_out_sweep
from sims._run.inheriting import in_earlier_folders, inherit_fits
from sims._run.launching import Outcome, attempt, for_launcher, launch
from sims._run.preparing import Prepared, prepare
from sims._run.publishing import withdraw
from sims._run.runner import Runner
from sims._run.sweep_results import describe_sweep, publish_sweep
from sims._store.manifest import SweepManifest
from sims._store.output import claimed, read_as
from sims._store.tables import RESULTS


def run_sweep(composer: Composer) -> bool:
    """Say whether every fit of every job succeeded."""
    launcher = composer.launcher()
    folder, jobs = lay_out_sweep(composer.sweep())
    read_as(folder, SweepManifest)
    problems: list[str] = []

    def note(job: Job, problem: str) -> None:
        problems.append(f"Job {' '.join(job.overrides)} {problem}")
        warn(f"Error: {problems[-1]}")

    studies = []
    for job in in_earlier_folders(folder, jobs):
        try:
            studies.append(prepare(for_launcher(job, launcher) if launcher else job))
        except UserError as error:
            note(job, f"failed. {error}")
    plans = [study.plan for study in studies]
    publishes = any(plan.config.publishes for plan in plans)
    listing = {plan.job.folder: plan.job.overrides for plan in plans}
    with ExitStack() as stack:
        runner = stack.enter_context(Runner())
        if publishes:
            stack.enter_context(claimed(folder, SweepManifest))
            describe_sweep(folder, listing, problems)
            withdraw(folder)
            inherit_fits(folder, plans)
        stack.enter_context(composer.multirun(folder))
        outcomes = (
            launch(launcher, plans, folder) if launcher and publishes else _here(studies, runner)
        )
        for job, outcome in zip((plan.job for plan in plans), outcomes, strict=True):
            if outcome.error:
                if job.folder.has(RESULTS):  # they are an earlier run's
                    del listing[job.folder]
                note(job, f"failed. {outcome.error}")
            elif not outcome.succeeded:
                note(job, "has failed fits or metrics.")
        if publishes:
            manifest = describe_sweep(folder, listing, problems)
            publish_sweep(folder, manifest, report=any(plan.config.report for plan in plans))
    if problems:
        warn("\n".join([f"\n{len(problems)} of {len(jobs)} jobs went wrong:", *problems]))
    return not problems


def _here(studies: list[Prepared], runner: Runner) -> Iterator[Outcome]:
    variables = [study.plan.job.environment for study in studies]
    are_alike = all(each == variables[0] for each in variables)

    def run(study: Prepared) -> bool:
        """The user's modules were last loaded under the variables of another job."""
        return runner.run(study if are_alike else prepare(study.plan.job))

    for number, study in enumerate(studies, 1):
        say(f"\nJob {number} of {len(studies)}: {' '.join(study.plan.job.overrides)}")
        yield attempt(run, study)

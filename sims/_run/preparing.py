"""All that is done for a job before its folder is touched, so that a bad one costs nothing."""

from dataclasses import dataclass, replace
from pkgutil import resolve_name

from sims._common.console import announced
from sims._common.environment import environment
from sims._execution.executor import Executor
from sims._execution.tasks import Catalog
from sims._plan.cells import Cell
from sims._plan.config import ExecutorConfig
from sims._plan.job import Job
from sims._plan.plan import Plan, make_plan
from sims._plugins.modules import note_variables
from sims._reuse.conditions import StudyConditions
from sims._run.names import check_names
from sims._store.manifest import StudyManifest
from sims._store.output import read_as


@dataclass(frozen=True)
class Prepared:
    plan: Plan
    conditions: StudyConditions
    catalog: Catalog


def prepare(job: Job) -> Prepared:
    note_variables(job.environment)
    with environment(job.environment):
        return _prepared(job)


def _prepared(job: Job) -> Prepared:
    with announced("Loading and checking the settings and methods."):
        plan = make_plan(job)
        conditions = StudyConditions(plan)
    catalog, config = _catalog(plan, conditions), plan.config
    check_names(plan, catalog, conditions.metric_keys)
    if config.publishes or config.pilot:
        make_executor(config.executor).check(catalog)
    if config.replay is None and not config.check:
        read_as(job.folder, StudyManifest)
    return Prepared(plan, conditions, catalog)


def with_cells(study: Prepared, cells: list[Cell]) -> Prepared:
    plan = replace(study.plan, cells=cells)
    conditions = StudyConditions(plan)
    return Prepared(plan, conditions, _catalog(plan, conditions))


def make_executor(config: ExecutorConfig) -> Executor:
    keys = config.model_dump(exclude_unset=True, exclude={"target"})
    return resolve_name(config.target)(**keys)


def _catalog(plan: Plan, conditions: StudyConditions) -> Catalog:
    metrics = {conditions.metric_keys[name]: metric.entry for name, metric in plan.metrics.items()}
    entries = [*(cell.entry for cell in plan.cells), *plan.method_entries, *metrics.values()]
    return Catalog(
        settings={index: cell.entry.plug_in for index, cell in enumerate(plan.cells)},
        methods={entry.name: entry.plug_in for entry in plan.method_entries},
        metrics={key: entry.plug_in for key, entry in metrics.items()},
        sources=sorted({file for entry in entries for file in entry.sources}),
        modules=sorted(conditions.modules),
        cell_names={index: str(cell) for index, cell in enumerate(plan.cells)},
        resources=plan.resources,
        environment=plan.job.environment,
    )

"""A whole study, checked and ready to run."""

from dataclasses import dataclass
from functools import cached_property

from sims._common.choices import Aim
from sims._common.errors import DataUnavailable, require, suggestion
from sims._common.nodes import level_text, levels_among
from sims._common.resources import USUAL, Resources
from sims._plan.cells import Cell, build_cells
from sims._plan.config import StudyConfig, study_config
from sims._plan.functions import OwnFunction, load_figures, load_functions, taken_names
from sims._plan.job import Job
from sims._plan.methods import Variant, method_variants
from sims._plan.solving import Lines
from sims._plugins.loading import Entry, Loader
from sims._plugins.modules import make_importable
from sims._plugins.reach import CodeGraph
from sims._regression.checks import check_coefficient, check_stopping, usual_reference
from sims._search.span import stages
from sims._store.manifest import CellOutline, MethodOutline, MetricOutline, Outline
from sims._summary.definitions import DEFINITIONS

# By cell and method, the series in use. New fits join the first.
Works = list[dict[str, list[str]]]


@dataclass(frozen=True, eq=False)
class Plan:
    job: Job
    config: StudyConfig
    cells: list[Cell]
    methods: dict[str, MethodOutline]
    reference: str
    axes: list[str]  # of the settings and of the methods
    metrics: dict[str, OwnFunction]
    summaries: dict[str, OwnFunction]
    figure_functions: dict[str, OwnFunction]
    refit: list[str]
    keep: list[str]
    notes: list[str]
    graph: CodeGraph
    lines: dict[str, Lines]  # by setting, for those that are solved

    @property
    def method_entries(self) -> list[Entry]:
        return list(dict.fromkeys(entry for cell in self.cells for entry in cell.methods.values()))

    @property
    def entries(self) -> list[Entry]:
        """All its plug-ins."""
        functions = (
            *self.metrics.values(),
            *self.summaries.values(),
            *self.figure_functions.values(),
        )
        settings = [cell.entry for cell in self.cells]
        return [*settings, *self.method_entries, *(function.entry for function in functions)]

    @cached_property
    def headlines(self) -> dict[str, list[Aim]]:
        settings = dict.fromkeys(cell.setting for cell in self.cells)
        return {s: self.config.headline or self.config.settings[s].headline for s in settings}

    @property
    def resources(self) -> dict[str, Resources]:
        """By the name of an entry, for the methods that ask for any."""
        needs = {
            entry.name: self.config.method[self.base_of(method)].resources
            for cell in self.cells
            for method, entry in cell.methods.items()
        }
        return {name: resources for name, resources in needs.items() if resources != USUAL}

    @property
    def first_goals(self) -> list[int]:
        """By cell, the replicates that it gets before any are looked at."""
        stopping, goals = self.config.stopping, []
        for cell in self.cells:
            if cell.setting in self.lines:
                goals.append(stages(cell.replicates)[0])
            elif stopping.target_se:
                goals.append(min(cell.replicates, stopping.min_replicates))
            else:
                goals.append(cell.replicates)
        return goals

    def base_of(self, method: str) -> str:
        return self.methods[method].base or method

    def outline(self, works: Works, metric_keys: dict[str, str]) -> Outline:
        cells = [
            CellOutline(
                setting=cell.setting,
                levels=cell.levels,
                features=cell.trial.features,
                source_features=cell.trial.source_features,
                replicates=cell.replicates,
                works=series,
            )
            for cell, series in zip(self.cells, works, strict=True)
        ]
        return Outline(
            seed=self.config.seed,
            title=self.config.title,
            titles={name: self.config.settings[name].title or name for name in self.headlines},
            cells=cells,
            methods=self.methods,
            reference=self.reference,
            compare=self.config.compare,
            metrics={
                name: MetricOutline(key=metric_keys[name], label=metric.label)
                for name, metric in self.metrics.items()
            },
            figures=self.config.figures,
            headlines=self.headlines,
            asked_estimands=self.config.estimands,
            alpha=self.config.alpha,
            searches={name: lines.search for name, lines in self.lines.items()},
        )


def make_plan(job: Job) -> Plan:
    require(job.error is None, str(job.error))
    make_importable(job.import_paths)
    loader = Loader(job.import_paths)
    config = study_config(job.config, job.setting_name, loader)
    variants = method_variants(config.method)
    reference = config.reference or usual_reference(list(config.method))
    reference = next((m for m, v in variants.items() if reference in (m, v.base)), reference)
    cells, lines, notes = _cells(config, variants, reference, loader)

    axes = dict.fromkeys(axis for cell in cells for axis in cell.levels)
    method_axes = dict.fromkeys(axis for variant in variants.values() for axis in variant.levels)
    shared = ", ".join(axes.keys() & method_axes.keys())
    require(not shared, f"A setting and a method both have the axis {shared}. Rename one.")
    features = max(cell.trial.features for cell in cells)
    taken = taken_names([*axes, *method_axes], has_coefficients=features > 0)
    metrics = load_functions("metric", config.metrics or {}, taken, loader)
    taken |= {*metrics, *(name for cell in cells for name in cell.trial.truths)}
    refit = _named(config.refit, "refit", variants)
    keep = _named(config.keep, "keep", variants)
    both = ", ".join(method for method in refit if method in keep)
    require(not both, f"Both refit and keep name {both}. Choose one.")
    entries = {name: entry for cell in cells for name, entry in cell.methods.items()}
    plan = Plan(
        job=job,
        config=config,
        cells=cells,
        methods={name: variant.outline(entries.get(name)) for name, variant in variants.items()},
        reference=reference,
        axes=[*axes, *method_axes],
        metrics=metrics,
        summaries=load_functions("summary", config.summaries or {}, taken, loader),
        figure_functions=load_figures(config.figure_functions, loader),
        refit=refit,
        keep=keep,
        notes=notes,
        graph=loader.graph,
        lines=lines,
    )
    _check_choices(plan, features)
    return plan


def _cells(
    config: StudyConfig, variants: dict[str, Variant], reference: str, loader: Loader
) -> tuple[list[Cell], dict[str, Lines], list[str]]:
    """Those of all settings, the lines of those that are solved, and what the settings say."""
    cells = list[Cell]()
    lines = dict[str, Lines]()
    notes = list[str]()
    for name, setting in config.settings.items():
        methods = {
            method: variant.load(name, setting.method_defaults.get(variant.base, {}), loader)
            for method, variant in variants.items()
            if not {method, variant.base} & set(setting.skip)
        }
        if not methods:
            continue
        try:
            if search := config.solve or setting.solve:
                lines[name] = Lines.of(name, config, search, methods, loader)
                cells += lines[name].survey(reference)
            else:
                cells += build_cells(name, config, methods, loader)
        except DataUnavailable as error:
            if not config.is_experiment:
                raise
            notes.append(f"Left out. {error}")
        else:
            remarks = getattr(cells[-1].entry.instance, "notes", [])
            notes += [f"Setting {name}. {remark}" for remark in remarks]
    require(cells, "Nothing is left to run. " + " ".join(notes))
    return cells, lines, notes


def _check_choices(plan: Plan, features: int) -> None:
    config = plan.config
    trials = [cell.trial for cell in plan.cells]
    if features and config.stopping.metric not in plan.metrics and config.stopping.estimand is None:
        check_stopping(
            config.stopping.metric,
            has_coefficients=all(trial.has_coefficients for trial in trials),
            has_test=all(trial.has_test for trial in trials),
        )
    for setting, lines in plan.lines.items():
        target = plan.reference if lines.search.target == "reference" else lines.search.target
        methods = lines.starts[0].methods
        is_skipped = target in plan.methods and target not in methods
        require(not is_skipped, f"solve compares with {target}, which {setting} skips.")
        has_other = list(methods) != [target]
        require(has_other, f"solve needs a further method, to compare with {target}.")
    for figure in config.figures:
        figure.check(plan.axes, DEFINITIONS)
    for setting, aims in plan.headlines.items():
        for axis, given in (pair for aim in aims for pair in aim.where.items()):
            hint = suggestion(axis, plan.axes)
            require(axis in plan.axes, f"The headline has the unknown axis {axis}. {hint}")
            holders = [cell.levels for cell in plan.cells if cell.setting == setting]
            holders += [method.levels for method in plan.methods.values()]
            if known := [level_text(levels[axis]) for levels in holders if axis in levels]:
                levels_among(axis, given, dict.fromkeys(known))
    estimands = [config.stopping.estimand, *(figure.subject for figure in config.figures)]
    estimands += [aim.estimand for aims in plan.headlines.values() for aim in aims]
    estimands += [lines.search.estimand for lines in plan.lines.values()]
    for estimand in (*estimands, *(config.estimands or [])):
        if isinstance(estimand, int):
            check_coefficient(estimand, features)


def _named(names: list[str], verb: str, variants: dict[str, Variant]) -> list[str]:
    """A method with axes stands for all its variants."""
    methods = []
    for name in names:
        meant = [method for method, variant in variants.items() if name in (method, variant.base)]
        require(meant, f"{name}, to {verb}, is not among the methods. {suggestion(name, variants)}")
        methods += meant
    return methods

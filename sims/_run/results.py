"""A finished study, as Python sees it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from sims._common.choices import FigureChoice, check_alpha, check_level
from sims._common.errors import UserError, require, suggestion
from sims._common.nodes import as_list
from sims._contracts import Draw, Metric
from sims._execution.tasks import Catalog
from sims._plan.functions import function_configs
from sims._regression.checks import check_coefficient
from sims._report.effects import effects_frame, factor_effects
from sims._report.findings import findings
from sims._report.measures import required_measure
from sims._report.methods_text import methods_text
from sims._report.solutions import solutions_frame
from sims._report.study import Section, Study, make_sections
from sims._report.table import PrintedTable
from sims._report.tables import chosen_table
from sims._report.tabulating import Layout
from sims._run.evaluation import add_to_study
from sims._run.publishing import REPORT
from sims._run.redrawing import chosen_cell, redraw
from sims._run.sweep_results import by_job, finished_jobs, publish_sweep
from sims._store.folder import Folder
from sims._store.manifest import StudyManifest, SweepManifest
from sims._store.output import read_manifest
from sims._store.tables import RESULTS, SUMMARY, read_table
from sims._summary import views
from sims._summary.definitions import DEFINITIONS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Names = str | Sequence[str]


@dataclass
class Results:
    """A study or a sweep. Both tables are empty after a dry run, a check or a replay.

    Attributes
    ----------
    results : DataFrame
        A row for each cell, replicate and method.
    summary : DataFrame
        A row for each cell and method.
    folder : path, or the URL of a bucket
    """

    results: pd.DataFrame
    summary: pd.DataFrame
    folder: Path | str
    _unpublished: Study | None = field(default=None, repr=False)
    _catalog: Catalog | None = field(default=None, repr=False)  # of the run that gave it

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_catalog": None}

    @classmethod
    def of_study(cls, study: Study) -> Self:
        return cls(study.results.copy(), study.summary.copy(), study.folder.place, study)

    def evaluate(
        self,
        metrics: Mapping[str, Metric] | None = None,
        *,
        summaries: Mapping[str, Callable[[pd.DataFrame], float | None]] | None = None,
    ) -> Self:
        """Add metrics or summaries to the tables and the report, without fitting anything.

        For a metric the settings draw their data again, if need be by the copy of their code that
        the folder holds. So evaluate metrics only in folders that you trust.
        """
        folder = Folder(self.folder)
        has_report = folder.has(REPORT)
        for study in self._studies():
            summary_nodes = function_configs(summaries or {}, "summary")
            add_to_study(study.folder, function_configs(metrics or {}), summary_nodes)
        if isinstance(manifest := _manifest(folder), SweepManifest):
            publish_sweep(folder, manifest, report=has_report)
        self.results, self.summary = _tables(folder)
        return self

    def findings(self, setting: str | None = None) -> str:
        """The sentences with which the report opens."""
        return " ".join(findings(self._section(setting)))

    @property
    def solutions(self) -> pd.DataFrame:
        """What ``solve`` has found, for each method and each cell of the other axes.

        A row has the ``axis``, its ``value``, and the ``lower`` and ``upper`` end of a 95%
        interval. Its ``outcome`` is ``"crossing"``, or ``"several crossings"`` with a row for each.
        Otherwise the numbers are NaN, and it is ``"no crossing"``, ``"unclear"`` or ``"no value"``.
        """
        studies = self._studies()
        return self._joined(studies, list(map(solutions_frame, studies)))

    def factor_effects(
        self,
        metric: str,
        *,
        paired: bool = False,
        methods: Names = (),
        where: Mapping[str, Any] | None = None,
        setting: str | None = None,
        estimand: str | int | None = None,
        level: float | None = None,
    ) -> pd.DataFrame:
        """How a measure's variation divides among the factors, net of Monte-Carlo noise.

        The method counts as a factor. With ``paired``, it is the variation of the difference from
        the reference. The other arguments are those of `table`.

        Returns
        -------
        DataFrame
            A row for each ``term``: a factor, a pair such as ``"n:shift"``, or the ``"rest"``.
            Their ``share`` adds up to 1, or is 0 throughout if nothing varies beyond noise. ``sd``
            is the size of a term's effects in the measure's units, and ``is_clear`` its test.
        """
        check_level(level)
        section = self._section(setting)
        measure = required_measure(section, metric, estimand, level)
        if measure.sample is None:
            raise UserError(f"{metric} is a summary, whose noise across cells is not known.")
        cases = section.select(as_list(methods), where or {}).index.to_numpy()
        against = section.reference if paired else None
        return effects_frame(factor_effects(section, measure.sample, cases, against))

    def methods_text(self) -> str:
        """A draft of a paper's Methods, from what the folder knows. It marks what you must add."""
        studies = self._studies()
        return methods_text(studies, make_sections(studies))

    def performance(
        self,
        coefficient: int | Sequence[int] | None = None,
        *,
        estimand: Names | None = None,
        level: float | None = None,
        alpha: float | Sequence[float] | None = None,
    ) -> pd.DataFrame:
        """The measures of Morris, White and Crowther (2019).

        Parameters
        ----------
        coefficient : int or list of int, optional
            Counted from 0.
        estimand : str or list of str, optional
            The default is all named estimands, or else the first coefficient.
        level : float, optional
            Of the intervals, which then follow from the standard errors and any degrees of freedom.
            One that does not have that form stands as it is, with a warning. The default is each
            method's own level.
        alpha : float or list of float, optional
            The levels of the tests. The default is the config's.

        Returns
        -------
        DataFrame
            A row for each cell, method, estimand and ``alpha``, with ``bias``, ``empirical_se``,
            ``model_se``, ``rmse``, ``median_absolute_error``, ``coverage``, ``length``, ``power``,
            ``rejection``, ``mse``, ``relative_bias``, ``relative_se_error``, ``relative_precision``
            and ``bias_eliminated_coverage``, each with its Monte-Carlo error ``NAME_mcse``.
            ``rejection`` is a size where ``null_is_true``. ``compared`` counts the replicates on
            which they rest, and ``intervals`` those with an interval, whose ``level`` is given too.
        """
        check_level(level)
        alphas = [None] if alpha is None else list(map(check_alpha, np.ravel(alpha).tolist()))
        require(alphas, "alpha is an empty list.")
        studies = self._studies()
        chosen = _chosen_estimands(studies, coefficient, estimand, most=1)
        return self._joined(
            studies, [views.performance(s.cases, chosen, level, alphas) for s in studies]
        )

    def measures(self, *, level: float | None = None, alpha: float | None = None) -> pd.DataFrame:
        """Every metric and performance measure in one long table, of which the others are views.

        A row has the cell, the ``method``, the ``estimand`` if any, and the ``measure``, with its
        ``value``, ``mcse`` and ``count``. Then come the paired ``difference`` from the
        ``reference``, its ``difference_mcse`` and ``difference_count``, and its two-sided ``p``,
        which does not allow for the number of rows.
        """
        check_level(level)
        alpha = None if alpha is None else check_alpha(alpha)
        studies = self._studies()
        tables = []
        for study in studies:
            estimands: list[Any] = list(study.outline.names.estimands)
            if not estimands and study.outline.has_coefficients:
                estimands = study.outline.asked_estimands or []
            tables.append(views.measures(study.cases, study.summary, estimands, level, alpha))
        return self._joined(studies, tables)

    def draw(
        self,
        replicate: int = 0,
        where: Mapping[str, Any] | None = None,
        *,
        setting: str | None = None,
    ) -> Draw:
        """The data and the truths of one replicate, as its methods saw them.

        ``where`` names the cell, as in ``{"n": 20, "shift": 0.0}``. The setting draws again, if
        need be by the copy of its code that the folder holds. So do this only in a folder that
        you trust.
        """
        study, cell = chosen_cell(self._studies(), setting, where or {})
        return redraw(study, cell, replicate, self._catalog)

    def estimates(
        self,
        coefficient: int | Sequence[int] | None = None,
        *,
        estimand: Names | None = None,
        level: float | None = None,
    ) -> pd.DataFrame:
        """A row for each fit and estimand: by default all named ones, or else all coefficients.

        The columns are ``truth``, ``estimate``, ``standard_error``, and the interval's ``lower``,
        ``upper`` and ``level``. ``df``, ``p_value``, ``null`` and ``truth_se`` follow where given.
        """
        check_level(level)
        studies = self._studies()
        chosen = _chosen_estimands(studies, coefficient, estimand, most=None)
        return self._joined(studies, [views.estimates(s.cases, chosen, level) for s in studies])

    def tidy(self) -> pd.DataFrame:
        """The summary with a row for each cell, method and ``metric``.

        The columns are ``mean``, ``se``, and ``diff_mean`` and ``diff_se`` from the ``reference``.
        """
        return views.tidy(self.summary)

    def table(
        self,
        rows: Names = "method",
        columns: Names = (),
        metrics: Names = (),
        *,
        digits: int | Mapping[str, int] | None = None,
        errors: bool = True,
        methods: Names = (),
        where: Mapping[str, Any] | None = None,
        setting: str | None = None,
        estimand: str | int | None = None,
        level: float | None = None,
        better: Mapping[str, str] | None = None,
    ) -> PrintedTable:
        """A table for a paper, with ``to_latex``, ``to_markdown`` and ``to_frame``.

        Parameters
        ----------
        rows, columns : str or list of str
            Axes, ``"method"``, ``"metric"`` or ``"setting"``. Any other axis that varies joins
            the rows, so no entry is an average over cells. One that is constant is dropped.
        metrics : str or list of str
            Columns of the results, performance measures or summaries. The default is the findings'.
        digits : int or dict, optional
            Decimals, for all metrics or by name. By default they follow the Monte-Carlo errors.
        errors : bool
            Whether each Monte-Carlo standard error stands in brackets.
        methods, where, setting
            Show only these methods, these levels as in ``{"n_t": [50, 200]}``, and this setting.
        estimand, level
            As in `performance`. A coefficient is given by its index.
        better : dict, optional
            ``"lower"`` or ``"higher"`` for your own metrics, so that the best can be put in bold.
        """
        check_level(level)
        sections = [self._section(setting)] if setting else make_sections(self._studies())
        columns = as_list(columns)
        rows = [] if rows == "method" and "method" in columns else as_list(rows)
        layout = Layout(rows, columns, as_list(methods), dict(where or {}), digits, errors)
        return chosen_table(sections, as_list(metrics), layout, estimand, level, better or {})

    def plot(self, metric: str, *, setting: str | None = None, **choices: Any) -> "Figure":
        """A matplotlib Figure of a column of the results, a performance measure or a summary.

        Parameters
        ----------
        kind : {"curve", "box", "zip", "nested", "heat"}
            Values with their 95% Monte-Carlo intervals, box plots of the replicates, for
            ``"coverage"`` each replicate's interval, all cells in nested loops, or a heat map.
        x : str
            An axis, or a second metric. By default it is the axis that matters most.
        y, colour : str
            The second axis of a heat map, and an axis that gives curves their colours.
        panels : str or list of str
            The axes that tell panels apart, or ``"method"``. Two make the rows and the columns of
            a grid. By default they are all others that vary.
        methods, where, estimand, coefficient, level
            As in `table` and `performance`.
        nominal : float or bool
            A line at this value. By default there is one at any nominal level or headline's bound.
        log_x, log_y, paired : bool
            Log scales, and differences from the reference.
        """
        from sims._report.figures import chosen_figure  # matplotlib is slow to import

        section = self._section(setting)
        choice = FigureChoice.checked({"metric": metric} | choices)
        choice.check([*section.keys, *section.method_axes], DEFINITIONS)
        return chosen_figure(section, choice, "").figure

    def _repr_html_(self) -> str:
        return self.summary._repr_html_()

    def _studies(self) -> list[Study]:
        require(len(self.results.columns), "There are no results, as the study was not run.")
        if self._unpublished:
            return [self._unpublished]
        folder = Folder(self.folder)
        if isinstance(manifest := _manifest(folder), SweepManifest):
            return list(finished_jobs(folder, manifest))
        return [Study.load(folder, manifest)]

    def _section(self, setting: str | None) -> Section:
        sections = make_sections(self._studies())
        names = [section.setting for section in sections]
        is_clear = setting in names or (setting is None and len(names) == 1)
        require(is_clear, f"Name a setting. {suggestion(str(setting), names)}")
        return sections[0 if setting is None else names.index(setting)]

    def _joined(self, studies: list[Study], tables: list[pd.DataFrame]) -> pd.DataFrame:
        return by_job(studies, tables) if "job" in self.results else tables[0]


def _chosen_estimands(
    studies: list[Study], coefficient: Any, estimand: Any, most: int | None
) -> list[Any]:
    """By default the named ones, or else the first `most` coefficients."""
    require(coefficient is None or estimand is None, "Give a coefficient or an estimand, not both.")
    named = dict.fromkeys(name for study in studies for name in study.outline.names.estimands)
    width = max(cell.features for study in studies for cell in study.outline.cells)
    if (given := estimand if coefficient is None else coefficient) is None:
        require(named or width, "No method of this study gave named values or coefficients.")
        return list(named) or list(range(width))[:most]
    chosen = list(given) if hasattr(given, "__iter__") and not isinstance(given, str) else [given]
    kinds = {isinstance(each, str) for each in chosen}
    require(len(kinds) == 1, "Give either the names of estimands or the indices of coefficients.")
    for each in chosen:
        if not isinstance(each, str):
            check_coefficient(each, width)
        elif each not in named:
            hint = suggestion(each, named) if named else "No method gave named values."
            raise UserError(f"There is no estimand {each}. {hint}")
    return list(dict.fromkeys(chosen))


def load(folder: str | PathLike[str]) -> Results:
    """Open the output folder of a study or a sweep, by its path or its URL."""
    opened = Folder.at(folder, Path.cwd())
    _manifest(opened)
    unfinished = f"The study in {opened} has not finished. Resume it, or run cstl-report on it."
    require(opened.has(RESULTS), unfinished)
    return Results(*_tables(opened), opened.place)


def _manifest(folder: Folder) -> StudyManifest | SweepManifest:
    if (manifest := read_manifest(folder)) is None:
        raise UserError(f"There is no study in {folder}.")
    return manifest


def _tables(folder: Folder) -> tuple[pd.DataFrame, pd.DataFrame]:
    return read_table(folder, RESULTS), read_table(folder, SUMMARY)

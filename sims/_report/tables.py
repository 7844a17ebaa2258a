"""The tables that a user asks for, and those that a section gets in the report and the terminal."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sims._common.errors import require
from sims._regression.columns import RECOVERY
from sims._regression.measures import COEFFICIENT_ERROR, plain_means, prediction_error
from sims._report.aims import with_direction, with_headline
from sims._report.comparisons import differences
from sims._report.effects import effects_table
from sims._report.findings import told_checks
from sims._report.measures import (
    Measure,
    built_in_measure,
    estimand_label,
    named_estimands,
    named_measure,
    own_measure,
    performance_measure,
    remembered,
    reported_estimands,
    required_measure,
)
from sims._report.questions import questions
from sims._report.ranking import contests
from sims._report.solutions import solutions_of, solutions_table
from sims._report.study import Section
from sims._report.styles import capitalised
from sims._report.table import PrintedTable
from sims._report.tabulating import Layout, averages_table, tabulate
from sims._report.wording import joined
from sims._summary.metrics import mean_of
from sims._summary.table import measured
from sims._summary.traits import Traits

MOST_CELLS = 500  # in a table of the report
_PENALTIES = {"on_grid_edge": "λ on edge", "lambda1_at_floor": "λ1 at floor"}
_OF_ESTIMATES = ["bias", "empirical_se", "model_se", "rmse", "median_absolute_error"]
_OF_ESTIMATES += ["coverage", "length"]
_FURTHER = ["mse", "relative_bias", "relative_se_error", "relative_precision"]
_FURTHER += ["bias_eliminated_coverage"]


def chosen_table(
    sections: list[Section],
    names: list[str],
    layout: Layout,
    estimand: Any,
    level: float | None,
    better: Mapping[str, str],
) -> PrintedTable:
    shown: list[tuple[str, Section, Measure]] = []
    for name in dict.fromkeys(names):
        holders = [s for s in sections if named_measure(s, name, estimand, level)] or sections[:1]
        shown += [(name, s, required_measure(s, name, estimand, level)) for s in holders]
    if not names:
        shown = list(_of_findings(sections, estimand, level))
        names = list(dict.fromkeys(name for name, _, _ in shown))
    require(shown, "No metric has a value.")
    for name, direction in better.items():
        require(name in names, f"better names {name}, which is not among the table's metrics.")
        require(
            direction in ("lower", "higher"), f"better takes lower or higher, not {direction!r}."
        )
    for name in layout.digits if isinstance(layout.digits, Mapping) else ():
        require(name in names, f"digits names {name}, which is not among the table's metrics.")

    estimands = {measure.estimand for _, _, measure in shown}
    subject = next(iter(estimands)) if len(estimands) == 1 else None  # said once, in the caption
    measures = []
    for name, section, measure in shown:
        measure = replace(with_headline(section, measure), name=name)
        if name in better:
            measure = with_direction(measure, better[name], np.ones(section.groups.size, bool))
        if subject is not None:
            measure = replace(measure, label=measure.traits.label)
        measures.append((section, measure))
    caption = capitalised(joined(dict.fromkeys(measure.label for _, measure in measures)))
    if subject is not None:
        caption += f" for {estimand_label(subject)}"
    if layout.errors:
        caption += " (Monte-Carlo standard error)"
    if len(sections) == 1 and sections[0].title != sections[0].setting:
        caption = f"{sections[0].title}. {caption}"
    return tabulate("-".join(names), caption + _common(sections[0]), measures, layout)


def _of_findings(
    sections: list[Section], estimand: Any, level: float | None
) -> Iterator[tuple[str, Section, Measure]]:
    for section in sections:
        for measure in measures_in_findings(section):
            if measure.estimand is not None:
                subject = measure.estimand if estimand is None else estimand
                measure = required_measure(section, measure.name, subject, level)
            yield measure.name, section, measure


def measures_in_findings(section: Section) -> list[Measure]:
    asked = questions(section)
    checks, comparisons = told_checks(section), asked.comparisons
    in_order = [*checks, *comparisons] if asked.checks_first else [*comparisons, *checks]
    return list(dict.fromkeys(question.plain for question in in_order))


def leading_tables(section: Section, most_cells: int) -> Iterator[PrintedTable]:
    """What the terminal shows, as far as it has room."""
    if section.search and solutions_of(section):
        yield from solutions_table(section)
        return
    if _leads_with_estimands(section):
        yield from _estimand_tables(section, most_cells)
    names = section.outline.names
    told = measures_in_findings(section)
    for measure in main_measures(section):
        is_own = measure.name in (*names.summaries, *names.metrics)
        if is_own or measure in told or not section.has(COEFFICIENT_ERROR):
            yield _measure_table(section, measure, most_cells)


def section_tables(section: Section) -> list[PrintedTable]:
    measures = main_measures(section)
    tables = [_measure_table(section, measure, MOST_CELLS) for measure in measures]
    position = 0 if _leads_with_estimands(section) else len(tables)
    tables[position:position] = _estimand_tables(section, MOST_CELLS)
    for estimand in reported_estimands(section):
        tables += _performance_table(section, estimand, _FURTHER, "further measures", MOST_CELLS)
    bases = {contest.question.plain: contest.base for contest in contests(section) if contest.pair}
    if len(section.styles) > 1:
        bases |= {measure: section.reference for measure in measures if measure not in bases}
    tables += [_difference_table(section, measure, base) for measure, base in bases.items()]
    tables += [*_averages(section), *effects_table(section, measures_in_findings(section))]
    return [*solutions_table(section), *tables, *_recovery_tables(section), *_time_table(section)]


@remembered
def main_measures(section: Section) -> list[Measure]:
    """Those that get a table and a figure of their own, apart from the performance measures."""
    names, error = section.outline.names, prediction_error(section)
    built_in = [COEFFICIENT_ERROR, error, "mse", "prediction_coverage", "prediction_width"]
    if error != "mse":
        built_in.insert(3, "auc")
    if not section.has(COEFFICIENT_ERROR) and section.has("fdp"):
        built_in += ["power", "fdp"]
    unasked = built_in_measure(section, "coverage")  # it stands among the measures of recovery
    if any(check.aim and check.plain is unasked for check in questions(section).checks):
        unasked = None
    candidates = [
        *(measure for measure in measures_in_findings(section) if measure is not unasked),
        *(own_measure(section, name) for name in (*names.summaries, *names.metrics)),
        *(built_in_measure(section, name) for name in built_in),
    ]
    return [
        measure for measure in dict.fromkeys(candidates) if measure and measure.estimand is None
    ]


@remembered
def recovery_measures(section: Section) -> list[Measure]:
    """The measures of recovered structure, without their errors. One feature has no structure."""
    has_error = section.has(COEFFICIENT_ERROR) or section.has("mse")
    if section.width <= 1 or not section.has("selected") or not has_error:
        return []
    labels = {name: name.replace("_", " ") for name in RECOVERY} | _PENALTIES
    measures = []
    for name, terms in plain_means(section).items():
        if name in labels and not np.isnan(terms).all():
            columns = measured(mean_of(section, terms))
            measures.append(_bare(name, labels[name], columns["value"], columns["count"]))
    return measures


def _leads_with_estimands(section: Section) -> bool:
    return section.outline.asked_estimands is not None or bool(named_estimands(section))


def _measure_table(section: Section, measure: Measure, most_cells: int) -> PrintedTable:
    is_mean = measure.is_metric and not measure.traits.term
    what = f"Mean {measure.label}" if is_mean else capitalised(measure.label)
    layout = Layout(columns=["method"], is_report=True, most_cells=most_cells)
    shown = [(section, with_headline(section, measure))]
    return tabulate(file_stem(measure), f"{what} (standard error){_common(section)}", shown, layout)


def file_stem(measure: Measure) -> str:
    return measure.name if measure.estimand is None else f"{measure.name}_{measure.estimand}"


def _estimand_tables(section: Section, most_cells: int) -> Iterator[PrintedTable]:
    """Tests have tables of their own, as their size and their power belong to different cells."""
    for estimand in reported_estimands(section):
        rejection, *tests = (
            performance_measure(section, name, estimand, None)
            for name in ("rejection", "size", "power")
        )
        for measure in (list(filter(None, tests)) or [rejection]) if rejection else ():
            yield _measure_table(section, measure, most_cells)
        names = [*_OF_ESTIMATES] if rejection else [*_OF_ESTIMATES, "power"]
        if not performance_measure(section, "bias", estimand, None):
            names.insert(0, "mean")
        yield from _performance_table(section, estimand, names, "performance", most_cells)


def _performance_table(
    section: Section, estimand: Any, names: Sequence[str], title: str, most_cells: int
) -> Iterator[PrintedTable]:
    if len(section.styles) == 1:
        names = [name for name in names if name != "relative_precision"]
    measures = filter(None, (performance_measure(section, name, estimand, None) for name in names))
    shown = [(section, replace(with_headline(section, m), label=m.traits.label)) for m in measures]
    what = estimand if isinstance(estimand, str) else f"coefficient {estimand_label(estimand)}"
    caption = f"{capitalised(title)} for {what} (Monte-Carlo standard error){_common(section)}"
    if shown:
        layout = Layout(rows=["method"], is_report=True, most_cells=most_cells)
        yield tabulate(f"{title.partition(' ')[0]}_{estimand}", caption, shown, layout)


def _difference_table(section: Section, measure: Measure, base: str) -> PrintedTable:
    others = [method for method in section.styles if method != base]
    return tabulate(
        f"{measure.name}_difference",
        f"Paired difference in {measure.label} from {section.styles[base].label} (standard error)",
        [(section, differences(section, measure, base))],
        Layout(columns=["method"], methods=others, is_report=True, most_cells=MOST_CELLS),
    )


def _averages(section: Section) -> Iterator[PrintedTable]:
    """The figures of the findings that pool the cells."""
    rows = []
    for check in told_checks(section):
        nominal = check.misses.pooled["other"].map("the nominal {:g}".format)
        rows.append(check.misses.pooled.assign(measure=check.measure.label, against=nominal))
    for contest in (contest for contest in contests(section) if contest.pair):
        label = contest.question.measure.label
        base = section.styles[contest.base].label
        rows.append(contest.evidence.pooled.assign(measure=label, against=base))
    if rows := [each for each in rows if len(each)]:
        yield averages_table(pd.concat(rows), section)


def _recovery_tables(section: Section) -> Iterator[PrintedTable]:
    if measures := recovery_measures(section):
        has_penalties = any(measure.name in _PENALTIES for measure in measures)
        what = "the structure, and choice of penalties" if has_penalties else "the structure"
        layout = Layout(rows=["method"], digits=2, most_cells=MOST_CELLS, counts_trouble=False)
        shown = [(section, measure) for measure in measures]
        yield tabulate("recovery", f"Recovery of {what} (means)", shown, layout)


def _time_table(section: Section) -> Iterator[PrintedTable]:
    if section.has("seconds"):
        medians = 1000 * section.groups.median(section.built_in("seconds"))
        time = _bare("time", "milliseconds", medians, section.counts["replicates"])
        layout = Layout(columns=["method"], digits=1, most_cells=MOST_CELLS, counts_trouble=False)
        yield tabulate("time", "Median milliseconds for one fit", [(section, time)], layout)


def _bare(name: str, label: str, values: Any, counts: Any) -> Measure:
    table = pd.DataFrame({"value": values, "mcse": np.nan, "count": counts, "nominal": np.nan})
    return Measure(name, label, Traits(label), table)


def _common(section: Section) -> str:
    return ", on the replicates that all methods finished" if section.is_cut else ""

"""The tables that a user asks for, and those that a section gets in the report and the terminal."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sims._common.choices import PERFORMANCE
from sims._common.errors import require
from sims._regression.columns import RECOVERY
from sims._report.measures import (
    Measure,
    estimand_label,
    find_measure,
    measure,
    named_estimands,
    reported_estimands,
)
from sims._report.questions import prediction_error, questions
from sims._report.regions import joined
from sims._report.study import Section
from sims._report.styles import capitalised
from sims._report.table import Table
from sims._report.tabulating import Layout, differences, tabulate

_BY_METHOD = Layout(columns=["method"], is_report=True)
_BY_METRIC = Layout(rows=["method"], is_report=True)
_PENALTIES = {"on_grid_edge": "λ on edge", "lambda1_at_floor": "λ1 at floor"}


def chosen_table(
    sections: list[Section],
    names: list[str],
    layout: Layout,
    estimand: Any,
    level: float | None,
    better: Mapping[str, str],
) -> Table:
    asked = [questions(section) for section in sections if not names]
    names = list(dict.fromkeys(names or (m.name for q in asked for m in (*q.compared, *q.checked))))
    require(names, "No metric has a value.")
    for name, direction in better.items():
        require(name in names, f"better names {name}, which is not among the table's metrics.")
        require(
            direction in ("lower", "higher"), f"better takes lower or higher, not {direction!r}."
        )
    for name in layout.digits if isinstance(layout.digits, Mapping) else ():
        require(name in names, f"digits names {name}, which is not among the table's metrics.")
    shown = []
    for name in names:
        holders = [s for s in sections if find_measure(s, name, estimand, level)] or sections[:1]
        for section in holders:
            found = measure(section, name, estimand, level)
            sign = {"higher": 1, "lower": -1}.get(better.get(name, ""), found.better)
            shown.append((section, replace(found, better=sign)))
    subject = ""
    if len(estimands := {found.estimand for _, found in shown}) == 1 and None not in estimands:
        subject = f" for {estimand_label(shown[0][1].estimand or 0)}"  # said once, in the caption
        shown = [(section, replace(m, label=PERFORMANCE[m.name])) for section, m in shown]
    caption = capitalised(joined(dict.fromkeys(found.label for _, found in shown))) + subject
    caption += " (Monte-Carlo standard error)" * layout.errors + _common(sections[0])
    if len(sections) == 1 and sections[0].title != sections[0].setting:
        caption = f"{sections[0].title}. {caption}"
    return tabulate("-".join(names), caption, shown, layout)


def leading_tables(section: Section) -> list[Table]:
    """What the terminal shows."""
    compared = {m.name for m in questions(section).compared}
    is_main = not section.has("sse")
    shown = [
        m for m in main_measures(section) if is_main or m.name in compared or _is_own(section, m)
    ]
    tables = [_measure_table(section, m) for m in shown]
    return [*(_performance_tables(section) if _leads_with_estimands(section) else []), *tables]


def section_tables(section: Section) -> list[Table]:
    measures = main_measures(section)
    tables = [_measure_table(section, m) for m in measures]
    position = 0 if _leads_with_estimands(section) else len(tables)
    tables[position:position] = _performance_tables(section)
    compared = [m for m in questions(section).compared if m.estimand is not None]
    if len(section.styles) > 1:
        tables += [_difference_table(section, m) for m in (*compared, *measures)]
    return [*tables, *_recovery_tables(section), _time_table(section)]


def main_measures(section: Section) -> list[Measure]:
    """Those that get a table and a figure of their own, apart from the performance measures."""
    asked, error = questions(section), prediction_error(section)
    aimed = {aim.metric for aim in section.aims}
    checked = [m for m in asked.checked if m.name in aimed]
    names = [*section.outline.names.summaries, *section.outline.names.metrics]
    names += ["sse", error, "mse", *["auc"] * (error != "mse")]
    names += ["prediction_coverage", "prediction_width"]
    if not section.has("sse") and section.has("fdp"):
        names += ["power", "fdp"]
    usual = (find_measure(section, name) for name in names)
    first = [*checked, *asked.compared] if asked.checks_first else [*asked.compared, *checked]
    found = {m.name: m for m in (*first, *usual) if m and m.estimand is None}
    return list(found.values())


def recovery_measures(section: Section) -> list[Measure]:
    """The measures of recovered structure. With one feature, there are none."""
    if (
        section.width <= 1
        or not section.has("selected")
        or not (section.has("sse") or section.has("mse"))
    ):
        return []
    names = [name for name in RECOVERY if section.has(name)]
    found = [_column(section, f"{name}_mean", name, name.replace("_", " ")) for name in names]
    found += [
        _column(section, name, name, label)
        for name, label in _PENALTIES.items()
        if name in section.summary
    ]
    return [m for m in found if m.table["value"].notna().any()]


def _is_own(section: Section, shown: Measure) -> bool:
    return shown.name in (*section.outline.names.summaries, *section.outline.names.metrics)


def _leads_with_estimands(section: Section) -> bool:
    return section.asks_for_estimands or bool(named_estimands(section))


def _measure_table(section: Section, shown: Measure) -> Table:
    what = (
        f"Mean {shown.label}"
        if shown.statistic == "mean" and shown.name != "fdp"
        else capitalised(shown.label)
    )
    caption = f"{what} (standard error){_common(section)}"
    return tabulate(shown.name, caption, [(section, shown)], _BY_METHOD)


def _performance_tables(section: Section) -> Iterator[Table]:
    for estimand in reported_estimands(section):
        found = {
            label: find_measure(section, name, estimand) for name, label in PERFORMANCE.items()
        }
        measures = [(section, replace(m, label=label)) for label, m in found.items() if m]
        if (
            found["bias"] is None
            and isinstance(estimand, str)
            and (mean := find_measure(section, estimand))
        ):
            measures.insert(0, (section, replace(mean, label="mean")))
        what = "coefficient " * isinstance(estimand, int) + estimand_label(estimand)
        caption = f"Performance for {what} (Monte-Carlo standard error){_common(section)}"
        if measures:
            yield tabulate(f"performance_{estimand}", caption, measures, _BY_METRIC)


def _difference_table(section: Section, shown: Measure) -> Table:
    others = [method for method in section.styles if method != section.reference]
    label = section.styles[section.reference].label
    return tabulate(
        f"{shown.name}_difference",
        f"Paired difference in {shown.label} from {label} (standard error)",
        [(section, differences(section, shown))],
        replace(_BY_METHOD, methods=others),
    )


def _recovery_tables(section: Section) -> Iterator[Table]:
    if measures := recovery_measures(section):
        penalties = ", and choice of penalties" * any(m.name in _PENALTIES for m in measures)
        caption = f"Recovery of the structure{penalties} (means)"
        layout = Layout(rows=["method"], digits=2)
        yield tabulate("recovery", caption, [(section, m) for m in measures], layout)


def _time_table(section: Section) -> Table:
    time = _column(section, "seconds_median", "time", "milliseconds")
    time.table["value"] *= 1000
    layout = Layout(columns=["method"], digits=1)
    return tabulate("time", "Median milliseconds for one fit", [(section, time)], layout)


def _column(section: Section, column: str, name: str, label: str) -> Measure:
    """A column of the summary, without its error."""
    summary = section.summary
    count = summary.get(f"{name}_count", summary["replicates"])
    table = {"value": summary[column], "error": np.nan, "count": count, "nominal": np.nan}
    return Measure(name, label, pd.DataFrame(table), None)


def _common(section: Section) -> str:
    return ", on the replicates that all methods finished" * section.is_cut

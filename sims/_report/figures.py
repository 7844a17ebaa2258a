"""The figures of a section. Which ones it gets follows from its measures and its cells."""

from collections.abc import Iterator
from typing import Any, Literal

import matplotlib
import numpy as np

from sims._common.choices import FigureChoice
from sims._common.errors import UserError, require
from sims._report.curves import band, curve_figure, trade_off_figure
from sims._report.distributions import box_figure, zip_figure
from sims._report.drawing import APPEARANCE, Picture, add_legend, panels, plain_log_ticks
from sims._report.measures import Measure, find_measure, measure, named_estimands
from sims._report.panels import Arrangement
from sims._report.questions import questions
from sims._report.study import Section, file_name
from sims._report.tables import main_measures
from sims._report.tabulating import differences

_MOST_ESTIMANDS = 3  # that get figures without being asked for
_MOST_ZIPS = 12  # panels
_WIDE_RANGE = 20  # of the largest value over the smallest, from which an axis is logarithmic


@matplotlib.rc_context(APPEARANCE)
def chosen_figure(section: Section, choice: FigureChoice, name: str) -> Picture:
    shown = measure(section, choice.metric, choice.subject, choice.level)
    if choice.kind == "zip" and shown.estimand is None and section.width:
        shown = measure(section, choice.metric, 0, choice.level)
    if choice.paired and choice.kind == "curve":
        shown = differences(section, shown)
    cases = section.cases(choice.methods, choice.where)
    has_values = np.isfinite(shown.table["value"][cases.index]).any()
    require(has_values, f"{choice.metric} has no value for these methods and cells.")
    if choice.x in (None, *section.keys, *section.method_axes):
        draw = {"curve": curve_figure, "box": box_figure, "zip": zip_figure}[choice.kind]
        return draw(section, choice, shown, name)
    across = measure(section, str(choice.x), choice.subject, choice.level)
    return trade_off_figure(section, choice, shown, across, name)


def section_figures(section: Section, omitted: dict[int, str]) -> Iterator[Picture]:
    """The user's choices, and then the usual figures that those leave out.

    `omitted` gains, by its number, the cause for each choice that cannot be drawn here.
    """
    asked = section.outline.figures
    axes = {*section.keys, *section.method_axes}
    for number, choice in enumerate(asked, 1):
        try:
            require(axes.issuperset(choice.panels), f"{section.setting} lacks one of its axes.")
            yield chosen_figure(section, choice, f"{section.name}_figure{number}")
        except UserError as error:
            omitted[number] = str(error)
    for name, choice in _usual(section).items():
        is_asked = any(
            choice.metric == own.metric
            and (own.kind == "zip") == (choice.kind == "zip")
            and own.subject in (None, choice.subject)
            for own in asked
        )
        if not is_asked:
            yield chosen_figure(section, choice, f"{section.name}_{file_name(name)}")


def _usual(section: Section) -> dict[str, FigureChoice]:
    """The figures that a report has by default, by the names of their files."""
    is_one_cell = not section.varying and not section.method_axes
    asked = questions(section)
    shown = [m for m in (*asked.compared, *asked.checked) if m.estimand is not None]
    shown = shown[::-1] if asked.checks_first else shown
    errors = [m.name for m in main_measures(section) if m.name in ("mse", "log_mse", "deviance")]
    shown += [
        m
        for m in main_measures(section)
        if m.name not in (*errors[1:], "auc") or m in asked.compared
    ]
    choices = {}
    for each in shown:
        name = each.name if each.estimand is None else f"{each.name}_{each.estimand}"
        choices[name] = _choice(
            section, each, "box" if is_one_cell and each.statistic == "mean" else "curve"
        )
    for estimand in named_estimands(section)[:_MOST_ESTIMANDS]:
        has_truth = find_measure(section, "bias", estimand)
        spread = (
            FigureChoice(metric="bias", estimand=estimand)
            if has_truth
            else FigureChoice(metric=estimand)
        )
        choices[f"estimates_{estimand}"] = spread.model_copy(
            update={"kind": "box" if is_one_cell else "curve"}
        )
        coverage = find_measure(section, "coverage", estimand)
        if coverage and coverage.table["value"].count() <= _MOST_ZIPS:
            choices[f"zip_{estimand}"] = FigureChoice(
                metric="coverage", estimand=estimand, kind="zip"
            )
    if is_one_cell and (first := next((n for n in ("sse", *errors) if n in choices), None)):
        choices = {"errors" if name == first else name: choice for name, choice in choices.items()}
    return {
        name: choice.model_copy(update={"log_x": _has_wide_axis(section, choice)})
        for name, choice in choices.items()
        if _is_finite(section, choice)
    }


def _choice(section: Section, shown: Measure, kind: Literal["curve", "box"]) -> FigureChoice:
    values = shown.table["value"]
    is_log = shown.name == "sse" or (shown.better < 0 and values.max() > _WIDE_RANGE * values.min())
    # Prediction errors share the noise of the test rows, which only pairing takes out.
    is_paired = shown.name in ("mse", "log_mse", "deviance") and bool(section.width)
    is_paired = is_paired and bool(differences(section, shown).table["count"].any())
    subject: Any = {
        "estimand" if isinstance(shown.estimand, str) else "coefficient": shown.estimand
    }
    return FigureChoice(
        metric=shown.name, kind=kind, log_y=is_log and not is_paired, paired=is_paired, **subject
    )


def _has_wide_axis(section: Section, choice: FigureChoice) -> bool:
    shown = measure(section, choice.metric, choice.subject)
    places = Arrangement.of(section, choice, shown, needs_x=True).places.values()
    return max(places, default=0) > _WIDE_RANGE * min(places, default=0) > 0


def _is_finite(section: Section, choice: FigureChoice) -> bool:
    return bool(np.isfinite(measure(section, choice.metric, choice.subject).table["value"]).any())


def overview(sections: list[Section]) -> Iterator[Picture]:
    """Several settings of one cell each, side by side."""
    found = [(s, find_measure(s, "sse")) for s in sections if not s.varying]
    single = [
        (s, m.table.query("value > 0")) for s, m in found if m and (m.table["value"] > 0).any()
    ]
    if len(single) < 3:
        return
    figure, (ax,) = panels(1, width=10.5, height=1 + 0.5 * len(single))
    styles = {}
    for height, (section, table) in enumerate(single):
        offsets = np.linspace(-0.3, 0.3, len(table) + 2)[1:-1]
        for offset, row in zip(offsets, table.itertuples(), strict=True):
            method = section.summary["method"][row.Index]
            style = styles[method] = section.styles[method]
            ax.hlines(height + offset, *band(row.value, row.error, True), color=style.colour)
            ax.plot(row.value, height + offset, color=style.colour, marker=style.marker)
    ax.set_yticks(range(len(single)), [section.title for section, _ in single])
    ax.set(xscale="log", xlabel="Mean SSE", ylim=(len(single) - 0.5, -0.5))
    plain_log_ticks(ax.xaxis)
    add_legend(figure, styles.values())
    yield Picture("overview", "Mean SSE in each setting, with 95% Monte-Carlo intervals.", figure)

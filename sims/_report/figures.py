"""The figures of a section. Which ones it gets follows from its measures and its cells."""

from collections.abc import Iterator
from typing import Any

import matplotlib
import numpy as np

from sims._common.choices import FigureChoice
from sims._common.errors import UserError, require
from sims._regression.measures import COEFFICIENT_ERROR, PREDICTION_ERRORS
from sims._report.aims import with_headline
from sims._report.comparisons import differences
from sims._report.curves import band, curve_figure, trade_off_figure
from sims._report.distributions import box_figure, zip_figure
from sims._report.drawing import APPEARANCE, Picture, add_legend, panels, plain_log_ticks
from sims._report.heat import heat_figure
from sims._report.loops import loop_figure
from sims._report.measures import (
    Measure,
    built_in_measure,
    named_estimands,
    named_measure,
    performance_measure,
    required_measure,
)
from sims._report.panels import Arrangement
from sims._report.solutions import solved_measure
from sims._report.study import Section, file_name
from sims._report.tables import file_stem, main_measures, measures_in_findings

_MOST_ESTIMANDS = 3  # that get figures without being asked for
_MOST_PANELS = 12  # of a figure that was not asked for
_MOST_LOOPED = 1000  # cells, likewise
_KINDS = {"curve": curve_figure, "box": box_figure, "zip": zip_figure}
_KINDS |= {"nested": loop_figure, "heat": heat_figure}
_WIDE_RANGE = 20  # of the largest value over the smallest, from which an axis is logarithmic


def chosen_figure(section: Section, choice: FigureChoice, name: str) -> Picture:
    shown = required_measure(section, choice.metric, choice.subject, choice.level)
    if choice.kind == "zip" and shown.estimand is None and section.width:
        shown = required_measure(section, choice.metric, 0, choice.level)
    return _figure(section, choice, shown, name)


@matplotlib.rc_context(APPEARANCE)
def _figure(section: Section, choice: FigureChoice, measure: Measure, name: str) -> Picture:
    shown = with_headline(section, measure)
    if choice.paired and choice.kind not in ("box", "zip"):
        shown = differences(section, shown, section.reference)
    cases = section.select(choice.methods, choice.where)
    has_values = np.isfinite(shown.table["value"][cases.index]).any()
    require(has_values, f"{choice.metric} has no value for these methods and cells.")
    if choice.x in (None, *section.keys, *section.method_axes):
        return _KINDS[choice.kind](section, choice, shown, name)
    across = required_measure(section, str(choice.x), choice.subject, choice.level)
    return trade_off_figure(section, choice, shown, with_headline(section, across), name)


def section_figures(section: Section, omitted: dict[int, str]) -> Iterator[Picture]:
    """The user's choices, and then the usual figures that those leave out.

    `omitted` gains, by its number, the cause for each choice that cannot be drawn here.
    """
    asked = section.outline.figures
    axes = {*section.keys, *section.method_axes, "method", None}
    for number, choice in enumerate(asked, 1):
        try:
            placed = [*choice.panels, choice.y, choice.colour]
            require(axes.issuperset(placed), f"{section.setting} lacks one of its axes.")
            yield chosen_figure(section, choice, f"{section.name}_figure{number}")
        except UserError as error:
            omitted[number] = str(error)
    for name, (measure, kind) in _usual(section).items():
        is_asked = any(_shows(section, request, measure, kind) for request in asked)
        if not is_asked and np.isfinite(measure.table["value"]).any():
            choice = _usual_choice(section, measure, kind)
            name = f"{section.name}_{file_name(name)}"
            yield _figure(section, choice, measure, name)
            if choice.where and measure in measures_in_findings(section) and not section.search:
                looped = _looped_choice(section, measure, choice)
                yield _figure(section, looped, measure, f"{name}_all")


def _shows(section: Section, choice: FigureChoice, measure: Measure, kind: str) -> bool:
    if (choice.kind == "zip") != (kind == "zip"):
        return False
    if choice.metric == measure.name and measure.estimand is not None:
        return choice.subject in (None, measure.estimand)
    return choice.subject is None and named_measure(section, choice.metric) is measure


def _usual(section: Section) -> dict[str, tuple[Measure, str]]:
    """By the name of its file, the measure and the kind of each figure that a report has."""
    if section.search:
        return {file_stem(solved := solved_measure(section)): (solved, "curve")}
    spread = "curve" if section.varying or section.method_axes else "box"
    told = measures_in_findings(section)
    main = main_measures(section)
    errors = [
        m for m in main if m.name in PREDICTION_ERRORS and m is built_in_measure(section, m.name)
    ]
    spare = [m for m in (*errors[1:], built_in_measure(section, "auc")) if m not in told]
    figures = {
        file_stem(m): (m, "curve") for m in told if m.estimand is not None and m.name != "mean"
    }
    for measure in (measure for measure in main if measure not in spare):
        figures[measure.name] = measure, spread if measure.is_metric else "curve"
    for estimand in named_estimands(section)[:_MOST_ESTIMANDS]:
        bias, mean, coverage = (
            performance_measure(section, name, estimand, None)
            for name in ("bias", "mean", "coverage")
        )
        if location := bias or mean:
            figures[f"estimates_{estimand}"] = location, spread
        if coverage and coverage.table["value"].count() <= _MOST_PANELS:
            figures[f"zip_{estimand}"] = coverage, "zip"
    if spread == "box":
        first = next(
            (n for n in (COEFFICIENT_ERROR, *(m.name for m in errors)) if n in figures), None
        )
        figures = {"errors" if name == first else name: shown for name, shown in figures.items()}
    return figures


def _usual_choice(section: Section, measure: Measure, kind: Any) -> FigureChoice:
    values = measure.table["value"]
    is_built_in = measure.name not in section.outline.own_columns
    is_wide = measure.traits.better < 0 and values.max() > _WIDE_RANGE * values.min()
    is_paired = measure.is_metric and is_built_in and measure.name in PREDICTION_ERRORS
    is_paired = is_paired and bool(section.width) and len(section.styles) > 1 and not section.search
    if is_paired:
        counts = differences(section, measure, section.reference).table["count"]
        is_paired = bool(counts[section.method != section.reference].any())
    is_log = (is_wide or (is_built_in and measure.name == COEFFICIENT_ERROR)) and not is_paired
    choice = FigureChoice(metric=measure.name, kind=kind, log_y=bool(is_log), paired=is_paired)
    shown = differences(section, measure, section.reference) if is_paired else measure
    layout = Arrangement.of(section, choice, shown, needs_x=True)
    changes: dict[str, Any] = {"log_x": _is_geometric(list(layout.places.values()))}
    if held := layout.held_to(_MOST_PANELS, layout.apart):
        changes |= {"where": held, "x": layout.along}
    return choice.model_copy(update=changes)


def _is_geometric(places: list[float]) -> bool:
    """Whether they span a wide range, or only their logarithms are evenly spaced."""
    if len(places) < 2 or min(places) <= 0:
        return False
    plain, logs = (np.std(d) / np.mean(d) for d in (np.diff(places), np.diff(np.log(places))))
    return bool(max(places) > _WIDE_RANGE * min(places) or logs < 0.1 < 0.5 < plain)


def _looped_choice(section: Section, measure: Measure, sliced: FigureChoice) -> FigureChoice:
    """For all the cells of which a figure shows a slice, as far as they can be told apart."""
    choice = sliced.model_copy(update={"kind": "nested", "where": {}, "x": None})
    layout = Arrangement.of(section, choice, measure, needs_x=False)
    axes = [axis for axis in layout.ranked if axis in section.keys]
    return choice.model_copy(update={"where": layout.held_to(_MOST_LOOPED, axes)})


def overview(sections: list[Section]) -> Iterator[Picture]:
    """Several settings of one cell each, side by side."""
    errors = [(s, built_in_measure(s, COEFFICIENT_ERROR)) for s in sections if not s.varying]
    single = [
        (s, m.table.query("value > 0")) for s, m in errors if m and (m.table["value"] > 0).any()
    ]
    if len(single) < 3:
        return
    figure, (ax,) = panels(1, width=10.5, height=1 + 0.5 * len(single))
    styles = {}
    for height, (section, table) in enumerate(single):
        offsets = np.linspace(-0.3, 0.3, len(table) + 2)[1:-1]
        for offset, row in zip(offsets, table.itertuples(), strict=True):
            method = section.method[row.Index]
            style = styles[method] = section.styles[method]
            ax.hlines(height + offset, *band(row.value, row.mcse, True), color=style.colour)
            ax.plot(row.value, height + offset, color=style.colour, marker=style.marker)
    ax.set_yticks(range(len(single)), [section.title for section, _ in single])
    ax.set(xscale="log", xlabel="Mean SSE", ylim=(len(single) - 0.5, -0.5))
    plain_log_ticks(ax.xaxis)
    add_legend(figure, styles.values())
    yield Picture("overview", "Mean SSE in each setting, with 95% Monte-Carlo intervals.", figure)

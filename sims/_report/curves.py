"""A measure along an axis, or against another measure, with a curve for each method."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.transforms import ScaledTranslation

from sims._common.choices import FigureChoice
from sims._common.nodes import level_text
from sims._estimates.named import normal_quantile
from sims._report.drawing import (
    Picture,
    add_legend,
    draw_nominal,
    fitted,
    label_rows,
    plain_log_ticks,
    room_in,
)
from sims._report.measures import Measure
from sims._report.panels import Arrangement
from sims._report.solutions import solutions_of, solved_measure, target_method
from sims._report.study import Section
from sims._report.styles import Style, capitalised

LINES = ("-", "--", ":", "-.")
_MOST_BANDS = 3  # in one panel. More would hide each other, and give way to bars.
_SHIFT = 3 / 72  # inches between two methods at one x
_WIDEST_SHIFT = 0.35  # inches, for all of them
_UNEQUAL = 10  # the ratio of two panels' ranges from which each has its own y axis


def band(mean: Any, error: Any, is_log: bool) -> tuple[Any, Any]:
    """On a log axis the interval is formed in logs, so that it never reaches zero."""
    half = normal_quantile() * np.nan_to_num(error)
    if is_log:
        return mean * np.exp(-half / mean), mean * np.exp(half / mean)
    return mean - half, mean + half


def curve_figure(section: Section, choice: FigureChoice, measure: Measure, name: str) -> Picture:
    layout = Arrangement.of(section, choice, measure, needs_x=True)
    points, is_log = points_of(layout, measure, choice.log_y)
    cells = layout.panels()
    places = layout.places
    legend = {}
    ranges = [points["high"][c.index].max() - points["low"][c.index].min() for _, c in cells]
    shares_y = is_log or bool(max(ranges) <= _UNEQUAL * min(ranges))
    figure, axes = layout.figure([title for title, _ in cells], sharey=shares_y)
    for ax, (_, cell) in zip(axes, cells, strict=True):
        curves = layout.series(cell)
        has_bands = len(curves) <= _MOST_BANDS and layout.is_ordered
        for number, ((style, kind), rows) in enumerate(curves.items()):
            line = LINES[kind % len(LINES)]
            if layout.along and not layout.is_ordered:
                line = "none"  # a line would suggest values between the levels
            legend[style] = line
            x = rows[layout.along].map(places) if layout.along else number
            curve = points.loc[rows.index].assign(x=x).sort_values("x")
            step = min(_SHIFT, _WIDEST_SHIFT / len(curves)) if layout.along else 0.0
            shift = 0.0 if section.search else step * (number - (len(curves) - 1) / 2)
            _draw_curve(ax, curve, style, line, shift, has_band=has_bands and len(curve) > 1)
        ax.set_yscale("log" if is_log else "linear")
        if section.search and section.search.axis == layout.along and not choice.paired:
            _mark_solutions(ax, section, measure, cell)
        draw_nominal(ax.axhline, choice, points.loc[cell.index])
        if layout.along:
            layout.mark_x(ax, places, choice.log_x)
        else:
            ax.set(xticks=[], xlim=(-0.5, len(curves) - 0.5))
        label_rows(ax, measure.label)
    if is_log:
        axes[0].set_ylim(points["low"].min() / 1.3, points["high"].max() * 1.3)
        plain_log_ticks(axes[0].yaxis)
    add_legend(figure, legend, legend.values())
    caption = f"{capitalised(measure.label)}{layout.constants}, with 95% Monte-Carlo intervals."
    if section.search and measure.sample is solved_measure(section).sample:
        caption += " A dotted line and its band mark a solution with its 95% interval."
    return Picture(name, caption + nominal_remark(choice, points), figure)


def _mark_solutions(ax: Axes, section: Section, measure: Measure, cell: pd.DataFrame) -> None:
    search = section.search
    if search is None or measure.sample is not solved_measure(section).sample:
        return
    if (rival := target_method(section)) is None:
        ax.axhline(float(search.target), color="black", linewidth=0.8)
    elif search.at is not None:
        is_held = (cell["method"] == rival) & (cell[search.axis] == search.at)
        for value in measure.table["value"][cell.index[is_held]]:
            ax.axhline(value, color=section.styles[rival].colour, linewidth=0.8)
    for each in solutions_of(section):
        is_there = section.matching(each.levels) & (section.method == each.method)
        if each.value is not None and is_there[cell.index].any():
            colour = section.styles[each.method].colour
            ax.axvline(each.value, color=colour, linestyle=":")
            ax.axvspan(each.lower or 0, each.upper or 0, color=colour, alpha=0.15, linewidth=0)


def trade_off_figure(
    section: Section, choice: FigureChoice, measure: Measure, across: Measure, name: str
) -> Picture:
    """A method's points at the levels of one axis are joined by a line."""
    layout = Arrangement.of(section, choice, measure, needs_x=True)
    ys, is_log_y = points_of(layout, measure, choice.log_y)
    xs, is_log_x = points_of(layout, across, choice.log_x)
    cells, legend = layout.panels(), {}
    figure, axes = layout.figure([title for title, _ in cells], sharey=True)
    for ax, (_, cell) in zip(axes, cells, strict=True):
        for (style, kind), rows in layout.series(cell).items():
            legend[style] = line = LINES[kind % len(LINES)] if layout.is_ordered else "none"
            levels = rows[layout.along].dropna() if layout.along else pd.Series()
            order = levels.map(layout.places).sort_values().index if len(levels) else rows.index
            x, y = xs.loc[order], ys.loc[order]
            ax.plot(x["value"], y["value"], ls=line, color=style.colour, marker=style.marker)
            ax.hlines(y["value"], x["low"], x["high"], color=style.colour, linewidth=0.8)
            ax.vlines(x["value"], y["low"], y["high"], color=style.colour, linewidth=0.8)
            named = order[[0, -1]] if layout.is_ordered else order
            for case in named if len(levels) > 1 else ():
                place = x["value"][case], y["value"][case]
                ax.annotate(
                    level_text(levels[case]), place, (4, 4), textcoords="offset points", size=8
                )
        ax.set_xlabel(fitted(capitalised(across.label), room_in(ax)[0]))
        label_rows(ax, measure.label)
        for axis, is_log in (("x", is_log_x), ("y", is_log_y)):
            if is_log:
                ax.set(**{f"{axis}scale": "log"})
                plain_log_ticks(getattr(ax, f"{axis}axis"))
        draw_nominal(ax.axhline, choice, ys.loc[cell.index])
        draw_nominal(
            ax.axvline,
            FigureChoice(metric="", nominal=choice.nominal is not False),
            xs.loc[cell.index],
        )
    add_legend(figure, legend, legend.values())
    caption = f"{capitalised(measure.label)} against {across.label}{layout.constants}"
    caption += ", with 95% Monte-Carlo intervals."
    if layout.along and layout.is_ordered:
        caption += f" Lines join the levels of {section.words(layout.along)[1]}."
    return Picture(name, caption + nominal_remark(choice, pd.concat([xs, ys])), figure)


def points_of(layout: Arrangement, measure: Measure, wants_log: bool) -> tuple[pd.DataFrame, bool]:
    points = measure.table.loc[layout.cases.index]
    is_log = wants_log and not (points["value"] <= 0).any()
    low, high = band(points["value"], points["mcse"], is_log)
    return points.assign(low=low, high=high), is_log


def nominal_remark(choice: FigureChoice, points: pd.DataFrame) -> str:
    is_drawn = (
        points["nominal"].notna().any() if choice.nominal is True else choice.nominal is not False
    )
    return " The grey dashed line marks the nominal value." if is_drawn else ""


def _draw_curve(
    ax: Axes, rows: pd.DataFrame, style: Style, line: str, shift: float, *, has_band: bool
) -> None:
    """Draw one method's curve, with a band or with bars.

    It is moved sideways by `shift` inches, to hide no other.
    """
    colour = style.colour
    x, value, low, high = (rows[c] for c in ("x", "value", "low", "high"))
    if x.isna().all():  # a method that lacks the axis
        ax.axhline(value.iloc[0], color=colour, linestyle=line.replace("none", "-"))
        ax.axhspan(low.iloc[0], high.iloc[0], color=colour, alpha=0.12, lw=0)
        return
    (curve,) = ax.plot(x, value, ls=line, color=colour, marker=style.marker, markersize=5, lw=1.3)
    spread: Any
    if has_band:
        spread = ax.fill_between(x, low, high, fc=(colour, 0.12), ec=(colour, 0.5), lw=0.5)
    else:
        spread = ax.vlines(x, low, high, color=colour, linewidth=1.3)
    moved = ax.transData + ScaledTranslation(shift, 0, ax.figure.dpi_scale_trans)
    for artist in (curve, spread):
        artist.set_transform(moved)  # only now, as the limits come from unmoved data

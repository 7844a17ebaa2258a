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
    label_rows,
    panels,
    plain_log_ticks,
)
from sims._report.measures import Measure
from sims._report.panels import Arrangement
from sims._report.study import Section
from sims._report.styles import Style, capitalised

_LINES = ("-", "--", ":", "-.")
_MOST_BANDS = 3  # in one panel. More would hide each other, and give way to bars.
_SHIFT = 3 / 72  # inches between two methods at one x
_UNEQUAL = 10  # the ratio of two panels' ranges from which each has its own y axis


def band(mean: Any, error: Any, is_log: bool) -> tuple[Any, Any]:
    """On a log axis the interval is formed in logs, so that it never reaches zero."""
    half = normal_quantile() * np.nan_to_num(error)
    if is_log:
        return mean * np.exp(-half / mean), mean * np.exp(half / mean)
    return mean - half, mean + half


def curve_figure(section: Section, choice: FigureChoice, measure: Measure, name: str) -> Picture:
    layout = Arrangement.of(section, choice, measure, needs_x=True)
    points, is_log = _points(layout, measure, choice.log_y)
    cells, places, legend = layout.panels(), layout.places, {}
    ranges = [points["high"][c.index].max() - points["low"][c.index].min() for _, c in cells]
    figure, axes = panels(len(cells), sharey=is_log or bool(max(ranges) <= _UNEQUAL * min(ranges)))
    for ax, (title, cell) in zip(axes, cells, strict=True):
        curves = layout.series(cell)
        has_bands = len(curves) <= _MOST_BANDS and layout.is_ordered
        for number, ((style, kind), rows) in enumerate(curves.items()):
            line = _LINES[kind % len(_LINES)]
            if layout.along and not layout.is_ordered and not layout.dashed:
                line = "none"  # a line would suggest values between the levels
            legend[style] = line
            x = rows[layout.along].map(places) if layout.along else number
            own = points.loc[rows.index].assign(x=x).sort_values("x")
            shift = _SHIFT * (number - (len(curves) - 1) / 2) if layout.along else 0.0
            _draw_curve(ax, own, style, line, shift, has_band=has_bands and len(own) > 1)
        ax.set(title=title, yscale="log" if is_log else "linear")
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
    return Picture(name, caption + _nominal_remark(choice, points), figure)


def trade_off_figure(
    section: Section, choice: FigureChoice, measure: Measure, across: Measure, name: str
) -> Picture:
    """A method's points at the levels of one axis are joined by a line."""
    layout = Arrangement.of(section, choice, measure, needs_x=True)
    (ys, is_log_y), (xs, is_log_x) = (
        _points(layout, measure, choice.log_y),
        _points(layout, across, choice.log_x),
    )
    cells, legend = layout.panels(), {}
    figure, axes = panels(len(cells), sharey=True)
    for ax, (title, cell) in zip(axes, cells, strict=True):
        for (style, kind), rows in layout.series(cell).items():
            legend[style] = line = _LINES[kind % len(_LINES)]
            levels = rows[layout.along].dropna() if layout.along else pd.Series()
            order = levels.map(layout.places).sort_values().index if len(levels) else rows.index
            x, y = xs.loc[order], ys.loc[order]
            ax.plot(x["value"], y["value"], line, color=style.colour, marker=style.marker)
            ax.hlines(y["value"], x["low"], x["high"], color=style.colour, linewidth=0.8)
            ax.vlines(x["value"], y["low"], y["high"], color=style.colour, linewidth=0.8)
            for case in order[[0, -1]] if len(levels) > 1 else ():
                place = x["value"][case], y["value"][case]
                ax.annotate(
                    level_text(levels[case]), place, (4, 4), textcoords="offset points", size=8
                )
        ax.set(title=title, xlabel=capitalised(across.label))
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
    if layout.along:
        caption += f" Lines join the levels of {section.words(layout.along)[1]}."
    return Picture(name, caption + _nominal_remark(choice, pd.concat([xs, ys])), figure)


def _points(layout: Arrangement, measure: Measure, wants_log: bool) -> tuple[pd.DataFrame, bool]:
    points = measure.table.loc[layout.cases.index]
    is_log = wants_log and not (points["value"] <= 0).any()
    low, high = band(points["value"], points["mcse"], is_log)
    return points.assign(low=low, high=high), is_log


def _nominal_remark(choice: FigureChoice, points: pd.DataFrame) -> str:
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
    colour, (x, value, low, high) = style.colour, (rows[c] for c in ("x", "value", "low", "high"))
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

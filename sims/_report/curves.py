"""A metric's means along one axis, with a curve for each method and panels for the others."""

from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from sims._estimates.checking import Z
from sims._plan.figures import FigureChoice
from sims._report.drawing import APPEARANCE, Picture, add_legend, panels, plain_log_ticks
from sims._report.performance import section_performance
from sims._report.study import Section, Style, level_text, method_styles
from sims._report.tables import MEASURES

_LINES = ("-", "--", ":", "-.")


def band(mean: Any, error: Any, is_log: bool) -> tuple[Any, Any]:
    """On a log axis the interval is formed in logs, so that it never reaches zero."""
    half = Z * np.nan_to_num(error)
    if is_log:
        return mean * np.exp(-half / mean), mean * np.exp(half / mean)
    return mean - half, mean + half


def axis_label(section: Section, name: str, is_paired: bool) -> str:
    name = name[0].upper() + name[1:]
    return f"{name} less that of {section.styles[section.reference].label}" if is_paired else name


@matplotlib.rc_context(APPEARANCE)
def chosen_figure(section: Section, choice: FigureChoice, name: str) -> Picture | None:
    """None if the metric has no value."""
    points, what = _points(section, choice)
    if points.empty:
        return None
    is_log = choice.log_y and bool((points["_mean"] > 0).all())
    points["_low"], points["_high"] = band(points["_mean"], points["_error"], is_log)

    varying = [key for key in section.keys if section.summary[key].nunique() > 1]
    free = [key for key in (*varying, *section.method_axes) if key not in choice.panels]
    # n_t rather tells panels apart, as in the paper.
    along = choice.x or next((key for key in free if key != "n_t"), "n_t")
    apart = choice.panels or [key for key in section.keys if key != along]
    dashed = [key for key in varying if key not in (along, *apart)]
    absorbed = [axis for axis in section.method_axes if axis in (along, *apart)]
    styles = method_styles(section.studies, absorbed)
    cells = _by_panel(points, apart)
    figure, axes = panels(len(cells), sharey=True)
    meaning, symbol = section.words(along)
    label = (
        meaning if meaning.lower().startswith(f"{symbol} ") else f"{meaning}, {symbol}".lstrip(", ")
    )
    place = _places(points[along])
    kinds = [tuple(levels) for levels in points[dashed].drop_duplicates().to_numpy()] or [()]
    legend: dict[Style, str] = {}
    for ax, (levels, cell) in zip(axes, cells, strict=True):
        curves = [
            [styles[method] for method in cell["method"]],
            [tuple(r) for r in cell[dashed].to_numpy()],
        ]
        for style, kind in dict.fromkeys(zip(*curves, strict=True)):
            rows = cell[[key == (style, kind) for key in zip(*curves, strict=True)]]
            line = _LINES[kinds.index(kind) % len(_LINES)]
            _draw_curve(ax, rows.assign(_x=rows[along].map(place)).sort_values("_x"), style, line)
            text = ", ".join(
                filter(None, [style.label, section.describe(dict(zip(dashed, kind, strict=True)))])
            )
            legend[style._replace(label=text)] = line
        ax.set(title=section.describe(levels), xlabel=label, yscale="log" if is_log else "linear")
        _mark_axis(ax, place, choice.log_x)
    axes[0].set_ylabel(axis_label(section, what, choice.paired))
    if is_log:
        axes[0].set_ylim(points["_low"].min() / 1.3, points["_high"].max() * 1.3)
        plain_log_ticks(axes[0].yaxis)
    add_legend(figure, legend, legend.values())
    what = (
        what if choice.coefficient is not None else f"Mean {what}"
    ) + ", as paired differences" * choice.paired
    return Picture(name, f"{what}, with 95% Monte-Carlo bands.", figure)


def _points(section: Section, choice: FigureChoice) -> tuple[pd.DataFrame, str]:
    """The rows that have a `_mean` and its `_error`, and what they show."""
    if choice.coefficient is None:
        stem = f"{choice.metric}_diff" if choice.paired else choice.metric
        rows, mean, error, what = (
            section.summary,
            f"{stem}_mean",
            f"{stem}_se",
            section.label(choice.metric),
        )
    else:
        rows = section_performance(section, [choice.coefficient]).sort_values("n_t", kind="stable")
        mean, error = choice.metric, f"{choice.metric}_mcse"
        what = f"{MEASURES[choice.metric]} for β{choice.coefficient + 1}"
    rows = rows.assign(_mean=rows.get(mean, np.nan), _error=rows.get(error, np.nan))
    return rows[np.isfinite(rows["_mean"])].copy(), what


def _by_panel(points: pd.DataFrame, keys: list[str]) -> list[tuple[dict[str, Any], pd.DataFrame]]:
    """A method that lacks one of these axes stands in each panel."""
    combinations = points[keys].dropna().drop_duplicates().to_dict("records") if keys else []
    return [
        (
            levels,
            points[
                pd.DataFrame(
                    {k: points[k].isna() | (points[k] == v) for k, v in levels.items()},
                    points.index,
                ).all(axis=1)
            ],
        )
        for levels in combinations or [{}]
    ]


def _places(levels: pd.Series) -> dict[Any, Any]:
    is_numeric = levels.dtype.kind in "iuf"
    return {level: level if is_numeric else i for i, level in enumerate(levels.dropna().unique())}


def _draw_curve(ax: Axes, rows: pd.DataFrame, style: Style, line: str) -> None:
    if rows["_x"].isna().all():  # a method that lacks the axis
        ax.axhline(rows["_mean"].iloc[0], color=style.colour, linestyle=line)
        ax.axhspan(
            rows["_low"].iloc[0], rows["_high"].iloc[0], color=style.colour, alpha=0.15, lw=0
        )
        return
    ax.plot(rows["_x"], rows["_mean"], line, color=style.colour, marker=style.marker, markersize=5)
    if len(rows) > 1:
        ax.fill_between(
            rows["_x"], rows["_low"], rows["_high"], color=style.colour, alpha=0.15, lw=0
        )
    else:
        ax.vlines(rows["_x"], rows["_low"], rows["_high"], color=style.colour)


def _mark_axis(ax: Axes, place: dict[Any, Any], is_log: bool) -> None:
    is_numeric = all(level == x for level, x in place.items())
    if is_log and is_numeric and min(place, default=0) > 0:
        ax.set_xscale("log")
        plain_log_ticks(ax.xaxis)
    elif len(place) <= 8 or not is_numeric:
        ax.set_xticks(list(place.values()), map(level_text, place))

"""Figures of the errors. Which ones a setting gets follows from its cells, not its name."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from sims._report.drawing import Picture, add_legend, draw_boxes, panels, plain_log_ticks
from sims._report.study import Section
from sims._report.tables import METRICS, level_text

_Z = 1.96


def error_figures(section: Section) -> Iterator[Picture]:
    if not section.summary["replicates"].any():
        return
    metrics = ["sse", "mse"] if section.headline == "sse" else ["log_mse"]
    if section.cell_count == 1:
        yield _boxes(section, metrics)
    else:
        yield from (_curves(section, metric) for metric in metrics)


def overview(sections: list[Section]) -> Iterator[Picture]:
    """Several settings of one cell each, side by side."""
    single = [s for s in sections if s.cell_count == 1 and (s.summary["sse_mean"] > 0).any()]
    if len(single) < 3:
        return
    figure, (ax,) = panels(1, width=10.5, height=1 + 0.5 * len(single))
    styles = {}
    for height, section in enumerate(single):
        summary = section.summary[section.summary["sse_mean"] > 0]
        offsets = np.linspace(-0.3, 0.3, len(summary) + 2)[1:-1]
        for offset, row in zip(offsets, summary.itertuples(), strict=True):
            style = styles[row.method] = section.styles[row.method]
            y, half = height + offset, np.nan_to_num(_Z * row.sse_se)
            ax.errorbar(row.sse_mean, y, xerr=half, color=style.colour, marker=style.marker)
    ax.set_yticks(range(len(single)), [section.title for section in single])
    ax.set(xscale="log", xlabel="Mean SSE", ylim=(len(single) - 0.5, -0.5))
    plain_log_ticks(ax.xaxis)
    add_legend(figure, styles.values())
    yield Picture("overview", "Mean SSE in each setting, with 95% Monte-Carlo intervals.", figure)


def _curves(section: Section, metric: str) -> Picture:
    summary = section.summary[section.summary[f"{metric}_mean"].notna()]
    varying = [key for key in section.keys if section.summary[key].nunique() > 1]
    along = varying[1] if len(varying) > 1 and varying[0] == "n_t" else varying[0]
    groups = [key for key in section.keys if key != along]
    cells = list(summary.groupby(groups, sort=False)) if groups else [((), summary)]
    figure, axes = panels(len(cells), sharey=True)
    is_log = metric == "sse" and (summary["sse_mean"] > 0).all()
    for ax, (levels, cell) in zip(axes, cells, strict=True):
        _draw_curves(ax, section, cell, along, metric)
        title = ", ".join(f"{key} = {level_text(v)}" for key, v in zip(groups, levels, strict=True))
        ax.set(title=title, xlabel=along, yscale="log" if is_log else "linear")
    axes[0].set_ylabel(f"Mean {METRICS[metric]}")
    if is_log:
        axes[0].set_ylim(summary["sse_mean"].min() / 2, summary["sse_mean"].max() * 2)
        plain_log_ticks(axes[0].yaxis)
    drawn = set(summary["method"])
    add_legend(figure, [style for method, style in section.styles.items() if method in drawn])
    caption = f"Mean {METRICS[metric]} against {along}, with 95% Monte-Carlo bands."
    return Picture(f"{section.name}_{metric}", caption, figure)


def _draw_curves(ax: Axes, section: Section, cell: pd.DataFrame, along: str, metric: str) -> None:
    levels = section.summary[along].unique()
    is_numeric = levels.dtype.kind in "iuf"
    place = {level: level if is_numeric else i for i, level in enumerate(levels)}
    for method, rows in cell.assign(_x=cell[along].map(place)).groupby("method", sort=False):
        style, rows = section.styles[method], rows.sort_values("_x")
        x, mean, half = rows["_x"], rows[f"{metric}_mean"], _Z * rows[f"{metric}_se"].fillna(0)
        ax.plot(x, mean, color=style.colour, marker=style.marker, markersize=5)
        if len(rows) > 1:
            ax.fill_between(x, mean - half, mean + half, color=style.colour, alpha=0.15, lw=0)
        else:
            ax.vlines(x, mean - half, mean + half, color=style.colour)
    if len(place) <= 8 or not is_numeric:
        ax.set_xticks(list(place.values()), map(level_text, place))


def _boxes(section: Section, metrics: list[str]) -> Picture:
    results = section.results.assign(log_mse=lambda r: np.log(r["mse"].where(r["mse"] > 0)))
    figure, axes = panels(len(metrics), width=5.2, height=3.6)
    for ax, metric in zip(axes, metrics, strict=True):
        values = results.dropna(subset=metric).groupby("method", sort=False)[metric]
        draw_boxes(ax, {section.styles[method]: sample for method, sample in values})
        ax.set_ylabel(METRICS[metric])
        if metric == "sse" and results["sse"].min() > 0:
            ax.set_yscale("log")
            plain_log_ticks(ax.yaxis)
    caption = "Errors over the replicates. Diamonds mark the means."
    return Picture(f"{section.name}_errors", caption, figure)

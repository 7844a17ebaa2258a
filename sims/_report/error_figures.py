"""Figures of the errors. Which ones a setting gets follows from its cells, not its name."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from sims._report.drawing import Picture, add_legend, draw_boxes, panels, plain_log_ticks
from sims._report.study import Section, level_text
from sims._report.tables import METRICS

_Z = 1.96


def error_figures(section: Section) -> Iterator[Picture]:
    if not section.summary["replicates"].any():
        return
    metrics = ["sse", section.prediction_error] if section.headline == "sse" else [section.headline]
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
            ax.hlines(height + offset, *_band(row.sse_mean, row.sse_se, True), color=style.colour)
            ax.plot(row.sse_mean, height + offset, color=style.colour, marker=style.marker)
    ax.set_yticks(range(len(single)), [section.title for section in single])
    ax.set(xscale="log", xlabel="Mean SSE", ylim=(len(single) - 0.5, -0.5))
    plain_log_ticks(ax.xaxis)
    add_legend(figure, styles.values())
    yield Picture("overview", "Mean SSE in each setting, with 95% Monte-Carlo intervals.", figure)


def _band(mean: Any, error: Any, is_log: bool) -> tuple[Any, Any]:
    """On a log axis the interval is formed in logs, so that it never reaches zero."""
    half = _Z * np.nan_to_num(error)
    return (
        (mean * np.exp(-half / mean), mean * np.exp(half / mean))
        if is_log
        else (mean - half, mean + half)
    )


def _reference(section: Section, metric: str) -> str | None:
    """Prediction errors share the noise of the test rows, which only pairing takes out."""
    reference = section.summary["reference"].iloc[0]
    others = section.summary[section.summary["method"] != reference]
    return reference if metric != "sse" and others[f"{metric}_diff_mean"].notna().any() else None


def _axis_label(section: Section, metric: str, reference: str | None) -> str:
    name = METRICS[metric][0].upper() + METRICS[metric][1:]
    return f"{name} less that of {section.styles[reference].label}" if reference else name


def _curves(section: Section, metric: str) -> Picture:
    reference = _reference(section, metric)
    column = f"{metric}_diff" if reference else metric
    summary = section.summary[section.summary[f"{column}_mean"].notna()]
    is_log = metric == "sse" and bool((summary["sse_mean"] > 0).all())
    low, high = _band(summary[f"{column}_mean"], summary[f"{column}_se"], is_log)
    summary = summary.assign(_mean=summary[f"{column}_mean"], _low=low, _high=high)
    varying = [key for key in section.keys if section.summary[key].nunique() > 1]
    along = varying[1] if len(varying) > 1 and varying[0] == "n_t" else varying[0]
    groups = [key for key in section.keys if key != along]
    cells = list(summary.groupby(groups, sort=False)) if groups else [((), summary)]
    figure, axes = panels(len(cells), sharey=True)
    meaning, symbol = section.words(along)
    label = (
        meaning if meaning.lower().startswith(symbol + " ") else f"{meaning}, {symbol}".lstrip(", ")
    )
    for ax, (levels, cell) in zip(axes, cells, strict=True):
        _draw_curves(ax, section, cell, along)
        title = section.describe(dict(zip(groups, levels, strict=True)))
        ax.set(title=title, xlabel=label, yscale="log" if is_log else "linear")
    axes[0].set_ylabel(_axis_label(section, metric, reference))
    if is_log:
        axes[0].set_ylim(low.min() / 1.3, high.max() * 1.3)
        plain_log_ticks(axes[0].yaxis)
    drawn = set(summary["method"])
    add_legend(figure, [style for method, style in section.styles.items() if method in drawn])
    what = f"Mean {METRICS[metric]}" + ", as paired differences" * bool(reference)
    return Picture(f"{section.name}_{metric}", f"{what}, with 95% Monte-Carlo bands.", figure)


def _draw_curves(ax: Axes, section: Section, cell: pd.DataFrame, along: str) -> None:
    levels = section.summary[along].unique()
    is_numeric = levels.dtype.kind in "iuf"
    place = {level: level if is_numeric else i for i, level in enumerate(levels)}
    for method, rows in cell.assign(_x=cell[along].map(place)).groupby("method", sort=False):
        style, rows = section.styles[method], rows.sort_values("_x")
        band = rows["_x"], rows["_low"], rows["_high"]
        ax.plot(rows["_x"], rows["_mean"], color=style.colour, marker=style.marker, markersize=5)
        if len(rows) > 1:
            ax.fill_between(*band, color=style.colour, alpha=0.15, lw=0)
        else:
            ax.vlines(*band, color=style.colour)
    if len(place) <= 8 or not is_numeric:
        ax.set_xticks(list(place.values()), map(level_text, place))


def _boxes(section: Section, metrics: list[str]) -> Picture:
    results = section.results.assign(log_mse=lambda r: np.log(r["mse"].where(r["mse"] > 0)))
    figure, axes = panels(len(metrics), width=5.2, height=3.6)
    for ax, metric in zip(axes, metrics, strict=True):
        errors = results.pivot(index="replicate", columns="method", values=metric)
        if reference := _reference(section, metric):
            errors = errors.drop(columns=reference).sub(errors[reference], axis=0)
            ax.axhline(0, color=section.styles[reference].colour)
        samples = {s: errors[m].dropna() for m, s in section.styles.items() if m in errors}
        draw_boxes(ax, {style: sample for style, sample in samples.items() if len(sample)})
        ax.set_ylabel(_axis_label(section, metric, reference))
        if metric == "sse" and results["sse"].min() > 0:
            ax.set_yscale("log")
            plain_log_ticks(ax.yaxis)
    caption = "Errors over the replicates. Diamonds mark the means."
    return Picture(f"{section.name}_errors", caption, figure)

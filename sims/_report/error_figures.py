"""Figures of the metrics. Which ones a setting gets follows from its cells, not its name."""

from collections.abc import Iterator

import numpy as np

from sims._plan.figures import FigureChoice
from sims._report.curves import axis_label, band, chosen_figure
from sims._report.drawing import (
    MOST_DRAWN,
    Picture,
    add_legend,
    draw_boxes,
    panels,
    plain_log_ticks,
)
from sims._report.study import Section, file_name


def error_figures(section: Section) -> Iterator[Picture]:
    """The user's choices, and then a figure for each metric that those leave out."""
    axes = {None, *section.keys, *section.method_axes}
    asked = [FigureChoice(**choice) for choice in section.studies[0].outline.get("figures", [])]
    asked = [choice for choice in asked if axes.issuperset([choice.x, *choice.panels])]
    for number, choice in enumerate(asked, 1):
        if picture := chosen_figure(section, choice, f"{section.name}_figure{number}"):
            yield picture
    errors = ["sse", section.prediction_error] if section.headline == "sse" else [section.headline]
    own, errors = (
        [m for m in metrics if section.has(m) and m not in (choice.metric for choice in asked)]
        for metrics in (section.own_metrics, errors)
    )
    if section.cell_count == 1 and not section.method_axes:
        yield from (_boxes(section, [metric], file_name(metric)) for metric in own)
        if errors:
            yield _boxes(section, errors, "errors")
        return
    for metric in (*own, *errors):
        is_log = metric == "sse" and bool((section.summary["sse_mean"].dropna() > 0).all())
        choice = FigureChoice(metric, log_y=is_log, paired=_is_paired(section, metric))
        if picture := chosen_figure(section, choice, f"{section.name}_{file_name(metric)}"):
            yield picture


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
            ax.hlines(height + offset, *band(row.sse_mean, row.sse_se, True), color=style.colour)
            ax.plot(row.sse_mean, height + offset, color=style.colour, marker=style.marker)
    ax.set_yticks(range(len(single)), [section.title for section in single])
    ax.set(xscale="log", xlabel="Mean SSE", ylim=(len(single) - 0.5, -0.5))
    plain_log_ticks(ax.xaxis)
    add_legend(figure, styles.values())
    yield Picture("overview", "Mean SSE in each setting, with 95% Monte-Carlo intervals.", figure)


def _is_paired(section: Section, metric: str) -> bool:
    """Prediction errors share the noise of the test rows, which only pairing takes out."""
    others = section.summary[section.summary["method"] != section.reference]
    return metric in ("mse", "log_mse", "deviance") and bool(others[f"{metric}_diff_mean"].count())


def _boxes(section: Section, metrics: list[str], name: str) -> Picture:
    figure, axes = panels(len(metrics), width=5.2, height=3.6)
    for ax, metric in zip(axes, metrics, strict=True):
        rows = section.results[["replicate", "method"]].assign(value=section.values(metric))
        values = rows[rows["replicate"] < MOST_DRAWN].pivot(
            index="replicate", columns="method", values="value"
        )
        if is_paired := _is_paired(section, metric):
            values = values.drop(columns=section.reference).sub(values[section.reference], axis=0)
            ax.axhline(0, color=section.styles[section.reference].colour)
        samples = {s: values[m].dropna() for m, s in section.styles.items() if m in values}
        draw_boxes(ax, {style: sample for style, sample in samples.items() if len(sample)})
        ax.set_ylabel(axis_label(section, section.label(metric), is_paired))
        if metric == "sse" and rows["value"].min() > 0:
            ax.set_yscale("log")
            plain_log_ticks(ax.yaxis)
    which = (
        f"the first {MOST_DRAWN:,}" if section.results["replicate"].max() >= MOST_DRAWN else "the"
    )
    what = "Errors" if name == "errors" else axis_label(section, section.label(metrics[0]), False)
    return Picture(
        f"{section.name}_{name}",
        f"{what} over {which} replicates. Diamonds mark the means.",
        figure,
    )

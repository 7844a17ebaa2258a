"""Figures of the single replicates: box plots, and zip plots of intervals."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from sims._common.choices import FigureChoice
from sims._common.errors import require
from sims._report.drawing import (
    MOST_DRAWN,
    NOMINAL,
    Picture,
    add_legend,
    draw_box,
    draw_boxes,
    draw_nominal,
    label_rows,
    panels,
    plain_log_ticks,
    set_title,
)
from sims._report.measures import Measure, estimand_label, section_estimates
from sims._report.panels import Arrangement
from sims._report.study import Section
from sims._report.styles import Style, capitalised
from sims._summary.statistics import mean, median

_MOST_ZIPPED = 500  # intervals in a panel
_COVERS, _MISSES = Style("Covers the truth", "#88AACC", ""), Style("Misses it", "#CC3311", "")


def box_figure(section: Section, choice: FigureChoice, measure: Measure, name: str) -> Picture:
    require(
        measure.sample is not None and measure.sample.statistic in (mean, median),
        f"{measure.name} has no value in a single replicate. For a box plot of errors, use bias.",
    )
    label = measure.traits.term or measure.traits.label
    if measure.estimand is not None:
        label += f" of {estimand_label(measure.estimand)}"
    layout = Arrangement.of(section, choice, measure, needs_x=False)
    samples = _samples(section, measure, choice.paired)
    if choice.paired:
        label += f" less that of {section.styles[section.reference].label}"
    nominal = _box_lines(section, measure, choice.paired)
    cells, legend = layout.panels(), {}
    size = {"width": max(3.5, 0.3 * len(cells[0][1])), "height": 3.6}
    figure, axes = layout.figure([title for title, _ in cells], **size, sharey=True)
    for ax, (_, cell) in zip(axes, cells, strict=True):
        series = layout.series(cell[cell.index.isin(samples)])
        if layout.along is None:
            draw_boxes(ax, {style: samples[rows.index[0]] for (style, _), rows in series.items()})
        else:
            places = {level: i for i, level in enumerate(layout.places)}
            for number, ((style, _), rows) in enumerate(series.items()):
                legend[style], width = "-", 0.8 / len(series)
                for level, x in places.items():
                    for case in rows.index[
                        rows[layout.along].isna() | (rows[layout.along] == level)
                    ]:
                        draw_box(ax, samples[case], style, x - 0.4 + width * (number + 0.5), width)
            layout.mark_x(ax, places, is_log=False)
        draw_nominal(ax.axhline, choice, nominal.loc[cell.index])
        label_rows(ax, label)
    if choice.log_y and all(sample.min() > 0 for sample in samples.values()):
        axes[0].set_yscale("log")
        plain_log_ticks(axes[0].yaxis)
    if legend:
        add_legend(figure, legend)
    which = (
        f"the first {MOST_DRAWN:,}" if section.results["replicate"].max() >= MOST_DRAWN else "the"
    )
    caption = (
        f"{capitalised(label)} over {which} replicates{layout.constants}. Diamonds mark the means."
    )
    return Picture(name, caption, figure)


def _samples(section: Section, measure: Measure, is_paired: bool) -> dict[int, pd.Series]:
    """By case, the terms of its first replicates."""
    assert measure.sample is not None
    terms = measure.sample.terms
    if is_paired:
        partners = section.partners()
        has_rival = (partners >= 0) & (partners != np.arange(len(terms)))
        terms = np.where(has_rival, terms - terms[partners], np.nan)
    drawn = np.isfinite(terms) & (section.replicates < MOST_DRAWN)
    return dict(iter(pd.Series(terms[drawn]).groupby(section.groups.index[drawn])))


def _box_lines(section: Section, measure: Measure, is_paired: bool) -> pd.DataFrame:
    """The values of an estimand are drawn round its truth, if that is fixed."""
    if is_paired:
        return measure.table.assign(nominal=0.0)
    if measure.name != "mean" or measure.estimand is None:
        return measure.table
    truths = pd.Series(section_estimates(section, measure.estimand, None).truth)
    cases = truths.groupby(section.groups.index)
    return measure.table.assign(nominal=cases.min().where(cases.min() == cases.max()))


def zip_figure(section: Section, choice: FigureChoice, measure: Measure, name: str) -> Picture:
    """After Morris, White and Crowther (2019), with a panel for each method in each cell."""
    require(measure.estimand is not None, "A zip plot needs an estimand or a coefficient.")
    layout = Arrangement.of(section, choice, measure, needs_x=False)
    given = section_estimates(section, measure.estimand, choice.level)
    fits = pd.DataFrame(
        {"estimate": given.estimate, "truth": given.truth, **given.intervals._asdict()}
    )
    fits = fits.dropna(subset=["lower", "truth"])
    by_case = dict(iter(fits.groupby(section.groups.index[fits.index])))
    methods = layout.cases["method"].nunique()
    columns = methods if 2 < methods <= 5 else 4
    figure, axes = panels(len(layout.cases), width=2.7, height=2.7, columns=columns, sharey=True)
    for ax, (case, row) in zip(axes, layout.cases.iterrows(), strict=True):
        rivals = layout.cases.index[section.cell[layout.cases.index] == section.cell[case]]
        _draw_zip(ax, by_case[case], max(_reach(by_case[rival]) for rival in rivals))
        ax.axhline(100 * by_case[case]["level"].min(), **NOMINAL)
        levels = [
            section.describe({k: row[k]}) for k in section.varying if layout.cases[k].nunique() > 1
        ]
        title = f"{section.styles[row['method']].label}: {measure.table['value'][case]:.1%}"
        ax.locator_params(axis="x", nbins=3)
        set_title(ax, [title, *levels], size=10)
        label_rows(ax, "Centile of the error")
    for ax in axes[-columns:]:
        ax.set_xlabel("Interval less the truth")
    add_legend(figure, [_COVERS, _MISSES])
    caption = (
        f"The intervals for {estimand_label(measure.estimand or 0)}{layout.constants}, ranked by "
        "the estimate's error over the interval's reach, under their coverage. If they keep their "
        "level, the colour changes at the dashed line."
    )
    return Picture(name, caption, figure)


def _reach(fits: pd.DataFrame) -> float:
    """How far an axis must go from the truth to show all but the wildest intervals."""
    ends = np.abs(fits[["lower", "upper"]].sub(fits["truth"], axis=0).to_numpy())
    finite = ends[np.isfinite(ends)]
    return (1.2 * float(np.quantile(finite, 0.98)) if finite.size else 0.0) or 1.0


def _draw_zip(ax: Axes, fits: pd.DataFrame, reach: float) -> None:
    error = fits["truth"] - fits["estimate"]
    z = (
        (error / (fits["upper"].where(error > 0, fits["lower"]) - fits["estimate"]))
        .abs()
        .fillna(0.0)
    )
    ranks: Any = np.unique(np.linspace(0, len(z) - 1, _MOST_ZIPPED).round().astype(int))
    shown = fits.loc[z.sort_values(kind="stable").index[ranks]]
    ends = shown[["lower", "upper"]].sub(shown["truth"], axis=0).to_numpy()
    lower, upper = ends.clip(-2 * reach, 2 * reach).T
    colours = np.where((lower <= 0) & (upper >= 0), _COVERS.colour, _MISSES.colour)
    ax.hlines(
        100 * (ranks + 0.5) / len(z),
        lower,
        upper,
        colors=list(colours),
        linewidth=np.clip(100 / len(ranks), 0.4, 2),
    )
    ax.axvline(0, color="black", linewidth=0.8)
    ax.set(xlim=(-reach, reach), ylim=(0, 100))
    ax.grid(visible=False)

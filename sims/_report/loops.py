"""The nested loop plot of Rücker and Schwarzer (2014), which shows every cell of a design.

The cells stand in a row, sorted by their axes. Below, a staircase for each axis shows its levels.
"""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sims._common.choices import FigureChoice
from sims._common.errors import require
from sims._common.nodes import level_text
from sims._contracts import Floats
from sims._report.curves import nominal_remark, points_of
from sims._report.drawing import (
    PAGE_WIDTH,
    Picture,
    add_legend,
    draw_nominal,
    fitted,
    plain_log_ticks,
)
from sims._report.measures import Measure
from sims._report.panels import Arrangement
from sims._report.study import Section
from sims._report.styles import capitalised

_STAIR = 0.55  # inches for each axis
_LONGEST_LIST = 105  # characters


def loop_figure(section: Section, choice: FigureChoice, measure: Measure, name: str) -> Picture:
    """The axis that matters most is the outermost loop, unless `x` names the innermost."""
    layout = Arrangement.of(section, choice, measure, needs_x=False)
    axes = sorted((k for k in layout.ranked if k in section.keys), key=lambda k: k == choice.x)
    require(axes, "A nested loop plot needs an axis that varies.")
    steps = pd.DataFrame({k: pd.Index(layout.levels(k)).get_indexer(layout.cases[k]) for k in axes})
    cells, place = np.unique(steps.to_numpy(), axis=0, return_inverse=True)
    # A line joins two cells only if they differ in nothing but a number of the innermost loop.
    is_joined = (np.diff(cells[:, :-1], axis=0) == 0).all(axis=1) & layout.has_numbers(axes[-1])

    heights = [4.0, _STAIR * len(axes)]
    figure = Figure((PAGE_WIDTH, sum(heights) + 0.5), layout="constrained")
    above, below = figure.subplots(2, sharex=True, height_ratios=heights)
    points, is_log = points_of(layout, measure, choice.log_y)
    points["place"], styles = place.ravel(), []
    for method, rows in points.groupby(layout.cases["method"], sort=False):
        styles.append(style := section.styles[str(method)]._replace(marker=""))
        ordered = rows.set_index("place").reindex(range(len(cells)))
        x, (value, low, high) = _stairs(ordered[["value", "low", "high"]].to_numpy(), is_joined)
        above.plot(x, value, color=style.colour, linewidth=1.2, solid_capstyle="butt")
        above.fill_between(x, low, high, color=style.colour, alpha=0.2, linewidth=0)
    draw_nominal(above.axhline, choice, points)
    above.set(xlim=(0, len(cells)), xticks=[], ylabel=fitted(capitalised(measure.label), 36))
    if is_log:
        above.set_yscale("log")
        plain_log_ticks(above.yaxis)
    _draw_axes(below, layout, axes, cells)
    add_legend(figure, styles)
    caption = (
        f"{capitalised(measure.label)} in each of {len(cells):,} cells{layout.constants}, with 95% "
        "Monte-Carlo intervals. The grey steps give each axis's levels, in the order listed."
    )
    return Picture(name, caption + nominal_remark(choice, points), figure)


def _stairs(columns: Floats, is_joined: np.ndarray) -> tuple[Floats, Floats]:
    """Each cell has its two ends, and a third point that leads on or breaks the line."""
    x = (np.arange(len(columns))[:, None] + [0.0, 1.0, 1.0]).ravel()
    y = np.repeat(columns, 3, axis=0)
    y[2::3][~np.r_[is_joined, False]] = np.nan
    return x, y.T


def _draw_axes(ax: Axes, layout: Arrangement, axes: list[str], cells: np.ndarray) -> None:
    for depth, axis in enumerate(axes):
        levels = layout.levels(axis)
        heights = 0.45 * cells[:, depth] / (len(levels) - 1) - depth
        ax.stairs(heights, baseline=None, color="#777777", linewidth=0.7)
        listed = f"{layout.axis_label(axis)}: {', '.join(map(level_text, levels))}"
        ax.text(0, 0.52 - depth, fitted(listed, _LONGEST_LIST, 1), size=10, va="bottom")
    ax.set_ylim(0.9 - len(axes), 1)
    ax.set_axis_off()

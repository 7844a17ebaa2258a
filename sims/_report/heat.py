"""A measure over two axes, as a heat map for each method."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, LogNorm, Normalize
from matplotlib.image import AxesImage

from sims._common.choices import FigureChoice
from sims._common.errors import require
from sims._common.nodes import level_text
from sims._report.drawing import Picture, fitted, name_ticks, room_in
from sims._report.measures import Measure
from sims._report.panels import Arrangement
from sims._report.study import Section
from sims._report.styles import capitalised
from sims._report.wording import number


def heat_figure(section: Section, choice: FigureChoice, measure: Measure, name: str) -> Picture:
    """The axes that are not named are those that matter most."""
    layout = Arrangement.of(section, choice, measure, needs_x=True)
    others = (axis for axis in layout.ranked if axis not in (layout.along, *choice.panels))
    x, y = layout.along or "", choice.y or next(others, "")
    require(x and y, "A heat map needs two axes that vary.")
    layout = Arrangement.of(section, choice.model_copy(update={"y": y}), measure, needs_x=True)
    require(not layout.dashed, f"A heat map has no place for {', '.join(layout.dashed)}.")

    table = measure.table.loc[layout.cases.index]
    scale, centre = _scale(table, measure, choice.log_y)
    colours = "viridis" if centre is None else "RdBu_r"
    maps = layout.panels()
    figure, axes = layout.figure([title for title, _ in maps])
    for ax, (_, cases) in zip(axes, maps, strict=True):
        values = np.full((len(layout.levels(y)), len(layout.levels(x))), np.nan)
        for case, row in cases.iterrows():  # a method that lacks an axis has all its levels
            places = [
                slice(None) if pd.isna(row[axis]) else layout.levels(axis).index(row[axis])
                for axis in (y, x)
            ]
            values[tuple(places)] = table["value"][case]
        image = ax.imshow(values, cmap=colours, norm=scale, origin="lower", aspect="auto")
        _label(ax, layout, x, y)
        _write_values(ax, image, values)
    figure.colorbar(image, ax=axes, label=fitted(capitalised(measure.label), 34))
    caption = f"{capitalised(measure.label)}{layout.constants}."
    if centre is not None:
        caption += f" White stands for {centre:g}."
    if np.isfinite(largest := table["mcse"].max()):
        caption += f" The Monte-Carlo standard error is at most {number(largest, 2)}."
    return Picture(name, caption, figure)


def _scale(
    table: pd.DataFrame, measure: Measure, wants_log: bool
) -> tuple[Normalize, float | None]:
    """And its centre, if the measure has one value that it should have."""
    values = table["value"]
    nominal = table["nominal"].dropna().unique()
    if measure.is_difference or len(nominal) == 1:
        centre = 0.0 if measure.is_difference else float(nominal[0])
        return CenteredNorm(centre, (values - centre).abs().max() or 1.0), centre
    kind = LogNorm if wants_log and values.min() > 0 else Normalize
    return kind(values.min(), values.max()), None


def _label(ax: Axes, layout: Arrangement, x: str, y: str) -> None:
    width, height = room_in(ax)
    across, up = ([level_text(level) for level in layout.levels(axis)] for axis in (x, y))
    name_ticks(ax, range(len(across)), across, share=0.65)
    step = -(-3 * len(up) // max(height, 1))
    ax.set_yticks(range(len(up))[::step], [fitted(text, 12, 1) for text in up[::step]])
    ax.set_xlabel(fitted(layout.axis_label(x), width))
    ax.set_ylabel(fitted(layout.axis_label(y), height))
    ax.grid(visible=False)


def _write_values(ax: Axes, image: AxesImage, values: np.ndarray) -> None:
    """Only if they all fit."""
    texts = {place: number(v, 2) for place, v in np.ndenumerate(values) if np.isfinite(v)}
    width, height = room_in(ax)
    longest = max(map(len, texts.values()), default=0)
    if values.shape[1] * (longest + 1) <= 0.85 * width and 2 * values.shape[0] <= height:
        lightness = image.to_rgba(values)[..., :3] @ [0.3, 0.6, 0.1]
        for (row, column), text in texts.items():
            ink = "black" if lightness[row, column] > 0.5 else "white"
            ax.text(column, row, text, ha="center", va="center", color=ink, size=8)

"""What all figures share."""

import io
import math
import sys
import textwrap
from collections.abc import Callable, Iterable, Sequence
from itertools import zip_longest
from typing import Any, NamedTuple

import matplotlib
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from sims._common.choices import FigureChoice
from sims._report.styles import Style, capitalised

MOST_DRAWN = 5000  # replicates in a box plot, each of whose outliers is a mark
PAGE_WIDTH, PAGE_HEIGHT = (
    10.5,
    11.5,
)  # inches. Scaled to a page's text, it leaves room for a caption.
_SMALLEST_PANEL, _CHARACTER = 1.6, 0.095  # inches
_LONGEST_TICK, _LONGEST_LEGEND = 22, 50  # characters
APPEARANCE: dict[Any, Any] = {
    "font.size": 11,
    "axes.titlesize": 11,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e6e6",
    "text.parse_math": False,  # a dollar sign in a user's name is a dollar sign
    "pdf.fonttype": 42,  # TrueType, as journals refuse Type 3 fonts
}
NOMINAL: dict[str, Any] = {"color": "#555555", "linestyle": "--", "linewidth": 1, "zorder": 1.5}


class Picture(NamedTuple):
    name: str
    caption: str
    figure: Figure


def panels(
    count: int, width: float = 3.5, height: float = 3.4, columns: int | None = None, **options: Any
) -> tuple[Figure, list[Axes]]:
    """Panels of this size in inches shrink until the figure fits a page, but stay legible."""
    if columns is None:
        columns = 2 if count == 4 else 3 if count <= 12 else math.ceil(math.sqrt(count))
    columns = min(count, columns)
    rows = -(-count // columns)
    width = max(min(width, PAGE_WIDTH / columns), _SMALLEST_PANEL)
    height = max(min(height, (PAGE_HEIGHT - 0.5) / rows), _SMALLEST_PANEL)
    figure = Figure((max(columns * width, 6.5), rows * height + 0.5), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


def room_in(ax: Axes) -> tuple[int, int]:
    """About how many characters fit along a panel's width, and along its height."""
    place, figure = ax.get_subplotspec(), ax.get_figure()
    assert place is not None
    assert isinstance(figure, Figure)
    rows, columns = place.get_gridspec().get_geometry()
    width = (figure.get_figwidth() - 0.8) / columns
    height = figure.get_figheight() / rows
    return int((width - 0.15) / _CHARACTER), int((height - 0.7) / _CHARACTER)


def fitted(text: str, characters: int, lines: int = 3) -> str:
    return textwrap.fill(text, max(characters, 6), max_lines=lines, placeholder="…")


def set_title(ax: Axes, parts: Sequence[str], size: float = 11) -> None:
    """On one line if they fit, and else each part on its own."""
    room = int(room_in(ax)[0] * 11 / size)
    title = ", ".join(parts)
    ax.set_title(
        title if len(title) <= room else "\n".join(fitted(p, room, 2) for p in parts), size=size
    )


def name_ticks(
    ax: Axes, positions: Sequence[float], names: Sequence[str], share: float = 1
) -> None:
    """Along an x axis with this `share` of a panel. Crowded names stand upright, or thin out."""
    room = share * room_in(ax)[0]
    names = [
        fitted(name, _LONGEST_TICK, 1) if len(name) > _LONGEST_TICK else name for name in names
    ]
    if len(names) * (max(map(len, names), default=0) + 1) <= room:
        ax.set_xticks(positions, names)
    else:
        step = math.ceil(2 * len(names) / room)
        ax.set_xticks(positions[::step], names[::step], rotation=90)


def add_legend(figure: Figure, styles: Iterable[Style], lines: Iterable[Any] = ()) -> None:
    pairs: Any = zip_longest(styles, lines, fillvalue="-")
    marks = {
        style.label: Line2D([], [], color=style.colour, marker=style.marker, ls=line)
        for style, line in pairs
    }
    labels = [fitted(label, _LONGEST_LEGEND, 2) for label in marks]
    width = max(0.7 + 0.085 * min(max(map(len, marks), default=0), _LONGEST_LEGEND), 1.6)  # inches
    columns = max(min(len(marks), int(figure.get_figwidth() / width)), 1)
    rows = -(-len(marks) // columns)
    height = figure.get_figheight()
    # The panels keep their height, as far as the page allows.
    figure.set_figheight(min(height + 0.25 * (rows - 1), max(height, PAGE_HEIGHT + 1.5)))
    figure.legend(marks.values(), labels, loc="outside lower center", ncols=columns, frameon=False)


def plain_log_ticks(axis: Axis) -> None:
    low, high = sorted(axis.get_view_interval())
    by_span = {1000: (1,), 100: (1, 3), 6: (1, 2, 5), 0: range(1, 10)}
    steps = next(steps for span, steps in by_span.items() if high / low > span)
    axis.set_major_locator(LogLocator(subs=tuple(steps)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(NullLocator())


def label_rows(ax: Axes, label: str) -> None:
    """Name the y axis in the first panel of each row only."""
    if (place := ax.get_subplotspec()) and place.is_first_col():
        ax.set_ylabel(fitted(capitalised(label), min(room_in(ax)[1], 34), 4))


def draw_nominal(line: Callable[..., Any], choice: FigureChoice, points: pd.DataFrame) -> None:
    """At the value that was asked for, or by default at those of the `points`."""
    nominals = points["nominal"].dropna().unique() if choice.nominal else []
    for value in nominals if isinstance(choice.nominal, bool) else [choice.nominal]:
        line(value, **NOMINAL)


def draw_box(ax: Axes, values: Any, style: Style, position: float, room: float) -> None:
    """Draw a box plot, with a diamond at the mean."""
    ax.boxplot(
        values,
        positions=[position],
        widths=0.75 * room,
        patch_artist=True,
        showmeans=True,
        manage_ticks=False,
        boxprops={"facecolor": (style.colour, 0.35), "edgecolor": style.colour},
        medianprops={"color": style.colour, "linewidth": 2},
        meanprops={"marker": "D", "markerfacecolor": "white", "markeredgecolor": "black", "ms": 4},
        flierprops={"marker": ".", "markeredgecolor": style.colour, "ms": 3},
    )


def draw_boxes(ax: Axes, samples: dict[Style, Any]) -> None:
    """A box for each method, above its name."""
    for position, (style, values) in enumerate(samples.items()):
        draw_box(ax, values, style, position, 0.8)
    ax.set_xlim(-0.5, max(len(samples), 1) - 0.5)
    name_ticks(ax, range(len(samples)), [style.label for style in samples])
    ax.grid(visible=False, axis="x")


def figure_files(name: str, figure: Any, **options: Any) -> dict[str, bytes]:
    files = {}
    for suffix in ("pdf", "png"):
        figure.savefig(file := io.BytesIO(), format=suffix, dpi=130, **options)
        files[f"{name}.{suffix}"] = file.getvalue()
    return files


def own_figure_files(name: str, function: Any, study: Any) -> tuple[dict[str, bytes], float]:
    """Call a user's function, and return its figure's files and its width in inches."""
    with matplotlib.rc_context(APPEARANCE | {"text.parse_math": True}):
        returned = function(study)
        figure = getattr(returned, "figure", None)
        if not isinstance(figure, Figure):
            kind = type(returned).__name__
            raise TypeError(f"It must return a matplotlib Figure or Axes, not a {kind}.")
        files = figure_files(name, figure, bbox_inches="tight")
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close(figure)
    return files, figure.get_figwidth()

"""What all figures share."""

from collections.abc import Iterable
from itertools import zip_longest
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from sims._report.study import Style

MOST_DRAWN = 5000  # replicates in a box plot, each of whose outliers is a mark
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
}


class Picture(NamedTuple):
    name: str
    caption: str
    figure: Figure


def panels(
    count: int, width: float = 3.5, height: float = 3.4, **options: Any
) -> tuple[Figure, list[Axes]]:
    columns = min(count, 3)
    rows = -(-count // columns)
    figure = Figure((max(columns * width, 6.5), rows * height + 0.5), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


def add_legend(figure: Figure, styles: Iterable[Style], lines: Iterable[Any] = ()) -> None:
    pairs: Any = zip_longest(styles, lines, fillvalue="-")
    marks = {s.label: Line2D([], [], color=s.colour, marker=s.marker, ls=line) for s, line in pairs}
    width = max(0.7 + 0.085 * max(map(len, marks), default=0), 1.6)  # inches
    columns = max(min(len(marks), int(figure.get_figwidth() / width)), 1)
    figure.legend(marks.values(), marks, loc="outside lower center", ncols=columns, frameon=False)


def plain_log_ticks(axis: Axis) -> None:
    low, high = sorted(axis.get_view_interval())
    by_span = {1000: (1,), 100: (1, 3), 6: (1, 2, 5), 0: range(1, 10)}
    steps = next(steps for span, steps in by_span.items() if high / low > span)
    axis.set_major_locator(LogLocator(subs=tuple(steps)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(NullLocator())


def draw_boxes(ax: Axes, samples: dict[Style, Any]) -> None:
    """A box for each method, with a diamond at its mean."""
    for position, (style, values) in enumerate(samples.items()):
        ax.boxplot(
            values,
            positions=[position],
            widths=0.6,
            patch_artist=True,
            showmeans=True,
            boxprops={"facecolor": (style.colour, 0.35), "edgecolor": style.colour},
            medianprops={"color": style.colour, "linewidth": 2},
            meanprops={"marker": "D", "markerfacecolor": "white", "markeredgecolor": "black"},
            flierprops={"marker": ".", "markeredgecolor": style.colour},
        )
    slant: dict[str, Any] = {"rotation": 25, "ha": "right"} if len(samples) > 3 else {}
    ax.set_xticks(range(len(samples)), [style.label for style in samples], **slant)
    ax.grid(visible=False, axis="x")

"""Which cases a figure shows, and how they are spread over its panels and its x axis."""

from collections import Counter
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sims._common.choices import FigureChoice
from sims._common.nodes import level_text
from sims._regression.wording import is_sample_size
from sims._report.drawing import fitted, name_ticks, panels, plain_log_ticks, room_in, set_title
from sims._report.effects import factor_effects, importance
from sims._report.measures import Measure, remembered
from sims._report.study import Section
from sims._report.styles import Style, level_colours, method_styles, with_other_marker
from sims._summary.samples import Sample

_FOR_NUMBERS = 2.0  # an axis of numbers counts so many times, as it makes a better x
_MOST_COLUMNS = 6


@dataclass(frozen=True)
class Arrangement:
    """Each axis that varies runs `along` a panel, tells panels `apart`, or tells lines apart.

    `ranked` has them all, from the one that matters most to the measure.
    """

    section: Section
    cases: pd.DataFrame  # rows of the summary
    ranked: list[str]
    along: str | None
    apart: list[str]
    dashed: list[str]
    coloured: str | None
    styles: dict[str, Style]

    @classmethod
    def of(cls, section: Section, choice: FigureChoice, measure: Measure, *, needs_x: bool) -> Self:
        cases = section.select(choice.methods, choice.where)
        cases = cases[measure.table["value"][cases.index].abs() < float("inf")]
        axes = [*section.keys, *section.method_axes]
        ranked = _ranked(section, measure, cases, [k for k in axes if cases[k].nunique() > 1])
        free = [key for key in ranked if key not in (*choice.panels, choice.colour, choice.y)]
        along = choice.x if choice.x in axes else None
        if needs_x and along is None:
            along = next(iter(free), None)
        apart = choice.panels or [key for key in free if key != along and key in section.keys]
        dashed = [key for key in free if key in section.keys and key not in (along, *apart)]
        absorbed = [a for a in section.method_axes if a in (along, *apart, choice.colour, choice.y)]
        styles = method_styles(section.outline.methods, absorbed) if absorbed else section.styles
        has_several = len({styles[method] for method in cases["method"]}) > 1
        if (choice.colour or choice.kind == "heat") and has_several and "method" not in apart:
            apart = [*apart, "method"]
        return cls(section, cases, ranked, along, apart, dashed, choice.colour, styles)

    @property
    def constants(self) -> str:
        """The constant axes as words for a caption, such as " at n = 200"."""
        first = self.cases.iloc[0]
        levels = {key: first[key] for key in self.section.keys if self.cases[key].nunique() == 1}
        return f" at {self.section.describe(levels)}" if levels else ""

    @property
    def places(self) -> dict[Any, Any]:
        """For each level of the x axis, where it stands."""
        if self.along is None:
            return {}
        levels = self.levels(self.along)
        return {level: level if self.is_ordered else i for i, level in enumerate(levels)}

    @property
    def is_ordered(self) -> bool:
        """Whether the x axis has numbers, which a line may join."""
        return self.along is not None and self.has_numbers(self.along)

    def has_numbers(self, axis: str) -> bool:
        return self.cases[axis].dtype.kind in "iuf"

    def levels(self, axis: str) -> list[Any]:
        levels = self._column(axis).dropna().unique().tolist()
        return sorted(levels) if self.has_numbers(axis) else levels

    def _column(self, axis: str) -> pd.Series:
        """The method goes by its label."""
        column = self.cases[axis]
        return column.map(lambda method: self.styles[method].label) if axis == "method" else column

    def held_to(self, most: int, axes: list[str]) -> dict[str, Any]:
        """Middle levels for the last of these axes, which leave at `most` so many combinations.

        One that has too many levels by itself keeps some, evenly spread.
        """
        cases, held = self.cases, {}
        for axis in reversed(axes):
            if len(cases[axes].drop_duplicates()) > most:
                levels = [level for level in self.levels(axis) if (cases[axis] == level).any()]
                others = (
                    len(cases[axes].drop(columns=axis).drop_duplicates()) if len(axes) > 1 else 1
                )
                count = most if others == 1 else 1
                kept = (
                    np.linspace(0, len(levels) - 1, count) if count > 1 else [(len(levels) - 1) / 2]
                )
                held[axis] = [levels[int(place)] for place in kept]
                cases = cases[cases[axis].isin(held[axis])]
        return held

    def panels(self) -> list[tuple[list[str], pd.DataFrame]]:
        """Each with its title's parts. A method that lacks one of their axes stands in each."""
        if not self.apart:
            return [([], self.cases)]
        keys = pd.DataFrame({axis: self._column(axis) for axis in self.apart})
        orders = {axis: self.levels(axis) for axis in self.apart}
        combinations = keys.dropna().drop_duplicates().to_dict("records")
        combinations.sort(key=lambda levels: [orders[k].index(v) for k, v in levels.items()])
        chosen = []
        for levels in combinations:
            is_inside = (keys.isna() | keys.eq(pd.Series(levels, dtype=object))).all(axis=1)
            title = [
                v if k == "method" else self.section.describe({k: v}) for k, v in levels.items()
            ]
            chosen.append((title, self.cases[is_inside]))
        return chosen or [([], self.cases)]

    def figure(self, titles: list[list[str]], **options: Any) -> tuple[Figure, list[Axes]]:
        """With several axes, each level of the last has a column."""
        columns = len(self.levels(self.apart[-1])) if len(self.apart) > 1 else 0
        is_grid = 1 < columns <= _MOST_COLUMNS and len(titles) == np.prod(
            [len(self.levels(axis)) for axis in self.apart]
        )
        figure, axes = panels(len(titles), columns=columns if is_grid else None, **options)
        for ax, title in zip(axes, titles, strict=True):
            set_title(ax, title)
        return figure, axes

    def series(self, rows: pd.DataFrame) -> dict[tuple[Style, int], pd.DataFrame]:
        """A panel's rows for each entry of the legend, by its style and the number of its line."""
        kinds = self.cases[self.dashed].drop_duplicates().to_numpy().tolist() or [[]]
        colours = self._colours()
        rows_by_series: dict[tuple[Style, int], list[int]] = {}
        for case, row in rows.to_dict("index").items():
            style = self.styles[row["method"]]
            levels = {key: row[key] for key in self.dashed}
            kind, words = kinds.index(list(levels.values())), [style.label]
            if self.coloured and row[self.coloured] in colours:
                level = row[self.coloured]
                style, words = Style("", colours[level], "o"), []
                levels = {self.coloured: level} | levels
            if not self.is_ordered:  # there is no line whose dashes could tell them apart
                style = with_other_marker(style, kind)
            label = ", ".join(filter(None, [*words, self.section.describe(levels)]))
            rows_by_series.setdefault((style._replace(label=label), kind), []).append(case)
        return {key: rows.loc[cases] for key, cases in rows_by_series.items()}

    def _colours(self) -> dict[Any, str]:
        if self.coloured is None:
            return {}
        levels = self.levels(self.coloured)
        is_ordered = self.has_numbers(self.coloured)
        return dict(zip(levels, level_colours(len(levels), is_ordered=is_ordered), strict=True))

    def axis_label(self, axis: str) -> str:
        meaning, symbol = self.section.words(axis)
        is_named = meaning.lower().startswith(f"{symbol} ")
        return meaning if is_named else f"{meaning}, {symbol}".lstrip(", ")

    def mark_x(self, ax: Axes, places: dict[Any, Any], is_log: bool) -> None:
        room = room_in(ax)[0]
        ax.set_xlabel(fitted(self.axis_label(str(self.along)), room))
        texts = [level_text(level) for level in places]
        if any(level != x or isinstance(level, bool) for level, x in places.items()):
            name_ticks(ax, list(places.values()), texts)
            ax.set_xlim(-0.5, len(places) - 0.5)
            ax.grid(visible=False, axis="x")
            return
        positions = np.array(list(places), float)
        if is_log := is_log and positions.min(initial=1) > 0:
            ax.set_xscale("log")
            plain_log_ticks(ax.xaxis)
            positions = np.log(positions)
        widest = max(map(len, texts), default=0) + 1
        least_gap = np.diff(positions).min(initial=np.inf) / (1.1 * np.ptp(positions) or 1)
        if len(places) <= 6 and least_gap * room >= widest:
            ax.set_xticks(list(places), texts)
        elif is_log:
            ticks = [tick for tick in ax.get_xticks() if min(places) <= tick <= max(places)]
            longest = max((len(f"{tick:g}") for tick in ticks), default=0) + 2
            step = max(int(np.ceil(1.3 * len(ticks) * longest / room)), 1)
            ax.set_xticks(ticks[::step])
        else:
            ax.locator_params(axis="x", nbins=max(room // (min(widest, 6) + 2), 2))


def _ranked(section: Section, measure: Measure, cases: pd.DataFrame, axes: list[str]) -> list[str]:
    """A searched axis is first. In the paper's settings the sample size is last, as it is there."""
    weights = _importance(section, measure) if len(axes) > 1 else Counter()

    def rank(axis: str) -> tuple[bool, bool, float, bool, bool]:
        has_numbers = cases[axis].dtype.kind in "iuf"
        weight = weights[axis] * (_FOR_NUMBERS if has_numbers else 1)
        is_searched = section.search is not None and axis == section.search.axis
        is_size = is_sample_size(axis)
        return not is_searched, section.is_ours and is_size, -weight, not has_numbers, is_size

    return sorted(axes, key=rank)


def _importance(section: Section, measure: Measure) -> Counter[str]:
    if measure.sample is None or section.search:
        return Counter()
    return _of_terms(section, measure.sample, section.reference if measure.is_difference else None)


@remembered
def _of_terms(section: Section, sample: Sample, against: str | None) -> Counter[str]:
    return importance(factor_effects(section, sample, np.arange(section.groups.size), against))

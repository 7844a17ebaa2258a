"""Which cases a figure shows, and how they are spread over its panels and its x axis."""

from dataclasses import dataclass
from typing import Any, Self

import pandas as pd
from matplotlib.axes import Axes

from sims._common.choices import FigureChoice
from sims._common.nodes import level_text
from sims._regression.wording import is_sample_size
from sims._report.drawing import plain_log_ticks
from sims._report.measures import Measure
from sims._report.study import Section
from sims._report.styles import Style, method_styles


@dataclass(frozen=True)
class Arrangement:
    """Each axis that varies runs `along` a panel, tells panels `apart`, or tells lines apart."""

    section: Section
    cases: pd.DataFrame  # rows of the summary
    along: str | None
    apart: list[str]
    dashed: list[str]
    styles: dict[str, Style]

    @classmethod
    def of(cls, section: Section, choice: FigureChoice, measure: Measure, *, needs_x: bool) -> Self:
        cases = section.select(choice.methods, choice.where)
        cases = cases[measure.table["value"][cases.index].abs() < float("inf")]
        axes = [*section.keys, *section.method_axes]
        varying = [key for key in axes if cases[key].nunique() > 1]
        free = [key for key in varying if key not in choice.panels]
        along = choice.x if choice.x in axes else None
        if needs_x and along is None:
            # Numbers make the best x axis, but the sample size tells panels apart, as in the paper.
            ranked = sorted(
                free, key=lambda key: (cases[key].dtype.kind not in "iuf", is_sample_size(key))
            )
            along = next(iter(ranked), None)
        apart = choice.panels or [key for key in free if key != along and key in section.keys]
        dashed = [key for key in free if key in section.keys and key not in (along, *apart)]
        absorbed = [axis for axis in section.method_axes if axis in (along, *apart)]
        styles = method_styles(section.outline.methods, absorbed) if absorbed else section.styles
        return cls(section, cases, along, apart, dashed, styles)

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
        levels = self.cases[self.along].dropna().unique()
        return {level: level if self.is_ordered else i for i, level in enumerate(levels)}

    @property
    def is_ordered(self) -> bool:
        """Whether the x axis has numbers, which a line may join."""
        return self.along is not None and self.cases[self.along].dtype.kind in "iuf"

    def held_to(self, most: int) -> dict[str, Any]:
        """The levels at which to hold the last axes, so that there are at most so many panels."""
        cases, held = self.cases, {}
        for axis in reversed(self.apart):
            if len(cases[self.apart].drop_duplicates()) > most:
                levels = cases[axis].dropna().unique()
                held[axis] = levels[(len(levels) - 1) // 2]
                cases = cases[cases[axis] == held[axis]]
        return held

    def panels(self) -> list[tuple[str, pd.DataFrame]]:
        """The panels, each with its title. A method that lacks one of their axes stands in each."""
        cases, found = self.cases, []
        combinations = cases[self.apart].dropna().drop_duplicates().to_dict("records")
        combinations = combinations if self.apart else []
        for levels in combinations or [{}]:
            inside = {key: cases[key].isna() | (cases[key] == v) for key, v in levels.items()}
            title = self.section.describe(levels)
            rows = cases[pd.DataFrame(inside, cases.index).all(axis=1)]
            found.append((title.replace(", ", "\n") if len(title) > 32 else title, rows))
        return found

    def series(self, rows: pd.DataFrame) -> dict[tuple[Style, int], pd.DataFrame]:
        """A panel's rows for each entry of the legend, by its style and the number of its line."""
        kinds = self.cases[self.dashed].drop_duplicates().to_numpy().tolist() or [[]]
        found: dict[tuple[Style, int], list[int]] = {}
        for case, method, kind in zip(
            rows.index, rows["method"], rows[self.dashed].to_numpy().tolist(), strict=True
        ):
            style, levels = self.styles[method], dict(zip(self.dashed, kind, strict=True))
            label = ", ".join(filter(None, [style.label, self.section.describe(levels)]))
            found.setdefault((style._replace(label=label), kinds.index(kind)), []).append(case)
        return {key: rows.loc[cases] for key, cases in found.items()}

    def mark_x(self, ax: Axes, places: dict[Any, Any], is_log: bool) -> None:
        meaning, symbol = self.section.words(str(self.along))
        is_named = meaning.lower().startswith(f"{symbol} ")
        ax.set_xlabel(meaning if is_named else f"{meaning}, {symbol}".lstrip(", "))
        is_numeric = all(level == x and not isinstance(level, bool) for level, x in places.items())
        if is_log and is_numeric and min(places, default=0) > 0:
            ax.set_xscale("log")
            plain_log_ticks(ax.xaxis)
        if len(places) <= 6 or not is_numeric:
            ax.set_xticks(list(places.values()), map(level_text, places))
        if not is_numeric:
            ax.set_xlim(-0.5, len(places) - 0.5)
            ax.grid(visible=False, axis="x")

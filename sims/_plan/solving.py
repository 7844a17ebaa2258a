"""The cells of a setting in which `solve` searches one axis."""

from dataclasses import dataclass, field
from typing import Self

from sims._common.choices import Search
from sims._common.errors import UserError, check_whole, require
from sims._common.nodes import Level
from sims._plan.cells import Cell, build_cells, moved_cell
from sims._plan.config import StudyConfig
from sims._plan.levels import SIZE_AXIS
from sims._plugins.loading import Entry, Loader
from sims._search.span import Span
from sims._summary.definitions import DEFINITIONS

_FEWEST_REPLICATES = 10
_WIDE = 10  # a range of at least so many whole numbers from 1 on is taken for one of sizes


@dataclass(frozen=True, eq=False)
class Lines:
    """A line is all cells that differ only in the searched axis. `starts` has one cell of each."""

    search: Search
    span: Span
    starts: list[Cell]
    loader: Loader
    _built: dict[tuple[int, float], Cell] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        name: str,
        study: StudyConfig,
        search: Search,
        methods: dict[str, Entry],
        loader: Loader,
    ) -> Self:
        _check_against(study, search)
        are_whole = search.whole is not False and all(end % 1 == 0 for end in search.between)
        low = int(search.between[0]) if _is_typed_whole(search) else float(search.between[0])
        starts = build_cells(name, _at_level(name, study, search.axis, low), methods, loader)
        require(
            starts[0].replicates >= _FEWEST_REPLICATES,
            f"solve needs at least {_FEWEST_REPLICATES} replicates, and is better with 1,000.",
        )
        truths = starts[0].trial.truths
        require(
            search.estimand is not None or search.metric not in DEFINITIONS or len(truths) < 2,
            f"{name} has the estimands {', '.join(truths)}. Name one in solve.estimand.",
        )
        is_whole = are_whole and _needs_whole(search, starts[0], loader)
        if search.whole or search.axis == SIZE_AXIS or (is_whole and search.at is not None):
            for level in (*search.between, search.at or 0):
                require(level % 1 == 0, f"{search.axis} takes whole numbers, and not {level}.")
        return cls(search, Span(search.between[0], search.between[1], is_whole), starts, loader)

    @property
    def held_level(self) -> float | None:
        return None if self.search.at is None else self.span.typed(self.search.at)

    def cell(self, line: int, level: float) -> Cell:
        if (line, level) not in self._built:
            start = self.starts[line]
            self._built[line, level] = moved_cell(start, self.search.axis, level, self.loader)
        return self._built[line, level]

    def other_levels(self, line: int) -> dict[str, Level]:
        levels = self.starts[line].levels
        return {axis: level for axis, level in levels.items() if axis != self.search.axis}

    def in_order(self, cells: list[Cell]) -> list[Cell]:
        """By line, and on each from the lowest level to the highest."""
        axis = self.search.axis
        lines = {str(self.other_levels(line)): line for line in range(len(self.starts))}

        def place(cell: Cell) -> tuple[int, Level]:
            others = {key: level for key, level in cell.levels.items() if key != axis}
            return lines[str(others)], cell.levels[axis]

        return sorted(cells, key=place)

    def survey(self, reference: str) -> list[Cell]:
        """The first cells. A target that stays at one level is fitted only there."""
        lines, held = range(len(self.starts)), self.held_level
        if held is None:
            return [self.cell(line, level) for line in lines for level in self.span.survey]
        target = reference if self.search.target == "reference" else self.search.target
        cells = []
        for line in lines:
            for level in sorted({*self.span.survey, held}):
                cell = self.cell(line, level)
                kept = [method for method in cell.methods if method != target or level == held]
                cells.append(cell.with_methods(kept or cell.methods))
        return cells


def _check_against(study: StudyConfig, search: Search) -> None:
    axis = search.axis
    require(not study.stopping.target_se, "solve chooses its own replicates. Leave stopping out.")
    has_levels = axis in study.grid or (axis == SIZE_AXIS and study.sizes is not None)
    require(not has_levels, f"solve chooses the levels of {axis}. Leave them out.")
    require(
        not any(axis in method.axes for method in study.method.values()),
        f"{axis} is an axis of a method, but solve searches one of the setting.",
    )
    require(
        search.metric not in (study.summaries or ()),
        f"{search.metric} is a summary, but solve needs a metric or a performance measure.",
    )
    if axis == SIZE_AXIS and search.at is not None:
        check_whole("solve.at", search.at, 3)


def _at_level(name: str, study: StudyConfig, axis: str, level: float) -> StudyConfig:
    """The setting's own levels of the axis, and its rules about them, give way to this one."""
    setting = study.settings[name]
    rules = ({key: rule[key] for key in rule if key != axis} for rule in setting.cells)
    changes = {
        "grid": setting.grid | {axis: level},
        "cells": list(filter(None, rules)),
        "omit": [rule for rule in setting.omit if axis not in rule],
    }
    settings = study.settings | {name: setting.model_copy(update=changes)}
    sizes = level if axis == SIZE_AXIS else study.sizes
    is_experiment = study.is_experiment and axis != SIZE_AXIS  # which would ignore a fixed size
    return study.model_copy(
        update={"settings": settings, "sizes": sizes, "is_experiment": is_experiment}
    )


def _is_typed_whole(search: Search) -> bool:
    if search.whole or search.axis == SIZE_AXIS:
        return search.between[0] % 1 == 0
    return search.whole is None and all(isinstance(end, int) for end in search.between)


def _needs_whole(search: Search, start: Cell, loader: Loader) -> bool:
    """Ends such as 0 and 1 do not show that, so the setting is tried with a fraction."""
    low, high = search.between
    if not _is_typed_whole(search):
        return False
    if search.whole or search.axis == SIZE_AXIS or (low >= 1 and high - low >= _WIDE):
        return True
    try:
        moved_cell(start, search.axis, low + 0.5, loader)
    except UserError:
        return True
    return False

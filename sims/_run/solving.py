"""Between the searches of `solve` and a study: their wishes become cells, and the fits gaps."""

import tempfile
from collections import defaultdict
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from sims._common.errors import require
from sims._plan.cells import Cell
from sims._plan.plan import Plan
from sims._plan.solving import Lines
from sims._report.measures import Measure, required_measure
from sims._report.solutions import target_method
from sims._report.study import Section
from sims._run.interim import interim_sections, provide_coefficients
from sims._search.crossings import Crossing, Gaps, Wanted, search
from sims._search.curve import Gap
from sims._store.collecting import Collected
from sims._store.manifest import SolvedLevel


@dataclass(eq=False)
class _Searcher:
    """That of one method on one line."""

    line: int
    method: str
    steps: Generator[Wanted, Gaps, list[Crossing]]
    wanted: Wanted
    crossings: list[Crossing] = field(default_factory=list)


class Solver:
    def __init__(self, plan: Plan) -> None:
        self._plan, self._is_done = plan, not plan.lines
        self._searchers: dict[str, list[_Searcher]] = {}  # by setting
        self._cells = {str(cell): cell for cell in plan.cells}
        self._methods = defaultdict(set, {str(cell): {*cell.methods} for cell in plan.cells})
        self._goals = defaultdict(int, zip(self._cells, plan.first_goals, strict=True))

    @property
    def solutions(self) -> list[SolvedLevel]:
        return [
            SolvedLevel(
                setting=setting,
                method=searcher.method,
                levels=self._plan.lines[setting].other_levels(searcher.line),
                **crossing._asdict(),
            )
            for setting, searchers in self._searchers.items()
            for searcher in searchers
            for crossing in searcher.crossings
        ]

    def next_cells(self, collect: Callable[[], Collected]) -> dict[Cell, int]:
        """All of the study's, with their replicates. It is empty once every search has ended."""
        if self._is_done:
            return {}
        collected = collect()
        results = collected.results().assign(_cell=collected.labels["_cell"].to_numpy())
        with tempfile.TemporaryDirectory() as scratch:
            for asked in (lines.search for lines in self._plan.lines.values()):
                provide_coefficients(collected, asked.metric, asked.estimand, Path(scratch))
            for section in interim_sections(collected, results, {}, Path(scratch)):
                if section.setting in self._plan.lines:
                    self._advance(section, self._plan.lines[section.setting])
        searchers = (each for of_setting in self._searchers.values() for each in of_setting)
        self._is_done = all(searcher.crossings for searcher in searchers)
        return {} if self._is_done else dict(self._ordered())

    def _advance(self, section: Section, lines: Lines) -> None:
        measure = required_measure(section, lines.search.metric, lines.search.estimand)
        gaps = _Gaps(section, measure, lines)
        rival = target_method(section)
        if section.setting not in self._searchers:
            self._searchers[section.setting] = list(_searchers(section, lines, rival))
        for searcher in self._searchers[section.setting]:
            if searcher.crossings:
                continue
            try:
                searcher.wanted = searcher.steps.send(gaps.wanted_by(searcher))
            except StopIteration as end:
                searcher.crossings = end.value
                continue
            for level, count in searcher.wanted.items():
                self._want(section, lines.cell(searcher.line, level), searcher.method, count)
                if rival:
                    its_level = level if lines.held_level is None else lines.held_level
                    self._want(section, lines.cell(searcher.line, its_level), rival, count)

    def _want(self, section: Section, cell: Cell, method: str, count: int) -> None:
        self._cells[name := str(cell)] = cell
        self._methods[name].add(section.outline.methods[method].fit or method)
        self._goals[name] = max(self._goals[name], count)

    def _ordered(self) -> Iterator[tuple[Cell, int]]:
        """Each line's cells stand together, from the lowest level to the highest."""
        for setting in dict.fromkeys(cell.setting for cell in self._plan.cells):
            cells = [cell for cell in self._cells.values() if cell.setting == setting]
            for cell in (
                lines.in_order(cells) if (lines := self._plan.lines.get(setting)) else cells
            ):
                yield cell.with_methods(self._methods[str(cell)]), self._goals[str(cell)]


def _searchers(section: Section, lines: Lines, rival: str | None) -> Iterator[_Searcher]:
    methods = [method for method in section.styles if method != rival]
    require(methods, f"solve needs a further method, to compare with {rival}.")
    for line, start in enumerate(lines.starts):
        for method in methods:
            steps = search(lines.span, start.replicates)
            yield _Searcher(line, method, steps, next(steps))


class _Gaps:
    """A measure less its target, on the first replicates of a cell."""

    def __init__(self, section: Section, measure: Measure, lines: Lines) -> None:
        assert measure.sample is not None
        self._sample = measure.sample
        self._lines = lines
        self._rival = target_method(section)
        cells = section.outline.cells
        names = (str(cells[int(cell)]) for cell in section.groups.max(section.numbers("_cell")))
        self._cases = {
            key: case for case, key in enumerate(zip(names, section.method, strict=True))
        }

    def wanted_by(self, searcher: _Searcher) -> Gaps:
        gaps = {level: self._gap(searcher, level, n) for level, n in searcher.wanted.items()}
        return {level: gap for level, gap in gaps.items() if gap}

    def _case(self, line: int, level: float, method: str) -> int:
        return self._cases.get((str(self._lines.cell(line, level)), method), -1)

    def _gap(self, searcher: _Searcher, level: float, count: int) -> Gap | None:
        target, held = self._lines.search.target, self._lines.held_level
        cases = [self._case(searcher.line, level, searcher.method)]
        if self._rival:
            cases.append(self._case(searcher.line, level if held is None else held, self._rival))
        if -1 in cases:
            return None
        sample, partners = self._sample.first_replicates(cases, count)
        if isinstance(target, str):
            contrast = sample.less(partners)
        else:
            contrast = sample.less_nominal(np.array([target]), is_share=False)
        value = contrast.difference[0]
        error = contrast.error[0]
        n = int(contrast.count[0])
        if n < 2 or not np.isfinite(value + error):
            return None
        ours, other = contrast.influences.noise(count)
        noise = np.r_[contrast.truth_error[0], ours[0] - other[0]]
        is_rate = not isinstance(target, str) and 0 < target < 1 and sample.has_hits[0]
        if is_rate:  # its error at the crossing is known, as in Wilson's interval
            exact = np.sqrt(float(target) * (1 - float(target)) / n)
            return Gap(value, np.hypot(exact, contrast.truth_error[0]), n, noise, 0.0)
        skew = np.sum((noise[1:] / error) ** 3) if error else 0.0
        return Gap(value, error, n, noise, skew)

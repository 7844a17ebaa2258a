"""A set of cells in words, by the levels of the axes that single it out."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from sims._common.nodes import level_text
from sims._report.measures import remembered
from sims._report.study import Section
from sims._report.wording import joined

_MOST_CLAUSES, _MOST_LEVELS = 2, 6
_STARTS = 16  # cells from which a clause is tried

Box = dict[str, list[Any]]  # the cells at all combinations of these levels


def where(section: Section, some: Collection[int], among: Collection[int]) -> str:
    """A region in words, such as " where n is at least 200 and the model is wrong".

    Both are numbers of cells.
    """
    every = _levels_by_cell(section)
    cells = every.loc[sorted(among)]
    if len(some) == len(every):
        return {1: "", 2: " in both cells"}.get(len(cells), f" in all {len(cells):,} cells")
    if len(some) == len(cells):
        clauses, is_whole = _clauses(section, every, some)
        if is_whole:
            return f" where {', or where '.join(clauses)}"
        return f" in the {len(cells):,} of {len(every):,} cells that have it"
    clauses, is_whole = _clauses(section, cells, some)
    if is_whole:
        return f" where {', or where '.join(clauses)}"
    example = f", among them those where {clauses[0]}" if clauses else ""
    return f" in {len(some):,} of {len(cells):,} cells{example}"


@remembered
def _levels_by_cell(section: Section) -> pd.DataFrame:
    return section.labels[section.varying].set_axis(section.cell)[
        ~pd.Index(section.cell).duplicated()
    ]


def _clauses(
    section: Section, cells: pd.DataFrame, some: Collection[int]
) -> tuple[list[str], bool]:
    """Conditions that only `some` of the cells meet, and whether all of those meet one."""
    is_wanted = cells.index.isin(some)
    left, boxes = is_wanted, list[Box]()
    while left.any() and len(boxes) < _MOST_CLAUSES:
        starts = np.flatnonzero(left)[:: 1 + left.sum() // _STARTS]
        grown = [_grown(cells, is_wanted, start) for start in starts]
        boxes.append(grown[np.argmax([(_inside(cells, box) & left).sum() for box in grown])])
        left = left & ~_inside(cells, boxes[-1])
    boxes = boxes[:1] if left.any() else _without_overlap(cells, boxes)
    conditions = [[_condition(section, cells[key], box[key]) for key in box] for box in boxes]
    if not all(map(all, conditions)):
        return [], False
    return [" and ".join(each) for each in conditions], not left.any()


def _inside(cells: pd.DataFrame, box: Box) -> np.ndarray:
    inside = np.ones(len(cells), bool)
    for key, levels in box.items():
        inside &= cells[key].isin(levels).to_numpy()
    return inside


def _without(box: Box, key: str) -> Box:
    return {other: levels for other, levels in box.items() if other != key}


def _grown(cells: pd.DataFrame, is_wanted: np.ndarray, start: int) -> Box:
    """From one cell, drop each axis that does not matter, and then add levels to the others."""
    box = {key: [cells[key].iloc[start]] for key in cells}
    for key in cells:
        if is_wanted[_inside(cells, _without(box, key))].all():
            del box[key]
    for key in box:
        inside = _inside(cells, _without(box, key))
        levels = cells[key][inside]
        box[key] = list(levels[~levels.isin(levels[~is_wanted[inside]])].unique())
    return box


def _without_overlap(cells: pd.DataFrame, boxes: list[Box]) -> list[Box]:
    """Drop each level whose cells another box has already."""
    for box in boxes:
        is_new = np.ones(len(cells), bool)
        for other in (other for other in boxes if other is not box):
            is_new &= ~_inside(cells, other)
        for key in box:
            box[key] = list(cells[key][_inside(cells, box) & is_new].unique())
    return [box for box in boxes if all(box.values())]


def _condition(section: Section, column: pd.Series, chosen: list[Any]) -> str:
    """Empty if it would take too many words."""
    symbol = section.words(str(column.name))[1]
    levels = list(column.unique())
    if column.dtype.kind in "iuf":
        levels, chosen = sorted(levels), sorted(chosen)
        if len(chosen) > 2 and chosen == levels[: len(chosen)]:
            return f"{symbol} is at most {level_text(chosen[-1])}"
        if len(chosen) > 2 and chosen == levels[-len(chosen) :]:
            return f"{symbol} is at least {level_text(chosen[0])}"
    if len(chosen) > 2 and len(chosen) == len(levels) - 1:
        (other,) = set(levels) - set(chosen)
        return f"{symbol} is not {level_text(other)}"
    if len(chosen) > _MOST_LEVELS:
        return ""
    return f"{symbol} is {joined([level_text(v) for v in levels if v in chosen], 'or')}"

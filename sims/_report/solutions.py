"""What `solve` has found: as a frame, as a table, and in words."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd

from sims._common.errors import require, suggestion
from sims._common.nodes import level_text
from sims._report.measures import Measure, required_measure
from sims._report.questions import Question
from sims._report.study import Section, Study
from sims._report.table import DASH, PrintedTable
from sims._report.wording import joined, number, trouble
from sims._store.manifest import SolvedLevel
from sims._store.tables import uniform_axes

_MOST_TOLD, _MOST_LEVELS = 6, 3
_SIDES, _MOVES = {1: "above", -1: "below"}, {1: "rises above", -1: "falls below"}
_ENDS = ("value", "lower", "upper")


def solutions_frame(study: Study) -> pd.DataFrame:
    solutions = study.outline.solutions
    axes = list(dict.fromkeys(axis for solution in solutions for axis in solution.levels))
    ours = ["axis", *_ENDS, "outcome"]
    # An axis keeps its name, and one of these columns steps aside.
    columns = [f"solution_{name}" if name in axes else name for name in ours]
    rows = []
    for each in solutions:
        axis = study.outline.searches[each.setting].axis
        fields = each.model_dump()
        levels = map(each.levels.get, axes)
        rows.append([each.setting, each.method, *levels, axis, *map(fields.get, ours[1:])])
    frame = pd.DataFrame(rows, columns=["setting", "method", *axes, *columns])
    return uniform_axes(frame, axes).astype(dict.fromkeys(columns[1:4], float))


def solutions_of(section: Section) -> list[SolvedLevel]:
    every = (each for study in section.studies for each in study.outline.solutions)
    distinct = {repr(each): each for each in every if each.setting == section.setting}
    return list(distinct.values())


def solved_measure(section: Section) -> Measure:
    assert section.search is not None
    return required_measure(section, section.search.metric, section.search.estimand)


def target_method(section: Section) -> str | None:
    """None if the target is a number."""
    assert section.search is not None
    if not isinstance(target := section.search.target, str):
        return None
    methods = section.methods_named(section.outline.reference if target == "reference" else target)
    hint = suggestion(target, section.styles)
    require(len(methods) == 1, f"solve.target must name one method of {section.setting}. {hint}")
    return methods[0]


def solution_sentences(section: Section) -> Iterator[str]:
    searches = defaultdict(list)
    for each in solutions_of(section):
        searches[each.method, _place(section, each)].append(each)
    measure = solved_measure(section)
    for (method, place), crossings in list(searches.items())[:_MOST_TOLD]:
        subject = f"the {measure.label} of {section.styles[method].label}"
        text = f"At {place}, {subject}" if place else f"T{subject[1:]}"
        text += f" {_outcome(section, crossings)}"
        is_there = section.matching(crossings[0].levels)
        yield text + trouble(Question(section, measure), is_there, [method]) + "."
    if len(searches) > _MOST_TOLD:
        yield f"The table of solutions has {len(searches) - _MOST_TOLD:,} more."


def _place(section: Section, solution: SolvedLevel) -> str:
    return section.describe({k: v for k, v in solution.levels.items() if k in section.varying})


def target_words(section: Section) -> str:
    search = section.search
    assert search is not None
    if (rival := target_method(section)) is None:
        return f"{search.target:g}"
    held = "" if search.at is None else f" (held at {section.describe({search.axis: search.at})})"
    return f"that of {section.styles[rival].label}{held}"


def _outcome(section: Section, solutions: list[SolvedLevel]) -> str:
    search = section.search
    assert search is not None
    symbol = section.words(search.axis)[1]
    target = target_words(section)
    first = solutions[0]
    extent = f"{symbol} from {level_text(search.between[0])} to {level_text(search.between[1])}"
    if first.outcome == "no value":
        return f"has too few values for a search of {extent}"
    if first.outcome == "no crossing":
        side = _SIDES[first.side]
        return f"does not cross {target} for {extent}: it is {side} it at each level tried"
    moves = [
        f"{_MOVES[each.side]} {target if len(solutions) == 1 else 'it'} at {symbol} = "
        f"{_texts(each)[0]} (95% interval {_texts(each)[1]})"
        for each in solutions
        if each.value is not None
    ]
    if len(solutions) > 1:
        if len(moves) < len(solutions):
            moves.append("may cross it elsewhere")
        return f"crosses {target} several times: it {joined(moves)}"
    if moves:
        return moves[0]
    text = f"shows no clear crossing of {target}, for {extent}: it cannot be told from it "
    if not first.side:
        return text + "at any level tried"
    texts = [level_text(level) for level in first.undecided]
    levels = joined(texts, "or")
    if len(texts) > _MOST_LEVELS:
        levels = f"at {len(texts)} levels from {texts[0]} to {texts[-1]}"
    return f"{text}where {symbol} is {levels}, and is {_SIDES[first.side]} it elsewhere"


def _texts(solution: SolvedLevel) -> tuple[str, str]:
    """Its value and its interval, to two digits of the interval's width."""
    if solution.value is None or solution.lower is None or solution.upper is None:
        return DASH, DASH
    ends = (solution.value, solution.lower, solution.upper)
    width = solution.upper - solution.lower
    if isinstance(solution.value, int):
        value, lower, upper = (f"{end:,}" for end in ends)
    else:
        digits = 2 + np.floor(np.log10([max(map(abs, ends)) or 1, width or 1e-9])) @ [1, -1]
        value, lower, upper = (number(end, int(np.clip(digits, 2, 9))) for end in ends)
    return value, f"{lower} to {upper}"


def solutions_table(section: Section) -> Iterator[PrintedTable]:
    if section.search and (solutions := solutions_of(section)):
        axes = [key for key in section.varying if key != section.search.axis]
        stubs = {section.words(k)[1]: [level_text(s.levels[k]) for s in solutions] for k in axes}
        stubs["Method"] = [section.styles[each.method].label for each in solutions]
        symbol = section.words(section.search.axis)[1]
        texts = pd.DataFrame(
            [(*_texts(each), each.outcome) for each in solutions],
            columns=[symbol, "95% interval", "Outcome"],
        )
        label = solved_measure(section).label
        caption = f"Where the {label} reaches {target_words(section)}"
        yield PrintedTable._of_texts("solutions", caption, pd.DataFrame(stubs), texts)

"""The findings on nominal values: who misses one, on which side, and what remains open."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import betaincinv

from sims._report.questions import Question
from sims._report.regions import where
from sims._report.wording import joined, names, room, sentence, span, trouble

_FEW_CELLS = 0.2  # of all. If so few show a departure, the average says more than they do.
_VERBS = {1: "exceeds", -1: "falls short of"}
_NOUNS = {1: "excess", -1: "shortfall", 0: "departure"}


def is_missed(check: Question) -> bool:
    return any(check.misses.signs(method) for method in check.section.styles)


def check_sentences(check: Question) -> Iterator[str]:
    """The side that makes a method invalid comes first."""
    measure, evidence = check.measure, check.misses
    methods = [method for method in check.section.styles if len(evidence.of(method))]
    wrong = measure.side or measure.traits.liberal
    sides = (wrong, -wrong) if wrong else (1, -1)
    missing = {side: [m for m in methods if side in evidence.signs(m)] for side in sides}
    if not any(missing.values()):
        if methods:
            yield sentence(check, _nothing_shown(check, methods))
        return
    unfaulted = [m for m in methods if not evidence.signs(m) & ({wrong} if wrong else {1, -1})]
    for place, side in enumerate(side for side in sides if missing[side]):
        text, named = _missed(check, missing[side], side), missing[side]
        if not place and unfaulted:
            text += f"; no {_NOUNS[wrong]} is shown for {_with_values(check, unfaulted)}"
            named = list(dict.fromkeys([*named, *unfaulted]))
        yield sentence(check, text + trouble(check, _checked(check), named))


def failure_clause(check: Question, count: int) -> str:
    """What `count` methods do that fail this check."""
    measure, ending = check.measure, "es" if count == 1 else ""
    if measure.side:
        return f"miss{ending} the bound on the {measure.label}"
    kind = "nominal" if measure.traits.liberal else "target for the"
    return f"miss{ending} the {kind} {measure.label}"


def _missed(check: Question, methods: list[str], side: int) -> str:
    """With the worst method first."""
    evidence = check.misses
    measure = check.measure
    clauses = []
    for method in sorted(methods, key=lambda m: -(side * evidence.of(m)["difference"]).max()):
        rows = evidence.of(method)
        if len(clear := rows[rows["sign"] == side]):
            values = span(clear["ours"]) + where(check.section, clear["cell"], rows["cell"])
        if evidence.pooled_sign(method) == side and len(clear) <= _FEW_CELLS * len(rows):
            average = f"{span([evidence.pooled['ours'][method]])} on average over {len(rows)} cells"
            values = f"{average}, and {values}" if len(clear) else average
        clauses.append(f"{check.section.styles[method].label} ({values})")
    text = f"the {measure.label} {_VERBS[side]} {_nominal(check)} by more than Monte-Carlo error"
    text += f" for {names(clauses)}"
    if measure.traits.liberal and not measure.side:
        kind = "liberal" if side == measure.traits.liberal else "conservative"
        text += f", which {'is' if len(methods) == 1 else 'are'} {kind}"
    return text


def _nothing_shown(check: Question, methods: list[str]) -> str:
    """Failing to find a departure is no agreement, so this says how large one could be."""
    link = {1: "over", -1: "from", 0: "from"}[check.measure.side]
    text = f"no {_NOUNS[check.measure.side]} of the {check.measure.label} {link} {_nominal(check)}"
    text += f" is shown for {_with_values(check, methods)}"
    if ends := _possible_values(check):
        text += f": within Monte-Carlo error it could be anything from {span(ends[:1])} to "
        text += span(ends[1:])
    return text + trouble(check, _checked(check), methods)


def _possible_values(check: Question) -> tuple[float, float] | None:
    rows, sample = check.misses.cells, check.measure.sample
    if sample is not None and sample.has_hits[rows.index].all():  # after Clopper and Pearson
        hits = (rows["ours"] * rows["count"]).round()
        tail = check.misses.alpha / 2
        low = betaincinv(hits, rows["count"] - hits + 1, tail).fillna(0.0)
        high = betaincinv(hits + 1, rows["count"] - hits, 1 - tail).fillna(1.0)
        return min(low.min(), rows["other"].min()), max(high.max(), rows["other"].max())
    if (ends := room(rows, check.misses.alpha)) is None:
        return None
    low = rows["other"].min() + ends[0]
    high = rows["other"].max() + ends[1]
    return (max(low, 0.0), min(high, 1.0)) if check.measure.traits.is_share else (low, high)


def _nominal(check: Question) -> str:
    values = joined([f"{value:g}" for value in pd.unique(check.misses.cells["other"])], "or")
    is_level = check.measure.traits.liberal and not check.measure.side
    return f"the nominal {values}" if is_level else values


def _with_values(check: Question, methods: list[str]) -> str:
    styles, evidence = check.section.styles, check.misses
    return names([f"{styles[m].label} ({span(evidence.of(m)['ours'])})" for m in methods], "or")


def _checked(check: Question) -> np.ndarray:
    """By case, whether its cell is checked. That holds too for a method whose fits all failed."""
    return check.cases & np.isin(check.section.cell, check.misses.cells["cell"])

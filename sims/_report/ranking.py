"""Which methods may be called better, and which two of them a finding compares.

Validity comes before merit. A method that misses its size, its coverage or a bound in any cell is
never the best, as a user cannot know that their own data is not like that cell's.
"""

from typing import NamedTuple

import numpy as np

from sims._report.aims import aims_of
from sims._report.comparisons import Evidence, against_method
from sims._report.measures import Measure, remembered
from sims._report.questions import Question, questions
from sims._report.study import Section


class Contest(NamedTuple):
    """A comparison, with its outcome.

    Attributes
    ----------
    base : str
        The method with which the others are paired.
    evidence : Evidence
        Of the methods that take part.
    invalid : dict
        By method, a check that it fails.
    barred : list of str
        Those of them that take no part, as any method can gain in this measure at that price.
    pair : tuple of str, or None
        The method in focus and its rival.
    """

    question: Question
    base: str
    evidence: Evidence
    invalid: dict[str, Question]
    barred: list[str]
    pair: tuple[str, str] | None


@remembered
def failing(section: Section, check: Question) -> list[str]:
    """A conservative method is valid."""
    side = check.measure.side or check.measure.traits.liberal
    wrong = {side} if side else {-1, 1}
    return [method for method in section.styles if check.misses.signs(method) & wrong]


def invalid_methods(section: Section, measure: Measure) -> dict[str, Question]:
    """By method, the first check that it fails and that bears on this measure.

    A setting without any check, such as one for the power alone, goes by those of the others.
    """
    checks = questions(section).checks
    checks = checks or [check for other in section.siblings for check in questions(other).checks]
    invalid: dict[str, Question] = {}
    for check in checks:
        estimands = {check.plain.estimand, measure.estimand} - {None}
        for method in failing(check.section, check) if len(estimands) < 2 else ():
            invalid.setdefault(method, check)
    return invalid


@remembered
def contests(section: Section) -> list[Contest]:
    """All keep the focus of the first, where they can."""
    named = [m for aim in aims_of(section) if aim.focus for m in section.methods_named(aim.focus)]
    held: list[Contest] = []
    for question in questions(section).comparisons:
        held.append(_contest(question, named, held[0].pair if held else None))
    return held


def _contest(question: Question, named: list[str], earlier: tuple[str, str] | None) -> Contest:
    section, measure = question.section, question.measure
    present = set(section.method[question.cases & measure.table["value"].notna().to_numpy()])
    methods = [
        method
        for method in section.styles
        if method in present
        and (
            method in (*named, section.reference) or not section.outline.methods[method].knows_truth
        )
    ]
    invalid = {m: check for m, check in invalid_methods(section, measure).items() if m in methods}
    barred = [m for m in methods if m in invalid and _can_be_bought(measure, invalid[m])]
    methods = [method for method in methods if method not in barred]
    base = section.reference if section.reference in methods else next(iter(methods), "")
    chosen = question.cases & np.isin(section.method, methods)
    evidence = against_method(section, measure, base, chosen, question.alpha)
    rivals = [method for method in methods if len(evidence.of(method))]

    def rank(method: str) -> tuple[float, ...]:
        is_sound = not section.counts["failed"][section.method == method].any()
        clear_gain, *rest = _merit(evidence, method, measure.traits.better)
        preferred = method in named, method not in invalid, method in (earlier or ())
        return (*preferred, clear_gain and is_sound, clear_gain, *rest)

    pair = None
    if rivals:
        best = max(rivals, key=rank)
        is_base_in_focus = base in named and best not in named
        if best in invalid and base not in invalid and best not in named:
            is_base_in_focus = True
        pair = (base, best) if is_base_in_focus else (best, base)
    return Contest(question, base, evidence, invalid, barred, pair)


def _can_be_bought(measure: Measure, check: Question) -> bool:
    """A user's metric may be, if it is the one that is checked or counts hits as a test does."""
    if measure.traits.can_be_bought:
        return True
    if measure.name not in check.section.outline.names.metrics or measure.sample is None:
        return False
    return measure.name == check.plain.name or bool(measure.sample.has_hits.all())


def _merit(evidence: Evidence, method: str, better: int) -> tuple[bool, bool, float]:
    """A clear gain ranks first, then any clear difference, and then the mean relative gain."""
    rows, signs = evidence.of(method), evidence.signs(method)
    relative = (rows["difference"] / (rows["ours"].abs() + rows["other"].abs())).fillna(0.0)
    if not better:
        return bool(signs), bool(signs), relative.abs().mean()
    return better in signs, bool(signs), better * relative.mean()

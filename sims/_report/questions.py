"""What a section's findings are about: the headline's measures, or else the usual ones.

A check holds a measure against its nominal value, and a comparison holds it against that of another
method. All of a report's checks and comparisons share one chance of a false claim.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sims._common.choices import Aim
from sims._regression.measures import COEFFICIENT_ERROR, usual_errors
from sims._report.aims import aims_of, cases_of, with_aim
from sims._report.comparisons import Evidence, against_nominal
from sims._report.measures import (
    Measure,
    built_in_measure,
    named_estimands,
    named_measure,
    own_measure,
    performance_measure,
    remembered,
    reported_estimands,
)
from sims._report.study import Section
from sims._summary.significance import ALPHA


@dataclass(frozen=True, eq=False)
class Question:
    """`aim` is the headline's entry that asks it. `plain` is the measure without that aim."""

    section: Section
    plain: Measure
    aim: Aim | None = None
    alpha: float = ALPHA

    @cached_property
    def cases(self) -> np.ndarray:
        return cases_of(self.section, self.aim or Aim())

    @cached_property
    def measure(self) -> Measure:
        return with_aim(self.plain, self.aim, self.cases) if self.aim else self.plain

    @property
    def is_check(self) -> bool:
        has_nominal = self.measure.table["nominal"][self.cases].notna().any()
        return bool(has_nominal) and not (self.aim and self.aim.better)

    @cached_property
    def misses(self) -> Evidence:
        return against_nominal(self.section, self.measure, self.cases, self.alpha)


class Questions(NamedTuple):
    """Of the `checks`, only those that the headline asks or that some method fails need be told."""

    checks: list[Question]
    comparisons: list[Question]
    checks_first: bool


@remembered
def questions(section: Section) -> Questions:
    asked = list(_asked(section))
    checks = [question for question in asked if question.is_check]
    usual = [Question(section, measure) for measure in _usual_checks(section)]
    usual = [q for q in usual if not any(_covers(check, q) for check in checks)]
    comparisons = [question for question in asked if not question.is_check]
    if not comparisons:
        comparisons = [Question(section, m) for m in _usual_comparisons(section, checks)]
    if asked:
        checks_first = asked[0].is_check
    else:  # a test or a prediction interval is judged by its level before all else
        checks_first = any(q.plain.traits.is_of_tests or _is_of_predictions(q) for q in usual)
    checks += usual

    alpha = ALPHA / len(section.siblings)
    if checks and comparisons and len(section.styles) > 1:
        alpha /= 2
    return Questions(
        [replace(question, alpha=alpha / len(checks)) for question in checks],
        [replace(question, alpha=alpha / len(comparisons)) for question in comparisons],
        checks_first,
    )


def _asked(section: Section) -> Iterator[Question]:
    for aim in aims_of(section):
        if aim.metric and (measure := named_measure(section, aim.metric, aim.estimand)):
            question = Question(section, measure, aim)
            if measure.table["value"][question.cases].notna().any():
                yield question


def _covers(asked: Question, usual: Question) -> bool:
    return asked.plain is usual.plain and bool(asked.cases.all())


def _is_of_predictions(question: Question) -> bool:
    return question.plain is built_in_measure(question.section, "prediction_coverage")


def _usual_checks(section: Section) -> list[Measure]:
    """Whatever has a nominal level."""
    named = [estimand for estimand in _estimands(section) if isinstance(estimand, str)]
    checks = [performance_measure(section, m, e, None) for m in ("size", "coverage") for e in named]
    if not named:
        checks.append(built_in_measure(section, "coverage"))
    checks.append(built_in_measure(section, "prediction_coverage"))
    return [measure for measure in checks if measure and measure.has_nominal]


def _estimands(section: Section) -> list[Any]:
    """With the one of the most interest first."""
    aimed = [aim.estimand for aim in aims_of(section) if aim.estimand is not None]
    is_asked = section.outline.asked_estimands is not None or named_estimands(section)
    return list(dict.fromkeys([*aimed, *(reported_estimands(section) if is_asked else [])]))


def _usual_comparisons(section: Section, checks: list[Question]) -> list[Measure]:
    checked = [question.plain for question in checks]
    for choice in _choices(section, checked):
        if measures := [measure for measure in choice if measure and measure not in checked]:
            return measures
    return []


def _choices(section: Section, checked: list[Measure]) -> Iterator[list[Measure | None]]:
    """From the most telling to the least. A selection is judged by both its power and its FDR."""
    fdp = built_in_measure(section, "fdp")
    selection = [built_in_measure(section, "power"), fdp] if fdp else []
    if fdp in checked:
        yield selection
    for estimand in _estimands(section):
        rmse = performance_measure(section, "rmse", estimand, None)
        rejection = performance_measure(section, "rejection", estimand, None)
        yield [rejection and performance_measure(section, "power", estimand, None), rmse]
        if rejection and not performance_measure(section, "size", estimand, None):
            yield [rejection]
    yield [built_in_measure(section, COEFFICIENT_ERROR)]
    yield [built_in_measure(section, "prediction_width")]
    yield [built_in_measure(section, usual_errors(section)[-1])]
    yield selection
    names = section.outline.names
    for name in (*names.summaries, *names.metrics):
        yield [own_measure(section, name)]
    for estimand in named_estimands(section):
        yield [performance_measure(section, "mean", estimand, None)]
    yield [built_in_measure(section, "selected")]

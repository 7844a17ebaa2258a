"""What the headline says of a measure: its direction, its target or its bound."""

from dataclasses import replace

import numpy as np

from sims._common.choices import Aim
from sims._report.measures import Measure, named_measure, remembered
from sims._report.study import Section


@remembered
def aims_of(section: Section) -> list[Aim]:
    """A rejection rate is a size where the null is true, and a power where it is false."""
    aims = []
    for aim in section.outline.headlines.get(section.setting, []):
        measure = named_measure(section, aim.metric, aim.estimand) if aim.metric else None
        parts: list[str] = []
        if measure and measure.name == "rejection" and measure.estimand is not None:
            has_nominal = any(
                bound is not None for bound in (aim.target, aim.at_most, aim.at_least)
            )
            parts = ["power"] if aim.better else ["size"] if has_nominal else ["size", "power"]
            parts = [name for name in parts if named_measure(section, name, measure.estimand)]
            aims += [
                aim.model_copy(update={"metric": m, "estimand": measure.estimand}) for m in parts
            ]
        if not parts:
            aims.append(aim)
    return aims


def cases_of(section: Section, aim: Aim) -> np.ndarray:
    """By case, whether the aim is about it. It is about all cells of a setting without its axis."""
    axes = (*section.keys, *section.method_axes)
    return section.matching({axis: levels for axis, levels in aim.where.items() if axis in axes})


def with_headline(section: Section, measure: Measure) -> Measure:
    """The measure as tables and figures show it."""
    shown = measure
    for aim in aims_of(section):
        estimand = measure.estimand if aim.estimand is None else aim.estimand
        meant = (
            named_measure(section, aim.metric or "", each) for each in (aim.estimand, estimand)
        )
        if aim.metric and measure in meant:
            shown = with_aim(shown, aim, cases_of(section, aim))
    return shown


def with_aim(measure: Measure, aim: Aim, cases: np.ndarray) -> Measure:
    if aim.better:
        return with_direction(measure, aim.better, cases)
    for side, value in ((0, aim.target), (1, aim.at_most), (-1, aim.at_least)):
        if value is not None:
            nominal = measure.table["nominal"].mask(cases, value)
            return replace(measure, table=measure.table.assign(nominal=nominal), side=side)
    return measure


def with_direction(measure: Measure, better: str, cases: np.ndarray) -> Measure:
    """In these cases, the direction takes the place of a nominal value."""
    measure = replace(
        measure, traits=replace(measure.traits, better=1 if better == "higher" else -1)
    )
    if measure.is_best_at_zero:
        return measure
    return replace(
        measure, table=measure.table.assign(nominal=measure.table["nominal"].mask(cases))
    )

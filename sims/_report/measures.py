"""A measure is one number for each case of a section, with its Monte-Carlo error.

It is the mean of a column of the results, a performance measure of an estimand, or a user's
summary. Findings, tables and figures know only measures.
"""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, replace
from functools import wraps
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from sims._common.errors import UserError, require, suggestion
from sims._contracts import LEVEL, Floats
from sims._regression.checks import check_coefficient
from sims._regression.coefficients import coefficients_have_intervals
from sims._report.study import Section
from sims._summary.definitions import DEFINITIONS
from sims._summary.estimates import Estimates
from sims._summary.metrics import METRICS, TIME, built_in_terms, mean_of
from sims._summary.samples import Sample
from sims._summary.table import measured
from sims._summary.traits import Traits

Result = TypeVar("Result")

MOST_ESTIMANDS = 10  # in a report, unless the config names more
_FEW = 3  # coefficients, which are then all reported
_OF_PREDICTIONS = {"coverage": "prediction_coverage", "length": "prediction_width"}
_OF_PREDICTIONS |= {"width": "prediction_width"}


@dataclass(frozen=True, eq=False)
class Measure:
    """
    Attributes
    ----------
    label : str
        That of its traits, with its estimand if the study has several.
    table : DataFrame
        By case: `value`, `mcse`, `count`, and the `nominal` value that it should have or keep to,
        if any. A table shows any `remark` behind the value.
    sample : Sample or None
        The terms that it is computed from. A user's summary has none.
    side : int
        1 if `nominal` is an upper bound, −1 if it is a lower one, and 0 if it is a target.
    """

    name: str
    label: str
    traits: Traits
    table: pd.DataFrame
    sample: Sample | None = None
    estimand: str | int | None = None
    side: int = 0
    is_difference: bool = False

    @property
    def has_nominal(self) -> bool:
        return bool(self.table["nominal"].notna().any())

    @property
    def is_metric(self) -> bool:
        """Whether it is the mean of a column of the results."""
        return self.sample is not None and self.estimand is None

    @property
    def is_best_at_zero(self) -> bool:
        """A lower bias is one that is nearer to zero."""
        return self.traits.is_signed and self.traits.better < 0


def remembered(function: Callable[..., Result]) -> Callable[..., Result]:
    """For a function of a section, which each table and figure calls again."""

    @wraps(function)
    def once(section: Section, *arguments: Hashable) -> Result:
        if (key := (function, *arguments)) not in section.computed:
            section.computed[key] = function(section, *arguments)
        return section.computed[key]

    return once


def named_measure(
    section: Section, name: str, estimand: Any = None, level: float | None = None
) -> Measure | None:
    """The first of the name's meanings that has a value here."""
    return next(filter(None, _meanings(section, name, estimand, level)), None)


def required_measure(
    section: Section, name: str, estimand: Any = None, level: float | None = None
) -> Measure:
    if measure := named_measure(section, name, estimand, level):
        return measure
    names = section.outline.names
    known = [*DEFINITIONS, *names.summaries, *section.results.select_dtypes("number")]
    require(name not in known, f"{name} has no value in {section.setting}.")
    raise UserError(f"{section.setting} has the unknown metric {name}. {suggestion(name, known)}")


def _meanings(
    section: Section, name: str, estimand: Any, level: float | None
) -> Iterator[Measure | None]:
    """A measure comes before an estimand of its name, whose values are the measure `mean`."""
    is_of_estimand = name in DEFINITIONS
    if is_of_estimand and estimand is not None:
        yield performance_measure(section, name, estimand, level)
        return
    yield own_measure(section, name)
    named = named_estimands(section)
    if name == "mean" and name in named:
        yield performance_measure(section, "mean", name, None)
    if name == "mse":  # that of predictions
        yield built_in_measure(section, name)
    if is_of_estimand:
        for each in dict.fromkeys([*reported_estimands(section), *named[:MOST_ESTIMANDS]]):
            if isinstance(each, str) or name != "coverage":  # of coefficients, first their share
                yield performance_measure(section, name, each, level)
    if name in METRICS and (level is None or name != "coverage"):
        yield built_in_measure(section, name)
    if name in named:
        yield performance_measure(section, "mean", name, None)
    yield _column_measure(section, name)
    if name in _OF_PREDICTIONS:
        yield built_in_measure(section, _OF_PREDICTIONS[name])
    if is_of_estimand and section.width:
        yield performance_measure(section, name, 0, level)


@remembered
def own_measure(section: Section, name: str) -> Measure | None:
    """One of the user's summaries or metrics."""
    names = section.outline.names
    if name in names.summaries:
        table = section.own_summary(name).assign(nominal=np.nan)
        label = names.summaries[name]
        return _if_any(Measure(name, label, Traits(label), table))
    if name in names.metrics:
        return _mean(section, name, Traits(names.metrics[name].label), section.numbers(name))
    return None


@remembered
def built_in_measure(section: Section, name: str) -> Measure | None:
    measure = _mean(section, name, METRICS[name], built_in_terms(section, name))
    if measure and measure.traits.liberal < 0:  # a coverage
        stated = np.nan_to_num(section.built_in("nominal_level"), nan=LEVEL)
        measure.table["nominal"] = section.groups.min(stated)
    return measure


@remembered
def _column_measure(section: Section, name: str) -> Measure | None:
    """The time, a method's detail, or any other column of numbers."""
    column = section.results.get(name)
    is_axis = name in (*section.keys, *section.method_axes)
    if column is None or column.dtype.kind != "f" or is_axis:
        return None
    is_detail = name in section.outline.names.details
    traits = Traits(name if is_detail else name.replace("_", " "))
    return _mean(section, name, TIME if name == "seconds" else traits, section.numbers(name))


@remembered
def performance_measure(
    section: Section, name: str, estimand: Any, level: float | None
) -> Measure | None:
    definition = DEFINITIONS[name]
    fits = section_estimates(section, estimand, level)
    traits, sample = definition.traits, definition.sample(fits)
    if not sample.has_term.any():
        return None
    if name == "power" and np.isnan(fits.null).all():
        traits = replace(traits, label="power against zero")
    label = traits.label
    if name == "mean":
        label = estimand_label(estimand)
    elif not isinstance(estimand, str) or len(named_estimands(section)) > 1:
        label += f" for {estimand_label(estimand)}"
    table = _table(sample).assign(nominal=definition.nominal_values(fits, sample))
    return _if_any(Measure(name, label, traits, table, sample, estimand))


@remembered
def section_estimates(section: Section, estimand: Any, level: float | None) -> Estimates:
    if isinstance(estimand, str):
        known = section.outline.names.estimands
        if estimand not in known:
            raise UserError(f"There is no estimand {estimand}. {suggestion(estimand, known)}")
    else:
        check_coefficient(estimand, section.width)
    return Estimates.of(section, [estimand], level)


@remembered
def named_estimands(section: Section) -> list[str]:
    """Those with a truth come first."""

    def has(name: str, part: str) -> bool:
        return not np.isnan(section.numbers(section.outline.value_column(name, part))).all()

    names = section.outline.names.estimands
    given = [name for name in names if has(name, "estimate") or has(name, "p_value")]
    return sorted(given, key=lambda name: not has(name, "truth"))


@remembered
def reported_estimands(section: Section) -> list[Any]:
    """The config's. By default the named ones, or the first coefficients if they have intervals."""
    named = named_estimands(section)
    asked = section.outline.asked_estimands
    if asked is not None:
        return [e for e in asked if (e in named if isinstance(e, str) else e < section.width)]
    if named or not coefficients_have_intervals(section):
        return named[:MOST_ESTIMANDS]
    return list(range(section.width if section.width <= _FEW else 1))


def estimand_label(estimand: str | int) -> str:
    return estimand if isinstance(estimand, str) else f"β{estimand + 1}"


def _mean(section: Section, name: str, traits: Traits, terms: Floats) -> Measure | None:
    if np.isnan(terms).all():
        return None
    sample = mean_of(section, terms)
    return _if_any(
        Measure(name, traits.label, traits, _table(sample).assign(nominal=np.nan), sample)
    )


def _table(sample: Sample) -> pd.DataFrame:
    return pd.DataFrame(measured(sample))


def _if_any(measure: Measure) -> Measure | None:
    return measure if measure.table["value"].notna().any() else None

"""A measure is one number for each method in each cell, with its Monte-Carlo error.

It is the mean of a column of the results, a performance measure of an estimand, or a user's
summary. Findings, tables and figures know only measures.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sims._common.choices import PERFORMANCE, Aim
from sims._common.errors import UserError, require, suggestion
from sims._contracts import LEVEL
from sims._regression.checks import check_coefficient
from sims._regression.coefficients import coefficients_have_intervals
from sims._report.estimates import estimates
from sims._report.study import Section
from sims._summary.performance import performance, quantities
from sims._summary.summary import metric_values, statistics_of

_LABELS = {"sse": "SSE", "mse": "MSE", "log_mse": "log MSE", "auc": "AUC", "fdp": "FDR"}
_LABELS |= {"seconds": "time in seconds", "prediction_width": "width of the prediction intervals"}
_LOWER_IS_BETTER = {"sse", "mse", "log_mse", "deviance", "prediction_width", "seconds"}
_LOWER_IS_BETTER |= {"empirical_se", "rmse", "median_absolute_error", "length"}
_HIGHER_IS_BETTER = {"power", "auc", "attains_oracle", "support_recall", "support_precision"}
_HIGHER_IS_BETTER |= {"pair_recall", "pair_precision"}
_COVERAGES = ("coverage", "prediction_coverage")
_OF_PREDICTIONS = {"coverage": "prediction_coverage", "length": "prediction_width"}
_FEW = 3  # coefficients, which are then all reported


@dataclass(frozen=True, eq=False)
class Measure:
    """
    Attributes
    ----------
    table : DataFrame
        For each row of the section's summary: `value`, `error`, `count`, and the `nominal` value
        that it should have or keep to, if any. A table shows any `remark` behind the value.
    values : Series or None
        For each row of the results, the quantity that it is computed from. A summary has none.
    statistic : str
        "mean", "summary", or the name of a performance measure.
    better : int
        1 if higher is better, −1 if lower is, and 0 if neither is known to be.
    side : int
        1 if `nominal` is an upper bound, −1 if it is a lower one, and 0 if it is a target.
    """

    name: str
    label: str
    table: pd.DataFrame
    values: pd.Series | None
    statistic: str = "mean"
    estimand: str | int | None = None
    better: int = 0
    side: int = 0

    @property
    def is_share(self) -> bool:
        """Shares are compared by their differences, and other positive measures by their ratios."""
        return self.name in (*_HIGHER_IS_BETTER, *_COVERAGES, "fdp")

    @property
    def has_nominal(self) -> bool:
        return bool(self.table["nominal"].notna().any())


def find_measure(
    section: Section, name: str, estimand: Any = None, level: float | None = None
) -> Measure | None:
    """The measure of that name, or None if it has no value here.

    It has the direction that the headline gives it.
    """
    if (key := ("measure", name, estimand, level)) not in section.computed:
        candidates = _candidates(section, name, estimand, level)
        found = next((m for m in candidates if m.table["value"].notna().any()), None)
        for aim in section.aims if level is None or name != "coverage" else ():
            if aim.metric == name and found and aim.estimand in (None, found.estimand):
                found = _aimed(found, aim)
        section.computed[key] = found
    return section.computed[key]


def measure(
    section: Section, name: str, estimand: Any = None, level: float | None = None
) -> Measure:
    if found := find_measure(section, name, estimand, level):
        return found
    known = [
        *PERFORMANCE,
        *section.outline.names.summaries,
        *section.results.select_dtypes("number"),
    ]
    require(name not in known, f"{name} has no value in {section.setting}.")
    raise UserError(f"{section.setting} has the unknown metric {name}. {suggestion(name, known)}")


def named_estimands(section: Section) -> list[str]:
    """The names of the estimands. Those with a truth come first."""
    columns = section.outline.names.estimands
    names = [name for name in columns if section.has(columns[name])]
    return sorted(names, key=lambda name: not section.has(f"{columns[name]}_truth"))


def reported_estimands(section: Section) -> list[Any]:
    """The config's. By default the named ones, or the first coefficients if they have intervals."""
    named, asked = named_estimands(section), section.outline.asked_estimands
    if asked is not None:
        return [e for e in asked if (e in named if isinstance(e, str) else e < section.width)]
    if named or not coefficients_have_intervals(section):
        return named
    return list(range(section.width if section.width <= _FEW else 1))


def estimand_label(estimand: str | int) -> str:
    return estimand if isinstance(estimand, str) else f"β{estimand + 1}"


def section_estimates(section: Section, estimand: Any, level: float | None = None) -> pd.DataFrame:
    """Of the fits that are compared, under their index in the results."""
    if (key := ("estimates", estimand, level)) not in section.computed:
        if isinstance(estimand, str):
            known = section.outline.names.estimands
            require(
                estimand in known, f"There is no estimand {estimand}. {suggestion(estimand, known)}"
            )
        else:
            check_coefficient(estimand, section.width)
        fits = estimates(section.results, section.studies, [estimand], level)
        section.computed[key] = fits[section.compared[fits.index]]
    return section.computed[key]


def _candidates(
    section: Section, name: str, estimand: Any, level: float | None
) -> Iterator[Measure]:
    """What a name may mean, with the likeliest first."""
    outline = section.outline
    if name in outline.names.summaries:
        found = statistics_of(section.summary, name)
        table = {"value": found["mean"], "error": found["se"], "count": found["count"]}
        label = outline.names.summaries[name]
        yield Measure(name, label, pd.DataFrame(table).assign(nominal=np.nan), None, "summary")
    column = outline.names.estimands.get(name, name)
    is_own = name in (*outline.names.metrics, *outline.names.estimands, *outline.names.details)
    if is_own and (estimand is None or name not in PERFORMANCE):
        label = outline.names.metrics[name].label if name in outline.names.metrics else name
        yield _mean(section, name, label, section.results.get(column, np.nan))
    if name not in PERFORMANCE:
        yield from _built_in(section, "prediction_width" if name == "width" else name)
    elif estimand is not None:
        yield _performance(section, name, estimand, level)
    else:
        every = dict.fromkeys([*reported_estimands(section), *named_estimands(section)])
        # The coverage of coefficients is first of all their share, which is a metric.
        first = [each for each in every if isinstance(each, str) or name != "coverage"]
        yield from (_performance(section, name, each, level) for each in first)
        if level is None or name != "coverage":
            yield from _built_in(section, name)
        yield from _built_in(section, _OF_PREDICTIONS.get(name, ""))
        if section.width:
            yield _performance(section, name, 0, level)


def _built_in(section: Section, name: str) -> Iterator[Measure]:
    """A built-in metric, or any other column of numbers."""
    column = section.results.get("mse" if name == "log_mse" else name)
    if column is not None and column.dtype.kind == "f" and name not in section.keys:
        label = _LABELS.get(name, name.replace("_", " "))
        found = _mean(section, name, label, metric_values(section.results, name))
        if name in _COVERAGES:
            stated = section.results.get("nominal_level", pd.Series(np.nan, section.results.index))
            found.table["nominal"] = stated.groupby(section.case).min().fillna(LEVEL)
        yield replace(found, better=(name in _HIGHER_IS_BETTER) - (name in _LOWER_IS_BETTER))


def _mean(section: Section, name: str, label: str, values: Any) -> Measure:
    values = pd.Series(values, section.results.index, float).where(section.compared)
    cases = values.groupby(section.case)
    table = pd.DataFrame({"value": cases.mean(), "error": cases.sem(), "count": cases.count()})
    return Measure(name, label, table.assign(nominal=np.nan).loc[section.summary.index], values)


def _performance(section: Section, name: str, estimand: Any, level: float | None) -> Measure:
    fits = section_estimates(section, estimand, level)
    if (key := ("performance", estimand, level)) not in section.computed:
        whole = performance(fits, [section.case[fits.index]]).reindex(section.summary.index)
        section.computed[key] = whole, quantities(fits).reindex(section.results.index)
    whole, values = section.computed[key]
    nominal = {"bias": 0.0, "coverage": whole["level"]}.get(name, np.nan)
    count = whole[f"{name}_count"].fillna(0).astype(int)
    table = {"value": whole[name], "error": whole[f"{name}_mcse"], "count": count}
    is_only = isinstance(estimand, str) and len(named_estimands(section)) == 1
    label = PERFORMANCE[name] + f" for {estimand_label(estimand)}" * (not is_only)
    better = (name in _HIGHER_IS_BETTER) - (name in _LOWER_IS_BETTER)
    return Measure(
        name,
        label,
        pd.DataFrame(table).assign(nominal=nominal),
        values[name],
        name,
        estimand,
        better,
    )


def _aimed(found: Measure, aim: Aim) -> Measure:
    if aim.better:
        return replace(found, better=1 if aim.better == "higher" else -1)
    for side, nominal in ((0, aim.target), (1, aim.at_most), (-1, aim.at_least)):
        if nominal is not None:
            return replace(found, table=found.table.assign(nominal=nominal), side=side)
    return found

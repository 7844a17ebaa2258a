"""What a section's findings are about: the headline's measures, or else the usual ones."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sims._report.comparisons import ALPHA, misses, paired
from sims._report.measures import Measure, find_measure, named_estimands, reported_estimands
from sims._report.study import Section

ORACLE = "oracle"  # it knows the truth, and so does not compete


class Questions(NamedTuple):
    compared: list[Measure]  # between methods
    checked: list[Measure]  # against their nominal values
    checks_first: bool
    alpha: float  # for the checks


def questions(section: Section) -> Questions:
    if "questions" not in section.computed:  # each table of a report asks again
        section.computed["questions"] = _questions(section)
    return section.computed["questions"]


def _questions(section: Section) -> Questions:
    asked = [find_measure(section, a.metric, a.estimand) for a in section.aims if a.metric]
    aimed = [
        (aim, found)
        for aim, found in zip((a for a in section.aims if a.metric), asked, strict=True)
        if found
    ]
    checked = [found for aim, found in aimed if found.has_nominal and not aim.better]
    compared = [found for aim, found in aimed if aim.better or not found.has_nominal]
    checks_first, alpha = bool(checked) and aimed[0][1] is checked[0], ALPHA
    if not checked and (coverages := _coverages(section)):
        alpha /= len(coverages)
        missed = (found for found in coverages if misses(section, found, alpha).any())
        checked = [next(missed, coverages[0])]
        checks_first = not aimed and checked[0].name == "prediction_coverage"
    return Questions(compared or _usual(section, checked), checked, checks_first, alpha)


def prediction_error(section: Section) -> str:
    rows = section.results.reindex(columns=["mse", "deviance"]).dropna(subset="deviance")
    return (
        "mse" if rows["deviance"].equals(rows["mse"]) or "deviance" in section.keys else "deviance"
    )


def _coverages(section: Section) -> list[Measure]:
    named: list[Any] = [e for e in reported_estimands(section) if isinstance(e, str)]
    found = [find_measure(section, "coverage", estimand) for estimand in named or [None]]
    return [each for each in found if each and each.has_nominal]


def _usual(section: Section, checked: list[Measure]) -> list[Measure]:
    """A selection is judged by both its power and its false discoveries."""
    bounded = {each.name for each in checked}
    asked = [aim.estimand for aim in section.aims] + reported_estimands(
        section
    ) * section.asks_for_estimands
    estimand = next((each for each in asked if each is not None), None)
    selection = ["power"] + ["fdp"] * ("fdp" not in bounded) if section.has("fdp") else []
    error = prediction_error(section)
    choices = [
        selection * ("fdp" in bounded),
        ["rmse"] * (estimand is not None or bool(named_estimands(section))),
        ["sse"],
        ["prediction_width"],
        ["log_mse" if error == "mse" and section.width else error],
        selection,
        *([name] for name in (*section.outline.names.summaries, *section.outline.names.metrics)),
        *([name] for name in (*named_estimands(section), "selected")),
    ]
    for names in choices:
        found = [find_measure(section, name, estimand) for name in names if name not in bounded]
        if usable := [each for each in found if each]:
            return usable
    return []


def rivals(section: Section, measure: Measure, asked: Questions) -> tuple[str, str] | None:
    """The method in focus, and the one that it is compared with. None if there are not two."""
    measured = section.summary["method"][measure.table["value"].notna()]
    methods = [m for m in section.styles if m in set(measured) and m != ORACLE]
    reference = section.reference if section.reference in set(measured) else next(iter(methods), "")
    table = paired(section, measure, reference)
    named = [m for aim in section.aims if aim.focus for m in section.methods_named(aim.focus)]
    table = table[(table["method"] != ORACLE) | table["method"].isin(named)]
    if table.empty:
        return None
    ranks = _ranks(table, measure.better)
    invalid = set(section.summary["method"][disqualified(section, measure, asked)])
    best = max(ranks, key=lambda method: (method in named, method not in invalid, ranks[method]))
    return (reference, best) if reference in named and best not in named else (best, reference)


def disqualified(section: Section, measure: Measure, asked: Questions) -> pd.Series:
    """By the row of the summary, whether its value was bought by missing a nominal level.

    Any method can have more power or shorter intervals at that price.
    """
    found = pd.Series(False, section.summary.index)
    is_bought = measure.name in ("power", "support_recall", "length", "prediction_width")
    for checked in asked.checked if is_bought else ():
        signs = misses(section, checked, asked.alpha)
        is_invalid = signs < 0 if checked.name.endswith("coverage") else signs != 0
        found[signs.index[is_invalid]] = True
    return found


def _ranks(table: pd.DataFrame, better: int) -> dict[str, tuple[bool, bool, float]]:
    """A clear gain ranks first, then any clear difference, and then the mean relative gain."""
    relative = (table["difference"] / (table["own"].abs() + table["other"].abs())).fillna(0.0)
    gain, sign = (better * v if better else np.abs(v) for v in (relative, table["sign"]))
    return {
        method: (bool((sign[rows] > 0).any()), bool(sign[rows].any()), gain[rows].mean())
        for method, rows in table.groupby("method", sort=False).groups.items()
    }

"""The phrases that all findings share."""

from collections.abc import Collection, Iterable

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from sims._common.nodes import as_level, level_text
from sims._report.questions import Question

MOST_NAMED = 5


def joined(words: Collection[str], conjunction: str = "and") -> str:
    *first, last = words
    return f"{', '.join(first)} {conjunction} {last}" if first else last


def names(words: list[str], conjunction: str = "and") -> str:
    if len(words) > MOST_NAMED + 1:
        words = [*words[:MOST_NAMED], f"{len(words) - MOST_NAMED} more"]
    return joined(words, conjunction)


def number(value: float, digits: int = 3) -> str:
    return f"{value:,.0f}" if 10**digits <= abs(value) + 0.5 < 1e9 else f"{value:z.{digits}g}"


def span(values: Iterable[float], digits: int = 3) -> str:
    ends = min(values), max(values)
    return " to ".join(dict.fromkeys(number(end, digits) for end in ends))


def per_cent(share: float) -> str:
    if 0.995 <= share < 1:
        return "over 99%"
    return f"{share:.0%}" if share >= 0.01 else f"{100 * share:.1g}%"


def sentence(question: Question, text: str) -> str:
    """It begins with the cells to which the headline limits the question."""
    section, conditions = question.section, []
    for axis, given in question.aim.where.items() if question.aim else ():
        if axis in (*section.keys, *section.method_axes):
            levels = section.labels[axis][section.matching({axis: given})].dropna().unique()
            texts = [level_text(as_level(level)) for level in levels]
            conditions.append(f"{section.words(axis)[1]} is {names(texts, 'or')}")
    if conditions:
        return f"Where {' and '.join(conditions)}, {text}."
    return f"{text[0].upper()}{text[1:]}."


def room(rows: pd.DataFrame, alpha: float) -> tuple[float, float] | None:
    """The least and the greatest difference that the cells of an `Evidence` leave open.

    Its tests are more cautious than Student's, so the range is widened to hold zero.
    """
    half = stdtrit(rows["count"] - 1, 1 - alpha / 2) * rows["error"]
    is_constant = (half == 0) & (rows["difference"] != 0)
    if is_constant.any() or not np.isfinite(half + rows["difference"]).all():
        return None
    low = (rows["difference"] - half).min()
    high = (rows["difference"] + half).max()
    return min(low, 0.0), max(high, 0.0)


def trouble(question: Question, cases: np.ndarray, methods: Iterable[str]) -> str:
    """A clause on the fits of these methods that failed, did not converge or gave no value."""
    section, clauses = question.section, []
    for method in methods:
        rows = cases & (section.method == method)
        counts = section.counts[rows].sum()
        valued = question.measure.table["count"][rows]
        gaps = (section.counts["compared"][rows] - valued)[valued > 0].sum()
        kinds = {"failed": counts["failed"], "did not converge": counts["unconverged"]}
        kinds["has no value"] = int(gaps)
        if parts := [f"{kind} in {count:,}" for kind, count in kinds.items() if count]:
            total = counts["replicates"] + counts["failed"]
            clauses.append(f"{section.styles[method].label} {joined(parts)} of its {total:,} fits")
    return f"; {names(clauses)}" if clauses else ""

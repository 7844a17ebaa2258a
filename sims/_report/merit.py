"""The findings on differences between methods, which all rest on paired replicates."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from sims._common.nodes import level_text
from sims._estimates.named import normal_quantile
from sims._report.effects import factor_effects
from sims._report.measures import Measure
from sims._report.ranking import Contest
from sims._report.regions import where
from sims._report.validity import failure_clause
from sims._report.wording import (
    MOST_NAMED,
    joined,
    names,
    number,
    per_cent,
    room,
    sentence,
    span,
    trouble,
)

_DIRECTIONS = {1: "higher", -1: "lower"}
_MOST_AXES, _LEAST_SHARE = 2, 0.1  # that a sentence tells of, and of the variation for each
_FROM_ZERO = {1: "further from 0", -1: "nearer to 0"}


def leading_sentences(contest: Contest) -> Iterator[str]:
    """The size of the difference, and then where it holds or reverses."""
    if contest.pair is None:
        yield _alone(contest)
        return
    question, (cells, pooled) = contest.question, _of_pair(contest)
    section, measure = question.section, question.measure
    label, other = (section.styles[method].label for method in contest.pair)
    subject = f"the {_label(measure)} of {label}"
    caveats = _caveats(contest, list(contest.pair)) + _left_out(contest)
    clear = [rows for sign, rows in cells.groupby("sign") if sign]
    if not clear and len(pooled) and pooled["sign"].item():
        claim = f"is {_relation(measure, pooled, pooled)} {other}"
        claim += f" on average over the {len(cells):,} cells"
        yield sentence(question, f"{subject} {claim} ({_values(contest, pooled)}){caveats}")
        yield "No single cell shows a clear difference."
    elif not clear:
        place = {1: "", 2: " in either cell"}.get(len(cells), f" in any of the {len(cells)} cells")
        text = f"{subject} does not differ clearly from that of {other}{place}"
        text += f" ({_values(contest, cells)}){_room(contest, cells)}"
        yield sentence(question, text + caveats)
    else:
        lead, *reverse = sorted(
            clear, key=lambda rows: -_effects(measure, rows, cells).abs().mean()
        )
        text = f"{subject} is {_relation(measure, lead, cells)} {other}"
        text += f"{where(section, lead['cell'], cells['cell'])} ({_values(contest, lead)})"
        yield sentence(question, text + caveats)
        if text := _elsewhere(contest, cells, reverse) or _trend(contest, cells):
            yield f"{text[0].upper()}{text[1:]}."


def other_methods(contest: Contest) -> Iterator[str]:
    question, evidence = contest.question, contest.evidence
    section, measure = question.section, question.measure
    others = [m for m in section.styles if m not in (contest.pair or ()) and len(evidence.of(m))]
    clauses, unclear = [], []
    for method in others:
        rows = evidence.of(method)
        label = section.styles[method].label
        parts = []
        for _, some in rows[rows["sign"] != 0].groupby("sign"):
            place = where(section, some["cell"], rows["cell"]) if len(some) < len(rows) else ""
            parts.append(_size(measure, some, rows, "times as large") + place)
        if not parts and evidence.pooled_sign(method):
            pooled = evidence.pooled.loc[[method]]
            parts.append(f"{_size(measure, pooled, pooled, 'times as large')} on average")
        if parts:
            clauses.append(f"{label} is {', and '.join(parts)}")
        else:
            unclear.append(label)
    if len(clauses) > MOST_NAMED + 1:
        clauses[MOST_NAMED:] = [f"{len(clauses) - MOST_NAMED} more methods differs clearly too"]
    if unclear:
        clauses.append(f"{names(unclear)} does not differ clearly")
    if clauses:
        text = f"compared with {section.styles[contest.base].label}, the {_label(measure)} of "
        yield sentence(question, text + "; that of ".join(clauses) + _caveats(contest, others))


def _of_pair(contest: Contest) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The evidence on the method in focus against its rival: by cell, and on average."""
    assert contest.pair is not None
    method = next(method for method in contest.pair if method != contest.base)
    pooled = contest.evidence.pooled
    cells = contest.evidence.of(method)
    pooled = pooled[pooled.index == method]
    if method == contest.pair[0]:
        return cells, pooled
    return _reversed(cells), _reversed(pooled)


def _reversed(rows: pd.DataFrame) -> pd.DataFrame:
    swapped = rows.rename(columns={"ours": "other", "other": "ours"})
    return swapped.assign(difference=-rows["difference"], sign=-rows["sign"])


def _alone(contest: Contest) -> str:
    """The values of a measure in which no two methods can be compared."""
    question = contest.question
    section, measure = question.section, question.measure
    values = measure.table["value"][question.cases].dropna()
    by_method = dict(iter(values.groupby(section.method[values.index], sort=False)))
    methods = [method for method in by_method if method not in contest.barred]
    if not methods:
        return sentence(
            question,
            f"the {measure.label} is not compared, as {_failures(contest, contest.barred)}",
        )
    spans = [f"{span(by_method[method])} for {section.styles[method].label}" for method in methods]
    is_mean = measure.name == "mean" or (measure.is_metric and not measure.traits.term)
    text = f"the {'mean ' if is_mean else ''}{measure.label} is {names(spans)}"
    return sentence(
        question, text + trouble(question, _compared(contest), methods) + _left_out(contest)
    )


def _caveats(contest: Contest, methods: list[str]) -> str:
    invalid = [method for method in methods if method in contest.invalid]
    text = f", but {_failures(contest, invalid)}" if invalid else ""
    return text + trouble(contest.question, _compared(contest), methods)


def _left_out(contest: Contest) -> str:
    if not contest.barred:
        return ""
    return f"; this leaves out {_failures(contest, contest.barred, ', which')}"


def _failures(contest: Contest, methods: list[str], link: str = "") -> str:
    """Such as "F and Layard miss the nominal size"."""
    styles, clauses = contest.question.section.styles, []
    for check in dict.fromkeys(contest.invalid[method] for method in methods):
        labels = [styles[method].label for method in methods if contest.invalid[method] is check]
        clauses.append(f"{names(labels)}{link} {failure_clause(check, len(labels))}")
    return ", and ".join(clauses)


def _compared(contest: Contest) -> np.ndarray:
    """By case, whether any method has the measure in its cell."""
    question, cell = contest.question, contest.question.section.cell
    return question.cases & np.isin(cell, cell[question.measure.table["value"].notna()])


def _elsewhere(contest: Contest, cells: pd.DataFrame, reverse: list[pd.DataFrame]) -> str:
    section, clauses = contest.question.section, []
    for rows in reverse:
        size = _size(contest.question.measure, rows, cells, "times as large")
        clauses.append(f"this reverses{where(section, rows['cell'], cells['cell'])} ({size})")
    if len(unclear := cells["cell"][cells["sign"] == 0]):
        clauses.append(f"there is no clear difference{where(section, unclear, cells['cell'])}")
    return ", and ".join(clauses)


def _room(contest: Contest, cells: pd.DataFrame) -> str:
    if (ends := room(cells, contest.evidence.alpha)) is None:
        return ""
    if contest.question.measure.traits.log_of:
        low, high = (f"{np.expm1(end):+.1%}" for end in ends)
    else:
        low, high = map(number, ends)
    if low == high:
        return ": they are equal in every replicate"
    return f": within Monte-Carlo error the difference could be anything from {low} to {high}"


def _trend(contest: Contest, cells: pd.DataFrame) -> str:
    """For a difference that has one sign everywhere: how the weightiest axes change its size."""
    section = contest.question.section
    alpha = contest.question.alpha
    levels = section.labels.loc[cells.index]
    sizes = _effects(contest.question.measure, cells, cells).abs()
    errors = cells["error"] * sizes / cells["difference"].abs()
    axes = [key for key in section.varying if levels[key].nunique() > 1]
    changes = []
    if not axes:
        return ""
    for key in _weightiest(contest, cells, axes):
        # Cells may share their draws, so the mean of their errors bounds the error of their mean.
        size, error = (values.groupby(levels[key]).mean() for values in (sizes, errors))
        ends = [size.idxmin(), size.idxmax()]
        if np.ptp(size) > normal_quantile(1 - alpha / len(size) / len(axes)) * error[ends].sum():
            least, most = (f"{section.words(key)[1]} = {level_text(end)}" for end in ends)
            changes.append(f"smallest at {least} and largest at {most}")
    text = f"this holds at every level of {joined([section.words(key)[1] for key in axes])}"
    return f"{text}, and the gap is {'; '.join(changes)}" if changes else text


def _weightiest(contest: Contest, cells: pd.DataFrame, axes: list[str]) -> list[str]:
    """The axes that account for most of how the difference varies."""
    section = contest.question.section
    measure = contest.question.measure
    if measure.sample is None or len(axes) == 1:
        return axes[:_MOST_AXES]
    of_ratio = not measure.traits.log_of and _has_ratios(measure, cells)
    terms = factor_effects(
        section, measure.sample, cells.index.to_numpy(), contest.base, of_ratio=of_ratio
    )
    alone = [term for term in terms if len(term.factors) == 1 and term.share >= _LEAST_SHARE]
    return [term.factors[0] for term in alone[:_MOST_AXES]]


def _has_ratios(measure: Measure, table: pd.DataFrame) -> bool:
    traits = measure.traits
    is_positive = bool((table[["ours", "other"]] > 0).all(axis=None))
    return bool(traits.log_of) or (is_positive and not traits.is_signed and not traits.is_share)


def _effects(measure: Measure, rows: pd.DataFrame, table: pd.DataFrame) -> pd.Series:
    """Log ratios if all of `table` has ratios, and otherwise differences."""
    if not measure.traits.log_of and _has_ratios(measure, table):
        return np.log(rows["ours"]) - np.log(rows["other"])
    return rows["difference"]


def _size(measure: Measure, rows: pd.DataFrame, table: pd.DataFrame, times: str) -> str:
    """Of differences that have one sign, such as "20% to 35% lower" or "3.1 times"."""
    sign = rows["sign"].iloc[0]
    effects = _effects(measure, rows, table)
    if measure.is_best_at_zero:
        return _FROM_ZERO[sign]
    if not _has_ratios(measure, table):
        return f"{span(effects.abs(), 2)} {_DIRECTIONS[sign]}"
    if (ratios := np.exp(effects)).max() >= 1.95:
        return f"{span(ratios, 3 if ratios.min() < 1.05 else 2)} {times}"
    changes = (ratios - 1).abs()
    ends = dict.fromkeys(map(per_cent, (changes.min(), changes.max())))
    return f"{' to '.join(ends)} {_DIRECTIONS[sign]}"


def _relation(measure: Measure, rows: pd.DataFrame, table: pd.DataFrame) -> str:
    size = _size(measure, rows, table, "times")
    return f"{size} that of" if size.endswith("times") else f"{size} than that of"


def _values(contest: Contest, rows: pd.DataFrame) -> str:
    """Figures that the tables have: both values, or the difference if replicates are missing."""
    section = contest.question.section
    measure = contest.question.measure
    name = f"{measure.label} " if measure.traits.log_of else ""
    cells = _of_pair(contest)[0]
    cells = cells.loc[rows.index] if "cell" in rows else cells
    of_pair = np.isin(section.method, contest.pair or ()) & np.isin(section.cell, cells["cell"])
    if measure.table["count"][of_pair].sum() > 2 * cells["count"].sum():
        counts = span(cells["count"], 9)
        difference = span((rows["ours"] - rows["other"]).abs())
        return f"a {name}gap of {difference} on the {counts} replicates that both have"
    digits = next((d for d in range(3, 7) if span(rows["ours"], d) != span(rows["other"], d)), 3)
    return f"{name}{span(rows['ours'], digits)} against {span(rows['other'], digits)}"


def _label(measure: Measure) -> str:
    return measure.traits.log_of or measure.label

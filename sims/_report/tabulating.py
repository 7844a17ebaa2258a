"""Measures laid out as a table, by any choice of rows and columns."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from sims._common.errors import check_whole, require, suggestion
from sims._report.comparisons import paired
from sims._report.measures import Measure
from sims._report.questions import ORACLE, disqualified, questions
from sims._report.study import Section
from sims._report.styles import capitalised, level_text, method_styles
from sims._report.table import DASH, Table

_MOST_DECIMALS = 7


@dataclass(frozen=True)
class Layout:
    """`rows` and `columns` hold axes, "setting", "method" and "metric".

    Whatever else varies is added: metrics to the columns, and the rest to the rows. So no entry is
    ever an average over cells. `digits` are decimals, by default as many as the errors warrant.
    """

    rows: Sequence[str] = ()
    columns: Sequence[str] = ()
    methods: Sequence[str] = ()
    where: dict[str, Any] = field(default_factory=dict)
    digits: int | Mapping[str, int] | None = None
    errors: bool = True
    is_report: bool = False  # then failed fits are counted, and each entry is rounded by its error


def tabulate(
    name: str, caption: str, measures: Sequence[tuple[Section, Measure]], layout: Layout
) -> Table:
    """A dimension that has one level only is dropped, and the caption names that level."""
    first = measures[0][0]
    axes = list(dict.fromkeys(key for section, _ in measures for key in section.keys))
    known = ["setting", *axes, "method", *first.method_axes, "metric"]
    asked = [*layout.rows, *layout.columns]
    for key in asked:
        require(key in known, f"A table has the unknown axis {key}. {suggestion(str(key), known)}")
        require(asked.count(key) == 1, f"A table has {key} twice among its rows and columns.")
    absorbed = [axis for axis in first.method_axes if axis in asked]
    entries = pd.concat(
        [_entries(section, measure, layout, absorbed) for section, measure in measures],
        ignore_index=True,
    )
    dimensions = ["setting", *axes, "method", *absorbed, "metric"]
    entries[dimensions] = entries[dimensions].fillna(DASH)
    _add_texts(entries, layout)
    key_to_marks = _mark_best(entries, ["setting", *axes, "metric"])

    varying = [key for key in dimensions if entries[key].nunique() > 1]
    rest = [key for key in dimensions if key not in (*asked, "metric")]
    rows = [key for key in (*rest, *layout.rows) if key in varying]
    columns = [
        key
        for key in dict.fromkeys([*layout.columns, "metric"])
        if key in varying and key not in rows
    ]
    rows = rows or (["method"] if "method" not in columns else [])
    columns = columns or (["metric"] if "metric" not in rows else ["_blank"])
    constants = [key for key in axes + absorbed if key not in varying]
    remarks = [first.describe({key: entries[key].iloc[0]}) for key in constants]
    remarks += [entries["method"].iloc[0]] * ("method" not in (*rows, *columns))
    remarks.append(_replicates(entries))
    entries["_blank"] = ""
    table = _pivoted(name, f"{caption}; {', '.join(remarks)}", entries, rows, columns, first)
    return replace(table, _key_to_marks=key_to_marks)


def differences(section: Section, measure: Measure) -> Measure:
    """Each method's measure less the reference's, on the replicates that both have."""
    table = paired(section, measure, section.reference).rename(columns={"difference": "value"})
    table = table[["value", "error", "count"]].reindex(section.summary.index)
    table.loc[section.summary["method"] == section.reference, ["value", "error"]] = 0.0
    table = table.assign(count=table["count"].fillna(0).astype(int), nominal=np.nan)
    label = f"{measure.label} less that of {section.styles[section.reference].label}"
    return replace(measure, label=label, table=table, statistic="difference", better=0)


def with_error(mean: float, error: float, sign: str = "") -> str:
    """Rounded to two digits of the standard error."""
    if pd.isna(mean):
        return DASH
    if pd.isna(error) or error == 0 or math.isinf(mean):
        return f"{mean:{sign}z.4g}"
    decimals = max(1 - math.floor(math.log10(error)), 0)
    if decimals > _MOST_DECIMALS or abs(mean) >= 1e9:
        return f"{mean:{sign}.3g} ({error:.2g})"
    return f"{mean:{sign}z.{decimals}f} ({error:.{decimals}f})"


def _entries(
    section: Section, measure: Measure, layout: Layout, absorbed: list[str]
) -> pd.DataFrame:
    cases = section.cases(layout.methods, layout.where)
    table = measure.table.loc[cases.index]
    styles = method_styles(section.outline.methods, absorbed) if absorbed else section.styles
    loss = -measure.better * table["value"] if measure.better else np.nan
    if measure.has_nominal and not measure.better and not measure.side:
        loss = (table["value"] - table["nominal"]).abs()
    entries = cases[[*section.keys, *absorbed]].map(level_text, na_action="ignore").astype(object)
    return entries.assign(
        setting=section.title,
        method=[styles[method].label for method in cases["method"]],
        metric=capitalised(measure.label),
        _name=measure.name,
        _sign="+" * (measure.statistic == "difference"),
        _value=table["value"],
        _error=table["error"],
        _count=table["count"],
        _remark=table.get("remark"),
        _loss=pd.Series(loss, cases.index, float),
        _is_oracle=cases["method"] == ORACLE,
        _is_invalid=disqualified(section, measure, questions(section)),
        _tried=cases[["replicates", "failed", "not_applicable"]].sum(axis=1),
        _failed=cases["failed"],
        _unconverged=cases["unconverged"],
    )


def _mark_best(entries: pd.DataFrame, contest: list[str]) -> str:
    """The lowest, the highest or the nearest to a target, with any that reads the same.

    It returns the sentence that explains the marks.
    """
    contests = entries.groupby(contest, sort=False).ngroup()
    number = entries["_text"].str.extract("^([^ ,]*)")[0]
    loss = entries["_loss"].mask(entries["_is_oracle"] | entries["_is_invalid"])
    least = loss.groupby(contests).transform("min")
    is_tied = (loss == least).groupby([contests, number]).transform("any") & loss.notna()
    has_choice = number.where(entries["_value"].notna()).groupby(contests).transform("nunique") > 1
    entries["_best"], passed_over = is_tied & has_choice, entries[entries["_loss"] < least]
    others = ["the oracle"] * bool(passed_over["_is_oracle"].any())
    others += ["any that gains by missing its nominal level"] * bool(
        passed_over["_is_invalid"].any()
    )
    exceptions = f", leaving aside {' and '.join(others)}" * bool(others)
    return f" The best method is in bold{exceptions}." * bool(entries["_best"].any())


def _add_texts(entries: pd.DataFrame, layout: Layout) -> None:
    texts, is_uneven = {}, entries["_tried"].nunique() > 1
    for _, rows in entries.groupby("metric", sort=False):
        decimals = _decimals(rows, layout)
        for place, row in rows.to_dict("index").items():
            value, error, sign = row["_value"], row["_error"], row["_sign"]
            if decimals is None or not math.isfinite(value):
                text = with_error(value, error, sign)
            else:
                text = f"{value:{sign}z.{decimals}f}" + f" ({error:.{decimals}f})" * pd.notna(error)
            text = text if layout.errors else text.partition(" ")[0]
            if row["_count"] and (row["_count"] < row["_tried"] or is_uneven):
                text += f", {row['_count']} reps"
            if isinstance(row["_remark"], str) and pd.notna(value):
                text += row["_remark"]
            trouble = [f"{row[f'_{k}']} {k}" for k in ("failed", "unconverged") if row[f"_{k}"]]
            texts[place] = text + f" [{', '.join(trouble)}]" * (
                layout.is_report and bool(trouble) and row["metric"] == entries["metric"].iloc[0]
            )
    entries["_text"] = pd.Series(texts)


def _decimals(rows: pd.DataFrame, layout: Layout) -> int | None:
    """Enough to show the first digit of a metric's smallest error. None rounds entry by entry."""
    digits = (
        layout.digits.get(rows["_name"].iloc[0])
        if isinstance(layout.digits, Mapping)
        else layout.digits
    )
    if digits is not None:
        return check_whole("digits", digits, 0)
    errors = rows["_error"][rows["_error"] > 1e-9 * rows["_value"].abs()]
    if layout.is_report or errors.empty or rows["_value"].abs().max() >= 1e9:
        return None
    decimals = max(-math.floor(math.log10(errors.min())), 0)
    return decimals if decimals <= _MOST_DECIMALS else None


def _replicates(entries: pd.DataFrame) -> str:
    tried = entries["_tried"]
    if tried.nunique() > 1:
        return "each with its number of replicates"
    is_short = entries["_count"].between(1, tried - 1).any()
    return f"{tried.iloc[0]} replicates" + " unless stated" * bool(is_short)


def _pivoted(
    name: str,
    caption: str,
    entries: pd.DataFrame,
    rows: list[str],
    columns: list[str],
    section: Section,
) -> Table:
    def places(keys: list[str]) -> tuple[np.ndarray, pd.DataFrame]:
        """The position of each level, in the order of first appearance."""
        codes = np.array([pd.factorize(entries[key])[0] for key in keys or ["_blank"]]).T
        _, first, place = np.unique(codes, axis=0, return_index=True, return_inverse=True)
        return place.ravel(), entries[keys].iloc[first].reset_index(drop=True)

    def grid(column: str, fill: Any) -> pd.DataFrame:
        cells = np.full((len(stubs), len(heads)), fill, type(fill) if fill != DASH else object)
        cells[row, col] = entries[column]
        return pd.DataFrame(cells)

    def heading(key: str) -> str:
        return key.title() if key in ("setting", "method", "metric") else section.words(key)[1]

    (row, stubs), (col, heads) = places(rows), places(columns)
    is_axis = [key not in ("setting", "method", "metric", "_blank") for key in columns]
    shown = [f"{heading(k)} = " * axis + heads[k] for k, axis in zip(columns, is_axis, strict=True)]
    header = pd.MultiIndex.from_arrays(shown)
    numbers = [grid(column, np.nan) for column in ("_value", "_error")]
    for frame in numbers:
        frame.index, frame.columns = _index(stubs, section), _index(heads, section)
    texts, is_best = grid("_text", DASH).set_axis(header, axis=1), grid("_best", False)
    return Table(
        name, caption, stubs.set_axis(list(map(heading, rows)), axis=1), texts, is_best, *numbers
    )


def _index(labels: pd.DataFrame, section: Section) -> pd.Index:
    """The table's index, with the levels of the axes in their own types again."""
    typed = {}
    for key, texts in labels.items():
        levels = (
            section.summary[key].unique() if key in (*section.keys, *section.method_axes) else ()
        )
        by_text = {level_text(level): level for level in levels}
        typed[key] = [by_text.get(text, text) for text in texts]
    frame = pd.DataFrame(typed, labels.index)
    return frame.set_index(list(typed)).index if typed else frame.index

"""Measures laid out as a table, by any choice of rows and columns."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from sims._common.errors import check_whole, require, suggestion
from sims._common.nodes import level_text
from sims._report.measures import Measure
from sims._report.ranking import invalid_methods
from sims._report.study import Section
from sims._report.styles import capitalised, method_styles
from sims._report.table import DASH, PrintedTable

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
    is_report: bool = False  # then each entry is rounded by its own error
    counts_trouble: bool = True  # the fits that failed or did not converge
    most_cells: int | None = None


def tabulate(
    name: str, caption: str, measures: Sequence[tuple[Section, Measure]], layout: Layout
) -> PrintedTable:
    """A dimension that has one level only is dropped, and the caption names that level."""
    first = measures[0][0]
    axes = list(dict.fromkeys(key for section, _ in measures for key in section.keys))
    known = ["setting", *axes, "method", *first.method_axes, "metric"]
    asked = [*layout.rows, *layout.columns]
    for key in asked:
        require(key in known, f"A table has the unknown axis {key}. {suggestion(str(key), known)}")
        require(asked.count(key) == 1, f"A table has {key} twice among its rows and columns.")
    absorbed = [axis for axis in first.method_axes if axis in asked]
    sections = dict.fromkeys(section for section, _ in measures)
    cases = {s: _cases(s, [m for holder, m in measures if holder is s], layout) for s in sections}
    remark = ""
    if layout.most_cells:
        cells = pd.unique(first.cell[cases[first].index])
        cases[first] = cases[first][
            np.isin(first.cell[cases[first].index], cells[: layout.most_cells])
        ]
        if len(cells) > layout.most_cells:
            remark = f", in the first {layout.most_cells} of {len(cells):,} cells"
    entries = pd.concat(
        [_entries(section, measure, cases[section], absorbed) for section, measure in measures],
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
    if "method" not in (*rows, *columns):
        remarks.append(entries["method"].iloc[0])
    remarks.append(_replicates(entries) + remark)
    entries["_blank"] = ""
    table = _pivoted(name, f"{caption}; {', '.join(remarks)}", entries, rows, columns, first)
    return replace(table, _key_to_marks=key_to_marks)


def averages_table(pooled: pd.DataFrame, section: Section) -> PrintedTable:
    """From the pooled rows of some `Evidence`, each with its `measure` and what it is `against`."""
    labels = [section.styles[method].label for method in pooled.index]
    pooled = pooled.reset_index(drop=True)
    stubs = pd.DataFrame({"Measure": pooled["measure"].map(capitalised), "Method": labels})
    texts = {
        "Average": pooled["ours"].map("{:z.4g}".format),
        "Against": pooled["against"],
        "At": pooled["other"].map("{:z.4g}".format),
        "Difference": [
            with_error(d, e, "+") for d, e in pooled[["difference", "error"]].to_numpy()
        ],
    }
    caption = "Averages over the cells (standard error, with the replicate as the unit)"
    return PrintedTable._of_texts("averages", caption, stubs, pd.DataFrame(texts))


def with_error(mean: float, error: float, sign: str = "") -> str:
    """Rounded to two digits of the standard error."""
    if pd.isna(mean):
        return DASH
    if pd.isna(error) or error == 0 or math.isinf(mean) or math.isinf(error):
        return f"{mean:{sign}z.4g}"
    decimals = max(1 - math.floor(math.log10(error)), 0)
    if decimals > _MOST_DECIMALS or abs(mean) >= 1e9:
        return f"{mean:{sign}.3g} ({error:.2g})"
    return f"{mean:{sign}z.{decimals}f} ({error:.{decimals}f})"


def _cases(section: Section, measures: list[Measure], layout: Layout) -> pd.DataFrame:
    """A size belongs to other cells than a power, so a table of tests leaves out those without."""
    cases = section.select(layout.methods, layout.where)
    if all(measure.traits.is_of_tests for measure in measures):
        has_value = np.any([measure.table["value"].notna() for measure in measures], axis=0)
        kept = cases[np.isin(section.cell[cases.index], section.cell[has_value])]
        return kept if len(kept) else cases
    return cases


def _entries(
    section: Section, measure: Measure, cases: pd.DataFrame, absorbed: list[str]
) -> pd.DataFrame:
    table = measure.table.loc[cases.index]
    methods = section.outline.methods
    styles = method_styles(methods, absorbed) if absorbed else section.styles
    loss = -(measure.traits.better or np.nan) * table["value"]
    if not measure.side:
        loss = loss.where(table["nominal"].isna(), (table["value"] - table["nominal"]).abs())
    invalid = invalid_methods(section, measure) if loss.notna().any() else {}
    entries = cases[[*section.keys, *absorbed]].map(level_text, na_action="ignore").astype(object)
    return entries.assign(
        setting=section.title,
        method=[styles[method].label for method in cases["method"]],
        metric=capitalised(measure.label),
        _name=measure.name,
        _sign="+" if measure.is_difference else "",
        _value=table["value"],
        _error=table["mcse"],
        _count=table["count"],
        _remark=table.get("remark"),
        _loss=loss,
        _is_oracle=[methods[method].knows_truth for method in cases["method"]],
        _is_invalid=cases["method"].isin(invalid),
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
    if not entries["_best"].any():
        return ""
    kinds = {
        "the oracle": "_is_oracle",
        "any that misses a nominal level or a bound": "_is_invalid",
    }
    others = [words for words, column in kinds.items() if passed_over[column].any()]
    exceptions = f", leaving aside {' and '.join(others)}" if others else ""
    return f" The best method is in bold{exceptions}."


def _add_texts(entries: pd.DataFrame, layout: Layout) -> None:
    """The first metric's entry also counts the fits that failed or did not converge."""
    texts, is_uneven = {}, entries["_tried"].nunique() > 1
    for place_of_metric, (_, rows) in enumerate(entries.groupby("metric", sort=False)):
        decimals = _decimals(rows, layout)
        for place, row in rows.to_dict("index").items():
            text = _number_text(row["_value"], row["_error"], row["_sign"], decimals)
            if not layout.errors:
                text = text.partition(" ")[0]
            if row["_count"] and (row["_count"] < row["_tried"] or is_uneven):
                text += f", {row['_count']:.0f} reps"
            if isinstance(row["_remark"], str) and pd.notna(row["_value"]):
                text += row["_remark"]
            trouble = [f"{row[f'_{k}']} {k}" for k in ("failed", "unconverged") if row[f"_{k}"]]
            if trouble and layout.counts_trouble and not place_of_metric:
                text += f" [{', '.join(trouble)}]"
            texts[place] = text
    entries["_text"] = pd.Series(texts)


def _number_text(value: float, error: float, sign: str, decimals: int | None) -> str:
    if decimals is None or not abs(value) < 1e15:
        return with_error(value, error, sign)
    text = f"{value:{sign}z.{decimals}f}"
    return text if pd.isna(error) else f"{text} ({error:.{decimals}f})"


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
    return f"{tried.iloc[0]} replicates{' unless stated' if is_short else ''}"


def _pivoted(
    name: str,
    caption: str,
    entries: pd.DataFrame,
    rows: list[str],
    columns: list[str],
    section: Section,
) -> PrintedTable:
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
    shown = [
        f"{heading(key)} = " + heads[key] if of_axis else heads[key]
        for key, of_axis in zip(columns, is_axis, strict=True)
    ]
    header = pd.MultiIndex.from_arrays(shown)
    numbers = [grid(column, np.nan) for column in ("_value", "_error")]
    for frame in numbers:
        frame.index = _index(stubs, section)
        frame.columns = _index(heads, section)
    texts, is_best = grid("_text", DASH).set_axis(header, axis=1), grid("_best", False)
    return PrintedTable(
        name, caption, stubs.set_axis(list(map(heading, rows)), axis=1), texts, is_best, *numbers
    )


def _index(labels: pd.DataFrame, section: Section) -> pd.Index:
    """The table's index, with the levels of the axes in their own types again."""
    typed = {}
    for key, texts in labels.items():
        levels = (
            section.labels[key].unique() if key in (*section.keys, *section.method_axes) else ()
        )
        by_text = {level_text(level): level for level in levels}
        typed[key] = [by_text.get(text, text) for text in texts]
    frame = pd.DataFrame(typed, labels.index)
    return frame.set_index(list(typed)).index if typed else frame.index

"""A section's tables, as text that the terminal, HTML and LaTeX all show."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import pandas as pd

from sims._report.study import Section, level_text

METRICS = {"sse": "SSE", "mse": "MSE", "log_mse": "log MSE", "deviance": "deviance", "auc": "AUC"}
DASH = "–"
_DIAGNOSTICS = {
    "selected": "Selected",
    "support_recall": "Support recall",
    "support_precision": "Support precision",
    "pair_recall": "Pair recall",
    "pair_precision": "Pair precision",
    "attains_oracle": "Attains oracle",
    "coverage": "95% coverage",
    "on_grid_edge": "λ on edge",
    "lambda1_at_floor": "λ1 at floor",
}


class Table(NamedTuple):
    name: str
    caption: str
    cells: pd.DataFrame


def section_tables(section: Section) -> list[Table]:
    metrics = list(dict.fromkeys([section.headline, section.prediction_error, "mse"]))
    metrics += ["auc"] * (not section.is_gaussian and bool(section.results["auc"].notna().any()))
    tables = [error_table(section, metric) for metric in metrics]
    if len(section.styles) > 1:
        tables += [_difference_table(section, metric) for metric in metrics]
    return [*tables, _diagnostic_table(section), _time_table(section)]


def with_symbols(section: Section, table: Table) -> Table:
    """The terminal keeps the keys that a user types."""
    symbols = {key: section.words(key)[1] for key in section.keys}
    return table._replace(cells=table.cells.rename(columns=symbols))


def error_table(section: Section, metric: str) -> Table:
    def entry(row: Any) -> str:
        trouble = [f"{row[kind]} {kind}" for kind in ("failed", "unconverged") if row[kind]]
        text = with_error(row[f"{metric}_mean"], row[f"{metric}_se"])
        return f"{text} [{', '.join(trouble)}]" if trouble else text

    caption = f"Mean {METRICS[metric]} (standard error)"
    return Table(metric, caption, _by_method(section, section.summary, entry))


def with_error(mean: float, error: float, sign: str = "") -> str:
    """Rounded to two digits of the standard error."""
    if pd.isna(mean):
        return DASH
    if pd.isna(error) or error == 0:
        return f"{mean:{sign}.4g}"
    decimals = max(1 - math.floor(math.log10(error)), 0)
    if decimals > 7 or abs(mean) >= 1e9:
        return f"{mean:{sign}.3g} ({error:.2g})"
    return f"{mean:{sign}.{decimals}f} ({error:.{decimals}f})"


def _difference_table(section: Section, metric: str) -> Table:
    reference = section.summary["reference"].iloc[0]
    cells = _by_method(
        section,
        section.summary[section.summary["method"] != reference],
        lambda row: with_error(row[f"{metric}_diff_mean"], row[f"{metric}_diff_se"], "+"),
    )
    label = section.styles[reference].label
    caption = f"Paired difference in {METRICS[metric]} from {label} (standard error)"
    return Table(f"{metric}_difference", caption, cells)


def _diagnostic_table(section: Section) -> Table:
    summary = section.summary[section.summary["replicates"] > 0]
    cells = summary[section.keys].map(level_text)
    cells["Method"] = [section.styles[method].label for method in summary["method"]]
    for column, heading in _DIAGNOSTICS.items():
        if column in summary and summary[column].notna().any():
            cells[heading] = [DASH if pd.isna(v) else f"{v:.2f}" for v in summary[column]]
    return Table("recovery", "Recovery of the structure, and choice of penalties (means)", cells)


def _time_table(section: Section) -> Table:
    def entry(row: Any) -> str:
        return DASH if pd.isna(row["seconds_median"]) else f"{1000 * row['seconds_median']:.1f}"

    return Table(
        "time", "Median milliseconds for one fit", _by_method(section, section.summary, entry)
    )


def _by_method(
    section: Section, summary: pd.DataFrame, entry: Callable[[Any], str]
) -> pd.DataFrame:
    rows = []
    for levels, cell in summary.groupby(section.keys, sort=False):
        row = dict(zip(section.keys, map(level_text, levels), strict=True))
        row["Replicates"] = str(
            (cell["replicates"] + cell["failed"] + cell["not_applicable"]).max()
        )
        rows.append(row | {section.styles[r["method"]].label: entry(r) for _, r in cell.iterrows()})
    return pd.DataFrame(rows).fillna(DASH)

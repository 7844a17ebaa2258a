"""The views of the long table that users get as DataFrames, with the labels of their cells."""

import warnings
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sims._common.errors import listed
from sims._contracts import Floats
from sims._regression.measures import LEADING, plain_means
from sims._store.schema import VALUE_PARTS, built_in_alias
from sims._summary.cases import Cases
from sims._summary.definitions import DEFINITIONS
from sims._summary.estimates import Estimates
from sims._summary.groups import Groups
from sims._summary.significance import p_values_of_estimates
from sims._summary.table import in_batches, metric_columns, metric_rows, performance_rows, places

# What the summary appends to a name for each column of the long table: of a mean, and of a user's
# summary.
OF_MEANS = {"value": "_mean", "mcse": "_se", "difference": "_diff_mean"}
OF_MEANS |= {"difference_mcse": "_diff_se", "count": "_count", "difference_count": "_diff_count"}
OF_SUMMARIES = OF_MEANS | {"value": "", "difference": "_diff"}
_LONG = ["case", "estimand", "measure", "value", "mcse", "count"]
_LONG += ["difference", "difference_mcse", "difference_count", "p"]
_PERFORMANCE = [name for name in DEFINITIONS if name not in ("mean", "size")]


def summary(cases: Cases, left_free: Collection[str] = ()) -> pd.DataFrame:
    """A row for each case. The names `left_free` are for the user's summaries."""
    stems = [stem for stem in cases.outline.names.estimands.values() if stem in cases.results]
    metrics = metric_columns(cases)
    terms = {name: metrics[name] for name in LEADING if name in metrics}
    terms |= {stem: cases.numbers(stem) for stem in stems} | metrics
    terms = {name: values for name, values in terms.items() if name not in left_free}

    columns: dict[str, Any] = {"reference": cases.references}
    if terms:
        long = metric_rows(cases, terms, "differences")
        wide = {part: long[part].to_numpy().reshape(len(terms), -1) for part in OF_MEANS}
        for row, name in enumerate(terms):
            columns |= {name + suffix: wide[part][row] for part, suffix in OF_MEANS.items()}
    if plain := plain_means(cases):
        values = metric_rows(cases, plain, "values")["value"].to_numpy().reshape(len(plain), -1)
        columns |= {
            name: row for name, row in zip(plain, values, strict=True) if name not in left_free
        }
    columns["seconds_median"] = cases.groups.median(cases.built_in("seconds"))
    return _labelled(cases.labels, pd.concat([cases.counts, pd.DataFrame(columns)], axis=1))


def tidy(summary: pd.DataFrame) -> pd.DataFrame:
    """The summary with a row for each metric that has a value."""
    if summary.empty:
        return summary
    labels = [*summary.columns[: summary.columns.get_loc("replicates")]]
    labels += [name for name in ("compared", "failed", "reference") if name in summary]
    tables = []
    for name in (name.removesuffix("_diff_se") for name in summary if name.endswith("_diff_se")):
        stored = OF_MEANS if f"{name}_diff_mean" in summary else OF_SUMMARIES
        parts = {suffix[1:]: summary.get(name + stored[part]) for part, suffix in OF_MEANS.items()}
        rows = pd.DataFrame({"metric": name} | parts).dropna(subset="mean")
        tables.append(_labelled(summary[labels].loc[rows.index], rows))
    return pd.concat(tables or [summary[labels][:0].assign(metric="", mean=0.0)], ignore_index=True)


def measures(
    cases: Cases,
    stored: pd.DataFrame,
    estimands: Sequence[Any],
    level: float | None,
    alpha: float | None,
) -> pd.DataFrame:
    """The long table itself. `stored` is the summary, which alone has the user's summaries."""
    tables = []
    for batch in in_batches(cases, estimands):
        fits = Estimates.of(cases, batch, level, alpha)
        tables.append(performance_rows(cases, batch, fits, list(DEFINITIONS), "tests"))
    metrics = metric_columns(cases)
    if not cases.width:  # each estimand has its own coverage above, of which this is the mean
        metrics.pop(cases.outline.built_in_column("coverage"), None)
    if metrics:
        tables.append(metric_rows(cases, metrics, "tests"))
    for name in cases.outline.names.summaries:
        parts = {part: stored[name + suffix].to_numpy() for part, suffix in OF_SUMMARIES.items()}
        parts["p"] = p_values_of_estimates(
            parts["difference"], parts["difference_mcse"], parts["difference_count"]
        )
        tables.append(pd.DataFrame(places(cases, "measure", [name]) | parts))
    long = pd.concat(tables or [pd.DataFrame()]).reindex(columns=_LONG).dropna(subset="value")
    long = long.sort_values("case", kind="stable")
    case = long.pop("case").to_numpy(int)
    long.insert(long.columns.get_loc("difference"), "reference", cases.references[case])
    return _labelled(cases.labels.iloc[case], long)


def performance(
    cases: Cases, estimands: Sequence[Any], level: float | None, alphas: Iterable[float | None]
) -> pd.DataFrame:
    """A row for each case, estimand and α. A method without any estimate keeps one row."""
    tables = [
        _performance(cases, batch, Estimates.of(cases, batch, level, alpha))
        for alpha in alphas
        for batch in in_batches(cases, estimands)
    ]
    table = pd.concat(tables, ignore_index=True)
    without = np.setdiff1d(np.arange(cases.groups.size), table["case"])
    if len(without):
        table = pd.concat([table, pd.DataFrame({"case": without})])
    table = table.sort_values("case", kind="stable")
    case = table.pop("case").to_numpy()
    table["compared"] = np.where(
        table["compared"].isna(), cases.counts["compared"][case], table["compared"]
    ).astype(int)
    table.insert(2, "failed", cases.counts["failed"].to_numpy()[case])
    table["null_is_true"] = table["null_is_true"].astype("boolean")
    return _labelled(cases.labels.iloc[case], _with_kind(table, estimands))


def _performance(cases: Cases, estimands: Sequence[Any], fits: Estimates) -> pd.DataFrame:
    _warn_of_other_levels(cases, fits)
    long = performance_rows(cases, estimands, fits, _PERFORMANCE, "values")
    value, error, count = (
        dict(zip(_PERFORMANCE, long[part].to_numpy().reshape(len(_PERFORMANCE), -1), strict=True))
        for part in ("value", "mcse", "count")
    )

    def by_case(summarise: Any, values: Floats) -> Floats:
        is_known = ~np.isnan(values)
        return summarise(fits.cases.only(is_known), values[is_known])

    columns = places(cases, "estimand", estimands) | {
        "compared": fits.cases.only(_is_given(fits)).count,
        "intervals": count["length"],
        "truth": by_case(Groups.mean, fits.truth),
    }
    for name in _PERFORMANCE:
        columns |= {name: value[name], f"{name}_mcse": error[name]}
    columns["level"] = by_case(Groups.min, fits.intervals.level)
    columns["alpha"] = by_case(Groups.max, fits.tests.alpha)
    columns["null"] = by_case(Groups.mean, fits.null)
    share = by_case(Groups.mean, fits.null_is_true)
    columns["null_is_true"] = np.where(np.isin(share, (0, 1)), share, np.nan)
    return pd.DataFrame(columns)[columns["compared"] > 0]


def estimates(cases: Cases, estimands: Sequence[Any], level: float | None) -> pd.DataFrame:
    """A row for each fit and estimand."""
    fits = Estimates.of(cases, estimands, level, are_compared=False)
    _warn_of_other_levels(cases, fits)
    rows, size = np.flatnonzero(_is_given(fits)), len(cases.results)
    rows = rows[np.argsort(rows % size, kind="stable")]
    parts = {part: getattr(fits, part) for part in ("truth", "estimate", "standard_error")}
    parts |= fits.intervals._asdict()
    further = {part: getattr(fits, part) for part in VALUE_PARTS if part not in parts}
    parts |= {part: values for part, values in further.items() if not np.isnan(values).all()}
    table = pd.DataFrame({part: values[rows] for part, values in parts.items()})
    table.insert(0, "estimand", np.array(estimands, object)[rows // size])
    labels = cases.labels.iloc[cases.groups.index[rows % size]].reset_index(drop=True)
    labels.insert(labels.columns.get_loc("method"), "replicate", cases.replicates[rows % size])
    return _labelled(labels, _with_kind(table, estimands))


def _is_given(fits: Estimates) -> np.ndarray:
    return ~(np.isnan(fits.estimate) & np.isnan(fits.p_value))


def _with_kind(table: pd.DataFrame, estimands: Sequence[Any]) -> pd.DataFrame:
    if isinstance(estimands[0], str):
        return table.astype({"estimand": "str"}) if table["estimand"].notna().all() else table
    kind = int if table["estimand"].notna().all() else "Int64"
    return table.astype({"estimand": kind}).rename(columns={"estimand": "coefficient"})


def _labelled(labels: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    """An axis keeps its name, and a column of ours that has the same gets another."""
    table = table.rename(columns={name: built_in_alias(name) for name in labels})
    return pd.concat([labels.reset_index(drop=True), table.reset_index(drop=True)], axis=1)


def _warn_of_other_levels(cases: Cases, fits: Estimates) -> None:
    is_other = np.abs(fits.tests.alpha - fits.alpha) > 1e-9
    if fits.level is not None:
        is_other |= np.abs(fits.intervals.level - fits.level) > 1e-9
    if is_other.any():
        methods = dict.fromkeys(
            cases.method[np.unique(fits.cases.index[is_other] % cases.groups.size)]
        )
        warnings.warn(
            f"{listed(methods)} gave intervals that do not follow from a standard error, so those "
            "intervals stand as they are, at the level that the table gives. If they are t "
            "intervals, give Estimate(standard_error=..., df=...).",
            stacklevel=2,
        )

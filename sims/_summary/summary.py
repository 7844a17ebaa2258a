"""Monte-Carlo means and standard errors for each cell and method."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from sims._regression.columns import GRID_EDGES, RECOVERY
from sims._store.manifest import Outline
from sims._store.schema import OPTIONAL_METRICS

STATISTICS = ("mean", "se", "diff_mean", "diff_se", "count", "diff_count")


def is_compared(results: pd.DataFrame, keys: list[str], outline: Outline) -> pd.Series:
    """The fits that count: by default all that finished.

    With `compare=common` they are those of the replicates that
    all of a cell's methods finished. A method that finished none takes no part.
    """
    is_ok = results["status"] == "ok"
    if outline.compare == "own":
        return is_ok
    cell = results.groupby(keys, sort=False, dropna=False).ngroup()
    rivals = results["method"].where(is_ok).groupby(cell).transform("nunique")
    return is_ok & (is_ok.groupby([cell, results["replicate"]]).transform("sum") == rivals)


def metric_values(results: pd.DataFrame, name: str) -> pd.Series:
    return np.log(results["mse"].where(results["mse"] > 0)) if name == "log_mse" else results[name]


def summarise(
    results: pd.DataFrame, keys: list[str], outline: Outline, summaries: Collection[str]
) -> pd.DataFrame:
    """`keys` identify a cell. A difference is method less reference, on the replicates of both.

    The names of the user's `summaries` are left free.
    """
    rows, compared = results, is_compared(results, keys, outline)
    labels = [*keys, "method", *(key for key in outline.method_keys if key in rows)]
    group = rows.groupby(labels, sort=False, dropna=False).ngroup()
    first = ~group.duplicated()
    # A setting that lacks the reference is paired with its own first method.
    methods = rows.groupby("setting", sort=False)["method"]
    has_it = (rows["method"] == outline.reference).groupby(rows["setting"]).transform("any")
    reference = methods.transform("first").where(~has_it, outline.reference)
    draw = rows.groupby([*keys, "replicate"], sort=False, dropna=False).ngroup().to_numpy()
    is_reference = (rows["method"] == reference).to_numpy()

    def statistics(name: str) -> dict[str, pd.Series]:
        values = metric_values(rows, name).where(compared)
        if not values.count():
            empty = pd.Series(np.nan, group[first])
            return {
                f"{name}_{s}": empty.fillna(0).astype(int) if "count" in s else empty
                for s in STATISTICS
            }
        base = np.full(len(rows), np.nan)
        base[draw[is_reference]] = values[is_reference]
        own, paired = values.groupby(group), (values - base[draw]).groupby(group)
        found = own.mean(), own.sem(), paired.mean(), paired.sem(), own.count(), paired.count()
        return {f"{name}_{label}": v for label, v in zip(STATISTICS, found, strict=True)}

    def mean(values: pd.Series) -> pd.Series:
        return values.where(compared).groupby(group).mean()

    flags = {
        "replicates": rows["status"] == "ok",
        **{status: rows["status"] == status for status in ("failed", "not_applicable")},
        "unconverged": ~rows["converged"].fillna(True).astype(bool),
        "compared": compared,
    }
    columns = {name: values.groupby(group).sum() for name, values in flags.items()}
    columns["reference"] = reference[first].set_axis(group[first])
    errors = ["sse"] * ("sse" in rows) + ["mse", "log_mse"] * ("mse" in rows)
    own = [*outline.names.estimands.values(), *outline.names.metrics]
    others = [
        name for name in (*own, "deviance", "auc", *RECOVERY, *OPTIONAL_METRICS) if name in rows
    ]
    for name in dict.fromkeys([*errors, *others]):
        if name not in labels and name not in summaries:
            columns |= statistics(name)
    edges = [name for name in GRID_EDGES if name in rows]
    if outline.has_coefficients:
        columns |= {name: columns[f"{name}_mean"] for name in RECOVERY}
        columns["on_grid_edge"] = mean(rows[edges].astype(float).max(axis=1))
    columns |= {name: mean(rows[name]) for name in edges}
    columns["seconds_median"] = rows["seconds"].groupby(group).median()
    cells = rows.loc[first, labels].set_axis(group[first])
    return pd.concat([cells, pd.DataFrame(columns)], axis=1).reset_index(drop=True)


def tidy(summary: pd.DataFrame) -> pd.DataFrame:
    """A row for each metric that has a value."""
    if summary.empty:
        return summary
    labels = [*summary.columns[: summary.columns.get_loc("replicates")]]
    labels += [name for name in ("compared", "failed", "reference") if name in summary]
    metrics = [name.removesuffix("_diff_se") for name in summary if name.endswith("_diff_se")]
    tables = [
        summary[labels].assign(metric=name, **statistics_of(summary, name)) for name in metrics
    ]
    whole = pd.concat(tables or [summary[labels][:0].assign(metric="", mean=0.0)])
    return whole.dropna(subset="mean").reset_index(drop=True)


def statistics_of(summary: pd.DataFrame, name: str) -> dict[str, pd.Series | None]:
    """A user's summary has its value under its bare name, where a metric has NAME_mean."""
    found = {s: summary.get(f"{name}_{s}") for s in STATISTICS}
    if found["mean"] is None:
        found |= {"mean": summary.get(name), "diff_mean": summary.get(f"{name}_diff")}
    return found

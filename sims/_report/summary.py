"""Monte-Carlo means and standard errors for each cell and method."""

import numpy as np
import pandas as pd

from sims._store.schema import RECOVERY

_ERRORS = ("sse", "mse", "log_mse")
_EDGES = tuple(f"lambda{i}_at_{edge}" for i in (0, 1) for edge in ("floor", "ceiling"))


def summarise(results: pd.DataFrame, keys: list[str], reference: str) -> pd.DataFrame:
    """`keys` identify a cell. Differences are paired by replicate: method less reference."""
    rows = results.reset_index(drop=True)
    rows["log_mse"] = np.log(rows["mse"].where(rows["mse"] > 0))
    # A setting that lacks the reference is paired with its own first method.
    methods = rows.groupby("setting", sort=False)["method"]
    has_reference = (rows["method"] == reference).groupby(rows["setting"]).transform("any")
    rows["reference"] = methods.transform("first").where(~has_reference, reference)
    pairing = [*keys, "replicate"]
    base = rows[pairing].merge(rows[rows["method"] == rows["reference"]], on=pairing, how="left")
    later = [name for name in ("deviance", "auc") if name in rows and name not in keys]
    for error in (*_ERRORS, *later):
        rows[f"{error}_diff"] = rows[error] - base[error]
    for status in ("ok", "failed", "not_applicable"):
        rows[status] = rows["status"] == status
    rows["unconverged"] = ~rows["converged"].fillna(True).astype(bool)
    edges = [name for name in _EDGES if name in rows]
    rows["on_grid_edge"] = rows[edges].astype(float).max(axis=1)

    def mean_and_se(names: list[str]) -> dict[str, tuple[str, str]]:
        statistics = {"mean": "mean", "se": "sem"}
        return {f"{n}_{label}": (n, how) for n in names for label, how in statistics.items()}

    columns = {
        "replicates": ("ok", "sum"),
        **{count: (count, "sum") for count in ("failed", "not_applicable", "unconverged")},
        **mean_and_se(list(_ERRORS)),
        "reference": ("reference", "first"),
        **mean_and_se([f"{error}_diff" for error in _ERRORS]),
        **{name: (name, "mean") for name in (*RECOVERY, "on_grid_edge", *edges)},
        "seconds_median": ("seconds", "median"),
        **mean_and_se([*later, *(f"{name}_diff" for name in later)]),
    }
    return rows.groupby([*keys, "method"], sort=False, dropna=False).agg(**columns).reset_index()

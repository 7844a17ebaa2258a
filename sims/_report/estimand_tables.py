"""A study's estimates and performance measures as DataFrames, with the labels of their cells."""

from typing import Any

import pandas as pd

from sims._common.errors import require, suggestion
from sims._regression.checks import check_coefficient
from sims._report.estimates import estimates
from sims._report.study import Study
from sims._summary.performance import performance
from sims._summary.summary import is_compared


def chosen_estimands(studies: list[Study], given: Any, most: int | None) -> list[Any]:
    """By default the named ones, or else the first `most` coefficients."""
    named = list(dict.fromkeys(name for s in studies for name in s.outline.names.estimands))
    width = max(cell.features for study in studies for cell in study.outline.cells)
    if given is None:
        require(named or width, "No method of this study gave named values or coefficients.")
        return named or list(range(width))[:most]
    chosen = list(given) if hasattr(given, "__iter__") and not isinstance(given, str) else [given]
    kinds = {isinstance(estimand, str) for estimand in chosen}
    require(len(kinds) == 1, "Give either the names of estimands or the indices of coefficients.")
    for estimand in chosen:
        if isinstance(estimand, str):
            hint = suggestion(estimand, named) if named else "No method gave named values."
            require(estimand in named, f"There is no estimand {estimand}. {hint}")
        else:
            check_coefficient(estimand, width)
    return list(dict.fromkeys(chosen))


def estimate_table(study: Study, chosen: list[Any], level: float | None) -> pd.DataFrame:
    fits, outline = estimates(study.results, [study], chosen, level), study.outline
    labels = study.results[[*outline.cell_keys, "replicate", "method", *outline.method_keys]]
    parts = labels.loc[fits.index], fits
    return pd.concat([part.reset_index(drop=True) for part in parts], axis=1)


def performance_table(study: Study, chosen: list[Any], level: float | None) -> pd.DataFrame:
    """A method that gave no estimate in a cell keeps one row, with its counts."""
    results, keys = study.results, study.outline.cell_keys
    labels = [*keys, "method", *study.outline.method_keys]
    flags = {
        "compared": is_compared(results, keys, study.outline),
        "failed": results["status"] == "failed",
    }
    cases = results[labels].assign(**flags).groupby(labels, sort=False, dropna=False)
    fits = estimates(results, [study], chosen, level)
    fits, kind = fits[flags["compared"][fits.index].to_numpy()], fits.columns[0]
    places = fits[kind].map({estimand: place for place, estimand in enumerate(chosen)})
    measures = performance(fits, [cases.ngroup()[fits.index], places]).rename_axis(["_case", kind])
    measures = measures.reset_index(kind).assign(**{kind: lambda t: [chosen[i] for i in t[kind]]})
    table = cases.sum().reset_index().join(measures).reset_index(drop=True)
    # An estimand that only some fits gave rests on fewer replicates than the method has.
    table["compared"] = table["empirical_se_count"].fillna(table["compared"]).astype(int)
    table = table.astype({"coefficient": "Int64"} if kind == "coefficient" else {})
    first = [*labels, kind]
    return table[[*first, *(c for c in table if c not in first and not c.endswith("_count"))]]

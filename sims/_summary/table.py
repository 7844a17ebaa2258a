"""The long table: a row for each measure and case. All other tables are views of it."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from sims._contracts import Floats
from sims._regression.measures import DERIVED
from sims._store.schema import built_in_alias
from sims._summary.cases import Cases
from sims._summary.definitions import DEFINITIONS
from sims._summary.estimates import Estimates
from sims._summary.metrics import METRICS, built_in_terms, mean_of
from sims._summary.samples import Sample

# How far a table goes: each measure with its error, its paired difference too, or also its p-value.
Extent: TypeAlias = Literal["values", "differences", "tests"]
Item = TypeVar("Item")

_FITS_AT_ONCE = 300_000


def measured(
    sample: Sample, partners: np.ndarray | None = None, extent: Extent = "values"
) -> dict[str, np.ndarray]:
    """The columns of the table, for each case of a sample."""
    columns = {"value": sample.value, "mcse": sample.error, "count": sample.count}
    if partners is not None and extent != "values":
        contrast = sample.less(partners)
        columns["difference"], columns["difference_mcse"] = contrast.difference, contrast.error
        columns["difference_count"] = contrast.count
        if extent == "tests":
            columns["p"] = np.where(contrast.count > 0, contrast.p, np.nan)
    return columns


def metric_rows(cases: Cases, columns: Mapping[str, Floats], extent: Extent) -> pd.DataFrame:
    """The mean of each column, under its name as the `measure`."""
    tables = []
    for names in in_batches(cases, list(columns)):
        sample = mean_of(cases, *(columns[name] for name in names))
        rows = measured(sample, cases.stacked_partners(len(names)), extent)
        tables.append(pd.DataFrame(places(cases, "measure", names) | rows))
    return pd.concat(tables, ignore_index=True)


def performance_rows(
    cases: Cases, estimands: Sequence[Any], fits: Estimates, names: Sequence[str], extent: Extent
) -> pd.DataFrame:
    """The measures with these `names`, from the `fits` of those estimands."""
    tables = []
    for name in names:
        rows = measured(DEFINITIONS[name].sample(fits), fits.partners, extent)
        tables.append(pd.DataFrame(places(cases, "estimand", estimands) | {"measure": name} | rows))
    return pd.concat(tables, ignore_index=True)


def metric_columns(cases: Cases) -> dict[str, Floats]:
    """The user's metrics and the built-in ones that the results have, by the names of columns."""
    outline = cases.outline
    columns = {name: cases.numbers(name) for name in outline.names.metrics}
    for name in METRICS:
        source = DERIVED[name].source if name in DERIVED else name
        if outline.built_in_column(source) in cases.results:
            column = built_in_alias(name) if name in outline.own_columns else name
            columns[column] = built_in_terms(cases, name)
    return columns


def in_batches(cases: Cases, items: Sequence[Item]) -> Iterator[Sequence[Item]]:
    """As many at once as make a column that is long, but still small beside the results."""
    size = max(_FITS_AT_ONCE // max(len(cases.results), 1), 1)
    return (items[start : start + size] for start in range(0, len(items), size))


def places(cases: Cases, kind: str, names: Sequence[Any]) -> dict[str, np.ndarray]:
    """For each case of a stacked sample, its `case` and under `kind` its column's name."""
    size = cases.groups.size
    return {
        "case": np.tile(np.arange(size), len(names)),
        kind: np.repeat(np.array(names, object), size),
    }

"""A fit that gave several estimates is stored as one row, and is shown as several methods."""

import json
from collections import defaultdict

import pandas as pd
import pyarrow as pa

from sims._common.errors import require
from sims._regression.columns import REGRESSION_METRICS
from sims._store.fits import as_frame
from sims._store.schema import OPTIONAL_METRICS, PART_SCHEMA, as_table, output_method

_OF_AN_ESTIMATE = [*REGRESSION_METRICS, *OPTIONAL_METRICS, "details", "values", "nominal_level"]


def split_outputs(
    labels: pd.DataFrame, rows: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame, dict[str, list[str]]]:
    """Both tables with a row for each estimate, and by method the names of its estimates.

    The labels gain `_output`. A fit that failed has failed for each of its method's estimates, and
    an estimate that a finished fit left out was not applicable.
    """
    fits = [json.loads(text) if isinstance(text, str) else None for text in rows.pop("outputs")]
    is_ok = (rows["status"] == "ok").to_numpy()
    names = defaultdict[str, dict](dict)
    for method, fit, has_finished in zip(labels["method"], fits, is_ok, strict=True):
        names[method] |= dict.fromkeys(fit or ([""] if has_finished else []))
    outputs = {method: list(name) for method, name in names.items() if any(name)}
    shown = [output_method(m, o) for m in names for o in outputs.get(m, [""])]
    require(len(set(shown)) == len(shown), "A method has the name of another method's estimate.")

    places = [(i, o) for i, m in enumerate(labels["method"]) for o in outputs.get(m, [""])]
    order, output = map(list, zip(*places, strict=True))
    labels = labels.iloc[order]
    rows = rows.iloc[order].reset_index(drop=True)
    labels = labels.assign(
        method=list(map(output_method, labels["method"], output)), _output=output
    )
    inner = {
        row: (fits[i] or {}).get(name)
        for row, (i, name) in enumerate(places)
        if is_ok[i] and (fits[i] or name)
    }
    schema = pa.schema([PART_SCHEMA.field(name) for name in _OF_AN_ESTIMATE])
    estimates = as_frame(as_table([columns or {} for columns in inner.values()], schema))
    for name, values in estimates.set_axis(list(inner)).items():
        whole = pd.concat([rows[name].drop(list(inner)), values]) if name in rows else values
        rows[name] = whole.reindex(rows.index)
    absent = [row for row, columns in inner.items() if columns is None]
    rows.loc[absent, "status"] = "not_applicable"
    return labels, rows.set_axis(labels.index), outputs

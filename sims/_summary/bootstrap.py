"""A user's summary of the replicates, with its Monte-Carlo error by the bootstrap."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from sims._contracts import Floats
from sims._estimates.measuring import as_number
from sims._store.manifest import Outline
from sims._summary.summary import is_compared

_RESAMPLES = 200  # which give a standard error to about 5%
SUFFIXES = ("", "_se", "_diff", "_diff_se", "_count", "_diff_count")


def summary_columns(
    name: str,
    function: Callable[[pd.DataFrame], Any],
    results: pd.DataFrame,
    summary: pd.DataFrame,
    outline: Outline,
) -> pd.DataFrame:
    """For each row of `summary`: the value and its difference from the reference, with errors.

    A difference uses the replicates that both methods have, and resamples them together.
    """
    keys = outline.cell_keys
    cell = results.groupby(keys, sort=False, dropna=False).ngroup()
    cases = pd.MultiIndex.from_arrays([cell, results["method"]]).unique()  # in the summary's order
    compared = results[is_compared(results, keys, outline)]
    groups = dict(iter(compared.groupby([cell, "method"], sort=False)))
    known: dict[Any, Floats] = {}

    def resampled(case: Any, replicates: np.ndarray) -> Floats:
        if (key := (case, replicates.tobytes())) not in known:
            rows = groups[case]
            known[key] = _bootstrap(function, rows[rows["replicate"].isin(replicates)])
        return known[key]

    found = []
    for case, reference in zip(cases, summary["reference"], strict=True):
        own, theirs = (
            groups[c]["replicate"].to_numpy() if c in groups else np.array([], int)
            for c in (case, (case[0], reference))
        )
        common = np.intersect1d(own, theirs)
        values = resampled(case, own) if len(own) else None
        differences = None
        if len(common):
            differences = resampled(case, common) - resampled((case[0], reference), common)
        found.append([*_with_error(values), *_with_error(differences), len(own), len(common)])
    return pd.DataFrame(found, summary.index, [name + suffix for suffix in SUFFIXES])


def _bootstrap(function: Callable[[pd.DataFrame], Any], rows: pd.DataFrame) -> Floats:
    """A summary's value for the rows, and then for each resample.

    Equally many rows are resampled alike.
    """
    n, rng = len(rows), np.random.default_rng(0)
    values = [as_number(function(rows.reset_index(drop=True)), "summary")]
    with warnings.catch_warnings(action="ignore"):
        for _ in range(_RESAMPLES * (n > 1)):
            sample = rows.take(rng.integers(n, size=n))
            sample.index = pd.RangeIndex(n)
            value = function(sample)
            values.append(None if value in (np.inf, -np.inf) else as_number(value, "summary"))
    return np.array(values, float)


def _with_error(values: Floats | None) -> tuple[float, float]:
    return (np.nan, np.nan) if values is None else (values[0], pd.Series(values[1:]).std())

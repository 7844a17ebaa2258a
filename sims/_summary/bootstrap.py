"""A user's summary of the replicates, with its Monte-Carlo error by the bootstrap."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from sims._contracts import Floats
from sims._estimates.measuring import as_number
from sims._summary.cases import Cases
from sims._summary.views import OF_SUMMARIES

_RESAMPLES = 200  # which give a standard error to about 5%


def summary_columns(
    name: str, function: Callable[[pd.DataFrame], Any], cases: Cases
) -> pd.DataFrame:
    """For each case: the value and its difference from the reference, with their errors.

    A difference uses the replicates that both methods have, and resamples them together.
    """
    partners, known = cases.partners(), dict[bytes, Floats]()

    def resampled(rows: np.ndarray) -> Floats:
        if not len(rows):
            return np.full(1, np.nan)
        if (key := rows.tobytes()) not in known:
            known[key] = _bootstrap(function, cases.results.iloc[rows])
        return known[key]

    table = []
    by_case = np.argsort(cases.groups.index, kind="stable")
    for rows in np.split(by_case, np.cumsum(cases.groups.count)[:-1]):
        compared_rows = rows[cases.compared[rows]]
        common = compared_rows[
            (partners[compared_rows] >= 0) & cases.compared[partners[compared_rows]]
        ]
        values, differences = (
            resampled(compared_rows),
            resampled(common) - resampled(partners[common]),
        )
        table.append(
            [*_with_error(values), *_with_error(differences), len(compared_rows), len(common)]
        )
    return pd.DataFrame(table, columns=[name + suffix for suffix in OF_SUMMARIES.values()])


def _bootstrap(function: Callable[[pd.DataFrame], Any], rows: pd.DataFrame) -> Floats:
    """A summary's value for the rows, and then for each resample.

    Equally many rows are resampled alike.
    """
    n, rng = len(rows), np.random.default_rng(0)
    values = [as_number(function(rows.reset_index(drop=True)), "summary")]
    with warnings.catch_warnings(action="ignore"):
        for _ in range(_RESAMPLES if n > 1 else 0):
            sample = rows.take(rng.integers(n, size=n))
            sample.index = pd.RangeIndex(n)
            value = function(sample)
            values.append(None if value in (np.inf, -np.inf) else as_number(value, "summary"))
    return np.array(values, float)


def _with_error(values: Floats) -> tuple[float, float]:
    return values[0], pd.Series(values[1:]).std()

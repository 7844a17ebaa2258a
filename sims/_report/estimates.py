"""The estimates of single estimands, with their truths and uncertainty.

An estimand is a name, or the index of a coefficient.
"""

import warnings
from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from sims._common.errors import listed
from sims._contracts import LEVEL
from sims._estimates.checking import normal_quantile
from sims._regression.coefficients import coefficient_estimates
from sims._report.study import Study

_PARTS = ["truth", "estimate", "standard_error", "lower", "upper"]


def estimates(
    results: pd.DataFrame, studies: list[Study], estimands: Sequence[Any], level: float | None
) -> pd.DataFrame:
    """A row for each fit and estimand, under the fit's index in `results`.

    All of `estimands` are names, or all are indices. The column `level` is that of the intervals.
    """
    if isinstance(estimands[0], str):
        found = pd.concat(_named(results, studies, name) for name in estimands)
    else:
        found = pd.concat(
            chain(*(coefficient_estimates(results, s, list(estimands)) for s in studies))
        )
        found = found[~found.set_index("coefficient", append=True).index.duplicated()]
    stated = results.get("nominal_level", pd.Series(np.nan, results.index)).fillna(LEVEL)
    found = _completed(found, stated[found.index], level).sort_index(kind="stable")
    if level is not None and len(others := found.index[found["level"].fillna(level) != level]):
        warnings.warn(
            f"{listed(results['method'][others].unique())} gave intervals and no standard errors, "
            f"so those intervals stand as they are, and not at the level {level:g}. If that is "
            f"their level, say so by Estimate(level={level:g}).",
            stacklevel=5,
        )
    return found


def _completed(given: pd.DataFrame, stated: pd.Series, level: float | None) -> pd.DataFrame:
    """A method's own interval stands, unless another level is asked for and it gave an error."""
    asked = stated if level is None else pd.Series(level, stated.index)
    z, z_stated = (s.map({v: normal_quantile(v) for v in s.unique()}) for s in (asked, stated))
    estimate, error, lower, upper = (given[part] for part in _PARTS[1:])
    is_own = lower.notna() & (error.isna() | (asked == stated))
    return given.assign(
        standard_error=error.where(error.notna(), (upper - lower) / (2 * z_stated)),
        lower=lower.where(is_own, estimate - z * error),
        upper=upper.where(is_own, estimate + z * error),
        level=stated.where(is_own, asked.where(error.notna())),
    )


def _named(results: pd.DataFrame, studies: list[Study], name: str) -> pd.DataFrame:
    known = {k: v for study in studies for k, v in study.outline.names.estimands.items()}
    stem = known.get(name, "")
    columns = {stem if part == "estimate" else f"{stem}_{part}": part for part in _PARTS}
    found = results.reindex(columns=list(columns)).rename(columns=columns).dropna(subset="estimate")
    return found.assign(estimand=name)[["estimand", *_PARTS]]

"""Metrics of a stored estimate. They see the same thing now as when they are added later."""

import math
from collections.abc import Mapping
from copy import copy, deepcopy
from numbers import Real
from typing import Any

import numpy as np

from sims import metrics as built_in
from sims._common.replicates import seed_globals
from sims._contracts import Draw, Estimate, Metric
from sims._estimates.checking import completed
from sims._estimates.storing import from_row
from sims._store.schema import Row

BUILT_IN: dict[str, Metric] = {name: getattr(built_in, name) for name in built_in.__all__}


def measure(
    row: Row, draw: Draw, metrics: Mapping[str, Metric], seed: int, *, raises: bool = False
) -> Row:
    """A built-in metric has a column. The others, and any that fails, are listed by their keys."""
    estimate = completed(from_row(row, draw), draw)
    columns: Row = {"metrics": []}
    for key, metric in metrics.items():
        value = error = None
        try:
            if key in BUILT_IN:
                value = metric(estimate, draw)
            else:
                seed_globals(seed)
                value = as_number(metric(with_own_extra(estimate), with_own_extra(draw)))
        except (Exception, SystemExit) as cause:
            if raises:
                raise
            error = f"{type(cause).__name__}: {cause}"
        if key in BUILT_IN and error is None:
            columns[key] = value
        else:
            columns["metrics"].append({"key": key, "value": value, "error": error})
    return columns


def with_own_extra(given: Estimate | Draw) -> Any:
    """Arrays are read-only, but one plug-in could change a list in `extra` for the next."""
    if not given.extra:
        return given
    own = copy(given)
    object.__setattr__(own, "extra", deepcopy(dict(given.extra)))
    return own


def as_number(value: Any) -> float | None:
    if value is None:
        return None
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    if not isinstance(value, Real):
        raise TypeError(f"A metric must return a number or None, not a {type(value).__name__}.")
    if math.isinf(value):
        raise ValueError("The metric is infinite.")
    return None if math.isnan(value) else float(value)

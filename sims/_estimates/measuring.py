"""Metrics of a stored estimate. They see the same thing now as when they are added later."""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from sims import metrics
from sims._common.credentials import redacted
from sims._contracts import Draw, Estimate, Metric
from sims._estimates.checking import completed
from sims._estimates.storing import ARRAY_COLUMNS, from_row
from sims._store.schema import Row, entry_key, outputs_of

BUILT_IN: dict[str, Metric] = {name: getattr(metrics, name) for name in metrics.__all__}


def measure(
    row: Row,
    draw: Draw,
    built_in: Mapping[str, Metric],
    keys: Sequence[str],
    call: Callable[[str, Estimate], Any],
    *,
    raises: bool,
) -> Row:
    """The columns to add to a fit's row. `call` gives the user's metric that has one of the `keys`.

    A built-in metric has a column. The user's, and any that fails, are listed in `metrics`.
    """
    outputs, errors = outputs_of(row), {}
    columns: dict[str, Row] = {output: {} for output in outputs}
    values: dict[str, float | None] = dict.fromkeys(keys)
    for output, stored in outputs.items():
        applicable = {} if ARRAY_COLUMNS.isdisjoint(stored) else built_in
        if applicable or keys:
            estimate = completed(from_row(stored, draw), draw)
        for key in (*applicable, *keys):
            try:
                if key not in built_in:
                    for name, value in as_numbers(call(key, estimate)).items():
                        values[entry_key(key, output, name)] = value
                elif (number := built_in[key](estimate, draw)) is not None:
                    columns[output][key] = number
            except (Exception, SystemExit) as cause:
                if raises:
                    raise
                values[key], errors[key] = None, redacted(f"{type(cause).__name__}: {cause}")
    listed = [{"key": key, "value": v, "error": errors.get(key)} for key, v in values.items()]
    if "" in outputs:
        return columns[""] | {"metrics": listed}
    measured = {output: stored | columns[output] for output, stored in outputs.items()}
    return {"outputs": json.dumps(measured), "metrics": listed}


def as_numbers(returned: Any) -> dict[str, float | None]:
    """What a metric returned, by name. A single number has the name ""."""
    pairs = returned.items() if hasattr(returned, "items") else [("", returned)]
    return {str(name): as_number(value) for name, value in pairs}


def as_number(value: Any, what: str = "metric") -> float | None:
    if value is None:
        return None
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    if not isinstance(value, Real):
        raise TypeError(f"A {what} must return a number or None, not a {type(value).__name__}.")
    if math.isinf(value):
        raise ValueError(f"The {what} is infinite.")
    return None if math.isnan(value) else float(value)

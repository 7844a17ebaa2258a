"""An estimate as the columns of a row, and back. What can be derived is not stored."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from sims._contracts import LEVEL, Draw, Estimate, Floats
from sims._estimates.checking import checked
from sims._estimates.truths import as_selection, true_value
from sims._regression.estimates import coefficient_columns, predicts_linearly, stored_coefficients
from sims._store.schema import Row


def stored_fit(returned: Any, draw: Draw) -> Row:
    """The row to store, from what a method returned.

    Several estimates stay in one row, so that none can be lost.
    """
    if not isinstance(returned, Mapping):
        return to_row(checked(returned, draw), draw)
    if not returned or not all(isinstance(own, Estimate) for own in returned.values()):
        raise TypeError(
            "fit returned a dict, so each of its entries must be a sims.Estimate. For several "
            "numbers, return sims.Estimate(values=...)."
        )
    rows = {str(name): to_row(checked(own, draw), draw) for name, own in returned.items()}
    if len(rows) < len(returned) or "" in rows:
        raise ValueError(
            "The estimates that fit returned need names that differ and are not empty."
        )
    return {"outputs": json.dumps(rows), "converged": all(r["converged"] for r in rows.values())}


def to_row(estimate: Estimate, draw: Draw) -> Row:
    """`estimate` is a checked one."""
    row: Row = {
        "intercept": estimate.intercept,
        "details": json.dumps(estimate.details) if estimate.details else "{}",
    }
    row["converged"] = estimate.converged
    row |= coefficient_columns(estimate, draw)
    if estimate.prediction is not None and not predicts_linearly(estimate, draw):
        row["prediction"] = estimate.prediction.tolist()
    if estimate.prediction_interval is not None:
        row["prediction_lower"], row["prediction_upper"] = estimate.prediction_interval.T.tolist()
    if estimate.values:
        row["values"] = _named_values(estimate, draw)
    if isinstance(estimate.standard_error, np.ndarray):
        row["standard_error"] = estimate.standard_error.tolist()
    if isinstance(estimate.interval, np.ndarray):
        row["interval_lower"], row["interval_upper"] = estimate.interval.T.tolist()
    if estimate.level != LEVEL:
        row["nominal_level"] = estimate.level
    if estimate.support is not None and draw.d_t:
        row["support_index"] = np.flatnonzero(estimate.support).tolist()
    elif estimate.support is not None:
        row["selection"] = json.dumps(estimate.support, default=_plain)
    if estimate.extra:
        row["extra"] = json.dumps(dict(estimate.extra), default=_plain)
    return row


def _named_values(estimate: Estimate, draw: Draw) -> list[Row]:
    is_named = isinstance(estimate.interval, dict)
    errors, intervals = (estimate.standard_error, estimate.interval) if is_named else ({}, {})
    return [
        {"name": name, "estimate": value, "truth": true_value(draw, name)}
        | {"standard_error": errors.get(name), "lower": lower, "upper": upper}
        for name, value in estimate.values.items()
        for lower, upper in [intervals.get(name, (None, None))]
    ]


def from_row(row: Row, draw: Draw) -> Estimate:
    """An intercept that was not stored is NaN, as is whatever follows from it."""

    def array(values: Any) -> Any:
        if values is None:
            return None
        values = np.array(values)
        values.setflags(write=False)
        return values

    def ends(name: str) -> Floats | None:
        lower = row.get(f"{name}_lower")
        return None if lower is None else array([lower, row[f"{name}_upper"]]).T

    support, pairs, named = row.get("support_index"), row.get("pair_index"), row.get("values") or ()
    if support is not None:
        support = array(np.isin(np.arange(draw.d_t), support))
    elif row.get("selection"):
        support = as_selection(json.loads(row["selection"]), "The stored support")
    errors: Any = array(row.get("standard_error"))
    interval: Any = ends("interval")
    if any(v["standard_error"] is not None or v["lower"] is not None for v in named):
        errors = {v["name"]: s for v in named if (s := v["standard_error"]) is not None}
        interval = {v["name"]: (v["lower"], v["upper"]) for v in named if v["lower"] is not None}
    coef, source_coef = stored_coefficients(row, draw)
    return Estimate(
        coef=coef,
        intercept=np.nan if row["intercept"] is None else row["intercept"],
        source_coef=source_coef,
        prediction=array(row.get("prediction")),
        support=support,
        pairs=None if pairs is None else {(j, k) for j, k in pairs},
        interval=interval,
        converged=row["converged"],
        details=_loaded(row["details"]),
        standard_error=errors,
        extra=_loaded(row.get("extra")),
        values={v["name"]: v["estimate"] for v in named},
        prediction_interval=ends("prediction"),
        level=row.get("nominal_level") or LEVEL,
    )


def _loaded(text: str | None) -> dict[str, Any]:
    return json.loads(text) if text and text != "{}" else {}


def _plain(value: Any) -> Any:
    if isinstance(value, set | frozenset):
        return sorted(value, key=lambda item: (type(item).__name__, item))
    if not hasattr(value, "tolist"):
        raise TypeError(f"The estimate's extra holds a {type(value).__name__}, which is no data.")
    return value.tolist()

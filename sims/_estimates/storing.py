"""An estimate as the columns of a row, and back. What can be derived is not stored."""

import json
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from sims._contracts import LEVEL, Draw, Estimate, Floats
from sims._estimates.checking import checked
from sims._estimates.named import named_fields, named_values
from sims._estimates.truths import as_selection
from sims._estimates.value_columns import CollectedValues, ValueColumns
from sims._regression.estimates import coefficient_columns, predicts_linearly, stored_coefficients
from sims._store.schema import Row

# A row with none of these columns has nothing but named values to be measured.
ARRAY_COLUMNS = frozenset(
    {"beta_index", "prediction", "prediction_lower", "support_index", "selection"}
)
ARRAY_COLUMNS |= {"standard_error", "interval_lower"}


def stored_fit(returned: Any, draw: Draw) -> Row:
    """The row to store, from what a method returned.

    Its `values` are `NamedValues`, which wait for the columns of their batch. Several estimates
    stay in one row, so that none can be lost.
    """
    if isinstance(returned, Estimate):
        row = _row(returned, draw)
        if "values" not in row:
            _require_a_number(row)
        return row
    if not isinstance(returned, Mapping):
        raise TypeError(
            f"fit must return a sims.Estimate or a dict of them, not a {type(returned).__name__}."
        )
    if not returned or not all(isinstance(estimate, Estimate) for estimate in returned.values()):
        raise TypeError(
            "fit returned a dict, so each of its entries must be a sims.Estimate. For several "
            "numbers, return sims.Estimate(values=...)."
        )
    rows = {str(name): with_entries(_row(estimate, draw)) for name, estimate in returned.items()}
    if len(rows) < len(returned) or "" in rows:
        raise ValueError(
            "The estimates that fit returned need names that differ and are not empty."
        )
    return {"outputs": json.dumps(rows), "converged": all(r["converged"] for r in rows.values())}


def with_entries(row: Row) -> Row:
    """A new row as it would be read back, for what cannot wait for its batch."""
    if "values" not in row:
        return row
    collected = CollectedValues()
    collected.add(row["values"])
    columns = ValueColumns(collected)
    if faults := columns.faults():
        raise ValueError(faults[0])
    row = row | {"values": columns.entries()}
    (coverage,) = columns.coverage([row.get("nominal_level", LEVEL)]).tolist()
    return row if np.isnan(coverage) else row | {"coverage": coverage}


def _row(estimate: Estimate, draw: Draw) -> Row:
    """ValueError names whatever is malformed."""
    converged, level = estimate.converged, estimate.level
    converged = converged is True or bool(converged and not np.isnan(converged))  # R's NA
    row: Row = {"intercept": 0.0, "details": "{}", "converged": converged}
    if named := named_values(estimate, draw):
        row["values"] = named
    if not named or draw.beta is not None or draw.theta is not None or _has_arrays(estimate):
        row |= _array_columns(checked(estimate, draw), draw)
    if estimate.details:
        details = {str(name): _detail(name, value) for name, value in estimate.details.items()}
        row["details"] = json.dumps(details)
    if estimate.extra:
        row["extra"] = json.dumps(dict(estimate.extra), default=_plain)
    if level != LEVEL:
        if not isinstance(level, float | Real) or not 0 < float(level) < 1:
            raise ValueError(f"The estimate's level must lie between 0 and 1, not {level!r}.")
        row["nominal_level"] = float(level)
    if not (named or len(estimate.values) or estimate.extra or _has_arrays(estimate)):
        raise ValueError("The estimate has no values or support, and neither coef nor prediction.")
    return row


def _has_arrays(estimate: Estimate) -> bool:
    return not (
        estimate.coef is None
        and estimate.prediction is None
        and estimate.support is None
        and estimate.prediction_interval is None
    )


def _require_a_number(row: Row) -> None:
    """A fit that gave nothing but NaN has failed."""
    given = {
        name: row.get(column) for name, column in (("coef", "beta_value"), ("prediction",) * 2)
    }
    given = {name: values for name, values in given.items() if values is not None}
    if given and all(values and np.isnan(values).all() for values in given.values()):
        raise ValueError(f"The estimate's {' and '.join(given)} contains only NaN or infinity.")


def _array_columns(estimate: Estimate, draw: Draw) -> Row:
    """`estimate` is a checked one."""
    row = {"intercept": estimate.intercept} | coefficient_columns(estimate, draw)
    if estimate.prediction is not None and not predicts_linearly(estimate, draw):
        row["prediction"] = estimate.prediction.tolist()
    if estimate.prediction_interval is not None:
        row["prediction_lower"], row["prediction_upper"] = estimate.prediction_interval.T.tolist()
    if estimate.standard_error is not None:
        row["standard_error"] = estimate.standard_error.tolist()
    if estimate.interval is not None:
        row["interval_lower"], row["interval_upper"] = estimate.interval.T.tolist()
    if estimate.support is not None and draw.d_t:
        row["support_index"] = np.flatnonzero(estimate.support).tolist()
    elif estimate.support is not None:
        row["selection"] = json.dumps(estimate.support, default=_plain)
    return row


def _detail(name: str, value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        message = f"The estimate's detail {name} is no number. Anything else belongs in extra."
        raise ValueError(message) from None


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

    support, pairs = row.get("support_index"), row.get("pair_index")
    if support is not None:
        support = array(np.isin(np.arange(draw.d_t), support))
    elif row.get("selection"):
        support = as_selection(json.loads(row["selection"]), "The stored support")
    level = row.get("nominal_level") or LEVEL
    fields = {"standard_error": array(row.get("standard_error")), "interval": ends("interval")}
    fields |= named_fields(row.get("values") or (), level)
    coef, source_coef = stored_coefficients(row, draw)
    return Estimate(
        coef=coef,
        intercept=np.nan if row["intercept"] is None else row["intercept"],
        source_coef=source_coef,
        prediction=array(row.get("prediction")),
        support=support,
        pairs=None if pairs is None else {(j, k) for j, k in pairs},
        converged=row["converged"],
        details=_loaded(row["details"]),
        extra=_loaded(row.get("extra")),
        prediction_interval=ends("prediction"),
        level=level,
        **fields,
    )


def _loaded(text: str | None) -> dict[str, Any]:
    return json.loads(text) if text and text != "{}" else {}


def _plain(value: Any) -> Any:
    if isinstance(value, set | frozenset):
        return sorted(value, key=lambda item: (type(item).__name__, item))
    if not hasattr(value, "tolist"):
        raise TypeError(f"The estimate's extra holds a {type(value).__name__}, which is no data.")
    return value.tolist()

"""What a method in R returned, as estimates."""

import warnings
from difflib import get_close_matches
from typing import Any

import numpy as np

from sims._common.nodes import Node
from sims._contracts import Draw, Estimate
from sims._estimates.truths import as_selection

_FINDINGS = {"coef", "prediction", "values", "p_value", "support", "prediction_interval"}
_VECTORS = ("coef", "intercept", "source_coef", "prediction", "converged", "standard_error")
_MEANT = {"coefficients": "coef", "beta": "coef", "pred": "prediction", "fitted": "prediction"}


def estimates_from(returned: Any, draw: Draw) -> Estimate | dict[str, Estimate]:
    if not isinstance(returned, dict):
        raise TypeError(
            "In R, fit must return a named list, such as list(values = c(ate = 1.2)) or "
            "list(coef =, intercept =)."
        )
    if returned and all(
        isinstance(part, dict) and part.keys() & _FINDINGS for part in returned.values()
    ):
        return {name: _estimate(part, draw) for name, part in returned.items()}
    return _estimate(returned, draw)


def from_one(support: Any) -> Any:
    """A true support as R counts."""
    given = as_selection(support, "The true support")
    return given if isinstance(given, np.ndarray) else [_shifted(item, 1) for item in sorted(given)]


def _estimate(returned: Node, draw: Draw) -> Estimate:
    """A list from R as an `Estimate`. R counts from 1, so positions are moved down."""
    returned = {name: value for name, value in returned.items() if value is not None}
    general = _general_fields(returned, draw)
    fields: Node = {"details": {}, "extra": {}}
    fields |= {name: _vector(returned[name]) for name in _VECTORS if name in returned}
    if "interval" in returned:
        fields["interval"] = _labelled(np.atleast_2d(returned["interval"]), returned["interval"])
    if "pairs" in returned:
        fields["pairs"] = np.asarray(returned["pairs"]).astype(int) - 1
    if "support" in returned:
        fields["support"] = _support(returned["support"], draw)
    # In a plain regression these names may mean something else, so they also stay as they are.
    for name in (name for name in returned if name not in fields or name in ("details", "extra")):
        if name not in general or (draw.data is None and not draw.truth):
            is_number = isinstance(returned[name], np.ndarray) and returned[name].size == 1
            fields["details" if is_number else "extra"][name] = (
                returned[name].item() if is_number else returned[name]
            )
    if not (fields := fields | general).keys() & _FINDINGS:
        _check_names(returned)
    return Estimate(**fields)


def _general_fields(returned: Node, draw: Draw) -> Node:
    """Named values and tests, prediction intervals, and their level."""
    fields: Node = {}
    is_general = draw.data is not None or bool(draw.truth)
    if "values" in returned and is_general:
        fields["values"] = _by_name(returned["values"], "values", [])
        for name in ("standard_error", "interval") if "coef" not in returned else ():
            if name in returned:
                fields[name] = _by_name(returned[name], name, list(fields["values"]))
        if "df" in returned and "standard_error" in fields:
            is_shared = np.size(returned["df"]) == 1 and not isinstance(returned["df"], dict)
            names = list(fields["values"])
            fields["df"] = (
                returned["df"].item() if is_shared else _by_name(returned["df"], "df", names)
            )
    if "p_value" in returned and draw.null:  # without a null it is one more column, as any number
        names = list(fields.get("values", draw.null))
        fields["p_value"] = _by_name(returned["p_value"], "p_value", names)
    if "prediction_interval" in returned and (is_general or draw.test is not None):
        fields["prediction_interval"] = np.atleast_2d(returned["prediction_interval"])
    if "level" in returned and (is_general or fields):
        fields["level"] = returned["level"].item()
    return fields


def _by_name(value: Any, field: str, names: list[str]) -> Node:
    """Values by name, from a named list or vector, or from a matrix's rows.

    Without names, those of the values serve.
    """
    if isinstance(value, dict):
        return value
    rows = np.atleast_2d(value) if field == "interval" else np.ravel(value)
    labels = getattr(value, "labels", names)
    labels = labels if len(labels) == len(rows) else names
    if len(labels) != len(rows):
        raise ValueError(f"In R, each entry of {field} needs a name, as in c(ate = 1.2).")
    return dict(zip(labels, np.asarray(rows), strict=True))


def _support(value: Any, draw: Draw) -> Any:
    array = np.asarray(value)
    if array.dtype.kind == "U":
        return array.tolist()
    array = array.ravel() if draw.d_t else array
    return _labelled(array, value) if array.dtype == bool else array.astype(int) - 1


def _vector(value: Any) -> Any:
    return _labelled(np.ravel(value), value) if np.size(value) > 1 else np.ravel(value)


def _labelled(array: np.ndarray, value: Any) -> Any:
    """With the names that R gave it, unless those are just the numbers of rows."""
    labels = getattr(value, "labels", ())
    if len(labels) != len(array) or all(label.isdigit() for label in labels):
        return array
    import pandas as pd  # slow to import

    return (pd.Series if array.ndim == 1 else pd.DataFrame)(np.asarray(array), labels)


def _shifted(item: Any, step: int) -> Any:
    if isinstance(item, tuple):
        return [_shifted(part, step) for part in item]
    return item if isinstance(item, str) else item + step


def _check_names(returned: Node) -> None:
    """A result of only other names is for the user's own metrics, unless one is misnamed."""
    meant = _MEANT | {name: name for name in _MEANT.values()}
    for name in returned:
        if close := get_close_matches(name.lower(), meant, 1, 0.7):
            raise ValueError(f"In R, fit returned {name} but no {meant[close[0]]}. Name it so.")
    message = "In R, fit returned no values, coef or prediction, so only your own metrics can use"
    warnings.warn(f"{message} its {', '.join(returned)}.", stacklevel=2)

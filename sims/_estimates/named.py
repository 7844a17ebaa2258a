"""The named values of an estimate, as numbers by name, and back from the entries of a row.

An entry has the `name` of its estimand, and those of the `VALUE_PARTS` that were given.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cache
from statistics import NormalDist
from typing import Any, TypeAlias

import numpy as np

from sims._contracts import LEVEL, Draw, Estimate, Floats
from sims._estimates.truths import true_value
from sims._store.schema import Row

# For each part that an estimate gives, its numbers by estimand. The part "truth" has every
# estimand, with None where the draw has no truth.
NamedValues: TypeAlias = dict[str, dict[str, Any]]

_FLOATS = (float, np.float64)


@cache
def normal_quantile(level: float = LEVEL) -> float:
    """z, such that estimate ± z standard errors is an interval at this level."""
    return 1.959963984540054 if level == LEVEL else NormalDist().inv_cdf((1 + level) / 2)


def quantiles(levels: Floats, df: Floats) -> Floats:
    """Student's in the place of z, wherever the degrees of freedom are finite."""
    factors = np.full(len(levels), normal_quantile())
    for level in set(levels[levels != LEVEL].tolist()):
        factors[levels == level] = normal_quantile(level)
    if (is_student := np.isfinite(df)).any():
        from scipy.special import stdtrit  # slow to import

        factors[is_student] = stdtrit(df[is_student], (1 + levels[is_student]) / 2)
    return factors


def has_named_uncertainty(estimate: Estimate) -> bool:
    """Whether its standard errors and intervals are of its values, and not of its coefficients."""
    if estimate.coef is None and len(estimate.values):
        return True
    return isinstance(estimate.standard_error, Mapping) or isinstance(estimate.interval, Mapping)


def named_values(estimate: Estimate, draw: Draw) -> NamedValues:
    """ValueError names whatever has the wrong form. `ValueColumns` checks the numbers."""
    estimands = values = _numbers(estimate.values, "values", "value")
    named: NamedValues = {"estimate": values}
    if estimate.standard_error is not None and has_named_uncertainty(estimate):
        errors = _numbers(estimate.standard_error, "standard_error", "standard_error of")
        named["standard_error"] = _with_values(errors, values, "a standard error")
    if estimate.interval is not None and has_named_uncertainty(estimate):
        lower, named["upper"] = _interval_ends(estimate.interval)
        named["lower"] = _with_values(lower, values, "an interval")
    if estimate.df is not None:
        named["df"] = _with_values(_degrees_of_freedom(estimate.df, values), values, "df")
    if estimate.p_value is not None:
        named["p_value"] = _numbers(estimate.p_value, "p_value", "p_value of")
        estimands = values | named["p_value"]
    if not estimands:
        return {}
    named["truth"] = truths = {}
    for name in estimands:
        truths[name] = true_value(draw, name)
    if draw.null:
        named["null"] = dict(draw.null)
    if draw.truth_se:
        named["truth_se"] = dict(draw.truth_se)
    return named


def named_fields(entries: Sequence[Row], level: float) -> dict[str, Any]:
    """Those of an `Estimate`. For a metric, an error and an interval each imply the other."""

    def by_name(part: str) -> dict[str, Any]:
        return {entry["name"]: entry[part] for entry in entries if entry.get(part) is not None}

    values, errors, intervals = by_name("estimate"), by_name("standard_error"), {}
    fields = {"values": values, "df": by_name("df") or None, "p_value": by_name("p_value") or None}
    if not errors and not by_name("lower"):
        return fields
    df = np.array([entry.get("df") for entry in entries], float)
    factors = quantiles(np.full(len(entries), level), df).tolist()
    for entry, factor in zip(entries, factors, strict=True):
        name = entry["name"]
        if entry.get("lower") is not None:
            intervals[name] = entry["lower"], entry["upper"]
            errors.setdefault(name, (entry["upper"] - entry["lower"]) / (2 * factor))
        elif name in errors:
            half = factor * errors[name]
            intervals[name] = values[name] - half, values[name] + half
    return fields | {"standard_error": errors, "interval": intervals}


def _interval_ends(given: Any) -> tuple[dict[str, float], dict[str, float]]:
    lower, upper = {}, {}
    for name, value in _items(given, "interval"):
        ends = value if type(value) is tuple else np.ravel(value)
        if len(ends) != 2:
            raise ValueError(
                f"The estimate's interval of {name} has shape {np.shape(value)}, not (2,)."
            )
        lower[name], upper[name] = (
            math.nan if end is None else float(np.asarray(end).item()) for end in ends
        )
    return lower, upper


def _degrees_of_freedom(given: Any, values: dict[str, float]) -> dict[str, float]:
    if not values:
        raise ValueError("The estimate has df, but no values. For coefficients, give an interval.")
    by_name = given if hasattr(given, "items") else dict.fromkeys(values, given)
    return _numbers(by_name, "df", "df of")


def _with_values(
    numbers: dict[str, float], values: dict[str, float], what: str
) -> dict[str, float]:
    for name in numbers:
        if name not in values:
            raise ValueError(f"The estimate has {what} for {name}, but no value.")
    return numbers


def _numbers(given: Any, field: str, what: str) -> dict[str, float]:
    if type(given) is dict:
        for name, value in given.items():
            if type(name) is not str or type(value) not in _FLOATS:
                break
        else:
            return given.copy()
    return {name: _number(value, what, name) for name, value in _items(given, field)}


def _items(given: Any, field: str) -> list[tuple[str, Any]]:
    """Of a dict, a Series, or a DataFrame's rows. One that is None is left out."""
    if given is None:
        return []
    if (pairs := getattr(given, "iterrows", None) or getattr(given, "items", None)) is None:
        raise ValueError(f'The estimate\'s {field} must be a dict by name, as in {{"ate": ...}}.')
    return [(str(name), value) for name, value in pairs() if value is not None]


def _number(value: Any, field: str, name: str) -> float:
    if type(value) in _FLOATS or type(value) is int:
        return float(value)
    if np.size(value) != 1 or np.asarray(value).dtype.kind not in "biuf":
        raise ValueError(
            f"The estimate's {field} {name} is not one number. Give each number its own name, "
            "and put anything else into extra."
        )
    return math.nan if np.ma.is_masked(value) else float(np.ravel(value)[0])

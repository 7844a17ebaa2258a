"""The named values of an estimate, as the entries that a row stores, and back.

An entry has the `name` of its estimand, and those of the `VALUE_PARTS` that were given. NaN stands
for a number that the method could not give.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cache
from statistics import NormalDist
from typing import Any

import numpy as np

from sims._contracts import LEVEL, Draw, Estimate
from sims._estimates.truths import true_value
from sims._store.schema import Row

_FLOATS = (float, np.float64)


@cache
def normal_quantile(level: float = LEVEL) -> float:
    """z, such that estimate ± z standard errors is an interval at this level."""
    return 1.959963984540054 if level == LEVEL else NormalDist().inv_cdf((1 + level) / 2)


def has_named_uncertainty(estimate: Estimate) -> bool:
    """Whether its standard errors and intervals are of its values, and not of its coefficients."""
    if estimate.coef is None and len(estimate.values):
        return True
    return isinstance(estimate.standard_error, Mapping) or isinstance(estimate.interval, Mapping)


def named_entries(estimate: Estimate, draw: Draw) -> list[Row]:
    """ValueError names whatever is malformed."""
    entries: dict[str, Row] = {}
    for name, value in _numbers(estimate.values, "values", "value").items():
        entries[name] = {"name": name, "estimate": value, "truth": true_value(draw, name)}
    if estimate.standard_error is not None and has_named_uncertainty(estimate):
        _add_standard_errors(entries, estimate.standard_error)
    if estimate.interval is not None and has_named_uncertainty(estimate):
        _add_intervals(entries, estimate.interval)
    if estimate.df is not None:
        _add_degrees_of_freedom(entries, estimate.df)
    if estimate.p_value is not None:
        for name, p in _numbers(estimate.p_value, "p_value", "p_value of").items():
            if p < 0 or p > 1 + 1e-9:
                raise ValueError(f"The estimate's p_value of {name} is {p:g}, and no probability.")
            entries.setdefault(name, {"name": name, "truth": true_value(draw, name)})["p_value"] = p
    if draw.null or draw.truth_se:
        for part, given in (("null", draw.null), ("truth_se", draw.truth_se)):
            for name in entries.keys() & given.keys():
                entries[name][part] = float(given[name])
    return list(entries.values())


def named_fields(entries: Sequence[Row], level: float) -> dict[str, Any]:
    """Those of an `Estimate`. For a metric, an error and an interval each imply the other."""

    def by_name(part: str) -> dict[str, Any]:
        return {entry["name"]: entry[part] for entry in entries if entry.get(part) is not None}

    fields = {"values": by_name("estimate"), "df": by_name("df") or None}
    fields["p_value"] = by_name("p_value") or None
    errors, intervals = by_name("standard_error"), {}
    for entry in entries:
        if ends := _interval(entry, level):
            intervals[entry["name"]] = ends
            errors.setdefault(entry["name"], (ends[1] - ends[0]) / (2 * _quantile(entry, level)))
    if intervals:
        fields |= {"standard_error": errors, "interval": intervals}
    return fields


def share_covered(entries: Sequence[Row], level: float) -> float | None:
    """Of the truths that have an interval."""
    hits = count = 0
    for entry in entries:
        truth, ends = entry.get("truth"), _interval(entry, level)
        if truth is not None and ends and not math.isnan(ends[0]):
            hits += ends[0] <= truth <= ends[1]
            count += 1
    return hits / count if count else None


def _interval(entry: Row, level: float) -> tuple[float, float] | None:
    if entry.get("lower") is not None:
        return entry["lower"], entry["upper"]
    if (error := entry.get("standard_error")) is None:
        return None
    half = _quantile(entry, level) * error
    return entry["estimate"] - half, entry["estimate"] + half


def _quantile(entry: Row, level: float) -> float:
    if (df := entry.get("df")) is None or df == math.inf:
        return normal_quantile(level)
    from scipy.special import stdtrit  # slow to import

    return float(stdtrit(df, (1 + level) / 2))


def _add_standard_errors(entries: dict[str, Row], given: Any) -> None:
    for name, error in _numbers(given, "standard_error", "standard_error of").items():
        if error < 0:
            raise ValueError(f"The estimate's standard_error of {name} is negative.")
        _with_value(entries, name, "a standard error")["standard_error"] = error


def _add_intervals(entries: dict[str, Row], given: Any) -> None:
    for name, value in _items(given, "interval"):
        ends = value if type(value) is tuple else np.ravel(value)
        if len(ends) != 2:
            raise ValueError(
                f"The estimate's interval of {name} has shape {np.shape(value)}, not (2,)."
            )
        lower, upper = (math.nan if end is None else float(np.asarray(end).item()) for end in ends)
        if lower > upper:
            raise ValueError(
                f"The estimate's interval of {name} has a lower end above its upper end."
            )
        if math.isnan(lower) or math.isnan(upper):
            lower = upper = math.nan
        _with_value(entries, name, "an interval").update(lower=lower, upper=upper)


def _add_degrees_of_freedom(entries: dict[str, Row], given: Any) -> None:
    if not entries:
        raise ValueError("The estimate has df, but no values. For coefficients, give an interval.")
    pairs = _items(given, "df") if hasattr(given, "items") else [(name, given) for name in entries]
    for name, value in pairs:
        df = math.inf if np.all(value == math.inf) else _number(value, "df of", name)
        if df < 0:
            raise ValueError(f"The estimate's df of {name} is negative.")
        # Unknown degrees of freedom must give no interval, where none at all give the normal one.
        _with_value(entries, name, "df")["df"] = 0.0 if math.isnan(df) else df


def _with_value(entries: dict[str, Row], name: str, what: str) -> Row:
    if name not in entries:
        raise ValueError(f"The estimate has {what} for {name}, but no value.")
    return entries[name]


def _numbers(given: Any, field: str, what: str) -> dict[str, float]:
    if type(given) is dict:
        numbers = {}
        for name, value in given.items():
            if type(name) is not str or type(value) not in _FLOATS or not math.isfinite(value):
                break
            numbers[name] = float(value)
        else:
            return numbers
    return {name: _number(value, what, name) for name, value in _items(given, field)}


def _items(given: Any, field: str) -> list[tuple[str, Any]]:
    """Of a dict, a Series, or a DataFrame's rows. One that is None is left out."""
    if given is None:
        return []
    if (pairs := getattr(given, "iterrows", None) or getattr(given, "items", None)) is None:
        raise ValueError(f'The estimate\'s {field} must be a dict by name, as in {{"ate": ...}}.')
    return [(str(name), value) for name, value in pairs() if value is not None]


def _number(value: Any, field: str, name: str) -> float:
    if type(value) not in _FLOATS:
        if np.size(value) != 1 or np.asarray(value).dtype.kind not in "biuf":
            raise ValueError(
                f"The estimate's {field} {name} is not one number. Give each number its own name, "
                "and put anything else into extra."
            )
        value = math.nan if np.ma.is_masked(value) else np.ravel(value)[0]
    return float(value) if math.isfinite(value) else math.nan

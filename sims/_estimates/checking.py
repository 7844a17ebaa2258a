"""An estimate is refused if it is malformed, and otherwise completed by what follows from it."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from numbers import Real
from statistics import NormalDist
from typing import Any

import numpy as np

from sims._contracts import LEVEL, Draw, Estimate, Floats, is_finite
from sims._estimates.truths import as_selection, responses
from sims._regression.estimates import linear_prediction


@cache
def normal_quantile(level: float = LEVEL) -> float:
    """z, such that estimate ± z standard errors is an interval at this level."""
    return 1.959963984540054 if level == LEVEL else NormalDist().inv_cdf((1 + level) / 2)


def checked(estimate: Any, draw: Draw) -> Estimate:
    """A read-only copy, with the same content in the types that `Estimate` states."""
    if not isinstance(estimate, Estimate):
        raise TypeError(
            f"fit must return a sims.Estimate or a dict of them, not a {type(estimate).__name__}."
        )
    d, widths = draw.d_t, [X.shape[1] for X, _ in draw.sources]
    d_s = draw.d_s if np.asarray(estimate.source_coef).size == draw.d_s else sum(widths)
    values = {name: _number(name, value) for name, value in _named(estimate.values, "values")}
    found = estimate.coef, estimate.prediction, estimate.support, estimate.prediction_interval
    if all(part is None for part in found) and not values and not estimate.extra:
        raise ValueError("The estimate has no values or support, and neither coef nor prediction.")
    if estimate.coef is not None and not d:
        raise ValueError("The estimate has coef, but the draw has no target or beta. Use values=.")
    if not isinstance(estimate.level, float | Real) or not 0 < float(estimate.level) < 1:
        raise ValueError(f"The estimate's level must lie between 0 and 1, not {estimate.level!r}.")
    intercept: Any = _array(np.ravel(estimate.intercept), "intercept", (1,))
    prediction, prediction_interval = _predictions(estimate, draw)
    errors, interval = _uncertainty(estimate, values, d)
    return Estimate(
        coef=_array(estimate.coef, "coef", (d,)),
        intercept=float(intercept[0]),
        source_coef=_array(estimate.source_coef, "source_coef", (d_s,)),
        prediction=prediction,
        support=None if estimate.support is None else _support(estimate.support, d),
        pairs=None if estimate.pairs is None else _pairs(estimate.pairs, d, sum(widths)),
        interval=interval,
        converged=bool(estimate.converged and not np.isnan(estimate.converged)),  # R's NA
        details={str(name): _detail(name, value) for name, value in estimate.details.items()},
        standard_error=errors,
        extra=estimate.extra,
        values=values,
        prediction_interval=prediction_interval,
        level=float(estimate.level),
    )


def completed(estimate: Estimate, draw: Draw) -> Estimate:
    """The estimate, with the defaults that `Estimate` states. This is what a metric sees."""
    coef, interval, errors = estimate.coef, estimate.interval, estimate.standard_error
    z = normal_quantile(estimate.level)
    derived: dict[str, Any] = {}
    if isinstance(errors, dict):
        values = estimate.values
        normal = {name: (values[name] - z * s, values[name] + z * s) for name, s in errors.items()}
        implied = {name: (upper - lower) / (2 * z) for name, (lower, upper) in interval.items()}
        estimate = replace(estimate, interval=normal | interval, standard_error=implied | errors)
    elif errors is None and interval is not None:
        derived["standard_error"] = (interval[:, 1] - interval[:, 0]) / (2 * z)
    elif interval is None and errors is not None and coef is not None:
        derived["interval"] = np.column_stack([coef - z * errors, coef + z * errors])
    if coef is not None:
        if estimate.support is None:
            derived["support"] = coef != 0
        if estimate.prediction is None and draw.test is not None:
            derived["prediction"] = linear_prediction(estimate, draw)
    for array in derived.values():
        array.setflags(write=False)
    return replace(estimate, **derived)


def _predictions(estimate: Estimate, draw: Draw) -> tuple[Floats | None, Floats | None]:
    point, interval = estimate.prediction, estimate.prediction_interval
    if point is None and interval is None:
        return None, None
    if (y := responses(draw)) is None and draw.data is None:
        raise ValueError("The estimate has a prediction, but the draw has no test rows.")
    n = len(next(np.atleast_1d(given) for given in (y, point, interval) if given is not None))
    return _array(point, "prediction", (n,)), _interval(interval, "prediction_interval", (n, 2))


def _uncertainty(estimate: Estimate, values: dict[str, float], d: int) -> tuple[Any, Any]:
    """The standard errors and intervals: arrays for coefficients, or else two dicts."""
    errors, interval = estimate.standard_error, estimate.interval
    if errors is None and interval is None:
        return None, None
    is_named = any(isinstance(given, Mapping) for given in (errors, interval))
    if not is_named and (estimate.coef is not None or not values):
        if interval is not None and np.shape(interval) != (d, 2) and estimate.coef is None:
            raise ValueError(
                "The estimate's interval belongs to no values or coefficients. For intervals "
                "round predictions, use prediction_interval=."
            )
        return _errors(errors, "standard_error", (d,)), _interval(interval, "interval", (d, 2))
    errors, interval = dict(_named(errors, "standard_error")), dict(_named(interval, "interval"))
    for name in (name for name in (*errors, *interval) if name not in values):
        raise ValueError(f"The estimate has a standard error or interval for {name}, but no value.")
    return (
        {n: _errors(np.ravel(s), f"standard_error of {n}", (1,)).item() for n, s in errors.items()},
        {n: tuple(_interval(np.ravel(i), f"interval of {n}", (2,))) for n, i in interval.items()},
    )


def _named(given: Any, field: str) -> list[tuple[str, Any]]:
    """The entries of a dict, a Series, or a DataFrame's rows. One that is None is left out."""
    if given is None:
        return []
    pairs = getattr(given, "iterrows", None) or getattr(given, "items", None)
    if pairs is None:
        raise ValueError(f'The estimate\'s {field} must be a dict by name, as in {{"ate": ...}}.')
    return [(str(name), value) for name, value in pairs() if value is not None]


def _number(name: str, value: Any) -> float:
    if np.size(value) != 1 or np.asarray(value).dtype.kind not in "biuf":
        raise ValueError(
            f"The estimate's value {name} is not one number. Give each number its own name, and "
            "put anything else into extra."
        )
    if not np.isfinite(number := float(np.ravel(value)[0])):
        raise ValueError(f"The estimate's value {name} is NaN or infinite.")
    return number


def _errors(values: Any, name: str, shape: tuple[int, ...]) -> Any:
    errors = _array(values, name, shape)
    if errors is not None and (errors < 0).any():
        raise ValueError(f"The estimate's {name} is negative.")
    return errors


def _interval(values: Any, name: str, shape: tuple[int, ...]) -> Any:
    interval = _array(values, name, shape, may_be_infinite=True)
    if interval is not None and (interval[..., 0] > interval[..., 1]).any():
        raise ValueError(f"The estimate's {name} has a lower end above its upper end.")
    return interval


def _array(
    values: Any, name: str, shape: tuple[int, ...], *, may_be_infinite: bool = False
) -> Floats | None:
    if values is None:
        return None
    array = np.array(values, dtype=np.float64)
    if array.shape != shape:
        raise ValueError(f"The estimate's {name} has shape {array.shape}, not {shape}.")
    if np.isnan(array).any() if may_be_infinite else not is_finite(array):
        raise ValueError(
            f"The estimate's {name} contains NaN{' or infinity' * (not may_be_infinite)}."
        )
    array.setflags(write=False)
    return array


def _support(support: Any, d: int) -> Any:
    """A selection among d features, as a flag for each.

    It is made from flags, or from the selected indices.
    """
    if not d:
        return as_selection(support, "The estimate's support")
    given = np.array(sorted(support) if isinstance(support, set | frozenset) else support)
    is_flags = given.shape == (d,) and np.isin(given, (0, 1)).all()
    is_indices: Any = given.ndim == 1 and (given.dtype.kind in "iu" or not given.size)
    is_indices = is_indices and np.isin(given, np.arange(d)).all() and len(set(given)) == given.size
    if is_flags == is_indices:  # with one or two features, [0, 1] could be either
        raise ValueError(
            f"The estimate's support must be {d} booleans, or distinct indices from 0 to {d - 1} "
            "that cannot be taken for booleans."
        )
    mask = given.astype(bool) if is_flags else np.isin(np.arange(d), given)
    mask.flags.writeable = False
    return mask


def _pairs(pairs: Any, d_t: int, d_s: int) -> set[tuple[int, int]]:
    found = {tuple(pair) for pair in pairs}
    for pair in found:
        if len(pair) != 2 or pair[0] not in range(d_t) or pair[1] not in range(d_s):
            raise ValueError(
                f"The estimate's pair {pair} is no feature of the target and a source."
            )
    return {(int(j), int(k)) for j, k in found}


def _detail(name: str, value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        message = f"The estimate's detail {name} is no number. Anything else belongs in extra."
        raise ValueError(message) from None

"""The arrays of an estimate: refused if they are malformed, and completed by what follows."""

from dataclasses import replace
from typing import Any

import numpy as np

from sims._common.labels import aligned, labels_of
from sims._contracts import Draw, Estimate, Floats, is_finite
from sims._estimates.named import has_named_uncertainty, normal_quantile
from sims._estimates.truths import as_selection, feature_labels, response_labels, responses
from sims._regression.estimates import linear_prediction


def checked(estimate: Estimate, draw: Draw) -> Estimate:
    """Its arrays alone, as read-only copies in the types that `Estimate` states.

    Labelled ones are in the order of the draw, and a number that is not finite is NaN.
    """
    d, widths = draw.d_t, [X.shape[1] for X, _ in draw.sources]
    d_s = draw.d_s if np.asarray(estimate.source_coef).size == draw.d_s else sum(widths)
    if estimate.coef is not None and not d:
        raise ValueError("The estimate has coef, but the draw has no target or beta. Use values=.")
    intercept: Any = _array(np.ravel(estimate.intercept), "intercept", (1,))
    prediction, prediction_interval = _predictions(estimate, draw)
    errors, interval = _uncertainty(estimate, draw)
    return Estimate(
        coef=_array(_by_feature(estimate.coef, "coef", draw), "coef", (d,)),
        intercept=float(intercept[0]),
        source_coef=_array(estimate.source_coef, "source_coef", (d_s,)),
        prediction=prediction,
        support=None
        if estimate.support is None
        else _support(_by_candidate(estimate.support, draw), d),
        pairs=None if estimate.pairs is None else _pairs(estimate.pairs, d, sum(widths)),
        interval=interval,
        standard_error=errors,
        prediction_interval=prediction_interval,
    )


def completed(estimate: Estimate, draw: Draw) -> Estimate:
    """The estimate, with the defaults that `Estimate` states. This is what a metric sees."""
    coef = estimate.coef
    interval = estimate.interval
    errors = estimate.standard_error
    z = normal_quantile(estimate.level)
    derived: dict[str, Any] = {}
    if errors is None and interval is not None:
        derived["standard_error"] = (interval[:, 1] - interval[:, 0]) / (2 * z)
    elif interval is None and errors is not None and coef is not None:
        derived["interval"] = np.column_stack([coef - z * errors, coef + z * errors])
    if coef is not None:
        if estimate.support is None and is_finite(coef):
            derived["support"] = coef != 0
        if estimate.prediction is None and draw.test is not None:
            derived["prediction"] = linear_prediction(estimate, draw)
    for array in derived.values():
        array.setflags(write=False)
    return replace(estimate, **derived) if derived else estimate


def _by_feature(values: Any, name: str, draw: Draw) -> Any:
    return aligned(values, feature_labels(draw), f"The estimate's {name}")


def _by_candidate(support: Any, draw: Draw) -> Any:
    """A selection in the form of the true one, if labels lead from one to the other."""
    true: Any = draw.truth.get("support")
    labels = feature_labels(draw) if labels_of(true) is None else labels_of(true)
    if labels_of(support) is not None and np.asarray(support).dtype == bool:
        if labels is None and support.ndim == 1 and _are_names(true):
            return list(support.index[support.to_numpy(bool)])
        if support.ndim == 2 and getattr(true, "ndim", 0) == 2 and hasattr(true, "columns"):
            support = aligned(support.T, true.columns, "The estimate's support", absent=False).T
        return aligned(support, labels, "The estimate's support", absent=False)
    is_flagged = draw.d_t or np.asarray(true).dtype == bool
    if labels is not None and is_flagged and _are_names(support):
        if unknown := [name for name in support if name not in labels]:
            raise ValueError(f"The estimate's support has {unknown[0]!r}, which the draw lacks.")
        return labels.isin(list(support))
    return support


def _are_names(items: Any) -> bool:
    is_collection = hasattr(items, "__len__") and not isinstance(items, str)
    return is_collection and all(isinstance(item, str) for item in items)


def _predictions(estimate: Estimate, draw: Draw) -> tuple[Floats | None, Floats | None]:
    point = estimate.prediction
    interval = estimate.prediction_interval
    if point is None and interval is None:
        return None, None
    if (y := responses(draw)) is None and draw.data is None:
        raise ValueError("The estimate has a prediction, but the draw has no test rows.")
    if (labels := response_labels(draw)) is not None:
        point = aligned(point, labels, "The estimate's prediction")
        interval = aligned(interval, labels, "The estimate's prediction_interval")
    n = len(next(np.atleast_1d(given) for given in (y, point, interval) if given is not None))
    return _array(point, "prediction", (n,)), _interval(interval, "prediction_interval", (n, 2))


def _uncertainty(estimate: Estimate, draw: Draw) -> tuple[Floats | None, Floats | None]:
    """The standard errors and the intervals of the coefficients."""
    errors = estimate.standard_error
    interval = estimate.interval
    d = draw.d_t
    if (errors is None and interval is None) or has_named_uncertainty(estimate):
        return None, None
    if interval is not None and np.shape(interval) != (d, 2) and estimate.coef is None:
        raise ValueError(
            "The estimate's interval belongs to no values or coefficients. For intervals round "
            "predictions, use prediction_interval=."
        )
    return (
        _errors(_by_feature(errors, "standard_error", draw), "standard_error", (d,)),
        _interval(_by_feature(interval, "interval", draw), "interval", (d, 2)),
    )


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
    if may_be_infinite:
        array[np.isnan(array).any(axis=1)] = np.nan
    elif not is_finite(array):
        array[np.isinf(array)] = np.nan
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
    distinct = {tuple(pair) for pair in pairs}
    for pair in distinct:
        if len(pair) != 2 or pair[0] not in range(d_t) or pair[1] not in range(d_s):
            raise ValueError(
                f"The estimate's pair {pair} is no feature of the target and a source."
            )
    return {(int(j), int(k)) for j, k in distinct}

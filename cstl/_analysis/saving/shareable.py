"""What a saved model says of its own rows, under the rule of sharing."""

from dataclasses import replace
from typing import cast

import numpy as np

from cstl._core.data.dataset import Dataset
from cstl._core.data.domain import own_units
from cstl._core.data.sharing import LEAST_ROWS, averaged_ends, runs_of, upper_bound
from cstl._core.families.cox import Cox
from cstl._core.likelihoods.partial_likelihood import PartialLikelihood
from cstl._core.models.class_model import ClassModel
from cstl._core.models.fitted import FittedModel, Limits
from cstl._core.models.model import Model
from cstl._methods.auto.limits import column_limits, ends_of
from cstl._prepare.matching.variables import ColumnSummary, Moments, variables_of
from cstl._prepare.tables.uncoded import UncodedTable

_MOST_CORRELATED = 100  # columns


def digest_of(rows: UncodedTable) -> float:
    """One number that other rows do not give, or NaN if they have too few values for that."""
    sums = rows.observed + np.nansum(rows.X[:, :_MOST_CORRELATED], axis=1)
    return float(np.sin(sums).mean()) if np.unique(sums).size >= 2 * LEAST_ROWS else np.nan


def column_summary(data: Dataset, digest: float) -> ColumnSummary:
    """Nothing is kept of a column in which only a few rows differ from the others.

    Correlations have one decimal, as exact ones would let rows be worked out.
    """
    side = variables_of(data)
    width, (low, high) = len(side.names), averaged_ends(side.X)
    is_hidden = side.moments.is_mostly_constant
    fields = zip(side.moments._replace(low=low, high=high), Moments.unknown(width), strict=True)
    moments = Moments._make(np.where(is_hidden, unknown, known) for known, unknown in fields)
    correlations = None
    if width <= min(_MOST_CORRELATED, side.n / 2):
        scaled = (side.X - moments.mean) / np.where(moments.spread > 0, moments.spread, np.inf)
        correlations = np.round(scaled.T @ scaled / side.n, 1)
    return ColumnSummary(data.n, moments, correlations, side.descriptions, digest)


def shareable_model(model: Model, data: Dataset) -> Model:
    """With no cell of the rows `data` in its ranges, its limits or its baseline hazard."""
    if isinstance(model, ClassModel):
        return replace(model, contrasts=[_shareable(each, data) for each in model.contrasts])
    return _shareable(cast(FittedModel, model), data)


def _shareable(model: FittedModel, data: Dataset) -> FittedModel:
    ranges = ends_of(data)
    limits = model.limits
    if limits:
        low, high = column_limits(own_units(data, True), ranges)
        largest = limits.largest_eta
        if np.isfinite(largest):
            observed = np.array([upper_bound(data.linear_response())])
            largest = max(
                model.family.largest_eta(observed), upper_bound(model.predict(data.X).eta)
            )
        limits = Limits(low, high, largest)
    model = replace(model, ranges=ranges, limits=limits)
    return (
        replace(model, family=_grouped(model.family, data))
        if isinstance(model.family, Cox)
        else model
    )


def _grouped(cox: Cox, data: Dataset) -> Cox:
    """The hazard takes one step for each run of five or more events, at their mean time."""
    time = cast(PartialLikelihood, data.likelihood).time
    events = np.sort(time[data.y > 0])
    end = float(np.sort(time)[-LEAST_ROWS:].mean())
    if events.size < LEAST_ROWS:  # one step, at the mean time of all rows
        return Cox(time.mean(keepdims=True), cox.hazard[-1:], cox.log_variance[-1:], end)
    run = runs_of(events.size)
    sizes = np.bincount(run)
    last = np.maximum(np.searchsorted(cox.times, events[sizes.cumsum() - 1], "right") - 1, 0)
    return Cox(np.bincount(run, events) / sizes, cox.hazard[last], cox.log_variance[last], end)

"""How far beyond its training rows a model may extrapolate."""

import numpy as np

from cstl._core.data.dataset import Dataset
from cstl._core.data.domain import Domain, own_units
from cstl._core.data.sharing import averaged_ends, upper_bound
from cstl._core.models.fitted import Limits
from cstl._core.problem import Problem
from cstl._types import Floats

_REACH = 6.0  # standard deviations from the mean, which a normal column never passes


def ranges_of(problem: Problem) -> Floats:
    """The lowest and the highest value of each of the target's columns, over all domains.

    A source's ends are means of five rows, as a model that is shared must not hold its cells.
    """
    low = problem.target.X.min(axis=0)
    high = problem.target.X.max(axis=0)
    for column_map in problem.maps:
        if column_map.data.n:
            ends = (
                ends_of(column_map.data)[:, column_map.partner] * column_map.scale
                + column_map.shift
            )
            ends[:, column_map.scale == 0] = np.nan
            low = np.fmin(low, ends.min(axis=0))
            high = np.fmax(high, ends.max(axis=0))
    return np.array([low, high])


def limits_of(problem: Problem, ranges: Floats, eta: Floats) -> Limits:
    """`eta` is the fit's linear predictor of the target's rows, which no limit may change."""
    low, high = column_limits(own_units(problem.target, True), ranges)
    return Limits(low, high, max(largest_eta(problem), float(eta.max())))


def column_limits(columns: Domain, ranges: Floats) -> tuple[Floats, Floats]:
    reach = _REACH * columns.spread
    low, high = columns.x_offset - reach, columns.x_offset + reach
    return np.minimum(low, ranges[0]), np.maximum(high, ranges[1])


def largest_eta(problem: Problem) -> float:
    """Under a log link, that of the largest rate seen.

    The rates of a source whose mean is above the target's are first scaled down to that mean.
    """
    target = problem.target
    family = target.likelihood.family
    if (largest := family.largest_eta(target.linear_response())) == np.inf:
        return largest

    def level(data: Dataset) -> float:
        return data.likelihood.intercept(data.y, np.zeros(data.n))

    for data in problem.sources:
        if data.n and data.likelihood.family == family:
            excess = max(level(data) - level(target), 0.0)
            highest = np.array([upper_bound(data.linear_response())])
            largest = max(largest, family.largest_eta(highest) - excess)
    return largest


def ends_of(data: Dataset) -> Floats:
    return data.remembered("ends", lambda: averaged_ends(data.X))

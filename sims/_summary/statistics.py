"""How a measure follows from its terms, of which each replicate gives one.

Each statistic gives its value, its Monte-Carlo error, and each replicate's influence ψᵢ, for which
value ≈ limit + mean(ψᵢ). The error of a paired difference is then that of the mean of ψᵢ − ψᵢ'.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.special import betainc

from sims._contracts import Floats
from sims._summary.groups import Groups


class Estimated(NamedTuple):
    value: Floats  # by group
    error: Floats  # by group
    influence: Floats  # by row


Statistic: TypeAlias = Callable[[Floats, Groups], Estimated]


def mean(x: Floats, groups: Groups) -> Estimated:
    """Its error is sd(x) / √n."""
    value = groups.mean(x)
    return Estimated(value, groups.standard_error(x), x - value[groups.index])


def share(hits: Floats, groups: Groups) -> Estimated:
    """Its error is √(p(1 − p) / n)."""
    p = groups.sum(hits) / groups.count
    return Estimated(p, np.sqrt(p * (1 - p) / groups.count), hits - p[groups.index])


def root_mean_square(x: Floats, groups: Groups) -> Estimated:
    unit = groups.unit(x)
    return _root(mean((x / unit[groups.index]) ** 2, groups), unit, groups)


def standard_deviation(x: Floats, groups: Groups) -> Estimated:
    """The error of the variance s² is √((m₄ − s⁴ (n − 3) / (n − 1)) / n).

    m₄ is the fourth central moment. For normal values, the error of s is then s / √(2(n − 1)),
    which is far too small if the tails are heavy.
    """
    deviations, n = groups.centred(x), groups.count
    unit = groups.unit(deviations)
    squares = (deviations / unit[groups.index]) ** 2
    variance = mean(squares * (n / (n - 1))[groups.index], groups)
    excess = groups.mean(squares**2) - variance.value**2 * (n - 3) / (n - 1)
    return _root(variance._replace(error=np.sqrt(np.maximum(excess, 0) / n)), unit, groups)


def _root(square: Estimated, unit: Floats, groups: Groups) -> Estimated:
    """By the delta method."""
    root = np.sqrt(square.value)
    slope = np.where(root == 0, 0.0, unit / (2 * root))
    error = np.where(root == 0, 0.0, slope * square.error)
    return Estimated(unit * root, error, slope[groups.index] * square.influence)


def median(x: Floats, groups: Groups) -> Estimated:
    """Its error is that of Maritz and Jarrett (1978): the bootstrap's, without any resampling.

    The median of a resample is the i-th smallest value with the probability that a variable with
    the distribution Beta((n + 1) / 2, (n + 1) / 2) lies between (i − 1) / n and i / n.
    """
    ordered = groups.sorted(x)
    starts = np.cumsum(groups.count) - groups.count
    error = np.full(groups.size, np.nan)
    for n in np.unique(groups.count[groups.count > 1]):
        chances = np.diff(betainc((n + 1) / 2, (n + 1) / 2, np.arange(n + 1) / n))
        samples = ordered[starts[groups.count == n, None] + np.arange(n)]
        deviations = samples - (samples @ chances)[:, None]
        error[groups.count == n] = np.hypot.reduce(deviations * np.sqrt(chances), axis=1)
    value = groups.median(x)
    signs = groups.centred(np.sign(x - value[groups.index]))
    return Estimated(value, error, signs * (np.sqrt(groups.count) * error)[groups.index])


def excess_of_model_se(terms: Floats, groups: Groups) -> Estimated:
    """100 (√mean(s²) / sd(e) − 1), from the columns s and e."""
    model = root_mean_square(terms[:, 0], groups)
    empirical = standard_deviation(terms[:, 1], groups)
    return _per_cent_above(model, empirical, 1, groups)


def gain_in_precision(terms: Floats, groups: Groups) -> Estimated:
    """100 (var(e') / var(e) − 1), from the columns e and e'."""
    ours, other = (standard_deviation(column, groups) for column in terms.T)
    return _per_cent_above(other, ours, 2, groups)


def _per_cent_above(top: Estimated, bottom: Estimated, power: int, groups: Groups) -> Estimated:
    """100 ((top / bottom)^power − 1), by the delta method."""
    ratio = np.where(bottom.value > 0, top.value / bottom.value, np.nan) ** power
    rows = groups.index
    of_logs = top.influence / top.value[rows] - bottom.influence / bottom.value[rows]
    influence = 100 * power * ratio[rows] * of_logs
    return Estimated(100 * (ratio - 1), groups.standard_error(influence), influence)


ROOTS = (root_mean_square, standard_deviation)  # square roots of means
MEANS = (mean, share, *ROOTS)  # they rise and fall with a mean over the replicates

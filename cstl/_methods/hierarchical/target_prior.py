"""The variances that a few target rows cannot fix, as an even sample of their prior.

The target's coefficients are a *centre* plus a deviation. The centre is the shared function, one
source's own, or zero. The deviation has the total variance t, in units of the noise, which is split
at random among the ways in which a target can differ.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import logit, ndtri, softmax

from cstl._solvers.normal.covariances import Covariance
from cstl._solvers.normal.mixture import MixturePrior
from cstl._types import Floats

_COMPONENTS, _WITHOUT_SOURCES, _MANY_ROWS = 256, 64, 128
_PRIMES = 2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43
_LOG_SCALE = 1.3  # of the logistic prior of log t: it is within a factor of 17 four times in five
_SHARE_SD = 2.0  # of each log share, so that one or two ways tend to dominate
_UNCERTAINTY_SD = 0.7  # of the log factor on the sources' own uncertainty


class Centre(NamedTuple):
    coef: Floats
    probability: float
    typical_deviation: float  # the median of t


class Ingredients(NamedTuple):
    """The parts of the target's prior, on its standardised features and response."""

    centres: Sequence[Centre]  # zero, the shared function, and then each source
    deviations: Sequence[Covariance]  # only their shapes matter
    n_borrowed: int  # so many lie along the sources' fits. In the next, each column is independent.
    own_columns: Covariance
    errors: Covariance  # of any centre but zero, from doubtful matches and published errors
    shared_uncertainty: Covariance  # of the second centre
    noise: float  # roughly the target's, which puts those two in its units


def sampled_prior(parts: Ingredients, X: Floats) -> tuple[MixturePrior, Floats]:
    """The prior for the design X, whose noise has the variance 1, and its factors for intervals.

    The prior's taste for few and small deviations steadies the mean, but would make intervals too
    narrow. So for those, each component's weight is multiplied by a factor, given as its log. That
    makes the prior flat in the variance by which each coefficient deviates by itself, up to 1.
    """
    count = _COMPONENTS if len(parts.centres) > 1 else _WITHOUT_SOURCES
    count //= 1 + (min(X.shape) > _MANY_ROWS)  # each then costs more, and the prior matters less
    # Kronecker's sequence fills the unit cube evenly, and needs no seed.
    points = iter((np.outer(np.sqrt(_PRIMES), np.arange(count) + 0.5) % 1)[::-1])
    probabilities = np.array([centre.probability for centre in parts.centres])
    probabilities /= probabilities.sum()
    centres = np.searchsorted(probabilities.cumsum(), (np.arange(count) + 0.5) / count)
    typical = np.array([centre.typical_deviation for centre in parts.centres])[centres]
    # The sample is twice as wide as the prior, as the data may call for a t far in its tail.
    quantile = logit(((np.arange(count) + 0.5) * (math.sqrt(5) - 1) / 2) % 1)
    total = typical * np.exp(2 * _LOG_SCALE * quantile)
    density = _log_logistic(2 * quantile)

    def inverse_size(covariance: Covariance) -> float:
        size = covariance.total_variance(X) / len(X)
        return 1 / size if size > 1e-14 else 0.0

    inverse_sizes = np.array([inverse_size(deviation) for deviation in parts.deviations])
    logs = np.array([_SHARE_SD * ndtri(next(points)) for _ in parts.deviations]).T
    shares = softmax(np.where(inverse_sizes > 0, logs, -1e3), axis=1)
    # The columns that no source has get their share of a typical whole signal.
    unshared_variance = (
        parts.centres[0].typical_deviation
        * inverse_sizes[parts.n_borrowed]
        * np.exp(logit(next(points)))
    )
    factor = np.exp(_UNCERTAINTY_SD * ndtri(next(points))) / parts.noise
    relative = total[:, None] * shares * inverse_sizes
    scales = np.column_stack(
        [relative, unshared_variance, (centres > 0) * factor, (centres == 1) * factor]
    )
    means = np.array([centre.coef for centre in parts.centres])
    covariances = [*parts.deviations, parts.own_columns, parts.errors, parts.shared_uncertainty]
    prior = MixturePrior(means, covariances, centres, scales, density - _log_logistic(quantile))
    by_itself = total * shares[:, parts.n_borrowed] + 1e-300
    return prior, np.log(by_itself / (1 + by_itself)) - density


def _log_logistic(x: Floats) -> Floats:
    return -2 * np.logaddexp(x / 2, -x / 2)

"""What each kind of model reports, and how the two are weighed."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import expit

from cstl._data.dataset import Dataset
from cstl._types import Floats

# The aligned model's head start in log weight: a sparse fit that looks better on a few dozen rows
# is seldom better on new ones, least of all if the sources' coefficients suit the target.
_HEAD_START, _HEAD_START_IF_ALIKE = 5.0, 12.5
_PLAINLY_SPARSE = math.log(2)  # in such sources, only their coefficients earn a head start
_FEW_ROWS = 40  # beyond these, validation grows trustworthy and the head start fades
_LEAST_WEIGHT = 0.02  # a model with less is not fitted


class Trial(NamedTuple):
    """How a model did on target rows that it had not seen."""

    misfit: float  # minus twice the mean log likelihood, up to a constant
    degrees: float  # of freedom
    alike: float = 0.0  # the probability that the target follows the sources' coefficients
    sparsity: float = 0.0  # how much better a Lasso suits the sources than a ridge, in log error


class Candidate(NamedTuple):
    """A model fitted to all rows, in the data's units."""

    coef: Floats
    intercept: float
    draws: Floats | sparse.csc_array  # of the coefficients
    variance: float  # of the noise
    inclusion: Floats
    contributions: Floats  # the share of the fit that each source supplied


def held_out_misfit(data: Dataset, eta: Floats) -> float:
    """An unknown dispersion is taken at its best, which turns the deviance into its log."""
    deviance = float(data.likelihood.deviances(data.y, eta).mean())
    if data.likelihood.family.has_dispersion:
        return math.log(max(deviance, np.finfo(float).tiny))
    return deviance


def sparse_weight(aligned: Trial, linked: Trial, lasso_degrees: float, n: int) -> float:
    """The weight of the cross-semantic model.

    Validation error alone is like AIC, and cannot tell an exactly sparse truth from a good dense
    fit. So each degree of freedom that the sparse model saves earns the step from AIC to BIC.
    """
    log_odds = n / 2 * (aligned.misfit - linked.misfit)
    saved = max(min(aligned.degrees, lasso_degrees) - linked.degrees, 0.0)
    if_unlike = _HEAD_START * float(np.clip(1 - aligned.sparsity / _PLAINLY_SPARSE, 0, 1))
    head_start = if_unlike + aligned.alike * (_HEAD_START_IF_ALIKE - if_unlike)
    log_odds += saved * (math.log(n) - 2) / 2 - head_start * min(_FEW_ROWS / n, 1.0)
    weight = float(expit(log_odds))
    return weight if _LEAST_WEIGHT < weight < 1 - _LEAST_WEIGHT else float(round(weight))

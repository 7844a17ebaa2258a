"""The weight of the cross-semantic model beside the hierarchical one. Its log odds are

    (ℓ − e) / 2 − 4 · min(40 / n, 1) + s · (log n − 2) / 2

ℓ is how much higher the log likelihood of the target's n held-out rows is under it. e is the log
likelihood that it stands to lose on rows unlike the target's few. s counts the degrees of freedom
that it saves: ℓ is like AIC, which cannot tell an exactly sparse truth from a good dense fit, so
each earns the step from AIC to BIC. If the truth were sparse, the sparse model would predict no
worse, so s is multiplied by the p-value of any excess error that it has.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.special import expit, ndtr

from cstl._core.data.dataset import Dataset
from cstl._core.problem import Problem
from cstl._methods.candidate import Validation
from cstl._types import Floats

LEAST_VALIDATED = 10  # rows. With fewer, validation cannot speak for another model.
_TEMPERING = 0.5  # held-out rows share their fits, so ℓ varies about twice as much as a likelihood
SIMPLER_TEMPERING = 1 / 3  # for the simpler models, whose penalties some of these rows also chose
_PRIOR_LOG_ODDS = -4.0  # a sparse fit that looks better on a few dozen rows seldom is on new ones
_FEW_ROWS = 40  # beyond these, validation outgrows that prior
_ENOUGH_ROWS = 5000  # of a source, to show how far its columns go
LEAST_WEIGHT = 0.02  # a model with less changes little, and is not worth its fit


def held_out_deviances(data: Dataset, eta: Floats) -> Floats:
    return data.likelihood.held_out_deviances(data.y, eta)


def sparse_weight(
    problem: Problem, dense: Validation, sparse: Validation, lasso_degrees: float
) -> float:
    target, n = problem.target, problem.target.n_effective
    gain = advantage(problem, dense, sparse.eta, sparse.coef)
    saved = max(min(dense.degrees, lasso_degrees) - sparse.degrees, 0.0)
    saved *= _chance_if_no_worse(target, dense.eta, sparse.eta)
    prior = _PRIOR_LOG_ODDS * min(_FEW_ROWS / n, 1.0)
    weight = float(expit(_TEMPERING * gain + prior + saved * (math.log(n) - 2) / 2))
    return weight if LEAST_WEIGHT <= weight <= 1 - LEAST_WEIGHT else float(round(weight))


def advantage(problem: Problem, rival: Validation, held_out: Floats, coef: Floats) -> float:
    """ℓ − e of a model that has these held-out predictions and slopes."""
    target = problem.target
    gain = _log_likelihood(target, held_out) - _log_likelihood(target, rival.eta)
    if (noise := target.likelihood.link_variance(target.y, rival.eta)) > 0:
        excess = _extrapolation(problem, coef - rival.coef)
        gain -= target.n_effective / 2 * math.log1p(excess / noise)
    return gain


def _chance_if_no_worse(data: Dataset, dense: Floats, sparse: Floats) -> float:
    """The two-sided p-value of the sparse model's excess error, or 1 if it has none."""
    excess = held_out_deviances(data, sparse) - held_out_deviances(data, dense)
    if excess.mean() <= 0:
        return 1.0
    return float(2 * ndtr(-np.sqrt(data.n) / max(np.std(excess / excess.mean()), 1e-9)))


def _log_likelihood(data: Dataset, eta: Floats) -> float:
    """The held-out log likelihood, up to a constant. An unknown dispersion is taken at its best."""
    mean = max(held_out_deviances(data, eta).mean(), np.finfo(float).tiny)
    return -data.n_effective / 2 * (np.log(mean) if data.likelihood.family.has_dispersion else mean)


def _extrapolation(problem: Problem, difference: Floats) -> float:
    """How much more a difference between two fits varies over the sources' rows than the target's.

    A few dozen rows of a skewed column hide how far it goes, and the sources show it.
    """
    X = problem.target.X
    variances = [
        np.var(
            replace(column_map, data=column_map.data.at_most(_ENOUGH_ROWS)).linear_predictor(
                difference
            )
        )
        + np.var(X @ (difference * (column_map.scale == 0)))
        for column_map in problem.maps
        if column_map.scale.any() and column_map.data.n
    ]
    return max(float(np.mean(variances) - np.var(X @ difference)), 0.0) if variances else 0.0

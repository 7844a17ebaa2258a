"""Trans-Lasso: Q-aggregation of the target's own fit and of fits with ever more sources."""

from dataclasses import replace

import numpy as np
from scipy.special import softmax

from cstl._core.data.dataset import Dataset, pooled
from cstl._core.data.domain import own_units, reciprocal
from cstl._core.models.fitted import FittedModel
from cstl._core.numerics.columns import centre_of
from cstl._core.problem import Problem
from cstl._methods.separate_lassos import checked, lasso_of
from cstl._solvers.lasso.selection import cross_validate, folds_for, lasso_at
from cstl._types import Floats

_MULTIPLIERS = np.linspace(1, 0.1, 20)


def fit(problem: Problem) -> FittedModel:
    """The sources have the target's columns."""
    target = problem.target
    lasso = lasso_of(problem, problem.target)
    coef = lasso.least_error.coef.copy()

    def intercept(y: Floats, fitted: Floats) -> Floats:
        return centre_of(y, problem.fit_intercept) - centre_of(fitted, problem.fit_intercept)

    if problem.sources and lasso.noise > 0:
        rows = target.subjects.codes if target.subjects else np.arange(target.n)
        third, estimates = (rows.max() + 1) // 3, []
        for is_aside in (rows < third, rows > rows.max() - third):
            candidates = _candidates(replace(problem, target=target.rows(~is_aside)), lasso.noise)
            fitted = target.X @ candidates
            predictions = fitted[is_aside] + intercept(target.y[~is_aside], fitted[~is_aside])
            shares = q_aggregate(predictions / lasso.noise, target.y[is_aside] / lasso.noise)
            estimates.append(candidates @ shares)
        coef = np.mean(estimates, axis=0)
    return FittedModel(target.likelihood.family, float(intercept(target.y, target.X @ coef)), coef)


def _candidates(problem: Problem, noise: float) -> Floats:
    """As columns: the target-only coefficients, then those with ever more sources."""
    target, fit_intercept = problem.target, problem.fit_intercept
    penalties = _MULTIPLIERS * noise * np.sqrt(2 * np.log(max(target.d, 2)) / target.n)
    folds = folds_for(target, 8, problem.seed)
    fits = cross_validate(
        target.X, target.y, folds, fit_intercept=fit_intercept, penalties=penalties
    )
    alone = checked(problem, fits.least_error)
    candidates, ranked = [alone.coef], _ranked(problem)
    for count in range(1, len(ranked) + 1):
        data = pooled([target, *ranked[:count]])
        shared = _thresholded_lasso(problem, data, alone.penalty * np.sqrt(target.n / data.n))
        rest = replace(target, y=target.y - target.X @ shared)
        candidates.append(shared + _thresholded_lasso(problem, rest, alone.penalty))
    return np.column_stack(candidates)


def _ranked(problem: Problem) -> list[Dataset]:
    """By the n/3 largest differences from the target in the columns' covariance with y."""
    target, sources = problem.target, list(problem.sources)

    def marginal(data: Dataset) -> Floats:
        domain = own_units(data, problem.fit_intercept)
        return domain.correlate(domain.response) / data.n

    def distance(data: Dataset) -> float:
        gaps = (marginal(data) - marginal(target)) * factor
        return float(np.sort(gaps**2)[-max(round(target.n / 3), 1) :].sum())

    if len(sources) == 1:
        return sources
    factor = reciprocal(own_units(target, problem.fit_intercept).spread)
    return sorted(sources, key=distance)


def _thresholded_lasso(problem: Problem, data: Dataset, penalty: float) -> Floats:
    lasso = checked(problem, lasso_at(data.X, data.y, penalty, fit_intercept=problem.fit_intercept))
    return np.where(np.abs(lasso.coef) >= penalty * lasso.x_factor, lasso.coef, 0.0)


def q_aggregate(predictions: Floats, y: Floats) -> Floats:
    """The share of each candidate, from its column of predictions of the rows set aside."""
    log_fit = -((y[:, None] - predictions) ** 2).sum(axis=0) / 2
    shares = weights = softmax(log_fit)
    for _ in range(10):
        distance = (((predictions @ shares)[:, None] - predictions) ** 2).sum(axis=0)
        previous, weights = weights, softmax(log_fit + distance / 8)
        shares = 0.75 * shares + 0.25 * weights
        if np.abs(weights - previous).sum() < 1e-3:
            break
    return shares

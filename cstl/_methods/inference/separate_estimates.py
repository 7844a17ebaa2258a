"""Each effect by the target's rows alone, and whether the sources contradict it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from cstl._core.data.column_map import ColumnMap, in_target_columns
from cstl._core.data.dataset import Dataset
from cstl._core.data.domain import own_units, reciprocal
from cstl._core.numerics.columns import centre_of, column_spread
from cstl._core.problem import Problem
from cstl._methods.hierarchical.design import differ_in_unit
from cstl._methods.hierarchical.published import published_effects
from cstl._solvers.lasso.selection import tuned_lasso
from cstl._solvers.maximum_likelihood import most_likely
from cstl._types import Flags, Floats

_LEVEL = 0.05  # the chance of any false flag in a table
_MOST_COLUMNS, _MOST_CELLS = 300, 2**19  # beyond these cells a source's error hardly matters
_LEAST_DEGREES = 5
_VAGUE = 0.01  # a prior precision, in rows, which keeps separated and collinear columns finite
_RIDGE_DECIDES = 0.03  # its share of a column's precision, from which that is one of those
_HARMLESS = 0.3  # standard errors, by which that prior may move an estimate
_LOG_IQR_VARIANCE = 1.36  # n Var(log interquartile range), in a normal sample of n


class Separate(NamedTuple):
    """One table's own estimates."""

    shown: Floats  # by maximum likelihood, or by the Lasso where the rows are too few for that
    unshrunk: Floats
    variance: Floats  # of those
    degrees: float
    is_determined: Flags | bool = False  # by column: whether the rows alone decide its estimate


def separate_estimates(data: Dataset, seed: int) -> Separate:
    return data.remembered(("separate estimates", seed), lambda: _separate_estimates(data, seed))


def has_enough_rows(data: Dataset) -> bool:
    """For maximum likelihood in all the columns that vary.

    Its theory needs two rows for each column. That of least squares is exact, and needs only enough
    residual degrees of freedom for the estimates to be of use.
    """
    size = int(np.count_nonzero(own_units(data, True).spread))
    if size > _MOST_COLUMNS:
        return False
    if data.likelihood.is_quadratic and data.n - size - 1 >= max(data.n / 5, _LEAST_DEGREES):
        return True
    return 2 * size <= data.n


def _separate_estimates(data: Dataset, seed: int) -> Separate:
    """Maximum likelihood with Wald's variances if the rows suffice, and else a debiased Lasso."""
    likelihood = data.likelihood
    y = data.y
    domain = own_units(data, True)
    size = int(np.count_nonzero(domain.spread))
    factor = reciprocal(domain.spread)
    dependence = data.n / data.n_effective
    if likelihood.is_empty(y) or not size:
        return Separate(np.zeros(data.d), np.zeros(data.d), np.full(data.d, np.inf), 1.0)
    if has_enough_rows(data):
        Z = (data.X - domain.x_offset) * factor
        level = np.full(data.n, likelihood.intercept(y, 0 * y))
        ridge = likelihood.curvatures(y, level).mean() * (
            1e-6 if likelihood.is_quadratic else _VAGUE
        )
        coef = most_likely([data], [Z], [1.0], True, ridge)[0]
        eta = Z @ coef + likelihood.intercept(y, Z @ coef)
        hessian = Z.T @ likelihood.hessian_times(y, eta, Z, True) + ridge * np.eye(data.d)
        inverse = (whole := np.linalg.inv(hessian)).diagonal()
        variance = inverse * likelihood.dispersion(y, eta, size + 1)
        variance = np.where(factor > 0, variance * factor**2 * dependence, np.inf)
        bias = ridge * np.abs(whole @ coef) * factor
        is_determined = (inverse * ridge < _RIDGE_DECIDES) & (bias**2 <= _HARMLESS**2 * variance)
        # H⁻¹ = H⁻¹ (H − ridge) H⁻¹ + ridge · H⁻². The second term rules in a column that others
        # add up to, even if its part in that sum is small.
        is_determined &= ridge * np.vecdot(whole, whole) < inverse / 2
        return Separate(coef * factor, coef * factor, variance, data.n - size - 1, is_determined)
    # One Newton step in each column by itself takes off the Lasso's shrinkage.
    fits = tuned_lasso(data, seed, True)
    coef = fits.least_error.coef
    eta = fits.least_error.predict(data.X)
    curvature = likelihood.curvatures(y, eta) + 1e-300
    scores = likelihood.scores(y, eta)
    centre = centre_of(data.X, True, curvature)
    inverse = reciprocal(column_spread(data.X, centre, 1, curvature) ** 2)
    noise = max(fits.noise**2, fits.error) if likelihood.family.has_dispersion else fits.noise**2
    variance = np.where(inverse > 0, noise * inverse * dependence, np.inf)
    return Separate(
        coef, coef + (scores @ data.X - scores.sum() * centre) * inverse, variance, data.n / 2
    )


def conflicts(problem: Problem, ours: Separate) -> Flags:
    """Where the target's estimate differs from the sources' by more than chance.

    Bonferroni's rule allows for the number of columns.
    """
    mean, variance = sources_estimates(problem, ours)
    is_tested = np.isfinite(variance + ours.variance)
    error = np.sqrt(variance + ours.variance)
    p_values = 2 * stdtr(ours.degrees, -np.abs(ours.unshrunk - mean) / np.maximum(error, 1e-300))
    return p_values * np.count_nonzero(is_tested) < _LEVEL * is_tested


def sources_estimates(
    problem: Problem, ours: Separate, *, as_coded: bool = False
) -> tuple[Floats, Floats]:
    """Pooled as in a random-effects meta-analysis, and their variances, which may be infinite.

    With `as_coded`, a column that the matching has reversed keeps its own sign.
    """
    target = problem.target
    family = problem.target.likelihood.family
    maps = [
        column_map
        for column_map in problem.maps
        if column_map.data.likelihood.family == family and column_map.scale.any()
    ]
    by_source = [
        (effect.coef, np.where(effect.coef != 0, effect.errors**2 + 1e-300, np.inf))
        for effect in published_effects(replace(problem, maps=maps, notes=[]))
    ]
    for source in (source for source in maps if source.data.n):
        estimate, variance = _source_estimates(problem, source)
        by_source.append((np.where(as_coded & (source.scale < 0), -estimate, estimate), variance))
    if not by_source:
        return np.zeros(target.d), np.full(target.d, np.inf)
    estimates, variances = np.array(by_source).transpose(1, 0, 2)
    weights = 1 / np.maximum(variances, 1e-6 * np.minimum(ours.variance, 1e290) + 1e-300)
    total = weights.sum(axis=0)
    mean = np.sum(weights * reciprocal(total) * estimates, axis=0)
    between = np.sum(weights * reciprocal(total) * (estimates - mean) ** 2, axis=0)
    return mean, np.where(total > 0, reciprocal(total) + between, np.inf)


def _source_estimates(problem: Problem, source: ColumnMap) -> tuple[Floats, Floats]:
    """A source's own effects and their variances, in the target's units."""
    target, whole = problem.target, source.data
    if (step := source.data.n * target.d // max(_MOST_CELLS, 20 * target.n * target.d)) > 1:
        source = replace(source, data=source.data.rows(np.arange(0, source.data.n, step)))
    key = (part.tobytes() for part in (source.partner, source.scale, source.shift))
    theirs = whole.remembered(
        ("estimates in the target's columns", step, problem.seed, *key),
        lambda: _in_target_columns(target, source, problem.seed),
    )
    spreads = [np.ptp(np.quantile(data.y, [0.25, 0.75])) for data in (source.data, target)]
    if not (target.likelihood.family.is_quadratic and all(spreads) and differ_in_unit(*spreads)):
        return theirs.unshrunk, theirs.variance
    # The ratio of the units is itself estimated, and its error carries over to every effect.
    ratio = spreads[1] / spreads[0]
    ratio_variance = _LOG_IQR_VARIANCE * (1 / source.data.n + 1 / target.n)
    variance = theirs.variance + theirs.unshrunk**2 * ratio_variance
    return ratio * theirs.unshrunk, ratio**2 * variance


def _in_target_columns(target: Dataset, source: ColumnMap, seed: int) -> Separate:
    """If each of the source's columns is one of the target's, the fit's own Lasso can serve."""
    partner, has_partner = source.partner, source.scale != 0
    if not np.array_equal(np.sort(partner[has_partner]), np.arange(source.data.d)):
        return _separate_estimates(in_target_columns(target, source), seed)
    theirs = separate_estimates(source.data, seed)
    factor = np.divide(1, source.scale, out=np.zeros(target.d), where=has_partner)
    variance = np.full(target.d, np.inf)
    variance[has_partner] = theirs.variance[partner[has_partner]] * factor[has_partner] ** 2
    shown, unshrunk = theirs.shown[partner] * factor, theirs.unshrunk[partner] * factor
    return Separate(shown, unshrunk, variance, theirs.degrees)

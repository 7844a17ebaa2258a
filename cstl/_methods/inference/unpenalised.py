"""Columns with a flat prior, such as a treatment, whose effects come from the target alone.

Shrinking the other coefficients would still bias such an effect, as far as the other columns
predict that column. So its prediction by them is left free too, which is the idea of double
selection (Belloni, Chernozhukov and Hansen, 2014). In a randomised trial it is usually empty.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from cstl._core.data.dataset import Dataset
from cstl._core.data.subjects import Subjects
from cstl._core.likelihoods.likelihood import Likelihood
from cstl._core.notes import NoFiniteOptimum
from cstl._core.numerics.columns import centre_of
from cstl._core.problem import Problem
from cstl._messages import InputError, listed
from cstl._methods.inference.posterior import DrawMixture, Draws, StudentErrors
from cstl._solvers.lasso.selection import tuned_lasso
from cstl._solvers.maximum_likelihood import most_likely
from cstl._types import Floats

_VAGUE = 0.01  # a prior precision, in rows. It only keeps an estimate finite where none exists.
_EXACT = 1e-10  # the unexplained share of a variance that is rounding alone
_PRIOR_DECIDES = 0.03  # its share of the posterior precision, from which the data separate


class Refitted(NamedTuple):
    coef: Floats
    intercept: float
    draws: DrawMixture
    errors: StudentErrors


def free_directions(problem: Problem) -> Floats:
    """Rows of coefficients: each unpenalised column, and then its prediction by the others."""
    target = problem.target

    def directions() -> Floats:
        is_other = ~np.isin(np.arange(target.d), target.unpenalised)
        rows = [1.0 * (np.arange(target.d) == j) for j in target.unpenalised]
        for j in target.unpenalised if is_other.any() else ():
            likelihood = Likelihood(weight=target.likelihood.weight)
            data = replace(
                target,
                X=target.X[:, is_other],
                y=target.X[:, j],
                likelihood=likelihood,
                unpenalised=(),
            )
            coef = np.zeros(target.d)
            coef[is_other] = tuned_lasso(data, problem.seed, True).one_standard_error.coef
            if coef.any():
                rows.append(coef)
        return np.array(rows).reshape(-1, target.d)

    return target.remembered(("free directions", problem.seed), directions)


def refuse_confounded(target: Dataset) -> None:
    """An unpenalised column that other columns determine exactly has no effect of its own."""
    if not target.unpenalised:
        return
    columns = _standardised(target.X)[0]
    free = list(target.unpenalised)
    others = np.setdiff1d(np.flatnonzero(np.ptp(target.X, axis=0)), free)
    basis = np.linalg.qr(columns[:, free])[0]
    explained = np.sum((basis.T @ columns[:, others]) ** 2, axis=0) / target.n
    twins = others[explained > 1 - _EXACT]
    if not twins.size and 0 < others.size < target.n / 2:  # more could span anything by chance
        weights = np.linalg.lstsq(columns[:, others], columns[:, free])[0]
        misfit = np.mean((columns[:, free] - columns[:, others] @ weights) ** 2, axis=0)
        twins = others[(np.abs(weights[:, misfit < _EXACT]) > 1e-6).any(axis=1)]
    if twins.size:
        raise InputError(
            f"In the target, {listed(target.names[twins])} and the unpenalised "
            f"{listed(target.names[free])} carry the same information, so their effects cannot be "
            "told apart. Leave out the former, as by --exclude."
        )


def warn_if_separated(problem: Problem) -> None:
    target = problem.target
    if target.unpenalised and not target.likelihood.is_empty(target.y):
        columns = target.X[:, list(target.unpenalised)]
        columns = _standardised(columns.toarray() if sparse.issparse(columns) else columns)[0]
        _, eta, ridge = _maximum(problem, target, columns)
        hessian = target.likelihood.hessian_times(target.y, eta, columns, problem.fit_intercept)
        problem.expect_convergence(
            np.linalg.eigvalsh(columns.T @ hessian)[0] * _PRIOR_DECIDES >= ridge,
            f"The unpenalised columns ({listed(target.names[list(target.unpenalised)])}) separate "
            "the responses, as when one group has no events. Their effect has no finite estimate.",
            NoFiniteOptimum,
        )


def refitted(
    problem: Problem, rows: Floats, coef: Floats, draws: DrawMixture, held_out: Floats
) -> Refitted:
    """The free directions by maximum likelihood, given the other coefficients and each draw."""
    target, likelihood = problem.target, problem.target.likelihood
    directions = np.pad(free_directions(problem), ((0, 0), (0, coef.size - target.d)))
    columns, spread = _standardised(rows @ directions.T, problem.fit_intercept)
    directions /= spread[:, None]
    start = rows @ coef
    change, eta, ridge = _maximum(problem, target.with_offset(start), columns)
    eta, coef = eta + start, coef + change @ directions

    pulls = likelihood.hessian_times(target.y, eta, columns, problem.fit_intercept)
    inverse = np.linalg.pinv(columns.T @ pulls + ridge * np.eye(spread.size))
    n_free = spread.size + problem.fit_intercept
    degrees = max(target.n - n_free, 1) if likelihood.family.has_dispersion else np.inf
    # A row of leverage h has, when it is held out, the variance σ² / (1 − h).
    dispersion = likelihood.dispersion(target.y, held_out, 0)
    covariance = inverse * (dispersion * degrees / target.n if degrees < np.inf else 1.0)
    subjects = target.subjects or Subjects(np.arange(target.n))
    sums = subjects.sums(likelihood.scores(target.y, held_out)[:, None] * columns) @ inverse
    if (count := subjects.sizes.size) < target.n:
        covariance, degrees = sums.T @ sums, max(count - n_free, 1)
    elif likelihood.family.has_log_link:  # the variance may grow faster than the family says
        covariance = max(covariance, sums.T @ sums * degrees / target.n, key=np.trace)

    response = inverse @ pulls.T @ rows  # of the free directions to the other coefficients
    if not likelihood.family.has_dispersion:
        # What is unknown of the other effects flattens an odds or hazard ratio, as an omitted
        # column would. To first order it does so by their mean leverage.
        curvature = likelihood.curvatures(target.y, eta)
        others = rows - columns @ response
        others -= curvature @ others / curvature.sum()
        leverage = min(float(np.mean(curvature * draws.variance_along(others))), 1.0)
        coef[list(target.unpenalised)] *= 1 + leverage
    rng, parts = np.random.default_rng(problem.seed), []
    for part in draws.parts:
        count, width = part.coefs.shape
        moves = coef @ response.T - part.coefs @ response[:, :width].T
        moves += rng.multivariate_normal(
            np.zeros(spread.size), covariance, count, check_valid="ignore"
        )
        if sparse.issparse(part.coefs):
            moved = part.coefs + sparse.csc_array(moves) @ sparse.csc_array(directions[:, :width])
        else:
            moved = part.coefs + moves @ directions[:, :width]
        parts.append(Draws(moved, part.weight))
    free = directions[:, list(target.unpenalised)]
    variance = (free.T @ covariance @ free).diagonal()
    if likelihood.family.has_dispersion:  # the held-out errors hold those of the other effects
        errors = np.sqrt(variance)
    else:
        errors = np.sqrt(variance + draws.variance_along(_others(free.T @ response, target)))
    intercept = _intercept(problem, target, rows @ coef)
    return Refitted(
        coef, intercept, DrawMixture(parts), StudentErrors(target.unpenalised, errors, degrees)
    )


def _others(responses: Floats, target: Dataset) -> Floats:
    responses[:, list(target.unpenalised)] = 0.0
    return responses


def _intercept(problem: Problem, data: Dataset, eta: Floats) -> float:
    return data.likelihood.intercept(data.y, eta) if problem.fit_intercept else 0.0


def _standardised(columns: Floats, is_centred: bool = True) -> tuple[Floats, Floats]:
    centre = centre_of(columns, is_centred)
    spread = np.sqrt(np.mean((columns - centre) ** 2, axis=0))
    spread[spread == 0] = 1.0
    return (columns - centre) / spread, spread


def _maximum(problem: Problem, data: Dataset, columns: Floats) -> tuple[Floats, Floats, float]:
    """The columns' coefficients, their linear predictor, and the ridge that was added."""
    likelihood, zeros = data.likelihood, np.zeros(data.n)
    level = _intercept(problem, data, zeros)
    ridge = likelihood.curvatures(data.y, zeros + level).mean()
    ridge *= 1e-9 if likelihood.is_quadratic else _VAGUE
    values = most_likely([data], [columns], [1.0], problem.fit_intercept, ridge)[0]
    eta = columns @ values
    return values, eta + _intercept(problem, data, eta), float(ridge)

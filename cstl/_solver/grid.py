"""Algorithm 1 over a grid of penalties, and the paper's BIC."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from cstl._data.domain import Domain, per_source
from cstl._lasso.start import Start
from cstl._solver.weights import scad_weight
from cstl._solver.working_set import Solution, WorkingSetSolver
from cstl._types import Floats, Ints

_BIC_DECIMALS = 6  # fits that differ by rounding alone must tie
_EXACT_FIT = 1e-20  # a smaller share of the response's variance left over is rounding


@dataclass(frozen=True)
class GridSearch:
    bic: Floats
    lambda0: float
    lambda1: float
    beta: Floats
    theta: Floats
    rounds: int
    uncertified: int


def penalty_unit(starts: list[Start]) -> float:
    """u = σ·√(log d / n_t), the order of both penalties in the paper's Theorem 2."""
    widest = max(2, *(start.domain.d for start in starts))
    return starts[0].noise * math.sqrt(math.log(widest) / starts[0].domain.n)


def search_grid(
    domains: list[Domain],
    initial: list[Floats],
    grid: tuple[Floats, Floats],
    *,
    a: float,
    noise_variable: bool,
    fit_intercept: bool,
    max_rounds: int,
) -> GridSearch:
    """Solve at each (λ0, λ1) and keep the first fit with the least BIC. The target is first."""
    initial_theta = np.concatenate([[], *initial[1:]])

    def penalties(
        lambda0: float, lambda1: float, rows: Ints, columns: Ints
    ) -> tuple[Floats, Floats, Floats]:
        beta, theta = initial[0][rows], initial_theta[columns]
        return (
            lambda0 * scad_weight(beta, lambda0, a),
            lambda1 * noise_variable * scad_weight(theta, lambda1, a),
            lambda1 * scad_weight(beta[:, None] - theta, lambda1, a),
        )

    solver = WorkingSetSolver(domains, [coef == 0 for coef in initial])
    surface = np.full((grid[0].size, grid[1].size), np.inf)
    best, rounds, uncertified = None, 0, 0
    for column, lambda1 in enumerate(grid[1]):
        # A fresh start for each λ1 gives the same fits however the grid is shared out.
        solver.restart()
        for row, lambda0 in enumerate(grid[0]):
            fit = solver.solve(partial(penalties, lambda0, lambda1), max_rounds)
            rounds += fit.n_iter
            uncertified += not fit.converged
            surface[row, column] = _bic(fit, domains, solver.residuals, fit_intercept)
            if best is None or surface[row, column] < best[0]:
                best = surface[row, column], float(lambda0), float(lambda1), fit.beta, fit.theta
            if np.isinf(surface[row, column]):  # a smaller λ0 is slow, and taken to interpolate too
                break
    assert best is not None
    return GridSearch(surface, *best[1:], rounds, uncertified)


def _bic(
    fit: Solution, domains: list[Domain], residuals: list[Floats], fit_intercept: bool
) -> float:
    """(N/2) Σ log(RSS/n) + (distinct values) log N, or infinity for a fit that interpolates.

    N/2 is the mean number of rows of two domains, and stays that mean with more. Zero is no
    value, or null coefficients that fuse at a tiny number would cost no more than at zero.
    """
    log_variances = 0.0
    values: set[float] = set()
    coefs = fit.beta, *per_source(fit.theta, domains)
    for coef, domain, residual in zip(coefs, domains, residuals, strict=True):
        distinct = set(coef[coef != 0].tolist())
        if len(distinct) + fit_intercept >= domain.n:
            return np.inf
        values |= distinct
        if total := float(domain.response @ domain.response):
            rss = max(float(residual @ residual), _EXACT_FIT * total)
            log_variances += math.log(rss / domain.n)
    rows = sum(domain.n for domain in domains)
    bic = rows / max(len(domains), 2) * log_variances + len(values) * math.log(rows)
    return round(bic, _BIC_DECIMALS)

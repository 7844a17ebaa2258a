"""Algorithm 1 over a grid of penalties, and the paper's BIC."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from cstl._parallel import in_threads
from cstl._solvers.fusion.weights import scad_weight
from cstl._solvers.fusion.working_set import WorkingSetSolver, working_set
from cstl._solvers.lasso.start import Start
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
    diverges: bool  # at the chosen penalties
    score: float  # their BIC, with the charge for nulls that drifted
    is_last_resort: bool  # saturated fits were solved, as no other had a finite BIC

    @property
    def rank(self) -> tuple[float, ...]:
        """Among searches of parts of a grid, the one with the least rank holds the choice."""
        return float(self.is_last_resort), self.score, -self.lambda1


def penalty_units(starts: list[Start]) -> tuple[float, float]:
    """u = σ·√(log d / n_t), the order of both penalties in the paper's Theorem 2.

    In other families σ² is the dispersion, which is 1 for a binary response. Large counts measure
    their coefficients more finely, so there it is divided by the mean count. With no source to
    hold the zeros, λ0 must instead exceed the gradient's noise, and it is multiplied.
    """
    target = starts[0]
    widest = max(2, *(start.domain.d for start in starts))
    unit = target.noise * math.sqrt(math.log(widest) / target.domain.n)
    likelihood, root = target.data.likelihood, 1.0
    if not likelihood.is_quadratic:
        root = math.sqrt(max(likelihood.curvatures(target.data.y, target.eta).mean(), 1.0))
    return unit * root if len(starts) == 1 else unit / root, unit / root


def search_grid(
    starts: list[Start],
    grid: tuple[Floats, Floats],
    *,
    a: float,
    noise_variable: bool,
    max_rounds: int,
    counts_drift: bool,
    n_jobs: int | None = None,
) -> GridSearch:
    """Solve at each (λ0, λ1) and keep the first fit with the least BIC. The target is first."""
    initial_beta = starts[0].coef
    initial_theta = np.concatenate([[], *(s.coef for s in starts[1:])])
    is_penalised = ~np.isin(np.arange(initial_beta.size), starts[0].data.unpenalised)
    is_null = is_penalised & (initial_beta == 0)
    first = working_set([s.domain for s in starts], [is_null, *(s.coef == 0 for s in starts[1:])])
    sparsities = [
        penalty * is_penalised * scad_weight(initial_beta, penalty, a) for penalty in grid[0]
    ]
    nulls = np.flatnonzero(is_null)
    charge = math.log(sum(start.domain.n for start in starts)) if counts_drift else 0.0

    def fusion(lambda1: float, rows: Ints, columns: Ints) -> tuple[Floats, Floats]:
        beta, theta = initial_beta[rows], initial_theta[columns]
        return (
            lambda1 * scad_weight(theta, lambda1, a) if noise_variable else np.zeros(theta.size),
            lambda1 * is_penalised[rows, None] * scad_weight(beta[:, None] - theta, lambda1, a),
        )

    def search_column(may_give_up: bool, lambda1: float) -> GridSearch:
        # A fresh start gives the same fits however the grid is shared out.
        solver = WorkingSetSolver(first, partial(fusion, lambda1))
        column = np.full(grid[0].size, np.inf)
        best = None
        rounds = 0
        uncertified = 0
        for row, lambda0 in enumerate(grid[0].tolist()):
            fit = solver.solve(sparsities[row].take, max_rounds, may_give_up)
            rounds += fit.n_iter
            if not (solver.diverges or solver.is_saturated):
                uncertified += not fit.converged
                column[row] = _bic(solver, starts)
            score = column[row] + _drifted(fit.beta[nulls]) * charge
            if best is None or score < best[0]:
                best = score, lambda0, fit, solver.diverges
            if math.isinf(column[row]):  # a smaller λ0 is slow, and taken to interpolate too
                break
        assert best is not None
        score, lambda0, fit, diverges = best
        chosen = lambda0, lambda1, fit.beta, fit.theta
        return GridSearch(column, *chosen, rounds, uncertified, diverges, score, not may_give_up)

    # Saturated fits take seconds, and BIC cannot judge them. They are solved only as a last resort.
    for may_give_up in (True, False):
        columns = in_threads(partial(search_column, may_give_up), grid[1].tolist(), n_jobs)
        if any(np.isfinite(column.bic).any() for column in columns):
            break
    return replace(
        min(columns, key=lambda column: column.rank),
        bic=np.column_stack([column.bic for column in columns]),
        rounds=sum(column.rounds for column in columns),
        uncertified=sum(column.uncertified for column in columns),
    )


def _bic(solver: WorkingSetSolver, starts: list[Start]) -> float:
    """(N/2) Σ log(RSS/n) + (distinct values) log N, or infinity for a fit that interpolates.

    N/2 is the mean number of rows of two domains, and stays that mean with more. Zero is no
    value, or null coefficients that fuse at a tiny number would cost no more than at zero.
    In other families, the mean deviance over the dispersion takes the place of log(RSS/n).
    """
    misfit = 0.0
    values: set[float] = set()
    for (nodes, coef), start in zip(solver.values(), starts, strict=True):
        domain = start.domain
        n = start.domain.n
        deviance = nodes.deviance(coef)
        distinct = set(coef.tolist())
        distinct.discard(0.0)
        if len(distinct) + domain.has_intercept >= n:
            return np.inf
        values |= distinct
        if not domain.likelihood.is_quadratic:
            misfit += deviance / n / start.noise**2
        elif total := domain.sum_of_squares:
            misfit += math.log(max(deviance, _EXACT_FIT * total) / n)
    rows = sum(start.domain.n for start in starts)
    bic = rows / max(len(starts), 2) * misfit + len(values) * math.log(rows)
    return round(bic, _BIC_DECIMALS)


def _drifted(nulls: Floats) -> int:
    """How many coefficients started at zero and left it as one group, if most of them did.

    Such a group only fits the mean of the nulls' noise, so the choice counts each of its members.
    """
    if 2 * np.count_nonzero(nulls) <= nulls.size:
        return 0
    largest = int(np.unique(nulls[nulls != 0], return_counts=True)[1].max())
    return largest - 1 if 2 * largest > nulls.size else 0

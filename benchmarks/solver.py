"""One certified solve at d = 600, against Algorithm 2 as printed and cvxpy."""

import warnings
from collections.abc import Iterator
from functools import partial
from itertools import product
from statistics import mean

import cvxpy as cp
import numpy as np
from sklearn.exceptions import ConvergenceWarning

import cstl
from benchmarks.measuring import Row, comparison, seconds, setting4
from sims import Draw

RHO0, RHO1 = (0.3, 3.0), (0.01, 0.02, 0.03, 0.05)
SAMPLED = (1, 14, 27)  # of the 32 grid points, for the slow sides


def measure() -> Iterator[Row]:
    draw = setting4(0)
    model = cstl.CSTL().fit(*draw.target, source=draw.source)
    initial = [cstl.TargetLasso().fit(*data).coef_ for data in (draw.target, draw.source)]
    problems = []
    for penalties in product(model.lambda0_grid_, model.lambda1_grid_):
        w, W = cstl.scad_weights(*initial, *penalties)
        data = draw.target, draw.source
        problems.append(partial(cstl.solve, *data, *penalties, weights=w, pair_weights=W))
    assert all(problem().converged for problem in problems)

    ours = mean(seconds(problem, 9) for problem in problems)
    work, sampled = "`solve` at d = 600, mean over the grid", [problems[i] for i in SAMPLED]
    printed = mean(_algorithm2_at_best_rho(problem) for problem in sampled)
    yield comparison(work, ours, "Algorithm 2 at each point's best ρ", printed)
    general = mean(seconds(partial(_cvxpy, draw, problem), 1) for problem in sampled)
    yield comparison(work, ours, "cvxpy with Clarabel", general)

    with cstl.LassoCache():
        whole_grid = seconds(partial(cstl.CSTL().fit, *draw.target, source=draw.source), 9)
    work = "A grid point inside `CSTL`, which builds no weight matrix"
    yield comparison(work, whole_grid / len(problems), "the faster of those", min(printed, general))


def _algorithm2_at_best_rho(problem: partial) -> float:
    """Each ρ may take only as many iterations as the best so far needed."""
    best = cstl.Algorithm2()
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        fewest = problem(solver=best).n_iter
        for rho0, rho1 in product(RHO0, RHO1):
            fit = problem(solver=cstl.Algorithm2(rho0, rho1, max_iter=fewest))
            if fit.converged:
                best, fewest = cstl.Algorithm2(rho0, rho1), fit.n_iter
    return seconds(partial(problem, solver=best), 1)


def _cvxpy(draw: Draw, problem: partial) -> None:
    lambda0, lambda1 = problem.args[2:]
    w, W = problem.keywords["weights"], problem.keywords["pair_weights"]
    beta, theta = cp.Variable(draw.d_t), cp.Variable(draw.d_s)
    fits = (draw.target, beta), (draw.source, theta)
    loss = sum(cp.sum_squares(y - X @ coef) / len(y) for (X, y), coef in fits)
    j, k = np.nonzero(W)
    penalty = lambda0 * w @ cp.abs(beta) + lambda1 * W[j, k] @ cp.abs(beta[j] - theta[k])
    cp.Problem(cp.Minimize(loss + penalty)).solve(cp.CLARABEL)

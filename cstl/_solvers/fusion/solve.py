"""The paper's problem for weights given in full."""

import warnings
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning

from cstl._core.data.checks import as_floats, check_finite, check_number, check_shape
from cstl._core.data.domain import own_units, per_source
from cstl._core.data.samples import check_dataset
from cstl._core.data.sources import check_sources
from cstl._core.families.registry import family_named
from cstl._core.numerics.columns import rows_equal_to
from cstl._solvers.fusion.algorithm_2 import Algorithm2, run_algorithm2
from cstl._solvers.fusion.working_set import Solution, WorkingSetSolver, working_set
from cstl._types import Flags, Floats, Ints, Sample, Samples

_SAMPLED_ROWS = 15


def solve(
    target: Sample,
    source: Samples,
    lambda0: float,
    lambda1: float,
    *,
    weights: ArrayLike | None = None,
    pair_weights: ArrayLike | None = None,
    solver: Algorithm2 | None = None,
    family: str = "gaussian",
) -> Solution:
    """Minimise the paper's objective, with no intercept and no scaling.

        |y_t - X_t beta|² / n_t + |y_s - X_s theta|² / n_s
            + lambda0 Σ_j w_j |beta_j| + lambda1 Σ_jl W_jl |beta_j - theta_l|

    Parameters
    ----------
    target, source : tuple (X, y)
        Of shapes (n_t, d_t) and (n_t,), and (n_s, d_s) and (n_s,). `source` may be a list or a
        dict of such pairs. Each then adds its own loss, and theta holds their coefficients end
        to end, so d_s is the sum of their widths.
    lambda0, lambda1 : float
        The sparsity and fusion penalties, both at least 0.
    weights : array-like of shape (d_t,), default: all 1
    pair_weights : array-like of shape (d_t, d_s), default: all 1
        Any weights that are at least 0, such as those of `scad_weights`.
    solver : Algorithm2, optional
        Use the paper's ADMM as printed. The default solver is exact and far faster.
    family : {"gaussian", "binomial", "poisson", "gamma", "tweedie", "cox"}, default="gaussian"
        Each domain's mean deviance takes the place of its mean squared error.

    Returns
    -------
    Solution
        With ``beta``, ``theta``, ``converged`` and ``n_iter``. If ``converged`` is False there
        is also a ConvergenceWarning.
    """
    check = partial(check_dataset, family=family_named(family), keep_sparse=solver is None)
    first = check(target, "target")
    if not (sources := check_sources(source, check)):
        raise TypeError(f"The source must be one pair (X, y) or several, but is {source!r}.")
    domains = [own_units(data, fit_intercept=False) for data in (first, *sources)]
    domain_t = domains[0]
    if solver is not None and not all(domain.likelihood.is_plain for domain in domains):
        raise ValueError("Algorithm 2 is for unweighted least squares only.")
    lambda0 = check_number(lambda0, "lambda0")
    lambda1 = check_number(lambda1, "lambda1")
    w = _check_values(_as_weights(weights, "weights", (domain_t.d,)), "weights")
    W = _as_weights(pair_weights, "pair_weights", (domain_t.d, sum(s.d for s in domains[1:])))
    pooled_rows, distinct = _pool_rows(w, W)
    _check_values(distinct, "pair_weights")

    def fusion(rows: Ints, columns: Ints) -> tuple[Floats, Floats]:
        return np.zeros(columns.size), lambda1 * W[rows[:, None], columns]

    if solver is None:
        pools = [pooled_rows, *(_pool_columns(part.T) for part in per_source(distinct.T, domains))]
        solution = WorkingSetSolver(working_set(domains, pools), fusion).solve((lambda0 * w).take)
    elif isinstance(solver, Algorithm2):
        solution = run_algorithm2(solver, domains, lambda0 * w, lambda1 * W)
    else:
        raise TypeError(f"solver must be None or a cstl.Algorithm2(...), but is {solver!r}.")
    if not solution.converged:
        message = f"The solver did not converge in {solution.n_iter} iterations."
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return solution


def _as_weights(values: ArrayLike | None, name: str, shape: tuple[int, ...]) -> Floats:
    if values is None:
        return np.broadcast_to(1.0, shape)
    return check_shape(as_floats(values, name), name, shape)


def _check_values(weights: Floats, name: str) -> Floats:
    if check_finite(weights, name, weights.ndim).min() < 0:
        raise ValueError(f"{name} must be >= 0, but the smallest is {weights.min():g}.")
    return weights


def _pool_rows(w: Floats, W: Floats) -> tuple[Flags, Floats]:
    """A large set of target coefficients with identical weights, and W with one row for them."""
    # If most rows are the same, then the row with the median sum is one of them.
    stride = 1 + len(W) // _SAMPLED_ROWS
    row = stride * _median_position(W[::stride].sum(axis=1) + w[::stride])
    pooled = rows_equal_to(W, row) & (w == w[row])
    return pooled, W[np.append(np.flatnonzero(~pooled), row)]


def _pool_columns(W: Floats) -> Flags:
    return (W[:, [_median_position(W.sum(axis=0))]] == W).all(axis=0)


def _median_position(values: Floats) -> int:
    return int(np.argpartition(values, values.size // 2)[values.size // 2])

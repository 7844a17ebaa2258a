"""The paper's problem for weights given in full."""

import warnings

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning

from cstl._domain import Domain
from cstl._solver.printed import Algorithm2, run_algorithm2
from cstl._solver.working_set import Solution, WorkingSetSolver
from cstl._types import Flags, Floats, Ints, Sample
from cstl._validation import check_finite, check_number, check_sample, check_shape


def solve(
    target: Sample,
    source: Sample,
    lambda0: float,
    lambda1: float,
    *,
    weights: ArrayLike | None = None,
    pair_weights: ArrayLike | None = None,
    solver: Algorithm2 | None = None,
) -> Solution:
    """Minimise the paper's objective, with no intercept and no scaling.

    ::

        |y_t - X_t beta|² / n_t + |y_s - X_s theta|² / n_s
            + lambda0 Σ_j w_j |beta_j| + lambda1 Σ_jl W_jl |beta_j - theta_l|

    Parameters
    ----------
    target, source : tuple (X, y)
        Of shapes (n_t, d_t) and (n_t,), and (n_s, d_s) and (n_s,).
    lambda0, lambda1 : float
        The sparsity and fusion penalties, both at least 0.
    weights : array-like of shape (d_t,), default: all 1
    pair_weights : array-like of shape (d_t, d_s), default: all 1
        Any weights that are at least 0, such as those of :func:`scad_weights`.
    solver : Algorithm2, optional
        Use the paper's ADMM as printed. The default solver is exact and far faster.

    Returns
    -------
    Solution
        With ``beta``, ``theta``, ``converged`` and ``n_iter``. If ``converged`` is False there
        is also a ConvergenceWarning.
    """
    domain_t = Domain.as_given(*check_sample(target, "target"))
    domain_s = Domain.as_given(*check_sample(source, "source"))
    lambda0, lambda1 = check_number(lambda0, "lambda0"), check_number(lambda1, "lambda1")
    w = _check_weights(weights, "weights", (domain_t.d,))
    W = _check_weights(pair_weights, "pair_weights", (domain_t.d, domain_s.d))

    def penalties(rows: Ints, columns: Ints) -> tuple[Floats, Floats, Floats]:
        return lambda0 * w[rows], np.zeros(columns.size), lambda1 * W[np.ix_(rows, columns)]

    if solver is None:
        solution = WorkingSetSolver(domain_t, domain_s, _find_pools(w, W)).solve(penalties)
    elif isinstance(solver, Algorithm2):
        solution = run_algorithm2(solver, domain_t, domain_s, lambda0 * w, lambda1 * W)
    else:
        raise TypeError(f"solver must be None or a cstl.Algorithm2(...), but is {solver!r}.")
    if not solution.converged:
        message = f"The solver did not converge in {solution.n_iter} iterations."
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return solution


def _check_weights(values: ArrayLike | None, name: str, shape: tuple[int, ...]) -> Floats:
    if values is None:
        return np.broadcast_to(1.0, shape)
    weights = check_shape(check_finite(values, name, len(shape)), name, shape)
    if weights.min() < 0:
        raise ValueError(f"{name} must be >= 0, but the smallest is {weights.min():g}.")
    return weights


def _find_pools(w: Floats, W: Floats) -> tuple[Flags, Flags]:
    """In each domain, a large set of coefficients whose weights are identical."""
    # If most rows are the same, then the row with the median sum is one of them.
    row = _median_position(W @ np.ones(W.shape[1]) + w)
    in_target = (W[row] == W).all(axis=1) & (w == w[row])
    distinct = W[np.append(np.flatnonzero(~in_target), row)]
    column = _median_position(distinct.sum(axis=0))
    return in_target, (distinct == distinct[:, [column]]).all(axis=0)


def _median_position(values: Floats) -> int:
    return int(np.argpartition(values, values.size // 2)[values.size // 2])

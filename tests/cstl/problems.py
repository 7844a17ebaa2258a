"""Random problems, and the paper's objective as cvxpy solves it."""

import cvxpy as cp
import numpy as np


def sample(rng, n, coef, noise=1.0):
    X = rng.standard_normal((n, len(coef)))
    return X, X @ coef + noise * rng.standard_normal(n)


def sparse_pair(seed=0, n_t=60, n_s=120, d_t=25, d_s=30, noise=0.5):
    """The target's 2, 2 and -1 (features 0, 1, 2) are the source's features 5 and 9."""
    rng = np.random.default_rng(seed)
    beta, theta = np.zeros(d_t), np.zeros(d_s)
    beta[:3], theta[[5, 9, 11]] = [2, 2, -1], [2, -1, 4]
    return sample(rng, n_t, beta, noise), sample(rng, n_s, theta, noise), beta, theta


def objective(target, source, on_beta, on_pairs, beta, theta):
    loss = sum(np.mean((y - X @ b) ** 2) for (X, y), b in ((target, beta), (source, theta)))
    return loss + on_beta @ np.abs(beta) + np.sum(on_pairs * np.abs(beta[:, None] - theta))


def cvxpy_solution(target, source, on_beta, on_pairs):
    beta, theta = cp.Variable(on_pairs.shape[0]), cp.Variable(on_pairs.shape[1])
    loss = sum(
        cp.sum_squares(y - X @ b) / len(y) for (X, y), b in ((target, beta), (source, theta))
    )
    penalty = cp.sum(cp.abs(cp.multiply(on_beta, beta)))
    penalty += cp.sum(cp.abs(cp.multiply(on_pairs, beta[:, None] - theta[None, :])))
    tight = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-11)
    cp.Problem(cp.Minimize(loss + penalty)).solve(cp.CLARABEL, canon_backend="SCIPY", **tight)
    return beta.value, theta.value

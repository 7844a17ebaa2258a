"""The paper's penalised problem, against cvxpy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Lasso

from cstl import Algorithm2, oracle, scad_weights, solve
from cstl._solvers.fusion.graph import Loss, list_edges
from cstl._solvers.fusion.polish import polish
from tests.cstl.problems import cvxpy_solution, objective, sample, sparse_pair

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


def assert_optimal(target, source, lambda0, lambda1, w, W):
    fit = solve(target, source, lambda0, lambda1, weights=w, pair_weights=W)
    problem = target, source, lambda0 * w, lambda1 * W
    best = objective(*problem, *cvxpy_solution(*problem))
    assert fit.converged
    assert objective(*problem, fit.beta, fit.theta) <= best * (1 + 1e-7) + 1e-12
    return fit


def random_weights(kind, rng, beta, theta, lambda0, lambda1):
    shapes = beta.shape, (beta.size, theta.size)
    if kind == "scad":
        rough = [b + (rng.random(b.size) < 0.3) * rng.normal(0, 0.3, b.size) for b in (beta, theta)]
        return scad_weights(*rough, lambda0, lambda1)
    if kind == "arbitrary":
        return [rng.exponential(size=s) * (rng.random(s) < 0.7) for s in shapes]
    return [np.full(shape, float(kind == "ones")) for shape in shapes]


@settings(max_examples=250)
@given(
    seed=st.integers(0, 10**6),
    lambda0=st.sampled_from([0.0, 1e-6, 0.01, 0.2, 1.0, 1e4]),
    lambda1=st.sampled_from([0.0, 1e-7, 1e-3, 0.02, 0.3, 1e4]),
    weights=st.sampled_from(["scad", "arbitrary", "ones", "zeros"]),
    columns=st.sampled_from(["plain", "duplicate", "zero"]),
)
def test_matches_cvxpy(seed, lambda0, lambda1, weights, columns):
    rng = np.random.default_rng(seed)
    beta, theta = (rng.choice([0, 0, 0, 1, -2.0], rng.integers(1, 30)) for _ in range(2))
    target, source = (sample(rng, rng.integers(3, 40), coef) for coef in (beta, theta))
    for X, _ in (target, source):
        X[:, -1] = {"plain": X[:, -1], "duplicate": X[:, 0], "zero": 0.0}[columns]
    w, W = random_weights(weights, rng, beta, theta, lambda0, lambda1)
    assert_optimal(target, source, lambda0, lambda1, w, W)


@pytest.mark.parametrize("lambda1", [1e-4, 2e-3, 0.05])
def test_large_pools_are_certified_or_released(lambda1):
    target, source, beta, theta = sparse_pair(n_t=30, n_s=40, d_t=70, d_s=60)
    beta[0] = 0.0  # the start misses a strong signal, which must leave the pool
    assert_optimal(target, source, 0.1, lambda1, *scad_weights(beta, theta, 0.1, lambda1))


def test_a_zero_block_leaves_zero_together():
    rng = np.random.default_rng(0)
    target, source = sample(rng, 30, np.full(12, 0.5)), sample(rng, 40, np.full(15, 0.5))
    fit = assert_optimal(target, source, 0.01, 1.0, np.ones(12), np.ones((12, 15)))
    assert set(fit.beta) == set(fit.theta) == {fit.beta[0]}
    assert fit.beta[0] == pytest.approx(0.5, abs=0.1)


def test_zero_weights_give_least_squares():
    target, source, beta, theta = sparse_pair()
    none = {"weights": 0 * beta, "pair_weights": 0 * np.outer(beta, theta)}
    fit = solve(target, source, 1.0, 1.0, **none)
    np.testing.assert_allclose(fit.beta, np.linalg.lstsq(*target)[0], atol=1e-10)
    np.testing.assert_allclose(fit.theta, np.linalg.lstsq(*source)[0], atol=1e-10)


def test_no_fusion_gives_the_lasso_at_half_the_penalty():
    target, source, _, _ = sparse_pair()
    lasso = Lasso(0.1, fit_intercept=False, tol=1e-14).fit(*target)
    np.testing.assert_allclose(solve(target, source, 0.2, 0).beta, lasso.coef_, atol=1e-10)


def test_toy_example_gives_the_oracle_with_ideal_weights():
    rng = np.random.default_rng(1)
    beta, theta = np.array([1, 1, 2, 3, 0, 0.0]), np.array([0, 0, 0, 1, 2, 3, 3, 4.0])
    target, source = sample(rng, 40, beta), sample(rng, 70, theta)
    # The paper's M_t and M_s, with the source's own value as a fourth column.
    M_t, M_s = np.eye(4)[[0, 0, 1, 2]], np.eye(4)[[0, 1, 2, 2, 3]]
    Z_t, Z_s = target[0][:, :4] @ M_t, source[0][:, 3:] @ M_s
    values = np.linalg.solve(
        Z_t.T @ Z_t / 40 + Z_s.T @ Z_s / 70, Z_t.T @ target[1] / 40 + Z_s.T @ source[1] / 70
    )
    expected = [*M_t @ values, 0, 0, 0, 0, 0, *M_s @ values]

    fit = solve(target, source, 50, 50, weights=beta == 0, pair_weights=beta[:, None] == theta)
    np.testing.assert_allclose(np.concatenate(oracle(target, source, beta, theta)), expected)
    np.testing.assert_allclose(np.concatenate([fit.beta, fit.theta]), expected)
    assert fit.beta[0] == fit.beta[1] == fit.theta[3]
    assert fit.beta[3] == fit.theta[5] == fit.theta[6]


def test_oracle_keeps_equal_values_of_one_domain_apart():
    rng = np.random.default_rng(2)
    target, source = sample(rng, 30, [1, 1, 0]), sample(rng, 30, [0, 2])
    beta, _ = oracle(target, source, [1, 1, 0], [0, 2])
    np.testing.assert_allclose(beta, [*np.linalg.lstsq(target[0][:, :2], target[1])[0], 0])


def test_scad_weights_follow_the_formula():
    w, W = scad_weights([0, 0.5, -2, 4], [0, 4.2], 1.0, 0.1)
    np.testing.assert_allclose(w, [1, 1, 1.7 / 2.7, 0])
    np.testing.assert_allclose(W, [[1, 0], [0, 0], [0, 0], [0, 1.7 / 2.7]])


def test_algorithm2_reaches_the_same_solution():
    target, source, beta, theta = sparse_pair()
    weights = dict(
        zip(("weights", "pair_weights"), scad_weights(beta, theta, 0.2, 0.1), strict=True)
    )
    printed = Algorithm2(rho1=0.1, eps_primal=1e-9, eps_dual=1e-9)
    slow, fast = (solve(target, source, 0.2, 0.1, **weights, solver=s) for s in (printed, None))
    np.testing.assert_allclose(slow.beta, fast.beta, atol=1e-7)
    np.testing.assert_allclose(slow.theta, fast.theta, atol=1e-7)


def test_a_solve_that_stops_early_says_so():
    with pytest.warns(ConvergenceWarning, match="did not converge in 2"):
        fit = solve(*sparse_pair()[:2], 0.1, 0.1, solver=Algorithm2(max_iter=2))
    assert not fit.converged


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"lambda0": -1}, "lambda0 must be a finite number >= 0"),
        ({"lambda1": np.nan}, "lambda1 must be a finite number"),
        ({"weights": np.ones(3)}, r"weights must have shape \(25,\)"),
        ({"pair_weights": -np.ones((25, 30))}, "pair_weights must be >= 0"),
        ({"source": (np.ones((4, 2)), np.ones(5))}, "source's X has 4 rows, but its y has 5"),
        ({"target": (np.full((4, 2), np.nan), np.ones(4))}, "target's X contains NaN"),
    ],
)
def test_bad_input_names_its_cause(change, cause):
    target, source, _, _ = sparse_pair()
    with pytest.raises(ValueError, match=cause):
        solve(**{"target": target, "source": source, "lambda0": 1, "lambda1": 1} | change)


def test_a_node_that_starts_tied_to_zero_leaves_once_its_gradient_has_grown():
    """Node 1 is a suppressor, with no gradient until node 0 has moved. Four more stay tied."""
    hessian, moment = np.eye(6), np.array([1.0, 0, 0, 0, 0, 0])
    hessian[0, 1] = hessian[1, 0] = 0.8
    edges, x = list_edges(np.full(6, 0.1), np.empty((6, 0))), np.zeros(7)
    loss = Loss(hessian, moment, np.ones(6))
    assert not polish(loss, edges, x, 0)[0]
    assert polish(loss, edges, x, 100)[0]
    expected = np.linalg.solve(hessian[:2, :2], [1 - 0.1, 0 + 0.1])
    np.testing.assert_allclose(x, np.append(expected, np.zeros(5)), atol=1e-12)

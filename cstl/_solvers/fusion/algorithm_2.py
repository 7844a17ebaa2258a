"""Algorithm 2 exactly as printed: the readable reference, and the baseline for speed."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from cstl._core.data.checks import check_count, check_number
from cstl._core.data.domain import Domain
from cstl._solvers.fusion.working_set import Solution
from cstl._types import Floats


@dataclass(frozen=True)
class Algorithm2:
    """The paper's ADMM on all ``d_t * d_s`` pairs. Pass it as ``solver`` to `cstl.solve`.

    It returns the raw iterate, in which fused coefficients are close but not equal.

    Parameters
    ----------
    rho0, rho1 : float
        The step sizes of the sparsity and the fusion constraints.
    eps_primal, eps_dual : float
        The tolerances of the primal and the dual residual.
    max_iter : int
        The paper's ``M_max``.
    """

    rho0: float = 1.0
    rho1: float = 0.03
    eps_primal: float = 1e-4
    eps_dual: float = 1e-4
    max_iter: int = 10_000

    def __post_init__(self) -> None:
        for name in ("rho0", "rho1", "eps_primal", "eps_dual"):
            check_number(getattr(self, name), name, above=0)
        check_count(self.max_iter, "max_iter", 1)


def run_algorithm2(
    options: Algorithm2, domains: list[Domain], on_beta: Floats, on_pairs: Floats
) -> Solution:
    """`on_beta` is λ0·w and `on_pairs` is λ1·W."""
    d_t, d_s = on_pairs.shape
    rho0 = options.rho0
    rho1 = options.rho1
    X = linalg.block_diag(*(domain.X / np.sqrt(domain.n) for domain in domains))
    Y = np.concatenate([domain.y / np.sqrt(domain.n) for domain in domains])
    A = sparse.eye_array(d_t, d_t + d_s, format="csr")
    D = sparse.hstack(
        [
            sparse.kron(sparse.eye_array(d_t), np.ones((d_s, 1)), format="csr"),
            -sparse.kron(np.ones((d_t, 1)), sparse.eye_array(d_s), format="csr"),
        ],
        format="csr",
    )
    system = linalg.cho_factor(2 * X.T @ X + (rho0 * A.T @ A + rho1 * D.T @ D).toarray())
    moment = 2 * X.T @ Y
    z_threshold = on_beta / rho0
    delta_threshold = on_pairs.ravel() / rho1

    z, u = np.zeros((2, d_t))
    delta, v = np.zeros((2, d_t * d_s))
    converged, iterations = False, 0
    while not converged and iterations < options.max_iter:
        right_side = moment + A.T @ (rho0 * z - u) + D.T @ (rho1 * delta - v)
        eta = linalg.cho_solve(system, right_side, check_finite=False)
        beta, differences = A @ eta, D @ eta
        z_before, delta_before = z, delta
        z = _soft_threshold(beta + u / rho0, z_threshold)
        delta = _soft_threshold(differences + v / rho1, delta_threshold)
        z_gap, delta_gap = beta - z, differences - delta
        u += rho0 * z_gap
        v += rho1 * delta_gap

        primal = max(np.linalg.norm(z_gap), np.linalg.norm(delta_gap))
        dual = max(
            rho0 * np.linalg.norm(A.T @ (z - z_before)),
            rho1 * np.linalg.norm(D.T @ (delta - delta_before)),
        )
        converged = bool(primal <= options.eps_primal and dual <= options.eps_dual)
        iterations += 1
    return Solution(eta[:d_t], eta[d_t:], converged, iterations)


def _soft_threshold(values: Floats, threshold: Floats) -> Floats:
    return values - np.clip(values, -threshold, threshold)

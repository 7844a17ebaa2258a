"""The default solver: solve on a small working set, then certify on the full problem.

Most coefficients of a domain have identical weights, because their initial estimates are all
zero. They form a *pool* and enter the graph as one node, whose column is the sum of theirs and
whose edges carry the sum of their capacities. The pool usually sits at zero but is free to move.
If its members cannot be shown to stay together, the most strained are released from it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from cstl._data.columns import squares_and_product
from cstl._data.domain import Domain
from cstl._solver.admm import admm_start
from cstl._solver.graph import Edges, Loss, list_edges, set_aside
from cstl._solver.polish import polish
from cstl._types import Flags, Floats, Ints

MAX_ROUNDS = 10_000
_MAX_NODES = 10_000  # the Hessian of a larger working set would pass 800 MB

# For some target and source coefficients: their ℓ1 penalties, and the table of pair penalties.
Penalties: TypeAlias = Callable[[Ints, Ints], tuple[Floats, Floats, Floats]]


@dataclass(frozen=True)
class Solution:
    """The result of :func:`cstl.solve`.

    Attributes
    ----------
    beta : ndarray of shape (d_t,)
    theta : ndarray of shape (d_s,)
    converged : bool
        For the default solver, whether optimality was certified on the full problem. For
        Algorithm 2, whether both residuals met their tolerances.
    n_iter : int
        Rounds of the polish, or iterations of Algorithm 2.
    """

    beta: Floats
    theta: Floats
    converged: bool
    n_iter: int


class _Nodes:
    """One domain's nodes: each coefficient outside the pool, then the pool unless it is empty."""

    def __init__(self, domain: Domain, pooled: Flags) -> None:
        self.domain, self.pooled = domain, pooled
        self.pool, alone = np.flatnonzero(pooled), np.flatnonzero(~pooled)
        self.representative = np.concatenate([alone, self.pool[:1]])
        self.columns = domain.columns(self.representative)
        self.size = self.representative.size
        self.multiplicity = np.ones(self.size)
        self.node_of = np.full(domain.d, self.size - 1)
        self.node_of[alone] = np.arange(alone.size)
        self._widest = 0.0  # the largest spread of a column in the pool
        if self.pool.size:
            factor = pooled * domain.x_factor
            squares, total = squares_and_product(domain.X, domain.x_offset, factor)
            self.multiplicity[-1], self.columns[:, -1] = self.pool.size, total
            if self.pool.size > 1:
                self._widest = math.sqrt((squares * factor * factor).max() / domain.n)
        self.hessian = 2 / domain.n * (self.columns.T @ self.columns)
        self.moment = 2 / domain.n * (domain.response @ self.columns)
        mean_square = domain.response @ domain.response / domain.n
        self.moment_bound = np.sqrt(2 * mean_square * self.hessian.diagonal())

    def residual(self, values: Floats) -> Floats:
        return self.domain.response - self.columns @ values

    def strain(self, residual: Floats) -> Floats:
        """How far the force on each member of the pool is from the pool's average."""
        if self.pool.size < 2:
            return np.zeros(self.pool.size)
        force = 2 / self.domain.n * self.domain.correlate(residual)[self.pool]
        return np.abs(force - force.mean())

    def strain_bound(self, residual: Floats) -> float:
        """By Cauchy-Schwarz. It takes no pass over X, and nearly always suffices."""
        return 4 * self._widest * math.sqrt(residual @ residual / self.domain.n)

    def release(self, strain: Floats) -> "_Nodes":
        """Take the most strained members out of the pool: about as many as are out already."""
        pooled = self.pooled.copy()
        pooled[self.pool[np.argsort(-strain)[: max(self.size, 16)]]] = False
        return _Nodes(self.domain, pooled)


class _WorkingSet(NamedTuple):
    target: _Nodes
    source: _Nodes
    loss: Loss


def _working_set(target: _Nodes, source: _Nodes) -> _WorkingSet:
    hessian, edge = np.zeros((target.size + source.size,) * 2), target.size
    hessian[:edge, :edge], hessian[edge:, edge:] = target.hessian, source.hessian
    loss = Loss(
        hessian,
        np.concatenate([target.moment, source.moment]),
        np.concatenate([target.moment_bound, source.moment_bound]),
    )
    return _WorkingSet(target, source, loss)


class WorkingSetSolver:
    """Solves one data set's problem for many penalties, each starting from the last solution.

    The coefficients marked as pooled must have identical penalties within their domain.
    """

    residuals: tuple[Floats, Floats]  # the target's and the source's, at the last solution

    def __init__(self, target: Domain, source: Domain, pooled: tuple[Flags, Flags]) -> None:
        self._first = _working_set(_Nodes(target, pooled[0]), _Nodes(source, pooled[1]))
        self.restart()

    def restart(self) -> None:
        """Forget earlier solutions, so that the next does not depend on them."""
        self._set = self._first
        self._x = np.empty(0)

    def solve(self, penalties: Penalties, max_rounds: int = MAX_ROUNDS) -> Solution:
        rounds = 0
        while True:
            edges = self._edges(penalties)
            if not self._x.size:
                self._x = admm_start(self._set.loss, edges)
            solved, taken = polish(self._set.loss, edges, self._x, max(max_rounds - rounds, 1))
            rounds += taken
            target, source, _ = self._set
            beta, theta = self._x[: target.size], self._x[target.size : -1]
            r_t, r_s = self.residuals = target.residual(beta), source.residual(theta)
            beta, theta = beta[target.node_of], theta[source.node_of]
            bounds = target.strain_bound(r_t), source.strain_bound(r_s)
            if not solved or not any(self._loose_pools(edges, bounds)):
                return Solution(beta, theta, solved, rounds)
            strains = target.strain(r_t), source.strain(r_s)
            loose = self._loose_pools(edges, (strains[0].max(initial=0), strains[1].max(initial=0)))
            if not any(loose) or target.size + source.size > _MAX_NODES:
                return Solution(beta, theta, not any(loose), rounds)
            target = target.release(strains[0]) if loose[0] else target
            source = source.release(strains[1]) if loose[1] else source
            self._set = _working_set(target, source)
            values = beta[target.representative], theta[source.representative], [0]
            self._x = np.concatenate(values)

    def _edges(self, penalties: Penalties) -> Edges:
        target, source, _ = self._set
        on_beta, on_theta, on_pairs = penalties(target.representative, source.representative)
        return list_edges(
            np.concatenate([on_beta * target.multiplicity, on_theta * source.multiplicity]),
            np.ascontiguousarray(on_pairs * target.multiplicity[:, None] * source.multiplicity),
        )

    def _loose_pools(self, edges: Edges, strains: tuple[float, float]) -> tuple[bool, bool]:
        """For each pool, whether the certificate on the full problem may have failed by it.

        The members can even out their forces over any edge from the pool to an equal node, and
        that takes at most (members × largest strain) of its capacity. If the point is still
        optimal with so much set aside, the flows add up to a subgradient of the full problem.
        """
        target, source, loss = self._set
        capacity = edges.capacity.copy()
        pools = (
            (target.size - 1, target.pool.size),
            (target.size + source.size - 1, source.pool.size),
        )
        overdrawn = [
            not set_aside(edges, self._x, capacity, node, members * strain)
            for (node, members), strain in zip(pools, strains, strict=True)
        ]
        if any(overdrawn):
            return overdrawn[0], overdrawn[1]
        if not any(strains) or polish(loss, edges._replace(capacity=capacity), self._x, 0)[0]:
            return False, False
        return strains[0] > 0, strains[1] > 0

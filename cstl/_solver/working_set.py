"""The default solver: solve on a small working set, then certify on the full problem.

Most coefficients of a domain have identical weights, because their initial estimates are all
zero. They form a *pool* and enter the graph as one node, whose column is the sum of theirs and
whose edges carry the sum of their capacities. The pool usually sits at zero but is free to move.
If its members cannot be shown to stay together, the most strained are released from it.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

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
# The sources' coefficients are numbered through, one source after another.
Penalties: TypeAlias = Callable[[Ints, Ints], tuple[Floats, Floats, Floats]]


@dataclass(frozen=True)
class Solution:
    """The result of :func:`cstl.solve`.

    Attributes
    ----------
    beta : ndarray of shape (d_t,)
    theta : ndarray of shape (d_s,)
        With several sources, their coefficients end to end.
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


class _WorkingSet:
    """The nodes of the target and then of each source, numbered through."""

    def __init__(self, parts: list[_Nodes]) -> None:
        self.parts = parts
        ends = np.cumsum([part.size for part in parts])
        self.spans = [slice(end - part.size, end) for part, end in zip(parts, ends, strict=True)]
        offsets = np.cumsum([0, *(part.domain.d for part in parts)])
        self.representative = np.concatenate(
            [part.representative + offset for part, offset in zip(parts, offsets, strict=False)]
        )
        self.node_of = np.concatenate(
            [part.node_of + span.start for part, span in zip(parts, self.spans, strict=True)]
        )
        self.multiplicity = np.concatenate([part.multiplicity for part in parts])
        hessian = np.zeros((ends[-1], ends[-1]))
        for part, span in zip(parts, self.spans, strict=True):
            hessian[span, span] = part.hessian
        self.loss = Loss(
            hessian,
            np.concatenate([part.moment for part in parts]),
            np.concatenate([part.moment_bound for part in parts]),
        )

    def edges(self, penalties: Penalties) -> Edges:
        target, count = self.parts[0], self.multiplicity
        columns = self.representative[target.size :] - target.domain.d
        on_beta, on_theta, on_pairs = penalties(target.representative, columns)
        return list_edges(
            np.concatenate([on_beta, on_theta]) * count,
            np.ascontiguousarray(on_pairs * target.multiplicity[:, None] * count[target.size :]),
        )


class WorkingSetSolver:
    """Solves one data set's problem for many penalties, each starting from the last solution.

    The target comes first. The coefficients marked as pooled must have identical penalties
    within their domain.
    """

    residuals: list[Floats]  # each domain's, at the last solution

    def __init__(self, domains: Sequence[Domain], pooled: Sequence[Flags]) -> None:
        self._first = _WorkingSet(list(map(_Nodes, domains, pooled)))
        self.restart()

    def restart(self) -> None:
        """Forget earlier solutions, so that the next does not depend on them."""
        self._set = self._first
        self._x = np.empty(0)

    def solve(self, penalties: Penalties, max_rounds: int = MAX_ROUNDS) -> Solution:
        rounds = 0
        while True:
            parts, edges = self._set.parts, self._set.edges(penalties)
            if not self._x.size:
                self._x = admm_start(self._set.loss, edges)
            solved, taken = polish(self._set.loss, edges, self._x, max(max_rounds - rounds, 1))
            rounds += taken
            values = [self._x[span] for span in self._set.spans]
            self.residuals = list(map(_Nodes.residual, parts, values))
            coefs, d_t = self._x[self._set.node_of], parts[0].domain.d
            bounds = list(map(_Nodes.strain_bound, parts, self.residuals))
            if not solved or not any(self._loose_pools(edges, bounds)):
                return Solution(coefs[:d_t], coefs[d_t:], solved, rounds)
            strains = list(map(_Nodes.strain, parts, self.residuals))
            loose = self._loose_pools(edges, [strain.max(initial=0) for strain in strains])
            if not any(loose) or self._x.size > _MAX_NODES:
                return Solution(coefs[:d_t], coefs[d_t:], not any(loose), rounds)
            self._set = _WorkingSet(
                [
                    part.release(strain) if is_loose else part
                    for part, strain, is_loose in zip(parts, strains, loose, strict=True)
                ]
            )
            self._x = np.append(coefs[self._set.representative], 0.0)

    def _loose_pools(self, edges: Edges, strains: list[float]) -> list[bool]:
        """For each pool, whether the certificate on the full problem may have failed by it.

        The members can even out their forces over any edge from the pool to an equal node, and
        that takes at most (members × largest strain) of its capacity. If the point is still
        optimal with so much set aside, the flows add up to a subgradient of the full problem.
        """
        capacity, nodes = edges.capacity.copy(), self._set
        overdrawn = [
            not set_aside(edges, self._x, capacity, span.stop - 1, part.pool.size * strain)
            for part, span, strain in zip(nodes.parts, nodes.spans, strains, strict=True)
        ]
        if any(overdrawn) or not any(strains):
            return overdrawn
        holds = polish(nodes.loss, edges._replace(capacity=capacity), self._x, 0)[0]
        return [strain > 0 and not holds for strain in strains]

"""The default solver: solve on a small working set, then certify on the full problem.

Most coefficients of a domain have identical weights, because their initial estimates are all
zero. They form a *pool* and enter the graph as one node, whose column is the sum of theirs and
whose edges carry the sum of their capacities. The pool usually sits at zero but is free to move.
If its members cannot be shown to stay together, those whose gradients deviate most leave it.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from cstl._core.data.domain import Domain
from cstl._core.numerics.newton import newton
from cstl._solvers.fusion.admm import admm_start
from cstl._solvers.fusion.graph import Edges, Loss, list_edges, set_aside
from cstl._solvers.fusion.nodes import FamilyNodes, Nodes, make_nodes
from cstl._solvers.fusion.polish import polish
from cstl._types import Flags, Floats, Ints

MAX_ROUNDS = 10_000
_MAX_NODES = 10_000  # the Hessian of a larger working set would pass 800 MB
_MANY_RELEASED = 250
_NEWTON_STEPS = 60
_SAFE_MOVE = 0.4  # of a linear predictor: the curvature then changes too little to overshoot
_DIVERGING_STEP = 0.3  # Newton's steps shrink near a minimum, and towards infinity stay near 1

# The ℓ1 penalties of some target coefficients
Sparsity: TypeAlias = Callable[[Ints], Floats]
# For some target and source coefficients: the latter's ℓ1 penalties, and the table of pair
# penalties. The sources' coefficients are numbered through, one source after another.
Fusion: TypeAlias = Callable[[Ints, Ints], tuple[Floats, Floats]]


@dataclass(frozen=True)
class Solution:
    """The result of `cstl.solve`.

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


class WorkingSet:
    """The nodes of the target and then of each source, numbered through."""

    def __init__(self, parts: list[Nodes]) -> None:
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
        self.pools = ends - 1
        self.pool_sizes = np.array([float(part.pool.size) for part in parts])
        self.is_quadratic = not any(isinstance(part, FamilyNodes) for part in parts)
        self._loss: Loss | None = None

    def values(self, x: Floats) -> Iterator[tuple[Nodes, Floats]]:
        return zip(self.parts, (x[span] for span in self.spans), strict=True)

    def loss(self, x: Floats) -> Loss:
        if self._loss is not None:
            return self._loss
        hessians, *vectors = zip(
            *(part.loss(values) for part, values in self.values(x)), strict=True
        )
        hessian = np.zeros((self.multiplicity.size,) * 2)
        for block, span in zip(hessians, self.spans, strict=True):
            hessian[span, span] = block
        loss = Loss(hessian, *map(np.concatenate, vectors))
        self._loss = loss if self.is_quadratic else None
        return loss

    def objective(self, edges: Edges, x: Floats) -> float:
        loss = sum(part.deviance(values) / part.domain.n for part, values in self.values(x))
        return loss + float(edges.capacity @ np.abs(x[edges.head] - x[edges.tail]))

    def capacities(self, fusion: Fusion) -> tuple[Floats, Floats]:
        """The penalties on the sources' edges to the ground, and those on the pairs."""
        target = self.parts[0]
        columns = self.representative[target.size :]
        count = self.multiplicity[target.size :]
        on_theta, on_pairs = fusion(target.representative, columns - target.domain.d)
        on_pairs = on_pairs * target.multiplicity[:, None] * count
        return on_theta * count, np.ascontiguousarray(on_pairs)


def working_set(domains: Sequence[Domain], pooled: Sequence[Flags]) -> WorkingSet:
    """The target comes first. A domain's pooled coefficients must have identical penalties."""
    return WorkingSet(list(map(make_nodes, domains, pooled)))


class WorkingSetSolver:
    """Solves for several sparsity penalties, each starting from the last solution."""

    diverges = False  # whether the last problem had no minimum, as with separable classes
    is_saturated = False  # whether it was given up

    def __init__(self, start: WorkingSet, fusion: Fusion) -> None:
        self._set = start
        self._fusion = fusion
        self._capacities = start.capacities(fusion)
        self._x, self._first_size = np.empty(0), start.multiplicity.size

    def solve(
        self, sparsity: Sparsity, max_rounds: int = MAX_ROUNDS, may_give_up: bool = False
    ) -> Solution:
        """With `may_give_up`, stop once a large problem's pools dissolve into a saturated fit."""
        rounds = 0
        while True:
            parts, (on_theta, on_pairs) = self._set.parts, self._capacities
            on_beta = sparsity(parts[0].representative) * parts[0].multiplicity
            edges = list_edges(np.concatenate([on_beta, on_theta]), on_pairs)
            if not self._x.size:
                zeros = np.zeros(self._set.multiplicity.size + 1)
                self._x = (
                    admm_start(self._set.loss(zeros), edges) if self._set.is_quadratic else zeros
                )
            solved, taken = self._minimise(edges, max(max_rounds - rounds, 1))
            rounds += taken
            coefs, d_t = self._x[self._set.node_of], parts[0].domain.d
            self.is_saturated = may_give_up and self._is_saturated()
            if self.is_saturated:
                return Solution(coefs[:d_t], coefs[d_t:], False, rounds)
            values = [self._x[span] for span in self._set.spans]
            bounds = list(map(Nodes.deviation_bound, parts, values))
            if not solved or not any(self._loose_pools(edges, bounds)):
                return Solution(coefs[:d_t], coefs[d_t:], solved, rounds)
            deviations = list(map(Nodes.gradient_deviation, parts, values))
            loose = self._loose_pools(edges, [deviation.max(initial=0) for deviation in deviations])
            if not any(loose) or self._x.size > _MAX_NODES:
                return Solution(coefs[:d_t], coefs[d_t:], not any(loose), rounds)
            self._set = WorkingSet(
                [
                    part.release(deviation) if is_loose else part
                    for part, deviation, is_loose in zip(parts, deviations, loose, strict=True)
                ]
            )
            self._capacities = self._set.capacities(self._fusion)
            self._x = np.append(coefs[self._set.representative], 0.0)

    def values(self) -> Iterator[tuple[Nodes, Floats]]:
        """Each domain's nodes, with their values at the last solution."""
        return self._set.values(self._x)

    def _is_saturated(self) -> bool:
        if self._x.size < self._first_size + _MANY_RELEASED:
            return False
        return any(2 * np.unique(v).size > part.domain.n for part, v in self._set.values(self._x))

    def _minimise(self, edges: Edges, max_rounds: int) -> tuple[bool, int]:
        """Proximal Newton steps. A point that is optimal for its own quadratic model is optimal."""
        nodes = self._set
        rounds = 0
        move = 0.0
        if nodes.is_quadratic:
            return polish(nodes.loss(self._x), edges, self._x, max_rounds)
        solved = False

        def reach(change: Floats) -> float:
            return max(np.abs(part.columns @ values).max() for part, values in nodes.values(change))

        def step(x: Floats) -> tuple[Floats, bool]:
            nonlocal solved, rounds, move
            loss, proposal = nodes.loss(x), x.copy()
            if (solved := polish(loss, edges, proposal, 0)[0]) or rounds >= max_rounds:
                return x, True
            rounds += polish(loss, edges, proposal, max_rounds - rounds)[1]
            move = reach(proposal - x)
            return proposal, False

        def is_worse(proposal: Floats, x: Floats) -> bool:
            is_long = reach(proposal - x) > _SAFE_MOVE
            return is_long and nodes.objective(edges, x) < nodes.objective(edges, proposal)

        self._x, _ = newton(step, self._x, _NEWTON_STEPS, is_worse)
        self.diverges = move > _DIVERGING_STEP and rounds < max_rounds
        return solved and not self.diverges, rounds

    def _loose_pools(self, edges: Edges, deviations: list[float]) -> list[bool]:
        """For each pool, whether the certificate on the full problem may have failed by it.

        The members can even out their forces over any edge from the pool to an equal node, and
        that takes at most (members × largest deviation) of its capacity. If the point is still
        optimal with so much set aside, the flows add up to a subgradient of the full problem.
        """
        if not any(deviations):  # so a family needs no new Hessian
            return [False] * len(deviations)
        nodes, loss = self._set, self._set.loss(self._x)
        amounts = nodes.pool_sizes * deviations
        reduced, is_overdrawn, is_needed = set_aside(loss, edges, self._x, nodes.pools, amounts)
        if not is_needed or is_overdrawn.any():
            return is_overdrawn.tolist()
        holds = polish(loss, edges._replace(capacity=reduced), self._x, 0)[0]
        return [deviation > 0 and not holds for deviation in deviations]

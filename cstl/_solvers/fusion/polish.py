"""From any starting point to the exact solution on the working set.

Once the groups of equal coefficients and their order are known, the objective is quadratic in
the group values. The polish solves that small system, fuses groups that meet on the way, and
splits those that the certificate rejects. Every round lowers the objective.
"""

import numpy as np

from cstl._compiling.kernels import kernel, subroutine
from cstl._core.numerics.linalg import (
    add_scaled,
    extend_factor,
    factor_row,
    remove_from_factor,
    solve_factored,
)
from cstl._solvers.fusion.cuts import violated_cut
from cstl._solvers.fusion.graph import Edges, Loss, find_root, net_force, rank_nodes, singletons
from cstl._solvers.fusion.ties import merged, number_merged, tied_nodes, widest_edges
from cstl._types import Floats, Ints


@kernel
def polish(loss: Loss, edges: Edges, x: Floats, max_rounds: int) -> tuple[bool, int]:
    """Improve `x` in place; return whether it is certified optimal, and the rounds taken.

    With `max_rounds` 0 this only checks `x`.
    """
    partner, lead = widest_edges(edges, x.size)
    tied_to, rounds = tied_nodes(loss, x, partner, lead), 0
    while True:
        number = number_merged(tied_to)
        small_loss, small_edges = merged(loss, edges, number)
        values = np.empty(number[-1] + 1)
        for j in range(x.size):
            values[number[j]] = x[j]
        solved, taken = _improve(small_loss, small_edges, values, max_rounds - rounds)
        rounds += taken
        for j in range(x.size):
            x[j] = values[number[j]]
        before, tied_to = tied_to, tied_nodes(loss, x, partner, lead)
        ties_hold = True
        for j in range(x.size):
            ties_hold &= before[j] == j or before[j] == tied_to[j]
        if ties_hold or not solved:
            return solved, rounds


@subroutine
def _improve(loss: Loss, edges: Edges, x: Floats, max_rounds: int) -> tuple[bool, int]:
    """Descend with the groups fixed, and split any that a cut shows to be wrong, in turn.

    It returns whether x is optimal, and the number of rounds.
    """
    still = np.zeros(x.size, np.int64)
    nudge, direction, rounds = still, 1, 0
    while True:
        if max_rounds > 0:
            _descend(loss, edges, x, rank_nodes(x, nudge))
            rounds += 1
        rank = rank_nodes(x, still)
        force, tolerance = net_force(loss, edges, x, rank)
        # One direction at a time: only then is the next step sure to keep some split open.
        violated = False
        for _ in range(2):
            if not violated:
                nudge = violated_cut(edges, rank, force, tolerance, direction)
                direction = -direction
                for label in nudge:
                    violated |= label != 0
        if not violated or rounds >= max_rounds:
            return not violated, rounds


@subroutine
def _descend(loss: Loss, edges: Edges, x: Floats, rank: Ints) -> None:
    """Minimise over the values of the groups in `rank`, fusing linked groups that meet."""
    group, size = _number_groups(rank)
    value = np.zeros(size + 1)  # the last group is the ground's, and stays at zero
    for j in range(x.size):
        value[group[j]] = x[j]
    upper, lower = _linked_groups(edges, rank, group, size)
    factor = _factorise(loss, group, size)
    parent, moving = singletons(size + 1), singletons(size)

    for _ in range(2):  # the second pass removes what the ridge and rounding left
        node_force, _tolerance = net_force(loss, edges, x, rank)
        force = np.zeros(size + 1)
        for j in range(x.size):
            force[find_root(parent, group[j])] += node_force[j]
        while True:
            step = _newton_step(factor, force, moving, parent)
            length, meeting = _first_meeting(value, step, upper, lower)
            for g in range(size):
                value[g] += length * step[g]
                force[g] *= 1 - length
            if meeting < 0:
                break
            one = find_root(parent, upper[meeting])
            other = find_root(parent, lower[meeting])
            gone, kept = min(one, other), max(one, other)
            parent[gone] = kept
            force[kept] += force[gone]
            moving = _fuse(factor, moving, gone, kept)
        for j in range(x.size):
            x[j] = value[find_root(parent, group[j])]


@subroutine
def _number_groups(rank: Ints) -> tuple[Ints, int]:
    """Renumber the groups so that the ground's comes last, and count the others."""
    size = 0
    for j in range(rank.size):
        size = max(size, rank[j])
    group = np.empty(rank.size, np.int64)
    for j in range(rank.size):
        group[j] = size if rank[j] == rank[-1] else rank[j] - (rank[j] > rank[-1])
    return group, size


@subroutine
def _linked_groups(edges: Edges, rank: Ints, group: Ints, size: int) -> tuple[Ints, Ints]:
    """Each pair of groups joined by an edge, as (the upper ones, the lower ones)."""
    seen = np.zeros((size + 1) ** 2, np.bool_)
    upper = np.empty(edges.head.size, np.int64)
    lower = np.empty(edges.head.size, np.int64)
    count = 0
    for e in range(edges.head.size):
        high, low = edges.head[e], edges.tail[e]
        if rank[high] < rank[low]:
            high, low = low, high
        pair = group[high] * (size + 1) + group[low]
        if rank[high] != rank[low] and not seen[pair]:
            seen[pair], upper[count], lower[count] = True, group[high], group[low]
            count += 1
    return upper[:count], lower[:count]


@subroutine
def _factorise(loss: Loss, group: Ints, size: int) -> Floats:
    """The Cholesky factor of the Hessian in the group values."""
    factor = np.zeros(size * (size + 1) // 2)
    largest = 0.0
    for j in range(loss.moment.size):
        largest = max(largest, loss.hessian[j, j])
        if group[j] < size:
            row = factor_row(factor, group[j])
            for k in range(loss.moment.size):
                if group[k] <= group[j]:
                    row[group[k]] += loss.hessian[j, k]
    for g in range(size):
        row = factor_row(factor, g)
        if row[g] <= 0:  # zero columns: only the penalty moves this group
            row[g] = 1e-12 * largest if largest > 0 else 1e-12
        extend_factor(factor, g)
    return factor


@subroutine
def _newton_step(factor: Floats, force: Floats, moving: Ints, parent: Ints) -> Floats:
    """The step of every original group; `moving` lists the groups that the factor covers."""
    solved = np.empty(moving.size)
    for i in range(moving.size):
        solved[i] = force[moving[i]]
    solve_factored(factor, solved)
    step = np.zeros(force.size)
    for i in range(moving.size):
        step[moving[i]] = solved[i]
    for g in range(step.size):
        step[g] = step[find_root(parent, g)]
    return step


@subroutine
def _first_meeting(value: Floats, step: Floats, upper: Ints, lower: Ints) -> tuple[float, int]:
    """How much of the step keeps linked groups in order, and which link ends it (or -1)."""
    length, meeting = 1.0, -1
    for link in range(upper.size):
        high, low = np.uint64(upper[link]), np.uint64(lower[link])
        closing = step[low] - step[high]
        gap = max(value[high] - value[low], 0.0)
        if gap < length * closing:
            length, meeting = gap / closing, link
    return length, meeting


@subroutine
def _fuse(factor: Floats, moving: Ints, gone: int, kept: int) -> Ints:
    """Add one group's column to a later group's, or to the ground, and drop it."""
    place = 0
    for i in range(moving.size):
        if moving[i] == gone:
            place = i
        elif moving[i] == kept:
            add_scaled(factor_row(factor, i), 1.0, factor_row(factor, place))
    remove_from_factor(factor, moving.size, place, np.empty(2 * moving.size))
    for i in range(place, moving.size - 1):
        moving[i] = moving[i + 1]
    return moving[:-1]

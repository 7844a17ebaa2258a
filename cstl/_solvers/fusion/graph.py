"""The paper's problem on a working set, written as a graph.

    minimise  ½ xᵀ H x − bᵀ x + Σ_e capacity_e · |x[head_e] − x[tail_e]|

A node is a coefficient of either domain. One more node, the ground, is fixed at zero, so that
the sparsity term |β_j| is an edge like any other. The edges are the rows of the paper's A and D
whose weight is positive.
"""

from typing import NamedTuple

import numpy as np

from cstl._compiling.kernels import inner_loop, kernel, subroutine
from cstl._core.numerics.linalg import dot
from cstl._types import Flags, Floats, Ints

_TOLERANCE = 1e-12


class Loss(NamedTuple):
    hessian: Floats  # H = 2XᵀX/n, with one block for each domain
    moment: Floats  # b = 2Xᵀy/n
    moment_bound: Floats  # 2‖x_j‖‖y‖/n, the scale of the rounding error in b


class Edges(NamedTuple):
    """The ground is the last node, and is only ever a tail."""

    head: Ints
    tail: Ints
    capacity: Floats


@kernel
def list_edges(to_ground: Floats, between: Floats) -> Edges:
    """The positive entries of a node-to-ground vector and a target-by-source table."""
    n_target, n_source = between.shape
    most = to_ground.size + between.size
    head = np.empty(most, np.int64)
    tail = np.empty(most, np.int64)
    capacity = np.empty(most)
    count = 0
    for j in range(to_ground.size):
        head[count], tail[count], capacity[count] = j, to_ground.size, to_ground[j]
        count += to_ground[j] > 0
    for j in range(n_target):
        for k in range(n_source):
            head[count], tail[count], capacity[count] = j, n_target + k, between[j, k]
            count += between[j, k] > 0
    return Edges(head[:count], tail[:count], capacity[:count])


@kernel
def set_aside(
    loss: Loss, edges: Edges, x: Floats, nodes: Ints, amounts: Floats
) -> tuple[Floats, Flags, bool]:
    """Take each amount from the widest edge between its node and an equal node.

    Returns the capacities left, the nodes whose edge has too little, and whether a flow could
    need what was taken. None carries more than the node's |gradient| and its other capacities.
    """
    capacity = np.empty(edges.head.size)
    is_overdrawn = np.zeros(nodes.size, np.bool_)
    is_needed = False
    for e in range(capacity.size):
        capacity[e] = edges.capacity[e]
    for i in range(nodes.size):
        node = nodes[i]
        widest = -1
        most = 0.0
        total = 0.0
        for e in range(capacity.size if amounts[i] > 0 else 0):
            head, tail = edges.head[e], edges.tail[e]
            if head == node or tail == node:
                total += edges.capacity[e]
                if x[head] == x[tail] and capacity[e] > most:
                    widest, most = e, capacity[e]
        is_overdrawn[i] = amounts[i] > most
        if 0 < amounts[i] <= most:
            capacity[widest] -= amounts[i]
            gradient = abs(loss.moment[node] - dot(loss.hessian[node], x))
            is_needed |= capacity[widest] < gradient + total - edges.capacity[widest]
    return capacity, is_overdrawn, is_needed


@subroutine
def net_force(loss: Loss, edges: Edges, x: Floats, rank: Ints) -> tuple[Floats, Floats]:
    """The negative gradient of the smooth terms, and how much of it may be rounding.

    An edge is smooth when its ends differ in `rank`; it then pulls them together with its whole
    capacity.
    """
    force, tolerance = np.zeros(x.size), np.zeros(x.size)
    for j in range(x.size - 1):
        force[j] = loss.moment[j] - dot(loss.hessian[j], x)
        magnitude = loss.moment_bound[j]
        for k in range(x.size - 1):
            magnitude += abs(loss.hessian[j, k] * x[k])
        tolerance[j] = _TOLERANCE * magnitude
    for e in range(edges.head.size):
        head, tail = edges.head[e], edges.tail[e]
        if rank[head] != rank[tail]:
            pull = edges.capacity[e] if rank[head] < rank[tail] else -edges.capacity[e]
            force[head] += pull
            force[tail] -= pull
            tolerance[head] += _TOLERANCE * edges.capacity[e]
            tolerance[tail] += _TOLERANCE * edges.capacity[e]
    return force, tolerance


@subroutine
def rank_nodes(x: Floats, nudge: Ints) -> Ints:
    """Number the groups of equal (x, nudge) from the lowest upwards."""
    order = np.empty(x.size, np.int64)
    for j in range(x.size):  # insertion sort: it compiles at once, and H already costs size²
        place = j
        while place > 0 and (x[order[place - 1]], nudge[order[place - 1]]) > (x[j], nudge[j]):
            order[place] = order[place - 1]
            place -= 1
        order[place] = j
    rank = np.zeros(x.size, np.int64)
    for place in range(1, x.size):
        below, j = order[place - 1], order[place]
        rank[j] = rank[below] + (x[below] != x[j] or nudge[below] != nudge[j])
    return rank


@inner_loop
def find_root(parent: Ints, node: int) -> int:
    """The representative of a node's set in a union-find forest."""
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node


@subroutine
def singletons(size: int) -> Ints:
    """A union-find forest in which every node is alone."""
    parent = np.empty(size, np.int64)
    for node in range(size):
        parent[node] = node
    return parent

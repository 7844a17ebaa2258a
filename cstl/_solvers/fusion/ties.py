"""Nodes that one edge holds whatever the others do, and the smaller graph with those merged.

A node is tied to an equal neighbour if their edge's capacity exceeds the node's |gradient| plus
all its other capacities. That edge can then balance the node under any flow on the others. So a
point that is optimal on the merged graph, and at which the ties still hold, is optimal.
Most null coefficients are tied to the other domain's pool.
"""

import numpy as np

from cstl._compiling.kernels import subroutine
from cstl._core.numerics.linalg import dot
from cstl._solvers.fusion.graph import Edges, Loss, find_root, singletons
from cstl._types import Floats, Ints


@subroutine
def widest_edges(edges: Edges, n_nodes: int) -> tuple[Ints, Floats]:
    """For each node, the other end of its widest edge, and that capacity less all the others."""
    partner = singletons(n_nodes)
    widest = np.zeros(n_nodes)
    total = np.zeros(n_nodes)
    for e in range(edges.head.size):
        head = np.uint64(edges.head[e])
        tail = np.uint64(edges.tail[e])
        capacity = edges.capacity[e]
        total[head] += capacity
        total[tail] += capacity
        if capacity > widest[head]:
            partner[head], widest[head] = tail, capacity
        if capacity > widest[tail]:
            partner[tail], widest[tail] = head, capacity
    for j in range(n_nodes):
        widest[j] -= total[j] - widest[j]
    return partner, widest


@subroutine
def tied_nodes(loss: Loss, x: Floats, partner: Ints, lead: Floats) -> Ints:
    """Each node's partner if it is tied, and else the node itself."""
    tied_to = singletons(x.size)
    for j in range(x.size - 1):
        may_be = lead[j] > 0 and x[j] == x[partner[j]]
        if may_be and abs(loss.moment[j] - dot(loss.hessian[j], x)) < lead[j]:
            tied_to[j] = partner[j]
    return tied_to


@subroutine
def number_merged(tied_to: Ints) -> Ints:
    """Each node's number in the merged graph. The ground stays last."""
    parent = singletons(tied_to.size)
    for j in range(tied_to.size):
        one, other = find_root(parent, j), find_root(parent, tied_to[j])
        parent[min(one, other)] = max(one, other)
    number, count = np.empty(parent.size, np.int64), 0
    for j in range(parent.size):
        number[j] = count
        count += parent[j] == j
    for j in range(parent.size):
        number[j] = number[find_root(parent, j)]
    return number


@subroutine
def merged(loss: Loss, edges: Edges, number: Ints) -> tuple[Loss, Edges]:
    """The problem with each node j merged into the node number[j].

    If M marks the members, the Hessian becomes MᵀHM and the moment Mᵀm. Edges within a node vanish.
    """
    size, n_nodes = number[-1], loss.moment.size
    if 4 * size > 3 * n_nodes:
        for j in range(number.size):  # too little gain for a second Hessian
            number[j] = j
        return loss, edges
    rows = np.zeros((size, n_nodes))
    hessian = np.zeros((size, size))
    moment, bound = np.zeros(size), np.zeros(size)
    for j in range(n_nodes):
        group = number[j]
        if group < size:
            moment[group] += loss.moment[j]
            bound[group] += loss.moment_bound[j]
            for k in range(n_nodes):
                rows[group, k] += loss.hessian[j, k]
    for k in range(n_nodes):
        for group in range(size if number[k] < size else 0):
            hessian[number[k], group] += rows[group, k]

    most, count = edges.head.size, 0
    head = np.empty(most, np.int64)
    tail = np.empty(most, np.int64)
    capacity = np.empty(most)
    for e in range(most):
        one = number[np.uint64(edges.head[e])]
        other = number[np.uint64(edges.tail[e])]
        if one != other:
            head[count], tail[count] = min(one, other), max(one, other)
            capacity[count] = edges.capacity[e]
            count += 1
    return Loss(hessian, moment, bound), Edges(head[:count], tail[:count], capacity[:count])

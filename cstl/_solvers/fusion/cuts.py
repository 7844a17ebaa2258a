"""The optimality certificate: a maximum flow inside each group of equal coefficients.

An edge between equal coefficients may carry any subgradient up to its capacity. A point is
optimal exactly when such flows can balance the force on every node, with the ground absorbing
whatever reaches it. Otherwise the minimum cut names the nodes that should leave their group.
"""

from typing import NamedTuple

import numpy as np

from cstl._compiling.kernels import subroutine
from cstl._solvers.fusion.graph import Edges, find_root, singletons
from cstl._types import Floats, Ints


class _Network(NamedTuple):
    """Two opposite arcs for each edge inside a group, sorted by the node that they leave."""

    first_arc: Ints
    end: Ints
    opposite: Ints
    room: Floats


@subroutine
def violated_cut(
    edges: Edges, rank: Ints, force: Floats, tolerance: Floats, direction: int
) -> Ints:
    """The nodes that should move up (`direction` 1) or down (-1) from their group.

    Each connected set of them gets its own label with the sign of `direction`; others get 0.
    """
    network = _build_network(edges, rank)
    excess = np.empty(rank.size)
    for j in range(rank.size):
        excess[j] = direction * force[j] - tolerance[j]
    excess[-1] = -np.inf
    depth = np.empty(rank.size, np.int64)
    while _search(network, excess, depth):
        _push(network, excess, depth)

    parent = singletons(rank.size)
    for j in range(rank.size):
        if depth[j] >= 0:
            for arc in range(network.first_arc[j], network.first_arc[j + 1]):
                if depth[network.end[arc]] >= 0:
                    parent[find_root(parent, j)] = find_root(parent, network.end[arc])
    label = np.zeros(rank.size, np.int64)
    for j in range(rank.size):
        if depth[j] >= 0:
            label[j] = direction * (1 + find_root(parent, j))
    return label


@subroutine
def _build_network(edges: Edges, rank: Ints) -> _Network:
    """The edges within groups as a flow network, with an arc of the edge's capacity each way."""
    first_arc = np.zeros(rank.size + 1, np.int64)
    for e in range(edges.head.size):
        if rank[edges.head[e]] == rank[edges.tail[e]]:
            first_arc[edges.head[e] + 1] += 1
            first_arc[edges.tail[e] + 1] += 1
    cursor = np.empty(rank.size, np.int64)
    for j in range(rank.size):
        cursor[j] = first_arc[j]
        first_arc[j + 1] += first_arc[j]
    count = first_arc[-1]
    end = np.empty(count, np.int64)
    opposite = np.empty(count, np.int64)
    room = np.empty(count)
    for e in range(edges.head.size):
        head, tail = edges.head[e], edges.tail[e]
        if rank[head] == rank[tail]:
            out, back = cursor[head], cursor[tail]
            end[out], opposite[out], room[out] = tail, back, edges.capacity[e]
            end[back], opposite[back], room[back] = head, out, edges.capacity[e]
            cursor[head] += 1
            cursor[tail] += 1
    return _Network(first_arc, end, opposite, room)


@subroutine
def _search(network: _Network, excess: Floats, depth: Ints) -> bool:
    """Measure distances from the nodes with excess; say whether a deficit is within reach."""
    queue = np.empty(excess.size, np.int64)
    queued = 0
    for j in range(excess.size):
        depth[j] = -1
        if excess[j] > 0:
            depth[j], queue[queued] = 0, j
            queued += 1
    reached, done = False, 0
    while done < queued:
        j = queue[done]
        done += 1
        reached |= excess[j] < 0
        for arc in range(network.first_arc[j], network.first_arc[j + 1]):
            if depth[network.end[arc]] < 0 and network.room[arc] > 0:
                depth[network.end[arc]], queue[queued] = depth[j] + 1, network.end[arc]
                queued += 1
    return reached


@subroutine
def _push(network: _Network, excess: Floats, depth: Ints) -> None:
    """Send excess to deficits along shortest paths until none is left (a phase of Dinic)."""
    first_arc, end, opposite, room = network
    cursor = np.empty(excess.size, np.int64)
    path = np.empty(excess.size, np.int64)
    for j in range(excess.size):
        cursor[j] = first_arc[j]
    for origin in range(excess.size):
        j, length = origin, 0
        while excess[origin] > 0:
            arc = cursor[j]
            if excess[j] < 0:
                amount = min(excess[origin], -excess[j])
                for step in range(length):
                    amount = min(amount, room[path[step]])
                for step in range(length):
                    room[path[step]] -= amount
                    room[opposite[path[step]]] += amount
                excess[origin] -= amount
                excess[j] += amount
                j, length = origin, 0
            elif arc == first_arc[j + 1]:  # a dead end: step back and try the next arc there
                if length == 0:
                    break
                length -= 1
                j = end[opposite[path[length]]]
                cursor[j] += 1
            elif room[arc] > 0 and depth[end[arc]] == depth[j] + 1:
                path[length] = arc
                j, length = end[arc], length + 1
            else:
                cursor[j] += 1

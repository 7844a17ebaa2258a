"""Algorithm 2 on the working set, which gives the polish its first groups."""

import numpy as np

from cstl._compiling.kernels import kernel, subroutine
from cstl._core.numerics.linalg import extend_factor, factor_row, solve_factored
from cstl._solvers.fusion.graph import Edges, Loss, find_root, singletons
from cstl._types import Floats, Ints

# The polish finishes the work exactly, so a rough answer is enough.
_MAX_ITERATIONS = 40
_TOLERANCE = 1e-3


@kernel
def admm_start(loss: Loss, edges: Edges) -> Floats:
    """An approximate solution in which the coefficients that ADMM fused are exactly equal."""
    slot, size = _free_slots(loss, edges)
    x = np.zeros(slot.size)
    if size == 0:
        return x
    rows = _rows_of_d(edges, slot, size)
    eta, delta = _iterate(loss, rows, slot, size)

    parent = singletons(size + 1)
    for e in range(delta.size):
        if delta[e] == 0:
            parent[find_root(parent, rows.head[e])] = find_root(parent, rows.tail[e])
    total, count = np.zeros(size + 1), np.zeros(size + 1)
    for i in range(size + 1):
        total[find_root(parent, i)] += eta[i]
        count[find_root(parent, i)] += 1
    total[find_root(parent, size)] = 0.0
    for j in range(slot.size):
        x[j] = total[find_root(parent, slot[j])] / count[find_root(parent, slot[j])]
    return x


@subroutine
def _free_slots(loss: Loss, edges: Edges) -> tuple[Ints, int]:
    """Number the nodes that their edges could not hold at zero. The rest share the last slot."""
    hold = np.zeros(loss.moment.size + 1)
    for e in range(edges.head.size):
        hold[edges.head[e]] += edges.capacity[e]
        hold[edges.tail[e]] += edges.capacity[e]
    slot = np.zeros(hold.size, np.int64)
    size = 0
    for j in range(loss.moment.size):
        size += abs(loss.moment[j]) > hold[j]
    n_free = 0
    for j in range(hold.size):
        is_free = j < loss.moment.size and abs(loss.moment[j]) > hold[j]
        slot[j] = n_free if is_free else size
        n_free += is_free
    return slot, size


@subroutine
def _rows_of_d(edges: Edges, slot: Ints, size: int) -> Edges:
    """The edges between free nodes, after one ℓ1 row for each that sums its pinned partners."""
    most = size + edges.head.size
    head = np.empty(most, np.int64)
    tail = np.empty(most, np.int64)
    capacity = np.zeros(most)
    for i in range(size):
        head[i], tail[i] = i, size
    count = size
    for e in range(edges.head.size):
        low, high = slot[edges.head[e]], slot[edges.tail[e]]
        if max(low, high) < size:
            head[count], tail[count], capacity[count] = low, high, edges.capacity[e]
            count += 1
        elif min(low, high) < size:
            capacity[min(low, high)] += edges.capacity[e]
    return Edges(head[:count], tail[:count], capacity[:count])


@subroutine
def _iterate(loss: Loss, rows: Edges, slot: Ints, size: int) -> tuple[Floats, Floats]:
    """The paper's updates. Here δ stacks its z and δ, and `dual` stacks its u and v."""
    factor = np.empty(size * (size + 1) // 2)
    moment = np.zeros(size)
    curvature = 0.0
    for j in range(loss.moment.size):
        if slot[j] < size:
            moment[slot[j]] = loss.moment[j]
            curvature += loss.hessian[j, j] / size
            for k in range(j + 1):
                if slot[k] < size:
                    factor_row(factor, slot[j])[slot[k]] = loss.hessian[j, k]
    rho = np.empty(rows.head.size)
    for e in range(rho.size):
        head, tail = rows.head[e], rows.tail[e]
        rho[e] = curvature / 2 if tail == size else curvature / size
        factor_row(factor, head)[head] += rho[e]
        if tail < size:
            factor_row(factor, tail)[tail] += rho[e]
            factor_row(factor, tail)[head] -= rho[e]
    for i in range(size):
        extend_factor(factor, i)

    eta = np.zeros(size + 1)
    delta = np.zeros(rho.size)
    dual = np.zeros(rho.size)
    for _ in range(_MAX_ITERATIONS):
        for i in range(size):
            eta[i] = moment[i]
        for e in range(rho.size):
            eta[rows.head[e]] += rho[e] * delta[e] - dual[e]
            eta[rows.tail[e]] -= rho[e] * delta[e] - dual[e]
        eta[size] = 0.0
        solve_factored(factor, eta[:size])

        residual, largest = 0.0, 0.0
        for e in range(rho.size):
            difference = eta[rows.head[e]] - eta[rows.tail[e]]
            pull = dual[e] + rho[e] * difference
            dual[e] = min(max(pull, -rows.capacity[e]), rows.capacity[e])
            shrunk = 0.0 if dual[e] == pull else (pull - dual[e]) / rho[e]  # soft threshold
            residual = max(residual, abs(difference - shrunk), abs(shrunk - delta[e]))
            largest = max(largest, abs(difference))
            delta[e] = shrunk
        if residual <= _TOLERANCE * largest:
            break
    return eta, delta

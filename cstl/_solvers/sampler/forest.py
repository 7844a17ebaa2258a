"""Which columns are neighbours: the spanning forest of a design's strongest correlations."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

from cstl._types import Floats, Ints, Singles

_BLOCK = 128  # columns


class Forest(NamedTuple):
    parent: Ints  # -1 for a root
    first_child: Ints  # column j has children[first_child[j] : first_child[j + 1]]
    children: Ints


def correlation_forest(columns: Singles, lengths: Floats, members: Ints, n: int) -> Forest:
    """Join `members` whose correlation is above the largest that chance gives in n rows."""
    d = len(columns)
    directions = columns[members] / lengths[members, None].astype(np.float32)
    links = []
    for start in range(0, members.size, _BLOCK):
        block = np.abs(directions[start : start + _BLOCK] @ directions[start:].T)
        i, j = np.divmod(np.flatnonzero(block > np.sqrt(2 * np.log(d) / n)), block.shape[1])
        links.append((start + i[i < j], start + j[i < j], block[i, j][i < j]))
    low, high, closeness = map(np.concatenate, zip(*links, strict=True))
    parent = np.full(d, -1)
    if low.size:
        above = _spanning_parents(low, high, closeness, members.size)
        parent[members] = np.append(members, -1)[above]
    children = np.argsort(parent, kind="stable")
    return Forest(parent, np.searchsorted(parent[children], np.arange(d + 1)), children)


def _spanning_parents(low: Ints, high: Ints, closeness: Singles, top: int) -> Ints:
    """One more node, `top`, farther from each column than any neighbour is, holds the roots."""
    ends = np.array([np.r_[low, :top], np.r_[high, [top] * top]], np.int32)  # as older scipy needs
    distance = np.append(2 - closeness, np.full(top, 3.0))
    graph = sparse.csr_array((distance, tuple(ends)), shape=(top + 1, top + 1))
    return breadth_first_order(minimum_spanning_tree(graph), top, directed=False)[1][:top]

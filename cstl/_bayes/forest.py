"""Which columns are neighbours: the spanning forest of a design's strongest correlations."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

from cstl._types import Floats, Ints


class Forest(NamedTuple):
    parent: Ints  # -1 for a root
    first_child: Ints  # column j has children[first_child[j] : first_child[j + 1]]
    children: Ints


def correlation_forest(columns: Floats, lengths: Floats, members: Ints, n: int) -> Forest:
    """Join `members` whose correlation is above the largest that chance gives in n rows."""
    d = len(columns)
    directions = columns[members] / lengths[members, None]
    closeness = np.abs(directions @ directions.T)
    low, high = np.nonzero(np.triu(closeness > np.sqrt(2 * np.log(d) / n), 1))
    # One more node, farther from each column than any neighbour is, holds the roots together.
    top = members.size
    ends = np.array([np.r_[low, :top], np.r_[high, [top] * top]], np.int32)  # as older scipy needs
    distance = np.append(2 - closeness[low, high], np.full(top, 3.0))
    tree = minimum_spanning_tree(
        sparse.csr_array((distance, tuple(ends)), shape=(top + 1, top + 1))
    )
    above = breadth_first_order(tree, top, directed=False)[1][:top]

    parent = np.full(d, -1)
    parent[members] = np.append(members, -1)[above]
    children = np.argsort(parent, kind="stable")
    return Forest(parent, np.searchsorted(parent[children], np.arange(d + 1)), children)

"""The trees in nonlinear models of format 1. They can be opened, but are no longer grown."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cstl._compiling.kernels import kernel
from cstl._core.families.registry import family_named
from cstl._types import Floats, Ints

_PRIOR_SHARE = 0.03  # of the overall mean in a leaf's, which keeps its link finite


class Trees(NamedTuple):
    """A forest, with the nodes of all its trees stored end to end.

    Children come after their parent, and a leaf's column is -1.
    """

    roots: Ints
    column: Ints
    number: Floats  # a threshold, or a leaf's value
    left: Ints  # where a value up to the threshold goes
    right: Ints

    def total(self, X: Floats) -> Floats:
        out = np.zeros(len(X))
        _add_leaves(np.require(X, float, ["C", "W"]), *self, out)
        return out


@dataclass(frozen=True)
class StoredForest:
    """The mean of boosted trees and of extremely randomised ones, on the link scale."""

    boosted: Trees
    randomised: Trees
    family: str
    mean: float  # of the response

    def __call__(self, X: Floats) -> Floats:
        family = family_named(self.family)
        average = self.randomised.total(X) / self.randomised.roots.size
        if not family.is_quadratic:
            average += _PRIOR_SHARE * (self.mean - average)
        return (self.boosted.total(X) + family.link(average))[:, None] / 2


def stored_forest(stored: dict[str, Any], width: int) -> StoredForest:
    trees = (_checked(Trees(*stored[name]), width) for name in ("boosted", "randomised"))
    return StoredForest(next(trees), next(trees), stored["family"], stored["mean"])


def _checked(trees: Trees, width: int) -> Trees:
    """The kernel trusts its indices, so each must stay inside, and each path must end."""
    roots, column, number, left, right = trees
    inner, size = np.flatnonzero(column >= 0), number.size
    is_sound = all(
        part.dtype.kind == "i" and part.ndim == 1 for part in (roots, column, left, right)
    )
    is_sound &= column.shape == number.shape == left.shape == right.shape
    is_sound = is_sound and column.max() < width and 0 <= roots.min() <= roots.max() < size
    if not (
        is_sound and all(((inner < c[inner]) & (c[inner] < size)).all() for c in (left, right))
    ):
        raise ValueError("its trees are not trees")
    return trees


@kernel
def _add_leaves(
    X: Floats, roots: Ints, column: Ints, number: Floats, left: Ints, right: Ints, out: Floats
) -> None:
    for start in range(0, len(X), 256):  # so that both a tree and the rows stay in the cache
        for root in roots:
            for i in range(start, min(start + 256, len(X))):
                node = root
                while column[node] >= 0:
                    node = left[node] if X[i, column[node]] <= number[node] else right[node]
                out[i] += number[node]

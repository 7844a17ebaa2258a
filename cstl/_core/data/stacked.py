"""Designs that are pooled without a copy, since a cached Lasso may never need one."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from cstl._types import Floats, Matrix


class Stacked:
    """The X of several datasets, one above another."""

    def __init__(self, parts: Sequence[Any]) -> None:
        self.parts = parts
        self.shape = (sum(part.n for part in parts), parts[0].d)

    def __matmul__(self, coef: Floats) -> Floats:
        return np.concatenate([part.X @ coef for part in self.parts])

    @cached_property
    def matrix(self) -> Floats:
        return np.vstack([part.X for part in self.parts])


def as_matrix(X: Matrix | Stacked) -> Matrix:
    return X.matrix if isinstance(X, Stacked) else X

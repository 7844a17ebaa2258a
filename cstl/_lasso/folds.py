"""What a design's folds need whatever the response, so that fits of one design can share it."""

import numpy as np

from cstl._data.columns import column_sums
from cstl._data.domain import Domain, standardised
from cstl._lasso.reuse import reusable
from cstl._linalg import aligned_empty
from cstl._types import Floats, Ints, Matrix

_CONSTANT_VARIANCE = 1e-11
_WHOLE_GRAM_COLUMNS = 1000  # up to here one Gram matrix costs less than screening all folds
_WHOLE_SPARSE_CELLS = 2**16


class FoldedDesign:
    """Each training set's moments are the sums over all rows, less those over its fold.

    The last training set is all rows. A narrow design is also held whole, sorted by fold.
    """

    def __init__(self, X: Matrix, fold_of_row: Ints, fit_intercept: bool) -> None:
        domain = Domain.as_given(X, np.zeros(fold_of_row.size))
        scaled = standardised(domain.centred() if fit_intercept else domain)
        self.x_offset, self.x_factor = scaled.x_offset, scaled.x_factor
        self.order = np.argsort(fold_of_row, kind="stable")
        edges = np.searchsorted(fold_of_row[self.order], np.arange(fold_of_row.max() + 2))
        self.edges = np.append(edges, edges[-1])
        self.trains = (fold_of_row != np.arange(edges.size)[:, None]).astype(float)
        self.n_train = self.trains.sum(axis=1)
        self.mean, self.scale = training_moments(scaled, fold_of_row, self.n_train)

        d = domain.d
        is_dense = isinstance(X, np.ndarray) or d * domain.n <= _WHOLE_SPARSE_CELLS
        self.is_whole = d <= _WHOLE_GRAM_COLUMNS and is_dense
        self.columns = scaled.columns(np.arange(d * self.is_whole), self.order)
        width = self.columns.shape[1]
        self.gram = np.matmul(self.columns.T, self.columns, out=aligned_empty(width, width))

    @property
    def nbytes(self) -> int:
        held = self.columns, self.gram, self.mean, self.scale, self.trains
        return sum(array.nbytes for array in held)


@reusable
def folded_design(X: Matrix, fold_of_row: Ints, fit_intercept: bool) -> FoldedDesign:
    return FoldedDesign(X, fold_of_row, fit_intercept)


def training_moments(domain: Domain, fold_of_row: Ints, totals: Floats) -> tuple[Floats, Floats]:
    """Each column's mean and spread in each training set. A constant one has an infinite spread."""
    weight = domain.likelihood.weight
    parts = column_sums(domain.X, domain.x_offset, np.zeros(domain.n), fold_of_row + 1, weight)[:2]
    sums = parts.sum(axis=1, keepdims=True).repeat(totals.size, axis=1)
    sums[:, :-1] -= parts[:, 1:]
    mean = domain.has_intercept * sums[0] * domain.x_factor / totals[:, None]
    variance = sums[1] * domain.x_factor**2 / totals[:, None] - mean**2
    return mean, np.sqrt(np.where(variance > _CONSTANT_VARIANCE, variance, np.inf))

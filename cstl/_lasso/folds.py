"""What a design's folds need whatever the response, so that fits of one design can share it."""

from itertools import pairwise

import numpy as np
from scipy.linalg import lapack, solve_triangular

from cstl._data.columns import column_sums
from cstl._data.domain import Domain, standardised
from cstl._lasso.reuse import reusable
from cstl._linalg import aligned_empty
from cstl._types import Floats, Ints, Matrix

_CONSTANT_VARIANCE = 1e-11
_WHOLE_GRAM_COLUMNS = 1000  # up to here one Gram matrix costs less than screening all folds
_WHOLE_SPARSE_CELLS = 2**16
_BLOCK = 2**18  # cells


class FoldedDesign:
    """Each training set's moments are the sums over all rows, less those over its fold.

    The last training set is all rows. A narrow design is also held whole, sorted by fold. If it
    is tall, a fold's [X 1] gives way to a triangle R with the same products RᵀR.
    """

    def __init__(self, X: Matrix, fold_of_row: Ints, fit_intercept: bool) -> None:
        domain = Domain.as_given(X, np.zeros(fold_of_row.size))
        scaled = standardised(domain.centred() if fit_intercept else domain)
        self.x_offset, self.x_factor = scaled.x_offset, scaled.x_factor
        self.order = np.argsort(fold_of_row, kind="stable")
        edges = np.searchsorted(fold_of_row[self.order], np.arange(fold_of_row.max() + 2))
        self.edges = np.append(edges, edges[-1])
        self.trains = fold_of_row != np.arange(edges.size)[:, None]
        self.n_train = self.trains.sum(axis=1, dtype=float)
        self.mean, self.scale = training_moments(scaled, fold_of_row, self.n_train)

        d = domain.d
        is_dense = isinstance(X, np.ndarray) or d * domain.n <= _WHOLE_SPARSE_CELLS
        self.is_whole = d <= _WHOLE_GRAM_COLUMNS and is_dense
        self.is_tall = self.is_whole and domain.n > 1.25 * (edges.size - 1) * d + 1000
        if self.is_tall:
            self._condense(scaled)
            return
        is_ready = self.is_whole and _is_laid_out(scaled, fold_of_row)
        self.columns = X if is_ready else scaled.columns(np.arange(d * self.is_whole), self.order)
        width, self.ones = self.columns.shape[1], np.ones(domain.n)
        self.gram = np.matmul(self.columns.T, self.columns, out=aligned_empty(width, width))

    def condensed_response(self, products: Floats) -> Floats:
        """The z with Rᵀz = [X 1]ᵀy in each fold, given those products as rows."""
        z = np.empty(self.ones.size)
        for (start, stop), pivots, own in zip(
            pairwise(self.edges), self._pivots, products, strict=False
        ):
            root = np.column_stack([self.columns[start:stop], self.ones[start:stop]])
            z[start:stop] = solve_triangular(root[:, pivots], own[pivots], "T", check_finite=False)
        return z

    def _condense(self, scaled: Domain) -> None:
        d, self._pivots, edges = scaled.d, [], [0]
        most = np.minimum(np.diff(self.edges), d + 1).sum()
        self.gram, columns, ones = aligned_empty(d, d), aligned_empty(most, d), np.empty(most)
        self.gram[:] = _products(scaled, self.order[: self.edges[0]])[:d, :d]
        for start, stop in pairwise(self.edges[:-1]):
            products = _products(scaled, self.order[start:stop])
            self.gram += products[:d, :d]
            triangle, pivots, rank, _ = lapack.dpstrf(products)
            rank = min(rank, stop - start)
            root = np.triu(triangle[:rank])[:, np.argsort(pivots)]
            rows = slice(edges[-1], edges[-1] + rank)
            columns[rows], ones[rows] = root[:, :d], root[:, d]
            self._pivots.append(pivots[:rank] - 1)
            edges.append(rows.stop)
        self.columns, self.ones = columns[: edges[-1]], ones[: edges[-1]]
        self.edges = np.array([*edges, edges[-1]])

    @property
    def nbytes(self) -> int:
        held = self.columns, self.gram, self.mean, self.scale, self.trains
        return sum(array.nbytes for array in held)


def _is_laid_out(scaled: Domain, fold_of_row: Ints) -> bool:
    """Whether X is standardised and sorted by fold already, so that it needs no copy."""
    X, factor = scaled.X, scaled.x_factor
    return bool(
        fold_of_row[0] >= 0  # without folds any order is sorted, and X may be the user's own
        and (np.diff(fold_of_row) >= 0).all()
        and isinstance(X, np.ndarray)
        and X.flags.carray
        and np.abs(scaled.x_offset).max(initial=0) < 1e-13
        and np.abs(factor[factor > 0] - 1).max(initial=0) < 1e-13
    )


def _products(domain: Domain, rows: Ints) -> Floats:
    """[X 1]ᵀ[X 1]"""
    products, step = np.zeros((domain.d + 1,) * 2), max(_BLOCK // domain.d, 256)
    for start in range(0, rows.size, step):
        block = domain.columns(np.arange(domain.d), rows[start : start + step])
        products[:-1, :-1] += block.T @ block
        products[-1, :-1] += block.sum(axis=0)
    products[:, -1] = np.append(products[-1, :-1], rows.size)
    return products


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

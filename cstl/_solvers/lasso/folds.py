"""What a design's folds need whatever the response, so that fits of one design can share it."""

from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, solve_triangular

from cstl._core.data.condensing import cross_products
from cstl._core.data.domain import Domain, reciprocal, standardised
from cstl._core.data.stacked import Stacked, as_matrix
from cstl._core.numerics.columns import column_sums
from cstl._core.numerics.linalg import aligned_empty
from cstl._solvers.lasso.cache import reusable
from cstl._types import Flags, Floats, Ints, Matrix

_CONSTANT_VARIANCE = 1e-11
_SAME_PRODUCT = 1e-10
_WHOLE_GRAM_COLUMNS = 1000  # up to here one Gram matrix costs less than screening all folds
_WHOLE_SPARSE_CELLS = 2**16
_BLOCK = 2**17  # cells


class TransposedParts:
    """A design whose rows are sorted by fold, with each fold transposed in its own memory.

    Attributes
    ----------
    parts : list of ndarray of shape (columns, rows)
        First the rows that are never held out, and last the empty fold of the fit to all rows.
    lengths : ndarray of shape (folds, columns)
    """

    def __init__(self, design: Floats, edges: Ints) -> None:
        self._design, self.cells = design, design.reshape(-1)
        self.rows = [slice(a, b) for a, b in pairwise([0, *edges.tolist()])]
        self.parts = [design[self.rows[0]].T]
        self.lengths = np.empty((edges.size - 1, design.shape[1]))
        for rows, length in zip(self.rows[1:], self.lengths, strict=True):
            length[:] = np.sqrt(np.einsum("ij,ij->j", design[rows], design[rows]))
            self.parts.append(design[rows].reshape(design[rows].shape[::-1]))
            self.parts[-1][:] = design[rows].copy().T

    def undo(self) -> None:
        for rows, part in zip(self.rows[1:], self.parts[1:], strict=True):
            self._design[rows] = part.copy().T


class FoldedDesign:
    """Each training set's moments are the sums over all rows, less those over its fold.

    The last training set is all rows. A narrow design is also held whole, sorted by fold. If it
    is tall, a fold's [X 1] gives way to a triangle R with the same products RᵀR. If not, it may
    `borrow` the memory of X until `give_back`.
    """

    def __init__(
        self, X: Matrix, fold_of_row: Ints, fit_intercept: bool, borrow: bool = False
    ) -> None:
        given, X = X, as_matrix(X)
        domain = Domain.as_given(X, np.zeros(fold_of_row.size))
        scaled = standardised(domain.centred() if fit_intercept else domain)
        self.x_offset, self.x_factor = scaled.x_offset, scaled.x_factor
        self.order = np.argsort(fold_of_row, kind="stable")
        edges = np.searchsorted(fold_of_row[self.order], np.arange(fold_of_row.max() + 2))
        self.edges = np.append(edges, edges[-1])
        self.trains = fold_of_row != np.arange(edges.size)[:, None]
        self.n_train = self.trains.sum(axis=1, dtype=float)
        self.mean, self.scale = training_moments(scaled, fold_of_row, self.n_train)
        self.scale[self._copies(scaled, fold_of_row)] = np.inf

        d = domain.d
        is_dense = isinstance(X, np.ndarray) or d * domain.n <= _WHOLE_SPARSE_CELLS
        self.is_whole = d <= _WHOLE_GRAM_COLUMNS and is_dense
        self.is_tall = self.is_whole and domain.n > 1.25 * (edges.size - 1) * d + 1000
        self._borrowed = X if borrow and self.is_whole and not self.is_tall else None
        if self.is_tall:
            design = self._condense(scaled)
        else:
            design, self.ones = self._sorted(scaled), np.ones(domain.n)
            if isinstance(given, Stacked) and self.is_whole:
                self.gram = _pooled_gram(given, scaled)
            else:
                self.gram = np.matmul(design.T, design, out=aligned_empty(*[design.shape[1]] * 2))
        self.design = TransposedParts(design, self.edges)

    def give_back(self) -> None:
        """A borrowed X is then as it was, up to rounding."""
        if (X := self._borrowed) is not None:
            self.design.undo()
            for block in _blocks(X):
                spread = reciprocal(self.x_factor[block])
                X[self.order[:, None], block] = X[:, block] * spread + self.x_offset[block]

    def condensed_response(self, products: Floats) -> Floats:
        """The z with Rᵀz = [X 1]ᵀy in each fold, given those products as rows."""
        z, design = np.empty(self.ones.size), self.design
        for rows, part, pivots, product in zip(
            design.rows[1:], design.parts[1:], self._pivots, products, strict=False
        ):
            root = np.vstack([part, self.ones[rows]])[pivots]
            z[rows] = solve_triangular(root, product[pivots], lower=True, check_finite=False)
        return z

    def products(self, sorted_y: Floats) -> Floats:
        """Xᵀy on each training set, if the design is whole."""
        design = self.design
        parts = np.array(
            [X @ sorted_y[rows] for X, rows in zip(design.parts, design.rows, strict=True)]
        )
        return parts.sum(axis=0) - parts[1:]

    def _copies(self, scaled: Domain, fold_of_row: Ints) -> Flags:
        """The columns that repeat an earlier one on a training set. Else rounding would choose.

        Standardised copies, and no others, have the same |product| with two random vectors.
        """
        labels = np.zeros(self.scale.shape, np.int64)
        is_copy = np.zeros(self.scale.shape, bool)
        for y in np.random.default_rng(0).standard_normal((2, scaled.n)):
            parts = column_sums(scaled.X, scaled.x_offset, y, fold_of_row + 1)[2] * scaled.x_factor
            products = parts.sum(axis=0) - np.vstack([parts[1:], np.zeros(scaled.d)])
            sizes = np.abs(products - self.mean * (self.trains @ y)[:, None]) / self.scale
            is_new = np.diff(np.sort(sizes), prepend=-1) > _SAME_PRODUCT
            if is_new.all():
                return is_copy
            labels *= 1 + scaled.d
            labels[np.arange(len(sizes))[:, None], sizes.argsort()] += is_new.cumsum(axis=1)
        for label, flags in zip(labels, is_copy, strict=True):
            flags[:] = True
            flags[np.unique(label, return_index=True)[1]] = False
        return is_copy

    def _sorted(self, scaled: Domain) -> Floats:
        if (X := self._borrowed) is None:
            return scaled.columns(np.arange(scaled.d if self.is_whole else 0), self.order)
        for block in _blocks(X):
            X[:, block] = scaled.columns(block, self.order)
        return X

    def _condense(self, scaled: Domain) -> Floats:
        """Replace each fold's held-out rows H by at most d + 1 rows R, with RᵀR = [H 1]ᵀ[H 1]."""
        d = scaled.d
        self._pivots = []
        edges = [0]
        constant = np.ones(scaled.n)
        most = np.minimum(np.diff(self.edges), d + 1).sum()
        self.gram = aligned_empty(d, d)
        columns = aligned_empty(most, d)
        ones = np.empty(most)
        self.gram[:] = cross_products(scaled, constant, self.order[: self.edges[0]])[:d, :d]
        for start, stop in pairwise(self.edges[:-1]):
            products = cross_products(scaled, constant, self.order[start:stop])
            self.gram += products[:d, :d]
            triangle, pivots, rank, _ = lapack.dpstrf(products)
            rank = min(rank, stop - start)
            root = np.triu(triangle[:rank])[:, np.argsort(pivots)]
            rows = slice(edges[-1], edges[-1] + rank)
            columns[rows], ones[rows] = root[:, :d], root[:, d]
            self._pivots.append(pivots[:rank] - 1)
            edges.append(rows.stop)
        self.ones = ones[: edges[-1]]
        self.edges = np.array([*edges, edges[-1]])
        return columns[: edges[-1]]

    @property
    def nbytes(self) -> int:
        held = self.design.cells, self.design.lengths, self.gram, self.mean, self.scale, self.trains
        return sum(array.nbytes for array in held)


def _pooled_gram(X: Stacked, scaled: Domain) -> Floats:
    """The later parts are pooled with many targets, so their own products are worked out once.

    About another centre c, a part's are (X − m)ᵀ(X − m) + n(m − c)(m − c)ᵀ, with m its mean.
    """
    first, *later = X.parts
    scatters = [data.remembered("scatter", partial(_scatter, data.X)) for data in later]
    shifts = [
        np.sqrt(data.n) * (scatter.mean - scaled.x_offset)
        for data, scatter in zip(later, scatters, strict=True)
    ]
    rows = np.vstack([first.X - scaled.x_offset, *shifts])
    gram = np.matmul(rows.T, rows, out=aligned_empty(scaled.d, scaled.d))
    for scatter in scatters:
        gram += scatter.products
    gram *= scaled.x_factor
    gram *= scaled.x_factor[:, None]
    return gram


class _Scatter(NamedTuple):
    mean: Floats
    products: Floats

    @property
    def nbytes(self) -> int:
        return self.products.nbytes


@reusable
def _scatter(X: Floats) -> _Scatter:
    centred = X - (mean := X.mean(axis=0))
    return _Scatter(mean, centred.T @ centred)


def _blocks(X: Floats) -> list[Ints]:
    return np.array_split(np.arange(X.shape[1]), 1 + X.size // _BLOCK)


@reusable
def folded_design(X: Matrix, fold_of_row: Ints, fit_intercept: bool) -> FoldedDesign:
    return FoldedDesign(X, fold_of_row, fit_intercept)


def training_moments(domain: Domain, fold_of_row: Ints, totals: Floats) -> tuple[Floats, Floats]:
    """Each column's mean and spread in each training set. A constant one has an infinite spread."""
    weight = domain.likelihood.weight
    parts = column_sums(domain.X, domain.x_offset, np.zeros(domain.n), fold_of_row + 1, weight)[:2]
    sums = parts.sum(axis=1, keepdims=True).repeat(totals.size, axis=1)
    sums[:, :-1] -= parts[:, 1:]
    if not domain.has_intercept:
        sums[0] = 0.0
    mean = sums[0] * domain.x_factor / totals[:, None]
    variance = sums[1] * domain.x_factor**2 / totals[:, None] - mean**2
    return mean, np.sqrt(np.where(variance > _CONSTANT_VARIANCE, variance, np.inf))

"""Single passes over a large matrix, dense or sparse, that make no temporary of its size."""

import numpy as np
from scipy import sparse

from cstl._compiling.kernels import allocation_free_kernel, kernel
from cstl._core.numerics.linalg import aligned_empty
from cstl._types import Flags, Floats, Ints, Matrix

_CONSTANT = 1e-13  # a spread this small beside the mean is rounding
_BLOCK = 2**16  # cells
_SMALL = 2**11  # cells, for which NumPy is as fast, and need not be compiled


def column_spread(X: Matrix, offset: Floats, n: int, weight: Floats | None = None) -> Floats:
    """Each column's root mean square about `offset`: exactly zero for a constant column."""
    rows = X.shape[0]
    squares = column_sums(X, offset, np.zeros(rows), np.zeros(rows, np.int64), weight)[1, 0]
    spread = np.sqrt(squares / n)
    level = 1.0 if weight is None else np.sqrt(weight.mean())
    return np.where(spread > _CONSTANT * level * np.abs(offset), spread, 0.0)


def column_medians(X: Floats) -> Floats:
    """Each column's median without its NaN, or 0 if it has no value.

    Sorting short rows is several times faster than np.median.
    """
    medians, step = np.empty(X.shape[1]), 1 + _BLOCK // len(X)
    for start in range(0, medians.size, step):
        block = X[:, start : start + step].T.copy()
        block.sort()  # NaN goes last
        counts = len(X) - np.isnan(block).sum(axis=1)
        rows = np.arange(len(block))
        middle = block[rows, (counts - 1) // 2] / 2 + block[rows, counts // 2] / 2
        medians[start : start + step] = np.where(counts, middle, 0.0)
    return medians


def squares_and_product(X: Matrix, offset: Floats, coef: Floats) -> tuple[Floats, Floats]:
    """With x = X − offset: each column's Σx², and x times `coef`."""
    if sparse.issparse(X):
        return column_spread(X, offset, 1) ** 2, X @ coef - offset @ coef
    if X.size <= _SMALL:
        return np.sum((X - offset) ** 2, axis=0), np.sum((X - offset) * coef, axis=1)
    squares, product = np.zeros(offset.size), np.empty(len(X))
    _add_squares(_read_only(X), offset, coef, squares, product)
    return squares, product


def rows_equal_to(X: Floats, row: int) -> Flags:
    equal = np.empty(len(X), bool)
    _compare_rows(_read_only(X), row, equal)
    return equal


def column_sums(
    X: Matrix, offset: Floats, y: Floats, part_of_row: Ints, weight: Floats | None = None
) -> Floats:
    """With x = X − offset: Σwx, Σwx² and Σwxy in each part of the rows, as (3, parts, columns)."""
    sums = np.zeros((3, part_of_row.max() + 1, X.shape[1]))
    weight = _or_ones(weight, y.size)
    if sparse.issparse(X):
        totals = np.array([np.bincount(part_of_row, weight * v) for v in (1.0, y)])
        columns = _read_only(X.indptr), _read_only(X.indices), _read_only(X.data)
        _add_sparse_sums(*columns, offset, y, weight, part_of_row, totals, sums)
    elif X.size <= _SMALL:
        x = X - offset
        marks = weight * (part_of_row == np.arange(sums.shape[1])[:, None])
        sums[:] = marks @ x, marks @ (x * x), marks * y @ x
    else:
        _add_sums(_read_only(X), offset, y, weight, part_of_row, sums)
    return sums


def centre_of(values: Floats, is_centred: bool, weight: Floats | None = None) -> Floats:
    """The mean row, which an intercept takes up. Without one, the centre is zero."""
    if not is_centred:
        return np.zeros(values.shape[1:])
    return values.mean(axis=0) if weight is None else weight @ values / weight.sum()


def gather(X: Matrix, rows: Ints, columns: Ints, offset: Floats, factor: Floats) -> Floats:
    """(X − offset) · factor, at the given rows and columns."""
    if sparse.issparse(X):
        block = X[:, columns].tocsr()[rows].toarray()
        block -= offset[columns]
        block *= factor[columns]
        return block
    if X.size <= _SMALL:
        return np.multiply(X[rows[:, None], columns] - offset[columns], factor[columns], order="C")
    block = aligned_empty(rows.size, columns.size)
    _fill(_read_only(X), rows, columns, offset[columns], factor[columns], block)
    return block


def _or_ones(weight: Floats | None, n: int) -> Floats:
    return np.ones(n) if weight is None else np.array(weight)


def _read_only(X: Matrix) -> Matrix:
    """Writable and read-only arrays would otherwise be compiled for separately."""
    view = X.view()
    view.flags.writeable = False
    return view


@allocation_free_kernel
def _add_squares(X: Floats, offset: Floats, coef: Floats, squares: Floats, product: Floats) -> None:
    for i in range(len(X)):
        total = 0.0
        for j in range(offset.size):
            x = X[i, j] - offset[j]
            squares[j] += x * x
            total += x * coef[j]
        product[i] = total


@allocation_free_kernel
def _compare_rows(X: Floats, row: int, equal: Flags) -> None:
    for i in range(len(X)):
        differences = 0
        for j in range(X.shape[1]):
            differences += X[i, j] != X[row, j]
        equal[i] = differences == 0


@allocation_free_kernel
def _add_sums(
    X: Floats, offset: Floats, y: Floats, weight: Floats, part_of_row: Ints, sums: Floats
) -> None:
    for i in range(len(X)):
        part = part_of_row[i]
        response = y[i]
        w = weight[i]
        total = sums[0, part]
        squares = sums[1, part]
        products = sums[2, part]
        for j in range(offset.size):
            x = X[i, j] - offset[j]
            total[j] += w * x
            squares[j] += w * x * x
            products[j] += w * x * response


@kernel
def _add_sparse_sums(
    first: Ints,
    rows: Ints,
    values: Floats,
    offset: Floats,
    y: Floats,
    weight: Floats,
    part_of_row: Ints,
    totals: Matrix,
    sums: Floats,
) -> None:
    """`totals` are Σw and Σwy of each part. What the entries leave of them lies on zeros."""
    for j in range(offset.size):
        rest = totals.copy()
        for entry in range(first[j], first[j + 1]):
            i, x = rows[entry], values[entry] - offset[j]
            part, w = part_of_row[i], weight[i]
            sums[0, part, j] += w * x
            sums[1, part, j] += w * x * x
            sums[2, part, j] += w * x * y[i]
            rest[0, part] -= w
            rest[1, part] -= w * y[i]
        if first[j + 1] - first[j] < y.size:
            for part in range(rest.shape[1]):
                sums[0, part, j] -= offset[j] * rest[0, part]
                sums[1, part, j] += offset[j] ** 2 * max(rest[0, part], 0.0)
                sums[2, part, j] -= offset[j] * rest[1, part]


@allocation_free_kernel
def _fill(
    X: Floats, rows: Ints, columns: Ints, offset: Floats, factor: Floats, block: Floats
) -> None:
    for i in range(rows.size):
        row = X[rows[i]]
        for j in range(columns.size):
            block[i, j] = (row[np.uint64(columns[j])] - offset[j]) * factor[j]
